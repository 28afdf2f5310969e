"""Does a test hold its level? Each is run on data from the null hypothesis nearest to the study's truth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from bayescorr._power.scenario import Scenario
from bayescorr._power.trial import Outcome

_MOST = 1.5  # times alpha, which is Bradley's (1978) liberal limit


class Null(NamedTuple):
    """A scenario in which some hypotheses are true. They are numbered from the global one, as in an `Outcome`."""

    scenario: Scenario
    tests: tuple[int, ...]


def already_true(scenario: Scenario) -> list[int]:
    """The hypotheses whose power is their size."""
    zeros = np.flatnonzero(scenario.coefficients["beta"] == 0) + 1
    return [0] * (not scenario.has_effect and scenario.terms != ("Intercept",)) + zeros.tolist()


def nulls(scenario: Scenario, tests: Sequence[int]) -> list[Null]:
    """For those of some hypotheses that are false: the true linear predictor, fitted by the terms that they leave."""
    beta, x = scenario.coefficients["beta"], scenario.source(1000, np.random.default_rng(0)).designs["beta"][0]
    intercept, found = np.array(scenario.terms) == "Intercept", dict[bytes, Null]()
    constant = np.eye(len(beta))[:, intercept] if scenario.constant is None else scenario.constant[:, None]
    for test in sorted(set(tests) - set(already_true(scenario))):
        kept = (
            np.eye(len(beta))[:, ((beta != 0) | intercept) & (np.arange(len(beta)) != test - 1)] if test else constant
        )
        if test or scenario.has_effect:
            sizes = np.maximum(np.abs(x @ kept).max(axis=0), 1e-300)
            value = kept @ (np.linalg.lstsq(x @ kept / sizes, x @ beta)[0] / sizes)
            null = Null(replace(scenario, coefficients=scenario.coefficients | {"beta": value}), ())
            found[value.tobytes()] = null._replace(tests=(*found.get(value.tobytes(), null).tests, test))
    return list(found.values())


class Size(NamedTuple):
    """How often a true hypothesis was rejected."""

    rejected: int
    usable: int
    total: int

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], test: int) -> Size:
        return cls(sum(o.rejected[test] for o in outcomes), sum(o.usable for o in outcomes), len(outcomes))

    @property
    def share(self) -> float:
        """Of the fits that did not fail, since those are what a user reports."""
        return self.rejected / max(self.usable, 1)

    def is_off(self, alpha: float, chance: float) -> bool:
        """Whether it is well above alpha, by more than an error with this `chance` would explain."""
        return self.share > _MOST * alpha and bool(bdtrc(self.rejected - 1, self.usable, alpha) < chance)
