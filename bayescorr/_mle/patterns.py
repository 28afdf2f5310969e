"""Patterns along the covariates that a margin's mean or spread has missed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from bayescorr._engine.evaluate import ONES
from bayescorr._engine.jit import Array
from bayescorr._problem.problem import Problem

DEGREE = 6  # of the polynomial in a covariate's normal score, which is first squashed to keep the ends from ruling it
_SHARES = np.array([0.0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0])
_SCORES = ndtri(np.clip(_SHARES, 0.002, 0.998))
_SQUASHED = 1.5 * np.tanh(_SCORES / 2.5)


def rough_scores(values: Array, sample: Array | None = None, scores: Array = _SCORES) -> Array:
    """Normal scores from a few quantiles of the values, or of a `sample` of them, so that no large array is sorted."""
    sample = values if sample is None else sample
    ordered = np.sort(sample[:: len(sample) // 4000 + 1])
    knots = ordered[(_SHARES * (len(ordered) - 1) + 0.5).astype(int)]
    first, last = knots.searchsorted(knots), knots.searchsorted(knots, "right") - 1
    return np.interp(values, knots, (scores[first] + scores[last]) / 2)


class Pattern(NamedTuple):
    """A regression of some scores on what a part omits."""

    p_value: float
    coefficients: Array  # of all the candidate columns


class Candidates:
    """The columns of some parts, and a polynomial in the score of each numeric covariate."""

    def __init__(self, problem: Problem, parts: Sequence[str], covariates: Mapping[str, Array]) -> None:
        known = sorted({ONES, *(column for part in parts for column in problem.blocks[part].columns.tolist())})
        self._blocks, self._place, self._weights = problem.blocks, {j: k for k, j in enumerate(known)}, problem.weights
        self.lines, self.curves = tuple(range(len(known))), dict[str, tuple[int, ...]]()
        self.columns = np.empty((len(known) + DEGREE * len(covariates), problem.n_rows))
        self.columns[: len(known)] = problem.data[known, : problem.n_rows]
        for k, (name, values) in enumerate(covariates.items()):
            self.curves[name] = own = tuple(len(known) + DEGREE * k + power for power in range(DEGREE))
            self.columns[own[0]] = score = rough_scores(values, scores=_SQUASHED)
            for j in own[1:]:
                np.multiply(self.columns[j - 1], score, out=self.columns[j])
        self.everything = tuple(range(len(self.columns)))
        weighted = self.columns if (problem.weights == 1).all() else self.columns * problem.weights
        self._gram, self._inverses = weighted @ self.columns.T, dict[tuple[int, ...], tuple[Array, int]]()

    def of(self, part: str) -> tuple[int, ...]:
        """A part's own columns, and the constant."""
        return tuple(sorted({self._place[j] for j in (ONES, *self._blocks[part].columns.tolist())}))

    def _inverse(self, columns: tuple[int, ...]) -> tuple[Array, int]:
        """The generalised inverse of some columns' cross-products, among zeros, and its rank."""
        if columns not in self._inverses:
            index = np.array(columns)
            values, vectors = np.linalg.eigh(self._gram[index][:, index])
            kept, root = values > 1e-9 * values[-1], np.zeros((len(self._gram), len(index)))
            root[index] = vectors / np.sqrt(np.where(kept, values, np.inf))
            self._inverses[columns] = root @ root.T, int(kept.sum())
        return self._inverses[columns]

    def moments(self, scores: Array) -> tuple[Array, float]:
        """All that `pattern` needs of some scores: their products with the columns, and their variance."""
        weighted, n = scores * self._weights, self._gram[0, 0]
        products = self.columns @ weighted
        return products, float(weighted @ scores / n - (products[0] / n) ** 2)

    def pattern(self, moments: tuple[Array, float], own: tuple[int, ...], more: tuple[int, ...]) -> Pattern:
        """What `more` columns explain beyond a part's `own`, by a score test with a pooled variance (Koenker 1981)."""
        (small, few), (large, many) = self._inverse(own), self._inverse(tuple(sorted({*own, *more})))
        (products, variance), df = moments, many - few
        if df < 1 or not variance > 0:
            return Pattern(1.0, 0 * products)
        coefficients = (large - small) @ products
        return Pattern(float(chdtrc(df, max(coefficients @ products, 0.0) / variance)), coefficients)
