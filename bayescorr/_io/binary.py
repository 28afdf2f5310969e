"""Tables in spreadsheets and in statistical packages' own formats."""

from __future__ import annotations

import io
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayescorr import _limits
from bayescorr._errors import BayescorrError, DataWarning, listing, suggestion, warn
from bayescorr._io import grid


def _cell_text(value: Any) -> str:
    if isinstance(value, float):  # the exponent stops 1.234 from ever being read as a thousand and more
        text = repr(value)
        return text[:-2] if text.endswith(".0") else f"{text}e0" if text[-4:-3] == "." and "e" not in text else text
    return str(value)


def _sheet_name(book: Any, sheet: str | int | None) -> str:
    names = book.sheet_names
    if sheet is None:
        shapes = {name: (page.height, page.width) for name in names for page in [book.get_sheet_by_name(name)]}
        filled = [name for name, (rows, _) in shapes.items() if rows] or names[:1]
        tables = [name for name in filled if shapes[name][0] > 5 and shapes[name][1] > 1] or filled
        if len(tables) > 1:
            raise BayescorrError(f"It has several sheets with data: {listing(tables)}. Choose one with sheet=.")
        if len(filled) > 1:
            warn(
                DataWarning,
                f"The sheet {tables[0]!r} was read, as the only one with a table. Choose another with sheet=.",
            )
        return str(tables[0])
    if sheet in names:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return str(names[sheet])
    raise BayescorrError(f"It has no sheet {sheet!r}.{suggestion(sheet, names)} The sheets are {listing(names)}.")


def read_sheet(raw: bytes, sheet: str | int | None, skip: int | None) -> grid.Grid:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    cells = book.get_sheet_by_name(_sheet_name(book, sheet)).to_python(skip_empty_area=skip is None)
    rows = [[_cell_text(value) for value in row] for row in cells]
    header = grid.find_header(rows[: (skip or 0) + grid.SAMPLE], skip)
    return grid.tidy(rows[header], grid.from_rows(rows[header + 1 :], len(rows[header])))


def read_parquet(raw: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    if file.metadata.num_rows * file.metadata.num_columns * 8 > _limits.FILE_BYTES:
        raise BayescorrError(
            f"It would take more than the limit of {_limits.FILE_BYTES // 2**30} GB. Save only the columns "
            "that you need."
        )
    frame = file.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))


def _labelled(column: pd.Series, labels: dict[Any, str], ordered: bool) -> pd.Series:
    """A column of codes as a factor in the codes' order, if every code has a label of its own."""
    seen = set(column.dropna())
    if seen <= set(labels) and len(set(labels.values())) == len(labels):
        return pd.Series(
            pd.Categorical(
                column.map(labels),
                [labels[code] for code in sorted(labels, key=lambda c: (isinstance(c, str), c))],
                ordered,
            )
        )
    if special := [f"{code!r} ({labels[code]})" for code in labels if code in seen]:
        warn(
            DataWarning,
            f"Only some values of {column.name!r} have labels, so it was kept as it is coded. If "
            f"{', '.join(special[:5])} means missing, declare it so in the file.",
        )
    return column


def read_package(raw: bytes, kind: str, encoding: str | None) -> pd.DataFrame:
    """A Stata, SPSS or SAS file; `kind` is the usual extension."""
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"table.{kind}"
        path.write_bytes(raw)
        read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
        frame, facts = read(str(path), **({"encoding": encoding} if encoding else {}))
    for name, labels in facts.variable_value_labels.items():
        frame[name] = _labelled(frame[name], labels, facts.variable_measure.get(name) == "ordinal")
    return frame
