"""The correlation that the data show within bins, given the fitted margins but not the fitted rho."""

from __future__ import annotations

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.jit import Array
from bayescorr._problem.problem import Problem


def binned_correlation(residuals: Array, weights: Array, bins: Array) -> Array:
    """The correlation about zero of two columns of residuals, in each of the bins 0, 1, ..."""
    first, second = residuals.T
    sums = [np.bincount(bins, weights * product) for product in (first * second, first**2, second**2)]
    with np.errstate(invalid="ignore"):
        return sums[0] / np.sqrt(sums[1] * sums[2])


def binned_rho(problem: Problem, theta: Array, bins: Array) -> Array:
    """An estimate of rho in each bin: the residuals' correlation, or where that is not rho, the bin's MLE."""
    family = problem.family
    if family.residuals_show_rho:
        residuals = family.residuals(problem.pairs, problem.predictors(theta))
        return binned_correlation(residuals, problem.paired_weights, bins)
    grid, stage, profile = np.linspace(-0.96, 0.96, 33), problem.stage(), []
    for rho in grid:  # with no gain, a link returns the midpoint of its range
        values = problem.by_row(theta, [block.VALUE], stage._replace(low=2 * rho - 1, gain=0.0))[0, 0]
        profile.append(np.bincount(bins, problem.weights * values))
    best = np.clip(np.argmax(profile, axis=0), 1, len(grid) - 2)
    left, middle, right = (np.array(profile)[best + k, np.arange(len(best))] for k in (-1, 0, 1))
    step = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-12)  # to the top of a parabola
    return grid[best] + (grid[1] - grid[0]) * np.clip(step, -1, 1)
