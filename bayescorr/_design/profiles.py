"""New rows for prediction: checked against the fitted rows, or chosen to represent them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescorr import _options
from bayescorr._design.columns import fold, interpret, is_factor, settle
from bayescorr._design.table import first_row, require
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError, listing, suggestion


def level_codes(new: pd.Series, levels: pd.Index) -> Array:
    """Each value's position among the levels, ignoring case and spaces; -1 for a new one."""
    codes, uniques = pd.factorize(new)
    exact = {level: k for k, level in enumerate(levels)}
    folded = {fold(level): k for k, level in enumerate(levels)}
    whole = [int(v) if isinstance(v, float) and v % 1 == 0 else v for v in uniques]
    return np.array([*(exact.get(v, folded.get(fold(v), -1)) for v in whole), -1])[codes]


def _conform(new: pd.Series, fitted: pd.Series, declared: bool) -> pd.Series:
    if new.isna().any():
        raise BayescorrError(
            f"Column {new.name!r} of the new data is missing: {first_row(new, new.isna())}. Fill it or drop the row."
        )
    if is_factor(fitted) or declared or types.is_bool_dtype(fitted):
        levels = fitted.cat.categories if is_factor(fitted) else pd.Index(np.unique(fitted))
        codes = level_codes(new, levels)
        if (codes < 0).any():
            raise BayescorrError(
                f"Column {new.name!r} has a level that the fit has not seen: {first_row(new, codes < 0)}."
                f"{suggestion(new[codes < 0].iloc[0], levels)} The fitted levels are {listing(levels)}."
            )
        return pd.Series(levels[codes], name=new.name).astype(fitted.dtype)
    values = interpret(new, False, [])
    dates = types.is_datetime64_any_dtype(fitted)
    if is_factor(values) or values.isna().any() or types.is_datetime64_any_dtype(values) != dates:
        raise BayescorrError(
            f"Column {new.name!r} held {'dates' if dates else 'numbers'} in the fit, but the new data have "
            f"{listing(new.unique(), 4)}."
        )
    return settle(values, False)


def conform(new: pd.DataFrame, fitted: pd.DataFrame, names: Collection[str], declared: Collection[str]) -> pd.DataFrame:
    """The columns `names` of new data, with the types and levels that they had in the fit."""
    require(new, names, "the new data")
    if len(new) == 0:
        raise BayescorrError("The new data have no rows. Give at least one.")
    columns = {name: _conform(new[name].reset_index(drop=True), fitted[name], name in declared) for name in names}
    return pd.DataFrame(columns, index=range(len(new)))


def is_discrete(column: pd.Series, declared: Collection[str]) -> bool:
    return is_factor(column) or types.is_bool_dtype(column) or column.name in declared or column.nunique() <= 2


def quantiles(column: pd.Series, weights: Array, shares: Any) -> list[Any]:
    """Observed values at these shares of the weighted rows."""
    order = np.argsort(column.to_numpy(), kind="stable")
    places = np.searchsorted(np.cumsum(weights[order]), np.asarray(shares) * weights.sum())
    return column.iloc[order[np.minimum(places, len(order) - 1)]].tolist()


def typical(column: pd.Series, weights: Array, declared: Collection[str]) -> Any:
    """The commonest level, or the median."""
    if is_discrete(column, declared):
        return pd.Series(weights, column.index).groupby(column, observed=True).sum().idxmax()
    return quantiles(column, weights, [0.5])[0]


def levels_of(column: pd.Series) -> list[Any]:
    return column.drop_duplicates().sort_values().tolist()


def bin_rows(column: pd.Series, weights: Array, bins: int, declared: Collection[str]) -> tuple[Array, list[Any]]:
    """Each row's bin, and each bin's level or mean. A numeric column is cut into bins of about equal weight."""
    if is_discrete(column, declared):
        levels = levels_of(column)
        return pd.Index(levels).get_indexer(column), levels
    values = column.to_numpy()
    edges = values if column.nunique() <= bins + 2 else quantiles(column, weights, np.arange(1, bins) / bins)
    codes = np.unique(np.searchsorted(np.unique(np.array(edges, values.dtype)), values), return_inverse=True)[1]
    means = np.bincount(codes, weights * values.astype(float)) / np.bincount(codes, weights)
    return codes, list(means.astype("int64").astype(values.dtype) if values.dtype.kind == "M" else means)


def pick_covariate(option: str, name: str | None, choices: Collection[str]) -> str:
    """The covariate that an option names; None picks the first."""
    if not choices:
        raise BayescorrError("The model has no covariates. See summary(), or plot_coefficients().")
    return next(iter(choices)) if name is None else _options.choice(option, name, choices)
