"""Arrow's columns as pandas ones, with their levels, their order and all the digits of their whole numbers."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescorr._base.errors import DataWarning, listing, warn
from bayescorr._tables.grid import ROW_NAMES

EXACT = 2**53  # floating point holds every whole number below this
_NO_SUCH_VALUE = (pa.ArrowException, ValueError, OverflowError)  # what pandas raises for a value that it cannot hold


def _is_long(values: pa.Array | pa.ChunkedArray) -> bool:
    return any(abs(end or 0) >= EXACT for end in pc.min_max(values).as_py().values())


def _as_text(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """For values that pandas cannot hold, such as a date after the year 9999. A model can then name the value."""
    try:
        return values.cast(pa.large_string())
    except pa.ArrowException:
        return pa.array([[str(values.type)]] * len(values))  # a model refuses a column of lists


def _convertible(table: pa.Table) -> pa.Table:
    for j, values in enumerate(table.columns):
        try:
            values.to_pandas()
        except _NO_SUCH_VALUE:
            table = table.set_column(j, table.field(j).name, _as_text(values))
    return table


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its named index as columns. One that is a column already is not repeated."""
    for name in [name for name in frame.index.names if name is not None and name in frame.columns]:
        if not frame.index.get_level_values(name).equals(pd.Index(frame[name])):
            frame = frame.rename_axis(index={name: f"{name} (index)"})
        elif frame.index.nlevels > 1:
            frame = frame.droplevel(name)
        else:
            frame = frame.reset_index(drop=True)
    return frame.reset_index(drop=not any(frame.index.names))


def to_series(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    if pa.types.is_integer(values.type) and values.null_count and _is_long(values):
        return values.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}.get)
    if pa.types.is_dictionary(values.type):  # pandas takes only signed codes, and text without views
        kind = values.type.value_type
        kind = pa.large_string() if pa.types.is_string_view(kind) else kind
        values = values.cast(pa.dictionary(pa.int32(), kind, values.type.ordered))
    try:
        return values.to_pandas()
    except _NO_SUCH_VALUE:
        return _as_text(values).to_pandas()


def sorted_levels(column: pd.Series) -> pd.Series:
    """For a polars Categorical, whose order only records which level came first, perhaps in another table."""
    used = column.cat.remove_unused_categories()
    return used.cat.reorder_categories(sorted(used.cat.categories), ordered=False)


def to_frame(table: pa.Table) -> pd.DataFrame:
    """A table from a file, as the frame that pandas or polars had when it was written."""
    try:
        frame = table.to_pandas()
    except _NO_SUCH_VALUE:
        frame = _convertible(table).to_pandas(ignore_metadata=True)
    described = {column["field_name"]: column for column in (table.schema.pandas_metadata or {}).get("columns", [])}
    if any(frame.index.names) or frame.index.nlevels > 1 or frame.index.dtype.kind != "O":
        frame = _index_as_columns(frame)
    else:
        frame = frame.rename_axis(ROW_NAMES)
    labels = [str(label) for label in frame.columns]
    order_assumed = []
    for field, values in zip(table.schema, table.columns):
        if labels.count(field.name) != 1:
            continue
        j, was = labels.index(field.name), described.get(field.name, {})
        if any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ()):
            frame.isetitem(j, sorted_levels(frame.iloc[:, j]))
        elif was.get("pandas_type") == "categorical" and not pa.types.is_dictionary(field.type):
            # Parquet keeps levels only if they are text.
            codes, levels = pd.factorize(values.to_pandas(integer_object_nulls=True), sort=True)
            frame.isetitem(j, pd.Categorical.from_codes(codes, list(levels), was["metadata"]["ordered"]))
            if was["metadata"]["ordered"] and not isinstance(levels, pd.IntervalIndex):
                order_assumed.append(field.name)
        elif pa.types.is_integer(field.type) and _is_long(values):
            frame.isetitem(j, to_series(values))
    if order_assumed:
        warn(
            DataWarning,
            f"Parquet does not keep the order of levels that are not text, so those of {listing(order_assumed, 5)} "
            "were put in rising order. If theirs was another, declare it again, or save the levels as text.",
        )
    return frame
