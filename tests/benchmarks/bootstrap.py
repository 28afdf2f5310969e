"""The time of one bootstrap refit (n = 400, three terms), against a NumPy loop on the same data.

Usage: python -m tests.benchmarks.bootstrap [BASELINE.py]

Another baseline must define ``seconds_per_refit(family, x, y)``.
"""

import runpy
import sys
import warnings

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.benchmarks import numpy_baseline
from tests.measure import machine, markdown, seconds

ROUNDS = 9  # each round times everything once, so that a slow spell of the machine hits all alike


def measure(family, baseline):
    data = bc.simulate(400, [0.25, -1, 0], family=family, link="fisher_z", seed=0)
    x, y = np.column_stack([np.ones(400), data[["x1", "x2"]]]), data[["y1", "y2"]].to_numpy(float)
    plugin, joint = (
        bc.Model.from_arrays(y, x, link="fisher_z", margins=margins).fit_mle() for margins in ("plugin", "joint")
    )

    def refit(fit, n_boot, cores):
        return seconds(lambda: fit.bootstrap(n_boot, seed=1, n_jobs=cores, progress=False)) / n_boot

    refit(plugin, 100, 1), refit(joint, 100, 1)
    rounds = [
        (baseline(family, x, y), refit(plugin, 30_000, 1), refit(plugin, 30_000, 2), refit(joint, 10_000, 1))
        for _ in range(ROUNDS)
    ]
    loop, one, two, full = np.array(rounds).T
    columns = {
        "NumPy (µs)": 1e6 * loop,
        "plug-in (µs)": 1e6 * one,
        "speed-up": loop / one,
        "two cores / one": one / two,
        "joint / plug-in": full / one,
    }
    return {"family": family} | {name: np.median(values) for name, values in columns.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayescorrWarning)
    program = runpy.run_path(sys.argv[1]) if sys.argv[1:] else vars(numpy_baseline)
    rows = [measure(family, program["seconds_per_refit"]) for family in ("normal", "bernoulli")]
    print(f"{markdown(pd.DataFrame(rows), 2)}\n\nMedians of {ROUNDS} rounds ({machine()})")
