"""A normal response, with a linear mean and a linear log SD."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array, Kernel, Pointer, exp
from bayescorr._families.links import Link
from bayescorr._families.margins.base import IS_POINT, RESPONSE, LatentMargin, bend, coordinate, slope, slot
from bayescorr._families.parts import Mean, Observed, Part, PriorScales, Regression


@dataclass(frozen=True)
class Location(Mean):
    """A mean in the response's units. The response is worked on as its least-squares residual, over that one's SD."""

    standardises: ClassVar[bool] = True

    def units(self, observed: Observed, orthonormal: Array, response_unit: float) -> tuple[Array, float]:
        y, share = observed.values, observed.weights / observed.weights.sum()
        fit = orthonormal * share
        if not share.all():  # the columns are orthonormal over all rows, and not over those that have this response
            fit = np.linalg.solve(fit @ orthonormal.T, fit)
        centre = fit @ y
        centre += fit @ (y - centre @ orthonormal)  # this removes the rounding of a large mean
        residual = np.where(share > 0, y - centre @ orthonormal, 0.0)
        size = np.abs(residual).max()
        if not size > 1e-13 * np.abs(y).max():
            raise BayescorrError(
                f"The terms of the mean predict the response {observed.name!r} exactly, so nothing is left to "
                "correlate. Remove the term that copies it."
            )
        return centre, float(size * np.sqrt(share @ (residual / size) ** 2))

    def prior_scales(self, observed: Observed, centre: Array, link: Link) -> PriorScales:
        mean, sd = observed.mean_and_sd()
        return PriorScales(mean, 2.5 * sd, 2.5 * sd, sd)


@dataclass(frozen=True)
class LogScale(Regression):
    simulate_options: ClassVar[tuple[str, ...]] = ("sd", "scale")

    def units(self, observed: Observed, orthonormal: Array, response_unit: float) -> tuple[Array, float]:
        return np.log([response_unit]), 1.0

    def prior_scales(self, observed: Observed, centre: Array, link: Link) -> PriorScales:
        return PriorScales(float(centre[0]), 1.0, 0.5, 0.5)

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        given = 1.0 if options["sd"] is None else options["sd"]
        sd = arguments.coefficients("sd", [given] * 2 if np.ndim(given) == 0 else given, ("y1", "y2"))
        if (sd <= 0).any():
            raise BayescorrError(f"sd must be positive, not {given!r}.")
        value = self.own_value("scale", options)
        result = np.zeros(1) if value is None else arguments.coefficients("scale", value, terms)
        result[0] += np.log(sd[self.response or 0])
        return result


def _kernel(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    for i in range(m):
        precision = exp(-b[slot(1) + i])
        z = (b[RESPONSE + i] - b[slot(0) + i]) * precision
        b[IS_POINT + i], b[coordinate(0) + i], b[coordinate(1) + i] = 1.0, z, -b[slot(1) + i]
        b[slope(0, 0) + i], b[slope(0, 1) + i], b[slope(1, 1) + i] = -precision, -z, -1.0
        b[bend(0, 1, 0) + i], b[bend(0, 1, 1) + i] = precision, z


@dataclass(frozen=True)
class NormalMargin(LatentMargin):
    name: ClassVar[str] = "normal"
    parts: ClassVar[tuple[Part, ...]] = (Location("mean", (0,)), LogScale("scale", (1,)))

    @property
    def kernel(self) -> Kernel:
        return _kernel

    def coordinates(self, xp: Any, values: Any, predictors: Mapping[str, Any]) -> tuple[Any, Any]:
        return (values - predictors["mean"]) * xp.exp(-predictors["scale"]), -predictors["scale"]

    def from_latent(self, z: Array, predictors: Mapping[str, Any]) -> Array:
        return predictors["mean"] + np.exp(predictors["scale"]) * z
