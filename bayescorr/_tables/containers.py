"""A frame of any library, a dict or an array, as plain pandas columns that mean what the original did."""

from __future__ import annotations

from collections.abc import Mapping, Set
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing, warn
from bayescorr._tables import arrow
from bayescorr._tables.spellings import Names, as_names, counts_rows, match_names

CODED = "coded_levels"  # the key of `attrs` that lists the sets of levels whose order is that of a file's codes
_BY_POSITION = "To pair them by position, give arrays, as from .to_numpy()."


def _plain(column: pd.Series) -> pd.Series:
    """A column in which pandas sees every gap and can take any rows."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return arrow.to_series(pa.array(column)).set_axis(column.index)
    if isinstance(dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(dtype, pd.Float32Dtype | pd.Float64Dtype):  # these can hold NaN beside NA
        return column.astype(dtype.numpy_dtype)
    if isinstance(dtype, np.dtype) and (not dtype.isnative or dtype.kind == "S"):
        return _from_array(column.to_numpy()).set_axis(column.index)
    return column


def _from_list(values: list[Any]) -> pd.Series:
    column = pd.Series([None if value is np.ma.masked else value for value in values])
    rounded = column.dtype.kind == "f" and column.abs().max() >= arrow.EXACT
    return _plain(pd.Series(pd.array(values))) if rounded else column


def _from_array(values: np.ndarray) -> pd.Series:
    if np.ma.is_masked(values):
        kept = ~np.ma.getmaskarray(values)
        column = _from_array(np.ma.getdata(values)[kept]).set_axis(np.flatnonzero(kept))
        return (column.convert_dtypes() if values.dtype.kind in "iub" else column).reindex(range(len(values)))
    values = np.asarray(values)
    if values.dtype.kind == "S":
        return pd.Series(np.char.decode(values, "utf-8", "backslashreplace"))
    if values.dtype.kind == "O":
        return _from_list(values.tolist())
    return pd.Series(values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("=")))


def _from_narwhals(series: Any) -> pd.Series:
    if series.dtype == nw.Object:
        return _from_list(series.to_list())
    try:
        column = arrow.to_series(series.to_arrow())
    except pa.ArrowException:  # a type that Arrow lacks, such as integers of 128 bits
        return _from_list(series.to_list())
    if series.dtype == nw.Enum:
        return column.cat.set_categories(series.dtype.categories, ordered=True)
    return (
        arrow.sorted_levels(column) if series.dtype == nw.Categorical and series.implementation.is_polars() else column
    )


def has_labels(data: Any) -> bool:
    """Whether a table or a column names its rows. One that does not can only be paired by position."""
    if isinstance(data, Mapping):
        return any(isinstance(values, pd.Series | Mapping) for values in data.values())
    return isinstance(data, pd.DataFrame | pd.Series)


def as_column(values: Any, what: str) -> pd.Series:
    """One column of any container. Only a pandas Series or a dict has an index other than 0, 1, ..."""
    if isinstance(values, pd.Series):
        return _plain(values)
    if isinstance(values, Mapping):
        return _from_list(list(values.values())).set_axis(list(values))
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return _plain(pd.Series(values))
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return arrow.to_series(values)
    if isinstance(series := nw.from_native(values, series_only=True, pass_through=True), nw.Series):
        return _from_narwhals(series)
    if isinstance(values, Set) and not hasattr(values, "mapping"):
        raise BayescorrError(f"{what} is a set, whose values have no order. Give a list.")
    if not hasattr(values, "__array__"):
        return _from_list(list(values))
    if np.ndim(values) != 1:
        raise BayescorrError(f"{what} has shape {np.shape(values)}, but must be one-dimensional.")
    return _from_array(np.asanyarray(values))


def _report(text: str, notes: list[Note] | None) -> None:
    if notes is None:
        warn(DataWarning, text)
    else:
        notes.append(Note(DataWarning, text))


def _respelled_rows(
    wanted: pd.Index, given: pd.Index, what: str, other: str, notes: list[Note] | None
) -> np.ndarray | None:
    """As `matching_rows`, for two indexes that have no label in common."""
    ours = as_names(wanted)
    theirs = as_names(given)
    if counts_rows(ours) and wanted.dtype.kind == "O":  # the row numbers of a loaded fit
        return None
    if any(index.equals(pd.RangeIndex(len(index))) for index in (wanted, given)):
        return None
    match = match_names(Names(ours), Names(theirs))
    if np.array_equal(match.places, np.arange(len(given))):
        return None
    if match.n_found == len(wanted) and given.is_unique:
        text = (
            f"{what} spells its index differently from {other}, and was matched by it, as in "
            f"{theirs[match.places[0]]!r} with {ours[0]!r}. {_BY_POSITION}"
        )
        _report(text, notes)
        return match.places
    if len(given) == len(wanted):
        text = (
            f"The index of {what} ({listing(theirs[:2])}, ...) shares no label with that of {other} "
            f"({listing(ours[:2])}, ...), so the rows were paired by position. If that is right, give it as an array, "
            "as from .to_numpy(); if not, give both the same labels."
        )
        _report(text, notes)
    return None


def matching_rows(
    wanted: pd.Index, given: pd.Index, what: str, other: str, notes: list[Note] | None = None
) -> np.ndarray | None:
    """Where each of the row labels `wanted` is among `given`; None if the rows pair by position.

    A warning is added to `notes`, or without those is given at once.
    """
    if given.equals(wanted):
        return None
    wanted, given = wanted.to_flat_index(), given.to_flat_index()
    original = given
    if pd.api.types.is_string_dtype(wanted):  # as the labels of a loaded fit are
        given = given.map(str)
    shared = wanted.isin(given)
    if given.equals(wanted):
        return None
    if not shared.any():
        return _respelled_rows(wanted, original, what, other, notes)
    if shared.all() and wanted.is_unique and given.is_unique:
        places = given.get_indexer(wanted)
        if (np.diff(places) < 0).any():
            _report(f"{what} has the rows of {other} in another order, and was matched by index. {_BY_POSITION}", notes)
        return places
    if len(given) == len(wanted) and any(index.equals(pd.RangeIndex(len(index))) for index in (wanted, given)):
        text = (
            f"{what} has another index than {other}, and was paired with it by position. If that is right, give "
            "it as an array, as from .to_numpy(); if not, join them in one frame first."
        )
        _report(text, notes)
        return None
    raise BayescorrError(
        f"{what} has another index than {other}, so it is not clear which rows belong together. Join them in "
        f"one frame first. {_BY_POSITION}"
    )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: as_column(values, f"Column {name!r}")
        for name, values in data.items()
        if pd.api.types.is_list_like(values)
    }
    if len({len(column) for column in columns.values()}) > 1:
        sizes = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise BayescorrError(f"The columns must have one length, or be single values, but {sizes}.")
    labelled = [name for name in columns if isinstance(data[name], pd.Series | Mapping)]
    index = columns[(labelled or list(columns))[0]].index if columns else pd.RangeIndex(1)
    for name in labelled[1:]:
        places = matching_rows(index, columns[name].index, f"Column {name!r}", repr(labelled[0]))
        columns[name] = columns[name] if places is None else columns[name].iloc[places]
    single = {name: np.nan if value is np.ma.masked else value for name, value in data.items()}
    values = single | {name: column.reset_index(drop=True) for name, column in columns.items()}
    return pd.DataFrame(values, index=range(len(index))).set_axis(index)


def _from_pandas(data: pd.DataFrame) -> pd.DataFrame:
    frame = data.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # pandas 3 copies on write
    frame.attrs = {}  # or pandas would copy them in every operation
    for j, dtype in enumerate(data.dtypes):
        if not (isinstance(dtype, np.dtype) and dtype.isnative and dtype.kind != "S"):
            frame.isetitem(j, _plain(frame.iloc[:, j]).array)
    return frame


def _from_rows(rows: list[Mapping[Any, Any]]) -> pd.DataFrame:
    names = dict.fromkeys(name for row in rows for name in row)
    return _from_mapping({name: [row.get(name) for row in rows] for name in names})


def _from_other_library(data: Any) -> pd.DataFrame:
    if isinstance(data, pa.RecordBatch):
        data = pa.table(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise BayescorrError(
            f"The data must be a pandas, polars or Arrow table or a dict of columns, not {type(data).__name__}. "
            "Use bayescorr.read_table for a file, and Model.from_arrays for arrays."
        )
    if frame.implementation.is_pandas_like():
        return _from_pandas(frame.to_pandas())
    return pd.DataFrame({name: _from_narwhals(frame[name]) for name in frame.columns}, copy=False)


def is_table(data: Any) -> bool:
    """Whether a container has named columns."""
    if sparse.issparse(data):  # one of its formats is also a dict
        return False
    fields = getattr(getattr(data, "dtype", None), "names", None)
    return isinstance(data, Mapping) or hasattr(type(data), "columns") or bool(fields)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text for its columns' names, safe from later changes to `data`."""
    if isinstance(data, pd.DataFrame):
        frame = _from_pandas(data)
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    elif isinstance(data, pd.Series):
        frame = _from_mapping(data.to_dict())
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_mapping({name: data[name] for name in data.dtype.names})
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        frame = _from_rows(data)
    else:
        frame = _from_other_library(data)
    labels = [str(name) for name in frame.columns]
    frame.columns = [name if name.strip() in labels else name.strip() for name in labels]
    return frame


def coded_levels(data: Any) -> list[list[Any]]:
    """The sets of levels that `read_table` put in the order of a file's codes."""
    return list(data.attrs.get(CODED, [])) if isinstance(data, pd.DataFrame) else []
