"""Probit and ordinal responses: a normal variable with SD 1, seen through thresholds.

The two slots hold the mean less the thresholds below and above the row's category. The kernel reads the response
as `_BOTTOM`, `_MIDDLE` or `_TOP`, to learn which end is open.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior
from bayescorr._engine.jit import Array, Kernel, Pointer
from bayescorr._families.links import Link
from bayescorr._families.margins.base import RESPONSE, LatentMargin, coordinate, slope, slot
from bayescorr._families.margins.categorical import Binary, Ordered
from bayescorr._families.parts import Mean, Observed, Part
from bayescorr._families.rectangle import OPEN

_BOTTOM, _MIDDLE, _TOP = 0.0, 1.0, 2.0


@dataclass(frozen=True)
class Thresholds(Part):
    by_row: ClassVar[bool] = False
    increasing: ClassVar[bool] = True
    simulate_options: ClassVar[tuple[str, ...]] = ("cuts",)

    def labels(self, observed: Observed) -> tuple[str, ...]:
        return tuple(
            f"{low}|{high}" for low, high in pairwise(observed.levels or range(int(observed.values.max()) + 1))
        )

    def columns(self, values: Array, size: int) -> list[Array]:
        return [-1.0 * (values == k) for k in range(size + 1)]

    def wiring(self, columns: Array) -> list[tuple[int, Array]]:
        # A threshold is the lower limit of the category above it, and the upper limit of the one below.
        return [(self.slots[0], columns[1:]), (self.slots[1], columns[:-1])]

    def start(self, observed: Observed, size: int, has_intercept: bool, link: Link) -> Array:
        counts = np.bincount(observed.values.astype(int), observed.weights)
        return ndtri(np.cumsum(counts)[:-1] / counts.sum())

    def default_prior(self) -> Prior:
        return Prior("Normal", sigma=2.5)

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        cuts = self.own_value("cuts", options)
        cuts = np.array([-0.8, 0.0, 0.8] if cuts is None else cuts, float, ndmin=1)
        if not (len(cuts) and np.isfinite(cuts).all() and (np.diff(cuts) > 0).all()):
            raise BayescorrError(f"cuts must be finite and increasing, not {options['cuts']!r}.")
        return cuts


def _kernel(b: Pointer, m: int, order: int, low: float, gain: float, mu: float, old_mu: float) -> None:
    for i in range(m):
        b[coordinate(0) + i] = -OPEN if b[RESPONSE + i] == _BOTTOM else -b[slot(0) + i]
        b[coordinate(1) + i] = OPEN if b[RESPONSE + i] == _TOP else -b[slot(1) + i]
        b[slope(0, 0) + i] = b[slope(1, 1) + i] = -1.0


@dataclass(frozen=True)
class _Thresholded(LatentMargin):
    @property
    def kernel(self) -> Kernel:
        return _kernel

    def kernel_values(self, values: Array) -> Array:
        return np.where(values == 0, _BOTTOM, np.where(values == values.max(), _TOP, _MIDDLE))

    def coordinates(self, xp: Any, values: Any, predictors: Mapping[str, Any]) -> tuple[Any, Any]:
        edges = xp.concatenate([np.array([-OPEN]), predictors.get("cut", np.zeros(1)), np.array([OPEN])])
        code = values.astype("int64")
        return edges[code] - predictors["mean"], edges[code + 1] - predictors["mean"]

    def from_latent(self, z: Array, predictors: Mapping[str, Any]) -> Array:
        return np.searchsorted(predictors.get("cut", np.zeros(1)), predictors["mean"] + z)


@dataclass(frozen=True)
class ProbitMargin(Binary, _Thresholded):
    name: ClassVar[str] = "probit"
    parts: ClassVar[tuple[Part, ...]] = (Mean("mean", (0, 1)),)


@dataclass(frozen=True)
class OrdinalMargin(Ordered, _Thresholded):
    name: ClassVar[str] = "ordinal"
    parts: ClassVar[tuple[Part, ...]] = (Mean("mean", (0, 1), intercept_in="cut"), Thresholds("cut", (0, 1)))
