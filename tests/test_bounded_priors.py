"""Priors that bound a coefficient."""

import numpy as np
import pytest
from scipy import stats

import bayescorr as bc
from tests.cases import model_for, no_warnings, same

NEGATIVE = bc.Prior("Normal", sigma=0.5, upper=0)


@pytest.mark.parametrize(
    ("family", "link", "key", "ends"),
    [
        ("normal", "tanh", "x2", {"upper": 0}),
        ("normal", "tanh", "x1", {"lower": 0.5, "upper": 1}),
        ("probit", "fisher_z", "Intercept", {"lower": 0}),
        ("bernoulli", "tanh", "x2", {"lower": 0}),
        ("bernoulli", "logistic", "x2", {"upper": 0}),
    ],
)
def test_the_posterior_is_the_unbounded_one_within_the_bounds(family, link, key, ends):
    def sampled(draws, **ends):
        model = model_for(family, 300, link, priors={f"beta[{key}]": bc.Prior("Normal", **ends)})
        return model.sample(draws, seed=1, progress=False)

    post, whole = sampled(1000, **ends), sampled(3000).draws
    inside = whole[whole[key].between(ends.get("lower", -np.inf), ends.get("upper", np.inf))]
    assert post.diagnostics().ok and len(inside) > 1000
    assert post.draws[key].between(ends.get("lower", -np.inf), ends.get("upper", np.inf)).all()
    assert ((post.beta - inside.mean()).abs() < 0.15 * post.se).all()
    assert post.se.to_numpy() == pytest.approx(inside.std().to_numpy(), rel=0.12)


def test_a_bound_far_from_the_likelihood_is_still_sampled_well():
    post = model_for(n=3000, priors={"beta[x1]": NEGATIVE}).sample(seed=1, progress=False)
    assert post.diagnostics().ok and post.draws["x1"].between(-0.3, 0).all()
    assert post.sensitivity().notna().all(axis=None)


def test_a_mode_within_the_bounds_ignores_them():
    with no_warnings():
        mode = model_for(priors={"beta[x1]": bc.Prior("HalfNormal")}).fit_map()
    same(mode.summary(), model_for(priors={"beta[x1]": bc.Prior("Normal")}).fit_map().summary())


def test_a_mode_on_a_bound_says_so():
    flat = dict.fromkeys(["beta", "mean", "scale"], bc.Prior("Flat"))
    with pytest.warns(bc.FitWarning, match=r"x1.*bound"):
        mode = model_for(priors=flat | {"beta[x1]": bc.Prior("Flat", upper=0)}).fit_map()
    without = model_for(formula="y1 + y2 ~ x2", mean="x1 + x2").fit_mle().beta
    assert (mode.status, mode.reliable) == ("boundary", False)
    assert mode.beta.to_numpy() == pytest.approx([without["Intercept"], 0, without["x2"]], abs=1e-4)


@pytest.mark.parametrize(
    ("prior", "truth"),
    [
        (bc.Prior("TruncatedNormal", mu=1, lower=0, upper=2), stats.truncnorm(-1, 1, 1)),
        (bc.Prior("Normal", lower=9), stats.truncnorm(9, np.inf)),
        (bc.Prior("Uniform", lower=-1, upper=2), stats.uniform(-1, 3)),
        (bc.Prior("Exponential", lam=2, upper=1), stats.truncexpon(2, scale=0.5)),
    ],
    ids=["normal", "tail", "uniform", "exponential"],
)
def test_prior_draws_follow_the_prior(prior, truth):
    draws = model_for(priors={"beta[x1]": prior}).prior_predictive(seed=1).beta["x1"]
    assert stats.kstest(draws, truth.cdf).pvalue > 0.001


def test_the_bounds_are_saved_and_printed(tmp_path):
    post = model_for(priors={"beta[x2]": NEGATIVE}).sample(seed=1, progress=False)
    post.save(tmp_path / "fit.nc")
    assert str(bc.load(tmp_path / "fit.nc")) == str(post) and "upper=0" in str(post)


def test_bounds_that_cannot_be_used_are_refused():
    with pytest.raises(bc.BayescorrError, match="upper must be above 0"):
        bc.Prior("HalfNormal", upper=-1)
    with pytest.raises(bc.BayescorrError, match="nu"):
        model_for("student", priors={"nu": bc.Prior("Gamma", alpha=2, beta=0.1, upper=30)})
    with pytest.raises(bc.BayescorrError, match="cut"):
        model_for("ordinal", priors={"cut": NEGATIVE})
