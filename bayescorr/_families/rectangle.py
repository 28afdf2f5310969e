"""Log probabilities of normal intervals and bivariate normal rectangles, accurate in the tails.

The rectangle is a sum with no cancellation. For rho >= 0 write Z1 = a U + b V and Z2 = a U - b V, with
a**2 = (1 + rho) / 2, b**2 = (1 - rho) / 2 and independent U and V. Given V = v, the rectangle is an interval of U whose
ends move no faster than v, however near rho is to 1. The integral over v is split at its two kinks, and into panels
that widen away from the rectangle's most likely point.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayescorr._engine.jit import compiled, exp, inline, log, summing

OPEN = 1e4  # stands for an infinite limit
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_REACH, _PANELS = 9.0, 5  # how far the integral runs on each side, and in how many panels


def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = gauss_legendre(12)
_VECTOR_NODES, _VECTOR_WEIGHTS = gauss_legendre(16)  # as quick as 12, where the processor takes 8 at once

# (x + 5) times the Mills ratio, as a polynomial in (x - 5) / (x + 5): Chebyshev's interpolant, with an error of 5e-17.
_MILLS = (
    1.9280810471531575, -1.66786659518896, 1.2415470615738775, -0.7859110755465564, 0.4136447157321585,
    -0.17325473408686237, 0.05212550242204108, -0.007503282824110726, -0.001999962068763271, 0.0013658591836822514,
    -0.00014883252059344195, -0.00012473575030704642, 4.1812674011026156e-05, 9.975019887056722e-06,
    -6.940506858753588e-06, -8.364769829555506e-07, 1.0865133209531299e-06, 9.714014063729512e-08,
    -1.6895078588786814e-07, -1.7716963082651302e-08, 2.3233082810126316e-08, 3.314020668482012e-09,
    -1.9658975117262993e-09, -3.5573872689803867e-10,
)  # fmt: skip


@inline
def mills(x: float) -> float:
    """P(Z < x) less 1 if x > 0, over the density at x. With no branch and no underflow, so that it vectorises."""
    inverse = 1 / (abs(x) + 5)
    t, c = (abs(x) - 5) * inverse, _MILLS
    t2 = t * t
    t4 = t2 * t2
    t8 = t4 * t4
    first = (c[0] + t * c[1] + t2 * (c[2] + t * c[3])) + t4 * (c[4] + t * c[5] + t2 * (c[6] + t * c[7]))
    second = (c[8] + t * c[9] + t2 * (c[10] + t * c[11])) + t4 * (c[12] + t * c[13] + t2 * (c[14] + t * c[15]))
    third = (c[16] + t * c[17] + t2 * (c[18] + t * c[19])) + t4 * (c[20] + t * c[21] + t2 * (c[22] + t * c[23]))
    return (first + t8 * (second + t8 * third)) * (-inverse if x > 0 else inverse)


@inline
def exp_or_zero(x: float) -> float:
    """Zero where products would underflow, which is slow."""
    return 0.0 if x < -200 else exp(-200.0 if x < -200 else x)


@inline
def scaled_interval(lo: float, hi: float, log_factor: float) -> float:
    """P(lo < Z < hi) exp(log_factor), for a factor that makes it a number of ordinary size."""
    upper = exp_or_zero(log_factor - 0.5 * hi * hi - LOG_ROOT_2PI) * mills(hi)
    lower = exp_or_zero(log_factor - 0.5 * lo * lo - LOG_ROOT_2PI) * mills(lo)
    return (exp_or_zero(log_factor) if (hi > 0) & (lo <= 0) else 0.0) + upper - lower


@inline
def _clip(x: float, lo: float, hi: float) -> float:
    return lo if x < lo else hi if x > hi else x


@inline
def log_interval(lo: float, hi: float) -> float:
    """log P(lo < Z < hi); NaN if the limits are out of order."""
    nearest = _clip(0.0, lo, hi)
    return log(scaled_interval(lo, hi, 0.5 * nearest * nearest)) - 0.5 * nearest * nearest if lo < hi else np.nan


@summing
def _panel(ends: tuple[float, ...], b: float, over_a: float, start: float, span: float, peak: float) -> float:
    (lo1, hi1, lo2, hi2), result = ends, 0.0
    for j in range(len(_VECTOR_NODES)):
        v = start + span * _VECTOR_NODES[j]
        lo = lo1 - b * v if lo1 - b * v > lo2 + b * v else lo2 + b * v
        hi = hi1 - b * v if hi1 - b * v < hi2 + b * v else hi2 + b * v
        result += _VECTOR_WEIGHTS[j] * scaled_interval(lo * over_a, hi * over_a, -0.5 * v * v - peak)
    return result * abs(span)


@compiled
def log_rectangle(lo1: float, hi1: float, lo2: float, hi2: float, plus: float, minus: float) -> float:
    """log P(lo1 < Z1 < hi1, lo2 < Z2 < hi2), given 1 + rho and 1 - rho."""
    if not (lo1 < hi1 and lo2 < hi2 and plus * minus > 1e-30):
        return np.nan
    if plus < minus:
        lo2, hi2, plus, minus = -hi2, -lo2, minus, plus
    a, b, rho = math.sqrt(plus / 2), math.sqrt(minus / 2), (plus - minus) / 2
    z2 = _clip(rho * _clip(0.0, lo1, hi1), lo2, hi2)
    z1 = _clip(rho * z2, lo1, hi1)
    z2 = _clip(rho * z1, lo2, hi2)
    centre, u = (z1 - z2) / (2 * b), (z1 + z2) / (2 * a)
    peak = -0.5 * (centre * centre + u * u)
    width = 1.0 / (1 + abs(centre) + abs(u) * b / a)
    growth = math.sqrt(math.sqrt(_REACH / width))
    kink1, kink2 = (lo1 - lo2) / (2 * b), (hi1 - hi2) / (2 * b)
    result = 0.0
    for side in (-1.0, 1.0):
        room = (hi1 - lo2) / (2 * b) - centre if side > 0 else centre - (lo1 - hi2) / (2 * b)
        near, edge = 0.0, width
        while near < min(room, 0.999 * _REACH):
            far = min(edge, room)
            for kink in (side * (kink1 - centre), side * (kink2 - centre)):
                far = kink if near < kink < far else far
            result += _panel((lo1, hi1, lo2, hi2), b, 1 / a, centre + side * near, side * (far - near), peak)
            near, edge = far, edge * growth if far == edge else edge
    return log(result) + peak - LOG_ROOT_2PI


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
