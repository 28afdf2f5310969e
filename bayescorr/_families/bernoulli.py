"""Two binary responses with logistic margins and a Pearson correlation.

With s = 2 y - 1 and marginal logits a, a cell's probability is p1(y1) p2(y2) (1 + rho z), where
z = s1 s2 exp(-(s1 a1 + s2 a2) / 2). All four cells of every row must be positive. The barrier is the sum
of their logarithms.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from bayescorr._engine.block import (
    ODDS,
    SPARE1,
    SPARE2,
    STATE1,
    STATE2,
    VALUE,
    WEIGHT,
    Y1,
    Y2,
    add_log,
    d1,
    d2,
    exponentiate,
    slot,
)
from bayescorr._engine.jit import Array, Kernel, Pointer, exp, inline, log
from bayescorr._families.base import Family, Plugin, Predictors
from bayescorr._families.bernoulli_bounds import LEAST_GAP, edge, extremity, plugin_edge
from bayescorr._families.links import Link, Rho, correlation
from bayescorr._families.margins.categorical import Binary
from bayescorr._families.parts import Mean, Part
from bayescorr._families.states import MISSING, Pairs


@inline
def _store_sizes(b: Pointer, m: int) -> None:
    for i in range(m):
        b[SPARE1 + i] = exp((0.5 - b[Y1 + i]) * b[slot(1) + i])
    for i in range(m):
        b[SPARE2 + i] = exp((0.5 - b[Y2 + i]) * b[slot(2) + i])


@inline
def _sizes(b: Pointer, i: int) -> tuple[float, float, float, float]:
    """The signs and the sizes of row i's two Pearson residuals."""
    return 2 * b[Y1 + i] - 1, 2 * b[Y2 + i] - 1, b[SPARE1 + i], b[SPARE2 + i]


@inline
def _take_logs(b: Pointer, m: int) -> None:
    """Turn the probabilities in the line `VALUE` into weighted log-likelihoods."""
    for i in range(m):
        b[VALUE + i] = b[WEIGHT + i] * log(b[VALUE + i])


@inline
def _rows(b: Pointer, m: int, second: bool, low: float, gain: float, relaxed: bool) -> None:
    for i in range(m):
        rho, _, _, slope, bend = correlation(b[ODDS + i], low, gain)
        s1, s2, e1, e2 = _sizes(b, i)
        p1, p2, signed, w = 1 / (1 + e1 * e1), 1 / (1 + e2 * e2), rho * s1 * s2, b[WEIGHT + i]
        cell = 1 + signed * e1 * e2
        others = (e1 > signed * e2) & (e2 > signed * e1) & (e1 * e2 > -signed)
        b[VALUE + i] = p1 * p2 * cell if others | relaxed else -1.0
        inverse = 1 / cell
        r, q1, q2 = s1 * s2 * e1 * e2 * inverse, e1 * e1 * p1, e2 * e2 * p2
        b[d1(0) + i] = w * r * slope
        b[d1(1) + i], b[d1(2) + i] = w * s1 * (q1 - 0.5 * rho * r), w * s2 * (q2 - 0.5 * rho * r)
        if second:
            mixed, shared = -0.5 * w * r * inverse * slope, 0.25 * w * rho * r * inverse
            b[d2(0, 0) + i] = w * r * (bend - r * slope * slope)
            b[d2(1, 0) + i], b[d2(2, 0) + i], b[d2(2, 1) + i] = s1 * mixed, s2 * mixed, s1 * s2 * shared
            b[d2(1, 1) + i], b[d2(2, 2) + i] = shared - w * p1 * q1, shared - w * p2 * q2


@inline
def _two_cells(rho: float, z: float) -> tuple[float, float, float, float, float, float]:
    """The product of the cells with z and 1 / z, and the derivatives of its log in rho and t = log|z|.

    In order: the product, d/d rho, d2/d rho2, d/dt, d2/d rho dt, d2/dt2.
    """
    one, other = 1 + rho * z, z + rho
    inverse = 1 / (one * other * z)
    first, second = other * z * inverse, one * z * inverse
    r, product = z * first, one * other * (one * other * inverse)
    tilt, bowl = r * first, z * second * second
    return product, r + second, -r * r - second * second, rho * (r - second), tilt - bowl, rho * (tilt + bowl)


@inline
def _barrier(b: Pointer, m: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    exponentiate(b, m, 1, 0.5, SPARE1)
    exponentiate(b, m, 2, 0.5, SPARE2)
    for i in range(m):
        rho, _, _, slope, bend = correlation(b[ODDS + i], low, gain)
        e1, e2 = b[SPARE1 + i], b[SPARE2 + i]
        same, unlike = _two_cells(rho, e1 * e2), _two_cells(rho, -e1 / e2)
        q1, q2 = 1 / (1 + e1 * e1), 1 / (1 + e2 * e2)
        v1, v2 = e1 * e1 * q1 * q1, e2 * e2 * q2 * q2
        w, u = mu * b[WEIGHT + i], old_mu * b[WEIGHT + i]
        b[ODDS + i] = same[0] * unlike[0] * v1 * v1 * v2 * v2
        b[d1(0) + i] += w * (same[1] + unlike[1]) * slope
        b[d1(1) + i] += w * (0.5 * (same[3] + unlike[3]) + 4 * q1 - 2)
        b[d1(2) + i] += w * (0.5 * (same[3] - unlike[3]) + 4 * q2 - 2)
        b[d2(0, 0) + i] += u * ((same[2] + unlike[2]) * slope * slope + (same[1] + unlike[1]) * bend)
        b[d2(1, 0) + i] += u * 0.5 * (same[4] + unlike[4]) * slope
        b[d2(2, 0) + i] += u * 0.5 * (same[4] - unlike[4]) * slope
        b[d2(1, 1) + i] += u * (0.25 * (same[5] + unlike[5]) - 4 * v1)
        b[d2(2, 2) + i] += u * (0.25 * (same[5] + unlike[5]) - 4 * v2)
        b[d2(2, 1) + i] += u * 0.25 * (same[5] - unlike[5])
    add_log(b, m, mu, ODDS)


@inline
def _pairs(b: Pointer, m: int, order: int, low: float, gain: float, relaxed: bool) -> None:
    exponentiate(b, m, 0, -gain, ODDS)
    _store_sizes(b, m)
    if order == 2:
        _rows(b, m, True, low, gain, relaxed)
    else:
        _rows(b, m, False, low, gain, relaxed)


def _joint(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    _pairs(b, m, order, low, gain, mu < 0)
    _take_logs(b, m)
    if mu > 0:
        _barrier(b, m, low, gain, mu, old_mu)


@inline
def _single(b: Pointer, i: int, r: int) -> None:
    """Overwrite a row that has only response r. Its four cells must still be positive."""
    for j in range(3):
        b[d1(j) + i] = 0.0
        for k in range(j + 1):
            b[d2(j, k) + i] = 0.0
    s1, s2, e1, e2 = _sizes(b, i)
    sign, odds = (s2, e2 * e2) if r else (s1, e1 * e1)
    p, w = 1 / (1 + odds), b[WEIGHT + i]
    b[VALUE + i] = p if b[VALUE + i] > 0 else -1.0
    b[d1(1 + r) + i], b[d2(1 + r, 1 + r) + i] = w * sign * odds * p, -w * odds * p * p


def _partial(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    _pairs(b, m, order, low, gain, mu < 0)
    for i in range(m):
        if b[STATE1 + i] + b[STATE2 + i] == MISSING:
            _single(b, i, 1 if b[STATE1 + i] == MISSING else 0)
    _take_logs(b, m)
    if mu > 0:
        _barrier(b, m, low, gain, mu, old_mu)


def _logistic(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    _store_sizes(b, m)
    for i in range(m):
        s1, s2, e1, e2 = _sizes(b, i)
        odds1, odds2, w = e1 * e1, e2 * e2, b[WEIGHT + i]
        both = 1 / ((1 + odds1) * (1 + odds2))
        p1, p2 = both * (1 + odds2), both * (1 + odds1)
        b[VALUE + i] = both
        b[d1(1) + i], b[d1(2) + i] = w * s1 * odds1 * p1, w * s2 * odds2 * p2
        b[d2(1, 1) + i], b[d2(2, 2) + i] = -w * odds1 * p1 * p1, -w * odds2 * p2 * p2
    _take_logs(b, m)


def _cell_ratios(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    """z of the observed cell and of a neighbour; the other two cells have the reciprocals."""
    _store_sizes(b, m)
    for i in range(m):
        s1, s2, e1, e2 = _sizes(b, i)
        b[Y1 + i], b[Y2 + i] = s1 * s2 * e1 * e2, -s1 * s2 * e1 / e2


def _second_stage(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    exponentiate(b, m, 0, -gain, ODDS)
    for i in range(m):
        rho, _, _, slope, bend = correlation(b[ODDS + i], low, gain)
        b[SPARE1 + i], b[SPARE2 + i], b[ODDS + i] = rho, slope, bend
    for i in range(m):
        rho, slope, bend = b[SPARE1 + i], b[SPARE2 + i], b[ODDS + i]
        z, other, w = b[Y1 + i], b[Y2 + i], b[WEIGHT + i]
        others = (z * (z + rho) > 0) & (other * (other + rho) > 0) & (1 + rho * other > 0)
        r = z / (1 + rho * z)
        b[VALUE + i] = 1 + rho * z if others | (mu < 0) else -1.0
        b[d1(0) + i] = w * r * slope
        b[d2(0, 0) + i] = w * r * (bend - r * slope * slope)
    _take_logs(b, m)
    if mu > 0:
        for i in range(m):
            rho, slope, bend = b[SPARE1 + i], b[SPARE2 + i], b[ODDS + i]
            one, two, w = _two_cells(rho, b[Y1 + i]), _two_cells(rho, b[Y2 + i]), b[WEIGHT + i]
            b[ODDS + i] = one[0] * two[0]
            b[d1(0) + i] += mu * w * (one[1] + two[1]) * slope
            b[d2(0, 0) + i] += old_mu * w * ((one[2] + two[2]) * slope * slope + (one[1] + two[1]) * bend)
        add_log(b, m, mu, ODDS)


def correlation_bounds(xp: Any, a1: Any, a2: Any) -> tuple[Any, Any]:
    """The range of rho that two marginal logits allow. `xp` is NumPy or pytensor.tensor."""
    return -xp.exp(-xp.abs(a1 + a2) / 2), xp.exp(-xp.abs(a1 - a2) / 2)


@dataclass(frozen=True)
class _LogitMargin(Binary):
    name: ClassVar[str] = "bernoulli"
    parts: ClassVar[tuple[Part, ...]] = (Mean("mean", (0,)),)


@dataclass(frozen=True)
class Bernoulli(Family):
    margins: tuple[Binary, Binary] = (_LogitMargin(), _LogitMargin())
    partial: bool = False

    @property
    def name(self) -> str:
        return "bernoulli"

    @property
    def kernel(self) -> Kernel:
        return _partial if self.partial else _joint

    @property
    def plugin(self) -> Plugin | None:
        return None if self.partial else Plugin(_logistic, _cell_ratios, _second_stage)

    def for_states(self, censored: bool) -> Family:
        return replace(self, partial=True)

    @property
    def bound_kernel(self) -> Kernel:
        return extremity

    def edge_kernel(self, plugin: bool) -> Kernel:
        return plugin_edge if plugin else edge

    def bound_tensor(self, pt: Any, predictors: Predictors, side: Any) -> Any:
        return pt.exp(-pt.abs(predictors["mean1"] - side * predictors["mean2"]) / 2 - LEAST_GAP)

    def bounds(self, predictors: Predictors) -> tuple[Array, Array]:
        return correlation_bounds(np, predictors["mean1"], predictors["mean2"])

    def density(self, pt: Any, y: Any, predictors: Predictors, rho: Rho, states: Array | None = None) -> Any:
        a1, a2, s1, s2 = predictors["mean1"], predictors["mean2"], 2 * y[..., 0] - 1, 2 * y[..., 1] - 1
        seen1, seen2 = (1.0, 1.0) if states is None else 1.0 * (states != MISSING).T
        margins = seen1 * pt.log(pt.sigmoid(s1 * a1)) + seen2 * pt.log(pt.sigmoid(s2 * a2))
        value = margins + pt.log1p(seen1 * seen2 * rho.value * s1 * s2 * pt.exp(-(s1 * a1 + s2 * a2) / 2))
        lower, upper = correlation_bounds(pt, a1, a2)
        return pt.switch((rho.value >= lower) & (rho.value <= upper), value, -np.inf)

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        return draw_pairs(expit(predictors["mean1"]), expit(predictors["mean2"]), rho, rng)

    def residuals(self, pairs: Pairs, predictors: Predictors) -> Array:
        sign = 2 * pairs.y - 1
        return sign * np.exp(-sign * np.stack([predictors["mean1"], predictors["mean2"]], axis=-1) / 2)

    def outcomes(self, slots: Array, link: Link) -> Iterator[tuple[Array, Array]]:
        rho = link.rho(slots[0])
        for s1 in (-1, 1):
            for s2 in (-1, 1):
                cell = 1 + rho * s1 * s2 * np.exp(-(s1 * slots[1] + s2 * slots[2]) / 2)
                y = np.tile([(s1 + 1) / 2, (s2 + 1) / 2], (len(rho), 1))
                yield y, expit(s1 * slots[1]) * expit(s2 * slots[2]) * cell


def draw_pairs(p1: Array, p2: Array, rho: Array, rng: np.random.Generator) -> Array:
    """Qaqish (2003): the second response's mean, given the first, is linear in the first."""
    u = rng.random((*rho.shape, 2))
    first = u[..., 0] < p1
    slope = rho * np.sqrt(p2 * (1 - p2) / np.maximum(p1 * (1 - p1), 1e-300))
    return np.stack([first, u[..., 1] < p2 + slope * (first - p1)], axis=-1).astype(float)
