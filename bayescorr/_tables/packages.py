"""Tables whose columns have types already: Parquet, and the statistical packages' own formats."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, DataWarning, warn
from bayescorr._tables import arrow, package_dates, sizes
from bayescorr._tables.containers import CODED
from bayescorr._tables.markers import Markers


def _blanked(frame: pd.DataFrame, markers: Markers | None) -> pd.DataFrame:
    if markers is not None:
        for j in range(frame.shape[1]):
            frame.isetitem(j, markers.blank(frame.iloc[:, j]))
    return frame


def read_parquet(raw: bytes, markers: Markers | None) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
    if file.metadata.num_rows * file.metadata.num_columns * 8 > limits.FILE_BYTES:
        raise BayescorrError(
            f"It would take more than the limit of {limits.FILE_BYTES // 2**30} GB. Save only the columns "
            "that you need."
        )
    sizes.check_size(sum(file.metadata.row_group(k).total_byte_size for k in range(file.metadata.num_row_groups)))
    return _blanked(arrow.to_frame(file.read()), markers)


def _labelled(column: pd.Series, labels: dict[Any, str], ordered: bool, markers: Markers | None) -> pd.Series:
    """A column of codes as a factor in the codes' order, if every code has a label of its own."""
    if markers:
        missing = [code for code, label in labels.items() if markers.matches(code) or label.strip() in markers.texts]
        column, labels = column.mask(column.isin(missing)), {c: labels[c] for c in labels if c not in missing}
    seen = set(column.dropna())
    if labels and seen <= set(labels) and len(set(labels.values())) == len(labels):
        levels = [labels[code] for code in sorted(labels, key=lambda code: (isinstance(code, str), code))]
        return pd.Series(pd.Categorical(column.map(labels), levels, ordered))
    if special := [f"{code!r} ({labels[code]})" for code in labels if code in seen]:
        warn(
            DataWarning,
            f"Only some values of {column.name!r} have labels of their own, so it was kept as it is coded. If "
            f"{', '.join(special[:5])} means missing, name that code with na=.",
        )
    return column


@contextmanager
def _as_temporary_file(raw: bytes, kind: str) -> Iterator[Path]:
    with ExitStack() as stack:
        try:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"table.{kind}"
            path.write_bytes(raw)
        except OSError:
            raise BayescorrError(
                "It must be copied to the temporary folder, which has no room. Free some space, or set TMPDIR."
            ) from None
        yield path


def read_package(raw: bytes, kind: str, encoding: str | None, markers: Markers | None) -> pd.DataFrame:
    """A Stata, SPSS or SAS file; `kind` is the usual extension."""
    import pyreadstat

    with _as_temporary_file(raw, kind) as path:
        read = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
        read = partial(read, str(path), **({"encoding": encoding} if encoding else {}))
        if kind in ("sav", "sas7bdat"):  # these formats have a compression of their own
            facts = read(metadataonly=True)[1]
            sizes.check_size((facts.number_rows or 0) * sum(facts.variable_storage_width.values()))
        frame, facts = package_dates.read_with_dates(read, kind)
    frame, coded = _blanked(frame, markers), []
    for name, labels in facts.variable_value_labels.items():
        if numeric := facts.readstat_variable_types[name] != "string":
            # Stata's own missing values have letters for codes.
            labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
        frame[name] = _labelled(frame[name], labels, facts.variable_measure.get(name) == "ordinal", markers)
        if numeric and isinstance(frame[name].dtype, pd.CategoricalDtype):
            coded.append(frame[name].cat.categories.tolist())
    frame.attrs = {CODED: coded} if coded else {}
    return frame
