"""Design matrices, for the fitted rows and for new ones. We compute each factor, and formulaic encodes the terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._base.process import filtering, ignoring
from bayescorr._design import smooths
from bayescorr._design.basis import Design, PenalisedTerm, adds_to, orthonormalise, with_penalised
from bayescorr._design.compute import Calculator
from bayescorr._design.expressions import FUNCTIONS, inspect_expression
from bayescorr._design.flexible import Variable
from bayescorr._design.formula import Terms, is_computed, looked_up, shown, term_text
from bayescorr._design.smooths import Curve, Smooth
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


def _check_finite(x: Array, names: Sequence[str], index: pd.Index) -> None:
    if not np.isfinite(x).all():
        j = int(np.argmin(np.isfinite(x).all(axis=0)))
        raise BayescorrError(
            f"The term {shown(names[j])!r} is not finite: it gives "
            f"{first_row(pd.Series(x[:, j], index), ~np.isfinite(x[:, j]))}. Change the transform or the value."
        )


def _encode(spec: Any, data: pd.DataFrame, context: dict[str, Any], index: pd.Index) -> tuple[Any, Array]:
    with _explained(f"the terms {str(spec.formula)!r}"):
        matrix = spec.get_model_matrix(data, context=context)
        x = np.asarray(matrix.__wrapped__, dtype=float).reshape(len(index), -1)
    _check_finite(x, matrix.model_spec.column_names, index)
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
    declared, values = smooths.is_declared(values), getattr(values, "__wrapped__", values)
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return max(len(values.cat.categories) - 1, 1)
    if declared:
        return max(pd.Series(values).nunique() - 1, 1)
    return len(values) if isinstance(values, dict) else int(np.prod(np.shape(values)[1:]))


def _check_width(columns: float, rows: int, what: str, widest: str) -> None:
    if columns > limits.TERMS or columns * rows > limits.DESIGN_CELLS:
        raise BayescorrError(
            f"The design of {what} would have about {columns:,.0f} columns and {rows:,} rows, past the limit of "
            f"{limits.TERMS} columns or {limits.DESIGN_CELLS:,} cells. The widest term is {widest!r}: merge levels, "
            "or use fewer terms."
        )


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
    _check_width(float(np.sum(list(sizes.values()))), len(frame), what, max(sizes, key=sizes.__getitem__, default=""))


class _Fitted(NamedTuple):
    """One curve of a smooth, in a design."""

    smooth: Smooth
    curve: Curve
    has_line: bool  # False if the other terms hold its line already

    @property
    def label(self) -> str:
        return smooths.label(self.smooth, self.curve)


def _smooth_inputs(
    smooth: Smooth, terms: Terms, frame: pd.DataFrame, transforms: Transforms, weights: Array | None, notes: list[Note]
) -> tuple[Array, Any]:
    """The values of a smooth's `x` and `by`."""
    calculator = Calculator(frame[list(terms.uses.columns)].reset_index(drop=True), transforms.learned, weights, notes)
    with _explained(f"the term {smooth.text!r}"):
        values = calculator.compute(smooth.x)
        by = smooth.by and calculator.compute(smooth.by)
    x = smooths.covariate(smooth, values)
    _check_finite(x[:, None], [smooth.text], frame.index)
    return x, by


def _smooth_columns(
    terms: Terms, frame: pd.DataFrame, transforms: Transforms, weights: Array | None, notes: list[Note]
) -> Iterator[tuple[Smooth, Curve, Array]]:
    for smooth in terms.smooths:
        x, by = _smooth_inputs(smooth, terms, frame, transforms, weights, notes)
        if weights is not None and smooth.text not in transforms.learned:
            learned = smooths.learn(smooth, x, by, weights, notes)
            transforms.learned[smooth.text] = {"curves": [curve._asdict() for curve in learned]}
        curves = [Curve(**curve) for curve in transforms.learned[smooth.text]["curves"]]
        _check_width(sum(len(curve.knots) - 1 for curve in curves), len(frame), smooth.text, smooth.text)
        yield from ((smooth, *each) for each in zip(curves, smooths.columns(smooth, curves, x, by)))


@dataclass(frozen=True, eq=False)
class Encoder:
    """How some terms turn rows of a table into rows of a design matrix.

    Its columns are formulaic's, then the smooths' lines, and then their bends, which are penalised.
    """

    terms: Terms
    spec: Any
    transforms: Transforms
    curves: tuple[_Fitted, ...] = ()

    @cached_property
    def _owners(self) -> list[tuple[_Fitted, str]]:
        """The curve that each column after formulaic's belongs to, and its name there."""
        lines = [(fitted, "linear") for fitted in self.curves if fitted.has_line]
        return lines + [(fitted, str(j + 1)) for fitted in self.curves for j in range(len(fitted.curve.bends))]

    @property
    def ordinary_names(self) -> tuple[str, ...]:
        return tuple(map(shown, self.spec.column_names))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.ordinary_names, *(f"{fitted.label}[{name}]" for fitted, name in self._owners))

    def _places(self, key: Callable[[_Fitted], str]) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for j, (fitted, _) in enumerate(self._owners, len(self.spec.column_names)):
            places.setdefault(key(fitted), []).append(j)
        return places

    @property
    def smooths(self) -> dict[str, list[int]]:
        """The columns of each smooth, or of each of its levels, from the smoothest to the roughest."""
        return self._places(lambda fitted: fitted.label)

    def can_grow(self, label: str) -> bool:
        """Whether a smooth is of a size that users are not expected to exhaust, and its covariate allows more."""
        return any(
            fitted.label == label and 5 <= len(fitted.curve.knots) < fitted.curve.n_distinct for fitted in self.curves
        )

    @property
    def by_term(self) -> dict[Any, list[int]]:
        """The matrix's columns for each of formulaic's terms, a whole factor or spline being one."""
        return {term: list(self.spec.term_indices[term]) for term in self.terms.formula}

    @property
    def columns_of(self) -> dict[str, list[int]]:
        """The columns of every term, as a formula writes it."""
        ordinary = {term_text(term): columns for term, columns in self.by_term.items()}
        return ordinary | self._places(lambda fitted: fitted.smooth.text)

    def _joined(self, x: Array, own: list[Array]) -> Array:
        lines = [columns[:, :1] for fitted, columns in zip(self.curves, own) if fitted.has_line]
        return np.hstack([x, *lines, *(columns[:, 1:] for columns in own)]) if own else x

    def matrix(self, frame: pd.DataFrame) -> Array:
        x = _materialise(self.terms, self.spec, frame, self.transforms, None, [])[1]
        own = _smooth_columns(self.terms, frame, self.transforms, None, [])
        return self._joined(x, [columns for _, _, columns in own])

    def places_on_curves(self, frame: pd.DataFrame) -> list[Array]:
        """For each of `curves`, where each row lies along it; NaN for a row of another level."""
        inputs = {
            smooth: _smooth_inputs(smooth, self.terms, frame, self.transforms, None, [])
            for smooth in self.terms.smooths
        }
        return [smooths.places(fitted.curve, *inputs[fitted.smooth]) for fitted in self.curves]

    def values_of(self, frame: pd.DataFrame, expression: str) -> tuple[pd.Series | None, bool]:
        """An expression's values, or None if it has several columns; and whether C() declares them to be levels."""
        calculator = Calculator(frame.reset_index(drop=True), self.transforms.learned, None, [])
        with _explained(f"the term {expression!r}"):
            values = calculator.compute(expression)
        plain = getattr(values, "__wrapped__", values)
        if isinstance(plain, dict) or np.ndim(plain) != 1:
            return None, False
        return pd.Series(plain), smooths.is_declared(values)

    def variables(self, frame: pd.DataFrame) -> list[list[Variable]]:
        """What each term and each smooth multiplies together. A spline or a polynomial stands for its covariate."""

        def of(text: str, computed: bool = True) -> list[Variable]:
            values, declared = self.values_of(frame, text) if computed else (frame[shown(text)], False)
            if values is None:
                return [Variable.of(name, frame[name]) for name in inspect_expression(text).columns]
            return [Variable.of(shown(text).strip("`"), values, declared)]

        factors = {factor: of(factor.expr, is_computed(factor)) for factor in self.terms.factors}
        terms = [[each for factor in term.factors for each in factors.get(factor, [])] for term in self.terms.formula]
        return terms + [of(smooth.x) + (of(smooth.by) if smooth.by else []) for smooth in self.terms.smooths]

    def design(self, x: Array, weights: Array, what: str) -> Design:
        """The working form of the fitted rows' matrix."""
        bent = [fitted for fitted in self.curves if fitted.curve.bends]
        free = len(self.names) - sum(len(fitted.curve.bends) for fitted in bent)
        design = orthonormalise(x[:, :free], weights, self.names[:free], what)
        terms = [
            PenalisedTerm(
                "smooth", fitted.label, np.array(fitted.curve.spreads), self.smooths[fitted.label][fitted.has_line]
            )
            for fitted in bent
        ]
        return with_penalised(design, x[:, free:], weights, self.names[free:], terms) if terms else design


def build(
    terms: Terms, frame: pd.DataFrame, what: str, weights: Array, transforms: Transforms, notes: list[Note]
) -> tuple[Encoder, Array]:
    """The design matrix of the fitted rows, and an encoder that remembers their levels and knots."""
    formula = terms.formula if transforms.by_formulaic else looked_up(terms.formula)
    _check_size(terms, frame, what)
    blank = ModelSpec(formula=formula, output="numpy", na_action="ignore")
    spec, x = _materialise(terms, blank, frame, transforms, weights, notes)
    curves, own, free = [], [], x
    for smooth, curve, columns in _smooth_columns(terms, frame, transforms, weights, notes):
        curves.append(_Fitted(smooth, curve, adds_to(free, columns[:, 0])))
        own.append(columns)
        free = np.hstack([free, columns[:, : curves[-1].has_line]])
        _check_width(x.shape[1] + sum(each.shape[1] for each in own), len(frame), what, smooth.text)
    encoder = Encoder(terms, spec, transforms, tuple(curves))
    if twice := [name for name in encoder.names if encoder.names.count(name) > 1]:
        raise BayescorrError(f"Two terms of {what} would be named {twice[0]!r}. Rename that column.")
    return encoder, encoder._joined(x, own)
