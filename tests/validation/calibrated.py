"""Do calibrated intervals and tests hold their level in small samples, where Wald's do not?

Usage: python -m tests.validation.calibrated [data sets]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown

INTERVALS = [(beta, n) for beta in ((0.25, 1, 0), (-3, 8, 0)) for n in (30, 50, 100)]
# The family, the rows, the covariates, the slope of the first, and the data sets.
TESTS = [("normal", 60, 7, 2.5, 2000), ("normal", 50, 2, 2.5, 2000), ("student", 60, 3, 2.5, 1000)]
TESTS += [("rank", 100, 2, 2.0, 1000), ("ordinal", 80, 2, 2.5, 1000), ("bernoulli", 100, 2, 1.2, 1000)]
ENDS = {"x1": [0.8, 0.2], "x2": 0.5}
N_BOOT = 200  # a tenth of the default, which only adds a little noise


def _inside(table, truth):
    return (table["lower"].to_numpy() < truth) & (truth < table["upper"].to_numpy())


def _covers(beta, n, seed):
    wald = bc.Model("y1 + y2 ~ x1 + x2", bc.simulate(n, beta, seed=np.random.default_rng([n, seed]))).fit_mle()
    if not wald.reliable:
        return {"usable": 0.0}
    fit = wald.with_interval("calibrated", n_boot=N_BOOT, seed=seed)
    found = dict(zip(fit.model.terms, _inside(fit.summary(), beta)))
    if seed % 2 == 0:
        high, low = np.tanh((beta[0] + beta[1] * np.array(ENDS["x1"])) / 2)
        found["rho"] = _inside(fit.predict(ENDS | {"x1": 0.8}), high)[0]
        found["contrast"] = _inside(fit.contrast(*(ENDS | {"x1": x} for x in ENDS["x1"])), high - low)[0]
    return {"Wald, x1": _inside(wald.summary(), beta)[1], **found, "usable": 1.0}


def coverage(beta, n, n_sim=2000):
    found = pd.DataFrame(in_parallel(partial(_covers, beta, n), range(n_sim))).astype(float)
    return {"beta": str(beta), "n": n, **found.mean()}


def _rejects(family, n, beta, seed):
    data = bc.simulate(n, beta, family=family, seed=np.random.default_rng([n, seed]))
    fit = bc.Model("y1 + y2 ~ . - rho", data, family=family).fit_mle().with_interval("wald", n_boot=N_BOOT, seed=seed)
    return {name: fit.test(method=name).p_value < 0.05 for name in ("wald", "score", "calibrated") if fit.reliable}


def rejections(family, n, covariates, slope, n_sim):
    """Of the test that rho is constant, among the fits that did not fail."""
    result = {"family": family, "n": n, "covariates": covariates, "data sets": n_sim}
    for name, beta, count in (("size", [0.5, 0], n_sim), ("power", [0.5 - slope / 2, slope], n_sim // 4)):
        found = in_parallel(partial(_rejects, family, n, beta + [0] * (covariates - 1)), range(count))
        result |= pd.DataFrame(found).astype(float).mean().add_prefix(f"{name}, ").to_dict()
    return result


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    print(markdown(pd.DataFrame([coverage(*case, count) for case in INTERVALS])), end="\n\n", flush=True)
    print(markdown(pd.DataFrame([rejections(*case) for case in TESTS])))
