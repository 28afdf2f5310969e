"""The present code against an earlier commit's, in turns. Each case runs in a new process, with a warm cache.

Usage: python -m tests.benchmarks.release [COMMIT] [WORD]

Only the cases whose names hold WORD are run.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.cases import ROOT, label
from tests.measure import machine, markdown

ROUNDS = 4
TIMED = """
import sys, time, warnings, bayescorr as bc
warnings.simplefilter("ignore")
{setup}
times = []
for _ in range(3):  # the first loads machine code and libraries
    started = time.perf_counter()
    {work}
    times.append(time.perf_counter() - started)
print(min(times))
"""
NHANES = """
data = bc.datasets.load("nhanes")
def model(family):
    responses = {"bernoulli": "sleep_trouble + arthritis", "probit": "sleep_trouble + arthritis"}
    responses |= {"ordinal": "feeling_down + feeling_tired", ("normal", "probit"): "bmi + arthritis"}
    return bc.Model(responses.get(family, "systolic + diastolic") + " ~ age + sex", data, family=family)
"""
SIMULATED = 'model = bc.Model("y1 + y2 ~ x1 + x2", bc.simulate({}, [0.25, 0.5, 0], family={!r}, seed=1), margins={!r})'
GROUPED = 'model = bc.Model("y1 + y2 ~ x1 + (1 | g)", bc.simulate(600, [0, 1], seed=1).assign(g=[*range(30)] * 20))'
SAMPLE, REFITS = "sample(seed=1, progress=False)", "fit_mle().bootstrap(20_000, seed=1, n_jobs=1, progress=False)"
CASES = {
    **{
        f"20 MLEs of NHANES, {label(family)}": (NHANES, f"[model({family!r}).fit_mle() for _ in range(20)]")
        for family in ("normal", "probit", "ordinal", ("normal", "probit"))
    },
    "MLE, 1,000,000 rows": (SIMULATED.format(10**6, "normal", "joint"), "model.fit_mle()"),
    **{
        f"20,000 refits, {family}, {margins}": (SIMULATED.format(400, family, margins), f"model.{REFITS}")
        for family in ("normal", "bernoulli")
        for margins in ("plugin", "joint")
    },
    **{f"posterior, NHANES, {family}": (NHANES, f"model({family!r}).{SAMPLE}") for family in ("normal", "bernoulli")},
    "posterior, 300 rows": (SIMULATED.format(300, "normal", "joint"), f"model.{SAMPLE}"),
    "posterior, 30 groups": (GROUPED, f"model.{SAMPLE}"),
    "power study, 1,000 data sets": ("", "bc.power_study(200, [0.25, 1], seed=1, n_jobs=1, progress=False)"),
    "read a CSV, 1,000,000 rows of numbers": ("", "bc.read_table(sys.argv[1] + '/numbers.csv')"),
    "read a CSV, 1,000,000 rows with text, dates and gaps": ("", "bc.read_table(sys.argv[1] + '/mixed.csv')"),
    "read a CSV, 1,000,000 rows with decimal commas": ("", "bc.read_table(sys.argv[1] + '/commas.csv')"),
}


def write_tables(folder):
    rng, n = np.random.default_rng(1), 1_000_000
    numbers = bc.simulate(n, [0.25, 0.5] + [0] * 8, seed=1).round(6)
    numbers.to_csv(folder / "numbers.csv", index=False)
    mixed = numbers.iloc[:, :4].assign(
        id=[f"p{k}" for k in range(n)],
        site=rng.choice(["north", "south", "west", "NA"], n),
        smokes=rng.choice(["yes", "no"], n),
        visits=rng.poisson(3, n),
        day=np.datetime64("2020-01-01") + rng.integers(0, 999, n),
    )
    mixed.to_csv(folder / "mixed.csv", index=False)
    mixed.to_csv(folder / "commas.csv", index=False, sep=";", decimal=",")


def seconds(root, case, folder):
    command = [sys.executable, "-c", TIMED.format(setup=case[0], work=case[1]), folder]
    return float(subprocess.check_output(command, cwd=root, env=os.environ | {"PYTHONPATH": str(root)}))


def unpack(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, "bayescorr"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def measure(commit, word, folder):
    unpack(commit, folder)
    cases = {name: case for name, case in CASES.items() if word in name}
    if any("CSV" in name for name in cases):
        write_tables(folder)
    for name, case in cases.items():
        times = np.array([[seconds(root, case, folder) for root in (folder, ROOT)] for _ in range(ROUNDS)])
        before, now = times.min(axis=0)  # other work on the machine can only add time
        yield name, before, now, now / before


if __name__ == "__main__":
    commit, word = (*sys.argv[1:], *("9d2f058", "")[len(sys.argv) - 1 :])
    with tempfile.TemporaryDirectory() as scratch:
        rows = list(measure(commit, word, Path(scratch)))
    print(f"{markdown(pd.DataFrame(rows, columns=['work', f'{commit} (s)', 'now (s)', 'ratio']), 2)}\n\n{machine()}")
