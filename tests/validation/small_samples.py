"""The posterior under default priors against the joint MLE, on the same data sets.

Usage: python -m tests.validation.small_samples [data sets]
"""

import sys
import warnings

import pandas as pd

import bayescorr as bc
from tests.measure import markdown

DESIGNS = [("normal", "tanh", [0.25, 1, 0]), ("normal", "tanh", [-3, 8, 0]), ("bernoulli", "logistic", [0.25, 1, 0])]


def compare(family, link, beta, n_sim):
    columns = {}
    for name, test in (("MLE", "wald"), ("posterior", "posterior")):
        study = bc.power_study(
            [50, 100, 400], beta, family=family, link=link, test=test, n_sim=n_sim, draws=500, seed=1, size=False
        )
        overall, slope = (study.table[study.table["term"] == term].set_index("n") for term in ("global", "x1"))
        columns |= {f"usable, {name}": 1 - overall["failed"], f"RMSE, {name}": overall["rmse"]}
        columns |= {f"bias, {name}": slope["bias"], f"coverage, {name}": slope["coverage"]}
    table = pd.DataFrame(columns)
    table = table[[name for pair in zip(table.columns[:4], table.columns[4:]) for name in pair]].reset_index()
    table.insert(0, "design", f"{family}, {link}, {tuple(beta)}")
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.FitWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    print(markdown(pd.concat([compare(*design, count) for design in DESIGNS]), 2))
