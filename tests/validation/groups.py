"""Do grouped models sample well, and recover the spread and the correlation between groups?

Usage: python -m tests.validation.groups
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescorr as bc
from tests.measure import in_parallel, markdown


def grouped_data(family, groups, rows, seed):
    """Data with varying intercepts in the correlation and both means, and their three true SDs."""
    rng = np.random.default_rng(seed)
    sd = np.array([0.3, 0.2, 0.2] if family == "bernoulli" else [0.6, 0.5, 0.5])  # binary margins leave less room
    school = np.repeat(np.arange(groups), rows)
    effects = pd.DataFrame(rng.normal(0, sd, (groups, 3))[school], columns=["u", "u1", "u2"])
    data = bc.simulate(
        len(school), {"Intercept": 0.1, "x1": 0.4, "u": 1}, family=family, seed=rng,
        covariates=effects.assign(x1=rng.random(len(school))), mean=([0, 0, 1, 0, 0], [0, 0, 0, 1, 0]),
    )  # fmt: skip
    return data.drop(columns=effects.columns).assign(school=[f"school {k}" for k in school]), sd


def _one(family, groups, rows, seed):
    data, sd = grouped_data(family, groups, rows, seed)
    model = bc.Model("y1 + y2 ~ x1 + (1 | school)", data, family=family)
    post = model.sample(seed=1, cores=1, progress=False)
    checks, spread = post.diagnostics(), post.group_summary().iloc[0]
    return checks.r_hat, checks.divergences, sd[0], spread["estimate"], spread["lower"] < sd[0] < spread["upper"]


def measure(family, groups, rows, count):
    found = in_parallel(partial(_one, family, groups, rows), range(count), chunk=1)
    r_hat, divergences, truth, estimate, covered = np.array(found).T
    return {
        "family": family,
        "groups x rows": f"{groups} x {rows}",
        "data sets": count,
        "largest R-hat": r_hat.max(),
        "most divergences": int(divergences.max()),
        "true SD": truth[0],
        "mean estimate": estimate.mean(),
        "intervals that cover": int(covered.sum()),
    }


def visits(people, rows, seed, between=0.8, slopes=0.0, log_sds=0.0, within=0.0):
    """Repeated measures, with SDs of 1 between people and within them. `slopes` and `log_sds` are SDs too."""
    rng = np.random.default_rng([people, rows, seed])
    person, day = np.repeat(np.arange(people), rows), np.tile(np.arange(rows), people)
    y = rng.multivariate_normal([0, 0], [[1, between], [between, 1]], people)[person]
    y += rng.normal(0, slopes, (people, 2))[person] * day[:, None]
    noise = rng.multivariate_normal([0, 0], [[1, within], [within, 1]], len(day))
    y += noise * rng.lognormal(0, log_sds, (people, 1))[person]
    return pd.DataFrame({"y1": y[:, 0], "y2": y[:, 1], "id": person, "day": day})


def _both_levels(terms, people, rows, seed):
    model = bc.Model(f"y1 + y2 ~ {terms}", visits(people, rows, seed), mean="(1 | id)")
    post = model.sample(seed=seed, cores=1, progress=False)
    within, between = post.predict({"row": [0]}).iloc[0], post.group_correlation().iloc[0]
    return {
        "within": within["rho"],
        "within covers": within["lower"] < 0 < within["upper"],
        "between": between["estimate"],
        "between covers": between["lower"] < 0.8 < between["upper"],
        "runs with a divergence": post.diagnostics().divergences > 0,
        "reliable": post.reliable,
        "warns of spread": "differ in spread" in "".join(post.warnings),
    }


def both_levels(terms, people, rows, count):
    found = pd.DataFrame(in_parallel(partial(_both_levels, terms, people, rows), range(count), chunk=2))
    return {"rho's terms": terms, "people x rows": f"{people} x {rows}", "data sets": count, **found.mean()}


LEVELS = [("1", 100, 2, 200), ("1", 40, 10, 200), ("(1 | id)", 100, 2, 60), ("(1 | id)", 40, 10, 60)]

if __name__ == "__main__":
    print(markdown(pd.DataFrame([both_levels(*case) for case in LEVELS])), end="\n\n", flush=True)
    sizes = ((20, 15, 20), (150, 50, 4))
    print(markdown(pd.DataFrame([measure(family, *size) for family in ("normal", "bernoulli") for size in sizes])))
