"""Links from a linear predictor t to a correlation.

All three are rho = low + (1 - low) * logistic(gain * t), so one formula serves them all.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayescorr._base import arguments
from bayescorr._engine.jit import Array, inline


class Rho(NamedTuple):
    """A correlation, with 1 plus it and 1 minus it."""

    value: Any
    plus: Any
    minus: Any

    @classmethod
    def of(cls, value: Any) -> Rho:
        return cls(value, 1 + value, 1 - value)


@dataclass(frozen=True)
class Link:
    name: str
    formula: str
    low: float
    gain: float

    def rho(self, eta: Array) -> Array:
        return expit(self.gain * eta) if self.low == 0 else np.tanh(self.gain * eta / 2)

    def eta(self, rho: Array) -> Array:
        return logit(np.clip((rho - self.low) / (1 - self.low), 1e-300, 1 - 1e-16)) / self.gain

    def slope(self, eta: Array) -> Array:
        return (1 - self.low) * self.gain * expit(self.gain * eta) * expit(-self.gain * eta)

    def difference(self, theta: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """rho in the design rows `first` minus rho in `second`, and its gradient in the beta that starts theta."""
        one, two = first @ theta[: first.shape[1]], second @ theta[: first.shape[1]]
        return self.rho(one) - self.rho(two), self.slope(one)[:, None] * first - self.slope(two)[:, None] * second

    @property
    def span(self) -> float:
        """The largest difference between two correlations."""
        return 1 - self.low

    def possible_differences(self, limits: Array) -> Array:
        """The part of an interval for a difference of correlations that such a difference can reach."""
        return np.clip(limits, -self.span, self.span)

    def tensors(self, pt: Any, eta: Any) -> Rho:
        """The correlation in PyTensor, without cancellation near 1 and -1."""
        rise = (1 - self.low) * pt.sigmoid(self.gain * eta)
        return Rho(self.low + rise, 1 + self.low + rise, (1 - self.low) * pt.sigmoid(-self.gain * eta))


class Measure(NamedTuple):
    """A rank correlation, which for a normal pair is factor * arcsin(share * rho)."""

    words: str
    factor: float
    share: float


MEASURES = {
    "spearman": Measure("Spearman's rho", 6 / np.pi, 0.5),
    "kendall": Measure("Kendall's tau", 2 / np.pi, 1.0),
}


@dataclass(frozen=True)
class RankLink(Link):
    """A link that leads on to a rank correlation, for predictions."""

    measure: Measure

    def rho(self, eta: Array) -> Array:
        return self.measure.factor * np.arcsin(self.measure.share * super().rho(eta))

    def eta(self, rho: Array) -> Array:
        return super().eta(np.sin(rho / self.measure.factor) / self.measure.share)

    def slope(self, eta: Array) -> Array:
        _, factor, share = self.measure
        return factor * share * super().slope(eta) / np.sqrt(np.maximum(1 - (share * super().rho(eta)) ** 2, 1e-300))


LINKS = {
    link.name: link
    for link in (
        Link("logistic", "1 / (1 + exp(-x'beta))", 0.0, 1.0),
        Link("tanh", "tanh(x'beta / 2)", -1.0, 1.0),
        Link("fisher_z", "tanh(x'beta)", -1.0, 2.0),
    )
}


def get_link(name: str) -> Link:
    return LINKS[arguments.choice("link", name, LINKS)]


@inline
def correlation(odds: float, low: float, gain: float) -> tuple[float, float, float, float, float]:
    """rho, 1 + rho, 1 - rho, and the first two derivatives of rho in eta, from odds = exp(-gain * eta)."""
    up = 1.0 / (1.0 + odds)
    down = odds * up
    rise = (1.0 - low) * up
    slope = gain * rise * down
    return low + rise, (1.0 + low) + rise, (1.0 - low) * down, slope, gain * slope * (down - up)
