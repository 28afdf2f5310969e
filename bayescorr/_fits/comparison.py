"""Several fits side by side, in a table or a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError, FitWarning, listing, warn
from bayescorr._fits.base import Fit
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


class _WideTable(pd.DataFrame):
    """A data frame that prints all of its columns."""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [display.table_text(self), self.columns.names[-1]]))


def compare(*fits: Fit, level: float = 0.95, **named: Fit) -> pd.DataFrame:
    """Fits side by side: a row for each term, and each fit's estimate, standard error and interval.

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
    if doubtful := [label for label, fit in by_label.items() if not fit.reliable]:
        warn(FitWarning, f"The fit {listing(doubtful)} cannot be trusted; its .warnings say why.")
    columns = ["estimate", "se", "lower", "upper", "edf"]
    tables = {label: fit.summary(level).loc[:, lambda t: t.columns.isin(columns)] for label, fit in by_label.items()}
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
        The default is every term but the smooths.
    level : float
        The intervals' probability.
    standardize : bool
        Show each slope for one SD of its column, so that slopes in different units can share an axis.
    ax : Axes, optional
    """
    by_label = labelled(fits, named)
    names = list(dict.fromkeys(name for fit in by_label.values() for name in _plotted(fit, terms)))
    tables = {
        label if fit.reliable else f"{label} (not reliable)": _intervals(fit, level, standardize).reindex(names)
        for label, fit in by_label.items()
    }
    what = "Coefficient for one SD of each term" if standardize else "Coefficient"
    meaning = next(iter(by_label.values()))._spec.meaning
    return charts.draw_intervals(tables, f"{what}, with {100 * level:g}% interval\nrho is the {meaning}", ax)
