"""The numbers behind a plot of rho against a covariate."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments, display
from bayescorr._base.errors import BayescorrError
from bayescorr._design import profiles
from bayescorr._engine.jit import Array
from bayescorr._fits.rows import Rows, feasible_range, make_rows
from bayescorr._mle.empirical import binned_rho
from bayescorr._plots import curves
from bayescorr._plots.curves import Captions, Curve
from bayescorr._problem.spec import Spec

_FEWEST_IN_BIN = 10


class Fitted(NamedTuple):
    """What a plot needs of a fit."""

    spec: Spec
    theta: Array
    predict: Callable[[Rows, float], Array]
    title: str
    reliable: bool
    points: int  # of a curve


def _declared(spec: Spec) -> set[str]:
    return {*spec.uses.factors, *spec.group_levels}


def typical_profile(spec: Spec) -> dict[str, Any]:
    return {
        name: profiles.typical(spec.frame[name], spec.problem.weights, _declared(spec)) for name in spec.uses.columns
    }


def _choices(spec: Spec) -> list[str]:
    return list(dict.fromkeys([*spec.encoders["beta"].terms.uses.columns, *spec.group_levels, *spec.uses.columns]))


def _label(spec: Spec) -> str:
    meaning = textwrap.fill(spec.meaning[0].upper() + spec.meaning[1:], 55)
    return f"{meaning}\n{textwrap.shorten(' and '.join(spec.names), 60, placeholder='...')}"


def _grid(spec: Spec, column: pd.Series, points: int = 80) -> tuple[list[Any], bool]:
    """Values of a covariate to draw at, and whether they are levels."""
    if profiles.is_discrete(spec.frame[column.name], _declared(spec)):
        return profiles.levels_of(spec.frame[column.name]), True
    low, high = column.min(), column.max()
    return [low, *(low + (high - low) * share for share in np.linspace(0, 1, points)[1:-1]), high], False


class _Stratum(NamedTuple):
    label: str
    values: dict[str, Any]
    rows: Array


def _strata(spec: Spec, by: str | None) -> list[_Stratum]:
    if by is None:
        return [_Stratum("", {}, np.ones(len(spec.frame), bool))]
    column, weights = spec.frame[by], spec.problem.weights
    codes, values = profiles.bin_rows(column, weights, 3, _declared(spec))
    return [_Stratum(f"{by} = {display.value(value)}", {by: value}, codes == k) for k, value in enumerate(values)]


def _empirical(fit: Fitted, x: str, strata: list[_Stratum], bins: int) -> list[tuple[list[Any], Array]]:
    """For each stratum, the centres of its bins and the correlation within each."""
    spec, weights = fit.spec, fit.spec.problem.weights
    codes = np.zeros(len(weights), np.int64)
    centres: list[list[Any]] = []
    for stratum in strata:
        most = int(np.clip(weights[stratum.rows].sum() // 25, 1, bins))
        column, discrete = spec.frame[x][stratum.rows], profiles.is_discrete(spec.frame[x], _declared(spec))
        own, places = profiles.bin_rows(column, weights[stratum.rows], most, {x} if discrete else ())
        codes[stratum.rows] = own + sum(map(len, centres))
        centres.append(places)
    enough = np.bincount(codes, spec.problem.paired_weights) >= _FEWEST_IN_BIN
    rho = np.where(enough, binned_rho(spec.problem, fit.theta, codes), np.nan)
    return list(zip(centres, np.split(rho, np.cumsum([len(places) for places in centres])[:-1])))


def _curves(fit: Fitted, x: str, by: str | None, profile: dict[str, Any], level: float, bins: int) -> list[Curve]:
    spec, strata, result = fit.spec, _strata(fit.spec, by), []
    many = curves.too_many(len(strata))
    observed = _empirical(fit, x, strata, bins) if bins and not many else [None] * len(strata)
    for stratum, binned in zip(strata, observed):
        grid = _grid(spec, spec.frame[x][stratum.rows], fit.points)[0]
        rows = make_rows(spec, profile | stratum.values | {x: grid})
        bounds = [] if many else (feasible_range(spec, fit.theta, rows.frame) or ())[spec.problem.link.low == 0 :]
        result.append(Curve(f"each {by}" if many else stratum.label, grid, fit.predict(rows, level), binned, bounds))
    return result


def plot_rho(fit: Fitted, x: str | None, by: str | None, at: dict[str, Any], level: float, bins: int, ax: Any) -> Any:
    spec, level, bins = fit.spec, arguments.probability("level", level), arguments.whole("bins", bins, 0, 1000)
    choices = _choices(spec)
    if x is None and not choices:
        rho = fit.predict(make_rows(spec, None).take([0]), level)[:, 0]
        captions = Captions(f"All rows, with {100 * level:g}% interval", _label(spec))
        return curves.draw_constant(rho, captions, fit.reliable, ax)
    x = profiles.pick_covariate("x", x, choices)
    for option, name in [("by", by)] * (by is not None) + [("at", name) for name in at]:
        if arguments.choice(option, name, choices) == x:
            raise BayescorrError(f"{option}= names {x!r}, which is already on the x axis. Choose another covariate.")
    profile = typical_profile(spec) | at
    drawn = _curves(fit, x, by, profile, level, bins)
    held = [name for name in (*spec.encoders["beta"].terms.uses.columns, *at) if name not in (x, by)]
    where = ", ".join(f"{name} = {display.value(profile[name])}" for name in dict.fromkeys(held))
    title = fit.title + ("" if curves.too_many(len(drawn)) else f", with {100 * level:g}% intervals")
    captions = Captions(x, _label(spec), title + (f"\nat {where}" if where else ""))
    return curves.draw_curves(drawn, profiles.is_discrete(spec.frame[x], _declared(spec)), captions, fit.reliable, ax)


def plot_prior(spec: Spec, rho_at: Callable[[Any], pd.DataFrame], x: str | None, ax: Any) -> Any:
    lowest = spec.problem.link.low
    if x is None:
        return curves.draw_prior_density(rho_at(None).to_numpy(), lowest, _label(spec), ax)
    x = profiles.pick_covariate("x", x, _choices(spec))
    grid, discrete = _grid(spec, spec.frame[x])
    rho = rho_at(typical_profile(spec) | {x: grid}).to_numpy()
    return curves.draw_prior_curves(grid, discrete, rho, lowest, Captions(x, _label(spec)), ax)
