"""Columns of measurements in which some cells give only a bound, such as <0,5 or >3.000."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._tables.grid import POINT
from bayescorr._tables.markers import Markers
from bayescorr._tables.numbers import Cells, count, number_cells

_SIGN = r"[<>≤≥]=?[ \x{a0}\x{202f}]*"
_NOT_DETECTED = r"n\.?[dnq]\.?|b[dq]l|bl[dq]|b?l?lo[dq]|(?:not |non-?|un)detect\w*|below .*|trace"
_FEW = 10  # distinct numbers, which may well be labels


@dataclass(frozen=True, eq=False)
class Bounded:
    """A column's cells, each split into its sign, if it has one, and what follows."""

    written: Cells
    signs: pa.Array  # empty where a cell has none
    bare: Cells  # without the signs

    def only_bounds_are_doubtful(self) -> bool:
        return not count(self.written.two_ways)

    def nearest_mark(self) -> str:
        """The decimal mark that puts the doubtful bounds nearest to the sizes of the exact values."""
        exact = np.abs(self.written.values(self.written.evidence or "."))
        largest = np.nanmax(exact)
        doubtful = np.asarray(self.bare.two_ways.fill_null(False))

        def distance(mark: str) -> float:
            bounds = np.abs(self.bare.values(mark)[doubtful])
            gaps = [abs(np.log1p(bounds.max()) - np.log1p(end)) for end in (np.nanmin(exact), largest)]
            return float(min(gaps))

        return min(".,", key=distance)

    def in_plain_format(self, mark: str, markers: Markers) -> pd.Series:
        """The column as text, with a decimal point and no thousands separator in each number. Words are unchanged."""
        other = "," if mark == "." else "."
        numbers = pc.coalesce(self.bare.plain(mark), self.bare.plain(other))
        signed = pc.binary_join_element_wise(self.signs, numbers, pa.scalar("", numbers.type))
        text = pc.replace_substring(pc.coalesce(signed, self.written.text), POINT, ".")
        return text.to_pandas().mask(markers.among_numbers(self.written.values(mark)))


def _is_number(cells: Cells) -> pa.Array:
    return pc.or_(*cells.fits.values())


def split(column: Cells) -> Bounded | None:
    """A column of measurements with bounds or non-detects. None for any other, such as one of classes."""
    if max(map(count, column.fits.values())) in (0, column.present):
        return None
    exact = _is_number(column)
    pattern = f"^{_SIGN}|^(?:{_NOT_DETECTED})$"
    if not count(pc.match_substring_regex(column.text, pattern, ignore_case=True)):
        return None
    parts = pc.extract_regex(column.text, f"(?s)^(?P<sign>(?:{_SIGN})?)(?P<rest>.*)$")
    bare = number_cells(column.name, pc.struct_field(parts, "rest"))
    has_ranges = count(pc.and_not(pc.match_substring_regex(bare.text, r"\d"), _is_number(bare)))
    if has_ranges and pc.count_distinct(column.text.filter(exact)).as_py() <= _FEW:
        return None
    return Bounded(written=column, signs=pc.struct_field(parts, "sign"), bare=bare)
