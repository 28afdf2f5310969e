"""Write a saved fit of each kind, with its answers, when a new format version is released.

Usage: python -m tests.saved.write FOLDER

Run it under each PyMC generation.
"""

import json
import sys
from importlib.metadata import version
from pathlib import Path

import bayescorr as bc

FORMULA = "`mg/dL` + bill_depth_mm ~ bs(`body mass`, df=4) + sex"
NEW = {"body mass": [3200, 4100, 5500], "sex": ["female", "male", "male"], "island": ["Dream", "Biscoe", "Dream"]}


def data():
    return bc.datasets.load("penguins").rename(columns={"bill_length_mm": "mg/dL", "body_mass_g": "body mass"})


def answers(fit):
    if getattr(fit, "interval", None) == "calibrated":  # which is simulated afresh, by whichever NumPy is installed
        return answers(fit.with_interval("wald")) | {"effort": list(fit._effort)}
    return {"beta": fit.beta.tolist(), "se": fit.se.tolist(), "predict": fit.predict(NEW).to_numpy().ravel().tolist()}


def own_run(model):
    import pymc as pm

    with model.to_pymc(beta=lambda: pm.Normal("beta", 0, pm.HalfNormal("tau"), dims="term")):
        return pm.sample(50, chains=2, random_seed=1)


def fits():
    priors = {"beta[sex[T.male]]": bc.Prior("StudentT", nu=4)}
    model = bc.Model(FORMULA, data(), mean="species + sex", scale="sex", priors=priors)
    coarse = data().assign(long=lambda d: d["mg/dL"] > 45)
    grouped = bc.Model("long + year ~ sex + (1 | island)", coarse, family=("probit", "ordinal"), mean="sex")
    smooth = bc.Model("`mg/dL` + bill_depth_mm ~ s(`body mass`, k=5, by=sex)", data(), mean="species + s(`body mass`)")
    gappy = data().assign(bill_depth_mm=lambda d: d["bill_depth_mm"].mask(d.index % 9 == 0))
    options = {"censored": {"mg/dL": (37, 52)}, "missing": "partial"}
    rank = bc.Model("`mg/dL` + bill_depth_mm ~ `body mass` * sex", gappy, family="rank", **options)
    marked = gappy.assign(**{"mg/dL": lambda d: d["mg/dL"].astype(object).mask(d["mg/dL"] < 38, "<38")})
    sampled = data().assign(weight=lambda d: 1 + d.index % 5 / 2, psu=lambda d: d.index % 6)
    design = bc.Survey(weights="weight", strata="island", cluster="psu", fpc=0.1, subpopulation="year > 2007")
    line = "`mg/dL` + bill_depth_mm ~ `body mass`"
    slopes = bc.Model(
        f"{line} + (1 + `body mass` | island)", data(), mean="sex + (1 | island/year)", scale="(1 | year)"
    )
    signed = {"beta[body mass]": bc.Prior("StudentT", nu=4, sigma=0.01, upper=0)}
    plain = bc.Model("`mg/dL` + bill_depth_mm ~ sex", data())
    return {
        "bounded": bc.Model(line, data(), priors=signed).sample(50, chains=2, seed=1),
        "importance": plain.sample(50, chains=2, seed=1, sampler="importance"),
        "own-run": plain.posterior(own_run(plain)),
        "survey": bc.Model(FORMULA, sampled, survey=design).fit_mle().bootstrap(100, seed=1),
        "cluster": bc.Model(FORMULA, sampled).fit_mle(cluster=sampled.index % 30),
        "calibrated": bc.Model(line, data()[::4]).fit_mle().with_interval("calibrated", n_boot=100, seed=3),
        "slopes": slopes.sample(50, chains=2, seed=1),
        "rank": rank.fit_mle(),
        "rank-posterior": rank.sample(50, chains=2, seed=1),
        "censored": bc.Model(FORMULA, marked, censored={"mg/dL": "text"}, missing="partial").fit_mle(),
        "smooth": smooth.fit_mle(),
        "smooth-posterior": smooth.sample(50, chains=2, seed=1),
        "mle": model.fit_mle(),
        "map": model.fit_map(),
        "bootstrap": model.fit_mle().bootstrap(100, interval="bca", seed=1),
        "posterior": model.sample(50, chains=2, seed=1),
        "grouped": grouped.sample(50, chains=2, seed=1),
    }


if __name__ == "__main__":
    for kind, fit in fits().items():
        path = Path(sys.argv[1]) / f"{kind}-pymc{version('pymc')[0]}.nc"
        if path.exists():
            sys.exit(f"{path} exists, and a released file is never replaced.")
        fit.save(path)
        path.with_suffix(".json").write_text(json.dumps(answers(fit)) + "\n")
