"""The prior as one variable, ``theta``, with every parameter in the working basis.

The Bernoulli family needs this: its prior is restricted to the feasible set, which binds all parameters together, and
so does the transform that keeps NUTS off its edge. Our own methods use it too, as it has the sampler's coordinates.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad

from bayescorr._bayes import labels
from bayescorr._bayes.forward import draw_prior
from bayescorr._bayes.graphs import densities
from bayescorr._bayes.graphs.conditionals import covariance_root
from bayescorr._bayes.graphs.fused import FusedLikelihood
from bayescorr._bayes.graphs.transform import Unconstrained, standardised, whole
from bayescorr._bayes.target import Target
from bayescorr._engine.jit import Array
from bayescorr._families.parts import REAL
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec


def log_prior(problem: Problem, priors: PriorSet, theta: Any) -> Any:
    z, total = priors.matrix @ theta[: len(priors.priors)] + priors.shift, pt.zeros(())
    for j in priors.stated:
        if (support := priors.supports[j]) != REAL:
            z, total = pt.set_subtensor(z[j], support.to_user(z[j])), total + pt.log(support.slope(z[j]))
    total += densities.log_density(priors.stated, z)
    for pool in problem.pools:
        logs = pt.log(pt.diagonal(pool.root(pt, theta))[:, None] * pool.spreads)
        total += (pm.logp(pm.Normal.dist(), standardised(pool, theta)) - logs).sum()
    if len(held := np.flatnonzero(ridge := problem.ridge)):
        total += pm.logp(pm.Normal.dist(0.0, ridge[held] ** -0.5), theta[held]).sum()
    return total


def density_and_gradient(problem: Problem, priors: PriorSet, rest: Array) -> Callable[[Array], tuple[float, Array]]:
    """The log posterior as a function of the first parameters, with the `rest` held."""
    first, problem = pt.dvector(), problem.merged()[0]
    theta = pt.concatenate([first, rest])
    predictors = problem.predictors(theta)
    rho = problem.link.tensors(pt, predictors["beta"])
    rows = problem.family.density(pt, pt.as_tensor(problem.y), predictors, rho, problem.states)
    total = rewrite_pregrad(log_prior(problem, priors, theta) + (problem.weights * rows).sum())
    return pm.pytensorf.compile(
        [first], [total, pt.grad(total, first)], mode="FAST_COMPILE"
    )  # few calls: compile nothing


class _Parameters:
    """The density and the generator of ``theta``."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def logp(self, theta: Any, _: Any) -> Any:
        return log_prior(self.target.problem, self.target.priors, theta)

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        target = self.target
        return draw_prior(target.problem, target.priors, target.geometry.centre, size, rng)[:, : target.size]

    @cached_property
    def _pool(self) -> Array:
        return self._draw(2000, np.random.default_rng(0))

    def random(self, _: Array, rng: np.random.Generator, size: Any = None) -> Array:
        if not isinstance(rng, np.random.Generator):
            raise TypeError("PyMC is asking whether this function is symbolic, and it is not.")
        # PyMC asks for one draw at a time, and a feasible one can be costly, so they come from a pool.
        return self._pool[rng.integers(len(self._pool), size=() if size is None else tuple(size))]


def _declare_theta(target: Target) -> Any:
    parameters = _Parameters(target)
    return pm.CustomDist(
        "theta", target.middle[: target.size], logp=parameters.logp, random=parameters.random,
        support_point=lambda rv, size, at: at, signature="(p)->(p)", default_transform=Unconstrained(target),
        dims="parameter", class_name="FeasiblePrior",
    )  # fmt: skip


def model_for_sampling(target: Target) -> Any:
    """The least model that has the posterior."""
    with pm.Model(coords={"parameter": np.arange(target.size)}) as model:
        pm.Potential("y", FusedLikelihood(target.problem)(whole(target, _declare_theta(target)))[0])
    return model


def _root_of(own: labels.Pooled, values: dict[str, Any]) -> Any:
    return covariance_root(pt.stack([values[name] for name in own.sds]), values.get(own.cor), len(own.sds))


def declare(spec: Spec, target: Target) -> dict[str, Any]:
    """Add ``theta`` and the named variables that follow from it to the model whose context this is.

    A penalised coefficient is its named SD times a standard normal from ``theta``, so that setting the SD has effect.
    """
    theta = whole(target, _declare_theta(target))
    found = labels.variables(spec, theta, pt) | labels.standardised(spec, theta, pt)
    plain, values, pools = {name: value for name, (_, value) in found.items()}, dict[str, Any](), labels.pooled(spec)

    def record(name: str, value: Any) -> None:
        values[name] = pm.Deterministic(name, value, dims=found[name][0] or None)

    smooths = labels.smooth_sds(spec)
    for name in [*smooths.values(), *(name for own in pools for name in (*own.sds, own.cor) if name)]:
        record(name, plain[name])
    for name in labels.parts(spec):
        value = plain[name]
        for term in (term for term in spec.problem.smooths if term.block.part.name == name):
            own = value[term.at.start - term.block.at.start : term.at.stop - term.block.at.start]
            value = pt.set_subtensor(own, own * (values[smooths[term.sd]] / plain[smooths[term.sd]]))
        record(name, value)
    for pool in pools:
        effects = pt.stack([plain[name] for name in pool.effects])
        normals = pt.linalg.solve_triangular(_root_of(pool, plain), effects, lower=True, check_finite=False)
        effects = _root_of(pool, values) @ normals
        for a, name in enumerate(pool.effects):
            record(name, effects[a])
    return plain | values
