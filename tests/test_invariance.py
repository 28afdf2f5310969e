"""Changes to the data that must leave the fitted correlations as they are."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bayescorr as bc
from tests.cases import FAMILIES, FORMULA, LINKS, simulated


@st.composite
def problems(draw):
    family, link = (
        draw(st.sampled_from(["normal", "bernoulli"]) | st.sampled_from(FAMILIES)),
        draw(st.sampled_from(LINKS)),
    )
    margins = draw(st.sampled_from(["joint", "plugin"])) if family in ("normal", "bernoulli") else "joint"
    data = simulated(family, draw(st.integers(200, 400)), link, draw(st.integers(0, 10**6)))
    return data, {"family": family, "link": link, "margins": margins}


def fit(data, options, formula=FORMULA, **more):
    return bc.Model(formula, data, **options | more).fit_mle()


def assert_same(changed, original, rows=slice(None)):
    assert changed.status == original.status
    assume(original.status in ("converged", "boundary"))
    tolerance = 1e-6 if original.status == "converged" else 1e-4  # the barrier stops just short of the bound
    assert changed.predict().to_numpy() == pytest.approx(
        original.predict().to_numpy()[rows], abs=tolerance, nan_ok=True
    )


@given(problems(), st.floats(-12, 12), st.sampled_from([-1, 1]), st.floats(-1e6, 1e6))
def test_rescaling_and_shifting_a_covariate(problem, power, sign, shift):
    data, options = problem
    assert_same(fit(data.assign(x1=sign * 10**power * (data["x1"] + shift)), options), fit(data, options))


@given(st.sampled_from(["normal", "student"]), st.floats(-12, 12), st.floats(-1e6, 1e6))
def test_rescaling_and_shifting_a_response(family, power, shift):
    data, options = simulated(family), {"family": family, "scale": "x1"}
    assert_same(fit(data.assign(y1=10**power * (data["y1"] + shift)), options), fit(data, options))


@given(problems())
def test_swapping_the_responses(problem):
    data, options = problem
    family = options["family"] if isinstance(options["family"], str) else options["family"][::-1]
    assert_same(fit(data, options, "y2 + y1 ~ x1 + x2", family=family), fit(data, options))


@given(problems(), st.integers(0, 10**6))
def test_reordering_rows(problem, seed):
    data, options = problem
    order = np.random.default_rng(seed).permutation(len(data))
    assert_same(fit(data.iloc[order], options), fit(data, options), order)


@given(problems(), st.integers(0, 10**6), st.sampled_from(["hessian", "sandwich"]))
def test_weights_are_repeated_rows(problem, seed, cov):
    data, options = problem
    counts = np.random.default_rng(seed).integers(0, 4, len(data))
    repeated = bc.Model(FORMULA, data.loc[data.index.repeat(counts)], **options).fit_mle(cov)
    weighted = bc.Model(FORMULA, data.assign(w=counts), weights="w", **options).fit_mle(cov)
    assert_same(repeated, weighted, np.repeat(np.arange((counts > 0).sum()), counts[counts > 0]))
    assert (repeated.n_obs, repeated.loglik) == pytest.approx((weighted.n_obs, weighted.loglik))


@given(st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from(["tanh", "fisher_z"]))
def test_the_default_prior_on_rho_does_not_depend_on_units_or_on_the_tanh_link(power, shift, link):
    data = simulated(n=100)
    changed = data.assign(x1=10**power * (data["x1"] + shift), y1=10**power * data["y1"])
    original = bc.Model(FORMULA, data).prior_predictive(50, seed=1).rho().to_numpy()
    assert bc.Model(FORMULA, changed, link=link).prior_predictive(50, seed=1).rho().to_numpy() == pytest.approx(
        original, abs=1e-6
    )
