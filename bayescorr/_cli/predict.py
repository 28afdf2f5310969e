"""The predict command."""

from __future__ import annotations

import itertools
import math
from typing import Any

import click

from bayescorr._base.errors import BayescorrError
from bayescorr._cli import options, terminal

_MOST_PROFILES = 1_000_000


@click.command()
@click.argument("saved", metavar="FIT")
@click.argument("file", required=False)
@click.option(
    "--at", multiple=True, metavar="COLUMN=A,B", help="Values of a covariate. Repeat it to get every combination."
)
@click.option(
    "--measure",
    type=click.Choice(["rho", "spearman", "kendall"]),
    default="rho",
    show_default=True,
    help="Give Spearman's rho or Kendall's tau in place of the model's rho.",
)
@click.option("--interval", type=click.Choice(["wald", "calibrated"]), help="For an MLE. The default is the fit's own.")
@options.level
@options.output_format
@options.reading
def predict(saved: str, file: str | None, at: tuple[str, ...], level: float, form: str, **given: Any) -> int:
    """Give rho from the saved fit FIT, for the rows of FILE or the values of --at.

    \b
    Examples:
      bayescorr predict fit.nc --at age=30,50,70 --at sex=Female,Male
      bayescorr predict fit.nc new.csv --format csv
    """
    if (file is None) == (not at):
        raise BayescorrError("Give either a file of new rows, or --at for each covariate, as in --at age=30,70.")
    import pandas as pd

    import bayescorr as bc
    from bayescorr._base import display
    from bayescorr._design import profiles

    fit = bc.load(saved)
    if given["interval"]:
        if fit.method != "mle":
            raise BayescorrError(f"--interval is for an MLE, and this is a {fit.method} fit. Leave it out.")
        fit = fit.with_interval(given["interval"])
    if file is None:
        values = dict(options.assignment("--at", text) for text in at)
        if math.prod(map(len, values.values())) > _MOST_PROFILES:
            raise BayescorrError(f"--at makes more than {_MOST_PROFILES:,} combinations. Give fewer values.")
        rows = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
        for name, column in rows.items():
            fitted = fit.model.data[profiles.pick_covariate("--at", name, list(fit.model.data.columns))]
            numbers = pd.to_numeric(column, errors="coerce")
            if numbers.notna().all() and pd.api.types.is_numeric_dtype(fitted):
                rows[name] = numbers
    else:
        rows = options.read(file, given)
    table, meaning = fit.predict(rows, level, covariates=True, measure=given["measure"]), fit._meaning(given["measure"])
    if form == "json":
        terminal.print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
    elif form == "csv":
        terminal.print_csv(table)
    else:
        click.echo(f"{meaning}, with {100 * level:g}% intervals\n{display.table_text(table, index=False)}")
    return 0 if fit.reliable else terminal.UNTRUSTWORTHY
