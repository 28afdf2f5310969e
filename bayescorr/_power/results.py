"""A power study's table of results, and its warnings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescorr._base import arguments, display
from bayescorr._base.errors import FitWarning, Note
from bayescorr._engine.jit import Array
from bayescorr._plots import charts
from bayescorr._power.level import Size
from bayescorr._power.scenario import Scenario
from bayescorr._power.trial import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FAILED = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class PowerStudy:
    """The result of `power_study`.

    Attributes
    ----------
    test : str
    alpha : float
    n_sim : int
    seed : int
        The seed that reproduces the study.
    """

    test: str
    alpha: float
    n_sim: int
    seed: int
    _table: pd.DataFrame
    _facts: dict[str, str]
    _notes: tuple[Note, ...]
    _caution: str | None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``n`` and ``term``, with ``"global"`` for the test that rho is constant.

        ``power`` counts a failed fit as no rejection, and ``mcse`` is its Monte Carlo error. ``bias``, ``rmse``,
        ``coverage`` and ``consistency`` are over the fits that did not fail; the global ``rmse`` is that of the
        whole vector. ``failed`` and ``boundary`` are shares of the data sets. ``size`` is how often the test
        rejects where its null hypothesis is true. Each has a column ending in ``_mcse``.
        """
        return self._table.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning about the study."""
        return tuple(note.text for note in self._notes)

    def plot(self, terms: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot power against n, with 95% Monte Carlo intervals; by default for the global test and the slopes."""
        table = self._table.dropna(subset="power")
        known = list(dict.fromkeys(table["term"]))
        names = [term for term in known if term != "Intercept"] or known if terms is None else np.ravel(terms).tolist()
        chosen = [arguments.choice("terms", name, known) for name in names]
        return charts.draw_power(table, chosen, self.test, self.alpha, self._caution, ax)

    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame, tuple[Note, ...]]:
        shown = ["power", "mcse", "size", "bias", "rmse", "coverage", "consistency", "failed"]
        return "Power study", self._facts, self._table.set_index(["n", "term"])[shown].round(4), self._notes

    def __repr__(self) -> str:
        return display.text(*self._display())

    def _repr_html_(self) -> str:
        return display.html(*self._display())


def _mean(name: str, values: Array) -> dict[str, float]:
    if len(values) == 0:
        return {name: np.nan, f"{name}_mcse": np.nan}
    return {name: values.mean(), f"{name}_mcse": values.std() / np.sqrt(len(values))}


def _root_mean(squares: Array) -> dict[str, float]:
    mean, error = _mean("", squares).values()
    return {"rmse": np.sqrt(mean), "rmse_mcse": error / (2 * np.sqrt(mean))}


def tabulate(scenario: Scenario, results: Mapping[int, list[Outcome]]) -> pd.DataFrame:
    rows, truth, nothing = [], scenario.coefficients["beta"], np.empty(0)
    for n, outcomes in results.items():
        usable, boundary, rejected, estimates, covered, consistency = map(np.array, zip(*outcomes))
        errors = estimates[usable] - truth
        shared = _mean("consistency", consistency[usable]) | _mean("failed", ~usable) | _mean("boundary", boundary)
        for j, term in enumerate(("global", *scenario.terms), -1):
            tested = j >= 0 or scenario.terms != ("Intercept",)
            power, mcse = _mean("", rejected[:, j + 1] if tested else nothing).values()
            rows.append(
                {"n": n, "term": term, "true": truth[j] if j >= 0 else np.nan, "power": power, "mcse": mcse}
                | _mean("bias", errors[:, j] if j >= 0 else nothing)
                | _root_mean(errors[:, j] ** 2 if j >= 0 else (errors**2).sum(axis=1))
                | _mean("coverage", covered[usable, j] if j >= 0 else nothing)
                | shared
            )
    return pd.DataFrame(rows)


def with_sizes(table: pd.DataFrame, sizes: Mapping[tuple[int, str], Size]) -> pd.DataFrame:
    """The table with the size of each test, by ``n`` and ``term``. As for power, a failed fit is no rejection."""
    found = [sizes.get(key) for key in zip(table["n"], table["term"])]
    shares, counts = np.array([(size.rejected / size.total, size.total) if size else (np.nan, 1) for size in found]).T
    return table.assign(size=shares, size_mcse=np.sqrt(shares * (1 - shares) / counts))


def failure_notes(table: pd.DataFrame) -> tuple[Note, ...]:
    worst = table.loc[table["failed"].idxmax()]
    text = (
        f"{worst['failed']:.0%} of the fits at n = {worst['n']} failed. They count as no rejection, and "
        "bias, RMSE and coverage describe only the rest. Use a larger n, or test='posterior'."
    )
    return (Note(FitWarning, text),) if worst["failed"] > _MOST_FAILED else ()


def remedy(test: str, first: str = "Use a larger n") -> str:
    return first + ("." if test == "calibrated" else ", or use test='calibrated'.")


def level_notes(sizes: Mapping[tuple[int, str], Size], test: str, alpha: float) -> tuple[Note, ...]:
    off = {key: size for key, size in sizes.items() if size.is_off(alpha, 0.01 / len(sizes))}
    if not off:
        return ()
    (n, term), worst = max(off.items(), key=lambda item: item[1].share)
    text = (
        f"The {test} test does not hold its level at n = {', '.join(map(str, sorted({n for n, _ in off})))}, so part "
        f"of its power there is false alarms. At n = {n}, the test of {term!r} rejects a true null in "
        f"{worst.share:.0%} of the usable fits, where {100 * alpha:g}% is meant. {remedy(test)}"
    )
    return (Note(FitWarning, text),)
