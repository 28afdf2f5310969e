"""One self-contained HTML report."""

from __future__ import annotations

import base64
import io
import os
import re
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any, cast

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayescorr._base import arguments, display
from bayescorr._base.atomic import check_writable, replacing
from bayescorr._base.errors import BayescorrError, BayescorrWarning, listing
from bayescorr._base.process import ignoring, one_thread
from bayescorr._base.text import gist
from bayescorr._design import profiles
from bayescorr._fits import row_labels
from bayescorr._fits.base import Fit
from bayescorr._fits.bootstrap import BootstrapFit
from bayescorr._fits.checks import PredictiveCheck
from bayescorr._fits.comparison import labelled, plot_coefficients
from bayescorr._fits.curves import typical_profile
from bayescorr._fits.description import describe
from bayescorr._fits.effects import Population
from bayescorr._fits.point import MLEFit
from bayescorr._fits.significance import Test, has_nested_terms, has_slopes, tested_terms
from bayescorr._report.methods import paragraph
from bayescorr._report.tables import METHODS, cells
from bayescorr._version import __version__

_MOST_PLOTS, _MOST_REPLICATED = 6, 200_000


def _picture(caption: str, draw: Callable[..., Any], height: float = 4.2, panels: int = 1) -> dict[str, str]:
    figure = Figure(figsize=(7.5, height), layout="constrained")
    draw(ax=figure.subplots(panels, 1))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=144)
    return {"caption": caption, "png": base64.b64encode(buffer.getvalue()).decode()}


def _signed(text: str) -> str:
    return re.sub(r"(?<![^\s(])-(?=[\d ])", "−", text)


def _side_by_side(tables: dict[str, pd.DataFrame], value: str = "estimate", digits: int = 3) -> pd.DataFrame:
    rows = next(iter(tables.values())).index
    columns = {}
    for label, table in tables.items():
        in_order = table if table.index.equals(rows) else table.loc[rows]  # a factor's levels may be in another order
        columns[label] = list(map(_signed, cells(in_order, value, digits)))
    return pd.DataFrame(columns, rows)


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


def _verdict(test: Test) -> str:
    if pd.isna(test.p_value):
        return "no valid test"
    return f"{test._words[0]} = {test.statistic:.1f} on {test._words[1]} df, {display.p_value(test.p_value)}"


def _tests(fits: dict[str, Fit]) -> pd.DataFrame | None:
    """Of all the terms together, and of each."""
    columns = {}
    for label, fit in fits.items():
        if has_slopes(fit._spec) and isinstance(fit, MLEFit | BootstrapFit):
            each = {term: fit._test(term, None, alike=True) for term in tested_terms(fit._spec)}
            tests = {"all terms together": fit.test()} | (each if len(each) > 1 else {})
            columns[label] = {term: _verdict(test) for term, test in tests.items()}
    return pd.DataFrame(columns).rename_axis("term").reset_index() if columns else None


def _profile_table(fits: dict[str, Fit], level: float) -> pd.DataFrame:
    first = next(iter(fits.values()))
    typical, values = typical_profile(first._spec), _representative(first)
    rows = pd.DataFrame([typical | {name: value} for name in values for value in values[name]] or [typical | {"": 0}])
    rows = rows.drop_duplicates().reset_index(drop=True)
    found = _side_by_side({label: fit.predict(rows, level) for label, fit in fits.items()}, "rho", 2)
    return pd.concat([rows[list(values)].map(display.value), found], axis=1)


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
    findings = main._findings_at(level).facts if usable else {}
    effects = {label: fit.effects(level) for label, fit in usable.items()}
    warnings = [text for fit in fits.values() for text in _distinct(fit, fits)]
    if usable:
        warnings += [note.text for note in Population(main._spec).cautions()]
    return {
        "misfit": _misfit(checks.get(main_label)) if usable else [],
        "responses": main.model.responses,
        "meaning": main._spec.meaning,
        "covariates": list(_representative(main)),
        "n_obs": f"{main.n_obs:,}",
        "main": main_label.lower(),
        "unreliable": [label for label in fits if label not in usable],
        "findings": {label: _signed(text) for label, text in findings.items()},
        "warnings": list(dict.fromkeys(warnings)),
        "facts": describe(main._spec),
        "estimates": _side_by_side({label: fit.summary(level) for label, fit in fits.items()}).reset_index(),
        "tests": _tests(usable),
        "nested": has_nested_terms(main._spec),
        "effects": _side_by_side(effects, digits=2).reset_index() if effects and _representative(main) else None,
        "paragraph": paragraph(main, level) if usable else None,
        "profiles": _profile_table(fits, level),
        "margins": _side_by_side(margins, "estimate").reset_index() if margins else None,
        "curves": _curves(main, level),
        "coefficients": [_picture("The slopes, each for one SD of its term.", draw, height)] if slopes else [],
        "methods": [(label, fit._facts(level)) for label, fit in fits.items()],
        "checks": [picture for label, check in checks.items() for picture in _diagnostic_plots(fits[label], check)],
    }


def _distinct(fit: Fit, fits: dict[str, Fit]) -> list[str]:
    """The fit's warnings, each in the words of the first fit that gave it."""
    first = {gist(text): text for other in reversed(fits.values()) for text in other.warnings}
    return [first[gist(text)] for text in fit.warnings]


def _check_one_model(fits: dict[str, Fit]) -> None:
    specs = [fit._spec for fit in fits.values()]
    if len({str(describe(spec)) for spec in specs}) > 1:
        raise BayescorrError("A report is about one model, but these fits are of several. Write one report for each.")

    renamed = row_labels.new_labels(row_labels.coefficient_conditions(fits))
    unlike = {name for own in renamed.values() for name in own}
    columns = [{name for encoder in spec.encoders.values() for name in encoder.names} for spec in specs]
    unlike |= set.union(*columns) - set.intersection(*columns)
    if unlike:
        raise BayescorrError(
            f"A report is about one model, but {listing(sorted(unlike), 4)} would not mean the same in each of these "
            "fits: their reference levels, centring or knots differ. Fit one Model by each method, or write one "
            "report for each fit."
        )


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
    by_label = {METHODS.get(label, label): fit for label, fit in labelled(fits, {}).items()}
    _check_one_model(by_label)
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
