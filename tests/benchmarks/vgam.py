"""Fit time on NHANES against R's VGAM (Debian's r-cran-vgam). Both sides start from a data frame and a formula.

Usage: python -m tests.benchmarks.vgam
"""

import subprocess
import warnings
from importlib import resources

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import machine, markdown, seconds

CASES = {
    "probit": ("arthritis, walking_difficulty", "binom2.rho(zero = NULL)"),
    "normal": ("systolic, diastolic", "binormal(zero = c('sd1', 'sd2'))"),
}
SCRIPT = """
suppressMessages(library(VGAM))
data <- read.csv(commandArgs(TRUE)[1])
for (k in 1:6) cat(system.time(fit <- vglm(cbind({responses}) ~ age + sex, {family}, data))[["elapsed"]], "")
cat(tail(coef(fit, matrix = TRUE)["age", ], 1))
"""


def measure(family):
    responses, theirs = CASES[family]
    script, path = (
        SCRIPT.format(responses=responses, family=theirs),
        resources.files("bayescorr.datasets") / "nhanes.csv",
    )
    printed = subprocess.run(["Rscript", "-", path], input=script, capture_output=True, text=True, check=True).stdout
    *times, slope = map(float, printed.split())
    data = bc.datasets.load("nhanes")

    def fit():
        return bc.Model(f"cbind({responses}) ~ age + sex", data, family=family).fit_mle()

    assert abs(fit().beta["age"] - slope) < 0.01 * fit().se["age"]  # VGAM's rhobit link is our tanh
    ours, vgam = np.median([seconds(fit) for _ in range(21)]), np.median(times[1:])
    return {"family": family, "VGAM (ms)": 1000 * vgam, "bayescorr (ms)": 1000 * ours, "speed-up": vgam / ours}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescorrWarning)
    print(f"{markdown(pd.DataFrame(map(measure, CASES)), 1)}\n\nMedians of warm fits ({machine()})")
