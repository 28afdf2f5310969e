"""Do varying intercepts sample well, and recover the spread between groups?

Usage: python -m tests.validation.groups
"""

import time
import warnings

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import machine, markdown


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


def measure(family, groups, rows):
    data, sd = grouped_data(family, groups, rows, seed=0)
    started = time.perf_counter()
    post = bc.Model("y1 + y2 ~ x1 + (1 | school)", data, family=family).sample(seed=1, progress=False)
    checks, spread = post.diagnostics(), post.group_summary().iloc[0]
    return {
        "family": family,
        "groups x rows": f"{groups} x {rows}",
        "largest R-hat": checks.r_hat,
        "divergences": checks.divergences,
        "true SD": f"{sd[0]:.2f}",
        "posterior SD (95%)": "{estimate:.2f} ({lower:.2f} to {upper:.2f})".format(**spread),
        "seconds": round(time.perf_counter() - started),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescorrWarning)
    rows = [measure(family, *size) for family in ("normal", "bernoulli") for size in ((20, 15), (150, 50))]
    print(f"{markdown(pd.DataFrame(rows))}\n\n{machine()}")
