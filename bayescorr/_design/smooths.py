"""The term s(x, k=10, by=None): a natural cubic spline whose integrated squared second derivative is penalised.

A smooth is a line, which is an ordinary column, and k - 2 *bends*. These are orthonormal over the fitted rows, and
orthogonal to the constant and the line. The penalty makes their coefficients independent normals, with spreads that
fall as the bends get rougher (the basis of Demmler and Reinsch). The spreads' squares sum to 1, so a smooth's SD is
the root mean square by which it departs from its line.
"""

from __future__ import annotations

import ast
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._design.expressions import syntax_tree
from bayescorr._engine.jit import Array

_DEFAULT_K = 10
_FORM = "s(x), s(x, k=20) or s(x, by=factor)"
LEEWAY = 0.05  # a curve is trusted this share of its range past its own rows, if the fit has other rows there


class Smooth(NamedTuple):
    """A term as the formula writes it. `x` and `by` are expressions."""

    text: str
    x: str
    k: int | None
    by: str | None


class Curve(NamedTuple):
    """What a smooth, or one level of it, learned from the rows. It is plain numbers, which a saved fit stores."""

    level: Any  # None without by=
    knots: list[float]
    mean: float
    bends: list[list[float]]  # each one's values at the knots
    spreads: list[float]
    trusted: list[float]  # the widest range of x in which a prediction does not warn
    n_distinct: int


def read_smooth(expression: str) -> Smooth | None:
    """The smooth that an expression is, if it is one."""
    call = syntax_tree(expression)
    if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "s"):
        return None
    given = dict(zip(("x", "k"), call.args)) | {str(keyword.arg): keyword.value for keyword in call.keywords}
    if "x" not in given or len(given) < len(call.args) + len(call.keywords) or set(given) - {"x", "k", "by"}:
        raise BayescorrError(f"Cannot read {expression!r}. A smooth is written {_FORM}.")
    k, by = (getattr(given.get(name), "value", given.get(name)) for name in ("k", "by"))
    if k is not None and not (type(k) is int and 3 <= k <= limits.SPLINE_SIZE):
        raise BayescorrError(
            f"In {expression!r}, k must be a whole number from 3 to {limits.SPLINE_SIZE}. A smooth has one "
            f"covariate: write {_FORM}."
        )
    by = None if by is None else f"`{by}`" if isinstance(by, str) else ast.unparse(given["by"])
    return Smooth(expression, ast.unparse(given["x"]), k, by)


def _spline(knots: Array, values: Array, x: Array) -> Array:
    """Natural cubic splines through each column of values, which go on as lines beyond the knots."""
    from scipy.interpolate import CubicSpline

    u, places = ((each - knots[0]) / (knots[-1] - knots[0]) for each in (x, knots))
    spline, inside = CubicSpline(places, values, bc_type="natural"), np.clip(u, 0.0, 1.0)
    result = spline(inside)
    result[u != inside] += (u - inside)[u != inside, None] * spline(inside[u != inside], 1)
    return np.asarray(result)


def _unit_roughness(knots: Array) -> Array:
    """Values at the knots of k - 2 splines, such that a sum with coefficients c has the roughness c @ c."""
    h = np.diff(knots) / (knots[-1] - knots[0])
    second_differences = np.diff(np.diff(np.eye(len(knots)), axis=0) / h[:, None], axis=0)
    overlap = np.diag(h[:-1] + h[1:]) / 3 + (np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)) / 6
    # With the two ends held at zero the differences can be undone (Green and Silverman 1994).
    return np.pad(np.linalg.solve(second_differences[:, 1:-1], np.linalg.cholesky(overlap)), ((1, 1), (0, 0)))


def _bends(knots: Array, x: Array, weights: Array) -> tuple[Array, Array]:
    """The bends' values at the knots, one in each row, and their spreads."""
    if len(knots) == 2:
        return np.empty((0, 2)), np.empty(0)
    values = np.column_stack([np.ones(len(knots)), (knots - knots[0]) / np.ptp(knots), _unit_roughness(knots)])
    r: Any = np.linalg.qr(_spline(knots, values, x) * np.sqrt(weights / weights.sum())[:, None], mode="r")
    unbent = values[:, 2:] - values[:, :2] @ np.linalg.solve(r[:2, :2], r[:2, 2:])
    _, sizes, rotation = np.linalg.svd(r[2:, 2:])
    kept = sizes > 1e-12 * sizes[0]
    bends = rotation[kept] @ unbent.T / sizes[kept, None]
    return bends * np.where(bends[:, :1] < 0, -1, 1), sizes[kept] / np.linalg.norm(sizes)


def _curve(smooth: Smooth, level: Any, x: Array, weights: Array, ends: Array, notes: list[Note]) -> Curve:
    (distinct, place), where = (
        np.unique(x, return_inverse=True),
        "" if level is None else f" where {smooth.by} is {level!r}",
    )
    if not np.ptp(distinct) > 1e-13 * np.abs(distinct).max():
        raise BayescorrError(
            f"Cannot fit {smooth.text}: {smooth.x} is constant{where}, at {distinct[0]:g}. Leave out the smooth"
            f"{', or merge that level with another' * (level is not None)}."
        )
    counts = np.bincount(place, weights)
    apart = distinct[np.diff(distinct, prepend=-np.inf) > 1e-9 * np.ptp(distinct)]  # and not by rounding alone
    if (smooth.k or 0) > len(apart):
        text = f"{smooth.x} has only {len(apart)} distinct values{where}, so k in {smooth.text} was lowered to that."
        notes.append(Note(DataWarning, text))
    knots = np.quantile(apart, np.linspace(0, 1, min(smooth.k or _DEFAULT_K, len(apart))))
    bends, spreads = _bends(knots, distinct, counts)
    trusted = np.clip(distinct[[0, -1]] + LEEWAY * np.ptp(distinct) * np.array([-1, 1]), *ends)
    mean = float(np.average(distinct, weights=counts))
    return Curve(level, knots.tolist(), mean, bends.tolist(), spreads.tolist(), trusted.tolist(), len(apart))


def is_declared(values: Any) -> bool:
    """Whether these are the values of C()."""
    return getattr(getattr(values, "__formulaic_metadata__", None), "encoder", None) is not None


def covariate(smooth: Smooth, values: Any) -> Array:
    """The value of a smooth's `x`, checked."""
    if is_declared(values) or str(getattr(values, "dtype", "")) in ("category", "bool", "object", "str"):
        raise BayescorrError(
            f"Cannot fit {smooth.text}: {smooth.x} is a factor, and a smooth needs numbers. Write it as a plain "
            f"term, or for a curve in each of its levels, s(x, by={smooth.x})."
        )
    if isinstance(values, dict) or np.ndim(values) != 1:
        raise BayescorrError(f"Cannot fit {smooth.text}: a smooth needs one column of numbers. Write {_FORM}.")
    return np.asarray(values, float)


def _levels(smooth: Smooth, by: Any) -> list[Any]:
    plain = getattr(by, "__wrapped__", by)
    levels = pd.factorize(plain, sort=True)[1].tolist() if np.ndim(plain) == 1 and not isinstance(plain, dict) else []
    if not (len(levels) == 2 or (levels[1:] and (is_declared(by) or plain.dtype.kind not in "iuf"))):
        raise BayescorrError(
            f"In {smooth.text}, by= must be a factor with two or more levels. If the values of {smooth.by} are "
            f"categories, write by=C({smooth.by})."
        )
    return levels


def _rows_of(level: Any, by: Any, n: int) -> Array:
    return np.ones(n, bool) if level is None else np.asarray(getattr(by, "__wrapped__", by) == level)


def learn(smooth: Smooth, x: Array, by: Any, weights: Array, notes: list[Note]) -> list[Curve]:
    """A curve for each level of `by`, with knots at quantiles of its own rows' distinct values."""
    levels, ends = [None] if smooth.by is None else _levels(smooth, by), np.array([x.min(), x.max()])
    rows = (_rows_of(level, by, len(x)) for level in levels)
    return [_curve(smooth, level, x[own], weights[own], ends, notes) for level, own in zip(levels, rows)]


def label(smooth: Smooth, curve: Curve) -> str:
    return smooth.text if curve.level is None else f"{smooth.text}[{curve.level}]"


def places(curve: Curve, x: Array, by: Any) -> Array:
    """Where each row lies along a curve, and NaN for a row of another level."""
    return np.where(_rows_of(curve.level, by, len(x)), x, np.nan)


def columns(smooth: Smooth, curves: list[Curve], x: Array, by: Any) -> list[Array]:
    """For each curve, an array (row, column) of its line and then its bends."""
    result, covered = [], np.zeros(len(x), bool)
    for curve in curves:
        own, values = _rows_of(curve.level, by, len(x)), np.zeros((len(x), 1 + len(curve.bends)))
        values[own, 0] = x[own] - curve.mean
        if curve.bends:
            values[own, 1:] = _spline(np.array(curve.knots), np.array(curve.bends).T, x[own])
        result.append(values)
        covered |= own
    if not covered.all():
        raise BayescorrError(
            f"Some rows have a value of {smooth.by} for which {smooth.text} has no curve. Its levels are "
            f"{listing(curve.level for curve in curves)}."
        )
    return result
