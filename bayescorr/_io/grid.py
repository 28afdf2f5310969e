"""Find the table in a grid of cells, from a text file or a spreadsheet."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._errors import BayescorrError, DataWarning, warn

SAMPLE = 300  # rows looked at to find the separator and the header
BLANKS = " \t\r\n\xa0\u202f\u2009\u200b\ufeff\x1a"
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?")
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)


class Grid(NamedTuple):
    names: list[str]
    columns: list[pa.Array]  # of trimmed text


def clean(cell: str) -> str:
    return cell.strip(BLANKS)


def usual_width(rows: Sequence[Sequence[str]]) -> tuple[int, int]:
    """The commonest number of cells among the rows that have two or more filled, and how many have it."""
    widths = Counter(len(row) for row in rows if sum(map(bool, map(clean, row))) > 1)
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def find_header(rows: Sequence[Sequence[str]], skip: int | None) -> int:
    """The header's position: the first full row, or the first mostly full one that has numbers below it."""
    filled = {
        k: cells for k, row in enumerate(rows) if (cells := [c for c in map(clean, row) if c]) and k >= (skip or 0)
    }
    if not filled:
        raise BayescorrError("It has no rows" + (f" after the first {skip}. Lower skip=." if skip else "."))
    order = list(filled)
    if skip is not None:
        return order[0]
    width = max(Counter(map(len, filled.values())).most_common(3), key=lambda item: (item[1] > 1, item[0]))[0]
    for k, below in zip(order, [*order[1:], order[-1]]):
        count = len(filled[k])
        mostly = count >= max(2, 0.6 * width) and any(map(_NUMBER.fullmatch, filled[below]))
        if (
            count >= width or mostly or (count == 1 and width == 2 and k == order[0] and not clean(rows[k][0]))
        ) and not (
            filled[k][0].startswith("#")
            and len(filled[below]) >= count
            and not any(map(_NUMBER.fullmatch, filled[below]))
        ):
            if all(map(_NUMBER.fullmatch, filled[k])):
                raise BayescorrError(
                    f"Row {k + 1} is all numbers, so there seems to be no header. Add a row of column "
                    f"names, or if these are the names, say so with skip={k}."
                )
            return k
    return order[0]


def from_rows(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[j] if j < len(row) else "" for row in rows], pa.large_string()) for j in range(width)]


def _drop_footer(names: list[str], columns: list[pa.Array], keep: np.ndarray) -> None:
    """Leave out notes and totals below the table. Kept, a total would be one enormous outlier."""
    for i in np.flatnonzero(keep)[:-20:-1]:
        cells = [(j, cell) for j, column in enumerate(columns) if (cell := column[i].as_py())]
        j, first = cells[0]
        alone = pc.sum(pc.equal(columns[j], first)).as_py() == 1
        note = len(cells) == 1 and j == 0 and len(names) > 1 and not _NUMBER.fullmatch(first)
        if not (alone and (note or _TOTALS.fullmatch(first))):
            return
        keep[i] = False
        warn(DataWarning, f"The row that starts {first[:40]!r}, below the table, is not data and was left out.")


def tidy(header: Sequence[str], columns: list[pa.Array]) -> Grid:
    """Trim the cells, and drop empty rows, repeated headers, footers, row names and empty unnamed columns."""
    columns = [pc.utf8_trim(column, BLANKS) for column in columns]
    names = [unicodedata.normalize("NFC", " ".join(clean(name).split())) for name in header] + [""] * (
        len(columns) - len(header)
    )
    filled = [np.asarray(pc.not_equal(column, "")) for column in columns]
    used = [j for j, name in enumerate(names) if name or filled[j].any()]
    if len(header) == len(columns) - 1 and filled[-1].any():  # R's write.table gives its row names no heading
        names, used = ["", *names[:-1]], list(range(len(columns)))
    if (
        used
        and not names[used[0]]
        and pc.count_distinct(columns[used[0]].filter(filled[used[0]])).as_py() == filled[used[0]].sum()
    ):
        used = used[1:]
    if not used:
        raise BayescorrError("It has no named columns. Add a header row, or point to it with skip=.")
    names, columns = [names[j] or f"column {j + 1}" for j in used], [columns[j] for j in used]
    keep = np.logical_or.reduce([filled[j] for j in used])
    repeats = np.logical_and.reduce([np.asarray(pc.equal(column, name)) for name, column in zip(names, columns)])
    if repeats.any():
        warn(DataWarning, f"The header is repeated in {repeats.sum()} later rows, which were left out.")
    keep &= ~repeats
    _drop_footer(names, columns, keep)
    if not keep.any():
        raise BayescorrError("It has a header but no rows of data.")
    return Grid(names, columns if keep.all() else [column.filter(keep) for column in columns])
