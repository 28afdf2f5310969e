"""Wald, likelihood-ratio and score statistics that rho is constant, or that some coefficients of beta are zero."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._mle.estimate import Estimate, estimate
from bayescorr._problem.problem import Problem

METHODS = ("wald", "lr", "score")

# The coefficients that are zero under a hypothesis. None is the hypothesis that rho is constant, which is not the
# same as any such list where the constant is spread over several columns, as in ~ 0 + group.
Tested: TypeAlias = Sequence[int] | None


def directions(problem: Problem, tested: Tested) -> tuple[Array, Array]:
    """Orthonormal directions of the working beta: those the hypothesis leaves free, and those it fixes."""
    if tested is None:
        kept = problem.constant[:, None][:, : problem.can_be_constant]
    else:
        kept = np.delete(problem.blocks["beta"].basis.from_user, list(tested), axis=1)
    rotation = np.linalg.qr(kept, mode="complete")[0]
    return rotation[:, : kept.shape[1]], rotation[:, kept.shape[1] :]


def degrees_of_freedom(problem: Problem, tested: Tested) -> int:
    return problem.n_beta - problem.can_be_constant if tested is None else len(tested)


def wald(problem: Problem, beta: Array, cov: Array, tested: Tested) -> float:
    """The Wald statistic of a working beta and its covariance; NaN if that is singular."""
    fixed, p = directions(problem, tested)[1], problem.n_beta
    distance, spread = fixed.T @ beta[:p], fixed.T @ cov[:p, :p] @ fixed
    if not np.isfinite(spread).all() or np.linalg.cond(spread) > 1e13:
        return np.nan
    return float(distance @ np.linalg.solve(spread, distance))


def _null_fit(problem: Problem, tested: Tested) -> Array | None:
    """The maximum under the hypothesis, as parameters of the full model, if it is a regular one."""
    free = directions(problem, tested)[0]
    null = estimate(problem.restricted(free))
    p = free.shape[1]
    return np.concatenate([free @ null.theta[:p], null.theta[p:]]) if null.regular else None


def check_likelihood_ratio(plugin: bool) -> None:
    if plugin:
        raise BayescorrError(
            "Plug-in margins have no likelihood-ratio test, because the two stages do not maximise one "
            "likelihood. Use the 'wald' or 'score' test, or margins='joint'."
        )


def _likelihood_ratio(problem: Problem, theta: Array, tested: Tested) -> float:
    null = _null_fit(problem, tested)
    if null is None:
        return np.nan
    statistic = 2 * (problem.derivatives(theta)[0] - problem.derivatives(null)[0])
    return max(statistic, 0.0) if statistic > -1e-6 else np.nan  # well below zero: theta is only a local maximum


def _score(problem: Problem, tested: Tested, sandwich: bool) -> float:
    """Rao's statistic, as the Wald statistic of one Newton step from the null fit (Boos 1992)."""
    null = _null_fit(problem, tested)
    if null is None:
        return np.nan
    gradient = problem.derivatives(null)[1]
    gradient[problem.n_beta :] = 0.0  # the margins' own equations hold at the null fit
    information = None if problem.plugin else covariance.expected_information(problem, null)
    if information is None:
        information = covariance.information(problem, null)
        if not problem.plugin and np.linalg.eigvalsh(information)[0] <= 0:
            information = covariance.meat(problem, null)
    bread = np.linalg.inv(information)
    cov = bread @ covariance.meat(problem, null) @ bread.T if sandwich or problem.plugin else bread
    return wald(problem, bread @ gradient, cov, tested)


def statistic(problem: Problem, fit: Estimate, cov: Array, tested: Tested, method: str, sandwich: bool) -> float:
    """A chi-squared statistic, or NaN where the fit or the null fit is not a regular maximum."""
    if method == "lr":
        check_likelihood_ratio(problem.plugin)
    if not fit.regular:
        return np.nan
    if method == "wald":
        return wald(problem, fit.theta, cov, tested)
    return _likelihood_ratio(problem, fit.theta, tested) if method == "lr" else _score(problem, tested, sandwich)
