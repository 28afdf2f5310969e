"""Search for the sample size that reaches a target power."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescorr._base import arguments, limits
from bayescorr._base.errors import BayescorrError, FitWarning, Note, announce
from bayescorr._power.level import Size
from bayescorr._power.results import PowerStudy, remedy
from bayescorr._power.study import SLOW_NULLS, Outcomes, Runs, possible_sizes, power_study, prepare

_NULL_SETS = 1000  # at least, to tell a size of 5% from one of 10%


@dataclass(frozen=True, eq=False, repr=False)
class SampleSize:
    """The result of `sample_size`. ``int(result)`` is `n`.

    Attributes
    ----------
    n : int
    power, mcse : float
        The simulated power at `n`, and its Monte Carlo error.
    term : str
    study : PowerStudy
        The whole study at `n`, with the size of the test of `term`.
    """

    n: int
    power: float
    mcse: float
    term: str
    study: PowerStudy
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """Every sample size that the search tried, with its power; and its ``size``, if that power was enough."""
        return self._table.copy()

    def __int__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        return (
            f"n = {self.n:,} gives the {self.study.test} test ({self.term}) a power of {self.power:.3f}, "
            f"with a Monte Carlo error of {self.mcse:.3f}"
        )


class _Search:
    """Simulates each n once. Its null hypothesis is simulated only if its power is enough."""

    def __init__(self, runs: Runs, term: str, target: float, n_sim: int) -> None:
        self.runs, self.term, self.target, self.n_sim = runs, term, target, n_sim
        self.outcomes, self.sizes = Outcomes(), dict[int, dict[tuple[int, str], Size]]()

    def power(self, n: int) -> float:
        if n not in self.outcomes:
            self.outcomes |= self.runs.outcomes([n], self.n_sim)
        return Size.of(self.outcomes[n], self.runs.terms.index(self.term)).rejected / self.n_sim

    def size(self, n: int) -> Size:
        if n not in self.sizes:
            count = SLOW_NULLS if self.runs.is_slow else max(self.n_sim, _NULL_SETS)
            self.sizes[n] = self.runs.sizes([n], count, [self.term])
        if not self.sizes[n]:
            raise BayescorrError(
                f"The binary margins do not allow the null hypothesis of {self.term!r}, so the test's level cannot be "
                "checked. Use power_study, or family='probit'."
            )
        return self.sizes[n][n, self.term]

    def suffices(self, n: int) -> bool:
        return self.power(n) >= self.target and not self.size(n).is_off(self.runs.analysis.alpha, 0.05)

    def false_alarms(self, n: int) -> str:
        analysis = self.runs.analysis
        return (
            f"At n = {n:,} the {analysis.test} test rejects {self.power(n):.0%} of the time, but does not hold its "
            f"level: it also rejects a true null in {self.size(n).share:.0%} of the usable fits."
        )

    def failure(self, n_max: int) -> BayescorrError:
        if self.power(n_max) >= self.target:
            return BayescorrError(f"{self.false_alarms(n_max)} {remedy(self.runs.analysis.test, 'Raise n_max')}")
        seeming = f" {self.false_alarms(max(self.sizes))}" if self.sizes else ""
        return BayescorrError(
            f"Power is only {self.power(n_max):.3f} at n_max = {n_max:,}. Raise n_max, or lower the target.{seeming}"
        )

    def smallest(self, n: int, n_max: int) -> int:
        low = n
        while not self.suffices(n):
            if n == n_max:
                raise self.failure(n_max)
            low, n = n, min(2 * n, n_max)
        while n > max(1.2 * low, low + 1):
            middle = max(round(math.sqrt(low * n)), low + 1)
            low, n = (low, middle) if self.suffices(middle) else (middle, n)
        if self.power(low) < self.target:
            probits = ndtri(np.clip([self.power(low), self.power(n)], 1e-4, 1 - 1e-4))
            high, n = n, min(n, math.ceil(np.interp(ndtri(self.target), probits, np.sqrt([low, n])) ** 2))
            while not self.suffices(n):
                n = min(math.ceil(1.02 * n), high)
        return n

    def result(self, n: int) -> SampleSize:
        study = self.runs.study({n: self.outcomes[n]}, self.sizes[n])
        if (below := max((m for m in self.outcomes if m < n), default=0)) in self.sizes:
            text = f"The test's level, not its power, set this n. {self.false_alarms(below)}"
            advice = " test='calibrated' may need fewer." * (study.test != "calibrated")
            study = replace(study, _notes=(*study._notes, Note(FitWarning, text + advice)))
        sizes = {key: size for own in self.sizes.values() for key, size in own.items()}
        table = self.runs.study(dict(sorted(self.outcomes.items())), sizes).table.loc[lambda t: t["term"] == self.term]
        row = table.set_index("n").loc[n]
        return SampleSize(n, float(row["power"]), float(row["mcse"]), self.term, study, table.reset_index(drop=True))


def sample_size(
    beta: Any, power: float = 0.8, *, term: str = "global", n_min: int = 30, n_max: int = 100_000, **options: Any
) -> SampleSize:
    """The sample size at which a test reaches a target power, and holds its level.

    The search doubles n until it passes the target, narrows the bracket, and interpolates the probit of power
    against the root of n. The simulated power at the answer is at least the target, and the test's simulated size
    is at most 1.5 times its level.

    Parameters
    ----------
    beta : sequence, dict or Fit
        The true coefficients, or a pilot fit.
    power : float
        The target.
    term : str
        ``"global"``, or one coefficient.
    n_min, n_max : int
        The range to search.
    **options
        Any keyword argument of `power_study` except ``checkpoint`` and ``size``.
    """
    power = arguments.probability("power", power)
    defaults = {name: each.default for name, each in list(inspect.signature(power_study).parameters.items())[2:]}
    for name in options:
        arguments.choice("option", name, [key for key in defaults if key not in ("checkpoint", "size")])
    runs = prepare(beta, options := defaults | options)
    scenario = runs.scenario
    arguments.choice("term", term, runs.terms)
    truth = dict(zip(scenario.terms, scenario.coefficients["beta"]))
    if not (scenario.has_effect if term == "global" else truth[term]):
        raise BayescorrError(
            f"The true effect for {term!r} is zero, so no sample size gives it power. Change beta or term."
        )
    fewest, most = possible_sizes(scenario)
    n = max(arguments.whole("n_min", n_min, 1, most), fewest)
    search = _Search(runs, term, power, arguments.whole("n_sim", options["n_sim"], 1, limits.SIMULATIONS))
    result = search.result(search.smallest(n, min(arguments.whole("n_max", n_max, n), most)))
    announce(result.study._notes)
    return result
