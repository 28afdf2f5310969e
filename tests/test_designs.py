"""Cluster covariances and surveys."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayescorr as bc
from bayescorr._mle import covariance
from tests.cases import ALL_FAMILIES, FORMULA, hidden, label, no_warnings, same, simulated
from tests.validation.designs import clustered

DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}


def with_design(data):
    """Eight strata of three clusters, whose labels repeat."""
    return data.assign(
        w=np.random.default_rng(0).uniform(10, 50, len(data)), stratum=data.index % 8, psu=data.index % 3
    )


def fitted(data=None, terms=FORMULA, model=None, **design):
    data = with_design(simulated()) if data is None else data
    return bc.Model(terms, data, survey=bc.Survey(**DESIGN | design), **model or {}).fit_mle()


def influence(fit):
    weighted = covariance.influence(fit._problem, fit._theta)[:3] * fit._problem.weights
    return pd.DataFrame((fit._to_user @ weighted).T, fit.model.data.index)


@pytest.mark.parametrize("options", [{}, {"margins": "plugin"}, {"family": "probit"}, {"weights": "count"}], ids=str)
def test_the_cluster_covariance_is_cr2(options):
    data = simulated(options.get("family", "normal")).assign(g=lambda d: d.index % 20, count=lambda d: 1 + d.index % 3)
    fit = bc.Model(FORMULA, data, **options).fit_mle(cov="cluster", cluster="g")
    problem, theta, steps = fit._problem, fit._theta, []
    whole = covariance.information(problem, theta)
    for rows in data.groupby("g").indices.values():
        own = problem.with_rows(rows, problem.weights[rows])
        score = sum(s @ own.weights for _, s in covariance.scores(own, theta))
        left = np.eye(len(theta)) - np.linalg.solve(whole, covariance.information(own, theta))
        steps.append(fit._to_user @ np.linalg.solve(linalg.sqrtm(left), np.linalg.solve(whole, score)).real[:3])
    assert fit.se.to_numpy() == pytest.approx(np.sqrt(20 / 19 * np.square(steps).sum(axis=0)), rel=1e-3)


def test_references_are_t_and_f():
    fit = bc.Model(FORMULA, simulated()).fit_mle(cluster=np.arange(500) % 12)
    table, test, slopes = fit.summary(), fit.test(), fit.beta[1:]
    assert (fit.cov_type, fit.df, test.df, test.df_denominator) == ("cluster", 11, 2, 10)
    same(table["upper"], fit.beta + stats.t.ppf(0.975, 11) * fit.se)
    same(table["p_value"], 2 * stats.t.sf(np.abs(table["t"]), 11))
    same(test.p_value, stats.f.sf(slopes @ np.linalg.solve(fit.cov.iloc[1:, 1:], slopes) * 10 / 22, 2, 10))
    same(fit.test("x1").p_value, table["p_value"]["x1"])
    same(fit.predict({"x1": 0, "x2": 0})["lower"], np.tanh(table["lower"]["Intercept"] / 2))
    assert "F = " in str(test)
    boot = fit.bootstrap(100, seed=1)
    assert (boot.kind, boot.df, boot.test().df_denominator) == ("cluster", 11, 10)


def test_copies_of_a_row_in_one_cluster_add_nothing():
    data = simulated().assign(row=range(500))
    once, thrice = (bc.Model(FORMULA, pd.concat([data] * k)).fit_mle("cluster", cluster="row") for k in (1, 3))
    same(thrice.se, once.se)


def test_dependence_within_clusters_is_not_taken_for_a_misfit():
    tables = (clustered(np.random.default_rng(seed), np.full(30, 40)) for seed in range(20))
    assert sum(bool(bc.Model(FORMULA, data).fit_mle(cluster="cluster").warnings) for data in tables) <= 1


def test_few_clusters_warn_and_cannot_test_many_terms():
    with pytest.warns(bc.AssumptionWarning, match="only 1 degree"):
        fit = bc.Model(FORMULA, simulated()).fit_mle(cluster=np.arange(500) % 2)
    with pytest.warns(bc.FitWarning, match="too few clusters"):
        assert np.isnan(fit.test().p_value)


@pytest.mark.parametrize("family", ALL_FAMILIES, ids=label)
def test_every_family_has_the_design_covariance(family):
    data = with_design(simulated(family, 900))
    fit = fitted(data, model={"family": family})
    totals = influence(fit).groupby([data["stratum"], data["psu"]]).sum()
    centred = totals - totals.groupby("stratum").transform("mean")
    bread = fit._to_user @ np.linalg.inv(covariance.information(fit._problem, fit._theta))[:3]
    same(fit.se**2, 1.5 * (centred**2).sum() + bread**2 @ fit._problem.ridge)  # a rank margin's penalty counts as data
    assert (fit.n_obs, fit.df, fit.test().df_denominator) == (900, 16, 15)


def test_whole_weights_give_the_estimate_of_counts_on_any_scale():
    data = with_design(simulated()).assign(w=lambda d: d["w"].round())
    fit = fitted(data)
    same(fit.beta, bc.Model(FORMULA, data, weights="w").fit_mle().beta)
    same(fitted(data.assign(w=data["w"] * 1e-7)).summary(), fit.summary())
    assert fitted(data, "y1 + y2 ~ . - rho").model.terms == ("Intercept", "x1", "x2")


def test_a_subpopulation_keeps_the_clusters_that_it_misses():
    data = with_design(simulated())
    inside = (data["x2"] > 0.3) & ~((data["stratum"] == 0) & (data["psu"] > 0))
    fit = fitted(data, subpopulation="(x2 > 0.3) & ~((stratum == 0) & (psu > 0))")
    totals = influence(fit).reindex(data.index, fill_value=0).groupby([data["stratum"], data["psu"]]).sum()
    same(fit.se, np.sqrt(1.5 * ((totals - totals.groupby("stratum").transform("mean")) ** 2).sum()))
    assert (fit.n_obs, fit.n_dropped, fit.df) == (inside.sum(), 0, 14)
    relabelled = data.assign(inside=inside).set_axis([f"r{k % 400}" for k in range(500)])
    same(fitted(relabelled, subpopulation="inside").summary(), fit.summary())
    same(fitted(data.assign(w=data["w"] * inside)).summary(), fit.summary())
    same(fitted(data.assign(y1=data["y1"].where(inside))).summary(), fit.summary())
    with pytest.raises(bc.BayescorrError, match=r"only one cluster in stratum 0 of 'stratum'.*subpopulation.*lonely="):
        fitted(data[inside])


def test_the_finite_population_correction():
    data = with_design(simulated()).assign(size=12, share=0.25)
    for fpc in ("size", "share", 12, 0.25):
        same(fitted(data, fpc=fpc).se, fitted(data).se * np.sqrt(0.75))


@pytest.mark.parametrize(
    "design", [{}, {"fpc": 0.5}, {"cluster": None}, {"lonely": "adjust"}, {"lonely": "certainty"}], ids=str
)
def test_the_rao_wu_bootstrap_agrees_with_the_linearisation(design):
    data = with_design(simulated(n=4000))
    if "lonely" in design:
        data.loc[data["stratum"] == 0, "psu"] = 0
    fit = fitted(data, **design)
    boot = fit.bootstrap(1000, seed=1, progress=False)
    assert (boot.kind, boot.df) == ("rao-wu", fit.df)
    assert boot.se.to_numpy() == pytest.approx(fit.se.to_numpy(), rel=0.08)


def test_bias_reduction_is_that_of_plain_clusters():
    data = simulated().assign(psu=lambda d: d.index % 20)
    usual, reduced = (fitted(data, weights=None, strata=None, bias_reduced=flag).se for flag in (False, True))
    assert reduced.to_numpy() == pytest.approx(bc.Model(FORMULA, data).fit_mle(cluster="psu").se.to_numpy(), rel=2e-3)
    assert (reduced > 1.02 * usual).all()


def test_a_lone_cluster_adds_its_whole_total_or_nothing():
    data = with_design(simulated()).assign(psu=lambda d: d["psu"].where(d["stratum"] > 0, 0))
    adjusted, certain = (fitted(data, lonely=how) for how in ("adjust", "certainty"))
    same(adjusted.se**2 - certain.se**2, influence(certain)[data["stratum"] == 0].sum() ** 2)


@pytest.mark.parametrize("kind", ["survey", "cluster"])
def test_with_smooths_censoring_gaps_saving_and_the_report(kind, tmp_path):
    data, options = hidden("rank")
    data, terms = with_design(data), "y1 + y2 ~ s(x1, k=5) + x2"
    if kind == "survey":
        mle = fitted(data, terms, options, subpopulation="x2 < 0.9", fpc=0.1)
    else:
        mle = bc.Model(terms, data, **options).fit_mle(cluster=data.index % 24)
    boot = mle.bootstrap(30, seed=1)
    for fit in (mle, boot):
        fit.save(tmp_path / "fit.nc")
        with no_warnings():
            loaded = bc.load(tmp_path / "fit.nc")
        assert (str(loaded), loaded.test()) == (str(fit), fit.test())
    same(loaded.mle.bootstrap(30, seed=1).draws, boot.draws)
    same(loaded.mle.test(method="score").statistic, mle.test(method="score").statistic)
    bc.report(tmp_path / "report.html", mle, boot)
    assert "F = " in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.aic, "AIC"),
        (lambda fit: fit.test(method="lr"), "likelihood-ratio test"),
        (lambda fit: fit.summary(interval="calibrated"), "calibrated.*survey"),
        (lambda fit: fit.model.sample(), "sample.*posterior"),
        (lambda fit: fit.model.fit_map(), "fit_map"),
        (lambda fit: fit.model.to_pymc(), "to_pymc"),
        (lambda fit: fit.model.fit_mle("hessian"), "cov='hessian'"),
        (lambda fit: fit.bootstrap(kind="parametric"), "parametric"),
        (lambda fit: fit.bootstrap(cluster="psu"), "cluster="),
        (lambda fit: fit.bootstrap(interval="bca"), "BCa"),
        (lambda fit: bc.sample_size(fit), "survey design"),
    ],
)
def test_what_has_no_design_based_meaning_is_refused(call, message):
    with pytest.raises(bc.BayescorrError, match=message):
        call(fitted())


@pytest.mark.parametrize(
    ("change", "design", "message"),
    [
        ({"w": lambda d: d["w"].mask(d.index == 4)}, {}, "weights 'w' is missing.*row 5"),
        ({"w": lambda d: d["w"] - 20}, {}, "0 or more"),
        ({"w": "heavy"}, {}, "must be numbers"),
        ({"w": 0}, {}, "No row"),
        ({"psu": lambda d: d["psu"].mask(d.index == 4)}, {}, "cluster 'psu' is missing"),
        ({"psu": 1}, {"strata": None}, "no degrees of freedom"),
        ({}, {"strata": "stratun"}, "Did you mean 'stratum'"),
        ({}, {"fpc": "w"}, "several values in stratum 0"),
        ({}, {"fpc": 2}, "less than the number of clusters"),
        ({}, {"subpopulation": "x1"}, "true or false"),
        ({}, {"weights": np.ones(500)}, "must name a column"),
        ({}, {"lonely": "drop"}, "'adjust'"),
        ({}, {"terms": "y1 + y2 ~ (1 | psu)"}, "no design-based meaning"),
        ({}, {"model": {"weights": "psu"}}, "frequency counts"),
    ],
)
def test_a_design_that_cannot_be_used(change, design, message):
    with pytest.raises(bc.BayescorrError, match=message):
        fitted(with_design(simulated()).assign(**change), **design)


def test_other_refusals():
    data = with_design(simulated())
    with pytest.raises(bc.BayescorrError, match=r"Survey\(weights='w'\)"):
        bc.Model(FORMULA, data, weights="w")
    model = bc.Model(FORMULA, data)
    for options in ({"cov": "cluster"}, {"cov": "sandwich", "cluster": "stratum"}):
        with pytest.raises(bc.BayescorrError, match="go together"):
            model.fit_mle(**options)
    fit = model.fit_mle(cluster="stratum")
    with pytest.raises(bc.BayescorrError, match="clustered rows"):
        fit.test(method="lr")
    for pilot in (fit, model.fit_mle().bootstrap(20, cluster="stratum", seed=1)):
        with pytest.raises(bc.BayescorrError, match="pilot has clusters"):
            bc.power_study(100, pilot)
