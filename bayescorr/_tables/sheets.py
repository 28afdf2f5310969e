"""From a spreadsheet to a grid of text."""

from __future__ import annotations

import io
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any

from bayescorr._base.errors import BayescorrError, DataWarning, listing, suggestion, warn
from bayescorr._tables import grid, headers, workbook_xml
from bayescorr._tables.markers import Markers

LOCKED = "It is protected by a password. Open it in its own program, and save a copy without the password."


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", grid.POINT)
    return str(value)


def _only_table(book: Any) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    shown = {page.name for page in pages if page.visible == SheetVisibleEnum.Visible}
    shapes = {page.name: (cells.height, cells.width) for page in pages for cells in [book.get_sheet_by_name(page.name)]}
    filled = [name for name, (rows, _) in shapes.items() if rows] or book.sheet_names[:1]
    filled = [name for name in filled if name in shown] or filled
    tables = [name for name in filled if shapes[name][0] > 5 and shapes[name][1] > 1] or filled
    if len(tables) > 1:
        raise BayescorrError(f"It has several sheets with data: {listing(tables)}. Choose one with sheet=.")
    if len(filled) > 1 or tables[0] not in shown:
        warn(
            DataWarning, f"The sheet {tables[0]!r} was read, as the only one with a table. Choose another with sheet=."
        )
    elif larger := [name for name in shapes if shapes[name][0] > 5 >= shapes[tables[0]][0]]:
        warn(DataWarning, f"The visible sheet was read, but the hidden {listing(larger)} has more. Choose with sheet=.")
    return str(tables[0])


def _sheet_name(book: Any, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is None:
        return _only_table(book)
    if sheet in names:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return str(names[sheet])
    if len(alike := [name for name in names if name.strip().casefold() == str(sheet).strip().casefold()]) == 1:
        return str(alike[0])
    raise BayescorrError(f"It has no sheet {sheet!r}.{suggestion(sheet, names)} The sheets are {listing(names)}.")


def _fill_merged(rows: list[list[str]], ranges: list[tuple[int, int, int, int]], across_from: int) -> None:
    """Give each cell of a merged range its value: downwards, and from the row `across_from` sideways too.

    A range with nothing beside it is a title or a note, and stays one cell.
    """
    for top, left, bottom, right in ranges:
        if not (0 <= top < len(rows) and 0 <= left < len(rows[top])):
            continue
        for row in rows[top : bottom + 1]:
            if any(row[:left]) or any(row[right + 1 :]):
                end = min(right + 1 if top >= across_from else left + 1, len(row))
                row[left:end] = [rows[top][left]] * (end - left)


def _warn_of_unseen_merges(raw: bytes) -> None:
    """calamine lists the merged cells of Excel's usual formats only."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "content.xml" in archive.namelist():
        with archive.open("content.xml") as content:
            if re.search(rb'number-rows-spanned="(?!1")', content.read(2**28)):
                warn(
                    DataWarning,
                    "Merged cells of an OpenDocument file fill only their first row, and the rest are read as "
                    "missing. Save it as .xlsx.",
                )


def _is_locked(raw: bytes) -> bool:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    if "EncryptedPackage".encode("utf-16-le") in raw:
        return True
    # calamine gives the reason for a failure only when a file's name tells it the format.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / ("book.ods" if raw.startswith(b"PK") else "book.xls")
        path.write_bytes(raw)
        try:
            CalamineWorkbook.from_path(str(path)).close()
        except CalamineError as error:
            return isinstance(error, PasswordError)
    return False


def read_grid(raw: bytes, sheet: str | int | None, skip: int | None, markers: Markers) -> grid.Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except CalamineError:
        if _is_locked(raw):
            raise BayescorrError(LOCKED) from None
        raise
    for name in book.sheet_names if sheet is None else [_sheet_name(book, sheet)]:
        workbook_xml.check_extent(raw, name)
    page = book.get_sheet_by_name(_sheet_name(book, sheet))
    rows = [[_cell_text(value) for value in row] for row in page.to_python(skip_empty_area=skip is None)]
    row, column = page.start if skip is None and page.start else (0, 0)
    for cell in workbook_xml.error_cells(workbook_xml.sheet_xml(raw, page.name)):
        i = cell.row - row
        j = cell.column - column
        if cell.text in markers.errors and 0 <= i < len(rows) and 0 <= j < len(rows[i]):
            rows[i][j] = cell.text
    if page.merged_cell_ranges is None:
        _warn_of_unseen_merges(raw)
    merged = [(a - row, b - column, c - row, d - column) for (a, b), (c, d) in page.merged_cell_ranges or ()]
    _fill_merged(rows, merged, len(rows))
    header = headers.find(rows[: (skip or 0) + grid.SAMPLE], skip, markers)
    _fill_merged(rows, merged, header.last + 1)
    return grid.tidy(header.names, grid.from_rows(rows[header.last + 1 :], len(header.names)))
