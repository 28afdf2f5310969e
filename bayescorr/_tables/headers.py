"""Find the columns' names, which may take one row or several."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from bayescorr._base.errors import BayescorrError, DataWarning, listing, warn
from bayescorr._tables import header_doubts
from bayescorr._tables.grid import NUMBER, POINT, clean
from bayescorr._tables.markers import MISSING, Markers

_VALUE = re.compile(r"\W{0,3}\d")  # begins as a number, a date, a price or a detection limit does
_QUALTRICS = re.compile(r"\{\W*ImportId\W")
_QIIME_TYPES = "#q2:types"
_SURVEYMONKEY = {"Response", "Open-Ended Response"}


class Header(NamedTuple):
    names: list[str]
    last: int  # the position of its last row


def _filled(row: Sequence[str]) -> list[str]:
    return [cell for cell in row if cell]


def _has_number(row: Sequence[str]) -> bool:
    return any(map(NUMBER.fullmatch, row))


def _first_row(rows: list[list[str]], order: list[int]) -> int:
    """The first full row, or the first mostly full one above numbers, or the first of two that are full together."""
    counts = Counter(len(_filled(rows[k])) for k in order)
    width = max(counts.most_common(3), key=lambda item: (item[1] > 1, item[0]))[0]
    below = dict(zip(order, [*order[1:], order[-1]]))

    def is_header(k: int) -> bool:
        cells, under = _filled(rows[k]), _filled(rows[below[k]])
        mostly = len(cells) >= max(2, 0.6 * width) and _has_number(under)
        beside_row_names = len(cells) == 1 and width == 2 and k == order[0] and not rows[k][0]
        comment = cells[0].startswith("#") and len(under) >= min(len(cells), width) and not _has_number(under)
        if comment and len(cells) == width:  # a header may begin with #, as in #SampleID
            comment = not header_doubts.has_repeated_word(rows[below[k]], rows[below[k] + 1 :])
        return (len(cells) >= width or mostly or beside_row_names) and not comment

    for k in order:
        if is_header(k):
            return k
        together = sum(map(any, zip_longest(rows[k], rows[below[k]])))
        full_together = len(_filled(rows[k])) > 1 and together >= width and not is_header(below[k])
        if full_together and _continues_header(rows[k], rows[below[k]], rows[below[k] + 1 :], Markers()):
            return k
    return order[0]


def _continues_header(upper: list[str], row: list[str], body: list[list[str]], markers: Markers) -> bool:
    """Whether a row has words, such as units or questions, above numbers, and nothing that the data have."""
    if _SURVEYMONKEY & set(row) and "" in row:
        return not _has_number(row)
    above_numbers = 0
    for j, cell in enumerate(row):
        if cell in MISSING or cell in markers.texts:
            continue
        column = [other[j] for other in body if j < len(other) and other[j] not in MISSING]
        if _VALUE.match(cell) or cell in column:
            return False
        above_numbers += 2 * sum(bool(_VALUE.match(other)) for other in column) > len(column)
    return above_numbers >= (1 if "" in upper[1 : len(_filled(upper))] else 2)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Names from a row of groups above a row of names. A name that is there twice gets its group's before it."""
    names, group = [], ""
    for top, name in zip_longest(upper, lower, fillvalue=""):
        group = top or group
        if not name or name in _SURVEYMONKEY or re.fullmatch(r"\(.*\)|\[.*\]", name):
            names.append(top or f"{group} {name}" * bool(name))
        else:
            names.append(f"{group} {name}".strip() if lower.count(name) > 1 and group != name else name)
    return names


def _has_groups(upper: list[str], lower: list[str]) -> bool:
    """Whether some heading stands over several columns."""
    pairs = zip_longest(upper, lower, fillvalue="")
    return any(name and top in ("", before) and before for (before, _), (top, name) in pairwise(pairs))


def _needs_row_above(upper: list[str], names: list[str]) -> bool:
    unnamed = any(top and not name for top, name in zip(upper, names))
    return len(_filled(upper)) > 1 and (unnamed or len(set(_filled(names))) < len(_filled(names)))


def find(cells: Sequence[Sequence[str]], skip: int | None, markers: Markers) -> Header:
    rows = [[clean(cell).replace(POINT, ".") for cell in row] for row in cells]
    order = [k for k, row in enumerate(rows) if any(row) and k >= (skip or 0)]
    if not order:
        raise BayescorrError("It has no rows" + (f" after the first {skip}. Lower skip=." if skip else "."))
    for k in order[1:3]:  # names, then questions, then the tool's own identifiers
        if all(map(_QUALTRICS.match, _filled(rows[k]))):
            return Header(rows[order[0]], k)
        if rows[k][0] == _QIIME_TYPES:
            return Header(rows[order[order.index(k) - 1]], k)
    k = order[0] if skip is not None else header_doubts.reconsidered(rows, _first_row(rows, order))
    names, lower = rows[k], rows[k + 1] if k + 1 < len(rows) else []
    if skip is None and all(map(NUMBER.fullmatch, _filled(names))):
        raise BayescorrError(
            f"Row {k + 1} is all numbers, so there seems to be no header. Add a row of column names, or if these "
            f"are the names, say so with skip={k}."
        )
    if lower == names:  # cells merged over two rows
        return Header(names, k + 1)
    if _continues_header(names, lower, rows[k + 2 :], markers):
        if _has_groups(names, lower):
            return Header(_joined(names, lower), k + 1)
        warn(
            DataWarning,
            f"The row below the header, with {listing(_filled(lower), 3)}, was taken for units or descriptions and "
            f"left out. If it holds the names, use skip={k + 1}.",
        )
        return Header([top or name for top, name in zip_longest(names, lower, fillvalue="")], k + 1)
    if skip is None and k and _needs_row_above(rows[k - 1], names):
        return Header(_joined(rows[k - 1], names), k)
    return Header(names, k)
