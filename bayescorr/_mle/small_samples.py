"""When a sample is too small for Wald intervals and tests."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, chdtri

from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._mle import remedies
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec

REMEDY = 'Use summary(interval="calibrated") and test(method="calibrated")'
_FAULT = "are too narrow and Wald tests reject too often"
_FEWEST_DF, _HIGHEST_LEVEL = 7, 0.1


def leverages(problem: Problem) -> Array:
    """That of one observation in each row, on the correlation's free coefficients."""
    q, weights = problem.design("beta")[problem.is_free[: problem.n_beta]], problem.paired_weights
    if problem.states is None:  # the columns are orthonormal
        return np.einsum("ji,ji->i", q, q) / problem.n_obs
    return np.einsum("ji,ji->i", q, np.linalg.pinv((q * weights) @ q.T) @ q) * (weights > 0)


def remedy(spec: Spec, sandwich: bool, clustered: bool = False) -> str:
    if clustered:
        return "Use fewer terms."
    if spec.encoders["beta"].smooths:
        return "Use model.sample(), or test(method='score')."
    if spec.problem.plugin:
        return f'{REMEDY} with margins="joint", or {remedies.posterior(spec)}.'
    if sandwich:
        return f'{REMEDY} without cov="sandwich", or model.sample().'
    return f"{REMEDY}, or model.sample()."


def too_few(spec: Spec, size: float, sandwich: bool, clustering: Clustering | None) -> Iterator[str]:
    """So few rows or clusters that nothing else can be checked."""
    if (n := round(spec.problem.paired_weights.sum())) < 6 * round(size):
        fault = "and tests do not hold their level" if _is_binary(spec.problem) else _FAULT
        cure = remedy(spec, sandwich, clustering is not None)
        yield f"With {n} observations for {round(size)} parameters, Wald intervals {fault}. {cure}"
    if clustering is not None and clustering.df < _FEWEST_DF:
        cure = "" if spec.sampled else f" With so few, prefer {remedies.posterior(spec, clustered=True)}."
        yield (
            f"The clusters leave only {clustering.df} degree{'s' * (clustering.df > 1)} of freedom, so standard errors "
            f"are rough, and intervals may not hold their level.{cure}"
        )


def _is_binary(problem: Problem) -> bool:
    return all(margin.has_event for margin in problem.family.margins)


def wald_level(problem: Problem, size: float, sandwich: bool) -> float:
    """About how often the 5% Wald test that rho is constant rejects when it is true.

    Its statistic is too large by a factor that grows with the leverages, and with the parameters for each row. The
    constants were fitted to simulated designs; tests/validation/wald_level.py checks them on others.
    """
    h, n, p = leverages(problem), problem.paired_weights.sum(), int(problem.is_free[: problem.n_beta].sum())
    if problem.family.continuous:
        of_leverage, of_size = 5.3, 0.5 * sandwich
    else:
        of_leverage, of_size = (0.0, 0.0) if _is_binary(problem) else (4.1, 0.7) if sandwich else (1.4, 0.6)
    typical, df = problem.weights @ h**2 / (problem.weights @ h), max(p - problem.can_be_constant, 1)
    return float(chdtrc(df, chdtri(df, 0.05) * np.exp(-of_leverage * typical - of_size * size / n)))


def liberal(spec: Spec, problem: Problem, size: float, sandwich: bool) -> Iterator[str]:
    if (level := wald_level(problem, size, sandwich)) > _HIGHEST_LEVEL:
        often = f"about {level:.0%}" if level < 0.25 else "over a fifth"
        yield (
            f"With these terms and {round(problem.paired_weights.sum()):,} observations, Wald intervals {_FAULT}: a 5% "
            f"test would find a change in a constant rho {often} of the time. {remedy(spec, sandwich)}"
        )
