"""Options that several commands share, and the parsing of their values."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click

from bayescorr._base.errors import BayescorrError

LINKS = click.Choice(["tanh", "fisher_z", "logistic"])


def _together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return apply


READING = ("sheet", "sep", "decimal", "encoding", "skip", "na")
reading = _together(
    click.option("--sheet", metavar="NAME", help="The spreadsheet's sheet."),
    click.option("--sep", metavar="CHAR", help="The separator: one character, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1250."),
    click.option("--skip", type=int, metavar="N", help="Rows above the header."),
    click.option(
        "--na",
        multiple=True,
        metavar="TEXT",
        help="A missing-value marker or code, in place of NA, N/A and the like. Repeatable.",
    ),
)
output_format = click.option(
    "--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True
)
report = click.option("--report", metavar="FILE.html", help="Write a self-contained report.")
level = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The intervals' probability.",
)
working = _together(
    click.option("--cores", type=click.IntRange(1), help="The default is all."),
    click.option("--quiet", "-q", is_flag=True, help="No progress bars."),
)
running = _together(click.option("--seed", type=click.IntRange(0), help="Makes the results repeatable."), working)
resuming = _together(
    click.option("--checkpoint", metavar="FILE", help="Record progress here. The same command resumes from it."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
)
prior = click.option(
    "--prior",
    "priors",
    multiple=True,
    metavar="KEY=DIST",
    help='As in "beta[age]=Normal(mu=0, sigma=0.1)", or "flat". Repeatable.',
)


def for_reading(given: dict[str, Any]) -> dict[str, Any]:
    return {name: None if given[name] == () else given[name] for name in READING}


def read(path: str, given: dict[str, Any]) -> Any:
    from bayescorr._tables.read import read_table

    return read_table(path, **for_reading(given))


def one_or_two(flag: str, values: Sequence[Any]) -> Any:
    """An option given once for both responses, or twice for one each."""
    if len(values) > 2:
        raise BayescorrError(f"Give {flag} once for both responses, or twice: once for each.")
    return tuple(values) if len(values) == 2 else values[0] if values else None


def family(text: str | None) -> Any:
    return text if text is None or "," not in text else tuple(part.strip() for part in text.split(","))


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise BayescorrError(f"{flag} takes numbers separated by commas, not {text!r}.") from None


def assignment(flag: str, text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not equals or not values:
        raise BayescorrError(f"{flag} takes COLUMN=VALUE, or several values separated by commas, not {text!r}.")
    # As in a CSV file, a value in double quotes may hold a comma.
    (parts,) = csv.reader([values.replace("\n", " ")], skipinitialspace=True)
    return name.strip(), [value.strip() for value in parts]


def _limit(text: str) -> float | str | None:
    """A number, nothing, or the name of a column that has each row's limit."""
    if text.lower() in ("", "none"):
        return None
    try:
        return float(text)
    except ValueError:
        return text


def censored(texts: Sequence[str]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for text in texts:
        name, _, how = (part.strip() for part in text.rpartition("="))
        if not name or name in result or re.fullmatch(r"[-+\d.]*", how):
            raise BayescorrError(
                f"--censored takes each response once, with limits (lead=0.5,90 or lead=0.5, or lead=,90), a column of "
                f"flags (lead=flag) or marked cells (lead=text); not {text!r}."
            )
        ends = how.split(",")
        if len(ends) > 2 and re.fullmatch(r"[-+\d., ]*", how):
            raise BayescorrError(
                f"In --censored a comma parts the lower limit from the upper, so write decimals with a point, as in "
                f"{name}=0.5, and not {text!r}."
            )
        result[name] = tuple(_limit(end.strip()) for end in ends) if len(ends) == 2 else how
    return result


def priors(texts: Sequence[str]) -> Any:
    from bayescorr._base.prior import Prior

    if not texts or list(texts) == ["flat"]:
        return "flat" if texts else None
    result = {}
    for text in texts:
        match = re.fullmatch(r"\s*(.+?)\s*=\s*(\w+)\(((?:\s*\w+\s*=[^,=()]+,?)*)\)\s*", text)
        if match is None:
            raise BayescorrError(
                f'--prior takes the form "beta[age]=Normal(mu=0, sigma=0.1)", or "flat" alone, not {text!r}.'
            )
        pairs = re.findall(r"(\w+)\s*=([^,]+)", match[3])
        result[match[1]] = Prior(
            match[2], **{key: (numbers("--prior", value) or [float("nan")])[0] for key, value in pairs}
        )
    return result


@contextmanager
def client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise BayescorrError('--scheduler needs Dask. Install the dask extra: pip install ".[dask]".') from None
    try:
        connected = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise BayescorrError(f"Cannot reach a Dask scheduler at {address!r} ({error}). Check the address.") from None
    with connected:
        yield connected


def check_pictures(paths: Mapping[str, str | None]) -> None:
    for flag, path in paths.items():
        if path is not None and not path.lower().endswith((".png", ".svg", ".pdf")):
            raise BayescorrError(f"{flag} needs a name that ends in .png, .svg or .pdf, not {path!r}.")


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    """Before any work: every output can be written, and none is an input or another output."""
    from bayescorr._base.atomic import check_writable, located

    targets = [check_writable(path) for path in outputs if path is not None]
    sources = []
    for path in filter(None, inputs):
        with suppress(OSError):  # reading it will say what is wrong
            sources.append(os.fstat(0) if path == "-" else located(path).stat())
    for k, target in enumerate(targets):
        if target.exists() and any(os.path.samestat(target.stat(), source) for source in sources):
            raise BayescorrError(f"{target.name!r} is an input file, and will not be overwritten. Choose another name.")
        if target in targets[:k]:
            raise BayescorrError(f"Two outputs would both be written to {target.name!r}. Choose another name for one.")
