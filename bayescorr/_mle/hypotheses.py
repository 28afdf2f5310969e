"""Wald, likelihood-ratio and score statistics that rho is constant, or that some coefficients of beta are zero."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._mle.estimate import Estimate, estimate
from bayescorr._problem.problem import Problem

METHODS = ("wald", "lr", "score")

# The coefficients that are zero under a hypothesis. None is the hypothesis that rho is constant, which is not the
# same as any such list where the constant is spread over several columns, as in ~ 0 + group.
Tested: TypeAlias = Sequence[int] | None
Meat: TypeAlias = Callable[[Problem, Array], Array]  # the variance of the score, for a sandwich


class Hypothesis(NamedTuple):
    """Orthonormal directions of the working beta: those that it leaves free, and those that it fixes at zero."""

    free: Array
    fixed: Array

    @property
    def df(self) -> int:
        return self.fixed.shape[1]


def hypothesis(problem: Problem, tested: Tested, spared: Sequence[int] = ()) -> Hypothesis:
    """The `spared` coefficients are left free, whatever `tested` says."""
    from_user = problem.blocks["beta"].basis.from_user
    if tested is None:
        kept = np.hstack([problem.constant[:, None][:, : problem.can_be_constant], from_user[:, list(spared)]])
    else:
        kept = np.delete(from_user, [j for j in tested if j not in spared], axis=1)
    rotation = np.linalg.qr(kept, mode="complete")[0]
    return Hypothesis(rotation[:, : kept.shape[1]], rotation[:, kept.shape[1] :])


def wald(theta: Array, cov: Array, fixed: Array) -> float:
    """The Wald statistic of some directions of the first parameters; NaN if their covariance is singular."""
    p = len(fixed)
    distance, spread = fixed.T @ theta[:p], fixed.T @ cov[:p, :p] @ fixed
    if not np.isfinite(spread).all():
        return np.nan
    values, vectors = np.linalg.eigh(spread)
    return float((distance @ vectors) ** 2 @ (1 / values)) if values[0] > 1e-13 * values[-1] else np.nan


class Referred(NamedTuple):
    """A statistic as it is reported."""

    statistic: float
    p_value: float
    df_denominator: int | None = None


def referred(chi_squared: float, size: int, df: float) -> Referred:
    """For `size` directions. A covariance with finite `df` makes it Hotelling's F (Korn and Graubard 1990)."""
    if np.isinf(df):
        return Referred(chi_squared, float(chdtrc(size, chi_squared)))
    left = max(int(df) - size + 1, 0)
    statistic = chi_squared * left / (size * df) if left else np.nan
    return Referred(statistic, float(fdtrc(size, left, statistic)), left)


def critical(level: float, df: float) -> float:
    """How many standard errors an interval reaches to each side."""
    return float(ndtri((1 + level) / 2) if np.isinf(df) else stdtrit(df, (1 + level) / 2))


def _null_fit(problem: Problem, theta: Array, free: Array) -> Array | None:
    """The maximum under a hypothesis, as parameters of the full model, if it is a regular one.

    Smooths keep the SDs that they have in theta, and their penalty counts as part of the likelihood.
    """
    penalty, (p, size) = problem.penalty(theta), free.shape
    if len(penalty.shift):
        penalty = penalty._replace(matrix=np.hstack([penalty.matrix[:, :p] @ free, penalty.matrix[:, p:]]))
    null = estimate(problem.restricted(free), penalty)
    margins = null.theta[size : problem.n_fixed - p + size]
    return np.concatenate([free @ null.theta[:size], margins, theta[problem.n_fixed :]]) if null.regular else None


def penalised(problem: Problem, theta: Array) -> tuple[float, Array]:
    """The penalised log-likelihood and its gradient."""
    (value, gradient, _), b = problem.derivatives(theta), theta[: problem.n_fixed]
    pull = problem.precision(theta) * b
    return value - pull @ b / 2, gradient[: problem.n_fixed] - pull


def check_likelihood_ratio(plugin: bool) -> None:
    if plugin:
        raise BayescorrError(
            "Plug-in margins have no likelihood-ratio test, because the two stages do not maximise one "
            "likelihood. Use the 'wald' or 'score' test, or margins='joint'."
        )


def _likelihood_ratio(problem: Problem, theta: Array, null: Array) -> float:
    statistic = 2 * (penalised(problem, theta)[0] - penalised(problem, null)[0])
    return max(statistic, 0.0) if statistic > -1e-6 else np.nan  # well below zero: theta is only a local maximum


def _score(problem: Problem, null: Array, fixed: Array, meat: Meat | None) -> float:
    """Rao's statistic, as the Wald statistic of one Newton step from the null fit (Boos 1992)."""
    gradient = penalised(problem, null)[1]
    gradient[problem.n_beta :] = 0.0  # the margins' own equations hold at the null fit
    information = None if problem.plugin else covariance.expected_information(problem, null)
    if information is None:
        information = covariance.information(problem, null)
        if not problem.plugin and np.linalg.eigvalsh(information)[0] <= 0:
            information = covariance.meat(problem, null)
    bread = np.linalg.inv(information)
    meat = meat or (covariance.meat if problem.plugin else None)
    cov = bread @ meat(problem, null) @ bread.T if meat else bread
    return wald(bread @ gradient, cov, fixed)


def statistic(problem: Problem, fit: Estimate, cov: Array, tested: Hypothesis, method: str, meat: Meat | None) -> float:
    """A chi-squared statistic, or NaN where the fit or the null fit is not a regular maximum."""
    if method == "lr":
        check_likelihood_ratio(problem.plugin)
    if not fit.regular:
        return np.nan
    if method == "wald":
        return wald(fit.theta, cov, tested.fixed)
    if (null := _null_fit(problem, fit.theta, tested.free)) is None:
        return np.nan
    return _likelihood_ratio(problem, fit.theta, null) if method == "lr" else _score(problem, null, tested.fixed, meat)
