"""Coefficients that vary by group, and the correlation between groups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescorr as bc
from bayescorr._bayes.forward import draw_prior
from tests.cases import ROOT, no_warnings
from tests.validation.groups import visits
from tests.validation.misfits import remedy

QUIET = {"seed": 1, "progress": False}
SHORT = {"draws": 300, "tune": 300, "chains": 2, **QUIET}


def near(row, truth):
    return (np.abs(row["estimate"] - truth) < 3 * row["se"]).all()


@cache
def with_slopes():
    data = visits(50, 8, 0, slopes=0.25, log_sds=0.3, within=0.4)
    return bc.Model("y1 + y2 ~ day + (1 + day | id)", data, scale="(1 | id)").sample(**SHORT)


def test_slopes_and_spreads_are_recovered_in_the_users_units():
    post = with_slopes()
    spreads = post.group_summary().loc["id"]
    for words, truth in (("mean of", 1), ("slope of day in the mean of", 0.25), ("log SD of", 0.3)):
        assert near(spreads.loc[[f"{words} y1", f"{words} y2"]], truth)
    assert near(post.group_correlation(), 0.8)
    assert near(post.group_correlation(term="day"), 0)
    assert near(post.summary(), [2 * np.arctanh(0.4), 0])


def test_a_known_group_is_predicted_from_its_own_line_and_a_new_one_from_their_spread():
    post, new = with_slopes(), pd.DataFrame({"day": [6, 6], "id": [3, 999]})
    draws = {name: np.array(values).reshape(600, -1) for name, values in post.idata.posterior.items()}
    typical = draws["beta"] @ [1, 6]
    own, known_and_new = typical + draws["beta_id"][:, 3] + 6 * draws["beta_id_day"][:, 3], post.predict(new)
    assert known_and_new["rho"][0] == pytest.approx(np.tanh(own / 2).mean())
    assert post.predict({"day": 6})["rho"][0] == pytest.approx(np.tanh(typical / 2).mean())
    assert known_and_new.eval("upper - lower")[1] > post.predict({"day": 6}).eval("upper - lower")[0]
    np.testing.assert_allclose(post.predict(post.model.data), post.predict())


def test_every_display_says_that_rho_is_within_groups(tmp_path):
    post = with_slopes()
    bc.report(tmp_path / "report.html", post)
    shown = post, post._repr_html_(), post.model, post.summary(), post.predict({"day": 1}, measure="kendall")
    plots = post.plot("day").get_ylabel(), bc.plot_coefficients(post).get_xlabel()
    for each in (*shown, *plots, bc.compare(post), (tmp_path / "report.html").read_text()):
        assert "within groups of id" in " ".join(str(each).split())
    assert "Between groups" in str(post)


def test_they_survive_saving(tmp_path):
    with_slopes().save(tmp_path / "fit.nc")
    loaded, new = bc.load(tmp_path / "fit.nc"), {"day": 2, "id": [0, -1]}
    pd.testing.assert_frame_equal(loaded.group_correlation(), with_slopes().group_correlation())
    pd.testing.assert_frame_equal(loaded.predict(new), with_slopes().predict(new))


def test_a_covariate_far_from_zero_is_not_extrapolated():
    data = visits(40, 6, 0, slopes=0.2)
    models = (bc.Model("y1 + y2 ~ 1", data.assign(day=data["day"] + k), mean="day + (day | id)") for k in (0, 2000))
    one, other = (model.sample(**SHORT).group_correlation() for model in models)
    assert other.columns.name == "means at day = 2000"
    assert other["estimate"]["id"] == pytest.approx(one["estimate"]["id"], abs=0.03)


@pytest.mark.parametrize(
    ("mean", "labels"), [("(1 | outer/inner)", ["outer", "outer:inner"]), ("(1 | day) + (1 | id)", ["day", "id"])]
)
def test_nested_and_crossed_groups_have_a_correlation_each(mean, labels):
    data = visits(60, 15 if "day" in mean else 5, 0).assign(outer=lambda d: d["id"] // 4, inner=lambda d: d["id"] % 4)
    shared = np.random.default_rng(0).multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 15)
    data[["y1", "y2"]] += shared[data[labels[0]]]
    post = bc.Model("y1 + y2 ~ 1", data, mean=mean).sample(**SHORT)
    between = post.group_correlation()
    assert list(between.index) == labels
    assert near(between, [-0.7, 0.8])
    assert near(post.summary(), 0)
    assert post.diagnostics().ess_bulk > 100  # of 600 draws; a ridge between the two groupings would leave a few dozen


def test_an_inner_group_is_known_by_its_outer_one():
    data = visits(12, 10, 0).assign(school=lambda d: d["id"] // 3, room=lambda d: d["id"] % 3)
    post = bc.Model("y1 + y2 ~ (1 | school/room)", data, mean="1").sample(20, tune=50, chains=1, **QUIET)
    assert post.predict({"school": [0, 1], "room": 2})["rho"].tolist() == pytest.approx(
        post.predict()["rho"][[20, 50]].tolist()
    )
    with pytest.raises(bc.BayescorrError, match="within those of 'school'"):
        post.predict({"room": 2})
    with pytest.raises(bc.BayescorrError, match="both means"):
        post.group_correlation()


def test_groups_that_differ_in_spread_warn_and_the_remedy_works():
    data = visits(30, 40, 0, log_sds=0.25, within=0.6)
    with pytest.warns(bc.AssumptionWarning, match="differ in spread") as caught:
        wrong = bc.Model("y1 + y2 ~ (1 | id)", data).sample(**SHORT)
    (text,) = (str(w.message) for w in caught if w.category is bc.AssumptionWarning)
    right = bc.Model("y1 + y2 ~ (1 | id)", data, **remedy(text)).sample(**SHORT)
    assert "spread" not in "".join(right.warnings)
    assert np.ptp(right.predict()["rho"]) < np.ptp(wrong.predict()["rho"]) / 2


def test_the_prior_of_the_correlations_is_lkj():
    priors = {"group_cor": bc.Prior("LKJCorr", eta=2)}
    model = bc.Model("y1 + y2 ~ 1", visits(5, 4, 0), mean="(1 + day | id)", priors=priors)
    problem = model._spec.problem
    thetas, (pool,) = draw_prior(problem, model._priors, problem.start, 4000, np.random.default_rng(0)), problem.pools
    for draws in pool.correlations(np, thetas, np.eye(4)).T:
        assert stats.kstest(draws, stats.beta(3, 3, -1, 2).cdf).pvalue > 0.001


def test_a_posterior_with_independent_intercepts_opens_as_it_was_and_says_so(tmp_path):
    with no_warnings():
        post = old = bc.load(ROOT / "tests" / "saved" / "v3" / "leaky" / "visits.nc")
    for _ in range(2):
        assert post.beta["Intercept"] == old.beta["Intercept"] > 0
        assert "leaks into rho" in " ".join(str(post).split())
        with pytest.raises(bc.BayescorrError, match="Make a new Model"):
            post.group_correlation()
        post.save(tmp_path / "again.nc")
        post = bc.load(tmp_path / "again.nc")
    with pytest.warns(bc.FitWarning, match="leaks into rho"):
        post.model.sample(10, tune=10, chains=1, **QUIET)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 + day || id)", {}, r"\(0 \+ day \| g\)"),
        ("(1 | id + day)", {}, "plain columns"),
        ("(1 | id) + (day | id)", {}, "vary twice"),
        ("(s(day) | id)", {}, "only ordinary terms"),
        ("(age | id)", {}, "'age' is constant within each group"),
        ("(C(day) | id)", {}, "8 coefficients"),
        ("(1 | id/day)", {}, "its own value of 'id:day'"),
        ("(night | id)", {}, "no column 'night'"),
        ("1", {"family": ("normal", "probit"), "scale": "(1 | id)"}, "does not apply"),
        ("(1 | id)", {"priors": {"group_cor": bc.Prior("Normal")}}, "LKJCorr"),
    ],
)
def test_refusals(terms, options, message):
    data = visits(10, 8, 0).assign(age=lambda d: 2 * d["id"], y2=lambda d: d["y2"] > 0)
    with pytest.raises(bc.BayescorrError, match=message):
        bc.Model(f"y1 + y2 ~ {terms}", data, **options)


def test_a_covariate_may_also_name_inner_groups():
    data = visits(8, 6, 0).assign(late=lambda d: d["day"] > 2)
    post = bc.Model("y1 + y2 ~ late + (1 | id/late)", data, mean="1").sample(20, tune=50, chains=1, **QUIET)
    assert post.predict({"late": False})["rho"][0] == pytest.approx(np.tanh(post.draws["Intercept"] / 2).mean())
