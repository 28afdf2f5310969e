"""A response that never or hardly varies, in a level of the correlation's factors or in all rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescorr._design import cells
from bayescorr._engine.jit import Array
from bayescorr._families.states import LEFT, RIGHT
from bayescorr._problem.spec import Spec

_FEWEST_OBSERVATIONS = 3  # a smaller level has a warning of its own
# With at most this many observations away from a response's one common value, 95% intervals cover 85% to 90%.
_FEW_OTHERS = 5
_SMALL_SHARE = 0.02
_GLANCE = 100  # rows


def _clearly_varies(values: Array, codes: Array, most_others: int) -> bool:
    """A quick test that settles most tables: whether the first rows show enough different values in every cell."""
    seen = set(zip(codes[:_GLANCE].tolist(), values[:_GLANCE].tolist()))
    n_distinct = np.bincount([code for code, _ in seen], minlength=codes.max() + 1)
    return bool(n_distinct.min() > most_others + 1)


def _commonest(values: Array, codes: Array) -> Array:
    """For each cell, the value that most of its rows have, if there is one. Such a value is the median."""
    with np.errstate(invalid="ignore"):  # the middle of two censored values on opposite sides
        if not codes.any():
            return np.median(values, keepdims=True)
        return pd.Series(values).groupby(codes).median().to_numpy()


def _hardly_varying(name: str, where: str, size: float, n_others: float, is_censored: bool) -> str:
    remedy = "Leave out those rows, or merge that level with another." if where else "Choose another response."
    if n_others:
        fault = "is censored" if is_censored else "has one value"
        return (
            f"{name!r} {fault} in all but {n_others:.0f} of the {size:,.0f} observations{where}, and so few cannot "
            f"show a correlation. {remedy}"
        )
    fault = "is always censored" if is_censored else "never varies"
    return (
        f"{name!r} {fault}{where or ' where both responses are known'}, so those {size:,.0f} observations have no "
        f"correlation, and the data say nothing about rho there. {remedy}"
    )


def unvarying(spec: Spec) -> Iterator[str]:
    """A response that has one value throughout a level, or is censored throughout it, has no correlation there."""
    problem = spec.problem
    paired = np.flatnonzero(problem.paired_weights)
    counts = spec.counts[paired]
    responses = problem.y[paired]
    if (states := problem.states) is not None:
        responses = np.select([states[paired] == LEFT, states[paired] == RIGHT], [-np.inf, np.inf], responses)
    for factors in [(), *cells.factor_sets(spec.encoders["beta"], spec.frame)]:
        codes = pd.factorize(cells.cell_codes(factors)[paired])[0] if factors else np.zeros(len(paired), int)
        sizes = np.bincount(codes, counts)
        for name, margin, values in zip(spec.names, problem.family.margins, responses.T):
            # A rare event is the ordinary case for a binary response, and has warnings of its own.
            most_others = 0 if margin.has_event else _FEW_OTHERS
            if _clearly_varies(values, codes, most_others):
                continue
            commonest = _commonest(values, codes)
            n_others = np.bincount(codes, counts * (values != commonest[codes]))
            is_few = n_others <= np.minimum(most_others, _SMALL_SHARE * sizes)
            for cell in np.flatnonzero(is_few & (sizes >= _FEWEST_OBSERVATIONS)):
                row = paired[np.argmax(codes == cell)]
                levels = tuple(factor.codes[row] for factor in factors)
                where = f" where {cells.describe(factors, levels)}" if factors else ""
                yield _hardly_varying(name, where, sizes[cell], n_others[cell], bool(np.isinf(commonest[cell])))
