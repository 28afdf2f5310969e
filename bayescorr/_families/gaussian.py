"""The Gaussian dependence: any two latent margins, joined through a bivariate normal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayescorr._engine.jit import Array, Kernel, address
from bayescorr._families import gaussian_kernel
from bayescorr._families.base import Family, Predictors, correlated_normals
from bayescorr._families.links import Rho
from bayescorr._families.margins.base import LatentMargin
from bayescorr._families.rectangle import LOG_ROOT_2PI, OPEN, log_interval_tensor, log_rectangle_tensor
from bayescorr._families.states import EXACT, LEFT, RIGHT, Pairs


class _Coordinates(NamedTuple):
    """One response's, in each row."""

    first: Any
    second: Any
    is_point: Any
    has_points: bool
    has_intervals: bool

    @property
    def kinds(self) -> list[bool]:
        """The values that `is_point` can have."""
        return [True] * self.has_points + [False] * self.has_intervals

    def mean(self) -> Array:
        if not self.has_intervals:
            return self.first
        lo, hi = self.first, np.where(self.is_point, OPEN, self.second)
        top = log_ndtr(np.minimum(hi, -lo))
        log_p = top + np.log(-np.expm1(log_ndtr(np.minimum(lo, -hi)) - top)) + LOG_ROOT_2PI
        return np.where(self.is_point, lo, np.exp(-(lo**2) / 2 - log_p) - np.exp(-(hi**2) / 2 - log_p))


def _density(pt: Any, points: tuple[bool, bool], *inputs: Any) -> Any:
    """From each response's two coordinates, and then rho, 1 + rho and 1 - rho."""
    rho, plus, minus = inputs[4:]
    if not any(points):
        return log_rectangle_tensor(pt, inputs[0], inputs[1], inputs[2], inputs[3], plus, minus)
    z, log_jacobian, first, second = inputs[:4] if points[0] else (*inputs[2:4], *inputs[:2])
    sd = pt.sqrt(plus * minus)
    if all(points):
        inner = second - pt.sqr((first - rho * z) / sd) / 2 - pt.log(sd) - LOG_ROOT_2PI
    else:
        inner = log_interval_tensor(pt, (first - rho * z) / sd, (second - rho * z) / sd)
    return inner - z * z / 2 + log_jacobian - LOG_ROOT_2PI


@dataclass(frozen=True)
class Gaussian(Family):
    margins: tuple[LatentMargin, LatentMargin]
    measures: ClassVar[tuple[str, ...]] = ("spearman", "kendall")
    residuals_show_rho: ClassVar[bool] = False

    @property
    def meaning(self) -> str:  # type: ignore[override]
        if self.name == "normal":
            return "Pearson correlation"
        if any(margin.is_ranked for margin in self.margins):
            return "latent (normal-scale) correlation"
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

    def for_states(self, censored: bool) -> Family:
        return self

    def _coordinates(self, xp: Any, r: int, pairs: Pairs, predictors: Predictors) -> _Coordinates:
        margin, values = self.margins[r], pairs.y[..., r]
        first, second = margin.coordinates(xp, values, self.own(r, predictors))
        is_point = margin.is_point(xp, values)
        if pairs.states is None or not (state := pairs.states[..., r]).any():
            return _Coordinates(first, second, is_point, margin.continuous, margin.has_intervals)
        lower = xp.where((state == EXACT) | (state == RIGHT), first, -OPEN)
        upper = xp.where(state == EXACT, second, xp.where(state == LEFT, xp.where(is_point, first, second), OPEN))
        return _Coordinates(lower, upper, is_point & (state == EXACT), margin.continuous, True)

    def density(self, pt: Any, y: Any, predictors: Predictors, rho: Rho, states: Array | None = None) -> Any:
        one, two = (self._coordinates(pt, r, Pairs(y, states), predictors) for r in (0, 1))
        inputs = [one.first, one.second, two.first, two.second, *rho]
        cases = [(first, second) for first in one.kinds for second in two.kinds]
        if len(cases) == 1:
            return _density(pt, cases[0], *inputs)
        zeros = total = pt.zeros_like(y[:, 0])
        for case in cases:  # each on its own rows: the others would cost time, and put NaN into the gradient
            rows = pt.nonzero(pt.eq(zeros + one.is_point, int(case[0])) & pt.eq(zeros + two.is_point, int(case[1])))[0]
            total = pt.set_subtensor(total[rows], _density(pt, case, *((zeros + each)[rows] for each in inputs)))
        return total

    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        return self.from_latent(correlated_normals(rho, rng), predictors)

    def from_latent(self, z: Array, predictors: Predictors) -> Array:
        pair = [margin.from_latent(z[..., r], self.own(r, predictors)) for r, margin in enumerate(self.margins)]
        return np.stack(pair, axis=-1, dtype=float)

    def residuals(self, pairs: Pairs, predictors: Predictors) -> Array:
        """The mean of each standard normal variable, given its own response."""
        return np.stack([self._coordinates(np, r, pairs, predictors).mean() for r in (0, 1)], axis=-1)
