"""The warning about assumptions: when it is given, what it says, and that its remedy works."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import bayescorr as bc
from tests.cases import FAMILIES, FORMULA, label, no_warnings, simulated
from tests.validation.misfits import both, extreme_pairs, heavy_tails, pair, remedy, shifting_prevalences


def data_set(n=2000, **options):
    """Evenly spread points, which have no misfit by chance."""
    points = stats.norm.ppf(stats.qmc.Halton(3, seed=0).random(n).T)
    return pair(SimpleNamespace(standard_normal=lambda shape: points), n, **options)


def advice(data, formula="y1 + y2 ~ x", cov="hessian", **options):
    with pytest.warns(bc.AssumptionWarning) as caught:
        fit = bc.Model(formula, data, **options).fit_mle(cov)
    assert [str(warning.message) for warning in caught] == list(fit.warnings)
    (text,) = fit.warnings
    return text


CURVED = both(data_set(), lambda y, x: y + x**2 / 2)
SPREADING = both(data_set(), lambda y, x: y * np.exp(x / 4))
SKEWED = both(data_set(), lambda y, x: np.exp(y))


@pytest.mark.parametrize(
    ("data", "options", "cause", "expected"),
    [
        (CURVED, {}, "The mean of", {"mean": "s(x)"}),
        (CURVED, {"scale": "x"}, "The mean of", {"mean": "s(x)"}),
        (CURVED, {"margins": "plugin"}, "The mean of", {"mean": "s(x)", "margins": "joint"}),
        (CURVED.eval("y2 = y2 > 1"), {}, "The mean of", {"mean": "s(x)"}),
        (both(CURVED, lambda y, x: y > 0.5), {"family": "probit"}, "The mean of", {"mean": "s(x)"}),
        (both(data_set(), lambda y, x: y + x), {"mean": "1"}, "The mean of", {"mean": "x"}),
        (SPREADING, {}, "The spread of", {"scale": "x"}),
        (
            both(CURVED, lambda y, x: y + (y - x**2 / 2) * np.cos(x) / 2),
            {},
            "The mean of",
            {"mean": "s(x)", "scale": "s(x)"},
        ),
        (SKEWED, {}, "is skewed", {"family": "rank"}),
        (
            both(data_set(), lambda y, x: y.round()),
            {"family": "student"},
            "tied",
            {"family": "rank"},
        ),
        (SKEWED, {"censored": {"y1": (0.5, None)}}, "skewed|tails", {"family": "rank"}),
        (both(data_set(), lambda y, x: np.clip(y.round(), -1, 1)), {}, "tails|tied", {"family": "rank"}),
        (heavy_tails(np.random.default_rng(0)), {}, "tails", {"family": "student"}),
        (
            extreme_pairs(np.random.default_rng(0)),
            {},
            r"as a pair.*index \d, \d, \d, \d, \d ",
            {"family": "student", "cov": "sandwich"},
        ),
        (extreme_pairs(np.random.default_rng(0)), {"family": "rank"}, "as a pair", {"cov": "sandwich"}),
        (shifting_prevalences(np.random.default_rng(0), 30_000), {}, "prevalences", {"family": "probit"}),
    ],
)
def test_one_warning_names_the_cause_and_a_remedy_that_ends_it(data, options, cause, expected):
    with pytest.warns(bc.AssumptionWarning, match=cause):
        bc.Model("y1 + y2 ~ x", data, **options).fit_mle()
    assert remedy(advice(data, **options)) == expected
    chosen = options | expected
    with no_warnings():
        cov = chosen.pop("cov", "hessian")
        bc.Model("y1 + y2 ~ x", data, **chosen).fit_mle(cov)


def test_a_remedy_keeps_the_other_terms_and_undoes_what_it_replaces():
    data = CURVED.assign(g=["a", "b"] * 1000).rename(columns={"x": "body mass"})
    assert remedy(advice(data, "y1 + y2 ~ `body mass` + g")) == {"mean": "g + s(`body mass`)"}
    assert advice(SKEWED, scale="x").endswith('Refit with family="rank", and without scale=.')
    assert remedy(advice(SKEWED.eval("y1 = y1 * exp(x)").eval("y2 = y2 > 1"))) == {"family": ("rank", "probit")}


def test_every_method_gives_it():
    model = bc.Model("y1 + y2 ~ x", SPREADING)
    quiet = {"seed": 1, "progress": False}
    for fit in (model.fit_map(), model.sample(**quiet), model.fit_mle().bootstrap(200, **quiet)):
        assert [remedy(text) for text in fit.warnings] == [{"scale": "x"}]


def test_a_misfit_that_leaves_beta_alone_is_not_mentioned():
    with no_warnings():
        bc.Model(
            "y1 + y2 ~ x", both(data_set(rho=0), lambda y, x: y * np.exp(x / 20)).eval("y2 = y2 + sin(x) / 2")
        ).fit_mle()
        bc.Model("y1 + y2 ~ x", data_set(rho=0).eval("y1 = y1 + y1 ** 2 / 20")).fit_mle()
        bc.Model("y1 + y2 ~ x", heavy_tails(np.random.default_rng(0))).fit_mle("sandwich")


def test_a_real_change_in_a_binary_pair_is_not_put_down_to_its_prevalences():
    data = data_set(3000, rho=0.3, slope=-0.25)
    with no_warnings():
        assert bc.Model("y1 + y2 ~ x", both(data, lambda y, x: y > 0.5 - 0.2 * x)).fit_mle().test().p_value < 0.001


def test_extreme_rows_at_one_end_are_named():
    data = data_set(500, rho=0.8)
    data.loc[rows := data["x"].nlargest(4).index, ["y1", "y2"]] = [[2, -2], [-2, 2]] * 2
    text = advice(data.set_axis(data.index + 1000))
    assert all(str(row + 1000) in text for row in rows)
    assert text.endswith("Refit without them.")


def test_a_change_that_rests_on_one_row_is_pointed_out():
    data = data_set(500, slope=0.3).eval("x = exp(x)")
    data.loc[7, "x"] = 40
    assert "index 7" in advice(data, family="rank")


def test_weights_are_repeated_rows():
    data = SPREADING[:600].assign(w=[1, 2, 3] * 200)
    assert advice(data, weights="w")[:40] == advice(data.loc[data.index.repeat(data["w"])])[:40]


def test_a_large_table_is_checked_on_some_of_its_rows(monkeypatch):
    whole = advice(data := both(data_set(20_000), lambda y, x: y * np.exp(x / 20)))
    monkeypatch.setattr("bayescorr._mle.repair._MOST_CELLS", 100_000)
    shifts = [float(text.split("about ")[1].split()[0]) for text in (whole, advice(data))]
    assert shifts[1] == pytest.approx(shifts[0], rel=0.4)


def test_the_shift_is_about_that_of_a_refit():
    data = both(data_set(20_000), lambda y, x: y * np.exp(x / 20))
    plain, repaired = (bc.Model("y1 + y2 ~ x", data, scale=scale).fit_mle() for scale in ("1", "x"))
    moved = abs(plain.beta["x"] - repaired.beta["x"]) / plain.se["x"]
    assert float(advice(data).split("about ")[1].split()[0]) == pytest.approx(moved, rel=0.1)


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_well_specified_fits_rarely_warn(family):
    fits = (bc.Model(FORMULA, simulated(family, seed=seed), family=family).fit_mle() for seed in range(100))
    assert sum(bool(fit.warnings) for fit in fits if fit.reliable) <= 5


def test_a_student_fit_that_ties_defeat_points_to_ranks():
    with pytest.warns(bc.FitWarning, match='many tied values, use family="rank"'):
        bc.Model("y1 + y2 ~ x", both(data_set(), lambda y, x: np.maximum(y, 0)), family="student").fit_mle()
