"""Design matrices from formulaic, for the fitted rows and for new ones."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning

from bayescorr import _limits
from bayescorr._design.columns import is_factor
from bayescorr._design.expressions import FUNCTIONS
from bayescorr._design.formula import Terms, term_text
from bayescorr._design.table import first_row
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError


def _materialise(spec: Any, frame: pd.DataFrame) -> tuple[Any, Array]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DataMismatchWarning)  # formulaic would encode a new level as zeros
            matrix = spec.get_model_matrix(frame.reset_index(drop=True), context=FUNCTIONS)
            x = np.asarray(matrix.__wrapped__, dtype=float).reshape(len(frame), -1)
    except Exception as error:  # a term can fail in any way that NumPy or pandas can
        reason = str(error).partition("\n")[0]
        if "bound" in reason:
            reason += " A spline is defined only over the range of the fitted data."
        raise BayescorrError(f"Cannot compute the terms {str(spec.formula)!r}. {reason}") from None
    if not np.isfinite(x).all():
        j = int(np.argmin(np.isfinite(x).all(axis=0)))
        raise BayescorrError(
            f"The term {matrix.model_spec.column_names[j]!r} is not finite: it gives "
            f"{first_row(pd.Series(x[:, j], frame.index), ~np.isfinite(x[:, j]))}. Change the transform or "
            "the value."
        )
    return matrix.model_spec, x


def _check_size(terms: Terms, frame: pd.DataFrame, what: str) -> None:
    """Count the columns before building them, from the levels and a trial on a few rows."""
    widths: dict[str, int] = {}
    for factor in {factor for term in terms.formula for factor in term.factors}:
        if factor.eval_method.value == "lookup":
            column = frame[factor.expr]
            widths[factor.expr] = max(len(column.cat.categories) - 1, 1) if is_factor(column) else 1
        elif factor.eval_method.value == "python":
            spec = ModelSpec(formula=[f"{{{factor.expr}}}"], output="sparse", na_action="ignore")
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")
                    trial = spec.get_model_matrix(frame.iloc[:: len(frame) // 2000 + 1], context=FUNCTIONS)
                widths[factor.expr] = trial.shape[1]
            except Exception:  # the full build reports it properly
                widths[factor.expr] = 1
    sizes = {str(term): np.prod([float(widths.get(f.expr, 1)) for f in term.factors]) for term in terms.formula}
    columns = sum(sizes.values())
    if columns > _limits.TERMS or columns * len(frame) > _limits.DESIGN_CELLS:
        raise BayescorrError(
            f"The design of {what} would have about {columns:,.0f} columns and {len(frame):,} rows, past "
            f"the limit of {_limits.TERMS} columns or {_limits.DESIGN_CELLS:,} cells. The widest term is "
            f"{max(sizes, key=sizes.__getitem__)!r}: merge levels, or use fewer terms."
        )


@dataclass(frozen=True, eq=False)
class Encoder:
    """How some terms turn rows of a table into rows of a design matrix."""

    terms: Terms
    spec: Any

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.spec.column_names)

    @property
    def columns_of(self) -> dict[str, list[int]]:
        """The matrix's columns for each term, a whole factor or spline being one term."""
        return {term_text(term): list(columns) for term, columns in self.spec.term_indices.items()}

    def matrix(self, frame: pd.DataFrame) -> Array:
        return _materialise(self.spec, frame[list(self.terms.uses.columns)])[1]


def build(terms: Terms, frame: pd.DataFrame, what: str) -> tuple[Encoder, Array]:
    """The design matrix of `frame`, and an encoder that remembers its levels and knots."""
    blank = ModelSpec(formula=terms.formula, output="numpy", na_action="ignore")
    frame = frame[list(terms.uses.columns)]
    _check_size(terms, frame, what)
    spec, x = _materialise(blank, frame)
    encoder = Encoder(terms, spec)
    if twice := [name for name in encoder.names if encoder.names.count(name) > 1]:
        raise BayescorrError(f"Two terms of {what} would be named {twice[0]!r}. Rename that column.")
    if spec.transform_state and not np.allclose(encoder.matrix(frame[:3]), x[:3], rtol=1e-6, atol=1e-9):
        raise BayescorrError(
            f"The terms of {what} cannot be recomputed for new rows, so predictions would be wrong. Give "
            "columns whose names differ only in punctuation plainer names, or compute the terms as columns."
        )
    return encoder, x
