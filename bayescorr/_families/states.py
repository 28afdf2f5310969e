"""Responses that are censored or missing in some rows.

A *state* says what a row's value is. Where the response is censored it is the limit, and where it is missing it is a
stand-in, which the likelihood ignores. A model whose values are all exact has None for its states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine.jit import Array

LEFT, EXACT, RIGHT, MISSING = -1.0, 0.0, 1.0, 2.0


class Pairs(NamedTuple):
    """Both responses, as arrays (..., row, 2)."""

    y: Array
    states: Array | None = None


def filled(y: Array, states: Array) -> Array:
    """The values, with each response's lower median as the stand-in for its missing ones."""
    gaps = states == MISSING
    return np.where(gaps, [np.quantile(y[~gaps[:, r], r], 0.5, method="lower") for r in (0, 1)], y)


class _Ceilings(NamedTuple):
    """The product-limit estimate of how upper limits are distributed, and what is known of each row's own."""

    limits: Array  # ending with infinity
    hazard: Array  # cumulative
    passed: Array  # for each row, the cumulative hazard of the limits that its value is above
    known: Array  # each row's limit, or NaN if it is not censored

    def draw(self, rows: Array | slice, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        drawn = self.limits[np.searchsorted(self.hazard, self.passed[rows] + rng.exponential(size=shape))]
        return np.where(np.isnan(self.known[rows]), drawn, self.known[rows])


def _ceilings(values: Array, censored: Array, weights: Array) -> _Ceilings:
    limits, place = np.unique(values[censored], return_inverse=True)
    n_passed, stopped = np.searchsorted(limits, values), np.bincount(place, weights[censored], len(limits))
    beyond = np.cumsum(np.bincount(n_passed, weights, len(limits) + 1)[::-1])[::-1][1:]
    hazard = np.cumsum(np.log((beyond + stopped) / np.maximum(beyond, 1e-15 * stopped)))
    return _Ceilings(
        np.append(limits, np.inf), hazard, np.append(0.0, hazard)[n_passed], np.where(censored, values, np.nan)
    )


class Observer:
    """Hides simulated values as the data's were hidden.

    A row keeps its gaps, and a censored one its limit. Any other draws a limit from among those that its value did not
    pass, as in the conditional bootstrap of Davison and Hinkley (1997, section 3.5).
    """

    def __init__(self, data: Pairs, weights: Array) -> None:
        self.states = states = data.states
        self.sides = {
            (r, side): _ceilings(side * data.y[:, r], states[:, r] == side, weights * (states[:, r] != MISSING))
            for r in (0, 1)
            for side in (LEFT, RIGHT)
            if states is not None and (states[:, r] == side).any()
        }

    @property
    def arrays(self) -> list[Array]:
        """All that it knows."""
        return [] if self.states is None else [self.states, *(array for side in self.sides.values() for array in side)]

    def __call__(self, y: Array, rng: np.random.Generator, rows: Array | slice = slice(None)) -> Pairs:
        """What is seen of the values y, which stand for these rows of the data."""
        if self.states is None:
            return Pairs(y)
        y, states = y.copy(), np.full(y.shape, EXACT)
        for (r, side), ceilings in self.sides.items():
            limits = ceilings.draw(rows, y.shape[:-1], rng)
            beyond = side * y[..., r] > limits
            y[..., r][beyond], states[..., r][beyond] = side * limits[beyond], side
        return Pairs(y, np.where(self.states[rows] == MISSING, MISSING, states))
