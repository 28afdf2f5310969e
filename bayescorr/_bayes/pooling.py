"""What the data alone say of each penalised coefficient, roughly. This affects only the sampler's efficiency."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import Penalty
from bayescorr._problem.problem import Penalised, Problem


class Unpooled(NamedTuple):
    """For each coefficient of a term: given the parameters, its estimate is ``level - displaced @ theta[:n_fixed]``."""

    level: Array
    information: Array
    displaced: Array


def _displacement(problem: Problem, term: Penalised, levels: Array, counts: Array) -> Array:
    """How far each coefficient of its part moves each group's mean predictor."""
    displaced = np.zeros((len(counts), problem.n_fixed))
    for j, column in enumerate(problem.design(term.block.part.name), term.block.at.start):
        displaced[:, j] = np.bincount(levels, problem.weights * column) / counts
    if term.block.hidden:
        at = problem.intercepts_of(term.block)
        displaced[:, at] = -1 / (at.stop - at.start)
    return displaced * ~problem.is_smooth


def _update_group(problem: Problem, term: Penalised, theta: Array, step: float) -> Unpooled:
    """Move a set of varying intercepts and their SD, in place."""
    w, levels, bounded = problem.weights, problem.codes(term), problem.family.bound_kernel is not None
    in_beta = term.block.part.name == "beta"
    stage = problem.independence() if bounded and not in_beta else problem.stage()
    scores = np.nan_to_num(problem.slot_scores(theta, stage)[list(term.block.part.slots)].sum(axis=0))
    counts = np.bincount(levels, w)
    information = counts * max(w @ scores**2 / w.sum(), 1e-6)
    unpooled = theta[term.at] + np.clip(np.bincount(levels, w * scores) / information, -1, 1)
    if bounded and in_beta:
        information, unpooled = 0.1 * counts * problem.link.gain**2, np.zeros(len(counts))
    variance = 1 / (information + theta[term.sd] ** -2)
    theta[term.at] += step * (variance * information * unpooled - theta[term.at])
    theta[term.sd] = np.sqrt(np.mean(theta[term.at] ** 2 + variance))
    displaced = _displacement(problem, term, levels, counts)
    return Unpooled(unpooled + displaced @ theta[: problem.n_fixed], information, displaced)


def of_groups(problem: Problem, penalty: Penalty, theta: Array) -> tuple[Array, dict[int, Unpooled]]:
    """The parameters with rough varying intercepts, by penalised quasi-likelihood; and each term's, by its SD."""
    theta, stage, work, found = theta.copy(), problem.stage(), problem.workspace(), {}
    if stage.bounded:  # the intercepts need room to move, so work near rho = 0
        theta[: problem.n_beta] = -4.0 * (problem.link.low == 0) * problem.constant
        stage = problem.independence()
    for sweep in range(12):
        found = {term.sd: _update_group(problem, term, theta, 0.7 if sweep else 1.0) for term in problem.groupings}
        trial = theta.copy()
        if newton.climb(stage, penalty, problem.data, problem.data.shape[1], trial, 20, 1e-4, work) == newton.CONVERGED:
            theta = trial
    return theta, found


def of_smooths(problem: Problem, theta: Array) -> dict[int, Unpooled]:
    """From the likelihood's curvature at theta, one coefficient at a time. A smooth's columns are orthogonal."""
    gradient, hessian = (np.nan_to_num(each) for each in problem.derivatives(theta)[1:])
    found = {}
    for term in problem.smooths:
        information = np.maximum(-np.diag(hessian)[term.at], 1e-3 * problem.n_obs)
        displaced = -hessian[term.at] * ~problem.is_smooth / information[:, None]
        estimate = theta[term.at] + gradient[term.at] / information
        found[term.sd] = Unpooled(estimate + displaced @ theta[: problem.n_fixed], information, displaced)
    return found
