"""A formula means what it appears to, in the correlation, `mean=` and `scale=`, or the user is told."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import beta_of, no_warnings, same, simulated

DATA = simulated(n=360).assign(
    old=lambda d: d["x1"] > 0.4,
    tall=lambda d: d["x2"] > 0.6,
    site=np.resize(["north", "south", "west"], 360),
    n=lambda d: np.where(d["x1"] < 0.3, 7, 1),
)
PLACES = ["correlation", "mean", "scale"]


def model(terms, place="correlation", data=DATA, **options):
    if place == "correlation":
        return bc.Model(f"y1 + y2 ~ {terms}", data, **options)
    return bc.Model("y1 + y2 ~ x1", data, **{place: terms}, **options)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("terms", ["x1**2", "x1 + x1^3", "x1 * x1", "log(x1)**2", "x1 / x2", "x1 - x2", "2:x1"])
def test_arithmetic_outside_a_function_is_pointed_out(terms, place):
    with pytest.warns(bc.DataWarning, match=r"I\("):
        model(terms, place)


@pytest.mark.parametrize("terms", ["(x1 + x2)**2", "x1 * x2 - x1:x2", "site / x1", "x1 + I(x1**2)", "x1 - 1", "old**2"])
def test_the_operators_proper_use_is_not(terms):
    with no_warnings():
        assert model(terms).terms


MEANINGS = {
    "I(old + tall)": lambda d: 1.0 * d["old"] + d["tall"],
    "I(old - tall)": lambda d: 1.0 * d["old"] - d["tall"],
    "I((x1 > 0.4) + (x2 > 0.6))": lambda d: 1.0 * d["old"] + d["tall"],
    "I(-old)": lambda d: -1.0 * d["old"],
    "I(old * tall)": lambda d: 1.0 * (d["old"] & d["tall"]),
    "I(old | ~tall)": lambda d: 1.0 * (d["old"] | ~d["tall"]),
    "I(0.2 < x1 < 0.7)": lambda d: 1.0 * d["x1"].between(0.2, 0.7),
    "I(site in ['north', 'west'])": lambda d: 1.0 * (d["site"] != "south"),
    "exp(old)": lambda d: np.exp(1.0 * d["old"]),
    "np.clip(x1, 0.2, 0.7)": lambda d: d["x1"].clip(0.2, 0.7),
    "np.where(old, x1, x2)": lambda d: d["x1"].where(d["old"], d["x2"]),
    "I(scale(x1) * scale(x1))": lambda d: (d["x1"] - d["x1"].mean()) ** 2 / d["x1"].var(),
    "center(center(x1) ** 2)": lambda d: (d["x1"] - d["x1"].mean()) ** 2 - d["x1"].var(ddof=0),
}


@pytest.mark.parametrize("term", MEANINGS)
def test_a_term_is_the_column_that_it_describes(term, tmp_path):
    data = DATA.assign(h=MEANINGS[term])
    for place in reversed(PLACES):
        found, expected = model(term, place).fit_mle(), model("h", place, data).fit_mle()
        same(found.beta, expected.beta)
    found.save(tmp_path / "fit.nc")
    for fit in (found, bc.load(tmp_path / "fit.nc")):
        same(fit.predict(DATA[5:7]), expected.predict()[5:7])


@pytest.mark.parametrize("term", ["np.maximum(x1, x2, n)", "np.log(x1, x2)", "log(x1, 2)", "np.exp(x1, where=old)"])
def test_an_argument_too_many_is_refused(term):
    with pytest.raises(bc.BayescorrError, match="takes"):
        model(term)


def test_a_misspelt_level_is_pointed_out():
    with pytest.warns(bc.DataWarning, match="'nort'.*Did you mean 'north'"):
        model("I(site in ['nort', 'west'])")


LEARNERS = ["center(x1)", "scale(x1)", "standardize(x1)", "bs(x1, df=6)", "poly(x1, 3)", "scale(x1):center(x2)"]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("term", [*LEARNERS, "cr(x1, df=4, constraints='center')"])
def test_transforms_count_the_weights(term, place):
    counted = model(term, place, weights="n").fit_mle()
    repeated = model(term, place, DATA.loc[DATA.index.repeat(DATA["n"])]).fit_mle()
    same(counted.beta, repeated.beta)
    same(counted.marginal_summary(), repeated.marginal_summary())


@pytest.mark.parametrize("term", LEARNERS)
def test_without_weights_transforms_are_formulaics(term):
    from formulaic import model_matrix

    columns = model_matrix(term, DATA).iloc[:, 1:]
    fit = model(term).fit_mle()
    assert fit.model.terms[1:] == tuple(columns)
    same(fit.beta, bc.Model.from_arrays(DATA[["y1", "y2"]], columns.to_numpy()).fit_mle().beta)


def test_a_spline_of_a_covariate_with_a_spike():
    assert model("bs(dose, df=6)", data=DATA.assign(dose=np.maximum(DATA["x1"] - 0.6, 0))).fit_mle().reliable


@pytest.mark.parametrize("method", ["wald", "lr", "score"])
@pytest.mark.parametrize("terms", ["site", "site + x1"])
def test_cell_means_are_tested_for_a_constant(terms, method):
    cells, usual = (model(prefix + terms).fit_mle().test(method=method) for prefix in ("0 + ", ""))
    assert (cells.df, cells.hypothesis) == (usual.df, "rho is constant")
    assert cells.statistic == pytest.approx(usual.statistic)


def test_cell_means_in_the_bootstrap_and_in_power_studies():
    cells, usual = (model(prefix + "site").fit_mle() for prefix in ("0 + ", ""))
    assert cells.bootstrap(200, seed=1).test().statistic == pytest.approx(usual.bootstrap(200, seed=1).test().statistic)
    tables = (bc.power_study(150, fit, n_sim=40, seed=1, n_jobs=1).table for fit in (cells, usual))
    assert len({table.set_index("term").loc["global", "power"] for table in tables}) == 1


def test_a_test_for_zero_under_cell_means_must_be_asked_for():
    fit = model("0 + site").fit_mle()
    with pytest.warns(bc.DataWarning, match="not that they are alike"):
        fit.test("site")
    with no_warnings():
        assert fit.test(fit.model.terms).df == 3


def test_a_row_with_a_gap_predicts_nan():
    gappy = DATA.assign(site=DATA["site"].mask(DATA.index == 2))
    fit = model("x1 + site", data=gappy).fit_mle()
    pd.testing.assert_frame_equal(fit.predict(gappy), fit.predict().reindex(gappy.index))
    assert fit.contrast(gappy[:4], gappy[:1])["difference"].isna().tolist() == [False, False, True, False]


def test_names_that_differ_only_in_their_signs_are_not_confused():
    data = DATA.rename(columns={"x1": "a b", "x2": "a-b"})
    same(beta_of(data, "I(`a b` - 2 * `a-b`)"), beta_of(DATA, "I(x1 - 2 * x2)"))
