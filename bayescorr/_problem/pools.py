"""Penalised terms whose coefficients are drawn together, such as the two means' intercepts for one person."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescorr._engine.jit import Array


class Pool(NamedTuple):
    """Each member's k coefficients are multivariate normal, with the terms' SDs. A smooth is a pool of its own."""

    terms: Sequence[Any]  # each a `Penalised`
    partials: slice  # the inverse tanh of the partial correlations, row by row below the diagonal
    to_user: Array  # from a member's working coefficients to the user's units

    @property
    def places(self) -> Array:
        """Its coefficients' places among the parameters, as an array (term, member)."""
        return np.array([np.arange(term.at.start, term.at.stop) for term in self.terms])

    @property
    def spreads(self) -> Array:
        return self.terms[0].spreads

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The row and the column of each partial correlation."""
        return [(a, b) for a in range(len(self.terms)) for b in range(a)]

    def root(self, xp: Any, theta: Any) -> Any:
        """The covariance's Cholesky factor, along the last two axes. `xp` is NumPy or pytensor.tensor."""
        k, sds = len(self.terms), theta[..., np.array([term.sd for term in self.terms]), None]
        if k == 1:
            return sds
        places = np.zeros((k, k), np.int64)
        places[np.tril_indices(k, -1)] = np.arange(self.partials.start, self.partials.stop)
        angles = theta[..., places] * np.tri(k, k, -1)
        return sds * (xp.tanh(angles) + np.eye(k)) * xp.exp(-xp.log(xp.cosh(angles)) @ np.tri(k, k, -1).T)

    def covariance(self, xp: Any, theta: Any, weights: Array) -> Any:
        """Of some weighted sums of a member's working coefficients, which are the rows of `weights`."""
        root = xp.matmul(weights, self.root(xp, theta))
        return root @ xp.swapaxes(root, -1, -2)

    def sd(self, xp: Any, theta: Any, weights: Array) -> Any:
        return xp.sqrt(self.covariance(xp, theta, weights[None])[..., 0, 0])

    def correlations(self, xp: Any, theta: Any, weights: Array) -> Any:
        """Between those sums, along the last axis, in the order of `pairs`."""
        cov, (a, b) = self.covariance(xp, theta, weights), np.tril_indices(len(weights), -1)
        return cov[..., a, b] / xp.sqrt(cov[..., a, a] * cov[..., b, b])


def by_sd(pools: Sequence[Pool]) -> dict[int, tuple[Pool, Array]]:
    """Each term's pool and its row of `to_user`, by the place of the term's SD."""
    return {term.sd: (pool, row) for pool in pools for term, row in zip(pool.terms, pool.to_user)}
