"""Sampling, priors, diagnostics, model checks and varying intercepts."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescorr as bc
from tests.cases import FORMULA, fits_for, model_for, no_warnings, simulated, table
from tests.validation.groups import grouped_data

QUIET = {"seed": 1, "progress": False}
LOW, HIGH = {"x1": 0.1, "x2": 0.5}, {"x1": 0.9, "x2": 0.5}


def _nhanes(rows):
    columns = ["arthritis", "walking_difficulty", "age", "sex"]
    return "arthritis + walking_difficulty ~ age + sex", table("nhanes")[columns].dropna()[:rows]


BINARY = {
    "boundary": (FORMULA, table("sim_binary_boundary_100")),
    "300": ("y1 + y2 ~ x1", table("sim_binary_300")),
    "nhanes-300": _nhanes(300),
    "nhanes": _nhanes(None),
}


@pytest.mark.parametrize("link", ["logistic", "tanh"])
@pytest.mark.parametrize("name", BINARY)
def test_bernoulli_sampling_is_healthy_by_default(name, link):
    checks = bc.Model(*BINARY[name], link=link).sample(**QUIET).diagnostics()
    assert checks.n_draws == 4000
    assert checks.divergences < 20
    assert checks.r_hat <= 1.01
    assert checks.ess_bulk >= 1000


@pytest.mark.parametrize("link", ["logistic", "tanh"])
def test_every_bernoulli_draw_is_feasible_in_every_row(link):
    model = bc.Model(*BINARY["boundary"], link=link)
    draws = model.sample(200, **QUIET).idata.posterior
    x = np.column_stack([np.ones(100), model.data[["x1", "x2"]]])
    eta, a1, a2 = (draws[name].to_numpy() @ x.T for name in ("beta", "mean1", "mean2"))
    rho = stats.logistic.cdf(eta) if link == "logistic" else np.tanh(eta / 2)
    assert ((-np.exp(-np.abs(a1 + a2) / 2) < rho) & (rho < np.exp(-np.abs(a1 - a2) / 2))).all()


def test_a_seed_gives_the_same_draws_on_any_cores():
    model = model_for(n=1200)
    one, two = (model.sample(50, tune=100, cores=cores, **QUIET) for cores in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws)
    assert not one.draws.equals(model.sample(50, tune=100, seed=2, progress=False).draws)


def test_options_take_effect():
    model = model_for()
    loose, tight = (model.sample(100, chains=3, target_accept=rate, **QUIET).idata for rate in (0.6, 0.99))
    assert loose.posterior["beta"].shape == (3, 100, 3)
    assert tight.sample_stats["step_size"].mean() < loose.sample_stats["step_size"].mean()


def test_arviz_reads_the_run_in_the_users_units():
    post = fits_for()[2]
    beta = post.idata.posterior["beta"]
    assert beta.mean(("chain", "draw")).to_numpy() == pytest.approx(post.beta.to_numpy())
    assert post.summary()["lower"].to_numpy() == pytest.approx(beta.quantile(0.025, ("chain", "draw")).to_numpy())
    assert post.summary()["r_hat"].to_numpy() == pytest.approx(az.rhat(post.idata)["beta"].to_numpy())
    assert not hasattr(post.idata, "log_likelihood")


def test_a_bad_run_warns_in_plain_words():
    with pytest.warns(bc.FitWarning, match="Do not trust this run.*raise draws"):
        post = model_for().sample(20, tune=5, **QUIET)
    assert not post.diagnostics().ok
    assert not post.reliable
    assert "looks sound" in fits_for()[2].diagnostics().verdict


def test_a_plugin_posterior_warns_that_it_is_too_narrow():
    with pytest.warns(bc.FitWarning, match="too narrow"):
        model_for(margins="plugin").sample(**QUIET)


def test_an_improper_posterior_warns():
    model = bc.Model("y1 + y2 ~ 1", bc.simulate(100, [-1.0], seed=0), link="logistic", priors="flat")
    with pytest.warns(bc.BayescorrWarning) as caught:
        model.sample(20, tune=20, chains=2, **QUIET)
    assert any("improper" in str(w.message) for w in caught)


def test_separated_data_still_have_a_posterior():
    data = simulated("bernoulli", 100).assign(y1=lambda d: d["x1"] > 0.5)
    assert bc.Model(FORMULA, data).sample(**QUIET).diagnostics().ok


def test_priors_are_in_the_users_units():
    data = simulated().assign(x1=lambda d: 1000 * d["x1"] + 5000)
    model = bc.Model(FORMULA, data, priors={"beta[x1]": bc.Prior("Normal", mu=0.003, sigma=1e-5)})
    assert "sigma=1e-05" in str(model)
    prior = model.prior_predictive(2000, seed=1).beta["x1"]
    assert stats.kstest(prior, stats.norm(0.003, 1e-5).cdf).pvalue > 0.001
    post = model.sample(**QUIET)
    assert post.beta["x1"] == pytest.approx(0.003, abs=2e-5)
    assert post.sensitivity().loc["x1", "prior"] > 0.05


def test_the_default_prior_is_spread_over_the_range_of_rho():
    rho = bc.Model("y1 + y2 ~ 1", simulated()).prior_predictive(4000, seed=1).rho().iloc[:, 0]
    assert stats.kstest(rho, stats.uniform(-1, 2).cdf).statistic < 0.05
    with pytest.raises(bc.BayescorrError, match="flat prior cannot be sampled"):
        model_for(priors="flat").prior_predictive()


def test_a_prior_with_few_feasible_draws_can_still_be_sampled():
    prior = model_for("bernoulli", 100, formula="y1 + y2 ~ x1 + (1 | g)").prior_predictive(100, seed=1)
    assert prior.beta["x1"].nunique() > 90


def test_probabilities_of_direction_and_of_equivalence():
    post = fits_for()[2]
    rho = np.tanh(post.draws.to_numpy() @ np.array([[1, 0.9, 0.5], [1, 0.1, 0.5]]).T / 2)
    difference = rho[:, 0] - rho[:, 1]
    row = post.contrast(HIGH, LOW, rope=0.3).iloc[0]
    assert (row["p_direction"], row["p_rope"]) == pytest.approx(
        ((difference > 0).mean(), (abs(difference) < 0.3).mean())
    )
    share = (post.draws["x2"] > 0).mean()
    assert post.summary().loc["x2", "p_direction"] == pytest.approx(max(share, 1 - share))


def test_loo_is_arvizs():
    post = model_for(n=200).sample(log_likelihood=True, **QUIET)
    theirs = az.loo(post.idata)
    assert post.loo().elpd == pytest.approx(theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo, abs=0.02)
    assert post.loo().se == pytest.approx(theirs.se, rel=0.01)


@pytest.mark.parametrize("family", ["normal", "probit"])
def test_loo_leaves_out_one_counted_observation(family):
    data = simulated(family, 80).assign(w=np.arange(80) % 5 + 1)
    weighted = bc.Model(FORMULA, data, family=family, weights="w").sample(**QUIET).loo()
    repeated = bc.Model(FORMULA, data.loc[data.index.repeat(data["w"])], family=family).sample(**QUIET).loo()
    assert (weighted.elpd, weighted.se, weighted.p_loo) == pytest.approx(
        (repeated.elpd, repeated.se, repeated.p_loo), abs=0.6
    )


def test_loo_warns_of_an_influential_row():
    data = simulated(n=100)
    data.loc[7, "y1"] = 25
    with pytest.warns(bc.FitWarning, match="Pareto k.*index 7"):
        bc.Model(FORMULA, data).sample(**QUIET).loo()


def test_loo_and_the_predictive_check_find_a_changing_correlation():
    data = bc.simulate(800, [-1, 3], seed=0)
    constant, varying = (bc.Model(f"y1 + y2 ~ {terms}", data, mean="x1").sample(**QUIET) for terms in ("1", "x1"))
    ranked = bc.compare_loo(constant=constant, varying=varying)
    assert list(ranked.index) == ["varying", "constant"]
    assert ranked.loc["constant", "elpd_diff"] < -3 * ranked.loc["constant", "diff_se"] < 0
    assert constant.posterior_predictive("x1", bins=4).table["p_value"].iloc[[0, -1]].tolist() == [1, 0]
    assert varying.posterior_predictive("x1", bins=4).table["p_value"].between(0.01, 0.99).all()
    with pytest.raises(bc.BayescorrError, match="same observations"):
        bc.compare_loo(constant, fits_for()[2])


@pytest.mark.parametrize(("groups", "rows"), [(20, 15), pytest.param(150, 50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ["normal", "bernoulli"])
def test_varying_intercepts_sample_well_and_recover_their_spread(family, groups, rows):
    data, sd = grouped_data(family, groups, rows, seed=0)
    post = bc.Model("y1 + y2 ~ x1 + (1 | school)", data, family=family).sample(**QUIET)
    assert post.diagnostics().r_hat <= 1.01
    assert post.diagnostics().divergences < 20
    spread = post.group_summary()
    assert ((spread["estimate"] - sd).abs() < 3 * spread["se"]).all()


def test_predictions_for_known_new_and_typical_groups():
    data, _ = grouped_data("normal", 25, 80, seed=0)
    with no_warnings():
        post = bc.Model("y1 + y2 ~ x1 + (1 | school)", data).sample(**QUIET)
    assert post.predict()["rho"].corr(data["rho"]) > 0.8
    known, new = (post.predict({"x1": 0.5, "school": name}).iloc[0] for name in ("school 3", "elsewhere"))
    typical = post.predict({"x1": 0.5}).iloc[0]
    widths = [row["upper"] - row["lower"] for row in (typical, known, new)]
    assert widths == sorted(widths)
    assert new["rho"] == pytest.approx(typical["rho"], abs=0.04)
    assert post.idata.posterior["beta_school"].shape == (4, 1000, 25)


def test_the_manuals_call_of_arviz_gives_our_tail_ess():
    posterior = fits_for()[2]
    theirs = az.ess(posterior.idata, var_names="beta", method="tail", prob=(0.05, 0.95))["beta"]
    np.testing.assert_allclose(posterior.diagnostics().table["ess_tail"][: theirs.size], theirs)
