"""The Gaussian dependence: any two latent margins, joined through a bivariate normal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayescorr._base.errors import Note
from bayescorr._engine.jit import Array, Kernel, address
from bayescorr._families import gaussian_kernel
from bayescorr._families.base import Family, Predictors, Residuals, correlated_normals
from bayescorr._families.links import Link
from bayescorr._families.margins.base import LatentMargin
from bayescorr._families.rectangle import LOG_ROOT_2PI, log_interval_tensor, log_rectangle_tensor
from bayescorr._families.spread import check_spread


@dataclass(frozen=True)
class Gaussian(Family):
    margins: tuple[LatentMargin, LatentMargin]
    residuals_show_rho: ClassVar[bool] = False

    @property
    def meaning(self) -> str:  # type: ignore[override]
        discrete = "tetrachoric" if all(margin.has_event for margin in self.margins) else "polychoric"
        kind = (discrete, "polyserial", "normal-scale")[sum(margin.continuous for margin in self.margins)]
        return f"latent ({kind}) correlation"

    @property
    def name(self) -> str | tuple[str, str]:
        first, second = (margin.name for margin in self.margins)
        return first if first == second else (first, second)

    @property
    def kernel(self) -> Kernel:
        return gaussian_kernel.kernel

    def constants(self) -> tuple[int, int, int, int]:
        first, second = self.margins
        return address(first.kernel), first.n_slots, address(second.kernel), second.n_slots

    def density(self, pt: Any, y: Any, predictors: Predictors, link: Link) -> Any:
        rho, plus, minus = link.tensors(pt, predictors["beta"])
        order = sorted((0, 1), key=lambda r: not self.margins[r].continuous)  # points first
        first, second = (self.margins[r].coordinates(pt, y[:, r], self.own(r, predictors)) for r in order)
        if self.discrete:
            return log_rectangle_tensor(pt, *first, *second, plus, minus)
        (z, log_jacobian), sd = first, pt.sqrt(plus * minus)
        if self.continuous:
            inner = second[1] - pt.sqr((second[0] - rho * z) / sd) / 2 - pt.log(sd) - LOG_ROOT_2PI
        else:
            inner = log_interval_tensor(pt, (second[0] - rho * z) / sd, (second[1] - rho * z) / sd)
        return inner - z * z / 2 + log_jacobian - LOG_ROOT_2PI

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        return self.from_latent(correlated_normals(rho, rng), predictors)

    def from_latent(self, z: Array, predictors: Predictors) -> Array:
        pair = [margin.from_latent(z[..., r], self.own(r, predictors)) for r, margin in enumerate(self.margins)]
        return np.stack(pair, axis=-1, dtype=float)

    def residuals(self, y: Array, predictors: Predictors) -> Array:
        pair = [margin.residuals(y[..., r], self.own(r, predictors)) for r, margin in enumerate(self.margins)]
        return np.stack(pair, axis=-1)

    def check(self, residuals: Residuals) -> list[Note]:
        return check_spread(residuals)
