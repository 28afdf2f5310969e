"""What calamine does not tell of an Excel sheet: its error cells, and its size before it is laid out."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError

_CELL_BYTES = 32  # calamine's, for each cell of the rectangle around those that are filled
_DIMENSION = re.compile(rb"""dimension ref=["'](?:[A-Z]+\d+:)?([A-Z]+)(\d+)""")
_FILLED_CELL = re.compile(rb"""c r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_ERROR_TYPE = re.compile(rb""" t=["']e["']""")
_PLACE = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["']""")
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")


class ErrorCell(NamedTuple):
    row: int  # counted from 0, as the column is
    column: int
    text: str


def _sheet_path(archive: zipfile.ZipFile, name: str) -> str | None:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    keys = [
        value
        for sheet in sheets
        for attribute, value in sheet.items()
        if sheet.get("name") == name and attribute.endswith("}id")
    ]
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") in keys:
            return posixpath.join("/xl", link.get("Target", "")).lstrip("/")
    return None


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def sheet_xml(raw: bytes, sheet: str, n_bytes: int = -1) -> bytes:
    """A sheet's XML, or its beginning. It is empty for formats other than .xlsx and .xlsm."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        with archive.open(_sheet_path(archive, sheet) or "") as file:
            return file.read(n_bytes)
    except (zipfile.BadZipFile, KeyError, ElementTree.ParseError):
        return b""


def check_extent(raw: bytes, sheet: str) -> None:
    """Refuse a sheet that one distant cell makes too large for the memory."""
    most_cells = limits.FILE_BYTES // _CELL_BYTES
    stated = _DIMENSION.search(sheet_xml(raw, sheet, 4096))
    if stated is None or (_column_number(stated[1]) + 1) * int(stated[2]) <= most_cells:
        return
    n_rows = n_columns = 0  # the stated size counts cells that only have a format
    for cell in _FILLED_CELL.finditer(sheet_xml(raw, sheet)):
        n_rows = max(n_rows, int(cell[2]))
        n_columns = max(n_columns, _column_number(cell[1]) + 1)
    if n_rows * n_columns > most_cells:
        raise BayescorrError(
            f"The cells of its sheet {sheet!r} reach row {n_rows:,} and column {n_columns:,}, which is past the limit "
            f"of {limits.FILE_BYTES // 2**30} GB. Delete any stray cell, or save only the columns that you need."
        )


def error_cells(xml: bytes) -> list[ErrorCell]:
    cells = []
    for found in _ERROR_TYPE.finditer(xml):
        tag = xml[xml.rfind(b"<", 0, found.start()) : xml.find(b">", found.end())]
        place = _PLACE.search(tag)
        end = _CELL_END.search(xml, found.end())
        if place is None or end is None or tag.endswith(b"/"):
            continue
        if value := _VALUE.search(xml, found.end(), end.end()):
            cells.append(ErrorCell(row=int(place[2]) - 1, column=_column_number(place[1]), text=value[1].decode()))
    return cells
