"""One self-contained HTML report."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any, cast

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayescorr._base import arguments, display
from bayescorr._base.atomic import check_writable, replacing
from bayescorr._base.errors import BayescorrError, BayescorrWarning
from bayescorr._base.process import ignoring, one_thread
from bayescorr._base.text import gist
from bayescorr._design import profiles
from bayescorr._fits.base import Fit
from bayescorr._fits.bootstrap import BootstrapFit
from bayescorr._fits.checks import PredictiveCheck
from bayescorr._fits.comparison import labelled, plot_coefficients
from bayescorr._fits.curves import typical_profile
from bayescorr._fits.description import describe
from bayescorr._fits.groups import have_correlation
from bayescorr._fits.point import MLEFit
from bayescorr._fits.posterior import PosteriorFit
from bayescorr._fits.significance import has_slopes
from bayescorr._version import __version__

_NAMES = {"mle": "Maximum likelihood", "map": "Posterior mode", "bootstrap": "Bootstrap", "posterior": "Posterior"}
_MOST_PLOTS, _MOST_REPLICATED = 6, 200_000


def _picture(caption: str, draw: Callable[..., Any], height: float = 4.2, panels: int = 1) -> dict[str, str]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    draw(ax=figure.subplots(panels, 1))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=144)
    return {"caption": caption, "png": base64.b64encode(buffer.getvalue()).decode()}


def _cell(row: Any, form: str) -> str:
    value, lower, upper = row
    interval = "no valid interval" if pd.isna(lower) else f"{lower:{form}} to {upper:{form}}"
    return f"{value:{form}} ({interval})".replace("-", "−")


def _cells(table: pd.DataFrame, value: str, form: str) -> list[str]:
    rows, edf = table[[value, "lower", "upper"]].to_numpy(), table.get("edf", [None] * len(table))
    return [_cell(row, form) if pd.isna(df) else f"a curve, with {df:.1f} effective df" for row, df in zip(rows, edf)]


def _side_by_side(tables: dict[str, pd.DataFrame], value: str, form: str) -> pd.DataFrame:
    cells = {label: _cells(table, value, form) for label, table in tables.items()}
    return pd.DataFrame(cells, next(iter(tables.values())).index)


def _representative(fit: Fit) -> dict[str, list[Any]]:
    """For each covariate of rho, its levels or its 10th, 50th and 90th percentiles."""
    spec, values = fit._spec, {}
    for name in spec.encoders["beta"].terms.uses.columns:
        column = spec.frame[name]
        if profiles.is_discrete(column, spec.uses.factors):
            values[name] = profiles.levels_of(column)[:12]
        else:
            found = list(dict.fromkeys(profiles.quantiles(column, spec.problem.weights, [0.1, 0.5, 0.9])))
            values[name] = found if len(found) > 1 else [column.min(), column.max()]
    return values


def _turn(fit: Fit, typical: dict[str, Any], name: str, ends: list[Any], level: float) -> str:
    """A sentence about a clear peak or trough between two values, which a comparison of those two would hide."""
    column = fit._spec.frame[name]
    between = column[column.between(ends[0], ends[-1])].drop_duplicates().sort_values()
    grid = between.iloc[:: len(between) // 200 + 1].tolist()
    quick = fit.with_interval("wald") if isinstance(fit, MLEFit) else fit
    rho = quick.predict(typical | {name: grid})["rho"].to_numpy()
    for k, sign, words in ((rho.argmax(), 1, "rises to"), (rho.argmin(), -1, "falls to")):
        steps = fit.contrast(typical | {name: [grid[k]]}, typical | {name: [ends[0], ends[-1]]}, level)
        if (sign * steps[["lower", "upper"]].to_numpy() > 0).all():
            return f" In between it {words} {rho[k]:.2f}, where {name} is about {display.value(grid[k])}."
    return ""


def _findings(fit: Fit, level: float) -> list[str]:
    typical, sentences = typical_profile(fit._spec), []
    for name, values in _representative(fit).items():
        rho = fit.predict(typical | {name: values})["rho"].to_numpy()
        discrete = profiles.is_discrete(fit._spec.frame[name], fit._spec.uses.factors)
        first, last = sorted([rho.argmin(), rho.argmax()]) if discrete and rho.min() < rho.max() else (0, -1)
        change = fit.contrast(typical | {name: [values[last]]}, typical | {name: [values[first]]}, level).iloc[0]
        picked = " These are the two levels that differ most, so the interval overstates the evidence." * (
            discrete and len(values) > 2
        )
        sentences.append(
            f"It is {rho[first]:.2f} where {name} is {display.value(values[first])}, and {rho[last]:.2f} "
            f"where {name} is {display.value(values[last])}: a difference of "
            f"{_cell(change[['difference', 'lower', 'upper']], '.2f')}.{picked}"
            f"{'' if discrete else _turn(fit, typical, name, values, level)}"
        )
    if not sentences:
        row = fit.predict(typical or {"row": [0]}, level).iloc[0]
        sentences.append(f"It is {_cell(row, '.2f')}.")
    if isinstance(fit, PosteriorFit) and have_correlation(fit._spec):
        between = fit.group_correlation(level)
        for group, row in between[["estimate", "lower", "upper"]].iterrows():
            sentences.append(
                f"Between groups of {group}, the correlation of their {between.columns.name} is {_cell(row, '.2f')}."
            )
    return sentences


def _profile_table(fits: dict[str, Fit], level: float) -> pd.DataFrame:
    first = next(iter(fits.values()))
    typical, values = typical_profile(first._spec), _representative(first)
    rows = pd.DataFrame([typical | {name: value} for name in values for value in values[name]] or [typical | {"": 0}])
    rows = rows.drop_duplicates().reset_index(drop=True)
    cells = _side_by_side({label: fit.predict(rows, level) for label, fit in fits.items()}, "rho", ".2f")
    return pd.concat([rows[list(values)].map(display.value), cells], axis=1)


def _curves(fit: Fit, level: float) -> list[dict[str, str]]:
    spec, names = fit._spec, list(_representative(fit))
    factors = [n for n in names if profiles.is_discrete(spec.frame[n], spec.uses.factors)]
    by = next((name for name in factors if spec.frame[name].nunique() <= 3 and len(factors) < len(names)), None)
    note = "Open markers are the correlations seen within bins of the data, after allowing for the means."
    groups = dict.fromkeys(term.by[0] for term in spec.encoders["beta"].terms.varying if len(term.by) == 1)
    shown = [name for name in (*names, *groups) if name != by][:_MOST_PLOTS]
    return [
        _picture(
            f"The correlation against {name}. {note}",
            partial(fit.plot, name, by=None if name not in names or name in factors else by, level=level),
        )
        for name in shown
    ]


def _worst_check(fit: Any) -> PredictiveCheck | None:
    """Of a posterior's predictive checks, the one that the data pass least well."""
    names = list(_representative(fit) or fit._spec.uses.columns)[:_MOST_PLOTS]
    if fit.n_obs > _MOST_REPLICATED:
        return None
    return min((fit.posterior_predictive(x) for x in names), key=lambda c: c._chance, default=None)


def _misfit(check: PredictiveCheck | None) -> list[str]:
    if check is None or check._chance > 0.005:
        return []
    return [
        f"The model misses a pattern in {check.covariate}: in {check.n_outside} of {len(check.table)} bins the "
        "observed correlation is outside the range that it predicts (see Diagnostics). Read the findings as an "
        "overall trend. A smooth, an interaction or another family may fit better."
    ]


def _diagnostic_plots(fit: Any, check: PredictiveCheck | None) -> list[dict[str, str]]:
    terms = list(fit.model.terms[:_MOST_PLOTS])
    caption = "Ranks of each chain's draws among all draws. Chains that agree give flat histograms."
    pictures = []
    if fit.sampler != "importance":
        pictures.append(_picture(caption, partial(fit.plot_rank, terms), 0.6 + 1.4 * len(terms), len(terms)))
    if check is not None:
        caption = "Posterior predictive check. A point far outside its bar is a pattern that the model misses."
        pictures.append(_picture(caption, check.plot, 3.6))
    return pictures


def _content(fits: dict[str, Fit], level: float) -> dict[str, Any]:
    usable = {label: fit for label, fit in fits.items() if fit.reliable}
    main_label, main = list((usable or fits).items())[-1]
    slopes = [term for term in main._spec.encoders["beta"].ordinary_names if term != "Intercept"]
    margins = {label: fit.marginal_summary(level) for label, fit in fits.items() if hasattr(fit, "marginal_summary")}
    draw = partial(plot_coefficients, terms=slopes[:30], level=level, standardize=True, **cast(Any, fits))
    height = 1.5 + len(slopes[:30]) * (0.25 + 0.12 * len(fits))
    checks = {label: _worst_check(fit) for label, fit in fits.items() if fit.method == "posterior"}
    return {
        "misfit": _misfit(checks.get(main_label)) if usable else [],
        "responses": main.model.responses,
        "meaning": main._spec.meaning,
        "covariates": list(_representative(main)),
        "n_obs": f"{main.n_obs:,}",
        "main": main_label.lower(),
        "unreliable": [label for label in fits if label not in usable],
        "findings": _findings(main, level) if usable else [],
        "warnings": list(dict.fromkeys(text for fit in fits.values() for text in _distinct(fit, fits))),
        "facts": describe(main._spec),
        "estimates": _side_by_side(
            {label: fit.summary(level) for label, fit in fits.items()}, "estimate", ".3g"
        ).reset_index(),
        "tests": [
            (label, fit.test())
            for label, fit in usable.items()
            if has_slopes(fit._spec) and isinstance(fit, MLEFit | BootstrapFit)
        ],
        "profiles": _profile_table(fits, level),
        "margins": _side_by_side(margins, "estimate", ".4g").reset_index() if margins else None,
        "curves": _curves(main, level),
        "coefficients": [_picture("The slopes, each for one SD of its term.", draw, height)] if slopes else [],
        "methods": [(label, fit._facts(level)) for label, fit in fits.items()],
        "checks": [picture for label, check in checks.items() for picture in _diagnostic_plots(fits[label], check)],
    }


def _distinct(fit: Fit, fits: dict[str, Fit]) -> list[str]:
    """The fit's warnings, each in the words of the first fit that gave it."""
    first = {gist(text): text for other in reversed(fits.values()) for text in other.warnings}
    return [first[gist(text)] for text in fit.warnings]


def report(path: str | os.PathLike[str], *fits: Fit, level: float = 0.95, source: str | None = None) -> None:
    """Write a report on one or more fits of a model, as one HTML file that needs no network.

    Parameters
    ----------
    path : path
    *fits : Fit
        The last reliable one supplies the findings and the curves.
    level : float
        The intervals' probability.
    source : str, optional
        Where the data came from.
    """
    check_writable(path)
    level = arguments.probability("level", level)
    by_label = {_NAMES.get(label, label): fit for label, fit in labelled(fits, {}).items()}
    if len({str(describe(fit._spec)) for fit in by_label.values()}) > 1:
        raise BayescorrError("A report is about one model, but these fits are of several. Write one report for each.")
    # The report lists the fits' own warnings.
    with one_thread(), ignoring(category=BayescorrWarning), ignoring("Glyph .* missing"):
        content = _content(by_label, level)
    template = (resources.files("bayescorr._report") / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        **content, level=f"{100 * level:g}%", source=source, version=__version__
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
