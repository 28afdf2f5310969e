"""Design matrices, for the fitted rows and for new ones. We compute each factor, and formulaic encodes the terms."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._base.process import filtering, ignoring
from bayescorr._design.compute import Calculator
from bayescorr._design.expressions import FUNCTIONS
from bayescorr._design.formula import Terms, is_computed, looked_up, shown, term_text
from bayescorr._design.transforms import Learned
from bayescorr._engine.jit import Array
from bayescorr._tables.lookup import first_row


class Transforms(NamedTuple):
    """What a model's transforms have learned, by the text of each call.

    A fit of format 1 stored none of this. It sets `by_formulaic`, and its terms are evaluated as they were then.
    """

    learned: dict[str, Learned]
    by_formulaic: bool = False


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        # formulaic would encode a new level as zeros.
        with ignoring(), filtering("error", category=DataMismatchWarning), np.errstate(all="ignore"):
            yield
    except Exception as error:  # a term can fail in any way that NumPy or pandas can
        reason = str(error).partition("\n")[0]
        if isinstance(error, DataMismatchWarning):
            new = reason.partition("{")[2].rpartition("}")[0]
            reason = f"Some rows give {new}, which is not among its levels. Leave out those rows, or add the level."
        elif "bound" in reason:
            reason += " A spline is defined only over the range of the fitted data."
        raise BayescorrError(f"Cannot compute {shown(what)}. {reason}") from None


def _factor_values(terms: Terms, calculator: Calculator) -> dict[str, Any]:
    values = {}
    for factor in terms.factors:
        with _explained(f"the term {factor.expr!r}"):
            computed = is_computed(factor)
            values[factor.expr] = calculator.compute(factor.expr) if computed else calculator.frame[shown(factor.expr)]
    return values


def _encode(spec: Any, data: pd.DataFrame, context: dict[str, Any], index: pd.Index) -> tuple[Any, Array]:
    with _explained(f"the terms {str(spec.formula)!r}"):
        matrix = spec.get_model_matrix(data, context=context)
        x = np.asarray(matrix.__wrapped__, dtype=float).reshape(len(index), -1)
    if not np.isfinite(x).all():
        j = int(np.argmin(np.isfinite(x).all(axis=0)))
        raise BayescorrError(
            f"The term {shown(matrix.model_spec.column_names[j])!r} is not finite: it gives "
            f"{first_row(pd.Series(x[:, j], index), ~np.isfinite(x[:, j]))}. Change the transform or the value."
        )
    return matrix.model_spec, x


def _materialise(
    terms: Terms, spec: Any, frame: pd.DataFrame, transforms: Transforms, weights: Array | None, notes: list[Note]
) -> tuple[Any, Array]:
    rows = frame[list(terms.uses.columns)].reset_index(drop=True)
    if transforms.by_formulaic:
        return _encode(spec, rows, FUNCTIONS, frame.index)
    values = _factor_values(terms, Calculator(rows, transforms.learned, weights, notes))
    return _encode(spec, rows[[]], values, frame.index)


def _width(values: Any) -> int:
    """The columns that a factor's values will take."""
    declared = getattr(getattr(values, "__formulaic_metadata__", None), "encoder", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return max(len(values.cat.categories) - 1, 1)
    if declared:
        return max(pd.Series(values).nunique() - 1, 1)
    return len(values) if isinstance(values, dict) else int(np.prod(np.shape(values)[1:]))


def _check_size(terms: Terms, frame: pd.DataFrame, what: str) -> None:
    """Count the columns before building them, from the levels and a trial on a few rows."""
    few, widths = frame.iloc[:: len(frame) // 2000 + 1].reset_index(drop=True), {}
    for factor in terms.factors:
        try:
            with _explained(factor.expr):
                trial = Calculator(few, {}, np.ones(len(few)))
                widths[factor] = _width(trial.compute(factor.expr) if is_computed(factor) else few[shown(factor.expr)])
        except BayescorrError:  # the full build reports it properly
            continue
    sizes = {shown(str(term)): np.prod([float(widths.get(f, 1)) for f in term.factors]) for term in terms.formula}
    columns = sum(sizes.values())
    if columns > limits.TERMS or columns * len(frame) > limits.DESIGN_CELLS:
        raise BayescorrError(
            f"The design of {what} would have about {columns:,.0f} columns and {len(frame):,} rows, past "
            f"the limit of {limits.TERMS} columns or {limits.DESIGN_CELLS:,} cells. The widest term is "
            f"{max(sizes, key=sizes.__getitem__)!r}: merge levels, or use fewer terms."
        )


@dataclass(frozen=True, eq=False)
class Encoder:
    """How some terms turn rows of a table into rows of a design matrix."""

    terms: Terms
    spec: Any
    transforms: Transforms

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(shown, self.spec.column_names))

    @property
    def by_term(self) -> dict[Any, list[int]]:
        """The matrix's columns for each term, a whole factor or spline being one term."""
        return {term: list(self.spec.term_indices[term]) for term in self.terms.formula}

    @property
    def columns_of(self) -> dict[str, list[int]]:
        """`by_term`, with each term as a formula writes it."""
        return {term_text(term): columns for term, columns in self.by_term.items()}

    def matrix(self, frame: pd.DataFrame) -> Array:
        return _materialise(self.terms, self.spec, frame, self.transforms, None, [])[1]


def build(
    terms: Terms, frame: pd.DataFrame, what: str, weights: Array, transforms: Transforms, notes: list[Note]
) -> tuple[Encoder, Array]:
    """The design matrix of the fitted rows, and an encoder that remembers their levels and knots."""
    formula = terms.formula if transforms.by_formulaic else looked_up(terms.formula)
    _check_size(terms, frame, what)
    blank = ModelSpec(formula=formula, output="numpy", na_action="ignore")
    spec, x = _materialise(terms, blank, frame, transforms, weights, notes)
    encoder = Encoder(terms, spec, transforms)
    if twice := [name for name in encoder.names if encoder.names.count(name) > 1]:
        raise BayescorrError(f"Two terms of {what} would be named {twice[0]!r}. Rename that column.")
    return encoder, x
