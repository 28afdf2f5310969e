"""Find the rows that are not data: notes and statistics below a table, and subtotals within it.

Kept, a total would be one enormous outlier, and a mean a subject who does not exist. But Max is a name and SD is a
state, so only a few labels are believed on sight. Any other row must hold the statistics of the rows above it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._base.errors import DataWarning, listing, warn
from bayescorr._tables.grid import NUMBER

_TAIL = 30  # rows looked at
_FEWEST_ABOVE = 5
_CONVINCING = 4.0  # digits of agreement, in all, that a row of data would reach once in 10,000 tables
_SURE = re.compile(
    r"((grand |overall |column )?(totals?|sums?|means?|averages?)|median|std\.? ?dev\.?|standard (deviation|error))"
    r"\W*(\(.*\)|n ?= ?[\d,]+)?:?",
    re.I,
)
_LABELS = {
    "sum": r".*\b(total|sum|summe|gesamt|somme|suma|totale|totaal|all|overall)s?\b.*|σ|∑",
    "mean": r".*\b(mean|average|avg|mittelwert|durchschnitt|moyenne|media|promedio|gemiddelde|all|overall)\b.*|m",
    "sd": r"s\.?d\.?|st(an)?d.*|st\.? ?dev.*|stabw.*|[eé]cart.type",
    "variance": r"var\.?|variance|varianz",
    "se": r"s\.?e\.?m?\.?|(std\.?|standard) ?err.*",
    "count": r"(valid )?n|count|anzahl|obs\.?|observations",
    "min": r"min\.?|minimum",
    "max": r"max\.?|maximum",
    "median": r"median.?|médiane|mdn|50%",
    "other": r"q[13]|[27]5%|iqr|range|mode|skew(ness)?|kurtosis|cv|missing|.*\bci\b.*",
}


class _Numbers:
    """A numeric column, and statistics of its first rows."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @cached_property
    def _moments(self) -> tuple[float, np.ndarray]:
        """An origin, and the count, sum and sum of squares about it of the rows above each row of the tail."""
        seen = ~np.isnan(self.values)
        origin = self.values[np.argmax(seen)]
        centred = np.where(seen, self.values - origin, 0.0)
        head = max(len(seen) - _TAIL, 0)
        sums = [np.cumsum([x[:head].sum(), *x[head:]])[:-1] for x in (seen, centred, centred**2)]
        return origin, np.array(sums, float)

    def statistic(self, name: str, end: int) -> float:
        origin, moments = self._moments
        n, total, squares = moments[:, end - len(self.values)]
        if n < 2:
            return np.nan
        if name in ("min", "max", "median"):
            return float(getattr(np, f"nan{name}")(self.values[:end]))
        variance = max(squares - total**2 / n, 0.0) / (n - 1)
        known = {"sum": total + n * origin, "mean": total / n + origin, "sd": variance**0.5, "variance": variance}
        return float((known | {"se": (variance / n) ** 0.5, "count": n}).get(name, np.nan))


def _slack(value: float, name: str, n: int) -> float:
    """How far from a statistic its rounded value can be."""
    decimals = next((k for k in range(9) if round(value, k) == value), 9)
    summed = np.sqrt(n) if name == "sum" and decimals else 0.0  # of values that were rounded only for display
    population = abs(value) / n if name in ("sd", "variance") else 0.0  # divided by n, not by n - 1
    return (0.501 + summed) * 10.0**-decimals + population + 1e-12 * abs(value)


class _Row(NamedTuple):
    label: str  # its first word, if it has one
    leads: bool  # the label is its first cell
    recurs: bool  # the label is a value of other rows
    is_note: bool
    numbers: list[tuple[_Numbers, float]]

    @property
    def named(self) -> list[str]:
        """The statistics that the label may stand for."""
        return [name for name, words in _LABELS.items() if re.fullmatch(rf"({words})\W*(\(.*\))?", self.label, re.I)]


def _row(i: int, texts: Sequence[pa.Array], numeric: dict[int, _Numbers]) -> _Row:
    cells = {j: cell for j, text in enumerate(texts) if (cell := text[i].as_py())}
    numbers = {j: float(column.values[i]) for j, column in numeric.items() if np.isfinite(column.values[i])}
    at = next((j for j, cell in cells.items() if j not in numbers and not NUMBER.fullmatch(cell)), None)
    pairs = [(numeric[j], value) for j, value in numbers.items()]
    if at is None:
        return _Row("", False, False, False, pairs)
    recurs = at not in numeric and pc.index(texts[at][:i], cells[at]).as_py() >= 0
    return _Row(cells[at], at == min(cells), recurs, len(cells) == 1 and at <= 1 < len(texts) - 1, pairs)


def _agreement(row: _Row, names: Sequence[str], end: int) -> float:
    """The digits to which a row's numbers are statistics of the first rows; NaN unless every one is."""
    digits = 0.0 if row.numbers else np.nan
    for column, value in row.numbers:
        found = [name for name in names if abs(value - column.statistic(name, end)) <= _slack(value, name, end)]
        if not found:
            return np.nan
        sd, distance = column.statistic("sd", end), abs(value - column.statistic("mean", end))
        far = found[0] == "sum" and distance > 6 * sd > 0
        digits += _CONVINCING if far else np.log10(max(sd / (2 * _slack(value, found[0], end)), 1.0))
    return digits


def _is_footer(row: _Row, end: int, first: bool) -> bool:
    """Whether a row is not data, if the data are the rows before `end`."""
    if row.recurs:
        return False
    if row.is_note or (row.leads and _SURE.fullmatch(row.label)):
        return True
    if not first and (row.named or not row.numbers):
        return True
    if end < _FEWEST_ABOVE:
        return False
    if row.named and _agreement(row, row.named, end) >= 0:
        return True
    like_an_id = re.search(r"\d", row.label)  # a subject whose gaps were filled with the means
    return not like_an_id and _agreement(row, ("sum", "mean", "sd"), end) >= _CONVINCING


def data_rows(texts: Sequence[pa.Array], values: dict[int, np.ndarray]) -> int:
    """How many rows come before the footer. `texts` starts with the row names, and `values` has the numeric columns."""
    n, numeric = len(texts[0]), {j: _Numbers(column) for j, column in values.items()}
    rows = {i: _row(i, texts, numeric) for i in range(max(n - _TAIL, 1), n)}
    end = next((end for end in rows if all(_is_footer(rows[i], end, i == end) for i in range(end, n))), n)
    if end < n:
        labels = [rows[i].label[:40] or "unlabelled statistics" for i in range(end, n)]
        warn(DataWarning, f"Below the table, {listing(labels, 6)} did not look like data, and was left out.")
    return end


def subtotals(texts: Sequence[pa.Array], values: dict[int, np.ndarray]) -> list[int]:
    """The rows that are labelled as a subtotal, and hold the sums of the rows since the one before."""
    for text in [text for j, text in enumerate(texts[:4]) if j not in values or np.isnan(values[j]).any()]:
        labelled = pc.match_substring_regex(text, r"^(sub.?)?total\b|\btotal:?$", ignore_case=True)
        rows = np.flatnonzero(np.asarray(labelled.fill_null(False)))[:1000].tolist()
        found = [i for before, i in zip([-1, *rows], rows) if _holds_sums(values, before + 1, i)]
        if not found or found == [len(text) - 1]:
            continue
        labels = list(dict.fromkeys(text[i].as_py() for i in found))
        if len(found) > 1 and all(label.casefold() == "total" for label in labels):  # may be a level that is wanted
            warn(DataWarning, f"The rows labelled {labels[0]!r} are sums of other rows. Remove them before fitting.")
            return []
        warn(DataWarning, f"The subtotals {listing(labels, 4)} are not data, and were left out.")
        return found
    return []


def _holds_sums(values: dict[int, np.ndarray], start: int, i: int) -> bool:
    cells = [(column[i], np.nansum(column[start:i])) for column in values.values() if np.isfinite(column[i])]
    return i > start + 1 and bool(cells) and all(abs(v - total) <= _slack(v, "sum", i - start) for v, total in cells)
