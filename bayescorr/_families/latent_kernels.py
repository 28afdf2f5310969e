"""Row likelihoods of the latent-normal families.

A categorical response says that its standard normal error lies between two limits. Its two slots hold
minus those limits (the mean less a threshold), and the kernel reads the response as `BOTTOM`, `MIDDLE` or
`TOP` to learn which limit is open. Derivatives are first taken in rho, and `_finish` applies the link.
"""

from __future__ import annotations

import math

from bayescorr._engine.block import VALUE, WEIGHT, Y1, Y2, d1, d2, slot
from bayescorr._engine.jit import Pointer, exp, inline
from bayescorr._families.links import correlation
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, log_interval, log_rectangle

BOTTOM, MIDDLE, TOP = 0.0, 1.0, 2.0


@inline
def _limits(b: Pointer, i: int, place: float, k: int) -> tuple[float, float]:
    return -OPEN if place == BOTTOM else -b[slot(k) + i], OPEN if place == TOP else -b[slot(k + 1) + i]


@inline
def _clear(b: Pointer, i: int, order: int) -> None:
    for j in range(5):
        b[d1(j) + i] = 0.0
        if order == 2:
            for k in range(j + 1):
                b[d2(j, k) + i] = 0.0


@inline
def _to_log(b: Pointer, i: int) -> None:
    """From P'' / P to (log P)''."""
    for j in range(5):
        for k in range(j + 1):
            b[d2(j, k) + i] -= b[d1(j) + i] * b[d1(k) + i]


@inline
def _finish(b: Pointer, i: int, order: int, value: float, slope: float, bend: float) -> None:
    w = b[WEIGHT + i]
    b[VALUE + i] = w * value
    if order == 2:
        b[d2(0, 0) + i] = w * (b[d2(0, 0) + i] * slope * slope + b[d1(0) + i] * bend)
        for j in range(1, 5):
            b[d2(j, 0) + i] *= w * slope
            for k in range(1, j + 1):
                b[d2(j, k) + i] *= w
    b[d1(0) + i] *= w * slope
    for j in range(1, 5):
        b[d1(j) + i] *= w


def two_categorical(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    """Slots: eta, the first response's two limits, the second's."""
    for i in range(m):
        rho, plus, minus, slope, bend = correlation(exp(-gain * b[slot(0) + i]), low, gain)
        limits = _limits(b, i, b[Y1 + i], 1) + _limits(b, i, b[Y2 + i], 3)
        value = log_rectangle(limits[0], limits[1], limits[2], limits[3], plus, minus)
        c = 1 / (plus * minus)
        root = math.sqrt(c)
        _clear(b, i, order)
        for j in range(4):  # the mass on each edge
            h, other = limits[j], 2 if j < 2 else 0
            if abs(h) < OPEN:
                inner = log_interval((limits[other] - rho * h) * root, (limits[other + 1] - rho * h) * root)
                edge = (1 - 2 * (j % 2)) * exp(inner - 0.5 * h * h - LOG_ROOT_2PI - value)
                b[d1(j + 1) + i] = edge
                if order == 2:
                    b[d2(j + 1, j + 1) + i] = h * edge
        for j in range(2):  # the density at each corner
            for k in range(2, 4):
                h, g = limits[j], limits[k]
                if abs(h) < OPEN and abs(g) < OPEN:
                    u1, u2 = (h - rho * g) * c, (g - rho * h) * c
                    corner = exp(-0.5 * (h * u1 + g * u2) - 2 * LOG_ROOT_2PI - value) * root
                    corner *= 1 - 2 * ((j + k) % 2)
                    b[d1(0) + i] += corner
                    if order == 2:
                        b[d2(0, 0) + i] += corner * (rho * c + u1 * u2)
                        b[d2(j + 1, 0) + i] += corner * u1
                        b[d2(k + 1, 0) + i] += corner * u2
                        b[d2(j + 1, j + 1) + i] -= rho * corner
                        b[d2(k + 1, k + 1) + i] -= rho * corner
                        b[d2(k + 1, j + 1) + i] = corner
        if order == 2:
            _to_log(b, i)
        _finish(b, i, order, value, slope, bend)


def normal_and_categorical(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    """Slots: eta, the normal response's mean and log SD, the other's two limits.

    Given the normal residual e, the other error is normal with mean rho e and variance 1 - rho**2.
    """
    for i in range(m):
        rho, plus, minus, slope, bend = correlation(exp(-gain * b[slot(0) + i]), low, gain)
        precision = exp(-b[slot(2) + i])
        e = (b[Y1 + i] - b[slot(1) + i]) * precision
        limits = _limits(b, i, b[Y2 + i], 3)
        c = 1 / (plus * minus)
        root = math.sqrt(c)
        inner = log_interval((limits[0] - rho * e) * root, (limits[1] - rho * e) * root)
        _clear(b, i, order)
        for end in range(2):
            h = limits[end]
            if abs(h) < OPEN:
                t = (h - rho * e) * root
                mass = (2 * end - 1) * exp(-0.5 * t * t - LOG_ROOT_2PI - inner)
                in_rho, tilt = (rho * h - e) * root * c, rho * root
                dt = (in_rho, tilt * precision, tilt * e, -root * (1 - end), -root * end)
                for j in range(5):
                    b[d1(j) + i] += mass * dt[j]
                if order == 2:
                    for j in range(5):
                        for k in range(j + 1):
                            b[d2(j, k) + i] -= mass * t * dt[j] * dt[k]
                    b[d2(0, 0) + i] += mass * c * (h * root + 3 * rho * in_rho)
                    b[d2(1, 0) + i] += mass * root * c * precision
                    b[d2(2, 0) + i] += mass * root * c * e
                    b[d2(3 + end, 0) + i] -= mass * tilt * c
                    b[d2(2, 1) + i] -= mass * tilt * precision
                    b[d2(2, 2) + i] -= mass * tilt * e
        if order == 2:
            _to_log(b, i)
            b[d2(1, 1) + i] -= precision * precision
            b[d2(2, 1) + i] -= 2 * e * precision
            b[d2(2, 2) + i] -= 2 * e * e
        b[d1(1) + i] += e * precision
        b[d1(2) + i] += e * e - 1
        _finish(b, i, order, inner - 0.5 * e * e - b[slot(2) + i] - LOG_ROOT_2PI, slope, bend)
