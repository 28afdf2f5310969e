"""The row likelihood of the Gaussian dependence.

Each margin's kernel, called by address, gives its two coordinates. The likelihood is differentiated in five *inputs*:
rho, and those four. The chain rule then leads back to the slots. The block's constants are each margin's address and
its number of slots.
"""

from __future__ import annotations

import math

from bayescorr._engine.block import CONSTANTS, OWN, SIZE, STATE1, VALUE, WEIGHT, Y1, d1, d2, slot
from bayescorr._engine.evaluate import copy
from bayescorr._engine.jit import Pointer, call, compiled, exp, inline, shifted
from bayescorr._families.links import correlation
from bayescorr._families.margins import base as margin
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, log_interval, log_rectangle, scaled_interval
from bayescorr._families.states import EXACT, LEFT, RIGHT

# Derivatives in the inputs use the offsets d1 and d2 too, from a pointer that puts them after the margins' blocks.
_INPUTS = OWN + 2 * margin.LENGTH - d1.py_func(0)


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
    for i in range(m):
        if b[STATE1 + r * SIZE + i] != EXACT:
            _widen(shifted(own, i), count, b[STATE1 + r * SIZE + i])


@inline
def _to_log(g: Pointer) -> None:
    """From P'' / P to (log P)''."""
    for j in range(5):
        for k in range(j + 1):
            g[d2(j, k)] -= g[d1(j)] * g[d1(k)]


@inline
def _two_intervals(g: Pointer, second: bool, ends: tuple[float, ...], rho: float, plus: float, minus: float) -> float:
    value, c = log_rectangle(ends[0], ends[1], ends[2], ends[3], plus, minus), 1 / (plus * minus)
    root = math.sqrt(c)
    for j in range(4):  # the mass on each edge
        h, other = ends[j], 2 if j < 2 else 0
        if abs(h) < OPEN:
            lo, hi = (ends[other] - rho * h) * root, (ends[other + 1] - rho * h) * root
            g[d1(j + 1)] = (2 * (j % 2) - 1) * scaled_interval(lo, hi, -0.5 * h * h - LOG_ROOT_2PI - value)
            if second:
                g[d2(j + 1, j + 1)] = -h * g[d1(j + 1)]
    for j in range(2):  # the density at each corner
        for k in range(2, 4):
            h, other_h = ends[j], ends[k]
            if abs(h) < OPEN and abs(other_h) < OPEN:
                u1, u2 = (h - rho * other_h) * c, (other_h - rho * h) * c
                corner = exp(-0.5 * (h * u1 + other_h * u2) - 2 * LOG_ROOT_2PI - value) * root
                corner *= 1 - 2 * ((j + k) % 2)
                g[d1(0)] += corner
                if second:
                    g[d2(0, 0)] += corner * (rho * c + u1 * u2)
                    g[d2(j + 1, 0)] -= corner * u1
                    g[d2(k + 1, 0)] -= corner * u2
                    g[d2(j + 1, j + 1)] -= rho * corner
                    g[d2(k + 1, k + 1)] -= rho * corner
                    g[d2(k + 1, j + 1)] = corner
    if second:
        _to_log(g)
    return value


@inline
def _point_and_interval(g: Pointer, second: bool, inputs: tuple[float, ...], p: int, rho: float, c: float) -> float:
    """Input p is a point z. Given it, the other variable is normal with mean rho z and variance 1 / c."""
    q, root = 4 - p, math.sqrt(c)
    z, log_jacobian, lo, hi = inputs if p == 1 else (inputs[2], inputs[3], inputs[0], inputs[1])
    inner, in_z = log_interval((lo - rho * z) * root, (hi - rho * z) * root), -rho * root
    for end in range(2):
        h = hi if end else lo
        if abs(h) < OPEN:
            t, in_rho = (h - rho * z) * root, (rho * h - z) * root * c
            mass = (2 * end - 1) * exp(-0.5 * t * t - LOG_ROOT_2PI - inner)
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
def _row(b: Pointer, second: bool, low: float, gain: float) -> None:
    """The row at which `b` points: its likelihood, and its derivatives in eta and the coordinates."""
    g, one, two = shifted(b, _INPUTS), shifted(b, OWN), shifted(b, OWN + margin.LENGTH)
    rho, plus, minus, slope, bend = correlation(exp(-gain * b[slot(0)]), low, gain)
    u, v = margin.coordinate(0), margin.coordinate(1)
    inputs, w = (one[u], one[v], two[u], two[v]), b[WEIGHT]
    if one[margin.IS_POINT] and two[margin.IS_POINT]:
        value = _two_points(g, second, inputs, rho, 1 / (plus * minus))
    elif one[margin.IS_POINT] or two[margin.IS_POINT]:
        value = _point_and_interval(g, second, inputs, 1 if one[margin.IS_POINT] else 3, rho, 1 / (plus * minus))
    else:
        value = _two_intervals(g, second, inputs, rho, plus, minus)
    b[VALUE], b[d1(0)] = w * value, w * g[d1(0)] * slope
    if second:
        b[d2(0, 0)] = w * (g[d2(0, 0)] * slope * slope + g[d1(0)] * bend)
        for a in range(1, 5):
            g[d2(a, 0)] *= slope


@compiled
def _combine(out: Pointer, u: Pointer, v: Pointer, factors: Pointer, weights: Pointer, m: int) -> None:
    """Add the weighted sum of the lines u and v, each times its own of two adjacent lines of factors."""
    for i in range(m):
        out[i] += weights[i] * (u[i] * factors[i] + v[i] * factors[SIZE + i])


@compiled
def _chain(b: Pointer, r: int, m: int, order: int) -> None:
    """Derivatives in each of margin r's slots, the second ones with every slot up to it."""
    g, weights, (own, first, count), a = shifted(b, _INPUTS), shifted(b, WEIGHT), _margin(b, r), 1 + 2 * r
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
    _clear(b, _INPUTS + d1(0), _INPUTS + d1(5), m)
    if order == 2:
        _clear(b, _INPUTS + d2(0, 0), _INPUTS + d2(5, 0), m)
    for i in range(m):
        _row(shifted(b, i), order == 2, low, gain)
    for r in range(2):
        _chain(b, r, m, order)
