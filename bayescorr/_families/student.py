"""The bivariate Student t family, with estimated degrees of freedom.

Slot 5 holds v, with xi = 1 / nu = 1 / MOST_NU + v**2, and f(Q) = -(1 + 1 / (2 xi)) log(1 + xi Q).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior
from bayescorr._engine.block import ODDS, STATE1, STATE2, VALUE, WEIGHT, Y1, Y2, add_log, d1, d2, slot
from bayescorr._engine.jit import Array, Kernel, Pointer, exp, inline, log
from bayescorr._engine.penalty import DEGREES, MOST_NU
from bayescorr._families import elliptical
from bayescorr._families.base import Family, Predictors, correlated_normals
from bayescorr._families.elliptical import begin, prepare, write
from bayescorr._families.links import Rho
from bayescorr._families.parts import Part, Scalar, Support
from bayescorr._families.states import MISSING


def nu_of(v: Any) -> Any:
    return 1 / (1 / MOST_NU + v * v)


def v_of(nu: Any) -> Any:
    return (1 / nu - 1 / MOST_NU) ** 0.5


def _slope(v: Any) -> Any:
    return 2 * v * nu_of(v) ** 2


@dataclass(frozen=True)
class _DegreesOfFreedom(Scalar):
    simulate_options: ClassVar[tuple[str, ...]] = ("nu",)

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        nu = arguments.coefficients("nu", self.typical if options["nu"] is None else options["nu"], ("nu",))
        if not 0 < nu[0] <= MOST_NU:
            raise BayescorrError(f"nu must be above 0 and at most {MOST_NU:g}, not {options['nu']!r}.")
        return v_of(nu)


_NU = _DegreesOfFreedom(
    "nu", (5,), None, Support(DEGREES, nu_of, v_of, _slope, even=True), Prior("Gamma", alpha=2, beta=0.1), 8.0, 5.0
)


@inline
def _rows(b: Pointer, m: int, second: bool, low: float, gain: float) -> None:
    for i in range(m):
        q, g, pieces = prepare(b, i, low, gain)
        v, w = b[slot(5) + i], b[WEIGHT + i]
        xi = 1 / MOST_NU + v * v
        nu, shrink, logged = 1 / xi, 1 / (1 + xi * q), log(1 + xi * q)
        power, pull = 1 + 0.5 * nu, (1 + 2 * xi) * shrink
        write(b, i, second, -power * logged, pull, g, pieces)
        in_xi = 0.5 * nu * nu * logged - power * q * shrink
        b[d1(5) + i] = w * 2 * v * in_xi
        if second:
            in_xi2 = nu * nu * (q * shrink - nu * logged) + power * (q * shrink) * (q * shrink)
            b[d2(5, 5) + i] = w * (4 * v * v * in_xi2 + 2 * in_xi)
            outer, mixed = w * 2 * xi * pull * shrink, w * 2 * v * (2 - q) * shrink * shrink
            for j in range(5):
                b[d2(5, j) + i] = mixed * g[j]
                for k in range(j + 1):
                    b[d2(j, k) + i] += outer * g[j] * g[k]


@inline
def _pairs(b: Pointer, m: int, order: int, low: float, gain: float) -> None:
    begin(b, m, gain)
    if order == 2:
        _rows(b, m, True, low, gain)
    else:
        _rows(b, m, False, low, gain)
    add_log(b, m, 0.5, ODDS)


def _joint(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    _pairs(b, m, order, low, gain)


@inline
def _constant(xi: float) -> tuple[float, float, float]:
    """The log of a univariate t's constant over a normal's, with two derivatives in xi.

    With a = nu / 2 it is lgamma(a + 1 / 2) - lgamma(a) - log(a) / 2, from a recurrence and then Stirling's series.
    """
    start = a = 0.5 / xi
    value = first = second = 0.0
    while a < 16:
        value += 0.5 * log(a * (a + 1) / ((a + 0.5) * (a + 0.5)))
        first += 0.5 / a + 0.5 / (a + 1) - 1 / (a + 0.5)
        second += 1 / (a + 0.5) ** 2 - 0.5 / a**2 - 0.5 / (a + 1) ** 2
        a += 1
    for power, factor in ((1, -1 / 8), (3, 1 / 192), (5, -1 / 640), (7, 17 / 14336)):
        term = factor / a**power
        value, first, second = value + term, first - power * term / a, second + power * (power + 1) * term / a**2
    return value, -2 * start**2 * first, 4 * start**3 * (start * second + 2 * first)


@inline
def _single(b: Pointer, i: int, r: int) -> None:
    """Overwrite a row that has only response r."""
    for j in range(6):
        b[d1(j) + i] = 0.0
        for k in range(j + 1):
            b[d2(j, k) + i] = 0.0
    mean, scale, v, w = 1 + r, 3 + r, b[slot(5) + i], b[WEIGHT + i]
    xi, inverse = 1 / MOST_NU + v * v, exp(-b[slot(scale) + i])
    e = (b[(Y2 if r else Y1) + i] - b[slot(mean) + i]) * inverse
    q, nu, (constant, in_xi, in_xi2) = e * e, 1 / xi, _constant(xi)
    shrink, logged, power = 1 / (1 + xi * q), log(1 + xi * q), 0.5 + 0.5 * nu
    pull, mixed = w * (1 + xi) * shrink, w * 2 * v * (1 - q) * shrink * shrink
    in_xi += 0.5 * nu * nu * logged - power * q * shrink
    in_xi2 += nu * nu * (q * shrink - nu * logged) + power * (q * shrink) * (q * shrink)
    b[VALUE + i] = w * (constant - power * logged - b[slot(scale) + i] - elliptical.LOG_2PI / 2)
    b[d1(mean) + i], b[d1(scale) + i], b[d1(5) + i] = pull * e * inverse, pull * q - w, w * 2 * v * in_xi
    b[d2(mean, mean) + i] = pull * (1 - 2 * shrink) * inverse * inverse
    b[d2(scale, mean) + i], b[d2(scale, scale) + i] = -2 * pull * shrink * e * inverse, -2 * pull * shrink * q
    b[d2(5, mean) + i], b[d2(5, scale) + i] = mixed * e * inverse, mixed * q
    b[d2(5, 5) + i] = w * (4 * v * v * in_xi2 + 2 * in_xi)


def _partial(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    _pairs(b, m, order, low, gain)
    for i in range(m):
        if b[STATE1 + i] + b[STATE2 + i] == MISSING:
            _single(b, i, 1 if b[STATE1 + i] == MISSING else 0)


def pair_density(pt: Any, y: Any, predictors: Predictors, rho: Rho, nu: Any) -> Any:
    q, rest = elliptical.quadratic_form(pt, y, predictors, rho)
    return rest - (nu / 2 + 1) * pt.log1p(q / nu)


@dataclass(frozen=True)
class Student(elliptical.Elliptical):
    partial: bool = False

    meaning: ClassVar[str] = "correlation of a bivariate t"
    measures: ClassVar[tuple[str, ...]] = ("kendall",)
    residuals_show_rho: ClassVar[bool] = False  # outliers make their correlation erratic

    @property
    def name(self) -> str:
        return "student"

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (*super().parts, _NU)

    @property
    def kernel(self) -> Kernel:
        return _partial if self.partial else _joint

    def for_states(self, censored: bool) -> Family:
        if censored:
            raise BayescorrError("censored= does not work with the student family. Use family='rank' or 'normal'.")
        return replace(self, partial=True)

    def density(self, pt: Any, y: Any, predictors: Predictors, rho: Rho, states: Array | None = None) -> Any:
        nu = nu_of(predictors["nu"])
        result = pair_density(pt, y, predictors, rho, nu)
        for r in () if states is None else (0, 1):
            scale = predictors[f"scale{r + 1}"]
            e = (y[:, r] - predictors[f"mean{r + 1}"]) * pt.exp(-scale)
            constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - pt.log(np.pi * nu) / 2 - scale
            alone = np.asarray(states)[:, 1 - r] == MISSING
            result = pt.where(alone, constant - (nu + 1) / 2 * pt.log1p(e * e / nu), result)
        return result

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        nu = np.broadcast_to(nu_of(predictors["nu"]), rho.shape)
        e = correlated_normals(rho, rng) / np.sqrt(rng.chisquare(nu) / nu)[..., None]
        return self.from_latent(e, predictors)
