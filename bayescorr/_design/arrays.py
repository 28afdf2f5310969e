"""Arrays of responses and covariates, as a formula and named columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, listing
from bayescorr._design.formula import quote
from bayescorr._tables.containers import as_column, as_frame, has_labels, is_table, matching_rows


def array_frame(values: Any, what: str) -> pd.DataFrame:
    """A table, a column or a matrix as a frame. Columns that have no names are named ""."""
    if is_table(values):
        return as_frame(values)
    try:
        if isinstance(values, list | tuple):  # rows of mixed types must not all become text
            values = np.ma.array(values, dtype=object)
        if not hasattr(values, "shape") or len(values.shape) == 1:
            columns = [as_column(values, what)]
        else:
            columns = [as_column(column, what) for column in np.asanyarray(values).view(np.ma.MaskedArray).T]
    except (TypeError, ValueError):
        raise BayescorrError(f"{what} must be a rectangular array with one row for each observation.") from None
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(len(values)))
    return frame.set_axis([""] * len(columns), axis=1)


def _without_ones(frame: pd.DataFrame) -> pd.DataFrame:
    seen = frame.notna().any(axis=1).to_numpy() | (frame.shape[1] == 1)  # whole rows may be masked
    ones = [j for j in range(frame.shape[1]) if (frame.iloc[seen, j] == 1).fillna(False).all()]
    return frame.iloc[:, np.delete(np.arange(frame.shape[1]), ones[:1])]


def named_array(x: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """An array of new rows as a table. As in `from_arrays`, a column of ones is the intercept."""
    frame = array_frame(x[None] if x.ndim == 1 and len(names) > 1 else x, "The new data")
    if frame.shape[1] == len(names) + 1:
        frame = _without_ones(frame)
    if frame.shape[1] != len(names):
        raise BayescorrError(f"The new data have shape {x.shape}, but need a column for each of {listing(names)}.")
    return frame.set_axis(list(names), axis=1)


def _on_the_same_rows(given: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], pd.Index | None]:
    """Each argument as a frame, in the order of the first that labels its rows; and those labels."""
    frames = {what: array_frame(values, what) for what, values in given.items() if values is not None}
    for what, frame in frames.items():
        if len(frame) != len(frames["y"]):
            raise BayescorrError(f"{what} has {len(frame):,} rows, but y has {len(frames['y']):,}. They must match.")
    first, *others = [what for what in frames if has_labels(given[what])] or [""]
    for what in others:
        places = matching_rows(frames[first].index, frames[what].index, what, first)
        frames[what] = frames[what] if places is None else frames[what].iloc[places]
    return frames, frames[first].index if first else None


def from_arrays(
    y: Any, x: Any, names: Sequence[str] | None, intercept: bool, weights: Any
) -> tuple[str, dict[str, Any], str | None]:
    """A formula, its columns and the name of the weights, that say the same as these arrays."""
    frames, index = _on_the_same_rows({"y": () if y is None else y, "x": x, "weights": weights})
    responses = frames["y"]
    covariates = frames.get("x", responses.iloc[:, :0])
    if responses.shape[1] != 2:
        raise BayescorrError(f"y must have exactly two responses, one in each column, but has shape {responses.shape}.")
    if names is not None:
        if len(names) != covariates.shape[1]:
            raise BayescorrError(f"names has {len(names)} entries, but x has {covariates.shape[1]} columns.")
        covariates.columns = [str(name) for name in names]
    width, covariates = covariates.shape[1], _without_ones(covariates)
    numbered = list(responses.columns) == ["0", "1"]  # by pandas, which numbers the covariates the same way
    outcomes = [name if name and not numbered else f"y{k + 1}" for k, name in enumerate(responses.columns)]
    slopes = [name or f"x{k + 1}" for k, name in enumerate(covariates.columns)]
    terms = ["1" if intercept or len(slopes) < width else "0", *map(quote, slopes)]
    formula = f"{' + '.join(map(quote, outcomes))} ~ {' + '.join(terms).removeprefix('1 + ')}"
    labels, parts = outcomes + slopes, [responses, covariates]
    if twice := [name for name in labels if labels.count(name) > 1]:
        raise BayescorrError(
            f"{labels.count(twice[0])} columns of y and x are named {twice[0]!r}. Give others in names=."
        )
    counts = None
    if weights is not None:
        if frames["weights"].shape[1] != 1:
            raise BayescorrError(f"weights must be one column, but has shape {frames['weights'].shape}.")
        counts = "weights" + "_" * max((len(name) - 6 for name in labels if name.startswith("weights")), default=0)
        labels, parts = [*labels, counts], [*parts, frames["weights"]]
    columns = [column for part in parts for _, column in part.items()]
    return formula, {name: c.array if index is None else c.set_axis(index) for name, c in zip(labels, columns)}, counts
