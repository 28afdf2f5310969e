"""Statuses, covariances, tests, predictions and assumption checks of the maximum-likelihood fit."""

import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats
from scipy.special import expit

import bayescorr as bc
from tests.cases import FORMULA, model_for, python, simulated, table

PRESSURE = "systolic + diastolic ~ age + sex"


def test_a_maximum_likelihood_fit_never_imports_pymc():
    code = """
import sys, bayescorr as bc
fit = bc.Model("systolic + diastolic ~ age", bc.datasets.load("nhanes")).fit_mle()
print(fit, fit.test(), fit.predict({"age": 40}), bc.compare(fit, fit.bootstrap(20)), file=sys.stderr)
print([name for name in ("pymc", "pytensor", "arviz", "nutpie", "matplotlib") if name in sys.modules])
"""
    assert python(code).strip() == "[]"


def test_every_kind_of_input_gives_one_fit():
    data = simulated()
    y, x = data[["y1", "y2"]].to_numpy(), data[["x1", "x2"]].to_numpy()
    expected = bc.Model(FORMULA, data).fit_mle().beta
    for model in (
        bc.Model(FORMULA, pl.from_pandas(data)),
        bc.Model(FORMULA, data.to_dict("list")),
        bc.Model("cbind(y1, y2) ~ x1 + x2", data.set_axis([7] * len(data))),
        bc.Model("y1 + y2 ~ .", data.drop(columns="rho")),
        bc.Model.from_arrays(y, x),
        bc.Model.from_arrays(y, np.column_stack([np.ones(len(x)), x])),
    ):
        pd.testing.assert_series_equal(model.fit_mle().beta, expected)


def test_every_kind_of_new_data_gives_one_prediction():
    fit, rows = model_for().fit_mle(), np.array([[1, 0.2, 0.3], [1, 0.4, 0.5]])
    expected = fit.predict({"x1": rows[:, 1], "x2": rows[:, 2]})
    for new in (
        rows,
        rows[:, 1:],
        [{"x1": 0.2, "x2": 0.3}, {"x1": 0.4, "x2": 0.5}],
        pl.DataFrame(rows, ["_", "x1", "x2"]),
    ):
        pd.testing.assert_frame_equal(fit.predict(new), expected)


def test_the_two_tanh_links_differ_by_a_factor_of_two():
    half, whole = (bc.Model(FORMULA, simulated(), link=link).fit_mle() for link in ("tanh", "fisher_z"))
    assert half.beta.to_numpy() == pytest.approx(2 * whole.beta.to_numpy())
    assert "tanh(x'beta / 2)" in str(half)


def test_a_constant_correlation_is_pearsons():
    data = simulated()
    fit = bc.Model("y1 + y2 ~ 1", data).fit_mle()
    assert fit.predict()["rho"].iloc[0] == pytest.approx(data["y1"].corr(data["y2"]))
    margins = fit.marginal_summary()["estimate"]
    assert margins["y1", "mean", "Intercept"] == pytest.approx(data["y1"].mean())
    assert margins["y2", "scale", "Intercept"] == pytest.approx(np.log(data["y2"].std(ddof=0)))
    assert fit.aic == pytest.approx(10 - 2 * fit.loglik)


@pytest.mark.parametrize("labels", [(False, True), ("no", "yes"), ("absent", "present"), (1, 2)])
def test_binary_labels_and_the_event(labels):
    data = simulated("bernoulli")
    expected = bc.Model(FORMULA, data).fit_mle().beta.to_numpy()
    data["y1"] = np.array(labels)[data["y1"]]
    model = bc.Model(FORMULA, data)
    assert model.events == {"y1": labels[1], "y2": 1}
    assert f"y1 = {labels[1]}" in str(model)
    assert model.fit_mle().beta.to_numpy() == pytest.approx(expected)
    assert bc.Model(FORMULA, data, event=(labels[0], 1)).fit_mle().beta.to_numpy() == pytest.approx(-expected)


@pytest.mark.parametrize("family", ["normal", "bernoulli", "ordinal", ("probit", "normal"), ("normal", "ordinal")])
def test_auto_chooses_the_family_and_says_so(family):
    model = bc.Model(FORMULA, simulated(family))
    assert model.family == family
    assert "chosen from the data" in str(model)


def test_missing_rows_are_dropped_under_one_mask():
    data = simulated().assign(unused=np.nan, z=np.arange(500.0) % 7)
    data.loc[:2, "y1"] = data.loc[5:6, "z"] = np.nan
    fit = bc.Model(FORMULA, data, scale="z").fit_mle()
    assert (fit.n_obs, fit.n_dropped) == (495, 5)
    pd.testing.assert_series_equal(
        fit.beta, bc.Model(FORMULA, data.dropna(subset=["y1", "z"]), scale="z").fit_mle().beta
    )
    assert list(fit.predict().index[:3]) == [3, 4, 7]


def test_each_response_can_have_its_own_terms():
    index = model_for(mean=("x1", "1"), scale=("1", "x2")).fit_mle().marginal_summary().index
    slopes = [entry for entry in index if entry[2] != "Intercept"]
    assert slopes == [("y1", "mean", "x1"), ("y2", "scale", "x2")]


def test_fits_are_immutable():
    data = simulated()
    model = bc.Model(FORMULA, data)
    fit = model.fit_mle()
    before = fit.beta.to_dict()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.loglik = 0
    beta = fit.beta
    beta.iloc[0] = data.loc[:, "y1"] = 0.0
    assert fit.beta.to_dict() == before == model.fit_mle().beta.to_dict()


@pytest.mark.parametrize("start", [[0, 0, 0], [9, -20, 14], {"x1": -6}])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_the_start_does_not_change_the_answer(family, start):
    model = model_for(family)
    assert model.fit_mle(start=start).beta.to_numpy() == pytest.approx(model.fit_mle().beta.to_numpy(), abs=1e-6)


def test_tol_and_max_iter_take_effect():
    model = model_for()
    assert model.fit_mle(tol=1e-20).n_iter > model.fit_mle(tol=1e-2).n_iter
    with pytest.warns(bc.FitWarning, match="max_iter"):
        fit = model.fit_mle(max_iter=1)
    assert fit.status == "max_iter"


def _separated():
    return bc.Model(FORMULA, simulated("bernoulli").assign(y1=lambda d: d["x1"] > 0.5))


def _at_infinity():
    return bc.Model("y1 + y2 ~ 1", bc.simulate(200, [-1.0], seed=0), link="logistic")


def _on_the_bound():
    return bc.Model(FORMULA, table("sim_binary_boundary_100"), link="logistic")


@pytest.mark.parametrize(
    ("make", "status", "words"),
    [
        (_separated, "no_finite_maximum", "Separation.*'y1'"),
        (_at_infinity, "no_finite_maximum", "no finite maximum"),
        (_on_the_bound, "boundary", "on the boundary"),
    ],
)
def test_a_failed_fit_never_looks_like_one_that_worked(make, status, words):
    with pytest.warns(bc.BayescorrWarning) as caught:
        fit = make().fit_mle()
    assert pd.Series([str(w.message) for w in caught]).str.contains(words).any()
    assert (fit.status, fit.reliable) == (status, False)
    assert fit.summary()[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert "Warning" in str(fit)
    with pytest.warns(bc.FitWarning):
        assert fit.predict()["lower"].isna().all()
    with pytest.warns(bc.FitWarning):
        assert np.isnan(fit.test("Intercept").p_value)


def test_small_student_samples_do_not_stall_on_a_saddle():
    tables = (bc.simulate(50, [0.25, 1, 0], family="student", seed=seed) for seed in range(100))
    assert {bc.Model(FORMULA, data, family="student").fit_mle().status for data in tables} == {"converged"}


def test_separation_gives_no_beta():
    assert _separated().fit_mle().beta.isna().all()


def test_the_constrained_joint_maximum_is_that_of_slsqp():
    fit = _on_the_bound().fit_mle()
    data = fit.model.data
    x = np.column_stack([np.ones(len(data)), data[["x1", "x2"]]])

    def cells(theta):
        rho, p, q = expit(theta.reshape(3, 3) @ x.T)
        shift = rho * np.sqrt(p * (1 - p) * q * (1 - q))
        return np.array([(1 - p) * (1 - q) + shift, (1 - p) * q - shift, p * (1 - q) - shift, p * q + shift])

    def loss(theta):
        return -np.log(
            np.maximum(cells(theta)[2 * data["y1"].astype(int) + data["y2"].astype(int), data.index], 1e-12)
        ).sum()

    bounds = {"type": "ineq", "fun": lambda theta: cells(theta).ravel()}
    best = optimize.minimize(
        loss, np.zeros(9), method="SLSQP", constraints=bounds, options={"ftol": 1e-13, "maxiter": 500}
    )
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    assert fit.beta.to_numpy() == pytest.approx(best.x[:3], abs=1e-3)


@pytest.mark.parametrize("margins", ["joint", "plugin"])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_the_sandwich_is_the_infinitesimal_jackknife(family, margins):
    data = simulated(family, 150, seed=2).assign(w=10**5)

    def beta(rows):
        return bc.Model("y1 + y2 ~ x1", rows, margins=margins, weights="w").fit_mle(tol=1e-18).beta

    centre = beta(data)
    influence = np.array([1e5 * (beta(data.assign(w=data["w"] + (data.index == i))) - centre) for i in data.index])
    fit = bc.Model("y1 + y2 ~ x1", data, margins=margins).fit_mle("sandwich")
    assert fit.cov.to_numpy() == pytest.approx(influence.T @ influence, rel=1e-3)


def test_plugin_margins_always_get_the_stacked_sandwich_and_no_likelihood_ratio():
    fit = model_for(margins="plugin").fit_mle("hessian")
    assert fit.cov_type == "stacked sandwich"
    with pytest.raises(bc.BayescorrError, match="no likelihood-ratio test"):
        fit.test(method="lr")


def test_tests_of_a_term_a_factor_and_all_slopes(nhanes):
    data, mean = nhanes.dropna(subset=["hdl", "bmi", "marital"]), "age + marital"
    fit = bc.Model("hdl + bmi ~ age + marital", data).fit_mle()
    levels = data["marital"].nunique()
    assert (fit.test("age").df, fit.test("marital").df, fit.test().df) == (1, levels - 1, levels)
    assert fit.test("age").p_value == pytest.approx(fit.summary().loc["age", "p_value"])
    smaller = bc.Model("hdl + bmi ~ age", data, mean=mean).fit_mle()
    assert fit.test("marital", "lr").statistic == pytest.approx(2 * (fit.loglik - smaller.loglik), abs=1e-6)
    assert fit.test(method="lr").p_value == pytest.approx(stats.chi2.sf(fit.test(method="lr").statistic, levels))


@pytest.mark.parametrize("margins", ["joint", "plugin"])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_the_score_test_agrees_with_walds_near_the_null(family, margins):
    fit = model_for(family, 50_000, margins=margins).fit_mle()
    assert fit.test("x2", "score").statistic == pytest.approx(fit.test("x2").statistic, rel=0.03)


def test_predict_and_contrast_follow_the_delta_method():
    fit = model_for().fit_mle()
    rows, z = np.array([[1, 0.2, 0.5], [1, 0.9, 0.5]]), stats.norm.ppf(0.95)
    eta, cov = rows @ fit.beta, rows @ fit.cov.to_numpy() @ rows.T
    predicted = fit.predict({"x1": [0.2, 0.9], "x2": 0.5}, level=0.9)
    assert predicted["rho"].to_numpy() == pytest.approx(np.tanh(eta / 2))
    assert predicted["upper"].to_numpy() == pytest.approx(np.tanh((eta + z * np.sqrt(np.diag(cov))) / 2))
    gradient = (1 - np.tanh(eta / 2) ** 2) / 2 * [-1, 1]
    contrast = fit.contrast({"x1": 0.9, "x2": 0.5}, {"x1": 0.2, "x2": 0.5}, level=0.9).iloc[0]
    assert contrast["difference"] == pytest.approx(predicted["rho"].diff().iloc[1])
    assert contrast["upper"] - contrast["difference"] == pytest.approx(z * np.sqrt(gradient @ cov @ gradient))


def test_splines_and_transforms_keep_their_state_in_predict(nhanes):
    data = nhanes.rename(columns={"bmi": "body mass"})
    fit = bc.Model("systolic + diastolic ~ bs(age, df=4) + scale(`body mass`) * sex + np.log(hdl)", data).fit_mle()
    pd.testing.assert_frame_equal(fit.predict(fit.model.data[5:8]), fit.predict()[5:8])
    assert fit.test("age").df == 4


def test_predict_warns_outside_the_binary_bounds():
    with pytest.warns(bc.FitWarning, match="outside the range"):
        model_for("bernoulli").fit_mle().predict({"x1": 12, "x2": 0})


def test_a_logistic_link_on_negative_correlation_says_to_use_tanh(nhanes):
    with pytest.warns(bc.BayescorrWarning) as caught:
        bc.Model("hdl + bmi ~ age", nhanes, link="logistic").fit_mle()
    assert any("link='tanh'" in str(w.message) for w in caught)


def test_small_samples_warn():
    with pytest.warns(bc.AssumptionWarning, match="too narrow"):
        bc.Model("y1 + y2 ~ x1", simulated(n=40)).fit_mle()


def test_compare_sets_fits_side_by_side():
    joint, plugin = model_for().fit_mle(), model_for(margins="plugin").fit_mle()
    both = bc.compare(joint, two_stage=plugin, level=0.5)
    pd.testing.assert_frame_equal(pd.DataFrame(both["two_stage"]), plugin.summary(0.5).iloc[:, :4])
    assert "..." not in str(bc.compare(joint, plugin, joint, plugin))
    with pytest.warns(bc.FitWarning, match="different scales"):
        bc.compare(joint, model_for(link="fisher_z").fit_mle())


@pytest.mark.parametrize("name", bc.datasets.names())
def test_datasets_carry_their_credit(name):
    assert bc.datasets.load(name).attrs["credit"] == bc.datasets.credit(name) != ""
