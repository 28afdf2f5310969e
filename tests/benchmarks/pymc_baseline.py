"""The baseline for NUTS: the NHANES models written by hand in PyMC, on a QR design, and sampled by nutpie.

Usage: python pymc_baseline.py nhanes.csv [normal | bernoulli]
"""

import json
import sys
import time

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm

family = sys.argv[2] if sys.argv[2:] else "normal"
responses = {"normal": ["systolic", "diastolic"], "bernoulli": ["arthritis", "walking_difficulty"]}[family]
table = pd.read_csv(sys.argv[1]).dropna(subset=responses)
n, y = len(table), table[responses].to_numpy()
q = np.sqrt(n) * np.linalg.qr(np.c_[np.ones(n), table["age"], table["sex"] == "Male"])[0]

with pm.Model() as model:
    rho = pm.math.tanh(q @ pm.Normal("beta", shape=3) / 2)
    a, b = (q @ pm.Normal(name, sigma=2.5, shape=3) for name in responses)
    if family == "normal":
        (u, v), sd = ((y - y.mean(axis=0)) / y.std(axis=0)).T, pm.HalfNormal("sd", 2.5, shape=2)
        u, v, left = (u - a) / sd[0], (v - b) / sd[1], 1 - rho**2
        rows = -0.5 * (pm.math.log(left) + u**2 + (v - rho * u) ** 2 / left) - pm.math.log(sd).sum()
    else:
        s, t = 2 * y.T - 1
        rows = pm.math.log(
            pm.math.sigmoid(s * a) * pm.math.sigmoid(t * b) * (1 + rho * s * t * pm.math.exp(-(s * a + t * b) / 2))
        )
        feasible = (rho > -pm.math.exp(-abs(a + b) / 2)) & (rho < pm.math.exp(-abs(a - b) / 2))
        rows = pm.math.switch(feasible, rows, -np.inf)
    pm.Potential("y", rows.sum())

# A random start is seldom feasible for binary pairs, so beta starts at zero.
compiled = nutpie.compile_pymc_model(model, **({"jitter_rvs": set()} if family == "bernoulli" else {}))
started = time.perf_counter()
trace = nutpie.sample(compiled, draws=1000, tune=400, chains=4, cores=2, seed=1, progress_bar=False)
elapsed = time.perf_counter() - started
print(json.dumps({"sample_s": elapsed, "ess": az.ess(trace, var_names=["beta"])["beta"].min().item()}))
