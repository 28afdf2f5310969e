"""Does the small-sample warning come where the Wald test's level is badly off, and not where it holds?

Usage: python -m tests.validation.wald_level [designs]
"""

import sys

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

FAMILIES = ["normal", "normal", "normal", "student", "rank", "ordinal", ("normal", "probit"), "bernoulli"]


def _covariates(rng, n, count):
    levels = np.append(np.repeat(np.arange(count + 1), 6), rng.integers(count + 1, size=n - 6 * count - 6))
    kinds = rng.random((n, count)), rng.normal(size=(n, count)), rng.lognormal(0, 0.8, (n, count))
    return pd.DataFrame([*kinds, np.eye(count + 1)[levels, 1:]][rng.integers(4)]).add_prefix("x")


def _design(seed):
    """A random design with a constant rho: how often the 5% test rejects, and the share of fits that warn of that."""
    rng = np.random.default_rng([1, seed])
    family, count = FAMILIES[rng.integers(len(FAMILIES))], int(rng.choice([1, 1, 2, 2, 3, 5, 7]))
    n = int(np.exp(rng.uniform(np.log(25 + 8 * count), np.log(250 + 90 * count))))
    x, beta = _covariates(rng, n, count), [0.5 if family == "bernoulli" else rng.uniform(0, 1.6)] + [0] * count
    options = {"family": family, "covariates": x}
    row = bc.power_study(n, beta, n_sim=500, seed=seed, n_jobs=1, progress=False, **options).table.iloc[0]
    tables = (bc.simulate(n, beta, seed=rng, **options) for _ in range(10))
    fits = [bc.Model(f"y1 + y2 ~ {' + '.join(x)}", data, family=family).fit_mle() for data in tables]
    warned = ["calibrated" in "".join(fit.warnings) for fit in fits if fit.reliable]
    return (row["power"] / (1 - row["failed"]), np.mean(warned)) if warned and row["failed"] < 0.5 else (np.nan,) * 2


def study(count=60):
    found = pd.DataFrame(in_parallel(_design, range(count), 2), columns=["size", "warns"])
    bands = pd.cut(found["size"], [-1, 0.07, 0.1, 0.125, 1], labels=["up to 7%", "7% to 10%", "10% to 12.5%", "more"])
    table = found.groupby(bands, observed=False)["warns"].agg(designs="size", warns="mean")
    return table.rename_axis("the 5% test rejects")


if __name__ == "__main__":
    print(markdown(study(*map(int, sys.argv[1:])).reset_index()))
