"""The 64-cell study of Dufera, Liu and Xu (2023): 1,000 data sets x 1,000 bootstrap refits in each cell.

Usage: python -m tests.validation.paper_study [n_sim] [n_boot]
"""

import itertools
import sys
import warnings

import pandas as pd

import bayescorr as bc
from tests.measure import machine, markdown, watched

SIZES = [100, 200, 400, 1000]
SLOPES = {"logistic": 1.0, "fisher_z": -1.0}


def run(n_sim=1000, n_boot=1000):
    tables = []
    cells = itertools.product(("normal", "bernoulli"), SLOPES, (2, 3), (False, True))
    for seed, (family, link, p, effect) in enumerate(cells):
        beta = [0.25, SLOPES[link] * effect] + [0.0] * (p - 1)
        study = bc.power_study(
            SIZES, beta, family=family, link=link, test="bootstrap", n_sim=n_sim, n_boot=n_boot, seed=seed, size=False
        )
        tables.append(study.table.assign(family=family, link=link, covariates=p, effect=effect))
    return pd.concat(tables)


def report(results):
    overall, keys = results[results["term"] == "global"], ["family", "link", "covariates"]
    for effect, title in ((False, "Type-I error"), (True, "Power")):
        cells = overall[overall["effect"] == effect]
        text = [f"{row.power:.3f} ({row.failed:.0%}, {row.boundary:.0%})" for row in cells.itertuples()]
        table = cells.assign(text=text).pivot_table("text", keys, "n", aggfunc="first", sort=False)
        print(f"\n{title} of the global test (failed, on the boundary)\n")
        print(markdown(table.add_prefix("n = ").reset_index()))
    for term in ("x1", "x2"):
        cells = results[results["effect"] & (results["term"] == term)]
        table = cells.pivot_table("power", keys, "n", sort=False).add_prefix("n = ")
        print(f"\nRejections of {term}, where x1 has an effect\n\n{markdown(table.reset_index())}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.FitWarning)
    with watched() as usage:
        report(run(*map(int, sys.argv[1:])))
    print(f"\n{usage['seconds'] / 60:.1f} minutes, {usage['mb']:.0f} MB at the peak ({machine()})")
