"""The fit command."""

from __future__ import annotations

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import click

from bayescorr._base.errors import BayescorrError
from bayescorr._cli import options, terminal

_TABLES = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html"}
_SURVEY_ONLY = "strata", "fpc", "subpopulation", "lonely", "bias_reduced"


def _ordered(data: Any, orders: tuple[str, ...]) -> Any:
    import pandas as pd

    from bayescorr._design.levels import level_codes
    from bayescorr._tables.lookup import first_row, header_for

    for name, levels in (options.assignment("--order", text) for text in orders):
        name = header_for(name, list(data.columns))
        codes = level_codes(data[name], pd.Index(levels))
        if len(set(levels)) < len(levels):
            raise BayescorrError(f"--order names a level of {name!r} twice. Name each once.")
        if (left_out := (codes < 0) & data[name].notna()).any():
            has_comma = "," in str(data[name][left_out].iloc[0])
            remedy = "Add it, in double quotes because it has a comma." if has_comma else "Add it."
            raise BayescorrError(f"--order leaves out a value of {name!r}: {first_row(data[name], left_out)}. {remedy}")
        data[name] = pd.Categorical.from_codes(codes, levels, ordered=True)
    return data


def _save_paths(save: str | None, methods: list[str]) -> dict[str, str]:
    """The last method gets the name that was given, and the others get their own name before its extension."""
    if save is None:
        return {}
    path = Path(save)
    return {m: save if m == methods[-1] else str(path.with_name(f"{path.stem}.{m}{path.suffix}")) for m in methods}


def _is_survey(given: dict[str, Any]) -> bool:
    return bool(given["cov"] == "survey" or any(given[name] for name in ("survey", *_SURVEY_ONLY)))


def _survey(given: dict[str, Any]) -> Any:
    from bayescorr._design.survey import Survey

    chosen = {name: given[name] for name in ("weights", "cluster", *_SURVEY_ONLY) if given[name] is not None}
    with suppress(KeyError, ValueError):
        chosen["fpc"] = float(chosen["fpc"])
    return Survey(**chosen)


def _mle(model: Any, method: str, given: dict[str, Any]) -> Any:
    """Beside a bootstrap, --cluster alone is the bootstrap's."""
    from bayescorr._base.process import ignoring

    clustered = not _is_survey(given) and (given["cov"] == "cluster" or method == "mle")
    with ignoring('.*interval="calibrated"') if given["interval"] == "calibrated" else nullcontext():
        mle = model.fit_mle(given["cov"], cluster=given["cluster"] if clustered else None, max_iter=given["max_iter"])
    if "calibrated" not in (given["interval"], given["test"]):
        return mle
    interval = "calibrated" if given["interval"] == "calibrated" else "wald"
    return mle.with_interval(interval, n_boot=given["n_boot"], seed=given["seed"])


def _bootstrap(mle: Any, given: dict[str, Any], shared: dict[str, Any]) -> Any:
    unavailable = given["interval"] == "calibrated" or (given["interval"], mle.status) == ("bca", "boundary")
    chosen = {"kind": given["kind"], "interval": "percentile" if unavailable else given["interval"]}
    cluster = None if _is_survey(given) else given["cluster"]
    return mle.bootstrap(given["n_boot"], cluster=cluster, n_jobs=given["cores"], **chosen, **shared)


def _methods(method: str, given: dict[str, Any]) -> list[str]:
    """The fits that are saved."""
    if method != "all":
        return [method]
    return ["mle", "bootstrap"] + ["bayes"] * (not _is_survey(given) and given["cov"] != "cluster")


def _run(model: Any, method: str, given: dict[str, Any]) -> dict[str, Any]:
    fits, shared = {}, {"seed": given["seed"], "progress": not given["quiet"]}
    if method == "all" and model._spec.group_levels and given["cov"] != "cluster":
        terminal.tell("Note", "Varying intercepts have only a posterior, so the other methods were skipped.")
    elif method != "bayes":
        fits["mle"] = mle = _mle(model, method, given)
        if method != "mle" and mle.status in ("converged", "boundary"):
            fits["bootstrap"] = _bootstrap(mle, given, shared)
        elif method != "mle":
            terminal.tell("Note", "There is no estimate to bootstrap, so the bootstrap was skipped.")
    if "bayes" in _methods(method, given):
        chosen = {name: given[name] for name in ("tune", "chains", "cores", "sampler", "target_accept")}
        fits["bayes"] = model.sample(given["draws"], **chosen, **shared)
    elif method == "all":
        terminal.tell("Note", "A posterior would ignore the design of the sample, so it was skipped.")
    return fits


def _check_options_apply(method: str, given: dict[str, Any]) -> None:
    context, free = click.get_current_context(), set[str]()
    if method == "bayes" and given["cov"] == "cluster":
        raise BayescorrError(
            "--cov cluster has no effect on a posterior. Give the formula a term such as (1 | school)."
        )
    if method != "bayes" and "calibrated" in (given["interval"], given["test"]):
        free = {"n_boot"} | ({"interval"} if given["interval"] == "calibrated" else set())
    if method == "mle" or _is_survey(given):
        free.add("cluster")
    needs = {"bootstrap": "n_boot kind cluster interval", "bayes": "priors draws tune chains sampler target_accept"}
    for needed, names in needs.items():
        for option in context.command.params:
            stated = context.get_parameter_source(option.name or "") == click.core.ParameterSource.COMMANDLINE
            if stated and option.name in set(names.split()) - free and method not in (needed, "all"):
                raise BayescorrError(
                    f"{option.opts[0]} has no effect with --method {method}. Use --method {needed} or all."
                )


def _check_answers(given: dict[str, Any]) -> None:
    if given["adjust"] and not given["pairwise"]:
        raise BayescorrError("--adjust is for comparisons in pairs. Name a factor with --pairwise.")
    if given["form"] == "csv" and (given["by"] or given["pairwise"]):
        raise BayescorrError("--format csv holds only the coefficients. With --by or --pairwise, use text or json.")
    if given["table"] is not None and Path(given["table"]).suffix.lower() not in _TABLES:
        raise BayescorrError(
            f"--table takes its format from the name, so end {given['table']!r} in {', '.join(_TABLES)}."
        )


@click.command()
@click.argument("file")
@click.argument("formula")
@click.option("--method", type=click.Choice(["mle", "bootstrap", "bayes", "all"]), default="mle", show_default=True)
@click.option(
    "--family",
    default="auto",
    metavar="NAME",
    help="rank (for measurements of any shape), normal, student, bernoulli, probit, ordinal, or a pair such as "
    "rank,probit. The default takes numbers to be normal.",
)
@click.option("--link", type=options.LINKS, default="tanh", show_default=True)
@click.option(
    "--mean",
    multiple=True,
    metavar="TERMS",
    help="Terms of the means; twice for one each. The default is the correlation's, or for rank, curves in them.",
)
@click.option(
    "--scale",
    multiple=True,
    metavar="TERMS",
    help="Terms of the log SDs; twice for one each. The default is a constant, or for rank, curves.",
)
@click.option("--margins", type=click.Choice(["joint", "plugin"]), default="joint", show_default=True)
@click.option("--weights", metavar="COLUMN", help="A column of frequency counts, or in a survey, of sampling weights.")
@click.option("--survey", is_flag=True, help="--weights and --cluster describe a survey. The next five imply this.")
@click.option("--strata", metavar="COLUMN", help="A survey's strata.")
@click.option("--fpc", metavar="COLUMN", help="The population's clusters in each stratum, or the share sampled.")
@click.option("--subpopulation", metavar="CONDITION", help='The rows of a survey to fit, as in "age >= 65".')
@click.option("--lonely", type=click.Choice(["raise", "adjust", "certainty"]), help="For a stratum with one cluster.")
@click.option("--bias-reduced", is_flag=True, help="Correct a survey's standard errors for having few clusters.")
@click.option(
    "--missing",
    type=click.Choice(["drop", "partial", "raise"]),
    default="drop",
    show_default=True,
    help="partial keeps rows that have one response.",
)
@click.option(
    "--censored",
    multiple=True,
    metavar="RESPONSE=HOW",
    help="HOW is limits such as 0.5,90 or 0.5, or ,90, where a column's name gives each row its own; a column of left, "
    "none and right; or text, for cells such as <0.5. Repeatable.",
)
@click.option(
    "--event",
    multiple=True,
    metavar="VALUE",
    help="The value of a binary response that counts as 1; twice for one each.",
)
@click.option("--order", multiple=True, metavar="COLUMN=A,B,C", help="The order of a column's categories. Repeatable.")
@click.option(
    "--cov",
    type=click.Choice(["hessian", "sandwich", "cluster", "survey"]),
    help="The default is hessian, unless there are clusters or a survey.",
)
@click.option(
    "--test",
    type=click.Choice(["wald", "lr", "score", "calibrated"]),
    help="The MLE's tests. The default is wald, or follows --interval calibrated.",
)
@click.option("--max-iter", type=int, default=200, show_default=True)
@click.option("--n-boot", type=int, default=2000, show_default=True)
@click.option(
    "--kind",
    type=click.Choice(["pairs", "parametric"]),
    default="pairs",
    show_default=True,
    help="The kind of bootstrap.",
)
@click.option(
    "--cluster", metavar="COLUMN", help="Clusters: a survey's, the bootstrap's, or with --cov cluster, the MLE's."
)
@click.option(
    "--interval",
    type=click.Choice(["percentile", "normal", "bca", "calibrated"]),
    default="percentile",
    show_default=True,
    help="The bootstrap's intervals; or calibrated, for the MLE's in a small sample.",
)
@options.prior
@click.option("--draws", type=int, default=1000, show_default=True)
@click.option("--tune", type=int)
@click.option("--chains", type=int, default=4, show_default=True)
@click.option("--sampler", type=click.Choice(["nutpie", "pymc", "importance"]), default="nutpie", show_default=True)
@click.option("--target-accept", type=float)
@click.option("--by", multiple=True, metavar="COLUMN", help="Also give the average rho for each value. Repeatable.")
@click.option("--pairwise", metavar="FACTOR", help="Also compare each two levels of a factor.")
@click.option("--adjust", type=click.Choice(["tukey", "holm", "bonferroni"]), help="Allow for the number of pairs.")
@options.level
@options.running
@options.output_format
@click.option(
    "--save", metavar="FILE.nc", help="Save the fit. With --method all, the MLE and the bootstrap go beside it."
)
@click.option("--table", metavar="FILE", help="Write a table for a paper, as .txt, .md, .tex or .html.")
@options.report
@options.reading
def fit(file: str, formula: str, method: str, save: str | None, report: str | None, **given: Any) -> int:
    """Fit FORMULA to the table in FILE.

    FILE is CSV, TSV, Excel, Parquet, Stata, SPSS or SAS, zipped or not; - reads standard input.

    \b
    Examples:
      bayescorr fit data.csv "cost + visits ~ age + sex" --family rank
      bayescorr fit data.csv "lead + mercury ~ age" --family rank --censored lead=text
      bayescorr fit data.xlsx "cough + wheeze ~ age" --method all --report out.html
      bayescorr fit data.csv "systolic + diastolic ~ s(age)" --scale "s(age)"
      bayescorr fit data.csv "hdl + bmi ~ age" --weights weight --strata stratum --cluster psu
      bayescorr fit data.dta 'a + b ~ `body mass`' --format json --save fit.nc
    """
    _check_options_apply(method, given)
    paths = _save_paths(save, _methods(method, given))
    _check_answers(given)
    options.check_outputs([*paths.values(), report, given["table"]], [file])
    import bayescorr as bc
    from bayescorr._base.atomic import replacing
    from bayescorr._cli.results import Wanted, print_fits

    model = bc.Model(
        formula,
        _ordered(options.read(file, given), given["order"]),
        family=options.family(given["family"]),
        mean=options.one_or_two("--mean", given["mean"]),
        scale=options.one_or_two("--scale", given["scale"]),
        event=options.one_or_two("--event", given["event"]),
        censored=options.censored(given["censored"]),
        priors=options.priors(given["priors"]),
        survey=_survey(given) if _is_survey(given) else None,
        weights=None if _is_survey(given) else given["weights"],
        **{name: given[name] for name in ("link", "margins", "missing")},
    )
    wanted = Wanted(**{name: given[name] for name in Wanted._fields})
    wanted.check(model)
    fits = _run(model, method, given)
    print_fits(fits, given["form"], wanted)
    for name in paths.keys() & fits.keys():
        fits[name].save(paths[name])
        terminal.tell("Saved", paths[name])
    if given["table"] is not None:
        text = bc.table(*fits.values(), format=_TABLES[Path(given["table"]).suffix.lower()], level=given["level"])
        with replacing(given["table"]) as draft:
            draft.write_text(text + "\n", encoding="utf-8")
        terminal.tell("Saved", given["table"])
    if report is not None:
        bc.report(report, *fits.values(), level=given["level"], source=None if file == "-" else Path(file).name)
        terminal.tell("Saved", report)
    return 0 if all(result.reliable for result in fits.values()) else terminal.UNTRUSTWORTHY
