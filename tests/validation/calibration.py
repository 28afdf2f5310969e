"""Simulation-based calibration (Talts et al. 2018) at n = 100.

If parameters come from the prior and data from the model, the truth's rank among posterior draws is uniform.

Usage: python -m tests.validation.calibration [replications]
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bayescorr as bc
from tests.measure import in_parallel, markdown

N, DRAWS, THIN = 100, 99, 6
X = np.column_stack([np.ones(N), np.random.default_rng(0).uniform(-1, 1, (N, 2))])
LINKS = {"logistic": expit, "tanh": lambda t: np.tanh(t / 2)}

# The family, the link that makes the data, and the link that is fitted.
RIGHT = [("normal", "tanh", "tanh"), ("bernoulli", "tanh", "tanh"), ("bernoulli", "logistic", "logistic")]
RIGHT += [("student", "tanh", "tanh"), ("probit", "tanh", "tanh")]
WRONG = [("normal", "tanh", "fisher_z"), ("bernoulli", "tanh", "fisher_z")]


def _from_prior(family, link, rng):
    """beta and data. Rejection restricts the Bernoulli prior to the feasible set."""
    while True:
        beta, means = rng.normal(0, 1, 3), rng.normal(0, 0.7, (2, 3))
        rho, (a, b) = LINKS[link](X @ beta), means @ X.T
        if family == "bernoulli" and not ((-np.exp(-abs(a + b) / 2) < rho) & (rho < np.exp(-abs(a - b) / 2))).all():
            continue
        extra = {"sd": rng.lognormal(0, 0.5, 2)} if family in ("normal", "student") else {}
        extra |= {"nu": rng.gamma(2, 10)} if family == "student" else {}
        data = bc.simulate(N, beta, family=family, link=link, covariates=X[:, 1:], mean=means, seed=rng, **extra)
        if data[["y1", "y2"]].nunique().min() > 1:  # a choice made on the data alone leaves ranks uniform
            return beta, data


def ranks(case, replication):
    family, true_link, link = case
    beta, data = _from_prior(family, true_link, np.random.default_rng(replication))
    priors = {"beta": bc.Prior("Normal", sigma=1), "mean": bc.Prior("Normal", sigma=0.7)}
    priors |= {"scale": bc.Prior("Normal", sigma=0.5)} if family in ("normal", "student") else {}
    model = bc.Model("y1 + y2 ~ x1 + x2", data, family=family, link=link, priors=priors)
    draws = model.sample(DRAWS * THIN, chains=1, seed=replication, progress=False).draws[::THIN]
    return (draws < beta).sum().to_numpy()


def p_values(case, replications):
    """For each term, the chi-squared test that ten bins of ranks are equally likely."""
    found = np.array(in_parallel(partial(ranks, case), range(replications)))
    return [stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue for column in found.T]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    rows = [(*case, *(f"{p:.2g}" for p in p_values(case, count))) for case in RIGHT + WRONG]
    print(markdown(pd.DataFrame(rows, columns=["family", "true link", "fitted link", "Intercept", "x1", "x2"])))
