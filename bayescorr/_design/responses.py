"""Check the two responses and code them as numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._design.columns import is_factor
from bayescorr._design.levels import fold
from bayescorr._engine.jit import Array
from bayescorr._families.base import Kind
from bayescorr._tables.lookup import first_row

_EVENTS = ("yes", "y", "t", "present", "positive")  # words that leave no doubt which value is the event
_NO_ANSWER = re.compile(r"(do ?n.?t|do not) know|refus|no answer|not (applicable|asked|answered)|prefer not|missing")


@dataclass(frozen=True)
class Response:
    name: str
    levels: tuple[Any, ...]  # in the order of their codes, so a binary response's event is last


def _levels(column: pd.Series) -> list[Any]:
    if is_factor(column):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    values = np.unique(column).tolist()
    return [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in values]


def check_varies(column: pd.Series) -> None:
    if pd.api.types.is_datetime64_any_dtype(column):
        raise BayescorrError(f"The response {column.name!r} holds dates. Give it a unit with days() or years().")
    if (column == column.iloc[0]).all():
        raise BayescorrError(
            f"The response {column.name!r} is constant: every row used has {listing(column[:1])}. "
            "A correlation needs two responses that vary."
        )


def guess_kind(column: pd.Series) -> Kind:
    if column.iloc[:1000].nunique() <= 2 and column.nunique() == 2:
        return "binary"
    if not is_factor(column):
        return "continuous"
    if column.cat.ordered:
        return "ordinal"
    raise _unordered(column)


def _unordered(column: pd.Series) -> BayescorrError:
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


def _ordinal_levels(column: pd.Series, coded: list[list[Any]], notes: list[Note]) -> list[Any]:
    levels = _levels(column)
    if is_factor(column) and not (column.cat.ordered or _follows_codes(levels, coded)):
        raise _unordered(column)
    if unranked := [level for level in levels if _NO_ANSWER.search(fold(level))]:
        text = (
            f"{listing(unranked)} is ranked among the categories of {column.name!r}, but looks like no answer. If "
            "so, make it missing, as with na= when a file is read."
        )
        notes.append(Note(DataWarning, text))
    if len(levels) > limits.CATEGORIES:
        raise BayescorrError(
            f"The ordinal response {column.name!r} has {len(levels):,} categories, past the limit of "
            f"{limits.CATEGORIES}. Treat it as 'normal', or group its values."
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
        notes.append(Note(DataWarning, text))
    return levels


def encode(
    column: pd.Series, kind: Kind, event: Any, coded: list[list[Any]], notes: list[Note]
) -> tuple[Response, Array]:
    """A response's description, and its values or codes. `coded` has the sets of labels that a file put in order."""
    if event is not None and kind != "binary":
        raise BayescorrError(f"event= names a value of a binary response, but {column.name!r} is {kind}.")
    if kind == "continuous":
        if is_factor(column):
            raise BayescorrError(
                f"The response {column.name!r} must be numeric for this family, but has the text or category "
                f"{first_row(column, np.arange(len(column)) == 0)}. Convert it, or choose another family."
            )
        return Response(str(column.name), ()), column.to_numpy(float)
    levels = _binary_levels(column, event, notes) if kind == "binary" else _ordinal_levels(column, coded, notes)
    codes = pd.Index(levels).get_indexer(column)
    return Response(str(column.name), tuple(levels)), codes.astype(float)


def check_distinct(y: Array, responses: tuple[Response, ...]) -> None:
    z = y - y.mean(axis=0)
    z /= np.abs(z).max(axis=0)
    if (z[:, 0] @ z[:, 1]) ** 2 > (1 - 1e-13) * (z[:, 0] @ z[:, 0]) * (z[:, 1] @ z[:, 1]):
        raise BayescorrError(
            f"The responses {responses[0].name!r} and {responses[1].name!r} are duplicates: one is a copy "
            "or a linear function of the other, so their correlation is exactly 1 or -1. Choose two "
            "different responses."
        )
