"""Normal scores, which place each value on the normal scale by its rank alone; and smooth functions of them.

Saved fits depend on the constants and the rules here.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayescorr._engine.jit import Array
from bayescorr._families.rectangle import OPEN
from bayescorr._families.states import EXACT, LEFT, RIGHT

_NARROWEST = 0.05  # a narrower tie is a point, which changes a variance of 1 by 0.0002 at most (Sheppard's correction)
_SWEEPS = 30  # of Turnbull's algorithm. It need not converge, since the margin refines the scores.

# The most extreme ranks at each end are pooled into one interval. Their scores are noisy, and where a covariate drives
# both responses the noise is the same in both, and would pass for a correlation near 1. And the
# tails are where a response's shape is most apt to change with the covariates.
_POOLED_ROWS, _POOLED_SHARES = 10, (0.02, 0.04)


class Waves(NamedTuple):
    """Functions of a score: itself, and `size` more whose slopes are cosines from `low` to `high` and level beyond."""

    low: float = -1.0
    high: float = 1.0
    size: int = 0

    def at(self, xp: Any, u: Any) -> tuple[Any, Any]:
        """Their values and their slopes, as arrays (function, row). `xp` is NumPy or pytensor.tensor."""
        frequencies = np.arange(self.size + 1)[:, None] * np.pi / (self.high - self.low)
        inside, line = xp.clip(u, self.low, self.high), 1.0 * (frequencies == 0)
        angles = frequencies * (inside - self.low)
        slopes = xp.cos(angles)
        return xp.sin(angles) / (frequencies + line) + slopes * (u - inside) + line * inside, slopes


class Scores(NamedTuple):
    """A response's distinct values and limits, in order, with their scores.

    Intervals are two rows: the lower and the upper ends, with ``±OPEN`` for no end.
    """

    values: Array = np.empty(0)
    scores: Array = np.empty(0)
    ties: Array = np.empty((2, 0))
    tie_scores: Array = np.empty(0)
    intervals: Array = np.empty((2, 0))  # the ties and the pooled ends


def _shares(counts: Array, below: Array, above: Array) -> Array:
    """Turnbull's (1976) estimate of each cell's probability.

    ``below[k]`` counts the rows that are only known to lie in a cell before k, and ``above[k]`` those in k or after.
    """
    shares = counts + (below[1:] + above[:-1]) * (counts == 0)
    for _ in range(_SWEEPS if below.any() or above.any() else 0):
        before, after = _either_side(shares)
        from_below = np.cumsum((below / np.maximum(before, 1e-300))[::-1])[::-1][1:]
        shares = counts + shares * (from_below + np.cumsum(above / np.maximum(after, 1e-300))[:-1])
    return shares


def _either_side(shares: Array) -> tuple[Array, Array]:
    """The sums before and after each edge of some cells."""
    return np.append(0.0, np.cumsum(shares)), np.append(np.cumsum(shares[::-1])[::-1], 0.0)


def _quantiles(before: Array, after: Array) -> Array:
    return np.clip(ndtri(np.minimum(before, after) / (before + after)), -OPEN, 0) * np.sign(after - before)


def covariate_scores(values: Array, weights: Array, alike: float) -> tuple[Array, Array]:
    """The distinct values' scores, and each row's place among them. The last `alike` rows at each end share one."""
    place = np.unique(values, return_inverse=True)[1]
    counts = np.bincount(place, weights)
    before, after = _either_side(counts)
    middles = np.clip(before[:-1] + counts / 2, alike, after[0] - alike)
    return _quantiles(middles, after[0] - middles), place


def _with_pooled_ends(ties: Array, edges: Array, shares: Array) -> Array:
    n, (before, after) = shares.sum(), _either_side(shares)
    most = min(np.clip(_POOLED_ROWS, *n * np.array(_POOLED_SHARES)), (n - shares.max()) / 4) * (1 + 1e-9)
    low, high = edges[before <= most][-1], edges[after <= most][0]
    result = np.column_stack([[-OPEN, low], ties[:, (ties[0] >= low) & (ties[1] <= high)], [high, OPEN]])
    return result[:, result[0] < result[1]]


def normal_scores(values: Array, weights: Array, states: Array) -> tuple[Scores, Array]:
    """The table of scores, and each row's. That of a censored row is its limit's, and that of a missing one is 0."""
    exact, left, right = (states == state for state in (EXACT, LEFT, RIGHT))
    distinct, place = np.unique(values[exact], return_inverse=True)
    # The cells are the distinct values, with one more at each end for what is censored beyond them all.
    size = len(distinct) + 2
    counts = np.bincount(place + 1, weights[exact], size)
    under, over = np.searchsorted(distinct, values[left]) + 1, np.searchsorted(distinct, values[right], "right") + 1
    shares = _shares(counts, np.bincount(under, weights[left], size + 1), np.bincount(over, weights[right], size + 1))
    before, after = _either_side(shares)
    edges, middles = _quantiles(before, after), _quantiles(before[:-1] + shares / 2, after[1:] + shares / 2)
    by_row = np.zeros(len(values))
    by_row[exact], by_row[left], by_row[right] = middles[place + 1], edges[under], edges[over]

    tied = (counts > 1) & (np.diff(edges) >= _NARROWEST)
    ties = np.array([edges[:-1], edges[1:]])[:, tied]
    limits, first = np.unique(by_row[left | right], return_index=True)
    scores, named = np.append(middles[1:-1], limits), np.append(distinct, values[left | right][first])
    order = np.argsort(scores, kind="stable")
    return Scores(named[order], scores[order], ties, middles[tied], _with_pooled_ends(ties, edges, shares)), by_row
