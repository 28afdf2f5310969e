"""A second look at the row that was taken for the header, which may be a row of data or part of a preamble."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescorr._base.errors import DataWarning, listing, warn
from bayescorr._tables.grid import NUMBER
from bayescorr._tables.markers import MISSING

Row = Sequence[str]

_LONGEST_PREAMBLE = 40  # rows
_ROWS_COMPARED = 50
_FEWEST_BELOW = 3


def _cell(row: Row, j: int) -> str:
    return row[j] if j < len(row) else ""


def _is_word(cell: str) -> bool:
    return cell not in MISSING and not NUMBER.fullmatch(cell)


def _number(cell: str) -> float | None:
    """Roughly, since the decimal mark is not settled yet."""
    try:
        return float(cell.replace(",", ".")) if NUMBER.fullmatch(cell) else None
    except ValueError:
        return None


def _numeric_columns(body: Sequence[Row]) -> dict[int, list[float]]:
    """The numbers of each column that is nearly all numbers."""
    body = [row for row in body if any(row)][:_ROWS_COMPARED]
    columns = {}
    for j in range(max(map(len, body), default=0)):
        cells = [_cell(row, j) for row in body if _cell(row, j) not in MISSING]
        numbers = [number for number in map(_number, cells) if number is not None]
        if len(numbers) >= max(_FEWEST_BELOW, 0.9 * len(cells)):
            columns[j] = numbers
    return columns


def has_repeated_word(row: Row, body: Sequence[Row]) -> bool:
    """Whether a word of this row is also a value further down its column, as a heading would not be."""
    others = [other for other in body if other != row]
    return any(_is_word(cell) and any(_cell(other, j) == cell for other in others) for j, cell in enumerate(row))


def _looks_like_data(row: Row, body: Sequence[Row], numeric: dict[int, list[float]]) -> bool:
    """Whether a row has numbers like those below it. Headings may be numbers too, such as years or sample numbers."""
    if any(_is_word(_cell(row, j)) for j in numeric):
        return False
    own = {j: number for j in numeric if (number := _number(_cell(row, j))) is not None}
    if not own:
        return False
    if has_repeated_word(row, body):
        return True
    steps = set(np.diff(list(own.values())))
    if len(own) > 2 and len(steps) == 1 and 0 not in steps:
        return False
    n_near = 0
    for j, number in own.items():
        spread = np.ptp(numeric[j])
        if min(numeric[j]) - spread <= number <= max(numeric[j]) + spread:
            n_near += 1
    return 2 * n_near > len(own)


def _header_above(rows: Sequence[Row], k: int) -> int | None:
    """The row above row `k`, if row `k` is data and that one names some of its columns."""
    above = next((i for i in reversed(range(k)) if any(rows[i])), None)
    if above is None or sum(map(_is_word, rows[above])) < 2:
        return None
    numeric = _numeric_columns(rows[k + 1 :])
    if not _looks_like_data(rows[k], rows[k + 1 :], numeric):
        return None
    while above > 0 and any(rows[above - 1]) and _looks_like_data(rows[above], rows[k:], numeric):
        above -= 1
    n_named = sum(_is_word(_cell(rows[above], j)) for j in numeric)
    if rows[above][0].startswith("#") or rows[above][0].endswith(":"):  # a comment, or the label of a note
        return None
    is_surely_data = has_repeated_word(rows[k], rows[k + 1 :])
    if 2 * n_named > len(numeric) or (is_surely_data and n_named >= min(2, len(numeric))):
        return above
    if n_named and (is_surely_data or 4 * n_named >= len(numeric)):
        warn(
            DataWarning,
            f"Row {k + 1}, with {listing(filter(None, rows[k]), 3)}, was taken for the header, but looks like data. If "
            f"the names are in row {above + 1}, use skip={above}; if they are these, skip={k}.",
        )
    return None


def _header_below(rows: Sequence[Row], k: int) -> int | None:
    """A later row of names, if row `k` only begins a preamble that an empty row sets apart from the table."""
    for i in range(k + 2, min(k + _LONGEST_PREAMBLE, len(rows) - _FEWEST_BELOW)):
        names = [cell for cell in rows[i] if cell]
        if any(rows[i - 1]) or not any(rows[i + 1]) or len(names) < 2:
            continue
        if not all(map(_is_word, names)) or len(set(names)) < len(names) or rows[i] == rows[k]:
            continue
        numeric = _numeric_columns(rows[i + 1 :])
        if not numeric or not all(_cell(rows[i], j) for j in numeric) or has_repeated_word(rows[i], rows[i + 1 :]):
            continue
        between = [row for row in rows[k + 1 : i] if any(row)]
        if any(all(NUMBER.fullmatch(_cell(row, j)) for j in numeric) for row in between):
            return None  # the rows above are a table of their own
        warn(
            DataWarning,
            f"Row {i + 1}, with {listing(names, 3)}, was taken for the header, and the rows above it for notes. If the "
            f"names are in row {k + 1}, use skip={k}.",
        )
        return i
    return None


def reconsidered(rows: Sequence[Row], k: int) -> int:
    """The position of the header, given that row `k` is the first that is full enough to be one."""
    above = _header_above(rows, k)
    if above is not None:
        return above
    below = _header_below(rows, k)
    return k if below is None else below
