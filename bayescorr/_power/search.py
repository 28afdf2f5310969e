"""Search for the sample size that reaches a target power."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, FitWarning, announce
from bayescorr._base.process import ignoring
from bayescorr._power.scenario import Margins, make_scenario
from bayescorr._power.study import PowerStudy, power_study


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
        The whole study at `n`.
    """

    n: int
    power: float
    mcse: float
    term: str
    study: PowerStudy
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """Every sample size that the search tried, with its power."""
        return self._table.copy()

    def __int__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        return (
            f"n = {self.n:,} gives the {self.study.test} test ({self.term}) a power of {self.power:.3f}, "
            f"with a Monte Carlo error of {self.mcse:.3f}"
        )


def sample_size(
    beta: Any, power: float = 0.8, *, term: str = "global", n_min: int = 30, n_max: int = 100_000, **options: Any
) -> SampleSize:
    """The sample size at which a test reaches a target power.

    The search doubles n until it passes the target, narrows the bracket, and interpolates the probit of power
    against the root of n. The simulated power at the answer is at least the target.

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
        Any keyword argument of `power_study` except ``checkpoint``.
    """
    power = arguments.probability("power", power)
    for name in options:
        arguments.choice(
            "option", name, [key for key in list(inspect.signature(power_study).parameters)[2:] if key != "checkpoint"]
        )
    margins = Margins(*map(options.get, Margins._fields))
    scenario = make_scenario(beta, options.get("family"), options.get("link"), options.get("covariates"), margins)
    arguments.choice("term", term, ("global", *scenario.terms))
    truth = dict(zip(scenario.terms, scenario.coefficients["beta"]))
    if not (scenario.has_effect if term == "global" else truth[term]):
        raise BayescorrError(
            f"The true effect for {term!r} is zero, so no sample size gives it power. Change beta or term."
        )
    n = max(arguments.whole("n_min", n_min, 1), sum(map(len, scenario.coefficients.values())) + 1)
    n_max = arguments.whole("n_max", n_max, n)
    options["seed"] = arguments.seed(options.get("seed"))
    studies: dict[int, PowerStudy] = {}

    def power_at(size: int) -> float:
        if size not in studies:
            with ignoring(category=FitWarning):  # only the answer's failures matter
                studies[size] = power_study(size, beta, **options)
        return float(studies[size].table.set_index("term").loc[term, "power"])

    low = n
    while power_at(n) < power:
        if n == n_max:
            raise BayescorrError(
                f"Power is only {power_at(n):.3f} at n_max = {n_max:,}. Raise n_max, or lower the target."
            )
        low, n = n, min(2 * n, n_max)
    while n > max(1.2 * low, low + 1):
        middle = max(round(math.sqrt(low * n)), low + 1)
        low, n = (middle, n) if power_at(middle) < power else (low, middle)
    if low < n:
        probits = ndtri(np.clip([power_at(low), power_at(n)], 1e-4, 1 - 1e-4))
        high, n = n, min(n, math.ceil(np.interp(ndtri(power), probits, np.sqrt([low, n])) ** 2))
        while power_at(n) < power:
            n = min(math.ceil(1.02 * n), high)
    table = pd.concat([studies[size].table for size in sorted(studies)]).loc[lambda rows: rows["term"] == term]
    announce(studies[n]._notes)
    row = table.set_index("n").loc[n]
    return SampleSize(n, float(row["power"]), float(row["mcse"]), term, studies[n], table.reset_index(drop=True))
