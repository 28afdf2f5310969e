"""The centred, orthonormal basis in which models are fitted, and the way back to the user's units."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayescorr._base.errors import BayescorrError, listing
from bayescorr._engine.jit import Array

_COLLINEAR = 1e-9  # the least share of a column's spread that the columns before it may leave unexplained


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns q = x @ to_user with weighted mean squares of 1 and cross-products of 0.

    An intercept stays first, as a column of ones. Shifting a covariate, or multiplying it by a positive
    number, leaves q as it is.
    """

    names: tuple[str, ...]
    to_user: Array
    from_user: Array
    has_intercept: bool
    n_penalised: int = 0  # the last columns, which are orthogonal to the others but not to each other

    @property
    def n_free(self) -> int:
        return len(self.names) - self.n_penalised


class PenalisedTerm(NamedTuple):
    """Some columns whose coefficients are independent normals, each with its `spreads` times the term's one SD."""

    kind: str  # "group" or "smooth"
    label: str
    spreads: Array
    first: int = 0  # its first column in the basis; or with `codes`, the one of `varying` that it multiplies
    codes: Array | None = None  # each row's group, numbered from 0
    varying: Any = None  # a `Design`
    pool: Hashable = None  # the terms of one role that share this are correlated


class Design(NamedTuple):
    basis: Basis
    q: Array  # the basis's columns, one in each row, and then any more that another design has
    penalised: tuple[PenalisedTerm, ...] = ()
    spreads: Array = np.empty(0)  # of the normal penalty on its last columns, if that is fixed and has no SD to fit


def _triangle(x: Array, root: Array) -> Array:
    """R of the weighted QR decomposition, a slab of rows at a time to save memory."""
    r: Any = np.empty((0, x.shape[1]))
    for start in range(0, len(x), 8192):
        rows = slice(start, start + 8192)
        r = np.linalg.qr(np.concatenate([r, x[rows] * root[rows, None]]), mode="r")
    r = np.concatenate([r, np.zeros((x.shape[1] - len(r), x.shape[1]))])
    return r * np.where(np.diag(r) < 0, -1.0, 1.0)[:, None]


def _refuse_collinear(r: Array, j: int, names: Sequence[str], what: str) -> BayescorrError:
    partners = np.flatnonzero(np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) > 1e-6).tolist()
    spline = names[j].startswith(("cr(", "cs(", "cc("))
    remedy = "Give the spline constraints='center'." if spline else "Remove one of them, or merge rare levels."
    if names[j].startswith(("bs(", "poly(")):
        remedy = "Lower its df or degree, or remove a term that it already contains."
    return BayescorrError(
        f"The terms of {what} are collinear: {names[j]!r} is a linear combination of "
        f"{listing(names[k] for k in partners)}. {remedy}"
    )


def orthonormalise(x: Array, weights: Array, names: Sequence[str], what: str) -> Design:
    p, share = x.shape[1], weights / weights.sum()
    if p == 0:
        return Design(Basis((), np.empty((0, 0)), np.empty((0, 0)), False), np.empty((0, len(x))))
    first = int(bool((x[:, 0] == 1).all()))
    means = share @ x[:, first:] if first else np.zeros(p)
    centred = x[:, first:] - means
    spread = np.maximum(centred.max(axis=0), -centred.min(axis=0))
    if (flat := spread <= 1e-13 * np.abs(means)).any():
        raise BayescorrError(
            f"The term {names[first + int(np.argmax(flat))]!r} of {what} is constant in the rows used, so "
            "it is collinear with the Intercept. Remove it; in an interaction, look for an empty "
            "combination of levels."
        )
    centred /= spread
    r = _triangle(centred, np.sqrt(share))
    # Centring a column that lies far from zero leaves rounding errors, which must not pass for information.
    noise = _COLLINEAR + 1e-14 * np.max(np.abs(means) / spread, initial=0.0)
    for j in np.flatnonzero(np.diag(r) < noise * np.linalg.norm(r, axis=0)):
        raise _refuse_collinear(r, int(j), names[first:], what)
    inverse = np.linalg.inv(r)
    q = np.ones((p, len(x)))
    np.matmul(inverse.T, centred.T, out=q[first:])
    to_user, from_user = np.eye(p), np.eye(p)
    to_user[first:, first:], from_user[first:, first:] = inverse / spread[:, None], r * spread
    if first:
        to_user[0, 1:], from_user[0, 1:] = -means @ to_user[1:, 1:], means
    return Design(Basis(tuple(names), to_user, from_user, bool(first)), q)


def with_penalised(
    design: Design, x: Array, weights: Array, names: Sequence[str], terms: Sequence[PenalisedTerm]
) -> Design:
    """A design with penalised columns after its own. What its own explain of them is removed, which leaves their
    coefficients, and so their penalty, as they were.
    """
    basis, (size, p) = design.basis, (x.shape[1], len(design.q))
    explained = (design.q * weights / weights.sum()) @ x
    to_user, from_user = np.eye(p + size), np.eye(p + size)
    to_user[:p] = np.hstack([basis.to_user, -basis.to_user @ explained])
    from_user[:p] = np.hstack([basis.from_user, explained])
    wider = Basis((*basis.names, *names), to_user, from_user, basis.has_intercept, size)
    return Design(wider, np.concatenate([design.q, x.T - explained.T @ design.q]), tuple(terms))


def adds_to(x: Array, column: Array) -> bool:
    """Whether a centred column is not a combination of the columns of x."""
    if not x.shape[1]:
        return True
    if (x[:, 0] == 1).all():
        x = np.column_stack([x[:, 0], x[:, 1:] - x[:, 1:].mean(axis=0)])
    x = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    return bool(np.linalg.norm(column - x @ np.linalg.lstsq(x, column)[0]) > 1e-6 * np.linalg.norm(column))
