"""The Gaussian dependence in the rows of a block where both responses are intervals.

By Plackett's identity, a rectangle's probability is that under independence plus the integral, over rho, of the density
at its corners. The finite corners of all rows are put in one list, so that every loop is long and has no branch. The
sum has an absolute error of 1e-14, so an unlikely rectangle, or one at an extreme rho, is left to `log_rectangle`.

The derivatives are the mass on each edge and the density at each corner, over the probability.
"""

from __future__ import annotations

import math

import numpy as np

from bayescorr._engine.block import PAD, SIZE, VALUE, d1, d2
from bayescorr._engine.jit import Pointer, as_integers, compiled, exp_of_negative, inline, log, shifted
from bayescorr._families.gaussian_lines import FREE, HAS_POINT, INPUTS, MINUS, ONE, PLUS, RHO, TWO
from bayescorr._families.margins.base import coordinate
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, exp_or_zero, gauss_legendre, log_rectangle, mills

# Up to each |rho|, the fewest nodes that hold the integral's error below 1e-14 at any corner.
_UP_TO = np.array([0.25, 0.35, 0.5, 0.6, 0.7, 0.8, 0.85, 0.93, 0.97])
_ORDERS = (5, 6, 7, 8, 10, 11, 13, 16, 20)
_NODES, _WEIGHTS = np.hstack([gauss_legendre(order) for order in _ORDERS])
_FIRST_NODE = np.cumsum([0, *_ORDERS])
_MOST_RHO, _LEAST_P = float(_UP_TO[-1]), 1e-5

_LO1, _HI1, _LO2, _HI2 = (own + coordinate.py_func(end) for own in (ONE, TWO) for end in range(2))
_ROOT, _END, _P, _IS_HARD, _HEIGHTS = (FREE + k * SIZE for k in range(5))  # by row; there is a height for each end
_H, _K, _ROW, _OWN_RHO, _OWN_ROOT, _SUM, _EDGE1, _EDGE2 = (FREE + (8 + 4 * k) * SIZE for k in range(8))  # by corner
_OWN_END, _PRODUCT, _SQUARES = _OWN_RHO, _EDGE1, _EDGE2  # while they are free


@inline
def _sign(corner: int) -> float:
    """Of corner 2 j + k, which has end j of the first interval and end k of the second."""
    return 1.0 if corner == 0 or corner == 3 else -1.0


@compiled
def _list_corners(b: Pointer, m: int, corner: int, n: int) -> int:
    """Add this corner of each row, if it is finite, to the n that are listed. Returns how many are listed now."""
    first, second = shifted(b, _LO1 + corner // 2 * SIZE), shifted(b, _LO2 + corner % 2 * SIZE)
    rows, wanted, count = as_integers(shifted(b, _ROW)), as_integers(shifted(b, _IS_HARD)), 0
    for i in range(m):
        wanted[i] = (abs(first[i]) < OPEN) & (abs(second[i]) < OPEN) & (b[HAS_POINT + i] == 0)
        count += wanted[i]
    for i in range(m if count else 0):
        rows[n] = i
        n += wanted[i]
    return n


@inline
def _row(b: Pointer, c: int) -> int:
    return as_integers(b)[_ROW + c]


@compiled
def _fetch_corners(b: Pointer, first: int, last: int, corner: int) -> None:
    one, two = shifted(b, _end(corner // 2)), shifted(b, _end(2 + corner % 2))
    for c in range(first, last):
        i = _row(b, c)
        b[_H + c], b[_K + c], b[_OWN_END + c] = one[i], two[i], b[_END + i]


@compiled
def _send_derivatives(b: Pointer, first: int, last: int, corner: int) -> None:
    g, sign = shifted(b, INPUTS), _sign(corner)
    one, two = shifted(g, d1(1 + corner // 2)), shifted(g, d1(3 + corner % 2))
    for c in range(first, last):
        i = _row(b, c)
        g[d1(0) + i] += sign * b[_SUM + c]
        one[i] += sign * b[_EDGE1 + c]
        two[i] += sign * b[_EDGE2 + c]


@compiled
def _independent(b: Pointer, m: int, r: int) -> None:
    """Multiply the probabilities by those of response r's intervals, and keep the normal density at their ends."""
    lo, heights, n_closed = shifted(b, _end(2 * r)), shifted(b, _HEIGHTS + 2 * r * SIZE), 0
    for i in range(m):  # the upper end, unless it is open
        is_upper = lo[SIZE + i] < OPEN
        end = lo[SIZE + i] if is_upper else -lo[i]
        height = exp_or_zero(-0.5 * end * end - LOG_ROOT_2PI)
        b[VALUE + i] = (1.0 if (end > 0) & ((lo[i] <= 0) | (not is_upper)) else 0.0) + height * mills(end)
        heights[i], heights[SIZE + i] = 0.0 if is_upper else height, height if is_upper else 0.0
        n_closed += is_upper & (lo[i] > -OPEN)
    for i in range(m if n_closed else 0):
        height = exp_or_zero(-0.5 * lo[i] * lo[i] - LOG_ROOT_2PI) if lo[SIZE + i] < OPEN else 0.0
        b[VALUE + i] -= height * mills(lo[i])
        heights[i] += height
    for i in range(m):
        b[_P + i] *= b[VALUE + i]


@compiled
def _integrate(b: Pointer, m: int, n: int) -> None:
    """Over rho = 2 t / (1 + t**2), for t from 0 to each corner's end."""
    rule = 0
    for limit in range(len(_UP_TO) - 1):
        beyond = 0
        for i in range(m):
            beyond += (abs(b[RHO + i]) > _UP_TO[limit]) & (abs(b[RHO + i]) <= _MOST_RHO)
        if beyond == 0:
            break
        rule += 1
    for c in range(n):
        h, k = b[_H + c], b[_K + c]
        b[_SUM + c], b[_PRODUCT + c], b[_SQUARES + c] = 0.0, 2 * h * k, 0.5 * (h * h + k * k)
    for j in range(_FIRST_NODE[rule], _FIRST_NODE[rule + 1]):
        node, weight = _NODES[j], _WEIGHTS[j] / math.pi
        for c in range(-(-n // PAD) * PAD):
            t = b[_OWN_END + c] * node
            plus, minus = 1 + t * t, 1 - t * t
            exponent = (t * b[_PRODUCT + c] - b[_SQUARES + c] * plus) * (plus / (minus * minus))
            b[_SUM + c] += weight / plus * exp_of_negative(exponent)
    for c in range(n):
        b[_SUM + c] *= b[_OWN_END + c]


@compiled
def _take_logs(b: Pointer, m: int) -> None:
    """It also divides the heights by the probability."""
    n_hard = 0
    for i in range(m):
        is_easy = (b[_P + i] > _LEAST_P) & (abs(b[RHO + i]) <= _MOST_RHO)
        is_easy &= (b[_LO1 + i] < b[_HI1 + i]) & (b[_LO2 + i] < b[_HI2 + i])
        b[VALUE + i], b[_IS_HARD + i] = log(b[_P + i]), 0.0 if is_easy | (b[HAS_POINT + i] != 0) else 1.0
        n_hard += b[_IS_HARD + i] != 0
        inverse = 1 / b[_P + i]
        for j in range(4):
            b[_HEIGHTS + j * SIZE + i] *= inverse
    for i in range(m if n_hard else 0):
        if b[_IS_HARD + i]:
            b[VALUE + i] = log_rectangle(b[_LO1 + i], b[_HI1 + i], b[_LO2 + i], b[_HI2 + i], b[PLUS + i], b[MINUS + i])
            for j in range(4):
                b[_HEIGHTS + j * SIZE + i] = exp_or_zero(-0.5 * b[_end(j) + i] ** 2 - LOG_ROOT_2PI - b[VALUE + i])


@compiled
def _whole_edges(b: Pointer, m: int, j: int) -> None:
    """The mass on the whole line through end j, in rows where the edge holds that line's peak. Corners trim it."""
    ends, others, out = shifted(b, _end(j)), shifted(b, _LO2 if j < 2 else _LO1), shifted(b, INPUTS + d1(1 + j))
    heights, sign = shifted(b, _HEIGHTS + j * SIZE), 2.0 * (j % 2) - 1
    for i in range(m):
        peak, mass = b[RHO + i] * ends[i], sign * heights[i]
        out[i] = mass if (others[SIZE + i] > peak) & (others[i] <= peak) & (b[HAS_POINT + i] == 0) else 0.0


@compiled
def _densities(b: Pointer, n: int) -> None:
    """Replace each corner's log probability with its density, and find what it trims from its two edges."""
    for c in range(n):
        h, t = b[_H + c], (b[_K + c] - b[_OWN_RHO + c] * b[_H + c]) * b[_OWN_ROOT + c]
        b[_SUM + c] = exp_or_zero(-0.5 * (h * h + t * t) - 2 * LOG_ROOT_2PI - b[_SUM + c])
    for c in range(n):
        h, k, rho, root = b[_H + c], b[_K + c], b[_OWN_RHO + c], b[_OWN_ROOT + c]
        b[_EDGE1 + c] = b[_SUM + c] * mills(_beyond(k, rho * h) * root)
        b[_EDGE2 + c] = b[_SUM + c] * mills(_beyond(h, rho * k) * root)
        b[_SUM + c] *= root


@inline
def _beyond(end: float, peak: float) -> float:
    """Their difference, with the sign that `_whole_edges` found. A fused multiply-add could give the other."""
    return abs(end - peak) + 1e-300 if end > peak else -abs(end - peak)


@compiled
def _bend_at_corners(b: Pointer, first: int, last: int, corner: int) -> None:
    j, k = 1 + corner // 2, 3 + corner % 2
    for c in range(first, last):
        g, rho, density = shifted(b, INPUTS + _row(b, c)), b[_OWN_RHO + c], _sign(corner) * b[_SUM + c]
        precision = b[_OWN_ROOT + c] * b[_OWN_ROOT + c]
        u1, u2 = (b[_H + c] - rho * b[_K + c]) * precision, (b[_K + c] - rho * b[_H + c]) * precision
        g[d2(0, 0)] += density * (rho * precision + u1 * u2)
        g[d2(j, 0)] -= density * u1
        g[d2(k, 0)] -= density * u2
        g[d2(j, j)] -= rho * density
        g[d2(k, k)] -= rho * density
        g[d2(k, j)] = density


@compiled
def _subtract_products(out: Pointer, first: Pointer, second: Pointer, m: int) -> None:
    for i in range(m):
        out[i] -= first[i] * second[i]


@inline
def _end(j: int) -> int:
    return (_LO1 if j < 2 else _LO2) + j % 2 * SIZE


@compiled
def two_intervals(b: Pointer, m: int, second: bool) -> None:
    """Each row's log probability, and its derivatives in the inputs. In a row that has a point, those stay zero."""
    for i in range(m):
        size = math.sqrt(b[PLUS + i] * b[MINUS + i])
        b[_ROOT + i], b[_END + i], b[_P + i] = 1 / size, b[RHO + i] / (1 + size), 1.0
    one = _list_corners(b, m, 0, 0)
    two = _list_corners(b, m, 1, one)
    three = _list_corners(b, m, 2, two)
    n = _list_corners(b, m, 3, three)
    starts, g = (np.int64(0), one, two, three, n), shifted(b, INPUTS)
    for corner in range(4):
        _fetch_corners(b, starts[corner], starts[corner + 1], corner)
    _integrate(b, m, n)
    _independent(b, m, 0)
    _independent(b, m, 1)
    for corner in range(4):
        sign = _sign(corner)
        for c in range(starts[corner], starts[corner + 1]):
            b[_P + _row(b, c)] += sign * b[_SUM + c]
    _take_logs(b, m)

    for c in range(n):
        row = _row(b, c)
        b[_OWN_RHO + c], b[_OWN_ROOT + c], b[_SUM + c] = b[RHO + row], b[_ROOT + row], b[VALUE + row]
    _densities(b, n)
    for j in range(4):
        _whole_edges(b, m, j)
    for corner in range(4):
        _send_derivatives(b, starts[corner], starts[corner + 1], corner)
        if second:
            _bend_at_corners(b, starts[corner], starts[corner + 1], corner)
    for j in range(5 if second else 0):
        if j:
            _subtract_products(shifted(g, d2(j, j)), shifted(b, _end(j - 1)), shifted(g, d1(j)), m)
        for k in range(j + 1):  # from P'' / P to (log P)''
            _subtract_products(shifted(g, d2(j, k)), shifted(g, d1(j)), shifted(g, d1(k)), m)
