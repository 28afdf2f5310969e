"""The rank margin: what it ignores, what it allows for, and what follows from it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescorr as bc
from bayescorr._families.margins.scores import normal_scores
from tests.cases import FORMULA, fits_for, no_warnings, same, simulated

QUIET = {"seed": 1, "progress": False}
AT = {"x1": [0.1, 0.9], "x2": 0.5}


def fitted(data, formula=FORMULA, **options):
    return bc.Model(formula, data, **{"family": "rank"} | options).fit_mle()


def latent(n, beta=(0.55, 0.0), seed=0):
    """A standard normal pair, and a normal covariate."""
    x = pd.DataFrame({"x": np.random.default_rng([seed, 1]).standard_normal(n)})
    return bc.simulate(n, beta, link="fisher_z", covariates=x, seed=seed)


def costs(n=600):
    """A cost that is often zero, and a count."""
    return simulated(n=n).eval("y1 = exp(y1) * (y1 > -0.5)").assign(y2=lambda d: np.floor(np.exp(d["y2"] + 0.5)))


def test_every_method_ignores_an_increasing_transform():
    def results(data):
        mle = fitted(data)
        fits = mle, *(mle.bootstrap(20, kind=kind, **QUIET) for kind in ("pairs", "parametric"))
        return [mle.loglik, *(fit.summary().to_numpy() for fit in (*fits, mle.model.sample(20, tune=30, **QUIET)))]

    for one, other in zip(results(costs(300)), results(costs(300).eval("y1 = log1p(y1) - 9").eval("y2 = y2 ** 3"))):
        np.testing.assert_array_equal(one, other)


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 6]))
def test_a_decreasing_transform_reverses_rho_and_the_order_of_rows_does_nothing(seed, digits):
    data = simulated(n=200, seed=seed).round({"y1": digits})
    beta = fitted(data).beta
    same(fitted(data.eval("y1 = exp(-y1)")).beta, -beta)
    same(fitted(data.sample(frac=1, random_state=0), "y2 + y1 ~ x1 + x2").beta, beta)
    same(fitted(data.eval("x1 = -1000 * x1")).beta * [1, -1000, 1], beta)


def test_weights_are_repeated_rows():
    data = costs(300).assign(w=1 + np.arange(300) % 4)
    weighted, repeated = fitted(data, weights="w"), fitted(data.loc[data.index.repeat(data["w"])])
    same(weighted.summary(), repeated.summary())


@pytest.mark.parametrize(
    "coarsen",
    [np.exp, lambda z: np.maximum(z, 0.5), lambda z: np.digitize(z, [-0.5, 0.7]), lambda z: np.floor(np.exp(z))],
    ids=["skewed", "floor", "three values", "count"],
)
def test_it_recovers_the_latent_correlation(coarsen):
    data = latent(20_000, (0.55, 0.15))
    seen = data.assign(y1=coarsen(data["y1"] + 0.5 * data["x"]), y2=coarsen(data["y2"] * np.exp(0.2 * data["x"])))
    with no_warnings():
        fit = fitted(seen, "y1 + y2 ~ x", link="fisher_z")
    assert ((fit.beta - [0.55, 0.15]).abs() < 3.5 * fit.se).all()


def test_with_few_values_and_plain_margins_it_is_the_ordinal_model():
    data = simulated("ordinal", 3000)
    rank, ordinal = fitted(data, mean="x1 + x2", scale="1"), fitted(data, family="ordinal")
    assert ((rank.beta - ordinal.beta).abs() < 0.02 * ordinal.se).all()
    assert rank.loglik == pytest.approx(ordinal.loglik, abs=0.02)
    assert rank.se.to_numpy() == pytest.approx(ordinal.se.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("mean", ["x ** 2 + x", "exp(x)", "sin(2 * x)"])
def test_a_curved_mean_does_not_pass_for_a_change(mean):
    shifted = (latent(1000, seed=seed).eval(f"y1 = exp(y1 + {mean})").eval("y2 = y2 + x ** 2") for seed in range(40))
    z = np.array([fitted(data, "y1 + y2 ~ x").summary().loc["x", "z"] for data in shifted])
    assert abs(z.mean()) < 0.6
    assert z.std() < 1.4


def test_an_interaction_gives_each_level_its_own_curves():
    data = latent(6000).assign(g=lambda d: np.where(d.index % 2, "a", "b"))
    data[["y1", "y2"]] = data[["y1", "y2"]].add((data["g"] == "a") * data["x"] ** 2, axis=0)
    for formula in ("y1 + y2 ~ x * g", "y1 + y2 ~ s(x, by=g) + g"):
        assert fitted(data, formula).predict({"x": 0, "g": ["a", "b"]})["rho"].to_numpy() == pytest.approx(
            0.5, abs=0.05
        )


def test_mean_and_scale_override_the_curves():
    data = latent(2000).eval("y1 = y1 * exp(x / 3)").eval("y2 = y2 * exp(x / 3)")
    assert "mean: curves in x; scale: curves in x" in str(fitted(data, "y1 + y2 ~ x"))
    with pytest.warns(bc.AssumptionWarning, match="The spread of.*Refit without mean= and scale="):
        plain = fitted(data, "y1 + y2 ~ x", mean="x", scale="1")
    assert plain.marginal_summary().loc["y1"].index.tolist() == [
        ("mean", "Intercept"), ("mean", "x"), ("scale", "Intercept"), ("shape", "transform"),
    ]  # fmt: skip
    assert "scale: y1: curves in x; y2: s(x)" in str(fitted(data, "y1 + y2 ~ x", scale=(None, "s(x)")))


def test_a_level_that_is_always_at_the_floor_does_not_stop_the_fit():
    data = costs().assign(g=lambda d: d.index % 3)
    data.loc[data["g"] == 0, "y1"] = 0.0
    assert fitted(data.assign(x1=data["g"] + data["x1"] / 2), "y1 + y2 ~ x1").reliable


@pytest.mark.parametrize(
    "terms", ["1", "0 + C(g)", "bs(x1, df=4) + log(x2)", "x1 * x2", "I(x1 > 0.5) + poly(x2, 2)", "years(day) + flag"]
)
def test_any_terms_get_curves(terms):
    data = costs().assign(
        g=lambda d: d.index % 3, day=pd.date_range("2020-01-01", periods=600), flag=[True, False] * 300
    )
    fit = fitted(data, f"y1 + y2 ~ {terms}")
    assert fit.reliable
    assert ("curves" in fit.marginal_summary().index.get_level_values("term")) == (terms != "1")


def test_a_large_table_has_the_same_maximum_from_any_start():
    model = bc.Model(FORMULA, costs(4000), family="rank")
    same(model.fit_mle().beta, model.fit_mle(start=[0, 0, 0]).beta)


def test_varying_intercepts_reach_the_means():
    data = costs(300).assign(g=lambda d: d.index % 15)
    post = bc.Model("y1 + y2 ~ x1 + (1 | g)", data, family="rank").sample(200, chains=2, **QUIET)
    assert post.group_summary().index.get_level_values("part").tolist() == ["correlation", "mean of y1", "mean of y2"]
    assert post.diagnostics().divergences < 4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("y2 = y2 > 1", {}, r"'y2' has only two values.*\('rank', 'probit'\)"),
        ("y2 = exp(y1)", {}, "duplicates.*monotone"),
        ("y2 = y2", {"margins": "plugin"}, "Plug-in margins are not defined for the rank family"),
        ("y2 = y2", {"family": ("rank", "student")}, "no joint distribution"),
        ("y2 = y2", {"priors": {"shape": bc.Prior("Normal")}}, "no such term"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(bc.BayescorrError, match=message):
        fitted(costs().eval(change), **options)


def test_a_covariate_made_from_the_responses_warns():
    with pytest.warns(bc.AssumptionWarning, match="all but determines"):
        fitted(simulated().eval("total = y1 + y2"), "y1 + y2 ~ total")


def test_a_prior_on_the_mean_is_on_its_intercept():
    priors = bc.Model(FORMULA, costs(), family="rank", priors={"mean": bc.Prior("Normal", sigma=3)}).priors
    assert priors["mean1[Intercept]"] == "Normal(mu=0, sigma=3)"
    assert priors["mean1"].startswith("a fixed normal penalty")


def test_categories_need_an_order():
    data = simulated("ordinal")
    words = data.assign(y1=data["y1"].cat.rename_categories(["low", "fair", "good", "best"]))
    same(fitted(words).beta, fitted(data).beta)
    with pytest.raises(bc.BayescorrError, match="unordered"):
        fitted(words.astype({"y1": str}))


def test_loo_does_not_compare_ranks_with_values():
    with pytest.raises(bc.BayescorrError, match="continuous, ranked or discrete"):
        bc.compare_loo(fits_for("rank")[2], fits_for("normal")[2])


def test_censored_scores_are_those_of_kaplan_and_meier():
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(size=(2, 300)) * [[1], [3]]
    values, censored = np.minimum(times, ends), times > ends
    scores = normal_scores(values, np.ones(300), 1.0 * censored)[1]
    survival = stats.ecdf(stats.CensoredData.right_censored(values, censored)).sf.evaluate(values[censored])
    assert stats.norm.sf(scores[censored]) == pytest.approx(survival, abs=1e-3)


@pytest.mark.parametrize(("measure", "of_sample"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)])
def test_rank_correlations_are_those_of_the_data(measure, of_sample):
    data = latent(20_000, (0.9, 0.0)).eval("y1 = exp(y1)")
    row = fitted(data, "y1 + y2 ~ 1").predict({"x": [0]}, measure=measure).iloc[0]
    assert row[measure] == pytest.approx(of_sample(data["y1"], data["y2"])[0], abs=0.004)


def test_every_fit_gives_rank_correlations():
    for fit in fits_for("rank"):
        rho, tau = fit.predict(AT), fit.predict(AT, measure="kendall")
        assert tau.to_numpy() == pytest.approx(2 / np.pi * np.arcsin(rho.to_numpy()), abs=0.003)
        assert "Kendall's tau of the latent pair" in str(tau)
        ends = {"x1": 0.9, "x2": 0.5}, {"x1": 0.1, "x2": 0.5}
        change, plain = fit.contrast(*ends, measure="kendall").iloc[0], fit.contrast(*ends).iloc[0]
        assert change["difference"] == pytest.approx(tau["kendall"].diff().iloc[1])
        assert 0.6 < (change["upper"] - change["lower"]) / (plain["upper"] - plain["lower"]) < 0.75


@pytest.mark.parametrize(("family", "measure"), [("bernoulli", "kendall"), ("student", "spearman"), ("rank", "tau")])
def test_a_measure_that_does_not_follow_is_refused(family, measure):
    with pytest.raises(bc.BayescorrError, match=f"measure='{measure}'"):
        fits_for(family)[0].predict(AT, measure=measure)


def test_a_pilot_passes_on_its_margins():
    data = costs(2000)
    pilot = fitted(data)
    drawn = bc.simulate(20_000, pilot, seed=1)
    assert (drawn["y2"] % 1 == 0).all()
    for y in ("y1", "y2"):
        for value in (0, 1, 3, 8):
            assert (drawn[y] <= value).mean() == pytest.approx((data[y] <= value).mean(), abs=0.015)
    row = bc.power_study(500, pilot, n_sim=100, **QUIET).table.set_index("term").loc["x1"]
    assert row["power"] == pytest.approx(stats.norm.cdf(pilot.beta["x1"] / pilot.se["x1"] / 2 - 1.96), abs=0.15)
