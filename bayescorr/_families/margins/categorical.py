"""The values of binary and ordered responses, checked and coded from 0."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._engine.jit import Array
from bayescorr._families.margins.base import Margin, Reading, Response
from bayescorr._tables.answers import missing_codes, non_answers
from bayescorr._tables.lookup import first_row, fold, is_factor

_EVENTS = ("yes", "y", "t", "present", "positive")  # words that leave no doubt which value is the event


def _levels(column: pd.Series) -> list[Any]:
    if is_factor(column):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    values = np.unique(column).tolist()
    return [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values]


def unordered(column: pd.Series) -> BayescorrError:
    return BayescorrError(
        f"The response {column.name!r} is text with unordered categories: {listing(_levels(column), 6)}. A "
        "response must be numeric, two-valued or ordered. If these have an order, code them as numbers "
        "or labelled codes with family='ordinal', or use pd.Categorical(values, categories=[...], ordered=True)."
    )


def _default_order(column: pd.Series, levels: list[Any], notes: list[Note]) -> list[Any]:
    """The two levels with the event last. The choice sets the sign of rho, so the alphabet's is pointed out."""
    if not is_factor(column) or column.cat.ordered:
        return levels
    if fold(levels[0]) in ("yes", "y"):
        return levels[::-1]
    first, last = map(str, levels)
    numbers = pd.to_numeric(pd.Series([first, last]), errors="coerce")
    if first < last and fold(last) not in _EVENTS and not numbers[0] < numbers[1]:
        text = (
            f"{levels[1]!r} counts as the event of {column.name!r}, only because it comes after {levels[0]!r} in the "
            "alphabet. The other choice would reverse the sign of rho. Say which you mean with event=."
        )
        notes.append(Note(DataWarning, text))
    return levels


def _binary_levels(column: pd.Series, event: Any, notes: list[Note]) -> list[Any]:
    levels = _levels(column)
    if len(levels) != 2:
        rare = column.value_counts().loc[lambda counts: counts > 0].index[-1]
        raise BayescorrError(
            f"A binary response needs exactly two values, but {column.name!r} has {len(levels)}: "
            f"{listing(levels, 6)}. The rarest is {first_row(column, column == rare)}. Recode it, or choose "
            "another family."
        )
    if event is None:
        return _default_order(column, levels, notes)
    chosen = [level == event if event in levels else fold(level) == fold(event) for level in levels]
    if sum(chosen) != 1:
        raise BayescorrError(f"event={event!r} is not a value of {column.name!r}. Choose from {listing(levels)}.")
    return levels[::-1] if chosen[0] else levels


def _follows_codes(levels: list[Any], coded: list[list[Any]]) -> bool:
    trimmed = [[fold(label) for label in labels] for labels in coded]
    own = list(map(fold, levels))
    return any([label for label in labels if label in own] == own for labels in trimmed)


def _unranked(column: pd.Series, levels: list[Any]) -> list[Any]:
    """The levels in use that seem to stand for no answer."""
    if is_factor(column) and not all(isinstance(level, int) for level in levels):
        return [level for level in non_answers(column.cat.categories.tolist()) if level in levels]
    return missing_codes(levels) if all(isinstance(level, int) for level in levels) else []


def _ordered_levels(column: pd.Series, coded: list[list[Any]], notes: list[Note]) -> list[Any]:
    levels = _levels(column)
    if is_factor(column) and not (column.cat.ordered or _follows_codes(levels, coded)):
        raise unordered(column)
    if unranked := _unranked(column, levels):
        text = (
            f"{listing(unranked)} is ranked among the categories of {column.name!r}, but looks like no answer. If "
            "so, make it missing, as with na= when a file is read."
        )
        notes.append(Note(DataWarning, text))
    return levels


def ranked_codes(column: pd.Series, reading: Reading) -> Array:
    """The places of an ordered factor's values."""
    return pd.Index(_ordered_levels(column, reading.coded, reading.notes)).get_indexer(column).astype(float)


def _ordinal_levels(column: pd.Series, coded: list[list[Any]], notes: list[Note]) -> list[Any]:
    levels = _ordered_levels(column, coded, notes)
    if len(levels) > limits.CATEGORIES:
        raise BayescorrError(
            f"The ordinal response {column.name!r} has {len(levels):,} categories, past the limit of "
            f"{limits.CATEGORIES}. Use family='rank', or group its values."
        )
    if is_factor(column):
        possible = list(column.cat.categories)
    elif all(isinstance(level, int) for level in levels) and levels[-1] - levels[0] < 2 * len(levels):
        possible = list(range(levels[0], levels[-1]))
    else:
        possible = levels
    if empty := [level for level in possible if level not in levels]:
        text = (
            f"No row used has category {listing(empty)} of {column.name!r}. An empty category has no "
            "threshold of its own and is left out; the correlation is not affected."
        )
        if not is_factor(column) and levels[-1] in (8, 9) and 7 in empty:
            text += f" If {levels[-1]} is a code for no answer, make it missing, as with na= when a file is read."
        notes.append(Note(DataWarning, text))
    return levels


@dataclass(frozen=True)
class _Categorical(Margin):
    continuous: ClassVar[bool] = False

    def levels(self, column: pd.Series, reading: Reading) -> list[Any]:
        raise NotImplementedError

    def encode(self, column: pd.Series, reading: Reading) -> tuple[Response, Array]:
        levels = self.levels(column, reading)
        return Response(str(column.name), tuple(levels)), pd.Index(levels).get_indexer(column).astype(float)

    def decoded(self, values: Array, coefficients: Mapping[str, Array]) -> Any:
        return values.astype(int)

    def divergence(self, name: str) -> str:
        return f"Separation: the covariates predict {name!r} perfectly in some rows"


@dataclass(frozen=True)
class Binary(_Categorical):
    kind: ClassVar[str] = "binary"
    has_event: ClassVar[bool] = True

    def levels(self, column: pd.Series, reading: Reading) -> list[Any]:
        return _binary_levels(column, reading.event, reading.notes)

    def fact(self, response: Response) -> tuple[str, str]:
        return "Events", f"{response.name} = {response.levels[1]}"


@dataclass(frozen=True)
class Ordered(_Categorical):
    kind: ClassVar[str] = "ordinal"

    def levels(self, column: pd.Series, reading: Reading) -> list[Any]:
        return _ordinal_levels(column, reading.coded, reading.notes)

    def to_keep(self, column: pd.Series) -> pd.Series:
        return column.cat.as_ordered() if is_factor(column) else column

    def recoded(self, values: Array) -> Array:
        return np.unique(values, return_inverse=True)[1]

    def decoded(self, values: Array, coefficients: Mapping[str, Array]) -> Any:
        return pd.Categorical(values.astype(int), range(len(coefficients["cut"]) + 1), ordered=True)

    def fact(self, response: Response) -> tuple[str, str]:
        return "Order", f"{response.name}: {' < '.join(map(str, response.levels))}"
