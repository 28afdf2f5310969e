"""Penalised terms whose coefficients are drawn together, such as the two means' intercepts for one person."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from bayescorr._engine.jit import Array


class Pool(NamedTuple):
    """Each member's k coefficients are multivariate normal, with the terms' SDs. A smooth is a pool of its own."""

    terms: Sequence[Any]  # each a `Penalised`
    partials: slice  # the inverse tanh of the partial correlations, row by row below the diagonal
    to_user: Array  # from a member's working coefficients to the user's units

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The row and the column of each partial correlation."""
        return [(a, b) for a in range(len(self.terms)) for b in range(a)]

    def root(self, xp: Any, theta: Any) -> list[list[Any]]:
        """The rows of the covariance's Cholesky factor, up to the diagonal. `xp` is NumPy or pytensor.tensor."""
        rows, j = [], self.partials.start
        for a, term in enumerate(self.terms):
            row, left = [], theta[..., term.sd]
            for _ in range(a):
                row.append(left * xp.tanh(theta[..., j]))
                left, j = left / xp.cosh(theta[..., j]), j + 1
            rows.append([*row, left])
        return rows

    def standardised(self, xp: Any, theta: Any) -> list[Any]:
        """The independent standard normals behind each term's coefficients."""
        result: list[Any] = []
        for term, row in zip(self.terms, self.root(xp, theta)):
            result.append((theta[term.at] / term.spreads - combined(row, result)) / row[-1])
        return result

    def loadings(self, xp: Any, theta: Any, weights: Array) -> list[Any]:
        """How a weighted sum of a member's working coefficients depends on those normals."""
        root = self.root(xp, theta)
        return [combined(weights[b:], [row[b] for row in root[b:]]) for b in range(len(root))]

    def sd(self, xp: Any, theta: Any, weights: Array) -> Any:
        own = self.loadings(xp, theta, weights)
        return xp.sqrt(combined(own, own))

    def correlation(self, xp: Any, theta: Any, first: Array, second: Array) -> Any:
        """Of two weighted sums of a member's working coefficients."""
        one, two = self.loadings(xp, theta, first), self.loadings(xp, theta, second)
        return combined(one, two) / xp.sqrt(combined(one, one) * combined(two, two))


def combined(factors: Any, values: Any) -> Any:
    """The sum of products, as far as the shorter list goes."""
    return sum((factor * value for factor, value in zip(factors, values)), start=0.0)
