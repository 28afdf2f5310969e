"""Power studies: their options and their table of results."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescorr._base import arguments, display, limits
from bayescorr._base.errors import BayescorrError, FitWarning, Note, announce
from bayescorr._base.prior import Prior
from bayescorr._engine.jit import Array
from bayescorr._fits.base import Fit
from bayescorr._mle.hypotheses import check_likelihood_ratio
from bayescorr._plots import charts
from bayescorr._power import runner
from bayescorr._power.scenario import Margins, Scenario, make_scenario
from bayescorr._power.trial import TESTS, Analysis, Outcome
from bayescorr._problem.spec import check_margins
from bayescorr._store.checkpoint import Checkpoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FAILED = 0.05
_OLD_GLOBAL_TEST = Note(
    FitWarning,
    "This checkpoint was begun when the global test of terms without an intercept was that rho is 0, and the study "
    "keeps to that. For the power to show that rho changes, start a new checkpoint.",
)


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
        whole vector. ``failed`` and ``boundary`` are shares of the data sets. Each has a column ending in ``_mcse``.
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
        shown = ["power", "mcse", "bias", "rmse", "coverage", "consistency", "failed"]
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


def _analysis(
    scenario: Scenario, test: str, margins: str | None, alpha: float, n_boot: int, draws: int, priors: Any
) -> Analysis:
    arguments.choice("test", test, TESTS)
    if margins is None:
        margins = "plugin" if test == "bootstrap" and scenario.family.plugin else "joint"
    plugin = check_margins(scenario.family, margins, incomplete=scenario.observer is not None)
    if test == "lr":
        check_likelihood_ratio(plugin)
    if priors is not None and test != "posterior":
        raise BayescorrError(f"priors= has no effect on test={test!r}. Use test='posterior', or leave it out.")
    n_boot = arguments.whole("n_boot", n_boot, len(scenario.terms) + 1 if test == "bootstrap" else 1, limits.REPLICATES)
    draws = arguments.whole("draws", draws, 100, 10**6)
    return Analysis(test, plugin, arguments.probability("alpha", alpha), n_boot, draws, priors)


def check_pilot(beta: Any) -> None:
    if isinstance(beta, Fit) and (smooths := beta._problem.smooths):
        raise BayescorrError(
            f"A power study cannot refit the smooth {smooths[0].label}, whose basis depends on each data set. Fit the "
            "pilot with a fixed spline, such as bs(x, df=4). simulate() does take a pilot with smooths."
        )


def _design(scenario: Scenario, analysis: Analysis, sizes: list[int], n_sim: int, seed: int | None) -> dict[str, Any]:
    design = scenario.fingerprint() | {"n": sizes, "n_sim": n_sim, "seed": seed, "test": analysis.test}
    design |= {"alpha": analysis.alpha, "margins": "plugin" if analysis.plugin else "joint"}
    if scenario.constant is not None:
        design["global"] = "constant"
    if analysis.test == "bootstrap":
        design["n_boot"] = analysis.n_boot
    if analysis.test == "posterior":
        priors = analysis.priors
        design["draws"] = analysis.draws
        design["priors"] = (
            {key: repr(prior) for key, prior in priors.items()} if isinstance(priors, Mapping) else priors
        )
    return design


def _notes(table: pd.DataFrame) -> tuple[Note, ...]:
    worst = table.loc[table["failed"].idxmax()]
    text = (
        f"{worst['failed']:.0%} of the fits at n = {worst['n']} failed. They count as no rejection, and "
        "bias, RMSE and coverage describe only the rest. Use a larger n, or test='posterior'."
    )
    return (Note(FitWarning, text),) if worst["failed"] > _MOST_FAILED else ()


def power_study(
    n: int | Sequence[int],
    beta: Any,
    *,
    family: str | Sequence[str] | None = None,
    link: str | None = None,
    test: str = "wald",
    n_sim: int = 1000,
    n_boot: int = 1000,
    seed: int | np.random.Generator | None = None,
    alpha: float = 0.05,
    margins: str | None = None,
    draws: int = 1000,
    priors: str | Mapping[str, Prior] | None = None,
    covariates: Any = None,
    mean: Any = None,
    sd: float | Sequence[float] | None = None,
    scale: Any = None,
    nu: float | None = None,
    cuts: Any = None,
    n_jobs: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> PowerStudy:
    """Estimate power, bias, RMSE and coverage by simulation.

    With one seed, every test sees the same data sets, on any number of cores or any executor.

    Parameters
    ----------
    n : int or sequence of int
        The sample sizes.
    beta : sequence, dict or Fit
        The true coefficients, or a pilot fit. This and `family`, `link`, `covariates`, `mean`, `sd`, `scale`,
        `nu` and `cuts` are as in `simulate`.
    test : {"wald", "lr", "score", "bootstrap", "posterior"}
        ``"bootstrap"`` is the paper's Wald test from a bootstrap covariance. ``"posterior"`` rejects when a
        credible interval, or for the global test a credible ellipsoid, excludes zero.
    n_sim : int
        Data sets for each sample size.
    n_boot : int
        Replicates for each data set, for ``test="bootstrap"``.
    seed : int or Generator, optional
    alpha : float
        The tests' level. Intervals have probability ``1 - alpha``.
    margins : {"joint", "plugin"}, optional
        The default is plug-in for the bootstrap test, where the family has it, and joint otherwise.
    draws, priors
        Draws in each of two chains, and the priors, for ``test="posterior"``.
    n_jobs : int, optional
        Local processes. The default is all cores.
    executor : Executor or distributed.Client, optional
        Run on this instead.
    checkpoint : path, optional
        Record progress in this file, and resume from it.
    progress : bool
        Show a progress bar.
    """
    scenario = make_scenario(beta, family, link, covariates, Margins(mean, sd, scale, nu, cuts))
    check_pilot(beta)
    if margins is None and isinstance(beta, Fit) and test != "bootstrap":
        margins = beta.model.margins if test in ("wald", "score") else None
    analysis = _analysis(scenario, test, margins, alpha, n_boot, draws, priors)
    fewest = sum(map(len, scenario.coefficients.values())) + 1
    most = min(limits.EXPANDED_ROWS, limits.DESIGN_CELLS // len(scenario.terms))
    sizes = sorted({arguments.whole("n", size, fewest, most) for size in np.ravel(n).tolist() or [None]})
    n_sim = arguments.whole("n_sim", n_sim, 1, limits.SIMULATIONS // len(sizes))
    n_jobs, executor, chosen = (arguments.cores("n_jobs", n_jobs), runner.as_executor(executor), arguments.seed(seed))
    record = None
    if checkpoint is not None:
        scenario.draw(sizes[-1], np.random.default_rng(chosen))  # an impossible design must not claim the path
        record = Checkpoint(
            checkpoint, _design(scenario, analysis, sizes, n_sim, None if seed is None else chosen), chosen, Outcome
        )
        chosen = record.seed
        analysis = replace(analysis, global_is_zero=scenario.constant is not None and "global" not in record.design)
    table = tabulate(scenario, runner.run(scenario, analysis, chosen, sizes, n_sim, n_jobs, executor, record, progress))
    effort = {"bootstrap": f", {analysis.n_boot:,} replicates", "posterior": f", 2 x {analysis.draws:,} draws"}
    facts = {
        "Family": f"{scenario.family.label}; rho is the {scenario.family.meaning}",
        "Link": f"{scenario.link.name}, rho = {scenario.link.formula}",
        "Beta": ", ".join(
            f"{term} = {value:.4g}" for term, value in zip(scenario.terms, scenario.coefficients["beta"])
        ),
        "Test": f"{test} at level {alpha:g}, {'plug-in' if analysis.plugin else 'joint'} margins{effort.get(test, '')}",
        "Data sets": f"{n_sim:,} for each n (seed {chosen})",
    }
    notes = _notes(table) + (_OLD_GLOBAL_TEST,) * analysis.global_is_zero
    announce(notes)
    return PowerStudy(test, analysis.alpha, n_sim, chosen, table, facts, notes, scenario.family.caution)
