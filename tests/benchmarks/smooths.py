"""The time of a smooth fit of NHANES in a warm process, from the data frame, beside that of fixed splines.

Usage: python -m tests.benchmarks.smooths
"""

import warnings

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import machine, markdown, seconds

METHODS = {
    "MLE": (lambda model: model.fit_mle(), 9),
    "2,000 refits": (lambda model: model.fit_mle().bootstrap(seed=1, progress=False), 1),
    "posterior": (lambda model: model.sample(seed=1, progress=False), 3),
}


def timed(term, run, rounds):
    data = bc.datasets.load("nhanes")

    def work():
        run(bc.Model(f"systolic + diastolic ~ {term}", data, scale=term))

    work()
    return float(np.median([seconds(work) for _ in range(rounds)]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.AssumptionWarning)
    rows = [(name, *(timed(term, *how) for term in ("s(age)", "bs(age, df=9)"))) for name, how in METHODS.items()]
    table = pd.DataFrame(rows, columns=["method", "`s(age)` (s)", "`bs(age, df=9)` (s)"])
    print(f"{markdown(table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 2]), 2)}\n\n{machine()}")
