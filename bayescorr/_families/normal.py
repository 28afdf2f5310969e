"""The bivariate normal family."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from bayescorr._engine.block import ODDS, VALUE, WEIGHT, Y1, Y2, add_log, d1, d2, exponentiate, slot
from bayescorr._engine.jit import Array, Kernel, Pointer, exp, inline
from bayescorr._families import elliptical
from bayescorr._families.base import Family, Plugin, Predictors
from bayescorr._families.elliptical import begin, prepare, write
from bayescorr._families.gaussian import Gaussian
from bayescorr._families.links import Link, Rho, correlation


@inline
def _rows(b: Pointer, m: int, second: bool, low: float, gain: float) -> None:
    for i in range(m):
        q, gradient, pieces = prepare(b, i, low, gain)
        write(b, i, second, -0.5 * q, 1.0, gradient, pieces)


def _joint(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    begin(b, m, gain)
    if order == 2:
        _rows(b, m, True, low, gain)
    else:
        _rows(b, m, False, low, gain)
    add_log(b, m, 0.5, ODDS)


def _standardise(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    for i in range(m):
        b[Y1 + i] = (b[Y1 + i] - b[slot(1) + i]) * exp(-b[slot(3) + i])
        b[Y2 + i] = (b[Y2 + i] - b[slot(2) + i]) * exp(-b[slot(4) + i])


def _second_stage(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    exponentiate(b, m, 0, -gain, ODDS)
    for i in range(m):
        rho, plus, minus, slope, bend = correlation(b[ODDS + i], low, gain)
        c = 1.0 / (plus * minus)
        over_plus, over_minus = minus * c, plus * c
        both, gap = b[Y1 + i] + b[Y2 + i], b[Y1 + i] - b[Y2 + i]
        along, across = 0.25 * both * both * over_plus, 0.25 * gap * gap * over_minus
        first = rho * c + along * over_plus - across * over_minus
        second = (0.5 - 2 * along) * over_plus * over_plus + (0.5 - 2 * across) * over_minus * over_minus
        w = b[WEIGHT + i]
        b[VALUE + i], b[ODDS + i] = -w * (along + across), c
        b[d1(0) + i] = w * first * slope
        b[d2(0, 0) + i] = w * (second * slope * slope + first * bend)
    add_log(b, m, 0.5, ODDS)


class Normal(elliptical.Elliptical):
    residuals_show_rho: ClassVar[bool] = True

    @property
    def kernel(self) -> Kernel:
        return _joint

    @property
    def plugin(self) -> Plugin:
        return Plugin(None, _standardise, _second_stage, (("mean1", "scale1"), ("mean2", "scale2")))

    def for_states(self, censored: bool) -> Family:
        return Gaussian(self.margins)

    def density(self, pt: Any, y: Any, predictors: Predictors, rho: Rho, states: Array | None = None) -> Any:
        q, rest = elliptical.quadratic_form(pt, y, predictors, rho)
        return rest - q / 2

    def outcomes(self, slots: Array, link: Link) -> Iterator[tuple[Array, Array]]:
        # The Hessian is quadratic in the responses, so four points with the right moments suffice.
        rho = link.rho(slots[0])
        for sign in (-1, 1):
            for turn in (-1, 1):
                e = sign * np.sqrt(1 + turn * rho) * np.array([[1], [turn]])
                yield (slots[1:3] + np.exp(slots[3:5]) * e).T, np.full(len(rho), 0.25)
