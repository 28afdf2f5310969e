"""From a grid of text to typed columns: missing values, booleans, numbers and text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._tables import bounds, footers, labels
from bayescorr._tables.arrow import EXACT
from bayescorr._tables.grid import POINT, ROW_NAMES, Grid
from bayescorr._tables.markers import MISSING, Markers
from bayescorr._tables.numbers import Cells, count, survey
from bayescorr._tables.spellings import as_names


class Table(NamedTuple):
    """A file's typed columns, with its row names as the index, and the text that each column was read from."""

    frame: pd.DataFrame
    texts: Sequence[pa.Array] = ()  # none if the file has types of its own

    def written(self, j: int) -> list[str]:
        """A column's cells as the file spells them."""
        if not self.texts:
            return as_names(self.frame.iloc[:, j])
        return pc.replace_substring(self.texts[j], POINT, ".").to_pylist()


def _dwarfs_the_rest(column: Cells, mark: str) -> bool:
    """Whether cells such as 2,250, if they are thousands, stand among numbers that are all below a hundred."""
    doubtful = np.asarray(column.two_ways.fill_null(False))
    sizes = np.abs(column.values(mark))
    rest = sizes[~doubtful & ~np.isnan(sizes)]
    return bool(len(rest) and rest.max() < 100 and sizes[doubtful].max(initial=0) >= 1000)


def _warn_of_thousands(column: Cells, mark: str) -> None:
    example, other = column.text.filter(column.two_ways)[0].as_py(), "," if mark == "." else "."
    warn(
        DataWarning,
        f"In {column.name!r}, the {'comma' if other == ',' else 'point'} in {example} was read as a thousands "
        f"separator. If it is a decimal mark, use decimal={other!r} or correct the cell.",
    )


def _checked_mark(column: Cells, mark: str) -> str:
    """The mark, with a warning if it makes some cells a thousand times as large as the others."""
    if count(column.two_ways) and _dwarfs_the_rest(column, mark):
        _warn_of_thousands(column, mark)
    return mark


def _decimal_mark(column: Cells, elsewhere: set[str], sep: str | None) -> str:
    """A column's decimal mark, from its own cells, the file's others or the separator. A sheet has no separator."""
    if not count(column.two_ways):
        return column.evidence or "."
    if column.evidence:
        return _checked_mark(column, column.evidence)
    if len(elsewhere) == 1:
        return _checked_mark(column, *elsewhere)
    example = column.text.filter(column.two_ways)[0].as_py()
    if not elsewhere and column.currency in ("$", "US$", "£", "USD", "GBP"):
        return "."
    if not elsewhere and "." in example and sep != ";" and not column.currency:
        return "."
    if not elsewhere and "," in example and (sep == "," or (sep is None and not _dwarfs_the_rest(column, "."))):
        _warn_of_thousands(column, ".")
        return "."
    raise BayescorrError(
        f"In column {column.name!r}, {example} could have a decimal mark or a thousands separator. Say "
        "which with decimal='.' or decimal=','."
    )


def _text(text: pa.Array, markers: Markers) -> Any:
    if markers.numbers:
        codes = [cell for cell in pc.unique(text).to_pylist() if cell and markers.matches(cell.replace(POINT, "."))]
        text = pc.if_else(pc.is_in(text, pa.array(codes, text.type)), None, text)
    folded = pc.utf8_lower(text)
    words = set(pc.unique(folded).drop_null()[:5].to_pylist())
    if words and words <= {"true", "false", "yes", "no"}:
        truth = pc.if_else(pc.is_valid(text), pc.is_in(folded, pa.array(["true", "yes"])), None)
        return truth.to_pandas().astype("boolean" if truth.null_count else bool)
    values = pc.replace_substring(text, POINT, ".").to_pandas()
    # A marker that the caller chose to keep is a level; as a category, `Model` will respect that.
    return values.astype("category") if values.isin(MISSING).any() else values


def _check_stated_mark(column: Cells, mark: str) -> None:
    if count(column.fits[mark]) == column.present:
        return
    strays = column.text.filter(pc.and_not(pc.or_(*column.fits.values()), column.fits[mark]))
    if len(strays):
        raise BayescorrError(
            f"In column {column.name!r}, {strays[0].as_py()} is not a number with decimal={mark!r}. Check that option."
        )


def _numbers(column: Cells, mark: str, markers: Markers) -> Any:
    values, fits = column.values(mark), column.fits[mark]
    marked = markers.among_numbers(values)
    if count(fits) < column.present:
        # It stays text, so that a model that uses the column can name the stray value.
        return pc.if_else(fits, column.plain(mark), column.text).to_pandas().mask(marked)
    numbers = pd.Series(np.where(marked, np.nan, values))
    largest = numbers.abs().max()
    if largest >= EXACT and not count(pc.match_substring_regex(column.text, r"[^\d-]")):
        return column.text.to_pandas().mask(marked)  # long IDs, which floating point would merge
    return numbers.astype("int64") if largest < EXACT and (numbers == np.rint(numbers)).all() else numbers


def _mark_of_bounds(column: bounds.Bounded, elsewhere: set[str], sep: str | None) -> str | None:
    """The decimal mark of a column with cells such as >3.000; None if nothing settles it."""
    written = column.written
    bare = column.bare
    if written.evidence:
        return _checked_mark(bare, written.evidence)
    if len(elsewhere) == 1:
        return _checked_mark(bare, *elsewhere)
    if bare.evidence or not count(bare.two_ways):
        return bare.evidence or "."
    example = written.text.filter(bare.two_ways)[0].as_py()
    if column.only_bounds_are_doubtful():
        mark = column.nearest_mark()
        is_usual = mark == "." and not elsewhere and (sep == "," or ("." in example and sep != ";"))
        if not is_usual:
            role = "a decimal mark" if mark in example else "a thousands separator"
            warn(
                DataWarning,
                f"In {written.name!r}, {example} was read as having {role}, which suits the column's other values. "
                f"If that is wrong, use decimal={',' if mark == '.' else '.'!r}.",
            )
        return mark
    try:
        return _decimal_mark(written, elsewhere, sep)
    except BayescorrError as error:
        if written.is_numeric:
            raise
        warn(DataWarning, str(error))  # the column is mostly text, and may well not be used
        return None


def _surveyed(grid: Grid, decimal: str | None, markers: Markers) -> list[Cells]:
    blanks = pa.array(sorted(markers.texts))
    errors = pa.array(sorted(markers.errors), pa.string())
    columns = []
    for name, text in zip(grid.names, grid.columns):
        missing = pc.is_in(text, blanks)
        if _may_have_errors(text):
            missing = pc.or_(missing, pc.is_in(text, errors))
        columns.append(survey(name, pc.if_else(missing, None, text), decimal))
    return columns


def _may_have_errors(text: pa.Array) -> bool:
    """A quick look at a column's bytes, which rules out nearly every column."""
    data = text.buffers()[2]
    content = b"" if data is None else data.to_pybytes()
    return b"#" in content or b"r:5" in content


def _warn_of_errors(grid: Grid, markers: Markers) -> None:
    errors = pa.array(sorted(markers.errors), pa.string())
    found = []
    names = []
    for name, text in zip(grid.names, grid.columns):
        if _may_have_errors(text) and len(own := text.filter(pc.is_in(text, errors))):
            found += own.to_pylist()
            names.append(name)
    if found:
        warn(
            DataWarning,
            f"Spreadsheet errors were read as missing values: {listing(dict.fromkeys(found), 5)} in "
            f"{len(found):,} of the cells of {listing(names, 5)}. If those cells should have values, correct them.",
        )


def _marks(columns: list[Cells]) -> set[str]:
    return {column.evidence for column in columns if column.is_numeric and column.evidence}


def _rough_values(columns: list[Cells], decimal: str | None) -> dict[int, np.ndarray]:
    """The numeric columns, counted from 1, before anything doubtful about them is settled."""
    usual = "," if _marks(columns) == {","} else "."
    return {j: c.values(decimal or c.evidence or usual) for j, c in enumerate(columns, 1) if c.is_numeric}


def _data_only(grid: Grid, decimal: str | None, markers: Markers) -> tuple[list[Cells], Grid]:
    columns = _surveyed(grid, decimal, markers)
    if subtotals := footers.subtotals([grid.row_names, *(c.text for c in columns)], _rough_values(columns, decimal)):
        grid = grid.take(np.delete(np.arange(len(grid.row_names)), subtotals))
        columns = _surveyed(grid, decimal, markers)
    end = footers.data_rows([grid.row_names, *(c.text for c in columns)], _rough_values(columns, decimal))
    if end < len(grid.row_names):
        grid = grid.take(np.arange(end))
        columns = _surveyed(grid, decimal, markers)
    return columns, grid


def _file_marks(
    columns: list[Cells], bounded: list[bounds.Bounded | None], sep: str | None, usual: str | None
) -> set[str]:
    """The decimal marks that the file's numbers show; failing those, its bounds; and failing those, the usual one."""
    if marks := _marks(columns):
        return marks
    if marks := {column.bare.evidence for column in bounded if column and column.bare.evidence}:
        return marks
    if usual is None:
        return set()
    has_quoted_commas = any(count(pc.match_substring(c.text, ",")) for c in columns if c.is_numeric)
    return set() if usual == sep and not has_quoted_commas else {usual}


def to_table(
    grid: Grid, sep: str | None, decimal: str | None, markers: Markers, usual_decimal: str | None = None
) -> Table:
    """Give each column its type. `usual_decimal` is the mark to assume if the file's own numbers show none."""
    columns, grid = _data_only(grid, decimal, markers)
    _warn_of_errors(grid, markers)
    are_labels = [column.is_numeric and labels.are_labels(column.name, column.text) for column in columns]
    bounded = [bounds.split(column) for column in columns]
    measured = [column for column, is_label in zip(columns, are_labels) if not is_label]
    elsewhere = _file_marks(measured, bounded, sep, usual_decimal)

    values = []
    for column, is_label, with_bounds in zip(columns, are_labels, bounded):
        is_measured = column.is_numeric and not is_label
        if decimal and is_measured:
            _check_stated_mark(column, decimal)
        if with_bounds and (mark := decimal or _mark_of_bounds(with_bounds, elsewhere, sep)):
            values.append(with_bounds.in_plain_format(mark, markers))
        elif is_measured:
            values.append(_numbers(column, decimal or _decimal_mark(column, elsewhere, sep), markers))
        else:
            values.append(_text(column.text, markers))

    frame = pd.concat(values, axis=1).set_axis(grid.names, axis=1)
    if not grid.row_names.null_count:
        row_names = pc.replace_substring(grid.row_names, POINT, ".").to_pandas()
        frame = frame.set_axis(pd.Index(row_names, name=ROW_NAMES))
    return Table(frame, grid.columns)
