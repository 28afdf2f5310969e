"""Log probabilities of normal intervals and bivariate normal rectangles, accurate in the tails.

A likely rectangle at moderate rho comes from Plackett's identity, integrated in rho. Any other comes from
a sum with no cancellation. For rho >= 0 write Z1 = a U + b V and Z2 = a U - b V, with a**2 = (1 + rho) / 2,
b**2 = (1 - rho) / 2 and independent U and V. Given V = v, the rectangle is an interval of U whose ends move
no faster than v, however near rho is to 1. The integral over v is split at its two kinks, and into panels
that widen away from the rectangle's most likely point.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayescorr._engine.jit import compiled, exp, inline, summing

OPEN = 1e4  # stands for an infinite limit
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_REACH, _PANELS = 9.0, 5  # how far the integral runs on each side, and in how many panels


def _gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = _gauss_legendre(12)
_RHO_NODES, _RHO_WEIGHTS = np.hstack([_gauss_legendre(32), _gauss_legendre(12)])
_MODERATE = 0.75  # up to this rho, the 12 nodes are as exact as the 32 (Genz 2004)


@inline
def _cdf(x: float) -> float:
    return 0.0 if x < -39 else 1.0 if x > 9 else 0.5 * math.erfc(-x * _ROOT_HALF)


@inline
def _interval(lo: float, hi: float) -> float:
    return _cdf(min(hi, -lo)) - _cdf(min(lo, -hi))


@inline
def _log_far_cdf(x: float) -> float:
    r = 1 / (x * x)
    series = 1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r))))
    return -0.5 * x * x - LOG_ROOT_2PI + math.log(series / -x)


@compiled
def scaled_interval(lo: float, hi: float, log_factor: float) -> float:
    """P(lo < Z < hi) exp(log_factor), without a logarithm unless the probability is tiny."""
    if lo < hi and min(hi, -lo) > -30:
        return _interval(lo, hi) * exp(log_factor)
    return exp(log_interval(lo, hi) + log_factor)


@compiled
def log_interval(lo: float, hi: float) -> float:
    """log P(lo < Z < hi); NaN if the limits are out of order."""
    if not lo < hi:
        return np.nan
    lo, hi = min(lo, -hi), min(hi, -lo)  # reflect into the lower tail
    if hi > -30:
        return np.log(_interval(lo, hi))
    top = _log_far_cdf(hi)
    return top + np.log(-math.expm1(_log_far_cdf(lo) - top))


@summing
def _corner(h: float, k: float, end: float, first: int, size: int) -> float:
    """The integral of the density at (h, k) over rho = 2 t / (1 + t**2), for t from 0 to `end`."""
    if abs(h) > 39 or abs(k) > 39:
        return 0.0
    result = 0.0
    for j in range(first, first + size):
        t = end * _RHO_NODES[j]
        plus, minus = 1 + t * t, 1 - t * t
        inverse = 1 / (plus * minus * minus)
        exponent = (2 * t * h * k - 0.5 * (h * h + k * k) * plus) * plus * plus * inverse
        result += _RHO_WEIGHTS[j] * exp(exponent) * minus * minus * inverse
    return result * end / math.pi


@summing
def _corners(lo1: float, hi1: float, lo2: float, hi2: float, end: float, first: int, size: int) -> float:
    upper = _corner(hi1, hi2, end, first, size) - _corner(lo1, hi2, end, first, size)
    return upper - _corner(hi1, lo2, end, first, size) + _corner(lo1, lo2, end, first, size)


@inline
def _clip(x: float, lo: float, hi: float) -> float:
    return min(max(x, lo), hi)


@compiled
def _log_rotated(lo1: float, hi1: float, lo2: float, hi2: float, plus: float, minus: float) -> float:
    if plus < minus:
        lo2, hi2, plus, minus = -hi2, -lo2, minus, plus
    a, b, rho = math.sqrt(plus / 2), math.sqrt(minus / 2), (plus - minus) / 2
    z2 = _clip(rho * _clip(0.0, lo1, hi1), lo2, hi2)
    z1 = _clip(rho * z2, lo1, hi1)
    z2 = _clip(rho * z1, lo2, hi2)
    centre, u = (z1 - z2) / (2 * b), (z1 + z2) / (2 * a)
    peak = -0.5 * (centre * centre + u * u)
    width = 1.0 / (1 + abs(centre) + abs(u) * b / a)
    growth = (_REACH / width) ** (1 / (_PANELS - 1))
    kink1, kink2 = (lo1 - lo2) / (2 * b), (hi1 - hi2) / (2 * b)
    result = 0.0
    for side in (-1.0, 1.0):
        room = (hi1 - lo2) / (2 * b) - centre if side > 0 else centre - (lo1 - hi2) / (2 * b)
        near, edge = 0.0, width
        while near < min(room, _REACH):
            far = min(edge, room)
            for kink in (side * (kink1 - centre), side * (kink2 - centre)):
                far = kink if near < kink < far else far
            for j in range(len(_NODES)):
                v = centre + side * (near + (far - near) * _NODES[j])
                inner = log_interval(max(lo1 - b * v, lo2 + b * v) / a, min(hi1 - b * v, hi2 + b * v) / a)
                if inner > -np.inf:
                    result += (far - near) * _WEIGHTS[j] * math.exp(inner - 0.5 * v * v - peak)
            near, edge = far, edge * growth if far == edge else edge
    return np.log(result) + peak - LOG_ROOT_2PI


@compiled
def log_rectangle(lo1: float, hi1: float, lo2: float, hi2: float, plus: float, minus: float) -> float:
    """log P(lo1 < Z1 < hi1, lo2 < Z2 < hi2), given 1 + rho and 1 - rho."""
    if not (lo1 < hi1 and lo2 < hi2 and plus * minus > 1e-30):
        return np.nan
    if min(plus, minus) > 0.03:
        end = 0.5 * (plus - minus) / (1 + math.sqrt(plus * minus))
        p = _interval(lo1, hi1) * _interval(lo2, hi2)
        if min(plus, minus) < 1 - _MODERATE:
            p += _corners(lo1, hi1, lo2, hi2, end, 0, 32)
        elif end != 0:
            p += _corners(lo1, hi1, lo2, hi2, end, 32, 12)
        if p > 1e-5:
            return math.log(p)
    return _log_rotated(lo1, hi1, lo2, hi2, plus, minus)


def log_interval_tensor(pt: Any, lo: Any, hi: Any) -> Any:
    """`log_interval` in PyTensor. An empty interval gets a negligible probability."""

    def log_cdf(x: Any) -> Any:
        x = pt.clip(x, -1e3, 10.0)
        return pt.log(pt.erfcx(-x * _ROOT_HALF) / 2) - x * x / 2

    flip = lo + hi > 0
    top, bottom = log_cdf(pt.switch(flip, -lo, hi)), log_cdf(pt.switch(flip, -hi, lo))
    return top + pt.log1p(-pt.exp(pt.clip(bottom - top, -700.0, -1e-15)))


def log_rectangle_tensor(pt: Any, lo1: Any, hi1: Any, lo2: Any, hi2: Any, plus: Any, minus: Any) -> Any:
    """The rotated integral in PyTensor, for vectors."""
    from pytensor.gradient import disconnected_grad

    flip = plus < minus
    lo2, hi2 = pt.switch(flip, -hi2, lo2), pt.switch(flip, -lo2, hi2)
    a, b = pt.sqrt(pt.switch(flip, minus, plus) / 2), pt.sqrt(pt.switch(flip, plus, minus) / 2)
    lo1, hi1, lo2, hi2, a, b = (x[:, None] for x in (lo1, hi1, lo2, hi2, a, b))
    rho = a * a - b * b
    z1 = pt.clip(rho * pt.clip(rho * pt.clip(0.0, lo1, hi1), lo2, hi2), lo1, hi1)
    z2 = pt.clip(rho * z1, lo2, hi2)
    centre, u = (z1 - z2) / (2 * b), (z1 + z2) / (2 * a)
    width = 1 / (1 + pt.abs(centre) + pt.abs(u) * b / a)
    steps = width * (_REACH / width) ** np.linspace(0, 1, _PANELS)
    kinks = pt.clip(pt.concatenate([lo1 - lo2, hi1 - hi2], axis=1) / (2 * b), centre - _REACH, centre + _REACH)
    edges = pt.concatenate([centre - steps, centre, centre + steps, kinks], axis=1)
    # The integrand is continuous and vanishes at the ends, so the nodes can be held fixed in the gradient.
    edges = disconnected_grad(pt.sort(pt.clip(edges, (lo1 - hi2) / (2 * b), (hi1 - lo2) / (2 * b)), axis=1))
    panel = np.repeat(np.arange(2 * _PANELS + 2), len(_NODES))
    span = edges[:, panel + 1] - edges[:, panel]
    v = edges[:, panel] + span * np.resize(_NODES, len(panel))
    lower, upper = pt.maximum(lo1 - b * v, lo2 + b * v) / a, pt.minimum(hi1 - b * v, hi2 + b * v) / a
    peak = disconnected_grad(-(centre * centre + u * u) / 2)
    heights = pt.exp(log_interval_tensor(pt, lower, upper) - v * v / 2 - peak)
    return pt.log((span * np.resize(_WEIGHTS, len(panel)) * heights).sum(axis=1)) + peak[:, 0] - LOG_ROOT_2PI
