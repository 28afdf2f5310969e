"""The PyMC model.

Its one free variable is ``theta``, all parameters in the working basis. One vector lets the prior be
restricted jointly to the correlations that binary margins allow, and lets one transform give PyMC's samplers
and optimisers the same well-scaled coordinates as ours. Everything in the user's units is a Deterministic.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln

from bayescorr._bayes.libraries import prepare_for_pymc

prepare_for_pymc()

import pymc as pm
import pytensor.tensor as pt

from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior
from bayescorr._bayes import labels
from bayescorr._bayes.forward import draw_prior
from bayescorr._bayes.fused import FusedLikelihood
from bayescorr._bayes.target import Target, make_target
from bayescorr._bayes.transform import Unconstrained, standardised, whole
from bayescorr._engine.jit import Array
from bayescorr._families.parts import REAL
from bayescorr._families.states import Observer
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec


class _Parameters:
    """The density and the generator of ``theta``."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def logp(self, theta: Any, _: Any) -> Any:
        priors, total = self.target.priors, pt.zeros(())
        z = priors.matrix @ theta[: len(priors.priors)] + priors.shift
        rows: dict[str, list[tuple[int, Prior]]] = {}
        for j, prior in priors.stated.items():
            rows.setdefault(prior.name, []).append((j, prior))
            if (support := priors.supports[j]) != REAL:
                z, total = pt.set_subtensor(z[j], support.to_user(z[j])), total + pt.log(support.slope(z[j]))
        for name, same in rows.items():
            values = {key: np.array([prior.parameters[key] for _, prior in same]) for key in same[0][1].parameters}
            own = z[np.array([j for j, _ in same])]
            if name == "LKJCorr":  # (1 + tanh(own)) / 2 has a beta distribution
                eta = values["eta"]
                total += (np.log(2) - betaln(eta, eta) - eta * (pt.softplus(2 * own) + pt.softplus(-2 * own))).sum()
            else:
                total += pm.logp(getattr(pm, name).dist(**values), own).sum()
        for pool in self.target.problem.pools:
            logs = pt.log(pt.diagonal(pool.root(pt, theta))[:, None] * pool.spreads)
            total += (pm.logp(pm.Normal.dist(), standardised(pool, theta)) - logs).sum()
        if len(held := np.flatnonzero(ridge := self.target.problem.ridge)):
            total += pm.logp(pm.Normal.dist(0.0, ridge[held] ** -0.5), theta[held]).sum()
        return total

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        target = self.target
        return draw_prior(target.problem, target.priors, target.geometry.centre, size, rng)[:, : target.size]

    @cached_property
    def _pool(self) -> Array:
        return self._draw(2000, np.random.default_rng(0))

    def random(self, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        if not isinstance(rng, np.random.Generator):
            raise TypeError("PyMC is asking whether this function is symbolic, and it is not.")
        shape = () if size is None else tuple(size)
        if self.target.problem.family.bound_kernel is None:
            return self._draw(math.prod(shape), rng).reshape(*shape, -1)
        # PyMC asks for one draw at a time, and a feasible one can be costly, so they come from a pool.
        return self._pool[rng.integers(len(self._pool), size=shape)]


class _Pairs:
    """The density and the generator of ``y``, from a matrix with each row's linear predictors and weight."""

    def __init__(self, problem: Problem) -> None:
        self.family, self.link = problem.family, problem.link
        self.states, self.observer = problem.states, Observer(problem.pairs, problem.weights)
        self.at: dict[str, Any] = {}
        self.by_row, width = {name for name, b in problem.blocks.items() if b.part.by_row}, 1
        for name, b in problem.blocks.items():
            self.at[name] = (slice(None), width) if b.part.by_row else (0, slice(width, width + len(b.names)))
            width += 1 if b.part.by_row else len(b.names)

    def pack(self, predictors: dict[str, Any], weights: Array) -> Any:
        columns = [pt.as_tensor(weights[:, None])]
        for name, value in predictors.items():
            value = pt.as_tensor(value)
            columns.append(value[:, None] if name in self.by_row else pt.ones((len(weights), 1)) * value)
        return pt.concatenate(columns, axis=1)

    def logp(self, y: Any, rows: Any, _: Any) -> Any:
        predictors = {name: rows[at] for name, at in self.at.items()}
        return rows[:, 0] * self.family.density(pt, y, predictors, self.link, self.states)

    def random(self, rows: Array, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        predictors = {name: rows[at] for name, at in self.at.items()}
        return self.observer(self.family.simulate(self.link.rho(predictors["beta"]), predictors, rng), rng).y


def model_of(
    spec: Spec, target: Target, fused: bool, offset: Callable[[], Any] | None = None, mapped: bool = True
) -> Any:
    problem, parameters = spec.problem, _Parameters(target)
    start = target.functions()[1](np.zeros(target.size))[: target.size]
    with pm.Model(coords=labels.coordinates(spec)) as model:
        theta = pm.CustomDist(
            "theta", start, logp=parameters.logp, random=parameters.random, support_point=lambda rv, size, at: at,
            signature="(p)->(p)", default_transform=Unconstrained(target) if mapped else None, dims="parameter",
        )  # fmt: skip
        theta = whole(target, theta)
        for name, (dims, value) in labels.variables(spec, theta, pt).items():
            pm.Deterministic(name, value, dims=dims or None)
        if fused:
            pm.Potential("y", FusedLikelihood(target.problem)(theta)[0])
            return model
        predictors, pairs = problem.predictors(theta), _Pairs(problem)
        if offset is not None:
            predictors["beta"] = predictors["beta"] + offset()
        pm.CustomDist(
            "y", pairs.pack(predictors, problem.weights), np.zeros(2), logp=pairs.logp, random=pairs.random,
            signature="(k),(r)->(r)", observed=problem.y, dims=("row", "response"),
        )  # fmt: skip
    return model


def build(spec: Spec, priors: PriorSet, fused: bool, offset: Callable[[], Any] | None) -> Any:
    if offset is not None and (fused or spec.problem.family.bound_kernel is not None or not callable(offset)):
        raise BayescorrError(
            "offset= takes a function, and needs fused=False and a family other than Bernoulli, whose bounds "
            "could not allow for it. For binary pairs use family='probit'."
        )
    return model_of(spec, make_target(spec.problem, priors), fused, offset)
