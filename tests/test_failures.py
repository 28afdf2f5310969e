"""A failure never looks like a success."""

import numpy as np
import pytest

import bayescorr as bc
from tests.cases import FORMULA, no_warnings, simulated


@pytest.mark.parametrize("margins", ["joint", "plugin"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("leak", ["y1 + y2", "y1 - 3 * y2"])
def test_a_covariate_that_determines_the_responses(leak, seed, margins):
    data = simulated(n=300, seed=seed).eval(f"total = {leak}")
    fit = bc.Model("y1 + y2 ~ x1 + total", data, margins=margins).fit_mle()
    assert fit.status != "converged"
    assert not fit.reliable
    assert fit.se.isna().all()


def test_its_mode_and_its_posterior():
    model = bc.Model("y1 + y2 ~ total", simulated(n=100).eval("total = y1 + y2"))
    assert not model.fit_map().reliable
    assert any("no finite mode" in text for text in model.sample(10, tune=10, chains=1, seed=1).warnings)


def test_a_rounded_total_is_pointed_out():
    with pytest.warns(bc.AssumptionWarning, match="all but determines"):
        bc.Model("y1 + y2 ~ total", simulated().eval("total = y1 + y2").round({"total": 2})).fit_mle()


@pytest.mark.parametrize("margins", ["joint", "plugin"])
def test_a_very_high_correlation_is_no_failure(margins):
    with no_warnings():
        fit = bc.Model("y1 + y2 ~ x1", bc.simulate(500, [11, 1], seed=1), margins=margins).fit_mle()
    assert fit.beta.to_numpy() == pytest.approx([11, 1], abs=3 * fit.se.max())


def answered(no, yes):
    data = simulated(("normal", "probit"))
    return data.assign(y2=np.where(data["y2"] == 1, yes, no))


@pytest.mark.parametrize("words", [("Unchecked", "Checked"), ("control", "case"), ("female", "male")])
def test_an_event_chosen_by_the_alphabet_is_pointed_out(words):
    with pytest.warns(bc.DataWarning, match="alphabet.*event="):
        bc.Model(FORMULA, answered(*words))
    with no_warnings():
        assert bc.Model(FORMULA, answered(*words), event=words[1]).events == {"y2": words[1]}


@pytest.mark.parametrize("words", [("No", "Yes"), ("N", "Y"), ("absent", "present"), (False, True), (1, 2)])
def test_an_event_that_is_plain_is_not(words):
    with no_warnings():
        assert bc.Model(FORMULA, answered(*words)).events == {"y2": words[1]}


def test_a_ranked_dont_know_is_pointed_out():
    data = simulated("ordinal")
    data["y1"] = data["y1"].cat.rename_categories(["never", "sometimes", "often", "Don't know"])
    with pytest.warns(bc.DataWarning, match="looks like no answer"):
        bc.Model(FORMULA, data)


def test_arviz_would_ignore_the_weights(tmp_path):
    data = simulated(n=100).assign(one=1, n=lambda d: 1 + d.index % 3)
    with pytest.warns(bc.DataWarning, match="ArviZ's loo"):
        post = bc.Model(FORMULA, data, weights="n").sample(50, seed=1, log_likelihood=True)
    post.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").warnings == post.warnings
    unweighted = bc.Model(FORMULA, data, weights="one").sample(50, seed=1, log_likelihood=True)
    assert not any("ArviZ" in text for text in unweighted.warnings)


@pytest.mark.parametrize("call", ["loo", "posterior_predictive", "predict"])
def test_what_is_computed_from_an_unsound_run_says_so(call):
    post = bc.Model(FORMULA, simulated(n=100)).sample(30, chains=2, seed=1)
    with pytest.warns(bc.FitWarning, match="cannot be trusted"):
        getattr(post, call)()
