"""Do varying intercepts sample well, and recover the spread between groups?

Usage: python -m tests.validation.groups
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown


def grouped_data(family, groups, rows, seed):
    """Data with varying intercepts in the correlation and both means, and their three true SDs."""
    rng = np.random.default_rng(seed)
    sd = np.array([0.3, 0.2, 0.2] if family == "bernoulli" else [0.6, 0.5, 0.5])  # binary margins leave less room
    school = np.repeat(np.arange(groups), rows)
    effects = pd.DataFrame(rng.normal(0, sd, (groups, 3))[school], columns=["u", "u1", "u2"])
    data = bc.simulate(
        len(school), {"Intercept": 0.1, "x1": 0.4, "u": 1}, family=family, seed=rng,
        covariates=effects.assign(x1=rng.random(len(school))), mean=([0, 0, 1, 0, 0], [0, 0, 0, 1, 0]),
    )  # fmt: skip
    return data.drop(columns=effects.columns).assign(school=[f"school {k}" for k in school]), sd


def _one(family, groups, rows, seed):
    data, sd = grouped_data(family, groups, rows, seed)
    model = bc.Model("y1 + y2 ~ x1 + (1 | school)", data, family=family)
    post = model.sample(seed=1, cores=1, progress=False)
    checks, spread = post.diagnostics(), post.group_summary().iloc[0]
    return checks.r_hat, checks.divergences, sd[0], spread["estimate"], spread["lower"] < sd[0] < spread["upper"]


def measure(family, groups, rows, count):
    found = in_parallel(partial(_one, family, groups, rows), range(count), chunk=1)
    r_hat, divergences, truth, estimate, covered = np.array(found).T
    return {
        "family": family,
        "groups x rows": f"{groups} x {rows}",
        "data sets": count,
        "largest R-hat": r_hat.max(),
        "most divergences": int(divergences.max()),
        "true SD": truth[0],
        "mean estimate": estimate.mean(),
        "intervals that cover": int(covered.sum()),
    }


if __name__ == "__main__":
    sizes = ((20, 15, 20), (150, 50, 4))
    print(markdown(pd.DataFrame([measure(family, *size) for family in ("normal", "bernoulli") for size in sizes])))
