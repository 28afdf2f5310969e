"""Plots of rho against a covariate."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from bayescorr import _display as display
from bayescorr import _options
from bayescorr._design import profiles
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError
from bayescorr._mle.empirical import binned_rho
from bayescorr._report import style
from bayescorr._report.style import COLOURS, GREY, MARKERS, literal
from bayescorr._results.rows import feasible_range, make_rows
from bayescorr._spec import Spec

if TYPE_CHECKING:
    from bayescorr._results.base import Fit
    from bayescorr._results.checks import PriorPredictive

_FEWEST_IN_BIN = 10


def _declared(spec: Spec) -> set[str]:
    return {*spec.uses.factors, *spec.group_levels}


def typical_profile(spec: Spec) -> dict[str, Any]:
    return {
        name: profiles.typical(spec.frame[name], spec.problem.weights, _declared(spec)) for name in spec.uses.columns
    }


def _choices(spec: Spec) -> list[str]:
    return list(dict.fromkeys([*spec.encoders["beta"].terms.uses.columns, *spec.group_levels, *spec.uses.columns]))


def _label(spec: Spec) -> str:
    meaning = spec.problem.family.meaning
    return literal(
        f"{meaning[0].upper()}{meaning[1:]}\n{textwrap.shorten(' and '.join(spec.names), 60, placeholder='...')}"
    )


def _grid(spec: Spec, column: pd.Series) -> tuple[list[Any], bool]:
    """Values of a covariate to draw at, and whether they are levels."""
    if profiles.is_discrete(spec.frame[column.name], _declared(spec)):
        return profiles.levels_of(spec.frame[column.name]), True
    low, high = column.min(), column.max()
    return [low, *(low + (high - low) * share for share in np.linspace(0, 1, 80)[1:-1]), high], False


class _Stratum(NamedTuple):
    label: str
    values: dict[str, Any]
    rows: Array


def _strata(spec: Spec, by: str | None) -> list[_Stratum]:
    if by is None:
        return [_Stratum("", {}, np.ones(len(spec.frame), bool))]
    column, weights = spec.frame[by], spec.problem.weights
    codes, values = profiles.bin_rows(column, weights, 3, _declared(spec))
    return [_Stratum(display.value(value), {by: value}, codes == k) for k, value in enumerate(values)]


def _empirical(fit: Fit, x: str, strata: list[_Stratum], bins: int) -> list[tuple[list[Any], Array]]:
    """For each stratum, the centres of its bins and the correlation within each."""
    spec, weights = fit._spec, fit._problem.weights
    codes = np.zeros(len(weights), np.int64)
    centres: list[list[Any]] = []
    for stratum in strata:
        most = int(np.clip(weights[stratum.rows].sum() // 25, 1, bins))
        column, discrete = spec.frame[x][stratum.rows], profiles.is_discrete(spec.frame[x], _declared(spec))
        own, places = profiles.bin_rows(column, weights[stratum.rows], most, {x} if discrete else ())
        codes[stratum.rows] = own + sum(map(len, centres))
        centres.append(places)
    rho = np.where(np.bincount(codes, weights) >= _FEWEST_IN_BIN, binned_rho(fit._problem, fit._theta, codes), np.nan)
    return list(zip(centres, np.split(rho, np.cumsum([len(places) for places in centres])[:-1])))


def _name_levels(ax: Any, levels: list[Any]) -> None:
    crowded = sum(len(str(level)) for level in levels) > 60
    step = len(levels) // 40 + 1
    ax.set_xticks(
        range(len(levels))[::step], [literal(display.value(v)) for v in levels[::step]], rotation=60 * crowded
    )
    ax.set_xlim(-0.5, len(levels) - 0.5)


def plot_rho(fit: Fit, x: str | None, by: str | None, at: dict[str, Any], level: float, bins: int, ax: Any) -> Any:
    spec, level, bins = fit._spec, _options.probability("level", level), _options.whole("bins", bins, 0, 1000)
    choices = _choices(spec)
    if x is None and not choices:
        from bayescorr._report.plots import plot_constant

        return plot_constant(fit, level, _label(spec), ax)
    x = profiles.pick_covariate("x", x, choices)
    for option, name in [("by", by)] * (by is not None) + [("at", name) for name in at]:
        if _options.choice(option, name, choices) == x:
            raise BayescorrError(f"{option}= names {x!r}, which is already on the x axis. Choose another covariate.")
    profile, strata, ax = typical_profile(spec) | at, _strata(spec, by), style.prepared(ax)
    many = len(strata) > len(COLOURS)  # too many to tell apart: draw them as one sheaf of lines
    observed = _empirical(fit, x, strata, bins) if bins and not many else []
    entries, bounds = [], None
    for k, stratum in enumerate(strata):
        colour, marker = COLOURS[0 if many else k], MARKERS[0 if many else k]
        grid, discrete = _grid(spec, spec.frame[x][stratum.rows])
        rows = make_rows(spec, profile | stratum.values | {x: grid})
        rho, lower, upper = fit._predict(rows, level)
        place = np.arange(len(grid)) + 0.5 * (k + 0.5) / len(strata) - 0.25 if discrete else grid
        if many:
            artist = ax.plot(place, rho, color=colour, alpha=0.35, lw=1)[0]
        elif discrete:
            ax.vlines(place, lower, upper, color=colour, lw=2)
            artist = ax.plot(place, rho, marker, color=colour)[0]
        else:
            ax.fill_between(place, lower, upper, color=colour, alpha=0.18, lw=0)
            artist = ax.plot(place, rho, color=colour, lw=2)[0]
        if by is not None and not (many and k):
            entries.append((artist, f"each {by}" if many else f"{by} = {stratum.label}"))
        if observed:
            centres, values = observed[k]
            centres = [place[grid.index(centre)] + 0.07 for centre in centres] if discrete else centres
            ax.plot(centres, values, marker, color=colour, mfc="white", ms=5.5)
        if not many and (bounds := feasible_range(spec, fit._theta, rows.frame)):
            for bound in bounds[spec.problem.link.low == 0 :]:
                ax.plot(place, bound, "_" if discrete else "--", color=colour, lw=1, ms=14)
    if observed:
        entries.append((Line2D([], [], marker="o", ls="", color=GREY, mfc="white"), "observed, within bins"))
    if bounds:
        entries.append((Line2D([], [], ls="--", lw=1, color=GREY), "limit set by the margins"))
    if discrete:
        _name_levels(ax, grid)
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    held = [name for name in (*spec.encoders["beta"].terms.uses.columns, *at) if name not in (x, by)]
    where = ", ".join(f"{name} = {display.value(profile[name])}" for name in dict.fromkeys(held))
    title = fit._title + ("" if many else f", with {100 * level:g}% intervals") + (f"\nat {where}" if where else "")
    ax.set_title(
        literal("\n".join(textwrap.fill(line, 80) for line in title.split("\n"))), loc="left", fontsize="medium"
    )
    ax.set(xlabel=literal(x), ylabel=_label(spec))
    style.legend(ax, entries)
    style.flag_if_unreliable(ax, fit.reliable)
    return ax


def plot_prior(prior: PriorPredictive, x: str | None, ax: Any) -> Any:
    spec = prior.model._spec
    limits = (spec.problem.link.low, 1.0)
    if x is None:
        ax = style.prepared(ax)
        ax.hist(prior.rho().to_numpy().ravel(), bins=40, range=limits, density=True, color=COLOURS[0], alpha=0.7)
        ax.set(xlabel=_label(spec), ylabel="Prior density", xlim=limits)
        return ax
    grid, discrete = _grid(spec, spec.frame[profiles.pick_covariate("x", x, _choices(spec))])
    rho, place = (prior.rho(typical_profile(spec) | {x: grid}).to_numpy(), range(len(grid)) if discrete else grid)
    ax = style.prepared(ax)
    band = ax.fill_between(place, *np.quantile(rho, [0.025, 0.975], axis=0), color=COLOURS[0], alpha=0.15, lw=0)
    lines = ax.plot(place, rho[:40].T, color=COLOURS[0], alpha=0.5, lw=0.8)
    if discrete:
        _name_levels(ax, grid)
    ax.set(xlabel=literal(x), ylabel=_label(spec), ylim=(limits[0] - 0.02, 1.3))
    ax.set_yticks(np.linspace(*limits, 5))
    style.legend(ax, [(lines[0], "draws from the prior"), (band, "95% of the prior")])
    return ax
