"""Weighted sums of rho over rows: their values, their gradients in beta, and their draws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayescorr._base.errors import Note
from bayescorr._engine.jit import Array
from bayescorr._families.links import Link
from bayescorr._fits.rows import Rows

_EXACT_ROWS, _FEWEST_ROWS = 5000, 200

Shifts = Callable[[Rows], Any]  # what groups add to the linear predictor, in each draw


class Sums(NamedTuple):
    rows: Rows
    shares: sparse.csc_array  # (sum, row)


class Evaluated(NamedTuple):
    value: Array
    gradient: Array  # (quantity, coefficient)
    draws: Array  # (draw, quantity)


def _linearised(sums: Sums, beta: Array) -> tuple[Array, Array]:
    rows, eta = sums.rows, sums.rows.q @ beta
    return sums.shares @ rows.link.rho(eta), sums.shares.multiply(rows.link.slope(eta)) @ rows.q


def _bounded(sums: Sums, beta: Array, standard_errors: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Some averages, and a gradient in which no row's rho has a larger SD than its range allows.

    A far-out row's linear predictor can have a standard error of 100. The tangent to the link would carry all of that
    into an average, though the row's rho cannot move by more than 2.
    """
    rows = sums.rows
    eta = rows.q @ beta
    slopes = rows.link.slope(eta)
    largest_sd = rows.link.span / 2
    excess = np.fmax(slopes * standard_errors(rows.q) / largest_sd, 1.0)
    return sums.shares @ rows.link.rho(eta), sums.shares.multiply(slopes / excess) @ rows.q


def _drawn(sums: Sums, draws: Array, shifts: Shifts | None) -> Array:
    total = np.zeros((sums.shares.shape[0], len(draws)))
    for slab in sums.rows.slabs(len(draws)):
        eta = sums.rows.q[slab] @ draws.T
        if shifts is not None:
            eta += np.transpose(shifts(sums.rows.take(slab)))
        total += sums.shares[:, slab] @ sums.rows.link.rho(eta)
    return total.T


def _evaluated(sums: Sums, beta: Array, draws: Array, shifts: Shifts | None, exact_rows: int) -> Evaluated:
    """Past `exact_rows`, a sample of the rows serves for all but the linear term in the draws.

    The more rows there are, the closer the draws lie together, and the smaller that sample can be.
    """
    value, gradient = _linearised(sums, beta)
    if not len(draws):
        return Evaluated(value, gradient, np.zeros((0, len(value))))
    if shifts is not None or sums.shares.shape[0] > 1 or (n := len(sums.rows.q)) <= exact_rows:
        return Evaluated(value, gradient, _drawn(sums, draws, shifts))
    chosen = np.sort(np.random.default_rng(0).choice(n, max(exact_rows**2 // n, _FEWEST_ROWS), replace=False))
    few = Sums(sums.rows.take(chosen), sums.shares[:, chosen] * (n / len(chosen)))
    own_value, own_gradient = _linearised(few, beta)
    missed = value - own_value + (draws - beta) @ (gradient - own_gradient).T
    return Evaluated(value, gradient, _drawn(few, draws, None) + missed)


class Quantities(NamedTuple):
    """Some sums, or differences between them. Each set of rows is made only when it is needed."""

    labels: pd.Index
    link: Link
    sums: Sequence[Callable[[], Sums]]
    differences: Array | None = None  # (quantity, sum)
    is_slope: bool = False  # if so, its two sums mean nothing apart
    exact_rows: int = _EXACT_ROWS
    cautions: Callable[[], list[Note]] = list  # warnings for whoever reports them

    def linearise(self, beta: Array, standard_errors: Callable[[Array], Array]) -> Evaluated:
        """For the delta method. `standard_errors` gives that of the linear predictor in each row of a design."""
        if self.differences is not None:
            return self.evaluate(beta)
        values, gradients = zip(*(_bounded(make(), beta, standard_errors) for make in self.sums))
        value = np.concatenate(values)
        return Evaluated(value=value, gradient=np.concatenate(gradients), draws=np.zeros((0, len(value))))

    def evaluate(self, beta: Array, draws: Array | None = None, shifts: Shifts | None = None) -> Evaluated:
        draws = np.zeros((0, len(beta))) if draws is None else draws
        values, gradients, drawn = zip(
            *(_evaluated(make(), beta, draws, shifts, self.exact_rows) for make in self.sums)
        )
        found = Evaluated(np.concatenate(values), np.concatenate(gradients), np.hstack(drawn))
        if (d := self.differences) is None:
            return found
        return Evaluated(d @ found.value, d @ found.gradient, found.draws @ d.T)


class Estimates(NamedTuple):
    """What a fit makes of some quantities."""

    value: Array
    root: Array  # root.T @ root is their covariance
    limits: Callable[[float], Array]  # at a level, as two rows
    evidence: Callable[[], dict[str, Array]]  # that a difference is not zero
    n_draws: float = np.inf  # if the limits are their quantiles

    @property
    def se(self) -> Array:
        return np.linalg.norm(self.root, axis=0)


def root_of(draws: Array) -> Array:
    return (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)


def limits_finder(
    quantities: Quantities, found: Evaluated, find: Callable[[float, Evaluated], Array]
) -> Callable[[float], Array]:
    """An average's limits are found on the link's scale, as a prediction's are, so they stay within its range."""
    link = quantities.link
    if quantities.is_slope:
        return lambda level: find(level, found)
    if quantities.differences is not None:
        return lambda level: link.possible_differences(find(level, found))
    eta = link.eta(found.value)
    linked = Evaluated(eta, found.gradient / link.slope(eta)[:, None], link.eta(found.draws))
    return lambda level: link.rho(find(level, linked))
