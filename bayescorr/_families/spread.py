"""Whether a response's spread changes with terms that its scale omits."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from bayescorr._base.errors import AssumptionWarning, Note
from bayescorr._families.base import Residuals


def _check(response: int, residuals: Residuals) -> list[Note]:
    """Koenker's (1981) test of squared residuals on the terms that the scale omits."""
    columns, terms = residuals.omitted[response]
    if not terms:
        return []
    values, w, n = residuals.values[:, response], residuals.weights, residuals.weights.sum()
    mean = w @ values**2 / n
    centred = values**2 - mean
    explained = float(np.sum((columns @ (w * centred) / n) ** 2))
    variance = w @ centred**2 / n
    # The second condition spares large samples a warning over a change of under 3% in the SD.
    if not explained > (0.06 * mean) ** 2 or (p := chdtrc(len(columns), n * explained / variance)) > 0.0025:
        return []
    text = (
        f"The spread of {residuals.responses[response]!r} changes with covariates that scale= omits "
        f"(p = {max(p, 1e-300):.1g}), which can pass for a changing correlation. "
        f'Refit with scale="{" + ".join(terms)}".'
    )
    return [Note(AssumptionWarning, text)]


def check_spread(residuals: Residuals) -> list[Note]:
    return _check(0, residuals) + _check(1, residuals)
