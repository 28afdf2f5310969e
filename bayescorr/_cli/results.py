"""Fits on standard output, as text, CSV or JSON."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import click
import pandas as pd

from bayescorr._base import display
from bayescorr._base.text import printable
from bayescorr._cli import terminal
from bayescorr._fits.description import describe, incomplete_counts
from bayescorr._fits.groups import have_correlation
from bayescorr._fits.significance import has_slopes


def _global_test(fit: Any, method: str | None) -> Any:
    if fit.method == "posterior" or not has_slopes(fit._spec) or (fit.method == "mle" and not fit.reliable):
        return None
    return fit.test(method=method) if fit.method == "mle" else fit.test()


def _record(fit: Any, level: float, test: Any) -> dict[str, Any]:
    model, columns = fit.model, fit.summary(level).rename(columns={"estimate": "beta"}).to_dict()
    record = columns | {"level": level, "reliable": fit.reliable, "warnings": fit.warnings}
    scalars = (
        "status",
        "n_iter",
        "loglik",
        "aic",
        "cov_type",
        "kind",
        "interval",
        "n_boot",
        "n_failed",
        "n_boundary",
        "seed",
    )
    designed = math.isfinite(fit.df)
    record |= {name: getattr(fit, name) for name in scalars if not (designed and name == "aic") and hasattr(fit, name)}
    record |= {"df": fit.df} if designed else {}
    if test is not None:
        record["test"] = asdict(test)
    if fit.method == "posterior":
        names = ("ok", "verdict", "r_hat", "ess_bulk", "ess_tail", "divergences", "bfmi", "pareto_k")
        record |= {"diagnostics": {name: getattr(fit.diagnostics(), name) for name in names}, "priors": model.priors}
        if model._spec.group_levels:
            record["group_sd"] = fit.group_summary(level).reset_index().to_dict("records")
        if have_correlation(model._spec):
            record["group_correlation"] = fit._between(level).reset_index().to_dict("records")
    if hasattr(fit, "marginal_summary"):
        record["marginal"] = fit.marginal_summary(level).reset_index().to_dict("records")
    described = {
        name: getattr(model, name) for name in ("formula", "family", "link", "margins", "events", "n_obs", "n_dropped")
    }
    if model._spec.formulas.censored or model._spec.options.missing == "partial":
        described["incomplete"] = incomplete_counts(model._spec)
    if model._spec.options.survey:
        described["survey"] = asdict(model._spec.options.survey)
    return record | described | {"rho": fit._spec.meaning}


def print_fits(fits: dict[str, Any], form: str, level: float, test_method: str | None) -> None:
    tests = {name: _global_test(fit, test_method) for name, fit in fits.items()}
    if form == "json":
        terminal.print_json({name: _record(fit, level, tests[name]) for name, fit in fits.items()})
        return
    table = pd.concat({name: fit.summary(level) for name, fit in fits.items()}, names=["method"])
    first = next(iter(fits.values()))
    if form == "csv":
        reliable = [fits[name].reliable for name, _ in table.index]
        terminal.print_csv(table.reset_index().assign(reliable=reliable, rho=first._spec.meaning))
        return
    shown = table[
        [name for name in ("estimate", "se", "lower", "upper", "edf", "p_value", "p_direction") if name in table]
    ]
    shown = shown.swaplevel().reindex(pd.MultiIndex.from_product([table.index.unique(1), fits]))
    click.echo(display.text("Correlation regression", describe(first._spec), shown))
    for name, fit in fits.items():
        facts = fit._facts(level) | (
            {} if fit.reliable else {"Caution": "this fit cannot be trusted; see the warnings"}
        )
        facts |= {"Constant rho?": printable(str(tests[name]))} if tests[name] else {}
        click.echo("\n" + display.text(fit._title, facts, None))
