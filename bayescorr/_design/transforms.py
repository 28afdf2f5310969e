"""The transforms that learn from the rows: centring, scaling, splines and polynomials.

Each is split in two. `learn` turns the fitted rows and their counts into plain numbers, which a saved fit stores.
`apply` needs only those numbers, so that a new row is treated exactly as a fitted one was.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from bayescorr._engine.jit import Array

Learned: TypeAlias = dict[str, Any]


class Transform(NamedTuple):
    learn: Callable[..., Learned]  # (x, weights, **options)
    apply: Callable[..., Any]  # (x, **options, updated with what was learned)

    def options(self, args: list[Any], keywords: dict[str, Any]) -> dict[str, Any]:
        """The arguments after the first, by name."""
        bound = inspect.signature(self.learn).bind(None, None, *args, **keywords)
        return dict(list(bound.arguments.items())[2:])


def _learn_scale(x: Array, weights: Array, center: Any = True, scale: Any = True, ddof: float = 1) -> Learned:
    center = np.average(x, axis=0, weights=weights) if center is True else np.asarray(center or 0.0, float)
    spread = np.sqrt(weights @ (x - center) ** 2 / (weights.sum() - ddof))
    return {"center": center.tolist(), "scale": spread.tolist() if scale is True else 1.0 if scale is False else scale}


def _learn_standard(x: Array, weights: Array, center: Any = True, rescale: Any = True, ddof: float = 0) -> Learned:
    return _learn_scale(x, weights, center, rescale, ddof)


def _scale(x: Array, center: Any, scale: Any, **_: Any) -> Array:
    return (x - np.asarray(center, float)) / np.asarray(scale, float)


def _quantiles(x: Array, weights: Array, count: int) -> Array:
    """NumPy's evenly spaced inner quantiles of x with each value repeated, without repeating them."""
    order = np.argsort(x)
    ends = np.cumsum(weights[order])
    place = (ends[-1] - 1) * np.linspace(0, 1, count + 2)[1:-1]
    low, high = (x[order[np.searchsorted(ends, side(place), "right")]] for side in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def _bounds(x: Array, lower: float | None, upper: float | None) -> Learned:
    return {
        "df": None,
        "lower_bound": float(np.nanmin(x) if lower is None else lower),
        "upper_bound": float(np.nanmax(x) if upper is None else upper),
    }


def _learn_b_spline(
    x: Array, weights: Array, df: int | None = None, knots: Any = None, degree: int = 3,
    include_intercept: bool = False, lower_bound: float | None = None, upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> Learned:  # fmt: skip
    learned = _bounds(x, lower_bound, upper_bound)
    low, high = learned["lower_bound"], learned["upper_bound"]
    if df is not None and knots is not None:
        raise ValueError("Give df or knots, not both.")
    if not df:
        return learned | {"knots": sorted(map(float, knots or ()))}
    if (count := df - degree - include_intercept) < 0:
        raise ValueError(f"df must be at least {df - count} for a spline of this degree.")
    inside = np.isfinite(x) if extrapolation == "extend" else (low <= x) & (x <= high)
    knots = _quantiles(x[inside], weights[inside], count)
    if np.isin(knots, (low, high)).any() or (knots[degree + 1 :] == knots[: max(count - degree - 1, 0)]).any():
        # So many rows share a value that its knots would leave a column empty.
        distinct = np.unique(x[inside])
        knots = _quantiles(distinct, np.ones(len(distinct)), count)
    return learned | {"knots": knots.tolist()}


def _cubic(name: str) -> Transform:
    """A natural or cyclic cubic spline. Its knots are quantiles of the distinct values, whatever their counts."""

    def learn(
        x: Array, weights: Array, df: int | None = None, knots: Any = None, lower_bound: float | None = None,
        upper_bound: float | None = None, constraints: Any = None, cyclic: bool = name == "cc",
        extrapolation: str = "extend",
    ) -> Learned:  # fmt: skip
        learned, state = _bounds(x, lower_bound, upper_bound), dict[str, Any]()
        shared = {"cyclic": cyclic, "extrapolation": extrapolation}
        TRANSFORMS[name](np.unique(x), df, knots, lower_bound, upper_bound, constraints, **shared, _state=state)
        learned["knots"] = state["knots"][1:-1]
        if constraints == "center":
            columns = TRANSFORMS[name](x, **learned, **shared).values()
            learned["constraints"] = [[float(np.average(column, weights=weights)) for column in columns]]
        return learned

    return Transform(learn, TRANSFORMS[name])


def _monic(x: Array, shifts: list[float], norms: list[float]) -> list[Array]:
    """Orthogonal polynomials from degree 0, by their three-term recurrence."""
    powers = [np.ones(len(x))]
    for k, shift in enumerate(shifts):
        powers.append((x - shift) * powers[k] - (norms[k] / norms[k - 1] * powers[k - 1] if k else 0.0))
    return powers


def _learn_polynomial(x: Array, weights: Array, degree: int = 1, raw: bool = False) -> Learned:
    shifts, norms = list[float](), [float(weights.sum())]
    last = np.ones(len(x))
    for _ in range(0 if raw else degree):
        shifts.append(float(weights @ (x * last**2) / np.float64(norms[-1])))
        last = _monic(x, shifts, norms)[-1]
        norms.append(float(weights @ last**2))
    return {} if raw else {"shifts": shifts, "norms": norms}


def _polynomial(x: Array, degree: int = 1, raw: bool = False, shifts: Any = (), norms: Any = ()) -> Any:
    if raw:
        return np.column_stack([x**k for k in range(1, degree + 1)])
    columns = np.column_stack(_monic(x, shifts[:degree], norms)[1:]) / np.sqrt(norms[1:])
    return FactorValues(columns, column_names=tuple(str(k) for k in range(1, degree + 1)))


LEARNING = {
    "center": Transform(lambda x, weights: _learn_scale(x, weights, scale=False), _scale),
    "scale": Transform(_learn_scale, _scale),
    "standardize": Transform(_learn_standard, _scale),
    "bs": Transform(_learn_b_spline, TRANSFORMS["bs"]),
    "poly": Transform(_learn_polynomial, _polynomial),
    **{name: _cubic(name) for name in ("cr", "cs", "cc")},
}
