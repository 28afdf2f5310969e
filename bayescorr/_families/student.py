"""The bivariate Student t family, with estimated degrees of freedom.

Slot 5 holds v, with xi = 1 / nu = 1 / MOST_NU + v**2, and f(Q) = -(1 + 1 / (2 xi)) log(1 + xi Q).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._base.prior import Prior
from bayescorr._engine.block import ODDS, WEIGHT, add_log, d1, d2, slot
from bayescorr._engine.jit import Array, Kernel, Pointer, inline, log
from bayescorr._engine.penalty import DEGREES, MOST_NU
from bayescorr._families import elliptical
from bayescorr._families.base import Predictors, Residuals, correlated_normals
from bayescorr._families.elliptical import begin, prepare, write
from bayescorr._families.links import Link
from bayescorr._families.parts import Part, Scalar, Support
from bayescorr._families.spread import check_spread


def nu_of(v: Any) -> Any:
    return 1 / (1 / MOST_NU + v * v)


def v_of(nu: Any) -> Any:
    return np.sqrt(1 / nu - 1 / MOST_NU)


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


def _joint(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    begin(b, m, gain)
    if order == 2:
        _rows(b, m, True, low, gain)
    else:
        _rows(b, m, False, low, gain)
    add_log(b, m, 0.5, ODDS)


class Student(elliptical.Elliptical):
    meaning: ClassVar[str] = "correlation of a bivariate t"
    residuals_show_rho: ClassVar[bool] = False  # outliers make their correlation erratic

    @property
    def name(self) -> str:
        return "student"

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (*super().parts, _NU)

    @property
    def kernel(self) -> Kernel:
        return _joint

    def density(self, pt: Any, y: Any, predictors: Predictors, link: Link) -> Any:
        q, rest = elliptical.quadratic_form(pt, y, predictors, link)
        nu = nu_of(predictors["nu"])
        return rest - (nu / 2 + 1) * pt.log1p(q / nu)

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        nu = np.broadcast_to(nu_of(predictors["nu"]), rho.shape)
        e = correlated_normals(rho, rng) / np.sqrt(rng.chisquare(nu) / nu)[..., None]
        return self.from_latent(e, predictors)

    def check(self, residuals: Residuals) -> list[Note]:
        tamed = np.arcsinh(residuals.values)  # the test needs fourth moments, which t residuals may lack
        return check_spread(residuals._replace(values=tamed))
