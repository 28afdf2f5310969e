"""Effective draws of beta for the time spent, on NHANES, against hand-written PyMC. Both use 4 x 1,000 draws.

Usage: python -m tests.benchmarks.nuts [BASELINE.py]

Another baseline for the normal model takes the CSV's path, and prints JSON with ``sample_s`` and ``ess``.
"""

import json
import os
import sys
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from tests.measure import machine, markdown, process

OWN_BASELINE = Path(__file__).with_name("pymc_baseline.py")
RESPONSES = {"normal": "systolic + diastolic", "bernoulli": "arthritis + walking_difficulty"}
ROUNDS = 3
OURS = """
import json, time, warnings, bayescorr as bc
warnings.simplefilter("ignore", bc.AssumptionWarning)
data = bc.datasets.load("nhanes")
for seed in range({fits}):
    started = time.perf_counter()
    post = bc.Model("{responses} ~ age + sex", data).sample(cores=2, seed=seed + 1, progress=False)
    elapsed = time.perf_counter() - started
print(json.dumps(dict(sample_s=elapsed, ess=post.summary()["ess_bulk"].min())))
"""


def _run(arguments, cache):
    """The process's seconds, its sampling seconds and its ESS, with all compiler caches in one folder."""
    caches = {"NUMBA_CACHE_DIR": f"{cache}/numba", "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor"}
    output, elapsed, _ = process(*arguments, env=os.environ | caches)
    result = json.loads(output.splitlines()[-1])
    return elapsed, result["sample_s"], result["ess"]


def measure(family, baseline):
    theirs = [baseline, resources.files("bayescorr.datasets") / "nhanes.csv", family]
    once, repeated = (["-c", OURS.format(fits=fits, responses=RESPONSES[family])] for fits in (1, 3))
    with tempfile.TemporaryDirectory() as cache:
        cold = [_run(program, cache)[0] for program in (theirs, once)]
        plain, new, again = np.median(
            [[_run(p, cache) for p in (theirs, once, repeated)] for _ in range(ROUNDS)], axis=0
        )
    return {
        "model": family,
        "cold process (s)": "{:.0f} / {:.0f}".format(*cold),
        "warm process (s)": f"{plain[0]:.1f} / {new[0]:.1f}",
        "ESS": f"{plain[2]:.0f} / {new[2]:.0f}",
        "equal ESS, sooner by": (new[2] / new[0]) / (plain[2] / plain[0]) if new[2] < plain[2] else plain[0] / new[0],
        "ESS/s": f"{plain[2] / plain[1]:.0f} / {again[2] / again[1]:.0f}",
        "ESS/s, ratio": (again[2] / again[1]) / (plain[2] / plain[1]),
    }


if __name__ == "__main__":
    rows = [measure("normal", sys.argv[1] if sys.argv[1:] else OWN_BASELINE), measure("bernoulli", OWN_BASELINE)]
    print(f"{markdown(pd.DataFrame(rows), 1)}\n\nBaseline / bayescorr, medians of {ROUNDS} rounds ({machine()})")
