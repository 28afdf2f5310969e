"""The priors as named variables in the user's units, each drawn given its parents."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayescorr._base.errors import BayescorrError
from bayescorr._bayes import labels
from bayescorr._bayes.graphs.conditionals import Coefficients, Scalar, Varying
from bayescorr._bayes.target import Target
from bayescorr._problem.spec import Spec


def _sds(name: str, target: Target, places: list[int], dims: tuple[str, ...] = ()) -> Any:
    """One SD, or with `dims` those of a pool, whose priors have the same form."""
    priors = [target.priors.stated[j] for j in places]
    stacked = {key: np.array([prior.parameters[key] for prior in priors]) for key in priors[0].parameters}
    return getattr(pm, priors[0].name)(name, **(stacked if dims else priors[0].parameters), dims=dims or None)


def _stretched_beta(eta: Any, size: Any) -> Any:
    return 2 * pm.Beta.dist(eta, eta, size=size) - 1


def _log_stretched_beta(value: Any, eta: Any) -> Any:
    return pm.logp(pm.Beta.dist(eta, eta), (value + 1) / 2) - np.log(2)


def _partial_correlations(name: str, target: Target, at: slice, dims: tuple[str, ...]) -> Any:
    eta = np.array([target.priors.stated[j].parameters["eta"] for j in range(at.start, at.stop)])
    return pm.CustomDist(
        name, eta, dist=_stretched_beta, logp=_log_stretched_beta, support_point=lambda rv, size, eta: 0 * eta,
        class_name="LKJCorr", default_transform=pm.distributions.transforms.Interval(-1.0, 1.0), shape=eta.shape,
        dims=dims,
    )  # fmt: skip


def _declare_spread(target: Target, own: labels.Pooled, values: dict[str, Any]) -> None:
    """A pool's SDs and correlations. With slopes, the priors are on standardised ones, from which these follow."""
    pool, places = own.pool, [term.sd for term in own.pool.terms]
    if not own.has_slopes:
        values |= {name: _sds(name, target, [j]) for name, j in zip(own.sds, places)}
        if pool.pairs:
            values[own.cor] = _partial_correlations(own.cor, target, pool.partials, own.pair_dims)
        return
    values[own.standardised] = sds = _sds(own.standardised, target, places, own.term_dims)
    theta = pt.set_subtensor(pt.zeros(target.problem.n_shared)[np.array(places)], sds / own.units)
    if pool.pairs:
        values[own.partial] = _partial_correlations(own.partial, target, pool.partials, own.pair_dims)
        theta = pt.set_subtensor(theta[pool.partials], pt.arctanh(values[own.partial]))
        values[own.cor] = pm.Deterministic(own.cor, pool.correlations(pt, theta, pool.to_user), dims=own.pair_dims)
    values |= {name: pm.Deterministic(name, pool.sd(pt, theta, row)) for name, row in zip(own.sds, pool.to_user)}


def _users_beta(function: Callable[[], Any], size: int) -> Any:
    model, beta = pm.modelcontext(None), function()
    how = 'It should return a variable such as pm.Normal("beta", 0, 1, dims="term").'
    if beta is None and "beta" in model.named_vars:
        beta = model["beta"]
    if not isinstance(beta, pt.TensorVariable):
        raise BayescorrError(f"The function in beta= returned {type(beta).__name__}, and not a PyMC variable. {how}")
    if model.named_vars.get("beta", beta) is not beta:
        raise BayescorrError(f"The function in beta= makes a variable named 'beta', but returns another. {how}")
    if (shape := tuple(beta.shape.eval(mode="FAST_COMPILE").tolist())) != (size,):
        raise BayescorrError(f"The function in beta= gave the shape {shape}, but beta has {size} terms. {how}")
    if "beta" not in model.named_vars:
        return pm.Deterministic("beta", beta, dims="term")
    if tuple(dims := model.named_vars_to_dims.setdefault("beta", ("term",))) != ("term",):
        raise BayescorrError(f"The function in beta= gave the dims {dims}. {how}")
    return beta


def declare(spec: Spec, target: Target, beta: Callable[[], Any] | None) -> dict[str, Any]:
    """Add the variables to the model whose context this is. `beta` makes the user's own."""
    values, smooths = dict[str, Any](), labels.smooth_sds(spec)
    values |= {name: _sds(name, target, [j]) for j, name in smooths.items()}
    for name, dims in labels.parts(spec).items():
        block = target.problem.blocks[name]
        if name == "beta" and beta is not None:
            values[name] = _users_beta(beta, len(block.names))
        elif block.part.is_scalar:
            values[name] = Scalar(target, block).declare(name, [], dims)
        else:
            prior = Coefficients(target, block)
            parents = [prior.mean.part.name] if prior.mean else []
            parents += [smooths[term.sd] for term in prior.smooths]
            values[name] = prior.declare(name, [values[parent] for parent in parents], dims)
    for own in labels.pooled(spec):
        _declare_spread(target, own, values)
        for a, name in enumerate(own.effects):
            parents = own.sds[: a + 1] + ([own.cor, *own.effects[:a]] if a else [])
            values[name] = Varying(target, own.pool, a).declare(name, [values[p] for p in parents], own.level_dims)
    return values


def with_theta(spec: Spec, values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Record ``theta``, and give the values as the likelihood should take them: moved, if ``theta`` has been set.

    The move is zero otherwise, and PyTensor removes it. The shared 1 makes predictive sampling compute ``theta`` again.
    A trace's own would undo whatever the user has changed. The correlation's moves are written without the margins,
    which would otherwise be drawn as parents of rho.
    """
    problem = spec.problem
    computed = labels.working(spec, values, pt) * pytensor.shared(np.array(1.0), name="theta_is_computed")
    theta = pm.Deterministic("theta", computed, dims="parameter")
    size, moves = min(problem.n_fixed, problem.n_sampled), dict[str, Any]()
    matrix, shift = problem.affine
    user = matrix[:size, :size] @ (theta - computed)[:size]
    for name in labels.parts(spec):
        block = problem.blocks[name]
        if block.part.is_scalar:
            moves[name] = block.part.support.to_user(theta[block.at.start]) - block.part.support.to_user(
                computed[block.at.start]
            )
        elif name == "beta":
            moves[name] = matrix[block.at, block.at] @ theta[block.at] + shift[block.at] - values[name]
        else:
            moves[name] = user[block.at]
    for own in labels.pooled(spec):
        each = own.pool.to_user @ (theta - computed)[own.pool.places]
        if own.pool.terms[0].block.part.name == "beta":
            each = own.pool.to_user @ theta[own.pool.places] - pt.stack([values[name] for name in own.effects])
        moves |= {name: each[a] for a, name in enumerate(own.effects)}
    return values | {name: values[name] + move for name, move in moves.items()}, theta
