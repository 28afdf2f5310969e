"""Several fits side by side, in a table or a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError, FitWarning, listing, warn
from bayescorr._fits import row_labels
from bayescorr._fits.base import Fit
from bayescorr._fits.checks import weighted_sum
from bayescorr._fits.posterior import PosteriorFit
from bayescorr._fits.significance import chosen_coefficients
from bayescorr._plots import charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def labelled(fits: Sequence[Fit], named: dict[str, Fit]) -> dict[str, Fit]:
    """Fits by label: a keyword, or the method with a number if it repeats."""
    if len(fits) == 1 and isinstance(given := fits[0], dict):
        fits, named = [], given | named
    elif len(fits) == 1 and isinstance(given, list | tuple):
        fits = given
    for fit in (*fits, *named.values()) or (None,):
        if not isinstance(fit, Fit):
            raise BayescorrError(f"Expected one or more fits, such as model.fit_mle(), not {type(fit).__name__}.")
    result: dict[str, Fit] = {}
    for fit in fits:
        label, k = fit.method, 1
        while label in result or label in named:
            label = f"{fit.method} {(k := k + 1)}"
        result[label] = fit
    return result | named


def warn_of_unreliable(by_label: dict[str, Fit]) -> None:
    if doubtful := [label for label, fit in by_label.items() if not fit.reliable]:
        warn(FitWarning, f"The fit {listing(doubtful)} cannot be trusted; its .warnings say why.")


class _WideTable(pd.DataFrame):
    """A data frame that prints all of its columns."""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [display.table_text(self), self.columns.names[-1]]))


def compare(*fits: Fit, level: float = 0.95, **named: Fit) -> pd.DataFrame:
    """Fits side by side: a row for each term, and each fit's estimate, standard error and interval.

    If a label means different things in two fits, as ``g[T.c]`` does with different reference levels, each meaning
    gets a row of its own that says what differs. Fits with different links share their rows, with a warning.

    Parameters
    ----------
    *fits : Fit
        Labelled by their method.
    level : float
        The intervals' probability.
    **named : Fit
        Labelled by their keyword.
    """
    by_label = labelled(fits, named)
    if len({(fit.model.link, fit._spec.meaning) for fit in by_label.values()}) > 1:
        warn(
            FitWarning,
            "These fits differ in their link or in what rho means, so their coefficients are on different "
            "scales. Compare their predict() instead.",
        )
    warn_of_unreliable(by_label)
    columns = ["estimate", "se", "lower", "upper", "edf"]
    tables = {label: fit.summary(level).loc[:, lambda t: t.columns.isin(columns)] for label, fit in by_label.items()}
    renamed = row_labels.new_labels(row_labels.coefficient_conditions(by_label, with_link=False))
    tables = {label: table.rename(index=renamed[label]) for label, table in tables.items()}
    return _WideTable(pd.concat(tables, axis=1, sort=False))


def _plotted(fit: Fit, terms: str | Sequence[str] | None) -> list[str]:
    names, summarised = chosen_coefficients(fit._spec, terms), fit._spec.encoders["beta"].ordinary_names
    if terms is not None and set(names) - set(summarised):
        raise BayescorrError("A smooth has no one coefficient to plot. Leave it out of terms=, and see fit.plot().")
    return [name for name in names if name in summarised]


def _intervals(fit: Fit, level: float, standardize: bool) -> pd.DataFrame:
    table = fit.summary(level)[["estimate", "lower", "upper"]]
    if not standardize:
        return table
    basis = fit._problem.blocks["beta"].basis
    spread = np.linalg.norm(basis.from_user[basis.has_intercept :], axis=0)
    return table.mul(pd.Series(np.where(spread > 0, spread, 1.0), basis.names), axis=0)


def _what_rho_is(by_label: dict[str, Fit]) -> str:
    labels: dict[str, list[str]] = {}
    for label, fit in by_label.items():
        labels.setdefault(fit._spec.meaning, []).append(label)
    if len(labels) == 1:
        return f"rho is the {next(iter(labels))}"
    return "\n".join(f"{', '.join(own)}: rho is the {meaning}" for meaning, own in labels.items())


def plot_coefficients(
    *fits: Fit,
    terms: str | Sequence[str] | None = None,
    level: float = 0.95,
    standardize: bool = False,
    ax: Axes | None = None,
    **named: Fit,
) -> Axes:
    """Plot the estimates and intervals of several fits together.

    If a label means different things in two fits, each meaning gets a row of its own, as in `table`.

    Parameters
    ----------
    *fits, **named : Fit
        Labelled by their method, or by their keyword.
    terms : str or sequence of str, optional
        The default is every term but the smooths.
    level : float
        The intervals' probability.
    standardize : bool
        Show each slope for one SD of its column, so that slopes in different units can share an axis.
    ax : Axes, optional
    """
    by_label = labelled(fits, named)
    renamed = row_labels.new_labels(row_labels.coefficient_conditions(by_label))
    names = [renamed[label].get(name, name) for label, fit in by_label.items() for name in _plotted(fit, terms)]
    tables = {}
    for label, fit in by_label.items():
        intervals = _intervals(fit, level, standardize).rename(index=renamed[label])
        tables[label if fit.reliable else f"{label} (not reliable)"] = intervals.reindex(list(dict.fromkeys(names)))
    what = "Coefficient for one SD of each term" if standardize else "Coefficient"
    return charts.draw_intervals(tables, f"{what}, with {100 * level:g}% interval\n{_what_rho_is(by_label)}", ax)


def compare_loo(*fits: PosteriorFit, **named: PosteriorFit) -> pd.DataFrame:
    """Rank posteriors of the same observations by leave-one-out prediction, best first.

    ``elpd_diff`` is each model's elpd less the best one's, so it is never positive, and ``diff_se`` is its
    standard error. Keywords, or a dict, label the models.
    """
    by_label: dict[str, Any] = labelled(fits, dict(named))
    first = next(iter(by_label.values()))._problem
    for label, fit in by_label.items():
        if not isinstance(fit, PosteriorFit):
            raise BayescorrError(
                f"compare_loo needs posteriors from model.sample(), but {label!r} is a {fit.method} fit."
            )
        problem = fit._problem
        margins = zip(problem.family.margins, first.family.margins)
        alike = all((a.continuous, a.is_ranked) == (b.continuous, b.is_ranked) for a, b in margins)
        data: Any = zip((*problem.pairs, problem.weights), (*first.pairs, first.weights))
        if not (alike and all(np.array_equal(ours, theirs) for ours, theirs in data)):
            raise BayescorrError(
                f"LOO compares models of the same observations, but {label!r} has other rows, or other "
                "responses. Drop the rows that any model lacks before fitting, and treat each response alike in all: "
                "as continuous, ranked or discrete, and with the same censoring."
            )
    loos = dict(sorted(((label, fit.loo()) for label, fit in by_label.items()), key=lambda item: -item[1].elpd))
    best = next(iter(loos.values())).pointwise["elpd"].to_numpy()
    rows = [
        (loo.elpd, loo.se, loo.p_loo, *weighted_sum(loo.pointwise["elpd"].to_numpy() - best, first.weights), loo.n_bad)
        for loo in loos.values()
    ]
    return pd.DataFrame(
        rows, pd.Index(list(loos), name="model"), ["elpd", "se", "p_loo", "elpd_diff", "diff_se", "n_bad"]
    )
