"""How often a 5% Wald test finds a slope that is not there: rho = 0.5 in all 500 rows, and x is standard normal.

Usage: python -m tests.validation.robustness
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

# How the data are made, and the option that allows for it.
CASES = {
    "t(5) tails": ({"family": "student", "nu": 5}, {"family": "student"}),
    "SD = exp(0.5 x)": ({"scale": [0, 0.5]}, {"scale": "x"}),
}


def _rejections(name, seed):
    truth, remedy = CASES[name]
    rng = np.random.default_rng(seed)
    data = bc.simulate(500, [2 * np.arctanh(0.5), 0], covariates={"x": rng.normal(size=500)}, seed=rng, **truth)
    plain, mended = (bc.Model("y1 + y2 ~ x", data, **options).fit_mle() for options in ({}, remedy))
    return plain.test().p_value < 0.05, bool(plain.warnings), mended.test().p_value < 0.05


def rates(name):
    shares = np.mean(in_parallel(partial(_rejections, name), range(2000)), axis=0)
    return {"data": name} | dict(zip(("plain fit rejects", "plain fit warns", "with the remedy"), shares))


if __name__ == "__main__":
    print(markdown(pd.DataFrame(map(rates, CASES))))
