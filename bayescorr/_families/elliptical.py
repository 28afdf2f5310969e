"""What the normal and Student families share: two means, two log scales and a quadratic form.

With e the standardised residuals, Q = (e1 + e2)**2 / (2 (1 + rho)) + (e1 - e2)**2 / (2 (1 - rho)), and the
log-likelihood is f(Q) - log(1 - rho**2) / 2 - log(scale1) - log(scale2) - log(2 pi).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from bayescorr._engine.block import ODDS, SPARE1, SPARE2, VALUE, WEIGHT, Y1, Y2, d1, d2, exponentiate, slot
from bayescorr._engine.jit import Pointer, exp, inline
from bayescorr._families.base import Predictors
from bayescorr._families.gaussian import Gaussian
from bayescorr._families.links import Rho, correlation
from bayescorr._families.margins.normal import NormalMargin
from bayescorr._families.parts import BETA, Part

LOG_2PI = math.log(2 * math.pi)


@inline
def _invert_scale(b: Pointer, m: int, k: int, target: int) -> None:
    """Write exp(-slot k) to the line `target`. A scale is usually constant, and then one exponential serves."""
    first, others = b[slot(k)], 0
    for i in range(m):
        others += b[slot(k) + i] != first
    if others:
        exponentiate(b, m, k, -1.0, target)
    else:
        inverse = exp(-first)
        for i in range(m):
            b[target + i] = inverse


@inline
def begin(b: Pointer, m: int, gain: float) -> None:
    exponentiate(b, m, 0, -gain, ODDS)
    _invert_scale(b, m, 3, SPARE1)
    _invert_scale(b, m, 4, SPARE2)


@inline
def prepare(b: Pointer, i: int, low: float, gain: float) -> tuple[float, Any, Any]:
    """Q for row i, the gradient of -Q / 2 in the five slots, and the pieces that `write` needs."""
    rho, plus, minus, slope, bend = correlation(b[ODDS + i], low, gain)
    k1, k2 = b[SPARE1 + i], b[SPARE2 + i]
    e1, e2 = (b[Y1 + i] - b[slot(1) + i]) * k1, (b[Y2 + i] - b[slot(2) + i]) * k2
    c = 1.0 / (plus * minus)
    along, across = 0.5 * (e1 + e2) * minus * c, 0.5 * (e1 - e2) * plus * c
    u1, u2 = along + across, along - across  # the inverse correlation matrix times e
    q = along * (e1 + e2) + across * (e1 - e2)
    gradient = (u1 * u2 * slope, u1 * k1, u2 * k2, u1 * e1, u2 * e2)
    return q, gradient, (rho, c, slope, bend, k1, k2, e1, e2, u1, u2)


@inline
def write(b: Pointer, i: int, second: bool, f: float, pull: float, g: Any, pieces: Any) -> None:
    """Store row i, given f(Q) and pull = -2 f'(Q).

    Left to the caller are the term in f''(Q), and adding half the log of the line `ODDS`.
    """
    rho, c, slope, bend, k1, k2, e1, e2, u1, u2 = pieces
    w = b[WEIGHT + i]
    v = w * pull
    b[VALUE + i], b[ODDS + i] = w * (f - b[slot(3) + i] - b[slot(4) + i] - LOG_2PI), c
    b[d1(0) + i] = v * g[0] + w * rho * c * slope
    b[d1(1) + i], b[d1(2) + i] = v * g[1], v * g[2]
    b[d1(3) + i], b[d1(4) + i] = v * g[3] - w, v * g[4] - w
    if second:
        r1, r2 = c * (rho * u1 - u2), c * (rho * u2 - u1)  # du / d rho
        in_rho = v * (r1 * u2 + r2 * u1) + w * (1.0 + rho * rho) * c * c
        b[d2(0, 0) + i] = in_rho * slope * slope + (v * u1 * u2 + w * rho * c) * bend
        r1, r2, own, cross = v * slope * r1, v * slope * r2, v * c, v * c * rho
        b[d2(1, 0) + i], b[d2(2, 0) + i] = r1 * k1, r2 * k2
        b[d2(3, 0) + i], b[d2(4, 0) + i] = r1 * e1, r2 * e2
        b[d2(1, 1) + i], b[d2(2, 2) + i] = -own * k1 * k1, -own * k2 * k2
        b[d2(2, 1) + i], b[d2(4, 3) + i] = cross * k1 * k2, cross * e1 * e2
        b[d2(4, 1) + i], b[d2(3, 2) + i] = cross * k1 * e2, cross * k2 * e1
        t1, t2 = -own * e1 - v * u1, -own * e2 - v * u2
        b[d2(3, 1) + i], b[d2(4, 2) + i] = t1 * k1, t2 * k2
        b[d2(3, 3) + i], b[d2(4, 4) + i] = t1 * e1, t2 * e2


def quadratic_form(pt: Any, y: Any, predictors: Predictors, rho: Rho) -> tuple[Any, Any]:
    """Q, and the rest of the log-likelihood besides f(Q), in PyTensor."""
    _, plus, minus = rho
    e1 = (y[..., 0] - predictors["mean1"]) * pt.exp(-predictors["scale1"])
    e2 = (y[..., 1] - predictors["mean2"]) * pt.exp(-predictors["scale2"])
    q = pt.sqr(e1 + e2) / (2 * plus) + pt.sqr(e1 - e2) / (2 * minus)
    return q, -0.5 * pt.log(plus * minus) - predictors["scale1"] - predictors["scale2"] - LOG_2PI


@dataclass(frozen=True)
class Elliptical(Gaussian):
    """Two normal margins under one kernel, which is faster than the general one."""

    margins: tuple[NormalMargin, NormalMargin] = (NormalMargin(), NormalMargin())
    meaning: ClassVar[str] = "Pearson correlation"

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        mean, scale = NormalMargin.parts
        return BETA, mean.placed(0, 1), mean.placed(1, 2), scale.placed(0, 2), scale.placed(1, 3)

    def constants(self) -> tuple[int, int, int, int]:
        return 0, 0, 0, 0
