"""The time of a calibrated summary of three terms, beside that of the default bootstrap of the same fit.

Usage: python -m tests.benchmarks.calibrated
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import machine, markdown, seconds


def measure(family, n):
    data = bc.simulate(n, [0.25, 1, 0], family=family, seed=1)
    fit = bc.Model("y1 + y2 ~ x1 + x2", data, family=family).fit_mle()
    calls = {
        "summary": partial(fit.summary, interval="calibrated"),
        "test": partial(fit.test, method="calibrated"),
        "bootstrap": partial(fit.bootstrap, seed=1, progress=False),
    }
    calls["test"]()
    times = {f"{name} (s)": np.median([seconds(call) for _ in range(3)]) for name, call in calls.items()}
    return {"family": family, "n": n, **times, "summary / bootstrap": times["summary (s)"] / times["bootstrap (s)"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescorrWarning)
    cases = [(name, 100) for name in ("normal", "student", "bernoulli")]
    print(f"{markdown(pd.DataFrame([measure(*case) for case in cases]), 2)}\n\n{machine()}")
