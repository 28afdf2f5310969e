"""Do calibrated intervals and tests hold their level in small samples, where Wald's do not?

Usage: python -m tests.validation.calibrated
"""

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


def _study(beta, n, test, seed):
    options = {"test": test, "n_sim": 1000, "n_boot": N_BOOT, "size": False, "n_jobs": 1, "progress": False}
    return bc.power_study(n, beta, seed=seed, **options).table.set_index("term")["coverage"][1:]


def coverage(beta, n):
    """In 2,000 data sets. An interval covers where its test accepts the truth, which is quicker to find than limits."""
    wald, found = (sum(in_parallel(partial(_study, beta, n, test), (1, 2), 1)) / 2 for test in ("wald", "calibrated"))
    return {"beta": str(beta), "n": n, "Wald, x1": wald["x1"], **found}


def _covers(beta, n, seed):
    model = bc.Model("y1 + y2 ~ x1 + x2", bc.simulate(n, beta, seed=np.random.default_rng([n, seed])))
    fit = model.fit_mle().with_interval("calibrated", n_boot=N_BOOT, seed=seed)
    high, low = np.tanh((beta[0] + beta[1] * np.array(ENDS["x1"])) / 2)
    return {
        "terms": _inside(fit.summary(), beta).mean(),
        "rho": _inside(fit.predict(ENDS | {"x1": 0.8}), high)[0],
        "contrast": _inside(fit.contrast(*(ENDS | {"x1": x} for x in ENDS["x1"])), high - low)[0],
    }


def limits(beta, n, n_sim=300):
    """The coverage of the limits themselves."""
    return {"beta": str(beta), "n": n, **pd.DataFrame(in_parallel(partial(_covers, beta, n), range(n_sim))).mean()}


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
    for study, cases in ((coverage, INTERVALS), (limits, INTERVALS[:1]), (rejections, TESTS)):
        print(markdown(pd.DataFrame([study(*case) for case in cases])), end="\n\n", flush=True)
