"""The row likelihood of the Gaussian dependence.

Each margin's kernel, called by address, gives its two coordinates. The likelihood is differentiated in five *inputs*:
rho, and those four. The chain rule then leads back to the slots. The block's constants are each margin's address and
its number of slots.
"""

from __future__ import annotations

import math

from bayescorr._engine.block import CONSTANTS, OWN, SIZE, STATE1, VALUE, WEIGHT, Y1, d1, d2, exponentiate, slot
from bayescorr._engine.evaluate import copy
from bayescorr._engine.jit import Pointer, call, compiled, inline, shifted
from bayescorr._families.cells import two_intervals
from bayescorr._families.gaussian_lines import BEND, FREE, HAS_POINT, INPUTS, MINUS, ONE, PLUS, RHO, SLOPE, TWO
from bayescorr._families.links import correlation
from bayescorr._families.margins import base as margin
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, exp_or_zero, log_interval
from bayescorr._families.states import EXACT, LEFT, RIGHT

_U, _V = map(margin.coordinate.py_func, range(2))
_INNER, _MASS = FREE, FREE + SIZE


@inline
def _margin(b: Pointer, r: int) -> tuple[Pointer, int, int]:
    """Margin r's block, its first slot and its number of slots."""
    return shifted(b, OWN + r * margin.LENGTH), 1 + r * int(b[CONSTANTS + 1]), int(b[CONSTANTS + 2 * r + 1])


@compiled
def _clear(b: Pointer, first: int, last: int, m: int) -> None:
    """Zero the lines from the offset `first` to before `last`."""
    for line in range(first, last, SIZE):
        for i in range(m):
            b[line + i] = 0.0


@inline
def _move_end(own: Pointer, count: int, end: int, source: int, constant: float) -> None:
    """Make one coordinate of a row a copy of the coordinate `source`, or if that is negative, a constant."""
    own[margin.coordinate(end)] = constant if source < 0 else own[margin.coordinate(source)]
    for j in range(count):
        own[margin.slope(end, j)] = 0.0 if source < 0 else own[margin.slope(source, j)]
        for k in range(j + 1):
            own[margin.bend(end, j, k)] = 0.0 if source < 0 else own[margin.bend(source, j, k)]


@compiled
def _widen(own: Pointer, count: int, state: float) -> None:
    """Open a censored row's point or interval, which is that of its limit, on one side; and a missing row's on both."""
    _move_end(own, count, 1, -1 if state != LEFT else 0 if own[margin.IS_POINT] else 1, OPEN)
    if state != RIGHT:
        _move_end(own, count, 0, -1, -OPEN)
    own[margin.IS_POINT] = 0.0


@compiled
def _run_margin(b: Pointer, r: int, m: int, order: int) -> None:
    own, first, count = _margin(b, r)
    copy(shifted(b, Y1 + r * SIZE), shifted(own, margin.RESPONSE), m)
    for k in range(count):
        copy(shifted(b, slot(first + k)), shifted(own, margin.slot(k)), m)
    _clear(own, margin.IS_POINT, margin.slot(0), m)
    _clear(own, margin.coordinate(0), margin.slope(0, count), m)
    if order == 2:
        _clear(own, margin.bend(0, 0, 0), margin.bend(0, count, 0), m)
    call(int(b[CONSTANTS + 2 * r]), own, m, order, 0.0, 0.0, 0.0, 0.0)
    n_hidden = 0
    for i in range(m):
        n_hidden += b[STATE1 + r * SIZE + i] != EXACT
    for i in range(m if n_hidden else 0):
        if b[STATE1 + r * SIZE + i] != EXACT:
            _widen(shifted(own, i), count, b[STATE1 + r * SIZE + i])


@inline
def _to_log(g: Pointer) -> None:
    """From P'' / P to (log P)''."""
    for j in range(5):
        for k in range(j + 1):
            g[d2(j, k)] -= g[d1(j)] * g[d1(k)]


@compiled
def _given_a_point(b: Pointer, m: int) -> None:
    """Where one response is a point: the other's log probability given it, and the density at each end over that."""
    for i in range(m):
        is_first, root = b[ONE + margin.IS_POINT + i] != 0, 1 / math.sqrt(b[PLUS + i] * b[MINUS + i])
        u1, v1, u2, v2 = b[ONE + _U + i], b[ONE + _V + i], b[TWO + _U + i], b[TWO + _V + i]
        mean = b[RHO + i] * (u1 if is_first else u2)
        b[_MASS + i], b[_MASS + SIZE + i] = (
            ((u2 if is_first else u1) - mean) * root,
            ((v2 if is_first else v1) - mean) * root,
        )
    for i in range(m):
        b[_INNER + i] = log_interval(b[_MASS + i], b[_MASS + SIZE + i])
    for i in range(m):
        b[_MASS + i] = exp_or_zero(-0.5 * b[_MASS + i] ** 2 - LOG_ROOT_2PI - b[_INNER + i])
        b[_MASS + SIZE + i] = exp_or_zero(-0.5 * b[_MASS + SIZE + i] ** 2 - LOG_ROOT_2PI - b[_INNER + i])


@inline
def _point_and_interval(b: Pointer, second: bool, inputs: tuple[float, ...], p: int, rho: float, c: float) -> float:
    """Input p is a point z. Given it, the other variable is normal with mean rho z and variance 1 / c."""
    g, q, root = shifted(b, INPUTS), 4 - p, math.sqrt(c)
    z, log_jacobian, lo, hi = inputs if p == 1 else (inputs[2], inputs[3], inputs[0], inputs[1])
    inner, in_z = b[_INNER], -rho * root
    for end in range(2):
        h = hi if end else lo
        if abs(h) < OPEN:
            t, in_rho = (h - rho * z) * root, (rho * h - z) * root * c
            mass = (2 * end - 1) * b[_MASS + end * SIZE]
            g[d1(0)] += mass * in_rho
            g[d1(p)] += mass * in_z
            g[d1(q + end)] = mass * root
            if second:
                g[d2(0, 0)] += mass * (c * (h * root + 3 * rho * in_rho) - t * in_rho * in_rho)
                g[d2(p, 0)] -= mass * (root * c + t * in_rho * in_z)
                g[d2(p, p)] -= mass * t * in_z * in_z
                g[d2(q + end, 0)] = mass * root * (rho * c - t * in_rho)
                g[d2(q + end, p)] = -mass * t * root * in_z
                g[d2(q + end, q + end)] = -mass * t * c
    if second:
        _to_log(g)
        g[d2(p, p)] -= 1.0
    g[d1(p)] -= z
    g[d1(p + 1)] = 1.0
    return inner - 0.5 * z * z + log_jacobian - LOG_ROOT_2PI


@inline
def _two_points(g: Pointer, second: bool, inputs: tuple[float, ...], rho: float, c: float) -> float:
    z1, z2 = inputs[0], inputs[2]
    u1, u2 = (z1 - rho * z2) * c, (z2 - rho * z1) * c  # the inverse correlation matrix times z
    g[d1(0)], g[d1(1)], g[d1(2)], g[d1(3)], g[d1(4)] = u1 * u2 + rho * c, -u1, 1.0, -u2, 1.0
    if second:
        r1, r2 = c * (rho * u1 - u2), c * (rho * u2 - u1)  # du / d rho
        g[d2(0, 0)], g[d2(1, 0)], g[d2(3, 0)] = r1 * u2 + r2 * u1 + (1 + rho * rho) * c * c, -r1, -r2
        g[d2(1, 1)], g[d2(3, 3)], g[d2(3, 1)] = -c, -c, rho * c
    return inputs[1] + inputs[3] + 0.5 * (math.log(c) - z1 * u1 - z2 * u2) - 2 * LOG_ROOT_2PI


@inline
def _row_with_a_point(b: Pointer, second: bool) -> None:
    """The row at which `b` points: its likelihood, and its derivatives in the inputs."""
    g, one, two = shifted(b, INPUTS), shifted(b, ONE), shifted(b, TWO)
    inputs, c = (one[_U], one[_V], two[_U], two[_V]), 1 / (b[PLUS] * b[MINUS])
    if one[margin.IS_POINT] and two[margin.IS_POINT]:
        b[VALUE] = _two_points(g, second, inputs, b[RHO], c)
    else:
        b[VALUE] = _point_and_interval(b, second, inputs, 1 if one[margin.IS_POINT] else 3, b[RHO], c)


@inline
def _to_eta(b: Pointer, m: int, second: bool) -> None:
    """Weigh the likelihood, and turn the derivatives in rho into those in its linear predictor."""
    g = shifted(b, INPUTS)
    for i in range(m):
        b[VALUE + i], b[d1(0) + i] = b[WEIGHT + i] * b[VALUE + i], b[WEIGHT + i] * g[d1(0) + i] * b[SLOPE + i]
    if second:
        for i in range(m):
            b[d2(0, 0) + i] = b[WEIGHT + i] * (g[d2(0, 0) + i] * b[SLOPE + i] ** 2 + g[d1(0) + i] * b[BEND + i])
        for a in range(1, 5):
            for i in range(m):
                g[d2(a, 0) + i] *= b[SLOPE + i]


@compiled
def _combine(out: Pointer, u: Pointer, v: Pointer, factors: Pointer, weights: Pointer, m: int) -> None:
    """Add the weighted sum of the lines u and v, each times its own of two adjacent lines of factors."""
    for i in range(m):
        out[i] += weights[i] * (u[i] * factors[i] + v[i] * factors[SIZE + i])


@compiled
def _chain(b: Pointer, r: int, m: int, order: int) -> None:
    """Derivatives in each of margin r's slots, the second ones with every slot up to it."""
    g, weights, (own, first, count), a = shifted(b, INPUTS), shifted(b, WEIGHT), _margin(b, r), 1 + 2 * r
    u, v, spare = shifted(g, d1(a)), shifted(g, d1(a + 1)), shifted(g, d2(5, 0))
    for j in range(count):
        s, slopes = first + j, shifted(own, margin.slope(0, j))
        _clear(b, d1(s), d1(s + 1), m)
        _combine(shifted(b, d1(s)), u, v, slopes, weights, m)
        if order < 2:
            continue
        _clear(b, d2(s, 0), d2(s + 1, 0), m)
        _combine(shifted(b, d2(s, 0)), shifted(g, d2(a, 0)), shifted(g, d2(a + 1, 0)), slopes, weights, m)
        for other in range(r + 1):
            theirs, start, size = _margin(b, other)
            _clear(spare, 0 * SIZE, 2 * SIZE, m)
            for e in range(2):  # across this slot and each coordinate of the other margin
                c = 1 + 2 * other + e
                _combine(shifted(spare, e * SIZE), shifted(g, d2(a, c)), shifted(g, d2(a + 1, c)), slopes, weights, m)
            for k in range(size if other < r else j + 1):
                out, across = shifted(b, d2(s, start + k)), shifted(theirs, margin.slope(0, k))
                for i in range(m):
                    out[i] = spare[i] * across[i] + spare[SIZE + i] * across[SIZE + i]
                if other == r:
                    _combine(out, u, v, shifted(own, margin.bend(0, j, k)), weights, m)


def kernel(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    for r in range(2):
        _run_margin(b, r, m, order)
    _clear(b, INPUTS + d1(0), INPUTS + d1(5), m)
    if order == 2:
        _clear(b, INPUTS + d2(0, 0), INPUTS + d2(5, 0), m)
    exponentiate(b, m, 0, -gain, RHO)
    n_points = n_mixed = 0
    for i in range(m):
        b[RHO + i], b[PLUS + i], b[MINUS + i], b[SLOPE + i], b[BEND + i] = correlation(b[RHO + i], low, gain)
        b[HAS_POINT + i] = b[ONE + margin.IS_POINT + i] + b[TWO + margin.IS_POINT + i]
        n_points += b[HAS_POINT + i] != 0
        n_mixed += b[HAS_POINT + i] == 1
    if n_points < m:
        two_intervals(b, m, order == 2)
    if n_mixed:
        _given_a_point(b, m)
    for i in range(m if n_points else 0):
        if b[HAS_POINT + i]:
            _row_with_a_point(shifted(b, i), order == 2)
    _to_eta(b, m, order == 2)
    for r in range(2):
        _chain(b, r, m, order)
