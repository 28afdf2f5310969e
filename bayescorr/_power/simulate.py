"""Simulate one data set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base import arguments, limits
from bayescorr._design.censoring import FLAGS
from bayescorr._families.states import LEFT, MISSING, Pairs
from bayescorr._power.scenario import Margins, Scenario, make_scenario


def _responses(scenario: Scenario, pairs: Pairs) -> pd.DataFrame:
    table = pd.DataFrame()
    for r, margin in enumerate(scenario.family.margins):
        table[f"y{r + 1}"] = margin.decoded(pairs.y[:, r], scenario.family.own(r, scenario.coefficients))
    if pairs.states is not None and scenario.observer:
        table = table.mask(pairs.states == MISSING)
        for r in sorted({r for r, _ in scenario.observer.sides}):
            codes = np.where(pairs.states[:, r] == MISSING, -1, pairs.states[:, r] - LEFT).astype(int)
            table[f"y{r + 1}_censored"] = pd.Categorical.from_codes(codes, list(FLAGS))
    return table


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
        model, and its covariates are resampled. So are its gaps and its censoring, which gives flags in
        ``y1_censored`` or ``y2_censored``.
    family : str or pair of str, default "normal"
        Without a fit, a ``"rank"`` response is drawn as a normal one.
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
    responses = _responses(scenario, drawn.pairs)
    covariates = drawn.covariates.frame().drop(columns=[*responses, "rho"], errors="ignore")
    return pd.concat([responses, covariates], axis=1).assign(rho=drawn.rho)
