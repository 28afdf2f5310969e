"""Pairs in which a probit or ordinal response is a normal variable seen through thresholds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr

from bayescorr._base.errors import Note
from bayescorr._engine.jit import Array, Kernel
from bayescorr._families import latent_kernels
from bayescorr._families.base import BETA, Family, Kind, Part, Predictors, Residuals, correlated_normals
from bayescorr._families.elliptical import check_spread
from bayescorr._families.latent_kernels import BOTTOM, MIDDLE, TOP
from bayescorr._families.links import Link
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, log_interval_tensor, log_rectangle_tensor

KINDS: dict[str, Kind] = {"normal": "continuous", "probit": "binary", "ordinal": "ordinal"}


@dataclass(frozen=True)
class Latent(Family):
    margins: tuple[str, str]
    residuals_show_rho: ClassVar[bool] = False

    @property
    def meaning(self) -> str:  # type: ignore[override]
        if "normal" in self.margins:
            return "latent (polyserial) correlation"
        return f"latent ({'polychoric' if 'ordinal' in self.margins else 'tetrachoric'}) correlation"

    @property
    def name(self) -> str | tuple[str, str]:
        return self.margins[0] if self.margins[0] == self.margins[1] else self.margins

    @property
    def kinds(self) -> tuple[Kind, Kind]:
        return KINDS[self.margins[0]], KINDS[self.margins[1]]

    @property
    def _order(self) -> list[int]:
        """The responses in the kernel's order, which puts a normal one first."""
        return [1, 0] if self.margins[1] == "normal" else [0, 1]

    @property
    def parts(self) -> tuple[Part, ...]:
        parts = [BETA]
        for r, margin in enumerate(self.margins):
            k = 1 + 2 * self._order.index(r)
            if margin == "normal":
                parts += [Part("mean", r, (k,)), Part("scale", r, (k + 1,))]
            else:
                parts.append(Part("mean", r, (k, k + 1)))
            if margin == "ordinal":
                parts.append(Part("cut", r, (k, k + 1)))
        return tuple(parts)

    @property
    def kernel(self) -> Kernel:
        mixed = "normal" in self.margins
        return latent_kernels.normal_and_categorical if mixed else latent_kernels.two_categorical

    def kernel_responses(self, y: Array) -> Array:
        y = y.copy()
        for r, margin in enumerate(self.margins):
            if margin != "normal":
                top = 1 if margin == "probit" else y[..., r].max()
                y[..., r] = np.where(y[..., r] == 0, BOTTOM, np.where(y[..., r] == top, TOP, MIDDLE))
        return y[..., self._order]

    def _cuts(self, r: int, predictors: Predictors) -> Any:
        return predictors[f"cut{r + 1}"] if self.margins[r] == "ordinal" else np.zeros(1)

    def _limits(self, xp: Any, y: Any, r: int, predictors: Predictors) -> tuple[Any, Any]:
        edges = xp.concatenate([np.array([-OPEN]), self._cuts(r, predictors), np.array([OPEN])])
        code, mean = y[..., r].astype("int64"), predictors[f"mean{r + 1}"]
        return edges[code] - mean, edges[code + 1] - mean

    def density(self, pt: Any, y: Any, predictors: Predictors, link: Link) -> Any:
        rho, plus, minus = link.tensors(pt, predictors["beta"])
        first, second = self._order
        lo, hi = self._limits(pt, y, second, predictors)
        if self.margins[first] != "normal":
            return log_rectangle_tensor(pt, *self._limits(pt, y, first, predictors), lo, hi, plus, minus)
        log_sd, sd = predictors[f"scale{first + 1}"], pt.sqrt(plus * minus)
        e = (y[:, first] - predictors[f"mean{first + 1}"]) * pt.exp(-log_sd)
        inner = log_interval_tensor(pt, (lo - rho * e) / sd, (hi - rho * e) / sd)
        return inner - e * e / 2 - log_sd - LOG_ROOT_2PI

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        y = correlated_normals(rho, rng)
        for r, margin in enumerate(self.margins):
            mean = predictors[f"mean{r + 1}"]
            if margin == "normal":
                y[..., r] = mean + np.exp(predictors[f"scale{r + 1}"]) * y[..., r]
            else:
                y[..., r] = np.searchsorted(self._cuts(r, predictors), mean + y[..., r])
        return y

    def residuals(self, y: Array, predictors: Predictors) -> Array:
        """For a categorical response, the mean of its latent error given the category."""
        e = np.empty(y.shape)
        for r, margin in enumerate(self.margins):
            if margin == "normal":
                e[..., r] = (y[..., r] - predictors[f"mean{r + 1}"]) * np.exp(-predictors[f"scale{r + 1}"])
                continue
            lo, hi = self._limits(np, y, r, predictors)
            top = log_ndtr(np.minimum(hi, -lo))
            log_p = top + np.log(-np.expm1(log_ndtr(np.minimum(lo, -hi)) - top)) + LOG_ROOT_2PI
            e[..., r] = np.exp(-(lo**2) / 2 - log_p) - np.exp(-(hi**2) / 2 - log_p)
        return e

    def check(self, residuals: Residuals) -> list[Note]:
        r = self._order[0]
        return check_spread(residuals.values[:, r], r, residuals) if "normal" in self.margins else []
