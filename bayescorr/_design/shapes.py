"""How a design depends on one covariate: on its levels, or along a line, a curve or steps; and with which others."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError
from bayescorr._design import profiles
from bayescorr._design.expressions import inspect_expression
from bayescorr._design.formula import Terms, is_computed, shown
from bayescorr._design.matrix import Encoder
from bayescorr._engine.jit import Array

Shape: TypeAlias = Literal["levels", "line", "curve", "steps"]

_PROBES, _POINTS, _FINER = 4, 64, 8


def _columns_by_term(terms: Terms) -> Iterator[list[str]]:
    for term in terms.formula:
        each = (inspect_expression(f.expr).columns if is_computed(f) else [shown(f.expr)] for f in term.factors)
        yield [name for names in each for name in names if name in terms.uses.columns]
    for smooth in terms.smooths:
        yield [name for text in (smooth.x, smooth.by) if text for name in inspect_expression(text).columns]


def partners(terms: Terms, name: str) -> list[str]:
    """The covariates that share a term with this one."""
    return list(dict.fromkeys(n for names in _columns_by_term(terms) if name in names for n in names if n != name))


def _is_computed_on(terms: Terms, name: str) -> bool:
    return any(is_computed(f) and name in inspect_expression(f.expr).columns for f in terms.factors)


def is_transformed(terms: Terms, name: str) -> bool:
    """Whether a term or a smooth uses a function of this covariate."""
    inside_smooths = [smooth.x for smooth in terms.smooths if smooth.x.strip("`") != name]
    return _is_computed_on(terms, name) or any(name in inspect_expression(x).columns for x in inside_smooths)


def as_numbers(column: pd.Series) -> Array:
    """A covariate's values, or for dates, the years since the first."""
    if column.dtype.kind == "M":
        return ((column - column.min()) / pd.Timedelta(days=365.25)).to_numpy(float)
    return column.to_numpy(float)


def _along(encoder: Encoder, frame: pd.DataFrame, name: str) -> tuple[Array, Array]:
    """A fine grid of a covariate, and the design there for a few rows, as an array (row, point, column)."""
    distinct = frame[name].drop_duplicates()
    grid = distinct.quantile(np.linspace(0, 1, _POINTS * _FINER + 1)).clip(distinct.min(), distinct.max())
    rows = frame.iloc[np.linspace(0, len(frame) - 1, _PROBES).astype(int).repeat(len(grid))].reset_index(drop=True)
    rows[name] = pd.concat([grid] * _PROBES, ignore_index=True)
    return as_numbers(grid), encoder.matrix(rows).reshape(_PROBES, len(grid), -1)


def shape_of(encoder: Encoder, frame: pd.DataFrame, name: str, declared: Collection[str]) -> Shape:
    if profiles.is_discrete(frame[name], declared):
        return "levels"
    in_smooth = any(name in inspect_expression(smooth.x).columns for smooth in encoder.terms.smooths)
    if not _is_computed_on(encoder.terms, name):
        return "curve" if in_smooth else "line"
    try:
        grid, x = _along(encoder, frame, name)
    except BayescorrError:  # as when the values between the observed ones would be new levels
        return "steps"
    noise = 1e-7 * np.ptp(x, axis=1) + 1e-12 * np.abs(x).max(axis=1)
    fine, coarse = (np.abs(np.diff(x[:, ::step], axis=1)).max(axis=1) for step in (1, _FINER))
    if ((fine > 0.95 * coarse) & (fine > noise)).any():  # a jump is no smaller on a finer grid
        return "steps"
    line = x[:, :1] + (x[:, -1:] - x[:, :1]) * ((grid - grid[0]) / np.ptp(grid))[:, None]
    return "curve" if (np.abs(x - line).max(axis=1) > noise).any() else "line"
