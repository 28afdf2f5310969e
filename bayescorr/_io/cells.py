"""From a grid of text to typed columns: missing values, booleans, and numbers in either convention."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._design.columns import MISSING
from bayescorr._errors import BayescorrError, DataWarning, warn
from bayescorr._io.grid import Grid

_GAPS = " '\u2019\xa0\u202f\u2009"  # thousands separators that are never decimal marks
_EXPONENT = r"(?:[eE][+-]?\d+)?"


def _pattern(decimal: str) -> str:
    group = "," if decimal == "." else r"\."
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)|{lakhs}"
    return rf"^[+\x{{2212}}-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}$"


def _count(mask: pa.Array) -> int:
    return int(pc.sum(mask).as_py() or 0)


class _Column(NamedTuple):
    name: str
    text: pa.Array  # null where missing
    fits: dict[str, pa.Array]  # for each decimal mark, the cells that are numbers under it

    @property
    def evidence(self) -> str | None:
        """The decimal mark that more of the cells need, if any needs one."""
        point, comma = _count(self.fits["."]), _count(self.fits[","])
        return None if point == comma else "." if point > comma else ","


def _parse(text: pa.Array, decimal: str) -> pa.Array:
    if decimal == "." and not _count(pc.match_substring_regex(text, r"[^\d.eE+-]")):
        return text
    plain = pc.replace_substring_regex(text, f"[{_GAPS}{',' if decimal == '.' else '.'}]", "")
    return pc.replace_substring(pc.replace_substring(plain, ",", "."), "\u2212", "-")


def _settle_mark(column: _Column, elsewhere: set[str], sep: str | None) -> str:
    """The decimal mark of a column whose numbers read either way, such as 3,750."""
    marked = column.text.filter(pc.and_(column.fits["."], pc.match_substring_regex(column.text, "[.,]")))
    if len(marked) == 0:
        return "."
    if len(elsewhere) == 1:
        return next(iter(elsewhere))
    example = marked[0].as_py()
    if "." in example and sep != ";" and not elsewhere:
        return "."
    if "," in example and sep == "," and not elsewhere:
        warn(
            DataWarning,
            f"In {column.name!r}, the comma in {example} was read as a thousands separator. If it is a "
            "decimal mark, use decimal=','.",
        )
        return "."
    raise BayescorrError(
        f"In column {column.name!r}, {example} could have a decimal mark or a thousands separator. Say "
        "which with decimal='.' or decimal=','."
    )


def _text(text: pa.Array) -> Any:
    folded = pc.utf8_lower(text)
    words = set(pc.unique(folded).drop_null().to_pylist()[:5])
    if words and words <= {"true", "false", "yes", "no"}:
        truth = pc.if_else(pc.is_valid(text), pc.is_in(folded, pa.array(["true", "yes"])), None)
        return truth.to_pandas().astype("boolean" if truth.null_count else bool)
    values = text.to_pandas()
    # A marker that the caller chose to keep is a level; as a category, `Model` will respect that.
    return values.astype("category") if values.isin(MISSING).any() else values


def to_frame(grid: Grid, sep: str | None, decimal: str | None, na: Collection[str] | None) -> pd.DataFrame:
    markers = pa.array(sorted(MISSING if na is None else {"", *na}))
    columns = []
    for name, text in zip(*grid):
        text = pc.if_else(pc.is_in(text, markers), None, text)
        columns.append(_Column(name, text, {mark: pc.match_substring_regex(text, _pattern(mark)) for mark in ".,"}))
    present = [len(c.text) - c.text.null_count for c in columns]
    numeric = [2 * max(map(_count, c.fits.values())) > n or n == 0 for c, n in zip(columns, present)]
    elsewhere = {c.evidence for c, is_numeric in zip(columns, numeric) if is_numeric and c.evidence}
    values = []
    for column, is_numeric, n in zip(columns, numeric, present):
        if not is_numeric:
            values.append(_text(column.text))
            continue
        mark = decimal or column.evidence or _settle_mark(column, elsewhere, sep)  # type: ignore[arg-type]
        fits = column.fits[mark]
        if _count(fits) == n:
            numbers = pc.cast(_parse(column.text, mark), pa.float64()).to_pandas()
            whole = numbers.notna().all() and (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
            if numbers.abs().max() >= 2**53 and not _count(pc.match_substring_regex(column.text, r"\D")):
                numbers = column.text.to_pandas()  # long IDs, which floating point would merge
            values.append(numbers.astype("int64") if whole else numbers)
        elif decimal and _count(pc.or_(*column.fits.values())) > _count(fits):
            stray = column.text.filter(pc.and_not(pc.or_(*column.fits.values()), fits))[0].as_py()
            raise BayescorrError(
                f"In column {column.name!r}, {stray} is not a number with decimal={decimal!r}. Check that option."
            )
        else:  # left as text, so that a model that uses the column can name the stray value
            values.append(pc.if_else(fits, _parse(column.text, mark), column.text).to_pandas())
    return pd.concat(values, axis=1).set_axis(grid.names, axis=1)
