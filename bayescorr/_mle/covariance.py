"""Covariances of the working parameters.

The estimate solves sum_i w_i s_i(theta) = 0. For plug-in margins the equations are stacked: the margins'
scores at rho = 0, and the joint score of beta. Their Jacobian is then block triangular, and only the
sandwich is a valid covariance.

A penalty counts as data: it adds to the information and to the variance of the scores. That gives the Bayesian
covariance, whose bands allow for the bias from smoothing, on average along a curve (Marra and Wood 2012).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescorr._engine.evaluate import RESPONSES, WEIGHTS
from bayescorr._engine.jit import Array
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.problem import Problem

_SLAB = 16384


def information(problem: Problem, theta: Array) -> Array:
    """Minus the Jacobian of the estimating equations."""
    jacobian = problem.derivatives(theta)[2]
    if problem.plugin:
        p = problem.n_beta
        jacobian[p:] = problem.derivatives(theta, problem.independence())[2][p:]
    return np.diag(problem.precision(theta)) - jacobian


def expected_information(problem: Problem, theta: Array) -> Array | None:
    """Fisher's information, for a family that can average its Hessian exactly."""
    outcomes = problem.family.outcomes(problem.slots(theta), problem.link)
    if outcomes is None:
        return None
    data, n, total = problem.data.copy(), problem.n_rows, 0.0
    for y, probability in outcomes:
        data[RESPONSES : RESPONSES + 2, :n], data[WEIGHTS, :n] = y.T, problem.weights * probability
        total = total - problem.derivatives(theta, data=data)[2]
    return total + np.diag(problem.precision(theta))


def slabs(problem: Problem) -> Iterator[slice]:
    return (slice(start, min(start + _SLAB, problem.n_rows)) for start in range(0, problem.n_rows, _SLAB))


def to_parameters(problem: Problem, by_slot: Array, rows: slice) -> Array:
    """The chain rule in some rows, from an array (slot, row) to one (parameter, row)."""
    result = np.zeros((problem.n_fixed, by_slot.shape[1]))
    for slot, column, parameter in problem.terms:
        result[parameter] += by_slot[slot] * problem.data[column, rows]
    return result


def scores(problem: Problem, theta: Array) -> Iterator[tuple[slice, Array]]:
    """Slabs of rows, each with its unweighted estimating functions as an array (parameter, row)."""
    for rows in slabs(problem):
        by_slot = problem.slot_scores(theta, rows=rows)
        if problem.plugin:
            by_slot[1:] = problem.slot_scores(theta, problem.independence(), rows)[1:]
        yield rows, to_parameters(problem, by_slot, rows)


def score_products(problem: Problem, theta: Array) -> Array:
    """The sum of the outer products of the observations' scores."""
    return np.sum([(s * problem.weights[rows]) @ s.T for rows, s in scores(problem, theta)], axis=0)


def meat(problem: Problem, theta: Array) -> Array:
    return score_products(problem, theta) + np.diag(problem.precision(theta))


def of_fit(problem: Problem, fit: Estimate, sandwich: bool, prior: Array | float = 0.0) -> Array:
    """The covariance of a regular maximum, and NaN for any other. `prior` is the prior's information."""
    if not fit.regular:
        return np.full((problem.n_fixed, problem.n_fixed), np.nan)
    bread = np.linalg.inv(information(problem, fit.theta) + prior)
    result = bread @ (meat(problem, fit.theta) + prior) @ bread.T if sandwich or problem.plugin else bread
    return (result + result.T) / 2


def influence(problem: Problem, theta: Array) -> Array:
    """How one more copy of each row would move the working parameters: an array (parameter, row)."""
    bread = np.linalg.inv(information(problem, theta))
    return np.concatenate([bread @ s for _, s in scores(problem, theta)], axis=1)
