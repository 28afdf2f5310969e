"""The combinations of levels that a design's terms tell apart."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError
from bayescorr._design.expressions import inspect_expression
from bayescorr._design.formula import is_computed, shown
from bayescorr._design.matrix import Encoder
from bayescorr._engine.jit import Array

_SPLINES = ("bs(", "cr(", "cs(", "cc(", "poly(")  # which are never factors, and are slow to compute


class Factor(NamedTuple):
    """A factor, a condition or a number with two values, in the fitted rows."""

    name: str
    codes: Array
    levels: pd.Index

    def describe(self, code: int) -> str:
        level = self.levels[code]
        return f"{self.name} is {repr(level) if isinstance(level, str) else display.value(level)}"


def _has_levels(values: pd.Series) -> bool:
    if values.dtype.kind not in "iufM":
        return True
    return values.iloc[:100].nunique() <= 2 and values.nunique() == 2


def _factor(encoder: Encoder, frame: pd.DataFrame, text: str, computed: bool) -> Factor | None:
    if computed and (text.startswith(_SPLINES) or not inspect_expression(text).columns):
        return None
    if computed and encoder.transforms.by_formulaic:  # in a fit of format 1, the expression may mean something else
        return None
    values, declared = encoder.values_of(frame, text) if computed else (frame[shown(text)], False)
    if values is None or not (declared or _has_levels(values)):
        return None
    codes, levels = pd.factorize(values, sort=True)
    return Factor(name=shown(text), codes=codes, levels=pd.Index(levels))


def factor_sets(encoder: Encoder, frame: pd.DataFrame) -> list[tuple[Factor, ...]]:
    """The factors of each term that has any. Sets of fewer factors come first."""
    known = {each: _factor(encoder, frame, each.expr, is_computed(each)) for each in encoder.terms.factors}
    sets = {}
    for term in encoder.terms.formula:
        factors = tuple(factor for factor in map(known.get, term.factors) if factor is not None)
        if factors:
            sets[tuple(factor.name for factor in factors)] = factors
    return sorted(sets.values(), key=len)


def cell_codes(factors: tuple[Factor, ...]) -> Array:
    """A number for each combination of levels that some row has."""
    cells = factors[0].codes
    for factor in factors[1:]:
        cells = pd.factorize(cells * len(factor.levels) + factor.codes)[0]
    return cells


def describe(factors: tuple[Factor, ...], codes: tuple[int, ...]) -> str:
    return display.joined([factor.describe(code) for factor, code in zip(factors, codes)])


def empty_cell_error(encoder: Encoder, frame: pd.DataFrame, what: str) -> BayescorrError | None:
    """The cause of a design's collinearity, if that is a combination of levels that no row has."""
    for factors in factor_sets(encoder, frame):
        present = set(zip(*(factor.codes.tolist() for factor in factors)))
        every = itertools.product(*(range(len(factor.levels)) for factor in factors))
        if (empty := next((codes for codes in every if codes not in present), None)) is not None:
            term = ":".join(factor.name for factor in factors)
            return BayescorrError(
                f"The terms of {what} are collinear, because {term} has an empty combination of levels: there is no "
                f"row where {describe(factors, empty)}. Merge levels, leave out the interaction, or make one factor of "
                "the combinations that occur."
            )
    return None
