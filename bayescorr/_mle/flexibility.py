"""How flexible the fitted smooths are, and how uncertain that is, from a quadratic likelihood."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._problem.problem import Penalised, Problem

# Bands average over a smooth's SD, under a density of its logarithm that goes as the SD to this power. At 0 all of
# the weight would be on a straight line, and at 1 the bands around a true line are too wide. This value balances
# the coverage of lines and of bumps in tests/validation/smooths.py. The bands of saved fits depend on it.
_PRIOR_POWER = 0.25
# The least information about a smooth's bends, as a share of the variance of their scores. The two are equal on
# average, and chance alone seldom halves the first in a direction that many rows inform.
_LEAST_INFORMATION = 0.5


def least_sd(problem: Problem) -> float:
    """The SD at which a smooth is a line, to about a millionth of a degree of freedom."""
    return 1e-3 / float(np.sqrt(max(problem.weights.sum(), 1.0)))


def _definite(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1])) @ vectors.T


def _information(problem: Problem, theta: Array) -> Array | None:
    """Minus the likelihood's Hessian, made definite."""
    hessian = problem.derivatives(theta)[2]
    return _definite(-hessian) if np.isfinite(hessian).all() else None


class Freedom(NamedTuple):
    """Each coefficient's share of the effective degrees of freedom: 1 unless it is penalised."""

    edf: Array
    for_tests: Array  # the larger kind, tr(2F - FF), which allows for the bias from smoothing (Wood 2013)


def freedom(problem: Problem, theta: Array, draws: Array | None = None) -> Freedom:
    """From the information at theta, and the SDs in theta or on average those in some `draws`."""
    if problem.is_free.all() or (information := _information(problem, theta)) is None:
        return Freedom(*np.tile(np.where(problem.is_free, 1.0, np.nan), (2, 1)))
    results = []
    for precision in map(problem.precision, [theta] if draws is None else draws):
        removed = np.linalg.inv(information + np.diag(precision)) * precision
        results.append([1 - np.diag(removed), 1 - np.einsum("ij,ji->i", removed, removed)])
    return Freedom(*np.mean(results, axis=0))


class Profile(NamedTuple):
    """What would change at other SDs of one term. Its independent components are the columns of `directions`."""

    sds: Array  # evenly spaced in their logarithm
    gains: Array  # in the log marginal likelihood
    means: Array  # (SD, component)
    variances: Array
    directions: Array  # how each component moves all coefficients


def sd_profile(term: Penalised, theta: Array, inverse: Array, least: float) -> Profile:
    """`inverse` is that of the penalised information at theta."""
    scales, sds = theta[term.sd] * term.spreads, np.geomspace(least, 30 / term.spreads.min(), 200)
    left, vectors = np.linalg.eigh(inverse[term.at, term.at] / np.outer(scales, scales))  # of a prior variance of 1
    information, score = np.abs(1 / left - 1), (theta[term.at] / scales) @ vectors / left
    known = information > 1e-13  # the rest is rounding
    prior = np.append(sds / theta[term.sd], 1.0)[:, None] ** 2
    variances = prior / (1 + information[known] * prior)
    values = (score[known] ** 2 * variances + np.log(variances / prior)).sum(axis=1) / 2
    changes, directions = variances[:-1] - variances[-1], inverse[:, term.at] / scales @ vectors / left
    return Profile(sds, values[:-1] - values[-1], score[known] * changes, changes, directions[:, known])


def _about_one_term(information: Array, precision: Array, term: Penalised) -> Array:
    """The information about a term's coefficients that remains when all of the others have to be estimated too."""
    others = np.ones(len(information), bool)
    others[term.at] = False
    shared = information[term.at][:, others]
    about_others = information[np.ix_(others, others)] + np.diag(precision[others])
    return information[term.at, term.at] - shared @ np.linalg.solve(about_others, shared.T)


def _with_floor(information: Array, score_variance: Array, precision: Array, term: Penalised) -> Array:
    """The observed information, raised wherever it is far below the variance of a term's scores.

    The likelihood of one row is not concave in rho. So in a bend that a few far-out rows decide, the observed
    information can be zero or negative while the score is not. A quadratic with that slope and no curvature rises
    without limit, and would put all of the weight on an enormous SD. The variance of the scores estimates the same
    information, and cannot be small where the score is large.
    """
    observed = _about_one_term(information, precision, term)
    least = _LEAST_INFORMATION * _about_one_term(score_variance, precision, term)
    shortfalls, directions = np.linalg.eigh(least - observed)
    raised = information.copy()
    raised[term.at, term.at] += (directions * np.maximum(shortfalls, 0.0)) @ directions.T
    return raised


def correlation_profiles(problem: Problem, theta: Array) -> list[Profile]:
    """The profile of each smooth of the correlation, with a floor under its information."""
    smooths = [term for term in problem.smooths if term.block.part.name == "beta"]
    if not smooths or (information := _information(problem, theta)) is None:
        return []
    precision = problem.precision(theta)
    score_variance = _definite(covariance.score_products(problem, theta))
    profiles = []
    for term in smooths:
        inverse = np.linalg.inv(_with_floor(information, score_variance, precision, term) + np.diag(precision))
        profiles.append(sd_profile(term, theta, inverse, least_sd(problem)))
    return profiles


def smoothness_allowance(problem: Problem, theta: Array) -> Array:
    """A root of what to add to beta's covariance, because the SDs of its smooths are only estimates.

    It is the further mean squared error of the fitted curve, when each SD in turn is averaged over its marginal
    posterior. Without it, a curve that has been taken for a line has a line's narrow band.
    """
    roots = [np.empty((problem.n_beta, 0))]
    for profile in correlation_profiles(problem, theta):
        shares = np.exp(profile.gains - profile.gains.max()) * profile.sds**_PRIOR_POWER
        shares /= shares.sum()
        values, vectors = np.linalg.eigh(
            np.diag(shares @ profile.variances) + (profile.means.T * shares) @ profile.means
        )
        roots.append(profile.directions[: problem.n_beta] @ vectors * np.sqrt(np.maximum(values, 0.0)))
    return np.hstack(roots)
