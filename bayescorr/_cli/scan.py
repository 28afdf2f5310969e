"""The scan command."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from bayescorr._base.errors import BayescorrError
from bayescorr._cli import options, terminal

if TYPE_CHECKING:
    from bayescorr._scan.result import Scan


def _reading_of_covariates(function: Callable[..., int]) -> Callable[..., int]:
    """A twin of each reading option, for the covariates' file alone."""
    kinds = {"skip": click.INT, "decimal": click.Choice([".", ","])}
    for name in reversed(options.READING):
        option = click.option(
            f"--covariates-{name}",
            type=kinds.get(name, click.STRING),
            multiple=name == "na",
            help=f"As --{name}, for the covariates alone.",
        )
        function = option(function)
    return function


def _check_covariates_are_given(given: dict[str, Any]) -> None:
    if given["covariates"]:
        return
    if given["key"]:
        raise BayescorrError("--id matches the samples to those of --covariates. Give that file, or leave out --id.")
    for name in options.READING:
        if given[f"covariates_{name}"] not in (None, ()):
            raise BayescorrError(f"--covariates-{name} applies to the file of --covariates. Give it, or use --{name}.")


def _print(found: Scan, form: str, joined: str | None) -> None:
    from bayescorr._base import display

    if form == "json":
        facts = {name: getattr(found, name) for name in ("fdr", "n_pairs", "complete", "warnings")}
        if joined:
            facts["joined"] = joined
        terminal.print_json(facts | {"skipped": found.skipped.to_dict(), "hits": found.hits.to_dict("records")})
    elif form == "csv":
        terminal.print_csv(found.table)
    else:
        click.echo(display.text(*found._display()[:3]))
        if len(found.skipped):
            click.echo("\n" + display.text("Left out", found.skipped[:20].rename(str).to_dict(), None))
        if len(found.skipped) > 20:
            click.echo("--format json lists them all.")


@click.command()
@click.argument("file")
@click.argument("terms")
@click.option("--test", multiple=True, metavar="TERM", help="A term of interest; the default is all. Repeatable.")
@click.option(
    "--responses",
    multiple=True,
    metavar="A,B,...",
    help='The columns to pair, with * for any text, as in "gene*". The default is all but the covariates.',
)
@click.option("--against", multiple=True, metavar="A,B,...", help="Pair each response only with these.")
@click.option(
    "--pairs", metavar="FILE", help="Test only the pairs in this table: a header, then two names in each row."
)
@click.option("--in-rows", is_flag=True, help="Each row of FILE is a variable, with its name in the first column.")
@click.option("--covariates", metavar="FILE", help="A table with a row for each sample, if FILE lacks the covariates.")
@click.option("--id", "key", metavar="COLUMN", help="The column of --covariates that names the samples.")
@click.option("--fdr", type=float, default=0.05, show_default=True, help="The false-discovery rate.")
@click.option("--max-rows", type=int, default=2_500_000, show_default=True, help="With more pairs, keep only the hits.")
@click.option("--save", metavar="FILE.csv", help="Save the table, as CSV, TSV or Parquet.")
@click.option("--plot", metavar="FILE.png", help="Save the calibration plot, as PNG, SVG or PDF.")
@click.option("--heat-map", metavar="FILE.png", help="Save the heat map of the hits.")
@options.resuming
@options.working
@options.output_format
@options.reading
@_reading_of_covariates
def scan(file: str, terms: str, save: str | None, plot: str | None, heat_map: str | None, **given: Any) -> int:
    """Test every pair of columns in FILE for a correlation that changes with TERMS.

    \b
    Examples:
      bayescorr scan data.csv "age + sex" --test age --save pairs.csv
      bayescorr scan data.csv "dose" --responses "gene*" --against "lipid*" --heat-map hits.png
      bayescorr scan counts.tsv.gz "age + batch" --test age --in-rows --covariates samples.csv
    """
    _check_covariates_are_given(given)
    options.check_pictures({"--plot": plot, "--heat-map": heat_map})
    options.check_outputs([save, plot, heat_map, given["checkpoint"]], [file, given["covariates"], given["pairs"]])
    import bayescorr as bc
    from bayescorr._cli.scan_inputs import read_inputs
    from bayescorr._scan.result import check_table_name

    if save is not None:
        check_table_name(save)
    inputs = read_inputs(file, terms, given)
    chosen = {name: getattr(inputs, name) for name in ("data", "responses", "against", "pairs")}
    chosen |= {name: given[name] for name in ("fdr", "max_rows", "checkpoint")}
    chosen |= {"test": given["test"] or None, "n_jobs": given["cores"], "progress": not given["quiet"]}
    with options.client(given["scheduler"]) as client:
        found = bc.scan(terms=terms, executor=client, **chosen)
    if save is not None:
        found.save(save)
        terminal.tell("Saved", save)
    terminal.save_picture(plot, found.plot_calibration, (5.6, 4.8))
    terminal.save_picture(heat_map, found.plot_hits, (8.0, 6.8))
    _print(found, given["form"], inputs.joined)
    return 0 if found.n_pairs else terminal.UNTRUSTWORTHY
