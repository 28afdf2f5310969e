"""The importance sampler agrees with NUTS, or says that it cannot."""

import json
import subprocess
import sys

import numpy as np
import pytest

import bayescorr as bc
from tests.cases import FORMULA, fits_for, label, model_for, no_warnings, same, table

HOW = {"sampler": "importance", "seed": 1, "progress": False}


def assert_agree(post, nuts):
    ours, theirs = post.summary(), nuts.summary()
    error = nuts.se * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_tail"])
    for column, allowed in {
        "estimate": 3.5,
        "se": 3.5,
        "lower": 10,
        "upper": 10,
    }.items():  # a limit is 2.7 times noisier
        assert ((ours[column] - theirs[column]).abs() < allowed * error).all()
    ours, theirs = post.marginal_summary(), nuts.marginal_summary()
    assert ((ours["estimate"] - theirs["estimate"]).abs() < 0.15 * theirs["se"]).all()


@pytest.mark.parametrize("family", ["normal", "bernoulli", "student", "ordinal", ("normal", "probit")], ids=label)
def test_it_agrees_with_nuts(family):
    nuts = fits_for(family)[2]
    post = nuts.model.sample(**HOW)
    assert post.reliable and post.diagnostics().pareto_k < 0.5 and post.diagnostics().ess_bulk > 3000
    assert_agree(post, nuts)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["tanh", "logistic"])
@pytest.mark.parametrize("n", [40, 100, 200, 1000])
@pytest.mark.parametrize("family", ["normal", "bernoulli", "student", "probit", "ordinal", "rank"])
def test_in_any_sample_it_agrees_or_owns_up(family, n, link):
    model = model_for(family, n, link)
    if (post := model.sample(**HOW)).diagnostics().ok:
        assert_agree(post, model.sample(seed=1, progress=False))
    else:
        assert not post.reliable and (n < 1000 or link == "logistic" or family == "rank")


@pytest.mark.parametrize("draws", [150, 1000])
def test_it_owns_up_on_a_small_bernoulli_sample(draws):
    model = bc.Model(FORMULA, table("sim_binary_boundary_100"), link="logistic")
    with pytest.warns(bc.FitWarning, match="Pareto k.*use the default sampler"):
        assert not model.sample(draws, **HOW).reliable


def test_it_is_a_whole_fit_whatever_the_cores(tmp_path):
    nuts = fits_for()[2]
    with no_warnings():
        post = nuts.model.sample(**HOW, cores=1)
    assert post.draws.equals(nuts.model.sample(**HOW, cores=2).draws) and len(post.draws) == 4000
    assert post.loo().elpd == pytest.approx(nuts.loo().elpd, abs=0.5)
    post.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert str(again) == str(post) and "Pareto k" in str(post)
    same(again.predict(), post.predict())
    bc.report(tmp_path / "fit.html", again)
    assert "Pareto k" in (tmp_path / "fit.html").read_text()
    with pytest.raises(bc.BayescorrError, match="no chains"):
        post.plot_trace()


def test_the_command(tmp_path):
    model_for().data.to_csv(path := tmp_path / "data.csv", index=False)
    options = ["--method", "bayes", "--sampler", "importance", "--format", "json"]
    output = subprocess.check_output([sys.executable, "-m", "bayescorr", "fit", path, FORMULA, *options])
    found = json.loads(output)["bayes"]["diagnostics"]
    assert found["ok"] and found["pareto_k"] < 0.5 and found["r_hat"] is None


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("x1", {"tune": 100}, "tune is for NUTS"),
        ("x1", {"target_accept": 0.9}, "target_accept is for NUTS"),
        ("s(x1)", {}, r"SD of s\(x1\)"),
        ("x1 + (1 | g)", {}, "SD of g"),
    ],
)
def test_what_it_cannot_do_is_refused(terms, options, words):
    with pytest.raises(bc.BayescorrError, match=words):
        model_for(formula=f"y1 + y2 ~ {terms}").sample(**HOW, **options)


def test_nuts_mentions_it_only_on_a_large_table():
    large = model_for(n=20_000).sample(8, tune=20, chains=1, seed=1, progress=False)
    assert "sampler='importance'" in str(large) and "importance" not in str(fits_for()[2])
