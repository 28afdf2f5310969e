"""Draws from the prior, restricted to the parameters that the model allows."""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior
from bayescorr._bayes.nuts import Settings, run_nutpie
from bayescorr._bayes.target import make_target
from bayescorr._engine import penalty
from bayescorr._engine.evaluate import evaluate
from bayescorr._engine.jit import Array
from bayescorr._problem.priors import PriorSet, standard_form
from bayescorr._problem.problem import Problem

_BATCH, _MOST_PROPOSALS = 2000, 400_000


def _draw(prior: Prior, size: int, rng: np.random.Generator) -> Array:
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
    z = np.column_stack([np.zeros(size) if prior is None else _draw(prior, size, rng) for prior in priors.priors])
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
        raise BayescorrError("A flat prior cannot be sampled. Use the default priors, or proper ones of your own.")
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
