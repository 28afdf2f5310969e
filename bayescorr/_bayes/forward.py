"""Draws from the prior, restricted to the parameters that the model allows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior, bounds_of, is_proper, untruncated
from bayescorr._bayes.nuts import Settings, run_nutpie
from bayescorr._bayes.target import make_target
from bayescorr._engine import penalty
from bayescorr._engine.evaluate import evaluate
from bayescorr._engine.jit import Array
from bayescorr._problem.priors import PriorSet, standard_form
from bayescorr._problem.problem import Problem

_BATCH, _MOST_PROPOSALS = 2000, 400_000
_FLAT = "A flat prior cannot be sampled. Use the default priors, or proper ones of your own."


def _tails(prior: Prior) -> tuple[Array, Callable[[Array], Array]]:
    """The untruncated distribution's probabilities at the two bounds, from the nearer tail; and their inverse."""
    from scipy import stats

    kind, location, scale, shape, _ = standard_form(untruncated(prior))
    plain = {penalty.NORMAL: stats.norm, penalty.LAPLACE: stats.laplace, penalty.LOGISTIC: stats.logistic}
    shaped = {penalty.STUDENT: stats.t, penalty.GAMMA: stats.gamma, penalty.LOG_NORMAL: stats.lognorm}
    law = plain[kind](location, scale) if kind in plain else shaped[kind](shape, location, scale)
    tail, inverse = (law.sf, law.isf) if bounds_of(prior)[0] > location else (law.cdf, law.ppf)
    return np.sort(tail(bounds_of(prior))), inverse


def log_mass(prior: Prior) -> float:
    """Of the untruncated density within the bounds; 0 if that is infinite."""
    if untruncated(prior).name == "Flat":
        return float(np.log(np.ptp(bounds_of(prior)))) if is_proper(prior) else 0.0
    return float(np.log(max(np.ptp(_tails(prior)[0]), 1e-300) * (2 if prior.name.startswith("Half") else 1)))


def draw(prior: Prior, size: int, rng: np.random.Generator) -> Array:
    """A truncated prior is drawn by inversion, which gives NaN if its bounds are too far out."""
    if not is_proper(prior):
        raise BayescorrError(_FLAT)
    if untruncated(prior).name == "Flat":
        return rng.uniform(*bounds_of(prior), size)
    if prior != untruncated(prior):
        (low, high), inverse = _tails(prior)
        return np.nan_to_num(inverse(rng.uniform(low, high, size)), nan=np.nan, posinf=np.nan, neginf=np.nan)
    kind, location, scale, shape, _ = standard_form(prior)
    standard = {
        penalty.NORMAL: lambda: rng.standard_normal(size),
        penalty.STUDENT: lambda: rng.standard_t(shape, size),
        penalty.LAPLACE: lambda: rng.laplace(size=size),
        penalty.LOGISTIC: lambda: rng.logistic(size=size) if shape == 1 else logit(rng.beta(shape, shape, size)),
        penalty.GAMMA: lambda: rng.standard_gamma(shape, size),
        penalty.LOG_NORMAL: lambda: rng.lognormal(0.0, shape, size),
    }[kind]()
    return location + scale * (np.abs(standard) if prior.name.startswith("Half") else standard)


def _propose(problem: Problem, priors: PriorSet, fixed: Array, size: int, rng: np.random.Generator) -> Array:
    z = np.column_stack([np.zeros(size) if prior is None else draw(prior, size, rng) for prior in priors.priors])
    ordered = [b.at for b in problem.blocks.values() if b.part.increasing]
    for at in ordered:
        if len(set(priors.priors[at])) == 1:  # sorting exchangeable draws is the same as rejecting disorder
            z[:, at] = np.sort(z[:, at], axis=1)
    with np.errstate(invalid="ignore"):  # a draw outside a part's support is rejected
        z = np.column_stack([support.from_user(column) for support, column in zip(priors.supports, z.T)])
    z = z[~np.isnan(z).any(axis=1)]
    thetas = np.tile(fixed, (len(z), 1))
    for pool in problem.pools:
        units = np.array([[term.block.unit] for term in pool.terms])  # z has the SDs in the responses' units
        normals = rng.standard_normal((len(z), *pool.places.shape))
        thetas[:, pool.places] = pool.root(np, z) @ normals * pool.spreads / units
    for term in problem.smooths:
        z[:, term.at] = thetas[:, term.at]
    held = np.flatnonzero(problem.ridge)
    z[:, held] = rng.standard_normal((len(z), len(held))) / np.sqrt(problem.ridge[held])
    thetas[:, : z.shape[1]] = np.linalg.solve(priors.matrix, (z - priors.shift).T).T
    for at in ordered:
        thetas = thetas[(np.diff(thetas[:, at]) > 0).all(axis=1)]
    if problem.family.bound_kernel is None:
        return thetas
    stage, data, work = problem.stage(), problem.data, problem.workspace()
    values = [evaluate(stage, data, data.shape[1], theta, 1, 0.0, 0.0, *work[:3]) for theta in thetas]
    return thetas[np.isfinite(values)]


def draw_prior(problem: Problem, priors: PriorSet, fixed: Array, size: int, rng: np.random.Generator) -> Array:
    """Working parameters, one draw in each row. Plug-in margins stay as they are in `fixed`.

    Draws are exact, by rejection, unless so few are feasible that NUTS on the prior is needed.
    """
    if not priors.is_proper:
        raise BayescorrError(_FLAT)
    accepted, count = [], 0
    batch = int(np.clip(2**22 // len(fixed), 1, _BATCH if problem.family.bound_kernel else max(size, 20)))
    while count < size:
        accepted.append(_propose(problem, priors, fixed, batch, rng))
        count += len(accepted[-1])
        if len(accepted) >= 5 and (count + 1) * max(_MOST_PROPOSALS, 10 * size) < size * len(accepted) * batch:
            # Weights this small silence the likelihood, but keep its bounds.
            target = make_target(problem.with_rows(np.arange(problem.n_rows), problem.weights * 1e-12), priors)
            target.geometry.centre[target.size :] = fixed[target.size :]
            chains = run_nutpie(target, Settings(3 * size, 600, 1, 1, int(rng.integers(2**62)), max_depth=6))
            return chains.thetas[0, ::3]
    return np.concatenate(accepted)[:size]
