"""What a coefficient's label leaves unsaid: its reference level, its unit, and where the other covariates are held.

``g[T.c]`` is c against whichever level comes first. The intercept is the linear predictor where every other column is
zero, and in ``x * g`` the slope of x is that at g's reference level. Each such fact is a `Condition`.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms.contrasts import ContrastsState

from bayescorr._design.compute import Calculator
from bayescorr._design.expressions import column_of, inspect_expression, syntax_tree
from bayescorr._design.formula import is_computed, shown
from bayescorr._engine.jit import Array
from bayescorr._problem.spec import Spec

_NOISE = 1e-9  # relative to a column's range


class Condition(NamedTuple):
    """One fact about a coefficient. Conditions on the same topic are compared by their values."""

    topic: tuple[str, ...]
    value: str
    words: str
    holds_fixed: bool = False  # whether it says where another covariate is held
    curve: str = ""  # the factor that holds it there, unless that is a straight line


def _held(columns: tuple[str, ...], value: str, words: str) -> Condition:
    return Condition(topic=("held", *sorted(columns)), value=value, words=words, holds_fixed=True)


def _place(column: str, number: float, span: float) -> str:
    return f"{column} = {0 if abs(number) < _NOISE * span else number:.6g}"


def _rounded(learned: object) -> str:
    """What a transform learned, as text that rounding error does not change."""
    if isinstance(learned, Mapping):
        return _rounded(list(learned.values()))
    if isinstance(learned, list | tuple | np.ndarray) and np.iterable(learned):
        return ", ".join(map(_rounded, learned))
    if isinstance(learned, float):
        return f"{0 if abs(learned) < 1e-12 else learned:.6g}"
    return str(learned)


def _averaged(spec: Spec, columns: tuple[str, ...]) -> list[Condition]:
    """For a curve that averages zero over the rows. Were it straight, it would be zero at the covariate's mean."""
    words = f"averaged over {', '.join(columns)}"
    conditions = [_held(columns, "averaged", words)]
    for name in columns:
        if spec.frame[name].dtype.kind in "biufM":
            values = pd.to_numeric(spec.frame[name]).to_numpy(float)
            mean = np.average(values, weights=spec.problem.weights)
            conditions.append(_held(columns, _place(name, mean, np.ptp(values)), words))
    return conditions


def _columns_of(factor: Factor) -> tuple[str, ...]:
    return tuple(inspect_expression(factor.expr).columns) if is_computed(factor) else (shown(factor.expr),)


class _Part(NamedTuple):
    """What one of a term's factors contributes to a column of the design."""

    expression: str
    columns: tuple[str, ...]  # of the data
    own: list[Condition]  # on the column's coefficient
    baseline: list[Condition]  # on the coefficients of the lower terms, which lack this factor
    is_line: bool = False
    has_every_level: bool = False  # in which case it stands in for the lower term


class _Number:
    """A factor that is one or more columns of numbers."""

    def __init__(self, spec: Spec, factor: Factor) -> None:
        self.spec = spec
        self.factor = factor
        self.columns = _columns_of(factor)
        self.text = shown(factor.expr)

    def _learned(self, with_centre: bool) -> str:
        if not is_computed(self.factor):
            return ""
        tree = syntax_tree(self.factor.expr)
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        if not with_centre:  # the outermost centring shifts a column, and so leaves its own coefficient alone
            calls = [call for call in calls if call is not tree or ast.unparse(call.func) != "center"]
        transforms = self.spec.transforms
        learned = self.spec.encoders["beta"].spec.transform_state if transforms.by_formulaic else transforms.learned
        return _rounded([learned[key] for key in map(ast.unparse, calls) if key in learned])

    def _at(self, x: Array) -> Array | None:
        """Its columns at these values of its one covariate, or None if it is not defined there."""
        if not is_computed(self.factor):
            return x[:, None]
        calculator = Calculator(pd.DataFrame({self.columns[0]: x}), dict(self.spec.transforms.learned))
        try:
            with np.errstate(all="ignore"):
                values = calculator.compute(self.factor.expr)
            values = getattr(values, "__wrapped__", values)
            columns = list(values.values()) if isinstance(values, dict) else [values]
            return np.column_stack(columns).astype(float)
        except (ValueError, TypeError):
            return None

    @cached_property
    def _x(self) -> Array:
        return self.spec.frame[self.columns[0]].to_numpy(float)

    @cached_property
    def _values(self) -> Array | None:
        """Its columns in the fitted rows, if it is a function of one numeric covariate."""
        if len(self.columns) != 1 or self.spec.frame[self.columns[0]].dtype.kind not in "biuf":
            return None
        if self.spec.transforms.by_formulaic and self._learned(with_centre=True):
            return None
        return self._at(self._x)

    @cached_property
    def _root(self) -> float | None:
        """The covariate's value at which the factor is zero, if the factor is a straight line."""
        if self._values is None or self._values.shape[1] != 1 or not np.ptp(self._values):
            return None
        x = self._x
        y = self._values[:, 0]
        low = x.argmin()
        slope = (y[x.argmax()] - y[low]) / np.ptp(x)
        if np.abs(y - y[low] - slope * (x - x[low])).max() > _NOISE * np.ptp(y):
            return None
        return float(x[low] - y[low] / slope)

    def _held_at(self, number: float) -> list[Condition]:
        place = _place(self.columns[0], number, np.ptp(self._x))
        return [_held(self.columns, place, f"at {place}")]

    def _baseline(self) -> list[Condition]:
        if self._root is not None:
            return self._held_at(self._root)
        if self._values is not None:
            noise = _NOISE * np.ptp(self._values)
            for number in (0.0, self._x.min()):
                there = self._at(np.array([number]))
                if there is not None and np.abs(there).max() <= noise:
                    return self._held_at(number)
            if np.abs(np.average(self._values, axis=0, weights=self.spec.problem.weights)).max() <= noise:
                return _averaged(self.spec, self.columns)
        return [_held(self.columns, f"{self.text} {self._learned(with_centre=True)}", f"at {self.text} = 0")]

    def _own(self) -> list[Condition]:
        learned = self._learned(with_centre=False)
        if not learned:
            return []
        if self._root is not None and self._values is not None:
            words = f"per {np.ptp(self._x) / np.ptp(self._values):.6g} of {self.columns[0]}"
            return [Condition(topic=("column", self.text), value=words, words=words)]
        return [Condition(topic=("column", self.text), value=learned, words="")]

    def part(self) -> _Part:
        is_line = self._root is not None
        curve = "" if is_line else self.text
        return _Part(
            expression=self.text,
            columns=self.columns,
            own=self._own(),
            baseline=[condition._replace(curve=curve) for condition in self._baseline()],
            is_line=is_line,
        )


def _categorical_name(factor: Factor) -> str:
    """The covariate in ``C(g, ...)``, whatever its contrasts; or else the factor as it is written."""
    if is_computed(factor):
        match syntax_tree(factor.expr):
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name() as covariate, *_]):
                return column_of(covariate)
    return shown(factor.expr)


def _nonzero(weights: Array, levels: list[str]) -> dict[str, float]:
    return {level: weight for level, weight in zip(levels, weights.round(9).tolist()) if weight}


def _contrast(name: str, weights: dict[str, float]) -> Condition:
    if sorted(weights.values()) == [-1, 1]:
        reference, level = sorted(weights, key=weights.__getitem__)
        words = f"{name}: {level} vs {reference}"
    else:
        words = f"{name} among {', '.join(weights)}"
    return Condition(topic=("contrast", name), value=str(sorted(weights.items())), words=words)


def _categorical_parts(factor: Factor, state: ContrastsState) -> dict[str, _Part]:
    """A categorical factor's parts, by the piece that each adds to a column's name."""
    name = _categorical_name(factor)
    columns = _columns_of(factor)
    levels = [str(level) for level in state.levels]

    def pieces(reduced_rank: bool) -> list[str]:
        pattern = state.contrasts.get_factor_format(state.levels, reduced_rank=reduced_rank)
        fields = state.contrasts.get_coding_column_names(state.levels, reduced_rank=reduced_rank)
        return [pattern.format(name=factor.expr, field=field) for field in fields]

    # Each coefficient is a weighted sum over the levels, and the inverse of the coding has the weights.
    coding = np.column_stack([np.ones(len(levels)), state.get_coding_matrix(reduced_rank=True)])
    base, *contrasts = (_nonzero(weights, levels) for weights in np.linalg.pinv(coding))
    place = f"{name} = {', '.join(sorted(base))}"
    baseline = [_held(columns, place, f"at {place}" if len(base) == 1 else f"averaged over {place}")]

    plain = _Part(expression=shown(factor.expr), columns=columns, own=[], baseline=[], has_every_level=True)
    parts = dict.fromkeys(pieces(reduced_rank=False), plain)
    for piece, weights in zip(pieces(reduced_rank=True), contrasts):
        parts[piece] = plain._replace(own=[_contrast(name, weights)], baseline=baseline, has_every_level=False)
    return parts


def _parts_by_column(spec: Spec) -> dict[str, list[_Part]]:
    encoder = spec.encoders["beta"]
    states = {factor.expr: state for factor, state in encoder.spec.factor_contrasts.items()}
    numbers = {}
    categoricals = {}
    for factor in encoder.terms.factors:
        if factor.expr in states:
            categoricals[factor.expr] = _categorical_parts(factor, states[factor.expr])
        else:
            numbers[factor.expr] = _Number(spec, factor).part()

    found = {}
    for term, places in encoder.by_term.items():
        for place in places:
            name = encoder.spec.column_names[place]
            parts = [numbers[factor.expr] for factor in term.factors if factor.expr in numbers]
            for factor in term.factors:
                choices = categoricals.get(factor.expr, {})
                parts += [part for piece, part in choices.items() if f":{piece}:" in f":{name}:"]
            found[shown(name)] = parts
    return found


def _smooths_as_parts(spec: Spec) -> Iterator[list[_Part]]:
    for smooth in spec.encoders["beta"].terms.smooths:
        columns = tuple(inspect_expression(smooth.x).columns)
        parts = [_Part(expression=smooth.text, columns=columns, own=[], baseline=_averaged(spec, columns))]
        if smooth.by:
            by = tuple(inspect_expression(smooth.by).columns)
            parts.append(_Part(expression=smooth.by, columns=by, own=[], baseline=[]))
        yield parts


def _held_by(higher: list[_Part], parts: list[_Part]) -> Iterator[Condition]:
    """Where another column holds this one's coefficient, if it has all of this one's covariates and something more."""
    covariates = {column for part in parts if not part.has_every_level for column in part.columns}
    if not covariates <= {column for part in higher for column in part.columns}:
        return
    expressions = {part.expression for part in parts}
    for part in higher:
        is_lower_power = part.is_line and part.columns[0] in covariates
        if part.expression not in expressions and not is_lower_power:
            yield from part.baseline


def of_coefficients(spec: Spec) -> dict[str, list[Condition]]:
    """The conditions of each coefficient of the correlation, apart from those of its smooths."""
    by_column = _parts_by_column(spec)
    others = [*by_column.values(), *_smooths_as_parts(spec)]
    conditions = {}
    for name, parts in by_column.items():
        own = [condition for part in parts for condition in part.own]
        held = [condition for other in others for condition in _held_by(other, parts)]
        conditions[name] = list(dict.fromkeys(own + held))
    return conditions


def of_link(spec: Spec) -> list[Condition]:
    name = spec.problem.link.name
    return [Condition(topic=("link",), value=name, words=f"{name} link")]


def _declared_order(column: pd.Series) -> list[object]:
    """The levels of a ranked response, which keeps none of its own."""
    return list(column.cat.categories) if getattr(column.dtype, "ordered", False) else []


def of_responses(spec: Spec) -> list[Condition]:
    """The order of each response's categories. Another event, or the reverse order, changes the sign of rho."""
    conditions = []
    for response in spec.responses:
        levels = [str(level) for level in response.levels or _declared_order(spec.frame[response.name])]
        for lower, upper in pairwise(levels):
            topic = ("order", response.name, *sorted([lower, upper]))
            words = f"{response.name}: {levels[-1]} above {levels[0]}"
            conditions.append(Condition(topic=topic, value=upper, words=words))
    return conditions
