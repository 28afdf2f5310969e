"""What a margin is, and the block through which its kernel talks to the Gaussian dependence.

For each row a `LatentMargin` gives two *coordinates* on the standard normal scale. They are a point and the log of
its derivative in the response, or the two ends of an interval, with ``±OPEN`` for no end. Its kernel

    kernel(b, m, order, *unused)

reads the lines `RESPONSE` and `slot(k)` for m rows. It sets `IS_POINT` to 1 for a point, and writes the coordinates,
their first derivatives in the slots and, if ``order == 2``, the second. These lines start as zeros.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, Note
from bayescorr._engine.block import MARGIN_SLOTS, SIZE
from bayescorr._engine.jit import Array, Kernel, inline
from bayescorr._families.parts import Observed, Part
from bayescorr._tables.lookup import first_row, is_factor

RESPONSE, IS_POINT = 0, SIZE
_COORDINATE = 2 + MARGIN_SLOTS
_FIRST = _COORDINATE + 2
_SECOND = _FIRST + 2 * MARGIN_SLOTS
LENGTH = (_SECOND + MARGIN_SLOTS * (MARGIN_SLOTS + 1)) * SIZE


@inline
def slot(k: int) -> int:
    """Offset of the margin's own linear predictor k."""
    return (2 + k) * SIZE


@inline
def coordinate(a: int) -> int:
    """Offset of the point or the lower end (0), or of the log Jacobian or the upper end (1)."""
    return (_COORDINATE + a) * SIZE


@inline
def slope(a: int, k: int) -> int:
    """Offset of the derivative of coordinate a in slot k."""
    return (_FIRST + 2 * k + a) * SIZE


@inline
def bend(a: int, j: int, k: int) -> int:
    """Offset of the second derivative of coordinate a in slots j and k."""
    high, low = max(j, k), min(j, k)
    return (_SECOND + high * (high + 1) + 2 * low + a) * SIZE


class Response(NamedTuple):
    name: str
    levels: tuple[Any, ...] = ()  # in the order of their codes, so a binary response's event is last


class Reading(NamedTuple):
    """What helps to read a response's values, besides the values themselves."""

    event: Any
    coded: list[list[Any]]  # the sets of labels that a file put in order
    notes: list[Note]


@dataclass(frozen=True)
class Margin(ABC):
    """One response's values and parameters. The methods here are those of a continuous response."""

    name: ClassVar[str]
    parts: ClassVar[tuple[Part, ...]]  # with its own slots counted from 0
    kind: ClassVar[str] = "continuous"  # a word for messages
    continuous: ClassVar[bool] = True  # whether its likelihood is a density, and not a probability
    has_event: ClassVar[bool] = False
    is_ranked: ClassVar[bool] = False  # whether only its order counts; its mean and spread then curve by default

    @property
    def n_slots(self) -> int:
        return 1 + max(slot for part in self.parts for slot in part.slots)

    def encode(self, column: pd.Series, reading: Reading) -> tuple[Response, Array]:
        """Check a response, and give its description and its values or codes."""
        if is_factor(column):
            raise BayescorrError(
                f"The response {column.name!r} must be numeric for this family, but has the text or category "
                f"{first_row(column, np.arange(len(column)) == 0)}. Convert it, or choose another family."
            )
        return Response(str(column.name)), column.to_numpy(float)

    def to_keep(self, column: pd.Series) -> pd.Series:
        """A column that `encode` has accepted, in a form that needs no `Reading` from its file."""
        return column

    def fitted_to(self, observed: Observed, states: Array | None) -> tuple[Any, Array]:
        """The margin for these data, if it depends on them, and the values as its other methods take them."""
        return self, observed.values

    def kernel_values(self, values: Array) -> Array:
        """The response as the kernel reads it."""
        return values

    def recoded(self, values: Array) -> Array:
        """Simulated values, as `encode` would have given them."""
        return values

    def decoded(self, values: Array, coefficients: Mapping[str, Array]) -> Any:
        """Simulated values, as a column for the user."""
        return values

    def fact(self, response: Response) -> tuple[str, str] | None:
        """A heading and some words on how the response was coded."""
        return None

    def divergence(self, name: str) -> str:
        """Why its parameters would have no finite maximum."""
        return f"The spread of {name!r} shrinks to zero in some rows"


@dataclass(frozen=True)
class LatentMargin(Margin):
    """A margin that is a function of a standard normal variable, and so pairs with any other such.

    Its functions take each part's linear predictor by role, in the response's own units.
    """

    @property
    @abstractmethod
    def kernel(self) -> Kernel: ...

    @abstractmethod
    def coordinates(self, xp: Any, values: Any, predictors: Mapping[str, Any]) -> tuple[Any, Any]:
        """The kernel's two coordinates, written with the module `xp`, which is NumPy or pytensor.tensor."""

    @abstractmethod
    def from_latent(self, z: Array, predictors: Mapping[str, Any]) -> Array:
        """The response at these values of the standard normal variable."""

    @property
    def has_intervals(self) -> bool:
        return not self.continuous

    def is_point(self, xp: Any, values: Any) -> Any:
        """For each row, or for all, whether its coordinates are a point."""
        return np.array(self.continuous)
