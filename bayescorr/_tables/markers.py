"""What marks a missing value in a file."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError
from bayescorr._tables.failures import ERRORS, NOT_AVAILABLE

MISSING = frozenset({"", "NA", "N/A", "n/a", ".", "NaN", "nan", "NULL", "<NA>"}) | ERRORS
_USUAL = (MISSING - ERRORS) | NOT_AVAILABLE  # those that need no warning


class Markers(NamedTuple):
    """Missing-value markers. One that is a number matches by value, so that -99 also finds -99.0 and -99,00."""

    texts: frozenset[str] = _USUAL
    numbers: tuple[float, ...] = ()

    @property
    def errors(self) -> frozenset[str]:
        """The spreadsheet errors that are missing without being named here. With no markers at all, none is."""
        return frozenset() if self.texts == {""} else ERRORS - self.texts

    def among_numbers(self, values: Any) -> np.ndarray:
        # A single-precision -99.9 comes out of a file as -99.90000153.
        with np.errstate(over="ignore"):
            singles = [float(np.float32(number)) for number in self.numbers if number % 1]
        return np.isin(np.asarray(values, float), [*self.numbers, *singles])

    def matches(self, value: Any) -> bool:
        if isinstance(value, str):
            return value.strip() in self.texts or _number(value) in self.numbers
        return _is_number(value) and bool(self.among_numbers(value))

    def blank(self, column: pd.Series) -> pd.Series:
        """A typed column with its markers made missing."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.remove_categories([level for level in column.cat.categories if self.matches(level)])
        if column.dtype.kind in "iuf":
            marked = self.among_numbers(column.astype(float))
            long = column.dtype.kind != "f" and column.abs().max() >= 2**53
            return (column.convert_dtypes() if long else column).mask(marked) if marked.any() else column
        if column.dtype.kind == "O":
            with suppress(TypeError):  # a column of lists has no markers
                return column.mask(column.isin([value for value in column.unique() if self.matches(value)]))
        return column


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool | complex)


def _number(text: str) -> float | None:
    text = text.strip().replace("\u2212", "-")
    try:
        # -99,9 is a decimal, but 9,999 may not be, and matches only as it is written.
        value = float(text if len(text.partition(",")[2]) == 3 or "_" in text else text.replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def markers_of(na: Any) -> Markers:
    """Check the argument ``na=``."""
    given = list(na) if isinstance(na, Iterable) and not isinstance(na, str | bytes | Mapping) else [na]
    if not all(isinstance(marker, str) or _is_number(marker) for marker in given):
        raise BayescorrError(
            f"na={na!r} must be texts or numbers, as in na=['NA', -99], and applies to every column. For a code "
            "of one column alone, replace it in the frame afterwards."
        )
    texts = frozenset({"", *(str(marker).strip() for marker in given)})
    return Markers(texts, tuple(number for number in map(_number, sorted(texts)) if number is not None))
