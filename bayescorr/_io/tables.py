"""Read a table from a file, as people really save it."""

from __future__ import annotations

import gzip
import io
import os
import sys
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayescorr import _limits, _options
from bayescorr._errors import BayescorrError
from bayescorr._io import binary, cells, delimited

_SIGNATURES = {
    b"PK\x03\x04": "sheet",
    b"\xd0\xcf\x11\xe0": "sheet",
    b"PAR1\x15": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_NAMES = {"sheet": "spreadsheet", "parquet": "Parquet", "dta": "Stata", "sav": "SPSS", "xpt": "SAS", "sas7bdat": "SAS"}
_APPLIES = {"text": "sep decimal encoding skip na", "sheet": "sheet decimal skip na", "parquet": ""}


def _all_of(stream: IO[Any] | gzip.GzipFile) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(2**24):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        if (size := size + len(piece)) > _limits.FILE_BYTES:
            raise BayescorrError(
                f"It is past the limit of {_limits.FILE_BYTES // 2**30} GB. Save only the columns that you need."
            )
    return b"".join(pieces)


def _contents(source: Any) -> bytes:
    try:
        if hasattr(source, "read"):
            raw = _all_of(source)
        else:
            with Path(source).expanduser().open("rb") as file:
                raw = _all_of(file)
        return _all_of(gzip.GzipFile(fileobj=io.BytesIO(raw))) if raw.startswith(b"\x1f\x8b") else raw
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise BayescorrError("Its gzip data are cut off or damaged. Copy it again.") from None
    except OSError as error:
        raise BayescorrError(f"{error.strerror}. Check the path.") from None


def _read(source: Any, name: str, options: dict[str, Any]) -> pd.DataFrame:
    raw = _contents(source)
    kind = next((kind for start, kind in _SIGNATURES.items() if raw.startswith(start)), "text")
    kind = "dta" if name.lower().removesuffix(".gz").endswith(".dta") else kind  # old versions have no signature
    for option, value in options.items():
        if value is not None and option not in _APPLIES.get(kind, "encoding").split():
            raise BayescorrError(f"{option}= does not apply to a {_NAMES.get(kind, 'text')} file. Leave it out.")
    if kind == "text":
        return cells.to_frame(
            *delimited.read_grid(raw, options["sep"], options["encoding"], options["skip"]),
            options["decimal"],
            options["na"],
        )
    try:
        if kind == "sheet":
            return cells.to_frame(
                binary.read_sheet(raw, options["sheet"], options["skip"]), None, options["decimal"], options["na"]
            )
        return binary.read_parquet(raw) if kind == "parquet" else binary.read_package(raw, kind, options["encoding"])
    except BayescorrError:
        raise
    except Exception as error:  # each reader has error classes of its own
        raise BayescorrError(f"It is not a readable {_NAMES[kind]} file ({error}). Save it again, or as CSV.") from None


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    na: Collection[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, gzipped or not.

    The format, encoding, separator, header row and decimal mark are found from the contents. Where they are
    ambiguous, the error or warning names the option that settles it.

    Parameters
    ----------
    source : path or file
        ``"-"`` is standard input.
    sheet : str or int, optional
        A spreadsheet's sheet, by name or counted from 0.
    sep : str, optional
        The separator: one character, ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other one may separate thousands.
    encoding : str, optional
    skip : int, optional
        The number of rows above the header.
    na : collection of str, optional
        What marks a missing value besides an empty cell, in place of ``NA``, ``N/A``, ``.`` and the like.
    """
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise BayescorrError(f"read_table takes a path or an open file, not {type(source).__name__}.")
    name = (
        "standard input"
        if source == "-"
        else str(getattr(source, "name", "the file") if hasattr(source, "read") else source)
    )
    options = {
        "sheet": sheet,
        "sep": sep,
        "decimal": None if decimal is None else _options.choice("decimal", decimal, (".", ",")),
        "encoding": encoding,
        "skip": None if skip is None else _options.whole("skip", skip, 0),
        "na": [na] if isinstance(na, str) else na,
    }
    try:
        return _read(getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source, name, options)
    except BayescorrError as error:
        raise BayescorrError(f"Cannot read {name!r}. {error}") from None
