"""Plots of coefficients, chains, predictive checks and power."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescorr import _display as display
from bayescorr import _options
from bayescorr._errors import BayescorrError
from bayescorr._report import style
from bayescorr._report.style import COLOURS, GREY, MARKERS, literal
from bayescorr._results.base import Fit, labelled, named_columns
from bayescorr._results.rows import make_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayescorr._power.study import PowerStudy
    from bayescorr._results.checks import PredictiveCheck
    from bayescorr._results.posterior import PosteriorFit


def _look(k: int) -> dict[str, str]:
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _cautioned(label: str, caution: str | None) -> str:
    return label if caution is None else f"{label}\n{caution}"


def _chosen_terms(fit: Fit, terms: str | Sequence[str] | None) -> list[str]:
    return list(fit.model.terms) if terms is None else [fit.model.terms[j] for j in named_columns(fit._spec, terms)]


def plot_coefficients(
    *fits: Fit,
    terms: str | Sequence[str] | None = None,
    level: float = 0.95,
    standardize: bool = False,
    ax: Axes | None = None,
    **named: Fit,
) -> Axes:
    """Plot the estimates and intervals of several fits together.

    Parameters
    ----------
    *fits, **named : Fit
        Labelled by their method, or by their keyword.
    terms : str or sequence of str, optional
        The default is every term.
    level : float
        The intervals' probability.
    standardize : bool
        Show each slope for one SD of its column, so that slopes in different units can share an axis.
    ax : Axes, optional
    """
    by_label = labelled(fits, named)
    names = list(dict.fromkeys(term for fit in by_label.values() for term in _chosen_terms(fit, terms)))
    ax, entries = style.prepared(ax, (7.0, 1.6 + len(names) * (0.25 + 0.12 * len(by_label)))), []
    for k, (label, fit) in enumerate(by_label.items()):
        table = fit.summary(level)[["estimate", "lower", "upper"]]
        if standardize:
            basis = fit._problem.blocks["beta"].basis
            spread = np.linalg.norm(basis.from_user[basis.has_intercept :], axis=0)
            table = table.mul(np.where(spread > 0, spread, 1.0), axis=0)
        table, place = table.reindex(names), np.arange(len(names)) + 0.6 * (k + 0.5) / len(by_label) - 0.3
        ax.hlines(place, table["lower"], table["upper"], color=_look(k)["color"], lw=2)
        marks = ax.plot(table["estimate"], place, ls="", **_look(k))[0]
        entries.append((marks, label if fit.reliable else f"{label} (not reliable)"))
    ax.axvline(0, color=GREY, lw=0.6, zorder=0)
    ax.set_yticks(range(len(names)), map(literal, names))
    what = "Coefficient for one SD of each term" if standardize else "Coefficient"
    meaning = next(iter(by_label.values()))._problem.family.meaning
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{what}, with {100 * level:g}% interval\nrho is the {meaning}")
    style.legend(ax, entries, above=True)
    return ax


def plot_constant(fit: Fit, level: float, label: str, ax: Any) -> Any:
    rho, lower, upper = fit._predict(make_rows(fit._spec, None).take([0]), level)[:, 0]
    ax = style.prepared(ax, (4.0, 4.4))
    ax.vlines(0, lower, upper, color=COLOURS[0], lw=2)
    ax.plot(0, rho, **_look(0))
    ax.set_xticks([0], [f"All rows, with {100 * level:g}% interval"])
    ax.set(ylabel=label)
    style.flag_if_unreliable(ax, fit.reliable)
    return ax


def plot_chains(fit: PosteriorFit, terms: str | Sequence[str] | None, ax: Any, ranks: bool) -> Any:
    names, diverging = _chosen_terms(fit, terms), fit._chains.statistics["diverging"]
    axes = style.new_axes(len(names), (7.0, 0.6 + 1.6 * len(names))) if ax is None else np.ravel(ax)
    if len(axes) != len(names):
        raise BayescorrError(f"ax has {len(axes)} Axes for {len(names)} terms. Give one for each, or choose terms.")
    draws = fit.draws
    for panel, name in zip(map(style.prepared, axes), names):
        chains = (draws[name].rank() if ranks else draws[name]).to_numpy().reshape(diverging.shape)
        for k, chain in enumerate(chains):
            if ranks:
                counts, edges = np.histogram(chain, 20, (0.5, chains.size + 0.5))
                height = 0.45 * counts / counts.mean()
                panel.bar(edges[:-1], height, np.diff(edges), k + 1, align="edge", color=_look(k)["color"], ec="white")
                panel.axhline(k + 1.45, color=GREY, ls="--", lw=0.7)
            else:
                panel.plot(chain, color=_look(k)["color"], lw=0.5, alpha=0.7)
        if ranks:
            panel.set_yticks(np.arange(len(chains)) + 1.25, np.arange(len(chains)) + 1)
            panel.set_ylabel("Chain")
        elif diverging.any():
            marks = panel.plot(np.nonzero(diverging)[1], np.full(diverging.sum(), chains.min()), "|", color="black")
            style.legend(panel, [(marks[0], "divergence")])
        panel.set_title(literal(name), loc="left", fontsize="medium")
    axes[-1].set_xlabel(_cautioned("Rank among all draws" if ranks else "Draw", fit._problem.family.caution))
    return axes if ax is None else ax


def plot_predictive(check: PredictiveCheck, ax: Any) -> Any:
    table, ax = check.table, style.prepared(ax)
    numeric = pd.api.types.is_float_dtype(table.index) or isinstance(table.index, pd.DatetimeIndex)
    place = table.index if numeric and len(table) > 2 else np.arange(len(table))
    bars = ax.vlines(place, table["lower"], table["upper"], color=COLOURS[5], lw=7 if len(table) < 30 else 2)
    dots = ax.plot(place, table["observed"], "o", color="black", ms=5)[0]
    if place is not table.index:
        ax.set_xticks(place, [literal(display.value(v)) for v in table.index], rotation=60 * (len(table) > 6))
        ax.set_xlim(-0.5, len(table) - 0.5)
    ax.set(xlabel=literal(check.covariate), ylabel=literal(check._label.replace(" of ", "\n", 1)))
    style.legend(ax, [(dots, "observed"), (bars, f"{100 * check.level:g}% of replicated data sets")], above=True)
    return ax


def plot_power(study: PowerStudy, terms: str | Sequence[str] | None, ax: Any) -> Any:
    table = study.table.dropna(subset="power")
    known = list(dict.fromkeys(table["term"]))
    names = [term for term in known if term != "Intercept"] or known if terms is None else np.ravel(terms).tolist()
    names, ax, entries = [_options.choice("terms", name, known) for name in names], style.prepared(ax), []
    for k, name in enumerate(names):
        rows = table[table["term"] == name]
        entries.append((ax.errorbar(rows["n"], rows["power"], 1.96 * rows["mcse"], capsize=2, **_look(k)), name))
    entries.append((ax.axhline(study.alpha, color=GREY, ls="--", lw=0.8), f"level {study.alpha:g}"))
    ax.set(xlabel=_cautioned("Sample size", study._caution), ylabel=f"Power of the {study.test} test", ylim=(0, 1.03))
    style.legend(ax, entries)
    return ax
