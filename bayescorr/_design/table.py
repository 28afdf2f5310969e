"""A pandas frame, a polars frame or a dict, seen as named columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._design.formula import quote
from bayescorr._errors import BayescorrError, listing, suggestion


def _from_polars(data: Any) -> pd.DataFrame:
    data = data.collect() if hasattr(data, "collect") else data
    frame = data.to_pandas()
    for name, dtype in data.schema.items():
        # An Enum's order is meant; a Categorical's only records which level came first.
        if type(dtype).__name__ == "Enum":
            frame[name] = frame[name].cat.as_ordered()
        elif type(dtype).__name__ == "Categorical":
            frame[name] = frame[name].astype(object)
    return frame


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns, lengths = {}, {}
    for name, values in data.items():
        if isinstance(values, pd.Series):
            values = values.array  # by position, like every other sequence
        elif type(values).__module__.startswith("polars"):
            values = _from_polars(values.to_frame("x"))["x"].array
        if not isinstance(values, list | tuple) and np.ndim(values) > 1:
            raise BayescorrError(f"Column {name!r} has shape {np.shape(values)}, but must be one-dimensional.")
        if pd.api.types.is_list_like(values):
            values = values if hasattr(values, "__getitem__") else list(values)
            lengths[name] = len(values)
        columns[name] = values
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{name!r} has {length}" for name, length in lengths.items())
        raise BayescorrError(f"The columns must have one length, or be single values, but {sizes}.")
    return pd.DataFrame(columns, index=range(max(lengths.values(), default=1)))


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text labels, safe from later changes to `data`."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=int(pd.__version__.split(".")[0]) < 3)  # pandas 3 copies on write
        frame.attrs = {}  # or pandas would copy them in every operation
    elif type(data).__module__.startswith("polars") and hasattr(data, "collect_schema"):
        frame = _from_polars(data)
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    elif isinstance(data, pd.Series):
        frame = _from_mapping(data.to_dict())
    elif isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        frame = pd.DataFrame(data)
    else:
        raise BayescorrError(
            f"The data must be a pandas or polars frame or a dict of columns, not {type(data).__name__}. "
            "Use bayescorr.read_table for a file, and Model.from_arrays for arrays."
        )
    labels = [str(name) for name in frame.columns]
    frame.columns = [name if name.strip() in labels else name.strip() for name in labels]
    return frame


def require(frame: pd.DataFrame, names: Iterable[str], where: str = "the data") -> None:
    """Refuse a column that is absent, or that is there twice."""
    labels = list(frame.columns)
    for name in names:
        if name not in labels:
            whole = [label for label in labels if name in label and not label.isidentifier()]
            hint = f" In a formula, back-quote the whole name: `{whole[0]}`." if whole else suggestion(name, labels)
            raise BayescorrError(
                f"There is no column {name!r} in {where}.{hint} The columns are {listing(labels, 20)}."
            )
        if labels.count(name) > 1:
            raise BayescorrError(
                f"{labels.count(name)} columns of {where} are named {name!r}. Rename or remove all but one."
            )


def first_row(values: pd.Series, bad: Any) -> str:
    """Words that locate the first bad value. The index of `values` counts rows from zero."""
    where = np.flatnonzero(np.asarray(bad))
    value, row = values.iloc[where[0]], values.index[where[0]]
    more = f" (and {len(where) - 1:,} more like it)" if len(where) > 1 else ""
    return f"{listing([value])} in data row {row + 1} (position {row}){more}"


def _array_frame(values: Any, what: str) -> pd.DataFrame:
    if hasattr(values, "columns"):
        return as_frame(values).reset_index(drop=True)
    try:
        return pd.DataFrame(np.asarray(values)).infer_objects().rename(columns=lambda _: "")
    except ValueError:
        raise BayescorrError(f"{what} must be a rectangular array with one row for each observation.") from None


def named_array(x: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """An array of new rows as a table. As in `frame_from_arrays`, a column of ones is the intercept."""
    frame = _array_frame(x[None] if x.ndim == 1 and len(names) > 1 else x, "The new data")
    if frame.shape[1] == len(names) + 1:
        frame = frame.iloc[:, np.delete(np.arange(frame.shape[1]), np.flatnonzero((frame == 1).all())[:1])]
    if frame.shape[1] != len(names):
        raise BayescorrError(f"The new data have shape {x.shape}, but need a column for each of {listing(names)}.")
    return frame.set_axis(list(names), axis=1)


def frame_from_arrays(
    y: Any, x: Any, names: Sequence[str] | None, intercept: bool, weights: Any
) -> tuple[str, pd.DataFrame, str | None]:
    """A formula, a table and a weights column that say the same as these arrays."""
    responses = _array_frame(y, "y")
    covariates = pd.DataFrame(index=responses.index) if x is None else _array_frame(x, "x")
    if responses.shape[1] != 2:
        raise BayescorrError(f"y must have exactly two responses, one in each column, but has shape {responses.shape}.")
    for what, rows in (("x", covariates), ("weights", responses if weights is None else np.atleast_1d(weights))):
        if len(rows) != len(responses):
            raise BayescorrError(f"{what} has {len(rows):,} rows, but y has {len(responses):,}. They must match.")
    if names is not None:
        if len(names) != covariates.shape[1]:
            raise BayescorrError(f"names has {len(names)} entries, but x has {covariates.shape[1]} columns.")
        covariates.columns = [str(name) for name in names]
    ones = np.flatnonzero((covariates == 1).all())[:1]
    covariates = covariates.iloc[:, np.delete(np.arange(covariates.shape[1]), ones)]
    responses.columns = [name or f"y{k + 1}" for k, name in enumerate(responses.columns)]
    covariates.columns = [name or f"x{k + 1}" for k, name in enumerate(covariates.columns)]
    terms = ["1" if intercept or len(ones) else "0", *map(quote, covariates.columns)]
    formula = f"{' + '.join(map(quote, responses.columns))} ~ {' + '.join(terms).removeprefix('1 + ')}"
    frame = pd.concat([responses, covariates], axis=1)
    if weights is None:
        return formula, frame, None
    counts = "weights" + "_" * sum(name.startswith("weights") for name in frame.columns)
    return formula, frame.assign(**{counts: np.asarray(weights)}), counts
