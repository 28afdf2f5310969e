"""Bad input gets an error that names the cause, and untidy input is never misread in silence."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import FORMULA, model_for, no_warnings, simulated

N = 300


def data(**columns):
    return simulated(n=N).assign(site=["north", "south", "west"] * (N // 3)).assign(**columns)


def with_cell(name, value, row=4):
    frame = data()
    frame[name] = frame[name].astype(object if isinstance(value, str) else float)
    frame.loc[row, name] = value
    return frame


BAD_MODELS = [
    ("y1 + y2 ~ sight", data(), {}, "no column 'sight'.*Did you mean 'site'"),
    ("y1 ~ x1", data(), {}, "exactly two responses"),
    ("y1 + y2 + x2 ~ x1", data(), {}, "exactly two responses"),
    ("y1 + y2", data(), {}, "one '~'"),
    ("y1 + y2 ~", data(), {}, "needs terms"),
    ("y1 + y2 ~ 0", data(), {}, "no terms"),
    ("y1 + y2 ~ (x1", data(), {}, "Cannot read"),
    ("y1 + y1 ~ x1", data(), {}, "duplicates"),
    ("y1 + y2 ~ y1", data(), {}, "both a response and a covariate"),
    (FORMULA, data(y2=3.0), {}, "'y2' is constant"),
    (FORMULA, data(y2=lambda d: 1 - 2 * d["y1"]), {}, "duplicates"),
    (FORMULA, data(y2=lambda d: d["x1"]), {}, "predict the response 'y2' exactly"),
    (FORMULA, with_cell("x1", np.inf), {}, "'x1' has the infinite value.*row 5"),
    (FORMULA, with_cell("y1", "refused"), {}, "'y1' is mostly numbers.*'refused'.*row 5"),
    (FORMULA, with_cell("x1", "<5"), {}, "'x1' is mostly numbers.*'<5'.*row 5"),
    (FORMULA, with_cell("x1", "<5").astype({"x1": str}).astype({"x1": "category"}), {}, "'x1'.*'<5'.*row 5"),
    (FORMULA, with_cell("x1", np.nan), {"missing": "raise"}, "'x1' is missing.*row 5"),
    (FORMULA, data(x2=lambda d: 3 * d["x1"] + 1), {}, "collinear: 'x2'.*'x1'"),
    (FORMULA, data(x2=1.0), {}, "'x2'.*constant"),
    (FORMULA, data()[:8], {}, "too few rows"),
    (FORMULA, data()[:0], {}, "too few rows"),
    (FORMULA, data(x1=np.nan), {}, "none is complete.*'x1'"),
    (FORMULA, data(w=-1), {"weights": "w"}, "frequency counts"),
    (FORMULA, data(w=0.5), {"weights": "w"}, "frequency counts"),
    (FORMULA, data(w=0), {"weights": "w"}, "all zero"),
    (FORMULA, data(), {"weights": np.ones(N)}, "must name a column"),
    (FORMULA, data(), {"priors": {"beta[x3]": bc.Prior("Normal")}}, r"'beta\[x3\]'.*no such term"),
    (FORMULA, data(), {"priors": {"beta": "Normal"}}, "must look like"),
    (FORMULA, data(), {"priors": {"beta": bc.Prior("LKJCorr")}}, "does not suit"),
    (FORMULA, data(), {"priors": "vague"}, "must be None"),
    (FORMULA, data(), {"link": "tan"}, "Did you mean 'tanh'"),
    (FORMULA, data(), {"family": "gaussian"}, "Choose from 'normal'"),
    (FORMULA, data(), {"family": ("normal", "bernoulli")}, "Use 'probit'"),
    (FORMULA, data(), {"family": "bernoulli"}, "exactly two values"),
    (FORMULA, data(), {"event": 1}, "event=.*continuous"),
    (FORMULA, simulated("bernoulli"), {"scale": "x1"}, "scale= does not apply to the binary response"),
    (FORMULA, simulated("bernoulli"), {"event": "yes"}, "not a value of 'y1'"),
    (FORMULA, simulated("probit"), {"family": "probit", "margins": "plugin"}, "not defined for the probit"),
    (FORMULA, data(), {"family": "student", "margins": "plugin"}, "not defined for the student"),
    ("site + y2 ~ x1", data(), {"family": ("ordinal", "normal")}, "unordered categories"),
    ("site + y2 ~ x1", data(), {"family": "normal"}, "'site' must be numeric"),
    ("y1 + y2 ~ (1 | site)", data(), {"margins": "plugin"}, "varying intercepts"),
    ("y1 + y2 ~ (x1 || site)", data(), {}, "is not supported"),
    ("y1 + y2 ~ np.log(x1 - 0.5)", data(), {}, "not finite"),
    ("y1 + y2 ~ I(x1 - np.mean(x1))", data(), {}, "calls np.mean"),
    ("y1 + y2 ~ I(__import__('os').getcwd())", data(), {}, "do not allow"),
    ("y1 + y2 ~ I(x1.sum())", data(), {}, "do not allow"),
    ("y1 + y2 ~ I(x1^2)", data(), {}, "A power is written"),
    ("y1 + y2 ~ factor(site)", data(), {}, "Did you mean 'C'"),
    ("y1 + y2 ~ cr(x1, df=4)", data(), {}, "constraints='center'"),
    ("y1 + y2 ~ Intercept", data().rename(columns={"x1": "Intercept"}), {}, "named 'Intercept'"),
    ("y1 + y2 ~ body mass", data(**{"body mass": 1.0}), {}, "ack-quote"),
    ("y1 + y2 ~ day", data(day=pd.date_range("2020-01-01", periods=N)), {}, r"years\(day\)"),
    ("y1 + y2 ~ day", data(day=pd.date_range("2020-01-01", periods=N).strftime("%d/%m/%Y")), {}, "holds dates"),
    ("y1 + y2 ~ price", data(price=[f"${k}.50" for k in range(N)]), {}, "numbers written as text"),
    (FORMULA, data().rename(columns={"rho": "x1"}), {}, "2 columns.*'x1'"),
    (FORMULA, {"y1": [1, 2], "y2": [1, 2, 3]}, {}, "one length"),
    (FORMULA, "data.csv", {}, "read_table"),
    ("y1 + y2 ~ id", data(id=[f"person-{k}" for k in range(N)]), {}, "300 levels.*ID"),
    ("y1 + y2 ~ " + "x1 + " * 2000 + "x2", data(), {}, "characters, past the limit"),
    ("y1 + y2 ~ (" + " + ".join(f"v{k}" for k in range(60)) + ") ** 12", data(), {}, "limit of 500 terms"),
    ("y1 + y2 ~ bs(x1, df=10000000)", data(), {}, "up to 100"),
    ("y1 + y2 ~ C(a):C(b)", data(a=np.arange(N) % 101, b=np.arange(N) % 103), {}, "past the limit of 500 columns"),
]


@pytest.mark.parametrize(("formula", "frame", "options", "message"), BAD_MODELS, ids=[case[3] for case in BAD_MODELS])
def test_bad_models(formula, frame, options, message):
    with pytest.raises(bc.BayescorrError, match=message):
        bc.Model(formula, frame, **options)


BAD_CALLS = {
    "has not seen.*'east'": lambda fit: fit.predict({"x1": 0.5, "site": "east"}),
    "no column 'site'": lambda fit: fit.predict({"x1": 0.5}),
    "'x1'.*missing": lambda fit: fit.predict({"x1": np.nan, "site": "west"}),
    "held numbers": lambda fit: fit.predict({"x1": "high", "site": "west"}),
    "level must lie": lambda fit: fit.summary(95),
    "no term 'x3'": lambda fit: fit.test("x3"),
    "method='t'": lambda fit: fit.test(method="t"),
    "2 and 3 rows": lambda fit: fit.contrast({"x1": [0, 1], "site": "west"}, {"x1": [0, 1, 2], "site": "west"}),
    "cov='robust'": lambda fit: fit.model.fit_mle("robust"),
    "start must be 4 finite": lambda fit: fit.model.fit_mle(start=[0, 1]),
    "tol must be": lambda fit: fit.model.fit_mle(tol=0),
    "n_boot must be": lambda fit: fit.bootstrap(1),
    "n_boot=.*past the limit": lambda fit: fit.bootstrap(10**12),
    "takes no cluster": lambda fit: fit.bootstrap(kind="parametric", cluster="site"),
    "seed must be": lambda fit: fit.bootstrap(seed=-1),
    "draws=.*past the limit": lambda fit: fit.model.sample(10**10),
    "sampler='stan'": lambda fit: fit.model.sample(sampler="stan"),
    "x='age'": lambda fit: fit.plot("age"),
    "Expected one or more fits": lambda fit: bc.compare(fit.model),
    "needs posteriors": lambda fit: bc.compare_loo(fit),
    "exactly two responses": lambda fit: bc.Model.from_arrays(np.ones((9, 3))),
    "x has 8 rows": lambda fit: bc.Model.from_arrays(np.ones((9, 2)), np.ones(8)),
    "positive number for sigma": lambda fit: bc.Prior("Normal", sigma=0),
    "no parameter 'sd'": lambda fit: bc.Prior("Normal", sd=1),
    "Did you mean 'nhanes'": lambda fit: bc.datasets.load("nhane"),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_calls(message):
    with pytest.raises(bc.BayescorrError, match=message):
        BAD_CALLS[message](bc.Model("y1 + y2 ~ x1 + site", data()).fit_mle())


@pytest.mark.parametrize("call", ["fit_mle", "fit_map"])
def test_a_maximum_refuses_varying_intercepts(call):
    with pytest.raises(bc.BayescorrError, match=r"model.sample\(\).*cluster='g'"):
        getattr(model_for(formula="y1 + y2 ~ x1 + (1 | g)"), call)()


def test_levels_that_differ_in_case_or_spaces_are_merged_with_a_notice():
    untidy = data()
    untidy.loc[[0, 3], "site"] = [" north", "NORTH"]
    with pytest.warns(bc.DataWarning, match="merged"):
        model = bc.Model("y1 + y2 ~ site", untidy)
    pd.testing.assert_series_equal(model.fit_mle().beta, bc.Model("y1 + y2 ~ site", data()).fit_mle().beta)


def test_a_stray_level_is_named_with_its_row():
    with pytest.warns(bc.DataWarning, match=r"fewer than three.*'north\.' in data row 5"):
        bc.Model("y1 + y2 ~ site", with_cell("site", "north."))


def test_a_level_spelled_none_is_not_missing():
    with no_warnings():
        model = bc.Model("y1 + y2 ~ site", data(site=["Mild", "None", "Severe"] * (N // 3)))
    assert (model.n_dropped, model.terms[1]) == (0, "site[T.None]")


def test_numbers_held_as_text_are_numbers():
    assert bc.Model(FORMULA, data(x1=lambda d: d["x1"].astype(str))).terms == ("Intercept", "x1", "x2")


def test_dates_work_in_a_stated_unit():
    frame = data(day=pd.date_range("2020-01-01", periods=N))
    by_day, by_year = (bc.Model(f"y1 + y2 ~ {unit}(day)", frame).fit_mle() for unit in ("days", "years"))
    assert by_year.beta.iloc[1] == pytest.approx(365.2425 * by_day.beta.iloc[1])
    assert by_year.predict({"day": "2020-01-03"})["rho"].item() == pytest.approx(by_day.predict()["rho"][2])


def test_an_empty_ordinal_category_is_reported_and_changes_nothing():
    frame = simulated("ordinal")
    padded = frame.assign(y1=frame["y1"].cat.set_categories([0, 1, 1.5, 2, 3]))
    with pytest.warns(bc.DataWarning, match="category 1.5 of 'y1'"):
        model = bc.Model(FORMULA, padded)
    pd.testing.assert_series_equal(model.fit_mle().beta, bc.Model(FORMULA, frame).fit_mle().beta)
