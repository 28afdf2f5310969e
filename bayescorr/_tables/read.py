"""Read a table from a file, as people really save it."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Collection
from dataclasses import dataclass
from typing import IO, Any

import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._base.process import one_thread
from bayescorr._tables import archives, cells, delimited, packages, sheets
from bayescorr._tables.cells import Table
from bayescorr._tables.grid import ROW_NAMES
from bayescorr._tables.markers import Markers, markers_of

_SIGNATURES = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "sheet",
    rb"PAR1\x15": "parquet",
    rb"<stata_dta>": "dta",
    rb"\$FL[23]": "sav",
    rb"(?s).{440,480}SPSSPORT": "por",
    rb"HEADER RECORD\*": "xpt",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"(?s).{8}ENCRYPTEDSAV|PARE.*PARE$": "locked",
}
_NAMES = {
    "text": "text", "sheet": "spreadsheet", "parquet": "Parquet", "dta": "Stata", "sav": "SPSS",
    "por": "SPSS portable", "xpt": "SAS", "sas7bdat": "SAS",
}  # fmt: skip
_APPLIES = {"text": "sep decimal encoding skip na", "sheet": "sheet decimal skip na", "parquet": "na", "por": "na"}


def _kind(raw: bytes, name: str) -> str:
    unsigned = "dta" if name.lower().endswith(".dta") else "text"  # old versions of Stata have no signature
    return next((kind for start, kind in _SIGNATURES.items() if re.match(start, raw)), unsigned)


@dataclass(frozen=True)
class Options:
    """How to read a file. The first six are those of `read_table`."""

    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    na: Markers | None = None
    usual_decimal: str | None = None  # these two apply only if the file does not show its own
    usual_encoding: str | None = None

    @classmethod
    def checked(cls, **given: Any) -> Options:
        if given.get("decimal") is not None:
            given["decimal"] = arguments.choice("decimal", given["decimal"], (".", ","))
        if given.get("skip") is not None:
            given["skip"] = arguments.whole("skip", given["skip"], 0)
        if given.get("na") is not None:
            given["na"] = markers_of(given["na"])
        return cls(**given)


@dataclass(frozen=True)
class File:
    """A file's unpacked bytes, which can be read more than once."""

    name: str
    raw: bytes
    kind: str

    def read(self, options: Options) -> Table:
        """The table. A first column without a heading, as R and pandas write one, is its index."""
        try:
            self._check(options)
            with one_thread():
                return self._read_text(options) if self.kind == "text" else self._read_binary(options)
        except BayescorrError as error:
            raise BayescorrError(f"Cannot read {self.name!r}. {error}") from None

    def _check(self, options: Options) -> None:
        if self.kind == "locked":
            raise BayescorrError(sheets.LOCKED)
        applicable = _APPLIES.get(self.kind, "encoding na").split()
        for option in ("sheet", "sep", "decimal", "encoding", "skip", "na"):
            if getattr(options, option) is not None and option not in applicable:
                raise BayescorrError(f"{option}= does not apply to a {_NAMES[self.kind]} file. Leave it out.")

    def _read_text(self, options: Options) -> Table:
        markers = options.na or Markers()
        encoding = options.encoding
        if encoding is None and options.usual_encoding and not delimited.shows_its_encoding(self.raw):
            encoding = options.usual_encoding
        grid, sep = delimited.read_grid(self.raw, options.sep, encoding, options.skip, markers)
        return cells.to_table(grid, sep, options.decimal, markers, options.usual_decimal)

    def _read_binary(self, options: Options) -> Table:
        try:
            if self.kind == "sheet":
                markers = options.na or Markers()
                grid = sheets.read_grid(self.raw, options.sheet, options.skip, markers)
                return cells.to_table(grid, None, options.decimal, markers, options.usual_decimal)
            if self.kind == "parquet":
                return Table(packages.read_parquet(self.raw, options.na))
            return Table(packages.read_package(self.raw, self.kind, options.encoding, options.na))
        except (BayescorrError, Warning):
            raise
        except Exception as error:  # each reader has error classes of its own
            message = f"It is not a readable {_NAMES[self.kind]} file ({error}). Save it again, or as CSV."
            raise BayescorrError(message) from None


def load(source: str | os.PathLike[str] | IO[Any]) -> File:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise BayescorrError(f"read_table takes a path or an open file, not {type(source).__name__}.")
    name = str(getattr(source, "name", "the file") if hasattr(source, "read") else source)
    if source == "-":
        if sys.stdin is None:
            raise BayescorrError("This process has no standard input to read. Give a file's path.")
        name = "standard input"
        source = getattr(sys.stdin, "buffer", sys.stdin)
    try:
        raw, inner_name = archives.contents(source, name)
    except BayescorrError as error:
        raise BayescorrError(f"Cannot read {name!r}. {error}") from None
    return File(name=name, raw=raw, kind=_kind(raw, inner_name))


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    na: Collection[str | float] | str | float | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file, as it is, compressed or alone in a zip archive.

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
    na : collection of str or float, optional
        What marks a missing value besides an empty cell, in place of ``NA``, ``N/A``, ``.`` and the like. A number
        matches by value, in every format and every column. In Stata and SPSS files a value's label matches too.
        Spreadsheet errors such as ``#DIV/0!`` are missing too, unless `na` is empty.
    """
    options = Options.checked(sheet=sheet, sep=sep, decimal=decimal, encoding=encoding, skip=skip, na=na)
    table = load(source).read(options).frame
    return table.reset_index(drop=True) if table.index.name == ROW_NAMES else table
