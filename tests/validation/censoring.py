"""The coverage of 95% intervals when a third of each response is censored: one below a limit, and one above.

Usage: python -m tests.validation.censoring
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

BETA = [0.6, 1.0]
CASES = [("normal", "MLE", 2000), ("normal", "posterior", 1000), ("rank", "MLE", 2000), ("rank", "posterior", 400)]


def _covers(family, method, seed):
    data = bc.simulate(300, BETA, mean=([-0.25, 0.5], [0.25, -0.5]), seed=seed)
    limit = 0.435  # a third of a normal with SD 1.01 lies beyond it
    model = bc.Model("y1 + y2 ~ x1", data, family=family, censored={"y1": (-limit, None), "y2": (None, limit)})
    fit = model.fit_mle() if method == "MLE" else model.sample(800, tune=200, chains=1, seed=seed, progress=False)
    summary = fit.summary()
    return (summary["lower"] < BETA) & (summary["upper"] > BETA)


def coverage(family, method, n_sim):
    shares = np.mean(in_parallel(partial(_covers, family, method), range(n_sim)), axis=0)
    return {"family": family, "method": method, "data sets": n_sim, "Intercept": shares[0], "x1": shares[1]}


if __name__ == "__main__":
    print(markdown(pd.DataFrame([coverage(*case) for case in CASES])))
