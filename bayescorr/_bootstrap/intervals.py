"""Normal, percentile and BCa intervals for linear functions of beta, and for differences in rho."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from bayescorr._engine.jit import Array

METHODS = ("percentile", "normal", "bca")


def acceleration(influence: Array, weights: Array) -> float:
    """Efron's (1987) acceleration of a statistic, from each resampled unit's influence on it."""
    centred = influence - influence @ weights / weights.sum()
    variance = centred**2 @ weights
    return float(centred**3 @ weights / (6 * variance**1.5)) if variance > 0 else 0.0


def limits(estimate: Array, draws: Array, reach: float, method: str, speed: Array | None = None) -> Array:
    """Lower and upper limits, as two rows, for draws of shape (replicate, statistic).

    `reach` is a normal quantile, or a t quantile that widens the percentiles for few clusters (Hesterberg 2015).
    """
    z = np.array([[-reach], [reach]])
    if method == "normal":
        return estimate + z * draws.std(axis=0, ddof=1)
    if method == "percentile":
        return np.quantile(draws, ndtr(z[:, 0]), axis=0)
    below = np.clip((draws < estimate).mean(axis=0), 0.5 / len(draws), 1 - 0.5 / len(draws))
    bias = ndtri(below)
    shares = ndtr(bias + (bias + z) / (1 - speed * (bias + z)))
    return np.column_stack([np.quantile(column, share) for column, share in zip(draws.T, shares.T)])
