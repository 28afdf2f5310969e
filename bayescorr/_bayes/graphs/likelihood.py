"""The observed pair ``y``, from the named variables and the rows' data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise

from bayescorr._base.errors import BayescorrError
from bayescorr._bayes import inputs, labels
from bayescorr._bayes.graphs import pairs
from bayescorr._bayes.graphs.pair_axis import as_pair
from bayescorr._bayes.target import Target
from bayescorr._engine.jit import Array
from bayescorr._families.links import Rho
from bayescorr._families.states import EXACT, Observer
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec

# Each family's distribution, and the role that each of its parameters comes from. Scales are logarithms.
_DISTRIBUTIONS: dict[Any, tuple[Any, dict[str, str]]] = {
    "normal": (pairs.BivariateNormal, {"mu": "mean", "sigma": "scale"}),
    "student": (pairs.BivariateStudentT, {"nu": "nu", "mu": "mean", "sigma": "scale"}),
    "bernoulli": (pairs.BivariateBernoulli, {"logit_p": "mean"}),
    "probit": (pairs.BivariateProbit, {"mu": "mean"}),
    "ordinal": (pairs.BivariateOrdinal, {"mu": "mean", "cutpoints": "cut"}),
}


def declare_data(spec: Spec) -> dict[str, Any]:
    return {name: pm.Data(name, values, dims=dims) for name, (dims, values) in inputs.fitted(spec).items()}


def predictors(spec: Spec, target: Target, values: dict[str, Any], data: dict[str, Any]) -> dict[str, Any]:
    """Each part's linear predictor by row; or its value, if that is the same in every row."""
    values, result = spec.problem.to_user(target.geometry.centre) | values, {}
    for name, block in spec.problem.blocks.items():
        value, design = pt.as_tensor(values[name]), data.get(inputs.design(name))
        if design is not None:
            result[name] = design @ value
        else:
            result[name] = value.sum() if block.part.by_row else value  # an intercept, a scalar or nothing
    for own in labels.pooled(spec):
        for term, name in zip(own.pool.terms, own.effects):
            effect = pt.concatenate([values[name], np.zeros(1)])[data[inputs.index(own.group)]]
            result[term.block.part.name] += effect * data[inputs.design(name)] if term.slope_of else effect
    return result


def _natural(role: str, predictors: dict[str, Any]) -> Any:
    if role in predictors:
        return predictors[role]
    pair = predictors[f"{role}1"], predictors[f"{role}2"]
    if role == "cut":
        return pair
    stacked = pt.stack(pt.broadcast_arrays(*pair) if pair[0].ndim != pair[1].ndim else pair, axis=-1)
    return pt.exp(stacked) if role == "scale" else stacked


class _AnyPair:
    """The density and the generator of a pair that has weights, mixed or rank margins, or values that were not seen.

    They take a matrix with a row for each pair: its weight, its place among the fitted rows, and its predictors.
    """

    def __init__(self, problem: Problem) -> None:
        self.family, self.y, self.states = problem.family, problem.y, problem.states
        self.observer, self.at, width = Observer(problem.pairs, problem.weights), dict[str, Any](), 2
        self.supports = {name: b.part.support for name, b in problem.blocks.items()}
        for name, b in problem.blocks.items():
            self.at[name] = (slice(None), width) if b.part.by_row else (0, slice(width, width + len(b.names)))
            width += 1 if b.part.by_row else len(b.names)

    def pack(self, predictors: dict[str, Any], data: dict[str, Any]) -> Any:
        """rho stands in for the correlation's predictor."""
        zeros = pt.zeros_like(predictors["beta"])[:, None]
        columns = [data.get(inputs.WEIGHT, 1.0), data.get(inputs.FITTED_ROW, -1.0)]
        columns = [zeros + pt.as_tensor(column)[..., None] for column in columns]
        for name, value in predictors.items():
            value = self.supports[name].from_user(value)
            columns.append(zeros + (value if isinstance(self.at[name][1], slice) else value[..., None]))
        return pt.concatenate(columns, axis=1)

    def _checked(self, y: Any, places: Any) -> Any:
        if self.states is None:
            return y
        text = (
            "Which responses are censored or missing is part of this model, so it cannot take other rows, or other "
            "values in those places. Make a new bayescorr.Model from the new data."
        )
        same = pt.eq(places, np.arange(len(self.y))).all(), (pt.eq(y, self.y) | (self.states == EXACT)).all()
        return CheckAndRaise(BayescorrError, text)(y, *same)

    def logp(self, y: Any, rows: Any, _: Any) -> Any:
        predictors = {name: rows[at] for name, at in self.at.items()}
        rho, y = Rho.of(predictors["beta"]), self._checked(as_pair(y), rows[:, 1])
        return rows[:, 0] * self.family.density(pt, y, predictors, rho, self.states)

    def random(self, rows: Array, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        predictors, places = {name: rows[at] for name, at in self.at.items()}, rows[:, 1].astype(np.int64)
        rho, (lower, upper) = predictors["beta"], self.family.bounds(predictors) or (-1.0, 1.0)
        if not ((rho >= lower - pairs.ROUNDING) & (rho <= upper + pairs.ROUNDING)).all():
            raise BayescorrError("y cannot be drawn: in some rows, rho is outside the range that the margins allow.")
        y = self.family.simulate(rho, predictors, rng)
        y[places >= 0] = self.observer(y[places >= 0], rng, places[places >= 0]).y
        return y


def declare_y(problem: Problem, rho: Any, predictors: dict[str, Any], data: dict[str, Any]) -> None:
    """Its rows follow the data's, so that it can be drawn for new ones. Codes are floats, as in every family."""
    shared = {"observed": problem.y, "shape": (rho.shape[0], 2), "dims": ("row", "response")}
    if problem.family.name in _DISTRIBUTIONS and problem.states is None and inputs.WEIGHT not in data:
        distribution, roles = _DISTRIBUTIONS[problem.family.name]
        natural = {key: _natural(role, predictors) for key, role in roles.items()}
        distribution("y", **natural, rho=rho, dtype="float64", **shared)
        return
    pair = _AnyPair(problem)
    pm.CustomDist(
        "y", pair.pack(predictors | {"beta": rho}, data), np.zeros(2), logp=pair.logp, random=pair.random,
        signature="(k),(r)->(r)", class_name=f"Pair({problem.family.label})", **shared,
    )  # fmt: skip
