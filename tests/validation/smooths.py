"""Penalised smooths against the truth and against fixed splines, with curved means.

Usage: python -m tests.validation.smooths [DATA SETS]
"""

import sys

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

SHAPES = {
    "flat": lambda x: 0.4 + 0 * x,
    "line": lambda x: 0.1 + 0.6 * x,
    "bump": lambda x: 0.15 + 0.55 * np.exp(-(((x - 0.5) / 0.15) ** 2) / 2),
    "wave": lambda x: 0.3 + 0.3 * np.sin(2 * np.pi * x),
    "step": lambda x: np.where(x < 0.5, 0.15, 0.65),
}
FIXED = (3, 4, 5, 6, 8, 10, 12)
GRID = np.linspace(0.03, 0.97, 48)


def draw(shape, n, seed):
    rng = np.random.default_rng([n, seed])
    x, (a, b) = rng.random(n), rng.standard_normal((2, n))
    rho = SHAPES[shape](x)
    y1, y2 = np.sin(2 * np.pi * x) + a, 8 * (x - 0.4) ** 2 + rho * a + np.sqrt(1 - rho**2) * b
    return pd.DataFrame({"y1": y1, "y2": y2, "x": x})


def trial(case):
    data, truth = draw(*case), SHAPES[case[0]](GRID)
    fit = bc.Model("y1 + y2 ~ s(x)", data).fit_mle()
    band = fit.predict({"x": GRID})
    result = {
        "failed": not fit.reliable,
        "rejects": fit.test().p_value < 0.05,
        "covers": ((band["lower"] <= truth) & (truth <= band["upper"])).mean(),
        "edf": fit.edf.item(),
        "smooth": ((band["rho"] - truth) ** 2).mean(),
    }
    for df in FIXED:  # a fixed spline's means are given enough freedom, and no more
        terms = f"bs(x, df={df}, lower_bound=0, upper_bound=1)"
        fixed = bc.Model(f"y1 + y2 ~ {terms}", data, mean="bs(x, df=5)").fit_mle()
        result[df] = ((fixed.predict({"x": GRID})["rho"] - truth) ** 2).mean()
    return result


def study(sets):
    rows = []
    for n in (300, 1000):
        for shape in SHAPES:
            means = pd.DataFrame(in_parallel(trial, [(shape, n, k) for k in range(sets)])).mean()
            rmse, fixed = np.sqrt(means["smooth"]), np.sqrt(means[list(FIXED)])
            rows.append(
                {"n": n, "rho": shape, **means[["failed", "rejects", "covers", "edf"]], "RMSE": rmse}
                | {"best bs df": fixed.idxmin(), "RMSE / best bs": rmse / fixed.min()}
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(markdown(study(int(sys.argv[1]) if sys.argv[1:] else 500)))
