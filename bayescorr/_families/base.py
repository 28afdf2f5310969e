"""What the rest of the package needs to know about a family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array, Kernel
from bayescorr._families.links import Link, Rho
from bayescorr._families.margins.base import Margin
from bayescorr._families.parts import BETA, Part
from bayescorr._families.states import Pairs

# Each part's linear predictor by row, in the responses' units; for thresholds, their values.
Predictors: TypeAlias = Mapping[str, Any]


class Plugin(NamedTuple):
    """Kernels of the two-stage estimator."""

    margins: Kernel | None  # None: the family's own kernel at rho = 0
    residuals: Kernel  # replaces the block's responses with what `correlation` needs
    correlation: Kernel
    least_squares: tuple[tuple[str, str], ...] = ()  # means and log SDs, in closed form if the SDs are constant


@dataclass(frozen=True)
class Family(ABC):
    """Two margins, and a dependence between them that has a correlation parameter.

    Responses are an (n, 2) array: values for a continuous one, codes 0, 1, ... for the others.
    """

    margins: tuple[Margin, Margin]

    meaning: ClassVar[str] = "Pearson correlation"
    measures: ClassVar[tuple[str, ...]] = ()  # the rank correlations that follow from its rho
    residuals_show_rho: ClassVar[bool] = True  # whether the correlation of `residuals` estimates rho

    @property
    @abstractmethod
    def name(self) -> str | tuple[str, str]:
        """The value of ``family=`` that selects it."""

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """The compiled row likelihood; see `bayescorr._engine.block`."""

    @abstractmethod
    def density(self, pt: Any, y: Any, predictors: Predictors, rho: Rho, states: Array | None = None) -> Any:
        """The log-likelihood of each row, written with the module `pt`, which is pytensor.tensor."""

    @abstractmethod
    def simulate(self, rho: Array, predictors: Predictors, rng: np.random.Generator) -> Array:
        """Responses of shape (*rho.shape, 2)."""

    @abstractmethod
    def residuals(self, pairs: Pairs, predictors: Predictors) -> Array:
        """Each response less its mean, on a common scale. Where it is missing, this has no meaning."""

    def for_states(self, censored: bool) -> Family:
        """The family that allows for missing responses, and if asked, for censored ones."""
        raise BayescorrError(f"The {self.label} family takes no censored or missing responses.")

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The sets of parameters in the order that saved fits store them, starting with `BETA`."""
        first_slots = 1, 1 + self.margins[0].n_slots
        return BETA, *(part.placed(r, first_slots[r]) for r in (0, 1) for part in self.margins[r].parts)

    @property
    def continuous(self) -> bool:
        return all(margin.continuous for margin in self.margins)

    @property
    def discrete(self) -> bool:
        return not any(margin.continuous for margin in self.margins)

    def own(self, r: int, by_part: Mapping[str, Any]) -> dict[str, Any]:
        """Margin r's share of some values, by role."""
        return {part.role: by_part[part.name] for part in self.parts if part.response == r}

    def constants(self) -> tuple[int, int, int, int]:
        """Whole numbers for the kernel to find in its block."""
        return 0, 0, 0, 0

    @property
    def label(self) -> str:
        return self.name if isinstance(self.name, str) else " and ".join(self.name)

    @property
    def caution(self) -> str | None:
        """Words for every table and plot, if rho is not a correlation of the observed values."""
        return f"rho is the {self.meaning}" if "latent" in self.meaning else None

    @cached_property
    def n_slots(self) -> int:
        return 1 + max(slot for part in self.parts for slot in part.slots)

    @property
    def plugin(self) -> Plugin | None:
        return None

    @property
    def bound_kernel(self) -> Kernel | None:
        """For a family whose margins bound rho, a kernel that gives each row's *extremity*.

        Its last two arguments are `middle` and `share`. Under the logistic link the extremity is eta minus its upper
        limit; under the others, eta's distance from `middle` over that of the limit on its own side. If `share` is
        not 0, it gives instead minus the size of the eta at which rho is that signed share of its bound, and
        need do so only in the row where that is largest.
        """
        return None

    def edge_kernel(self, plugin: bool) -> Kernel | None:
        """The same bound as constraints for the maximum; see `bayescorr._engine.edges`."""
        return None

    def bound_tensor(self, pt: Any, predictors: Predictors, side: Any) -> Any:
        """For a family with a `bound_kernel`, the size of the upper (side 1) or lower (-1) bound, in PyTensor."""
        raise NotImplementedError

    def bounds(self, predictors: Predictors) -> tuple[Array, Array] | None:
        """The range of rho that each row's margins allow, if it is narrower than (-1, 1)."""
        return None

    def outcomes(self, slots: Array, link: Link) -> Iterator[tuple[Array, Array]] | None:
        """Kernel responses and probabilities that average the Hessian exactly, if there are such."""
        return None


def correlated_normals(rho: Array, rng: np.random.Generator) -> Array:
    z = rng.standard_normal((*rho.shape, 2))
    z[..., 1] = rho * z[..., 0] + np.sqrt(1 - rho**2) * z[..., 1]
    return z
