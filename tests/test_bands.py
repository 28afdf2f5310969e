"""Intervals and slopes on data that are awkward in the ways that real tables are."""

import numpy as np
import pandas as pd
import pytest

import bayescorr as bc
from tests.cases import ROOT, no_warnings, pairs_with

CONTINUED = "outside the range"


def width(table):
    return (table["upper"] - table["lower"]).iloc[0]


def with_far_out_rows(far=(-8, 9)):
    """A constant correlation. Two rows lie far out in x and near both means, where the likelihood is convex."""
    rng = np.random.default_rng(0)
    data = pairs_with(np.full(400, 0.4), rng).assign(x=rng.normal(size=400), g=["a", "b"] * 200)
    data.loc[:1, ["x", "y1", "y2"]] = [[x, 0.1, 0.1] for x in far]
    return data


@pytest.mark.parametrize("method", ["mle", "map", "bootstrap"])
def test_far_out_rows_do_not_make_a_smooths_average_unknown(method):
    data = with_far_out_rows()
    line = bc.Model("y1 + y2 ~ x + g", data, mean="1").fit_mle()
    model = bc.Model("y1 + y2 ~ s(x) + g", data, mean="1")
    fit = model.fit_map() if method == "map" else model.fit_mle()
    if method == "bootstrap":
        fit = fit.bootstrap(400, seed=1, progress=False)
    assert width(fit.average()) < 1.3 * width(line.average())
    assert width(fit.pairwise("g")) < 1.3 * width(line.pairwise("g"))


def test_a_fit_that_was_saved_with_an_absurd_band_opens_with_a_sound_one():
    """When it was written, its average was 0.46 (-1.00 to 1.00)."""
    fit = bc.load(ROOT / "tests" / "saved" / "v5" / "corrected" / "band.nc")
    again = fit.model.fit_mle()
    assert fit.beta.to_numpy() == pytest.approx(again.beta.to_numpy(), rel=1e-5, abs=1e-7)
    assert width(fit.average()) == pytest.approx(width(again.average()), rel=1e-4)
    assert width(fit.average()) < 0.2


def test_one_row_cannot_move_an_average_further_than_its_rho_can_go():
    fit = bc.Model("y1 + y2 ~ s(x)", with_far_out_rows((-60, 9)), mean="1").fit_mle()
    assert width(fit.predict({"x": 9})) > 1.99
    assert width(fit.average()) < 1.2 * width(bc.Model("y1 + y2 ~ 1", fit.model.data).fit_mle().average())


@pytest.mark.parametrize(("link", "span"), [("tanh", 2), ("logistic", 1)])
def test_no_limit_of_a_difference_is_beyond_what_a_difference_can_be(link, span):
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)  # so that each level's correlation is exactly its rho
    levels = {"a": -0.8 if link == "tanh" else 0.3, "b": 0.9}
    frames = [
        pd.DataFrame({"y1": np.cos(angles), "y2": np.cos(angles - np.arccos(r)), "g": g}) for g, r in levels.items()
    ]
    data = pd.concat(frames, ignore_index=True)
    mle = bc.Model("y1 + y2 ~ g", data, link=link).fit_mle()
    effect = mle.effects(0.999).iloc[0]
    assert effect["estimate"] + 3.29 * effect["se"] > span
    for fit in (mle, mle.bootstrap(200, kind="parametric", interval="normal", seed=1, progress=False)):
        for found in (fit.effects(0.999), fit.pairwise("g", 0.999), fit.contrast({"g": "b"}, {"g": "a"}, 0.999)):
            assert -span <= found["lower"].iloc[0] < found["upper"].iloc[0] <= span


def test_a_line_that_the_data_reject_is_not_passed_off_as_the_best_smooth():
    """Each person's two values repeat, so a rough curve takes rho to 1 and the search cannot leave the line."""
    fit = bc.Model("y1 + y2 ~ s(x)", repeated_people(), family="rank").fit_mle()
    assert not fit.reliable
    assert "No best smoothness" in fit.warnings[0]


def repeated_people():
    rng = np.random.default_rng(0)
    return pairs_with(np.full(25, 0.9), rng).assign(x=np.arange(25)).loc[np.arange(25).repeat(12)]


def counts_with_zeros():
    rng = np.random.default_rng(0)
    visits = rng.integers(1, 40, 800) * (rng.random(800) > 0.4)
    return pairs_with(np.tanh(0.1 * np.sqrt(visits)), rng).assign(visits=visits)


@pytest.mark.parametrize(
    "term", ["sqrt(visits)", "I(visits ** 0.3)", "np.cbrt(visits - 5)", "s(sqrt(visits))", "log(visits + 0.01)"]
)
def test_a_curve_that_is_vertical_in_some_rows_has_the_slope_between_its_ends(term):
    fit = bc.Model(f"y1 + y2 ~ {term}", counts_with_zeros()).fit_mle()
    with pytest.warns(bc.AssumptionWarning, match="'visits' has no useful mean slope.*between 0 and 39"):
        effect = fit.effects().loc["visits", ["estimate", "lower", "upper"]]
    assert effect.to_numpy() == pytest.approx(fit.contrast({"visits": 39}, {"visits": 0}).iloc[0].to_numpy() / 39)


@pytest.mark.parametrize("largest", [39, 100_000])
def test_a_steep_curve_has_its_true_mean_slope_however_far_its_covariate_spreads(largest):
    data = counts_with_zeros()
    data["visits"] = np.where(data["visits"] > 10, data["visits"] * largest / 39, data["visits"])
    fit = bc.Model("y1 + y2 ~ log(visits + 1)", data).fit_mle()
    slopes = (1 - fit.predict()["rho"] ** 2) / 2 * fit.beta.iloc[1] / (data["visits"] + 1)
    with no_warnings():
        assert fit.effects()["estimate"].iloc[0] == pytest.approx(slopes.mean(), rel=2e-3)


@pytest.mark.parametrize("term", ["sqrt(visits + 1)", "abs(visits - 5)", "bs(visits, df=3)", "I(visits ** 2)"])
def test_ordinary_curves_have_a_slope(term):
    fit = bc.Model(f"y1 + y2 ~ {term}", counts_with_zeros()).fit_mle()
    with no_warnings():
        assert abs(fit.effects()["estimate"].iloc[0]) < 0.05


def arched(n=900):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=n)
    return pairs_with(np.tanh(np.sin(np.pi * x) - 0.3), rng).assign(x=x, g=rng.choice(["a", "b"], n))


def test_a_smooth_is_trusted_only_where_rows_have_both_responses(tmp_path):
    data = arched().eval("y2 = y2.where(x < 0.5)")
    bc.Model("y1 + y2 ~ s(x)", data, missing="partial").fit_mle().save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    answers = [fit.predict, fit.average, fit.effects, fit.plot, lambda: fit.contrast({"x": 0.9}, {"x": 0.1})]
    for answer in answers:
        with pytest.warns(bc.AssumptionWarning, match=f"{CONTINUED} of the rows that have both responses"):
            answer()
    with no_warnings():
        fit.predict({"x": [0.1, 0.45]})
        assert str(fit).count("continues a smooth") == 1  # the average; the curve's finding stays among the pairs


def test_a_factors_effect_says_when_it_continues_a_levels_curve():
    data = arched().query("g == 'a' or x < 0.5")
    fit = bc.Model("y1 + y2 ~ s(x, by=g)", data).fit_mle()
    for answer in (fit.effects, lambda: fit.pairwise("g")):
        with pytest.warns(bc.AssumptionWarning, match=rf"In 3\d% .* {CONTINUED} of the data for s\(x, by=g\)\[b\]"):
            answer()
    with no_warnings():
        fit.average("g")
        fit.predict()
        assert "continues a smooth" in str(fit)


def test_a_report_repeats_the_cautions_about_its_effects(tmp_path):
    bc.report(tmp_path / "report.html", bc.Model("y1 + y2 ~ sqrt(visits)", counts_with_zeros()).fit_mle())
    assert "has no useful mean slope" in (tmp_path / "report.html").read_text()


def test_gaps_and_levels_that_are_spread_evenly_do_not_warn():
    data = arched().eval("y2 = y2.where(index % 4 > 0)")
    fit = bc.Model("y1 + y2 ~ s(x, by=g)", data, missing="partial").fit_mle()
    with no_warnings():
        tables = pd.concat([fit.predict(), fit.average(), fit.effects(), fit.pairwise("g")])
    assert tables["lower"].notna().all()
    assert "continues" not in str(fit)
