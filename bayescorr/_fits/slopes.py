"""The small steps in a covariate from which its slope is found, and whether it has a slope at all."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescorr._design import shapes
from bayescorr._engine.jit import Array

STEP = 1e-5  # of a covariate's spread
_SHORTER_STEPS = STEP * 0.1 ** np.arange(6)
_SETTLED = 1e-3  # the relative change in steepness, from one step to the next, at which a step is short enough
_LOCAL = 3.0  # how many times steeper a tangent may be than the line to the next value in the data


def neighbours(column: pd.Series, step: float) -> tuple[pd.Series, pd.Series]:
    """Values just above and below each, within the range of the data, where a spline is defined."""
    if column.dtype.kind == "M":
        column = column.dt.as_unit("us")
        distance = step * (column.max() - column.min())
    else:
        column = column.astype(float)
        distance = step * np.ptp(np.quantile(np.unique(column), [0.25, 0.75]))
        if column.min() > 0:  # for the sake of a logarithm
            distance = np.minimum(distance, 100 * step * column)
    return (column + distance).clip(upper=column.max()), (column - distance).clip(lower=column.min())


def distances(above: pd.Series, below: pd.Series) -> Array:
    """How far apart two values are in each row; for dates, in years."""
    return np.subtract(*np.split(shapes.as_numbers(pd.concat([above, below])), 2))


class Steepness:
    """How fast a design changes with a numeric covariate, on average over some rows.

    `design` gives the rows' design at other values of the covariate. No coefficient is involved, so what is found here
    holds for every fit of a model.
    """

    def __init__(self, column: pd.Series, shares: Array, design: Callable[[pd.Series], Array]) -> None:
        self.column = column
        self.shares = shares
        self.design = design

    def _between(self, above: pd.Series, below: pd.Series) -> Array:
        change = np.linalg.norm(self.design(above) - self.design(below), axis=1)
        apart = distances(above, below)
        return np.divide(change, apart, out=np.zeros(len(change)), where=apart > 0)

    def _with_step(self, step: float) -> float:
        return float(self.shares @ self._between(*neighbours(self.column, step)))

    def settled_step(self) -> float | None:
        """A step so short that a shorter one gives the same slope, or None if the mean slope would mislead.

        No step is short enough for a square root at zero.
        """
        steepness = self._with_step(STEP)
        for step, shorter in pairwise(_SHORTER_STEPS):
            closer = self._with_step(shorter)
            if abs(closer - steepness) <= _SETTLED * steepness:
                return None if self._is_local(steepness) else float(step)
            steepness = closer
        return None

    def _is_local(self, steepness: float) -> bool:
        """Whether most of the slope is gone before the next value in the data, as that of log(count + 0.01) is."""
        values, place = np.unique(self.column, return_inverse=True)
        following = pd.Series(values[np.minimum(place + 1, len(values) - 1)])
        preceding = pd.Series(values[np.maximum(place - 1, 0)])
        to_next = np.maximum(self._between(following, self.column), self._between(self.column, preceding))
        return bool(steepness > _LOCAL * (self.shares @ to_next))
