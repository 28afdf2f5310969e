"""The prior of penalised coefficients, and the map to them from the coordinates that NUTS moves in.

A *pool* has m members, such as groups, each with k coefficients u = spread * T e. Here e is standard normal, and T is
the Cholesky factor of their covariance, made from k SDs and the inverse tanh of some partial correlations. A smooth is
a pool with k = 1.

Given the parameters before it, a member's log-likelihood is roughly h'u - u'Iu / 2, with h = pull - D theta. So e is
roughly normal, with precision C C' = 1 + T'IT and mean (C C')^-1 T'h, and z is e in those units. That is the centred
form for a member with much information, and the non-centred form for one with little.

Where groups are crossed, the members' average is less certain than that, since the other grouping can make up for it.
So each term's z is first stretched along one direction s, to z + s s'z.

The spreads are folded into I, D and the pulls. They and det T cancel between the prior and the map's Jacobian, and are
left out of both. Each element of a vector or a matrix is a *line* of m numbers, so that loops run over the members.
A model that has no pools passes None, so that none of this is compiled for it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescorr._engine.evaluate import copy, dot
from bayescorr._engine.jit import Array, Pointer, compiled, inline, log, pointer, shifted
from bayescorr._engine.records import record

# The columns of `Pools.table`.
WIDTH, MEMBERS, TERMS, PARTIALS, INFORMATION, ROOM, FIRST_SHIFT, LAST_SHIFT = range(8)


@record
class Pools(NamedTuple):
    table: Array  # a row for each pool: k, m, and where it starts in `terms`, theta, `information`, the room and D
    terms: Array  # rows of (the parameter that is a term's SD, its first coefficient)
    information: Array  # each pool's I, as k x k lines
    pulls: Array  # by parameter
    spreads: Array  # by parameter
    stretches: Array  # s, by parameter
    shifts: Array  # rows of (a line's element within h, a parameter), for the entries of D
    amounts: Array  # those entries


def room_for(k: int, m: int) -> int:
    """The size of a pool's working memory."""
    return 2 * k * k + (3 * k * k + 6 * k) * m


class _Room(NamedTuple):
    """A pool's working memory. A name that starts with d is a derivative of the log density."""

    k: int
    m: int
    root: Pointer  # T, as plain numbers
    d_root: Pointer
    informed: Pointer  # I T
    factor: Pointer  # C
    square: Pointer
    h: Pointer
    centre: Pointer  # C^-1 T'h
    moved: Pointer  # centre + z
    e: Pointer
    first: Pointer
    second: Pointer


@inline
def _room(pools: Pools, p: int, room: Array) -> _Room:
    k, m, start = pools.table[p, WIDTH], pools.table[p, MEMBERS], pools.table[p, ROOM]
    matrices, matrix, vector = start + 2 * k * k, k * k * m, k * m
    vectors = matrices + 3 * matrix
    return _Room(
        k, m, pointer(room, start), pointer(room, start + k * k), pointer(room, matrices),
        pointer(room, matrices + matrix), pointer(room, matrices + 2 * matrix), pointer(room, vectors),
        pointer(room, vectors + vector), pointer(room, vectors + 2 * vector), pointer(room, vectors + 3 * vector),
        pointer(room, vectors + 4 * vector), pointer(room, vectors + 5 * vector),
    )  # fmt: skip


@compiled
def _fill(out: Pointer, value: float, m: int) -> None:
    for i in range(m):
        out[i] = value


@compiled
def _add(out: Pointer, factor: float, a: Pointer, m: int) -> None:
    for i in range(m):
        out[i] += factor * a[i]


@compiled
def _add_stretched(out: Pointer, a: Pointer, stretch: Pointer, m: int) -> None:
    along = dot(stretch, a, m)
    for i in range(m):
        out[i] += a[i] + along * stretch[i]


@compiled
def _take_product(out: Pointer, a: Pointer, b: Pointer, m: int) -> None:
    for i in range(m):
        out[i] -= a[i] * b[i]


@compiled
def _divide(out: Pointer, a: Pointer, m: int) -> None:
    for i in range(m):
        out[i] /= a[i]


@compiled
def _times_root(r: _Room, x: Pointer, step: int, transposed: bool, out: Pointer) -> None:
    """T x or T'x. The lines of x and of `out` are `step` apart."""
    for a in range(r.k):
        _fill(shifted(out, a * step), 0.0, r.m)
        for b in range(a if transposed else 0, r.k if transposed else a + 1):
            _add(shifted(out, a * step), r.root[b * r.k + a if transposed else a * r.k + b], shifted(x, b * step), r.m)


@compiled
def _solve(r: _Room, x: Pointer, step: int, transposed: bool) -> None:
    """C^-1 x or C'^-1 x, in place."""
    for done in range(r.k):
        a = r.k - 1 - done if transposed else done
        for b in range(a + 1 if transposed else 0, r.k if transposed else a):
            entry = shifted(r.factor, (b * r.k + a if transposed else a * r.k + b) * r.m)
            _take_product(shifted(x, a * step), entry, shifted(x, b * step), r.m)
        _divide(shifted(x, a * step), shifted(r.factor, a * (r.k + 1) * r.m), r.m)


@compiled
def _add_outer(r: _Room, left: Pointer, right: Pointer, step: int) -> None:
    """Add the sum over members of left right' to the derivative in T."""
    for a in range(r.k):
        for b in range(a + 1):
            r.d_root[a * r.k + b] += dot(shifted(left, a * step), shifted(right, b * r.m), r.m)


@compiled
def _factorise(r: _Room, information: Pointer) -> float:
    """Fill I T and C. Returns the sum of log det C."""
    k, m, result = r.k, r.m, 0.0
    for a in range(k):
        _times_root(r, shifted(information, a * k * m), m, np.bool_(True), shifted(r.informed, a * k * m))
    for b in range(k):
        _times_root(r, shifted(r.informed, b * m), k * m, np.bool_(True), shifted(r.factor, b * m))
    for a in range(k):
        row = shifted(r.factor, a * k * m)
        for b in range(a + 1):
            own, other = shifted(row, b * m), shifted(r.factor, b * k * m)
            for c in range(b):
                _take_product(own, shifted(row, c * m), shifted(other, c * m), m)
            if b < a:
                _divide(own, shifted(other, b * m), m)
        diagonal = shifted(row, a * m)
        for i in range(m):
            diagonal[i] = math.sqrt(diagonal[i] + 1.0)
            r.first[i] = log(diagonal[i])
        for i in range(m):
            result += r.first[i]
    return result


@compiled
def spread_out(pools: Pools | None, z: Array, theta: Array, room: Array) -> float:
    """Fill in the penalised coefficients, from z and the other parameters. Returns the log Jacobian."""
    if pools is None:
        return 0.0
    log_jacobian = 0.0
    for p in range(len(pools.table)):
        r, row = _room(pools, p, room), pools.table[p]
        k, m, terms = r.k, r.m, row[TERMS]
        for a in range(k):
            left = theta[pools.terms[terms + a, 0]]
            for b in range(a):
                angle = theta[row[PARTIALS] + a * (a - 1) // 2 + b]
                r.root[a * k + b], left = left * math.tanh(angle), left / math.cosh(angle)
            r.root[a * k + a] = left
            copy(pointer(pools.pulls, pools.terms[terms + a, 1]), shifted(r.h, a * m), m)
        for s in range(row[FIRST_SHIFT], row[LAST_SHIFT]):
            r.h[pools.shifts[s, 0]] -= pools.amounts[s] * theta[pools.shifts[s, 1]]
        log_jacobian -= _factorise(r, pointer(pools.information, row[INFORMATION]))
        _times_root(r, r.h, m, np.bool_(True), r.centre)
        _solve(r, r.centre, m, np.bool_(False))
        copy(r.centre, r.moved, k * m)
        for a in range(k):
            j = pools.terms[terms + a, 1]
            _add_stretched(shifted(r.moved, a * m), pointer(z, j), pointer(pools.stretches, j), m)
        copy(r.moved, r.e, k * m)
        _solve(r, r.e, m, np.bool_(True))
        _times_root(r, r.e, m, np.bool_(False), r.first)
        for a in range(k):
            j = pools.terms[terms + a, 1]
            u, spreads, own = pointer(theta, j), pointer(pools.spreads, j), shifted(r.first, a * m)
            for i in range(m):
                u[i] = spreads[i] * own[i]
    return log_jacobian


@compiled
def add_prior(pools: Pools | None, theta: Array, grad: Array, room: Array) -> float:
    """The log density of the penalised coefficients. Its derivative in T stays in the room, for `chain_back`."""
    if pools is None:
        return 0.0
    value = 0.0
    for p in range(len(pools.table)):
        r, terms = _room(pools, p, room), pools.table[p, TERMS]
        k, m = r.k, r.m
        for a in range(k):  # T^-1 u, which is no longer e if u was moved onto the feasible set
            j, own = pools.terms[terms + a, 1], shifted(r.first, a * m)
            copy(pointer(theta, j), own, m)
            _divide(own, pointer(pools.spreads, j), m)
            for b in range(a):
                _add(own, -r.root[a * k + b], shifted(r.first, b * m), m)
            for i in range(m):
                own[i] /= r.root[a * k + a]
        value -= 0.5 * (dot(r.first, r.first, k * m) + k * m * math.log(2 * math.pi))
        copy(r.first, r.second, k * m)
        for a in range(k - 1, -1, -1):
            j, own = pools.terms[terms + a, 1], shifted(r.second, a * m)
            for b in range(a + 1, k):
                _add(own, -r.root[b * k + a], shifted(r.second, b * m), m)
            out, spreads = pointer(grad, j), pointer(pools.spreads, j)
            for i in range(m):
                own[i] /= r.root[a * k + a]
                out[i] -= own[i] / spreads[i]
        _fill(r.d_root, 0.0, k * k)
        _add_outer(r, r.second, r.first, m)
    return value


@compiled
def _through_factor(r: _Room, d_moved: Pointer) -> None:
    """Add what the derivative in T gains through C (Murray 2016)."""
    k, m = r.k, r.m
    for a in range(k):
        for b in range(a + 1):
            own = shifted(r.square, (a * k + b) * m)
            _fill(own, -1.0 if a == b else 0.0, m)
            _take_product(own, shifted(r.moved, a * m), shifted(d_moved, b * m), m)
            _take_product(own, shifted(d_moved, a * m), shifted(r.centre, b * m), m)
            copy(own, shifted(r.square, (b * k + a) * m), m)
    for a in range(k):
        _solve(r, shifted(r.square, a * m), k * m, np.bool_(True))
    for c in range(k):
        _solve(r, shifted(r.square, c * k * m), m, np.bool_(True))
        _add_outer(r, shifted(r.informed, c * m), shifted(r.square, c * k * m), k * m)


@compiled
def chain_back(pools: Pools | None, theta: Array, grad: Array, room: Array, out: Array) -> None:
    """The chain rule through `spread_out`: added to `out` for the pools' own z, and to `grad` for the rest."""
    if pools is None:
        return
    for p in range(len(pools.table) - 1, -1, -1):
        r, row = _room(pools, p, room), pools.table[p]
        k, m, terms = r.k, r.m, row[TERMS]
        for a in range(k):
            j = pools.terms[terms + a, 1]
            own, given, spreads = shifted(r.first, a * m), pointer(grad, j), pointer(pools.spreads, j)
            for i in range(m):
                own[i] = given[i] * spreads[i]
        _add_outer(r, r.first, r.e, m)
        _times_root(r, r.first, m, np.bool_(True), r.second)
        _solve(r, r.second, m, np.bool_(False))
        for a in range(k):
            j = pools.terms[terms + a, 1]
            _add_stretched(pointer(out, j), shifted(r.second, a * m), pointer(pools.stretches, j), m)
        _through_factor(r, r.second)
        _solve(r, r.second, m, np.bool_(True))
        _add_outer(r, r.h, r.second, m)
        _times_root(r, r.second, m, np.bool_(False), r.first)
        for s in range(row[FIRST_SHIFT], row[LAST_SHIFT]):
            grad[pools.shifts[s, 1]] -= pools.amounts[s] * r.first[pools.shifts[s, 0]]
        for a in range(k):
            left, later = r.root[a * k + a], r.d_root[a * k + a] * r.root[a * k + a]
            for b in range(a - 1, -1, -1):
                j = row[PARTIALS] + a * (a - 1) // 2 + b
                grad[j] += r.d_root[a * k + b] * left / math.cosh(theta[j]) - math.tanh(theta[j]) * later
                left, later = left * math.cosh(theta[j]), later + r.d_root[a * k + b] * r.root[a * k + b]
            grad[pools.terms[terms + a, 0]] += later / theta[pools.terms[terms + a, 0]]
