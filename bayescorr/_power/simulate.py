"""Simulate one data set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base import arguments, limits
from bayescorr._power.scenario import Margins, make_scenario


def simulate(
    n: int,
    beta: Any,
    *,
    family: str | Sequence[str] | None = None,
    link: str | None = None,
    seed: int | np.random.Generator | None = None,
    covariates: Any = None,
    mean: Any = None,
    sd: float | Sequence[float] | None = None,
    scale: Any = None,
    nu: float | None = None,
    cuts: Any = None,
) -> pd.DataFrame:
    """Draw a data set with the columns ``y1``, ``y2``, the covariates, and the true ``rho``.

    Parameters
    ----------
    n : int
        The number of rows.
    beta : sequence, dict or Fit
        The intercept, then a slope for each covariate; or coefficients by term. A fit supplies the whole
        model, and its covariates are resampled.
    family : str or pair of str, default "normal"
    link : str, default "tanh"
    seed : int or Generator, optional
    covariates : table or callable, optional
        The default is independent uniforms on (0, 1). A table with `n` rows is used as it is, and any other
        is resampled. A callable is called as ``covariates(n, rng)`` and returns a table.
    mean : sequence or pair of sequences, optional
        Coefficients of the means, logits or probits, on the terms of `beta`. The default is zeros.
    sd : float or pair of floats, default 1
        The SDs (for ``"student"``, the scales) of continuous responses.
    scale : sequence or pair of sequences, optional
        Coefficients on the terms of `beta`: each row's SD is ``sd * exp(x'scale)``.
    nu : float, default 5
        Degrees of freedom of the Student family.
    cuts : sequence or pair of sequences, default (-0.8, 0, 0.8)
        Thresholds of ordinal responses, which come back as ordered categoricals.

    Raises
    ------
    BayescorrError
        If any row's rho is outside the range that its binary margins allow.
    """
    scenario = make_scenario(beta, family, link, covariates, Margins(mean, sd, scale, nu, cuts))
    n = arguments.whole("n", n, 1, min(limits.EXPANDED_ROWS, limits.DESIGN_CELLS // len(scenario.terms)))
    drawn = scenario.draw(n, np.random.default_rng(arguments.seed(seed)))
    responses = {
        f"y{r + 1}": margin.decoded(drawn.y[:, r], scenario.family.own(r, scenario.coefficients))
        for r, margin in enumerate(scenario.family.margins)
    }
    covariates = drawn.covariates.frame().drop(columns=["y1", "y2", "rho"], errors="ignore")
    return pd.concat([pd.DataFrame(responses), covariates], axis=1).assign(rho=drawn.rho)
