"""The command group, and how errors, warnings and interruptions reach the terminal."""

from __future__ import annotations

import io
import os
import signal
import sys
import warnings
from contextlib import suppress
from typing import Any

import click

from bayescorr._base.atomic import NO_ROOM
from bayescorr._base.errors import BayescorrError, BayescorrWarning
from bayescorr._base.process import is_writable, spare_bytecode_if_cramped
from bayescorr._cli import terminal
from bayescorr._cli.demo import demo
from bayescorr._cli.fit import fit
from bayescorr._cli.power import power
from bayescorr._cli.predict import predict
from bayescorr._cli.scan import scan
from bayescorr._version import __version__


@click.group(commands=[demo, fit, predict, scan, power], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="bayescorr", message="%(prog)s %(version)s")
def command() -> None:
    """How does the correlation between two outcomes change with covariates?

    \b
    Examples:
      bayescorr demo
      bayescorr fit survey.xlsx "systolic + diastolic ~ age + sex" --report out.html
      bayescorr scan genes.csv "age + sex" --test age
      bayescorr power --n 100,200,400 --beta 0.25,1,0

    \b
    Exit codes:
      0    done
      2    bad input, or the results could not be written
      3    results were given, but the fit cannot be trusted
      130  interrupted
    """


def _terminated(*_: Any) -> None:
    sys.exit(128 + signal.SIGTERM)  # as an exception, so that drafts of output files are removed


def _prepare_output() -> None:
    if isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        # Unbuffered, as under PYTHONUNBUFFERED, it would silently drop the part of a write that does not fit the disk.
        file = io.FileIO(sys.stdout.fileno(), "w", closefd=False)
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(file), encoding=sys.stdout.encoding, line_buffering=True)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


def _report_full_disk(error: OSError) -> None:
    """For what is not written to a named output file, which is above all a redirected standard output."""
    what = "the output" if error.filename is None else repr(error.filename)
    with suppress(OSError):  # standard error may be on the same disk
        terminal.tell(
            "Error",
            f"Cannot write {what}: {error.strerror}. The results are incomplete. Free some space, and run again.",
        )
    for stream in (sys.stdout, sys.stderr):
        if stream is not None and not is_writable(stream):
            with suppress(OSError):
                stream.close()  # or Python would flush it on leaving, fail again, and change the exit code


def _run() -> int:
    """Run the command, and return its exit code."""
    try:
        return command(standalone_mode=False, prog_name="bayescorr") or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except BayescorrError as error:
        terminal.tell("Error", str(error))
        return terminal.BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        os._exit(128 + signal.SIGINT)  # the sampler's threads could otherwise outlive the interpreter


def main() -> None:
    signal.signal(signal.SIGTERM, _terminated)
    _prepare_output()
    spare_bytecode_if_cramped()
    warnings.showwarning = terminal.Warnings().show
    warnings.simplefilter("always", BayescorrWarning)
    try:
        status = _run()
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        _report_full_disk(error)
        status = terminal.BAD_INPUT
    sys.exit(status)
