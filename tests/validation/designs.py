"""Do intervals cover when rows come in clusters, or from a survey with informative weights?

Usage: python -m tests.validation.designs
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import f

import bayescorr as bc
from tests.measure import in_parallel, markdown

FORMULA, BETA = "y1 + y2 ~ x1 + x2", np.array([0.6, 0.5, 0.0])
SURVEY = bc.Survey(weights="weight", strata="stratum", cluster="psu", fpc="clusters")
CLUSTERS = [
    ("normal", 10, "equal"), ("normal", 20, "equal"), ("normal", 20, "unequal"), ("normal", 100, "equal"),
    ("normal", 100, "unequal"), ("normal", 20, "own rho"), ("normal", 100, "own rho"),
    ("rank", 20, "equal"), ("probit", 20, "equal"), ("probit", 100, "unequal"),
]  # fmt: skip
SURVEYS = [("normal", 15, 2, 2000), ("normal", 20, 4, 2000), ("rank", 15, 2, 1000), ("bernoulli", 15, 2, 1000)]


def _responses(z, family):
    return (z > 0).astype(int) if family in ("probit", "bernoulli") else np.exp(z / 2) if family == "rank" else z


def clustered(rng, sizes, family="normal", share=0.3):
    """x1 varies within clusters, and x2 between them. A `share` of each response's variance is its cluster's.

    Each row on its own follows the model, so beta is the truth for all rows together.
    """
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x1, x2 = rng.uniform(-1, 1, len(cluster)), rng.uniform(-1, 1, len(sizes))[cluster]
    e = share**0.5 * rng.normal(size=(2, len(sizes)))[:, cluster] + (1 - share) ** 0.5 * rng.normal(size=(2, len(x1)))
    rho = np.tanh((BETA[0] + BETA[1] * x1 + BETA[2] * x2) / 2)
    y1, y2 = _responses(np.array([e[0], rho * e[0] + np.sqrt(1 - rho**2) * e[1]]), family)
    return pd.DataFrame({"y1": y1, "y2": y2, "x1": x1, "x2": x2, "cluster": cluster})


def varying(rng, sizes):
    """Each cluster has a rho of its own, around that of `clustered`, and x2 is normal."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x1, x2, z = (
        rng.uniform(-1, 1, len(cluster)),
        rng.normal(size=len(sizes))[cluster],
        rng.normal(size=(2, len(cluster))),
    )
    rho = np.tanh((BETA[0] + BETA[1] * x1) / 2) + rng.uniform(-0.45, 0.45, len(sizes))[cluster]
    y2 = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
    return pd.DataFrame({"y1": z[0], "y2": y2, "x1": x1, "x2": x2, "cluster": cluster})


def _covers(fit, truth):
    table = fit.summary()
    return (table["lower"] < truth) & (truth < table["upper"])


def _joint_rejects(fit, truth):
    """The F test of both slopes, at their true values."""
    gap, test = (fit.beta - truth).to_numpy()[1:], fit.test()
    statistic = gap @ np.linalg.solve(fit.cov.to_numpy()[1:, 1:], gap) * test.df_denominator / (2 * fit.df)
    return f.sf(statistic, 2, test.df_denominator) < 0.05


def _cluster_sample(family, count, kind, seed):
    rng = np.random.default_rng([count, seed])
    sizes = np.ceil(20 * rng.lognormal(0, 0.7, count)).astype(int) if kind == "unequal" else np.full(count, 25)
    data = varying(rng, sizes) if kind == "own rho" else clustered(rng, sizes, family)
    model = bc.Model(FORMULA, data, family=family)
    fit = model.fit_mle("cluster", cluster="cluster")
    if not fit.reliable:
        return {"usable": False}
    naive = {"naive, x2": _covers(model.fit_mle(), BETA)["x2"], "warns": bool(fit.warnings), "usable": True}
    return {**_covers(fit, BETA), "F test rejects": _joint_rejects(fit, BETA), **naive}


def cluster_coverage(family, count, kind, n_sim=2000):
    found = pd.DataFrame(in_parallel(partial(_cluster_sample, family, count, kind), range(n_sim))).astype(float)
    return {"family": family, "clusters": f"{count}, {kind}", **found.mean()}


def population(family, strata):
    """40 clusters of 150 people in each stratum, with each one's chance of being asked, and the census's beta."""
    rng = np.random.default_rng(strata)
    people = clustered(rng, np.full(40 * strata, 150), share=0.1)
    people = people.assign(stratum=people["cluster"] // 40, psu=people["cluster"] % 40, clusters=40)
    people["y1"] += 0.3 * rng.normal(size=strata)[people["stratum"]]
    alike = people["y1"] * people["y2"] > 0  # who answers depends on the responses, and more so as x1 rises
    people["chance"] = (
        np.where(alike, 0.25 + 0.12 * people["x1"], 0.15) * rng.uniform(0.6, 1.4, strata)[people["stratum"]]
    )
    people[["y1", "y2"]] = _responses(people[["y1", "y2"]], family)
    return people, bc.Model(FORMULA, people, family=family).fit_mle().beta.to_numpy()


def surveyed(people, per_stratum, rng):
    strata = people["stratum"].max() + 1
    chosen = rng.permuted(np.tile(np.arange(40) < per_stratum, (strata, 1)), axis=1).ravel()
    sample = people[chosen[people["cluster"]]]
    sample = sample[rng.random(len(sample)) < sample["chance"]]
    return sample.assign(weight=40 / per_stratum / sample["chance"])


def _survey_sample(sample, family, truth, seed):
    fit = bc.Model(FORMULA, sample, family=family, survey=SURVEY).fit_mle()
    if not fit.reliable:
        return {"usable": False}
    reduced = bc.Model(FORMULA, sample, family=family, survey=replace(SURVEY, bias_reduced=True)).fit_mle()
    boot = None if seed % 4 or family != "normal" else fit.bootstrap(500, seed=seed, n_jobs=1, progress=False)
    return {
        **_covers(fit, truth),
        "F test rejects": _joint_rejects(fit, truth),
        **_covers(reduced, truth).add_prefix("reduced, "),
        "Rao-Wu, x1": np.nan if boot is None else _covers(boot, truth)["x1"],
        "unweighted, x1": _covers(bc.Model(FORMULA, sample, family=family).fit_mle(), truth)["x1"],
        "usable": True,
    }


def _survey_samples(family, strata, per_stratum, seeds):
    people, truth = population(family, strata)
    samples = (surveyed(people, per_stratum, np.random.default_rng([strata, seed])) for seed in seeds)
    return pd.DataFrame([_survey_sample(sample, family, truth, seed) for sample, seed in zip(samples, seeds)])


def survey_coverage(family, strata, per_stratum, n_sim):
    batches = np.array_split(np.arange(n_sim), 8)
    found = pd.concat(in_parallel(partial(_survey_samples, family, strata, per_stratum), batches, 1)).astype(float)
    return {"family": family, "strata x clusters": f"{strata} x {per_stratum}", "samples": n_sim, **found.mean()}


if __name__ == "__main__":
    print(markdown(pd.DataFrame([cluster_coverage(*case) for case in CLUSTERS])), end="\n\n", flush=True)
    print(markdown(pd.DataFrame([survey_coverage(*case) for case in SURVEYS])))
