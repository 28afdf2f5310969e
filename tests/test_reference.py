"""Answers from regcorr, VGAM, polycor and separate SciPy programs. reference/README.md gives the tolerances."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import EXPECTED, table


def name(case):
    options = case.get("options", case)
    return "-".join(
        str(part) for part in (case.get("data"), options.get("family"), options["link"], options.get("margins"))
    )


def fitted(case):
    return bc.Model(case["formula"], table(case["data"]), **case["options"]).fit_mle()


INCOMPLETE = [case | {"status": "converged", "source": "SciPy"} for case in EXPECTED["censored"] + EXPECTED["partial"]]


@pytest.mark.parametrize("case", EXPECTED["mle"] + INCOMPLETE, ids=name)
def test_maximum(case):
    fit, expected = fitted(case), pd.Series(case["beta"])
    assert (fit.status, fit.n_obs, set(fit.beta.index)) == (case["status"], case["n"], set(expected.index))
    tolerance = 1e-3 if case["status"] == "boundary" else fit.se * (1e-4 if case["source"] == "regcorr" else 1e-3)
    assert ((fit.beta - expected).abs() / tolerance).max(skipna=False) < 1
    if "se" in case:
        assert fit.se.to_dict() == pytest.approx(case["se"], rel=1e-3)
    if "loglik" in case:
        assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)


@pytest.mark.parametrize("case", [case for case in EXPECTED["mle"] if "bootstrap_se" in case], ids=name)
def test_bootstrap_standard_errors(case):
    boot = fitted(case).bootstrap(2000, seed=1, progress=False)
    assert boot.se.to_dict() == pytest.approx(case["bootstrap_se"], rel=0.2)


@pytest.mark.parametrize("case", EXPECTED["survey"], ids=lambda case: case["formula"])
def test_survey(case):
    fit = fitted(case | {"options": case["options"] | {"survey": bc.Survey(**case["survey"])}})
    assert (fit.n_obs, fit.df) == (case["n"], case["df"])
    assert ((fit.beta - pd.Series(case["beta"])).abs() / fit.se).max(skipna=False) < 1e-3
    assert fit.se.to_dict() == pytest.approx(case["se"], rel=3e-3)


@pytest.mark.parametrize("case", EXPECTED["groups"], ids=lambda case: case["data"])
def test_groups(case):
    post = bc.Model(case["formula"], table(case["data"]), **case["options"]).sample(seed=1, progress=False)
    within, between = np.tanh(post.draws["Intercept"] / 2), post.group_correlation().iloc[0]
    assert abs(within.mean() - case["within"]) < within.std() / 2
    assert abs(between["estimate"] - case["between"]) < between["se"] / 2
    assert post.diagnostics().divergences == 0


@pytest.mark.parametrize("case", EXPECTED["posterior"], ids=name)
def test_posterior(case):
    priors = {key: bc.Prior(kind, mu=mu, sigma=sigma) for key, (kind, mu, sigma) in case["priors"].items()}
    model = bc.Model(case["formula"], table(case["data"]), family=case["family"], link=case["link"], priors=priors)
    summary = model.sample(2000, seed=1, progress=False).summary()
    error = np.hypot(summary["se"] / np.sqrt(summary["ess_bulk"]), pd.Series(case["mcse"]))
    assert ((summary["estimate"] - pd.Series(case["mean"])).abs() / error).max(skipna=False) < 4
    assert summary["se"].to_dict() == pytest.approx(case["sd"], rel=0.07)


@pytest.mark.parametrize(
    "case", EXPECTED["power"], ids=lambda case: f"{case['model']}-{case['link']}-{case['numSample']}"
)
def test_power(case):
    given = {key: case[key] for key in ("numSample", "link", "model", "betaTrue", "numSimu", "numBoot")}
    zeros = [0, 0, 0]
    result = bc.regcorr.subRoutineTest(p=2, betaIni=[0.25, 0, 0], eta1True=zeros, eta2True=zeros, seed=1, **given)
    theirs = np.array(case["power"])
    error = np.sqrt((theirs * (1 - theirs) + result.power * (1 - result.power)) / case["numSimu"])
    assert (np.abs(result.power - theirs) < 3.5 * error).all()
    family, link = ({"1": "normal", "2": "bernoulli"}[case["model"]], {"1": "logistic", "2": "fisher_z"}[case["link"]])
    errors = bc.power_study(
        case["numSample"], case["betaTrue"], family=family, link=link, test="bootstrap", n_boot=10,
        n_sim=case["numSimu"], seed=1, progress=False,
    ).table.iloc[0]  # fmt: skip
    assert abs(result.RMSE - case["RMSE"]) < 3.5 * np.sqrt(2) * errors["rmse_mcse"]
    assert abs(result.ConsistRate - case["ConsistRate"]) <= 3.5 * np.sqrt(2) * errors["consistency_mcse"]
