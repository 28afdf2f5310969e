"""Time and memory on large tables, each case in a new process with a warm compiler cache.

Usage: python -m tests.benchmarks.size
"""

import tempfile
from pathlib import Path

import pandas as pd

from tests.measure import machine, markdown, process

TERMS = " + ".join(f"x{k}" for k in range(1, 10))
DATA = """
import time, bayescorr as bc
data = bc.simulate({n}, [0.25, 0.5] + [0] * {zeros}, family={family!r}, seed=1)
"""
MLE = f"""
bc.Model("y1 + y2 ~ x1", data[:500]).fit_mle()
started = time.perf_counter()
assert bc.Model("y1 + y2 ~ {TERMS}", data).fit_mle().status == "converged"
print(time.perf_counter() - started)
"""
POSTERIOR = """
started = time.perf_counter()
assert bc.Model("y1 + y2 ~ x1 + x2", data).sample(seed=1, progress=False).diagnostics().ok
print(time.perf_counter() - started)
"""


def measure(folder):
    for family in ("normal", "bernoulli"):
        for n in (1000, 100_000, 1_000_000):  # the first fills the cache
            yield (f"joint MLE, {family}, 10 terms", n, *process("-c", DATA.format(n=n, zeros=8, family=family) + MLE))
    for n in (100_000, 1_000_000):
        path = Path(folder) / f"{n}.csv"
        process("-c", DATA.format(n=n, zeros=8, family="normal") + f"data.round(6).to_csv({str(path)!r}, index=False)")
        _, seconds, megabytes = process("-m", "bayescorr", "fit", path, f"y1 + y2 ~ {TERMS}")
        yield "`bayescorr fit` on a CSV, 10 terms", n, seconds, seconds, megabytes
    yield (
        "posterior, normal, 3 terms",
        100_000,
        *process("-c", DATA.format(n=100_000, zeros=1, family="normal") + POSTERIOR),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [(task, f"{n:,}", float(own), round(mb)) for task, n, own, _, mb in measure(scratch) if n > 1000]
    print(f"{markdown(pd.DataFrame(rows, columns=['task', 'rows', 'seconds', 'peak MB']), 2)}\n\n{machine()}")
