"""The parts of a model: sets of parameters that know their labels, start, constraint, default prior and units.

Parameters are fitted on a working scale, on which they are of order 1. A part's linear predictor feeds some of the
kernel's slots.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import Prior
from bayescorr._engine import penalty
from bayescorr._engine.jit import Array
from bayescorr._families.links import Link


class Observed(NamedTuple):
    """One response, as values or as codes from 0. A row in which it is missing has a weight of zero."""

    name: str
    values: Array
    weights: Array
    levels: Sequence[Any] = ()

    def mean_and_sd(self) -> tuple[float, float]:
        share = self.weights / self.weights.sum()
        mean = float(share @ self.values)
        return mean, math.sqrt(share @ (self.values - mean) ** 2)


class Support(NamedTuple):
    """The map from a parameter's linear predictor to the value that users see. It also takes PyTensor variables."""

    code: int  # the engine's name for it
    to_user: Callable[[Any], Any]
    from_user: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # the size of the derivative of `to_user`
    even: bool = False  # whether the predictor's sign is immaterial, so that it is kept positive


def _same(value: Any) -> Any:
    return value


def _one(value: Any) -> Any:
    return 1 + 0 * value


def _exp(value: Any) -> Any:
    return math.e**value


REAL = Support(penalty.IDENTITY, _same, _same, _one)
POSITIVE = Support(penalty.EXPONENTIAL, _exp, np.log, _exp)


class PriorScales(NamedTuple):
    """The sizes of a regression's default priors, in the units of its linear predictor."""

    mean: float  # of the predictor at the covariates' means
    sd: float
    slope: float  # the SD of a standardised slope
    term: float  # the scale of the SD of a penalised term


@dataclass(frozen=True)
class Part:
    """A set of parameters. Its role names it in ``priors=`` and in summaries."""

    role: str
    slots: tuple[int, ...]
    response: int | None = None  # None for one that both responses share
    support: Support = REAL

    by_row: ClassVar[bool] = True  # False if its parameters, and not a linear predictor, go to a family's functions
    is_scalar: ClassVar[bool] = False
    is_held: ClassVar[bool] = False  # True if a fixed penalty holds its parameters in every method, in place of a prior
    increasing: ClassVar[bool] = False
    standardises: ClassVar[bool] = False  # whether the kernel reads the response less `centre`, over `unit`
    simulate_options: ClassVar[tuple[str, ...]] = ()

    @property
    def name(self) -> str:
        return self.role if self.response is None else f"{self.role}{self.response + 1}"

    @property
    def spreads(self) -> Array:
        """If it `is_held`, the SDs of that normal penalty."""
        return np.empty(0)

    def placed(self, response: int, first_slot: int) -> Self:
        """A margin's part, in a pair."""
        return replace(self, response=response, slots=tuple(first_slot + slot for slot in self.slots))

    def labels(self, observed: Observed) -> tuple[str, ...]:
        """Its parameters' names, unless a formula gives it terms."""
        return (self.role,)

    def columns(self, values: Array, size: int) -> list[Array]:
        """Columns that depend on the response, for `size` parameters. Without any, it multiplies a constant."""
        return []

    def wiring(self, columns: Array) -> list[tuple[int, Array]]:
        """For each slot, the column that each parameter multiplies."""
        return [(slot, columns) for slot in self.slots]

    def offsets(self, columns: Array) -> list[tuple[int, int]]:
        """Slots, each with a column that enters it as it is."""
        return []

    def start(self, observed: Observed, size: int, has_intercept: bool, link: Link) -> Array:
        return np.zeros(size)

    def units(self, observed: Observed, orthonormal: Array, response_unit: float) -> tuple[Array | float, float]:
        """The centre and the unit that take working parameters to coefficients of its orthonormal columns."""
        return 0.0, 1.0

    def default_prior(self) -> Prior:
        """The prior of each parameter of a part that is not a `Regression`."""
        raise NotImplementedError

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        """Its true coefficients, from the arguments of `simulate`."""
        raise NotImplementedError

    def own_value(self, option: str, options: Mapping[str, Any]) -> Any:
        """Its response's share of an argument that is one vector, or a pair in which None means the default."""
        value = options[option]
        is_pair = isinstance(value, list | tuple | np.ndarray) and any(v is None or not np.isscalar(v) for v in value)
        if is_pair and len(value) != 2:
            raise BayescorrError(
                f"{option} must be one list of numbers, or a pair of lists with one for each response."
            )
        return value[self.response or 0] if is_pair else value


@dataclass(frozen=True)
class Scalar(Part):
    """One number, such as a shape. A fit starts from `initial`, and `simulate` uses `typical`."""

    prior: Prior = Prior("Normal")  # noqa: RUF009
    initial: float = 0.0
    typical: float = 0.0

    is_scalar: ClassVar[bool] = True

    def start(self, observed: Observed, size: int, has_intercept: bool, link: Link) -> Array:
        return np.array([self.support.from_user(self.initial)], float)

    def default_prior(self) -> Prior:
        return self.prior

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        return np.array([self.support.from_user(self.typical)], float)


@dataclass(frozen=True)
class Regression(Part):
    """The coefficients of the terms in the argument of `Model` that its role names, or else of a constant."""

    intercept_in: str | None = None  # the role of the part whose parameters take the place of its intercept

    def labels(self, observed: Observed) -> tuple[str, ...]:
        return ("Intercept",)

    def prior_scales(self, observed: Observed, centre: Array, link: Link) -> PriorScales:
        raise NotImplementedError


@dataclass(frozen=True)
class Mean(Regression):
    """A mean on a logit, probit or other scale that has no units."""

    simulate_options: ClassVar[tuple[str, ...]] = ("mean",)

    def prior_scales(self, observed: Observed, centre: Array, link: Link) -> PriorScales:
        return PriorScales(0.0, 2.5, 1.5, 1.5)

    def simulated(self, options: Mapping[str, Any], terms: tuple[str, ...]) -> Array:
        value = self.own_value("mean", options)
        return np.zeros(len(terms)) if value is None else arguments.coefficients("mean", value, terms)


@dataclass(frozen=True)
class Correlation(Regression):
    def start(self, observed: Observed, size: int, has_intercept: bool, link: Link) -> Array:
        return np.where(np.arange(size) < (link.low == 0 and has_intercept), -0.5, 0.0)

    def prior_scales(self, observed: Observed, centre: Array, link: Link) -> PriorScales:
        # A logistic-normal with SD 1.75 is close to uniform over the link's range.
        return PriorScales(0.0, 1.75 / link.gain, 1.0 / link.gain, 1.0 / link.gain)


BETA = Correlation("beta", (0,))
