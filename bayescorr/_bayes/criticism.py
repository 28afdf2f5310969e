"""Leave-one-out, prior sensitivity and posterior predictive correlations, without a draws x rows array."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from bayescorr._bayes import weights as importance_weights
from bayescorr._engine import block
from bayescorr._engine.evaluate import evaluate
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import add_penalty
from bayescorr._families.states import Observer
from bayescorr._mle.empirical import binned_correlation
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem


def pointwise(problem: Problem, thetas: Array, rows: slice | None = None) -> Array:
    """The log-likelihood of one observation in each row, as an array (chain, draw, row)."""
    values = problem.by_row(thetas.reshape(-1, thetas.shape[-1]), [block.VALUE], rows=rows)
    values -= problem.row_log_units[rows or slice(None)]
    return values.reshape(*thetas.shape[:2], -1)


def leave_one_out(problem: Problem, thetas: Array, efficiency: float) -> Array:
    """For one observation in each row: its elpd, its effective parameters and its Pareto k, as three rows."""
    problem, place = problem.merged()
    n_draws = thetas.shape[0] * thetas.shape[1]
    draws_differ = bool(np.ptp(thetas, axis=1).any())
    size, results = max(2, 2**21 // n_draws), []
    for start in range(0, problem.n_rows, size):
        values = pointwise(problem, thetas, slice(start, start + size))
        elpd, k = importance_weights.leave_one_out(values, efficiency, draws_differ)
        results.append([elpd, logsumexp(values, axis=(0, 1)) - np.log(n_draws) - elpd, k])
    return np.concatenate(results, axis=1)[:, place]


def log_factors(problem: Problem, priors: PriorSet, thetas: Array) -> tuple[Array, Array]:
    """Each draw's log prior and log-likelihood. The penalties are in neither."""
    problem = problem.merged()[0]
    stage, data, work, penalty = problem.stage(), problem.data, problem.workspace(), priors.penalty()
    flat = np.array(thetas).reshape(-1, thetas.shape[-1])
    prior = [add_penalty(penalty, theta, 1, work.grad, work.hess) for theta in flat]
    likelihood = [evaluate(stage, data, data.shape[1], theta, 1, 0.0, 0.0, *work[:3]) for theta in flat]
    return np.reshape(prior, thetas.shape[:2]), np.reshape(likelihood, thetas.shape[:2])


def replicate_correlations(problem: Problem, thetas: Array, bins: Array, rng: np.random.Generator) -> Array:
    """Residual correlations within bins, of the data and of a replicate: an array (2, draw, bin)."""
    family, results, observer = problem.family, [], Observer(problem.pairs, problem.weights)
    weights, pairs = problem.paired_weights, problem.pairs
    for theta in thetas:
        predictors = problem.predictors(theta)
        replicate = observer(family.simulate(problem.link.rho(predictors["beta"]), predictors, rng), rng)
        results.append([binned_correlation(family.residuals(y, predictors), weights, bins) for y in (pairs, replicate)])
    return np.swapaxes(results, 0, 1)
