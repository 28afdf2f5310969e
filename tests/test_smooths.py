"""Penalised smooths: their basis, their smoothness, and every method's use of them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescorr as bc
from bayescorr._design import smooths
from bayescorr._engine.penalty import no_penalty
from bayescorr._mle import smoothing
from tests.cases import EXPECTED, FAMILIES, label, lengthy_but, no_warnings, same, table
from tests.test_kernels import differences

GRID = {"x": np.linspace(0.1, 0.9, 9), "site": "a"}


def arch(x):
    return 1.3 - 7 * (x - 0.5) ** 2


def curved(family="normal", n=600, seed=0):
    """rho rises and falls in x, and so do the means."""

    def covariates(n, rng):
        return pd.DataFrame({"x": (x := rng.random(n)), "arch": arch(x)})

    data = bc.simulate(n, [0, 0, 1], family=family, covariates=covariates, mean=[-0.2, 0, 0.4], seed=seed)
    return data.assign(site=np.resize(["a", "b"], n), n=np.resize([1, 2, 3], n), g=np.arange(n) // 20)


def fitted(terms="s(x)", data=None, **options):
    return bc.Model(f"y1 + y2 ~ {terms}", curved() if data is None else data, **options).fit_mle()


@pytest.mark.parametrize("case", EXPECTED["smooth"], ids=lambda case: case["data"])
def test_the_reference_fit_and_its_posterior(case):
    model = bc.Model(case["formula"], table(case["data"]), **case["options"])
    mle, post = model.fit_mle(), model.sample(seed=1)
    for name in ("rho", "lower", "upper"):
        for fit in (mle, post):
            assert fit.predict(case["at"])[name].tolist() == pytest.approx(case[name], abs=0.02)
    assert mle.edf["s(age)"] == pytest.approx(case["edf"], abs=0.1)
    assert post.reliable
    assert post.diagnostics().divergences == 0
    assert (post.predict() - mle.predict())["rho"].abs().max() < 0.02


def test_the_penalty_is_the_integrated_squared_second_derivative():
    rng, smooth = np.random.default_rng(0), smooths.Smooth("s(x)", "x", 7, None)
    x, weights = rng.lognormal(size=200), rng.integers(1, 4, 200).astype(float)
    (curve,) = smooths.learn(smooth, x, None, weights, [])
    (own,) = smooths.columns(smooth, [curve], x, None)
    columns = np.column_stack(
        [np.ones(200), own[:, 0] / np.sqrt(np.average(own[:, 0] ** 2, weights=weights)), own[:, 1:]]
    )
    same((columns.T * weights) @ columns / weights.sum(), np.eye(7))
    (fine,) = smooths.columns(smooth, [curve], np.linspace(x.min(), x.max(), 20_001), None)
    second = np.diff(fine[:, 1:] * curve.spreads, 2, axis=0)
    assert second.T @ second / (second[:, 0] @ second[:, 0]) == pytest.approx(np.eye(5), abs=2e-3)


@pytest.mark.parametrize("family", ["normal", "student", "bernoulli", ("ordinal", "normal")], ids=label)
def test_the_chosen_smoothness_maximises_the_marginal_likelihood(family):
    fit = fitted(data=curved(family), family=family)
    criterion = smoothing._Criterion(fit._problem, no_penalty(), no_penalty(), 200, 1e-14)
    best = criterion.point(fit._estimate)

    def at(log_precisions):
        return criterion.at(np.exp(-log_precisions / 2), best)

    elsewhere = np.array([2.0, 4.0, 3.0])
    slopes = differences(lambda t: at(t).value, elsewhere, 1e-3)
    assert criterion.derivatives(at(elsewhere))[0] == pytest.approx(slopes, abs=1e-4)
    chosen = -2 * np.log(fit._theta[criterion.sds])
    assert max(at(chosen + step).value for step in np.vstack([np.eye(3), -np.eye(3)]) / 4) < best.value + 1e-3


@pytest.mark.parametrize("family", FAMILIES, ids=label)
def test_every_family_finds_the_curve(family):
    fit = fitted(data=curved(family, 3000), family=family)
    band, truth = fit.predict(GRID), np.tanh(arch(GRID["x"]) / 2)
    assert fit.reliable
    assert 2 < fit.edf["s(x)"] < 7
    assert ((band["rho"] - truth).abs() < band["upper"] - band["lower"]).all()
    wald = fit.test()
    assert (wald.terms, wald.hypothesis) == (("s(x)",), "rho is constant")
    assert fit.summary().loc["s(x)", "p_value"] == pytest.approx(wald.p_value, abs=0, rel=1e-6)
    assert wald.p_value < 1e-6
    assert [fit.test("x", method).statistic for method in ("lr", "score")] == pytest.approx([wald.statistic] * 2, 0.2)


@pytest.mark.parametrize("family", lengthy_but(["normal"], ["normal", "student", "bernoulli", ("probit", "ordinal")]))
def test_the_methods_agree_and_survive_saving(family, tmp_path):
    scale = "s(x, k=5)" if family in ("normal", "student") else "1"
    model = bc.Model("y1 + y2 ~ s(x, k=6) + site", curved(family), family=family, scale=scale)
    mle = model.fit_mle()
    boots = [mle.bootstrap(400, kind=kind, seed=1) for kind in ("pairs", "parametric")]
    band = mle.predict(GRID)
    width = band["upper"] - band["lower"]
    for fit in (mle, model.fit_map(), *boots, model.sample(500, seed=1)):
        own = fit.predict(GRID)
        assert fit.reliable or fit.n_boundary
        assert (own - band).abs().div(width, axis=0).max(axis=None) < 0.25
        assert list(fit.summary().index) == ["Intercept", "site[T.b]", "s(x, k=6)"]
        assert fit.edf.item() == pytest.approx(mle.edf.item(), abs=0.7)
        fit.save(tmp_path / "fit.nc")
        loaded = bc.load(tmp_path / "fit.nc")
        assert str(loaded) == str(fit)
        pd.testing.assert_frame_equal(loaded.predict(GRID), own, rtol=1e-12)


def test_a_straight_smooth_is_the_line():
    data = curved().sort_values("x")
    data = pd.concat([data.assign(x=k) for k in range(5)])  # the same rows at each value, so nothing bends
    smooth, line = fitted(data=data), fitted("x", data)
    assert smooth.edf.item() == pytest.approx(1, abs=1e-4)
    assert smooth.aic == pytest.approx(line.aic, abs=1e-3)
    same(smooth.predict()["rho"], line.predict()["rho"])


def test_the_flat_prior_mode_is_the_mle():
    model = bc.Model("y1 + y2 ~ s(x)", curved(), priors="flat")
    same(model.fit_map().predict(), model.fit_mle().predict())


def test_a_rough_curve_is_not_taken_for_a_line():
    def covariates(n, rng):
        return pd.DataFrame({"x": (x := rng.random(n)), "wave": np.cos(8 * np.pi * x)})

    data = bc.simulate(2000, [0, 0, 1.2], covariates=covariates, seed=0)
    fit = fitted("s(x, k=30)", data, mean="1")
    assert (fit.predict()["rho"] - data["rho"]).abs().mean() < 0.08
    with pytest.warns(bc.AssumptionWarning, match="basis may be too small.*k=20"):
        fitted("s(x)", bc.simulate(8000, [0, 0, 1.2], covariates=covariates, seed=0), mean="1")


@settings(max_examples=10)
@given(st.floats(-6, 6), st.floats(-1000, 1000), st.floats(-6, 6), st.integers(0, 100))
def test_units_and_the_order_of_rows_change_nothing(x_unit, shift, y_unit, seed):
    data = curved(n=300, seed=seed)
    moved = data.assign(x=(data["x"] + shift) * 10**x_unit, y1=data["y1"] * 10**y_unit)[::-1]
    one, other = (fitted(data=each, scale="s(x)") for each in (data, moved))
    assert other.predict()[::-1].to_numpy() == pytest.approx(one.predict().to_numpy(), abs=1e-4)
    assert other.summary()["p_value"].to_numpy() == pytest.approx(one.summary()["p_value"].to_numpy(), rel=1e-3)


def test_weights_are_repeated_rows():
    data = curved()
    counted, repeated = fitted(weights="n"), fitted(data=data.loc[data.index.repeat(data["n"])])
    assert counted.predict(GRID).to_numpy() == pytest.approx(repeated.predict(GRID).to_numpy(), abs=1e-6)


def two_sites():
    flat = bc.simulate(1500, [-0.5, 0], seed=1).rename(columns={"x1": "x"})
    return pd.concat([curved(n=1500).assign(site="a"), flat.assign(site="b")], ignore_index=True)


def test_each_level_gets_its_own_curve_and_its_own_average():
    fit = fitted("s(x, by=site)", two_sites())
    assert list(fit.summary().index) == ["Intercept", "site[T.b]", "s(x, by=site)[a]", "s(x, by=site)[b]"]
    assert (fit.predict()["rho"] - two_sites()["rho"]).abs().mean() < 0.05
    assert fit.test("s(x, by=site)[a]").p_value < 1e-6 < 0.01 < fit.test("s(x, by=site)[b]").p_value
    assert fit.test("s(x, by=site)").terms == tuple(fit.edf.index)
    for terms in ("C(site) + s(x, by='site')", "0 + site + s(x, by=site)", "x * site + s(x, by=site)"):
        assert fitted(terms, two_sites()).predict().to_numpy() == pytest.approx(fit.predict().to_numpy(), abs=1e-4)
    assert fitted("s(x) + s(x, by=site)", two_sites()).reliable
    assert fitted("s(x, by=n > 1)").edf.size == fitted("s(x, by=C(n))").edf.size - 1 == 2


def test_beside_its_own_line_a_smooth_is_the_departure_from_it():
    alone, beside = fitted(), fitted("x + s(x)")
    same(beside.predict(), alone.predict())
    assert beside.edf.item() == pytest.approx(alone.edf.item() - 1)
    assert beside.test("x").terms == ("x",)


def test_smooths_in_the_margins_alone():
    fit = fitted("1", mean=("s(x)", "x"), scale=("1", "s(x)"))
    lines = fit.marginal_summary().dropna(subset="edf")
    assert fit.edf.empty
    assert list(lines.index) == [("y1", "mean", "s(x)"), ("y2", "scale", "s(x)")]
    assert lines["p_value"].iloc[0] < 0.01 < lines["p_value"].iloc[1]


def test_the_remedy_for_a_changing_spread_names_the_smooth():
    data = curved().eval("y1 = y1 * exp(arch / 2)")
    with pytest.warns(bc.AssumptionWarning, match=r'scale="s\(x\)"'):
        fitted(data=data)
    with no_warnings():
        fitted(data=data, scale="s(x)")


def test_beyond_the_data_it_is_a_line_with_a_warning():
    fit, top = fitted(), curved()["x"].max()
    with no_warnings():
        fit.predict(curved())
    with pytest.warns(bc.AssumptionWarning, match=r"outside the range of the data for s\(x\)") as caught:
        eta = 2 * np.arctanh(fit.predict({"x": top + np.array([-1e-4, 0, 0.1, 0.2])})["rho"])
    assert caught[0].filename == __file__
    assert np.diff(eta) / [1e-4, 0.1, 0.1] == pytest.approx(np.diff(eta)[1] / 0.1, rel=1e-5)


@pytest.mark.parametrize("distinct", [2, 3, 6])
def test_few_distinct_values_lower_k(distinct):
    data = curved().assign(x=lambda d: np.floor(d["x"] * distinct))
    with no_warnings():
        fit = fitted(data=data)
    assert (len(fit.model.terms), len(fit.summary())) == (distinct, 2)
    with pytest.warns(bc.DataWarning, match=f"only {distinct} distinct values"):
        assert len(bc.Model("y1 + y2 ~ s(x, k=20)", data).terms) == distinct


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("s(site)", {}, "site is a factor"),
        ("s(C(n))", {}, "is a factor"),
        ("s(x > 0.5)", {}, "is a factor"),
        ("s(one)", {}, "one is constant"),
        ("s(n, by=C(n))", {}, "constant where"),
        ("s(x, by=arch)", {}, r"by=C\(arch\)"),
        ("s(x, by=region)", {}, "no column 'region'"),
        ("s(x, arch)", {}, "one covariate"),
        ("s(x, k=2)", {}, "from 3 to 100"),
        ("s(x, bs='cr')", {}, "A smooth is written"),
        ("s(x):site", {}, "interaction"),
        ("I(2 * s(x))", {}, "a term of its own"),
        ("s(log(x - 0.5))", {}, "not finite"),
        ("s(x, k=100, by=C(g))", {}, "past the limit"),
        ("s(x)", {"margins": "plugin"}, "not defined for smooths"),
        ("s(x)", {"priors": {"beta[s(x)[1]]": bc.Prior("Normal")}}, "smooth_sd"),
    ],
)
def test_refusals(terms, options, message):
    with pytest.raises(bc.BayescorrError, match=message):
        fitted(terms, curved().assign(one=1.0), **options)


def test_a_response_that_a_smooth_separates_is_no_success():
    data = curved("probit").assign(y1=lambda d: d["x"].between(0.3, 0.7))
    assert not fitted(data=data, family="probit").reliable


def test_the_prior_on_the_sd_takes_effect():
    def bending(sigma):
        model = bc.Model("y1 + y2 ~ s(x)", curved(), priors={"smooth_sd[beta]": bc.Prior("HalfNormal", sigma=sigma)})
        eta = 2 * np.arctanh(model.prior_predictive(4000, seed=1).rho(curved()).to_numpy().T)
        line = np.column_stack([np.ones(600), curved()["x"]])
        return np.sqrt(np.mean((eta - line @ np.linalg.lstsq(line, eta)[0]) ** 2)), model.sample(300, seed=1).edf.item()

    (tight, tight_edf), (loose, loose_edf) = bending(0.01), bending(0.5)
    assert (tight, loose) == pytest.approx((0.01, 0.5), rel=0.06)
    assert tight_edf < 1.2 < 2.5 < loose_edf


def test_with_varying_intercepts():
    post = bc.Model("y1 + y2 ~ s(x) + (1 | g)", curved()).sample(seed=1)
    assert post.reliable
    assert (post.predict(GRID)["rho"] - fitted().predict(GRID)["rho"]).abs().max() < 0.06
    assert {"sd_beta_s_x", "sd_beta_g"} <= set(post.idata.posterior)
    assert list(post.sensitivity().index) == ["Intercept", "s(x)"]


def test_a_pilot_can_be_simulated_but_not_refitted():
    fit = fitted()
    data = bc.simulate(100, fit, seed=1)
    same(data["rho"], fit.predict(data)["rho"])
    with pytest.raises(bc.BayescorrError, match=r"cannot refit the smooth s\(x\)"):
        bc.sample_size(fit)


def test_plots_tables_and_the_report(tmp_path):
    fit = fitted("s(x) + site")
    rho = fit.plot("x").lines[0].get_ydata()
    assert rho[40] > 0.3 + max(rho[0], rho[-1])
    assert [tick.get_text() for tick in bc.plot_coefficients(fit).get_yticklabels()] == ["Intercept", "site[T.b]"]
    assert bc.compare(fit).loc["s(x)", ("mle", "edf")] == fit.edf.item()
    bc.report(tmp_path / "report.html", fit)
    page = (tmp_path / "report.html").read_text()
    assert "a curve, with a peak of" in page
    assert f"a curve with {fit.edf.item():.1f} df" in page
    assert "nan" not in page.split("<h2>Coefficients")[1].split("<figure")[0]
