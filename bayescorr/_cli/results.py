"""Fits on standard output, as text, CSV or JSON."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import click
import pandas as pd

from bayescorr._base import display
from bayescorr._base.process import ignoring
from bayescorr._base.text import printable
from bayescorr._cli import terminal
from bayescorr._cli.flags import in_flags
from bayescorr._fits.description import describe, incomplete_counts
from bayescorr._fits.effects import Population
from bayescorr._fits.groups import have_correlation
from bayescorr._fits.significance import has_slopes


class Wanted(NamedTuple):
    """The options that say what to show."""

    level: float = 0.95
    test: str | None = None
    by: tuple[str, ...] = ()
    pairwise: str | None = None
    adjust: str | None = None

    def check(self, model: Any) -> None:
        """Before the fits, which can be long."""
        if self.by:
            Population(model._spec).averages(self.by)
        if self.pairwise is not None:
            Population(model._spec).pairs(self.pairwise)

    def tables(self, fit: Any) -> dict[str, pd.DataFrame]:
        """Those that were asked for, and where the fit has them, its terms' tests."""
        tables = {"average_by": fit.average(self.by, self.level)} if self.by else {}
        if self.pairwise is not None:
            tables["pairwise"] = fit.pairwise(self.pairwise, self.level, adjust=self.adjust)
        if _has_tests(fit):
            tables["tests"] = fit.tests(self.test if fit.method == "mle" else None)
        return tables


def _has_tests(fit: Any) -> bool:
    return fit.method != "posterior" and has_slopes(fit._spec) and (fit.method != "mle" or fit.reliable)


def _global_test(fit: Any, method: str | None) -> Any:
    if not _has_tests(fit):
        return None
    return fit.test(method=method) if fit.method == "mle" else fit.test()


def _record(fit: Any, level: float, test: Any) -> dict[str, Any]:
    model, columns = fit.model, fit.summary(level).rename(columns={"estimate": "beta"}).to_dict()
    record = columns | {"level": level, "reliable": fit.reliable, "warnings": list(map(in_flags, fit.warnings))}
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


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    names = [f"{name}_" if name in table else name for name in table.index.names]
    table = table.rename_axis(names).reset_index()
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _answers(fit: Any, wanted: Wanted) -> dict[str, Any]:
    tables = {"effects": fit.effects(wanted.level)} | wanted.tables(fit)
    return {"average": fit.average(None, wanted.level).iloc[0].to_dict()} | {k: _records(t) for k, t in tables.items()}


def _in_flags(facts: Mapping[str, str]) -> dict[str, str]:
    """A prior is written as --prior takes it, with parameters that are not flags."""
    return {label: text if label.startswith("Prior") else in_flags(text) for label, text in facts.items()}


def _print_text(fits: dict[str, Any], wanted: Wanted) -> None:
    """The findings are from the last fit that can be trusted."""
    main, level = ([fit for fit in fits.values() if fit.reliable] or list(fits.values()))[-1], wanted.level
    table = pd.concat({name: fit.summary(level) for name, fit in fits.items()})
    shown = table.filter(["estimate", "se", "lower", "upper", "edf", "p_value", "p_direction"])
    shown = shown.swaplevel().reindex(pd.MultiIndex.from_product([table.index.unique(1), fits]))
    title = "Correlation regression" + f", with findings from the {main._title.lower()}" * (
        len(fits) > 1 and main.reliable
    )
    heading, findings = main._findings_at(level)
    click.echo(display.text(title, describe(main._spec), shown, lead=display.Lead(heading, _in_flags(findings))))
    headings = {
        "average_by": f"Average rho by {display.joined(wanted.by)}",
        "pairwise": f"Differences by {wanted.pairwise}, with {wanted.adjust or 'no'} adjustment for their number",
        "tests": "Tests of each term",
    }
    for fit in fits.values():
        facts = _in_flags(fit._facts(level))
        test = _global_test(fit, wanted.test)
        facts |= {} if fit.reliable else {"Caution": "this fit cannot be trusted; see the warnings"}
        click.echo("\n" + display.text(fit._title, facts | ({"Constant rho?": str(test)} if test else {}), None))
        for key, own in wanted.tables(fit).items():
            if key != "tests" or len(own) > 1:
                remark = f" ({own.columns.name})" * bool(own.columns.name)
                click.echo(f"\n{printable(headings[key] + remark)}\n{display.table_text(own)}")


def print_fits(fits: dict[str, Any], form: str, wanted: Wanted) -> None:
    with ignoring("This result comes from a fit"):  # the output says so
        if form == "json":
            records = {
                name: _record(fit, wanted.level, _global_test(fit, wanted.test)) | _answers(fit, wanted)
                for name, fit in fits.items()
            }
            terminal.print_json(records)
        elif form == "csv":
            table = pd.concat({name: fit.summary(wanted.level) for name, fit in fits.items()}, names=["method"])
            reliable, meaning = (
                [fits[name].reliable for name, _ in table.index],
                next(iter(fits.values()))._spec.meaning,
            )
            terminal.print_csv(table.reset_index().assign(reliable=reliable, rho=meaning))
        else:
            _print_text(fits, wanted)
