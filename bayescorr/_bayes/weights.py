"""Pareto smoothing of importance weights, including weights that have no tail for ArviZ to fit.

If the largest weights are all equal, or too few, ArviZ 1 raises an error and ArviZ 0.23 gives an infinite k. That
happens both to harmless weights, which are all alike, and to those of a chain that is stuck or short.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayescorr._bayes import compat
from bayescorr._engine.jit import Array

_SHORTEST_TAIL = 5  # draws
_EVEN = 0.01  # the range of log weights that are within 1% of each other
_HEAVY = 0.5  # the Pareto k above which weights would have no finite variance


class Rows(NamedTuple):
    """Leave-one-out results, with a value for each row."""

    elpd: Array
    pareto_k: Array


def _has_tail(log_weights: Array) -> Array:
    """Whether the largest weights differ and are enough to fit, for each column of an array (draw, column)."""
    n_draws, n_columns = log_weights.shape
    length = int(min(n_draws / 5, 3 * np.sqrt(n_draws)))  # ArviZ takes at least this many
    if length < _SHORTEST_TAIL:
        return np.zeros(n_columns, bool)
    tail = np.partition(log_weights, -length, axis=0)[-length:]
    return np.ptp(tail, axis=0) > 0


def leave_one_out(log_likelihood: Array, efficiency: float, draws_differ: bool) -> Rows:
    """PSIS-LOO, from an array (chain, draw, row). A row whose weights cannot be judged has an infinite k.

    A row that every draw predicts alike, as when its category is certain, has weights that are all nearly equal. Its
    elpd is then accurate whatever the shape of their tail, so a k that would call it unreliable is replaced by 0.
    """
    log_weights = -log_likelihood.reshape(-1, log_likelihood.shape[2])
    elpd = np.empty(log_weights.shape[1])
    pareto_k = np.full(log_weights.shape[1], np.inf)

    smoothed = _has_tail(log_weights)
    if smoothed.any():
        elpd[smoothed], pareto_k[smoothed] = compat.leave_one_out(log_likelihood[..., smoothed], efficiency)
    elpd[~smoothed] = np.log(len(log_weights)) - logsumexp(log_weights[:, ~smoothed], axis=0)

    pareto_k[np.isnan(pareto_k)] = np.inf  # NaN would pass every limit
    if draws_differ:
        is_even = np.ptp(log_weights, axis=0) < _EVEN
        pareto_k[is_even & (pareto_k > _HEAVY)] = 0.0
    return Rows(elpd=elpd, pareto_k=pareto_k)


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """Normalised log weights, smoothed if they have a tail, and their Pareto k."""
    if _has_tail(log_weights[:, None])[0]:
        smoothed, pareto_k = compat.pareto_smoothed(log_weights)
    else:
        smoothed = log_weights - logsumexp(log_weights)
        pareto_k = 0.0 if np.ptp(log_weights) < _EVEN else np.inf
    return smoothed, np.inf if np.isnan(pareto_k) else pareto_k
