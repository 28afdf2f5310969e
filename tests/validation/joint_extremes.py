"""Rank fits of a t dependence, whose pairs are extreme together more often than the family assumes.

The correlation is constant, so a 5% test should reject 5% of the time.
Run it with ``python -m tests.validation.joint_extremes``.
"""

import warnings

import numpy as np
import pandas as pd

import bayescorr as bc

N_ROWS = 500
N_SETS = 500


def trial(df, seed):
    rng = np.random.default_rng(seed)
    normal = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], N_ROWS)
    pairs = normal / np.sqrt(rng.chisquare(df, (N_ROWS, 1)) / df)
    data = pd.DataFrame({"y1": pairs[:, 0], "y2": pairs[:, 1], "x": rng.normal(size=N_ROWS)})
    model = bc.Model("y1 + y2 ~ x", data, family="rank")
    fit = model.fit_mle()
    return {
        "warns": bool(fit.warnings),
        "rejects": fit.test().p_value < 0.05,
        "sandwich rejects": model.fit_mle(cov="sandwich").test().p_value < 0.05,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescorrWarning)
    rates = {df: pd.DataFrame([trial(df, seed) for seed in range(N_SETS)]).mean() for df in (3, 5, 10)}
    print(pd.DataFrame(rates).T.rename_axis("df"))
