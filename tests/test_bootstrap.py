"""The compiled bootstrap against a plain loop and against SciPy's intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescorr as bc
from bayescorr._bootstrap import resample
from tests.cases import FORMULA, fits_for, model_for, simulated, table

QUIET = {"seed": 1, "progress": False}


def resamples(fit, n_boot, kind, clusters):
    """The data sets that the bootstrap sees under seed 1, as tables."""
    problem, data = fit._problem, fit.model.data
    for rows, seed in resample.batches(problem, n_boot, 1):
        size, rng = rows.stop - rows.start, np.random.default_rng(seed)
        if kind == "parametric":
            rho = np.tile(fit.predict()["rho"], (size, 1))
            for y in problem.family.simulate(rho, problem.predictors(fit._theta), rng):
                yield data.assign(y1=y[:, 0], y2=y[:, 1])
        else:
            units = np.arange(len(data)) if clusters is None else clusters
            n = units.max() + 1
            for picks in rng.integers(n, size=(size, n), dtype=np.uint32):
                yield data.loc[data.index.repeat(np.bincount(picks, minlength=n)[units])]


@pytest.mark.parametrize("kind", ["pairs", "parametric", "cluster"])
@pytest.mark.parametrize(
    "options",
    [{"family": family, "margins": margins} for family in ("normal", "bernoulli") for margins in ("joint", "plugin")]
    + [{"margins": "plugin", "scale": "x1"}, {"margins": "plugin", "mean": ("x1", "x2")}, {"family": "ordinal"}],
    ids=str,
)
def test_the_compiled_loop_is_a_loop_over_fit_mle(options, kind):
    fit, clusters = model_for(n=300, **options).fit_mle(), np.arange(300) % 40 if kind == "cluster" else None
    boot = fit.bootstrap(25, kind=kind, cluster=clusters, **QUIET)
    loop = [bc.Model(FORMULA, data, **options).fit_mle().beta for data in resamples(fit, 25, kind, clusters)]
    assert boot.draws.to_numpy() == pytest.approx(np.array(loop), abs=1e-4)


def test_a_cluster_brings_its_rows_weights():
    data, clusters = simulated(n=300).assign(w=1 + np.arange(300) % 3), np.arange(300) % 40
    fit = bc.Model(FORMULA, data, weights="w").fit_mle()
    loop = [bc.Model(FORMULA, data, weights="w").fit_mle().beta for data in resamples(fit, 25, "cluster", clusters)]
    assert fit.bootstrap(25, cluster=clusters, **QUIET).draws.to_numpy() == pytest.approx(np.array(loop), abs=1e-4)


def test_picks_stay_uniform_where_many_random_words_are_rejected():
    fit = model_for(n=200_003, margins="plugin").fit_mle()  # about five words of each replicate
    loop = [bc.Model(FORMULA, data, margins="plugin").fit_mle().beta for data in resamples(fit, 3, "pairs", None)]
    assert fit.bootstrap(50, **QUIET).draws.to_numpy()[:3] == pytest.approx(np.array(loop), abs=1e-7)


@pytest.mark.parametrize("margins", ["joint", "plugin"])
def test_boundary_replicates_are_kept_and_failed_ones_dropped(margins):
    options = {"link": "logistic", "margins": margins}
    fit = bc.Model(FORMULA, table("sim_binary_boundary_100")[:60], **options).fit_mle()
    with pytest.warns(bc.FitWarning) as caught:
        boot = fit.bootstrap(150, **QUIET)
    assert any("replicates are on the boundary" in str(w.message) for w in caught)
    assert len(boot.draws) == 150 - boot.n_failed
    loop = pd.Series(
        [bc.Model(FORMULA, data, **options).fit_mle().status for data in resamples(fit, 150, "pairs", None)]
    )
    # So small a sample can have several local maxima, and a replicate starts from the fit.
    assert boot.n_boundary == pytest.approx((loop == "boundary").sum(), abs=5)
    assert boot.n_failed == pytest.approx((loop == "no_finite_maximum").sum(), abs=5)


def test_many_failed_replicates_warn():
    fit = bc.Model(
        "y1 + y2 ~ 1", bc.simulate(200, [0.0], seed=0).pipe(_with_correlation, 0.05), link="logistic"
    ).fit_mle()
    with pytest.warns(bc.FitWarning, match="no finite maximum and were dropped"):
        assert not fit.bootstrap(200, **QUIET).reliable


def _with_correlation(data, rho):
    first, second = np.linalg.qr(stats.zscore(data[["y1", "y2"]].to_numpy()))[0].T
    return data.assign(y1=first, y2=rho * first + np.sqrt(1 - rho**2) * second)


@pytest.mark.parametrize("kind", ["pairs", "parametric"])
def test_a_seed_gives_the_same_draws_for_any_n_jobs(kind):
    fit = model_for("bernoulli").fit_mle()
    one, three = (fit.bootstrap(700, kind=kind, n_jobs=n_jobs, **QUIET).draws for n_jobs in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
    assert not one.equals(fit.bootstrap(700, kind=kind, seed=2, progress=False).draws)


@pytest.mark.parametrize("interval", ["percentile", "bca"])
def test_intervals_match_scipys(interval):
    data = bc.simulate(150, [1.2], family="student", nu=6, seed=0)
    boot = bc.Model("y1 + y2 ~ 1", data, link="fisher_z").fit_mle().bootstrap(40_000, interval=interval, **QUIET)

    def fisher_z(a, b, axis):
        return np.arctanh(stats.pearsonr(a, b, axis=axis).statistic)

    theirs = stats.bootstrap(
        (data["y1"], data["y2"]), fisher_z, paired=True, n_resamples=40_000, method=interval, rng=0
    )
    ours = boot.summary().loc["Intercept", ["lower", "upper"]].to_numpy(float)
    assert ours == pytest.approx(theirs.confidence_interval, abs=0.08 * theirs.standard_error)
    assert boot.predict().iloc[0, 1:].to_numpy() == pytest.approx(np.tanh(ours))


def test_normal_intervals_and_wald_tests_use_the_bootstrap_covariance():
    boot = fits_for()[1]
    pd.testing.assert_frame_equal(boot.cov, boot.draws.cov())
    assert boot.summary(interval="normal")["upper"].to_numpy() == pytest.approx(
        boot.beta + stats.norm.ppf(0.975) * boot.se
    )
    slopes = boot.beta[1:]
    assert boot.test().statistic == pytest.approx(slopes @ np.linalg.solve(boot.cov.iloc[1:, 1:], slopes))
    assert boot.test("x2").p_value == pytest.approx(boot.summary().loc["x2", "p_value"])


def test_clusters_of_copies_add_no_information():
    data = simulated(n=200).assign(person=range(200))
    single = bc.Model(FORMULA, data).fit_mle().bootstrap(2000, **QUIET)
    fit = bc.Model(FORMULA, pd.concat([data] * 4)).fit_mle()
    assert fit.bootstrap(2000, cluster="person", **QUIET).se.to_numpy() == pytest.approx(single.se.to_numpy(), rel=0.1)
    with pytest.warns(bc.FitWarning, match="only 5 clusters"):
        fit.bootstrap(50, cluster=np.arange(800) % 5, **QUIET)


@pytest.mark.parametrize("kind", ["pairs", "parametric"])
def test_weights_resample_individuals(kind):
    fit = bc.Model("breathless + wheeze ~ age", table("coalminers"), weights="count").fit_mle()
    assert fit.bootstrap(400, kind=kind, **QUIET).se.to_numpy() == pytest.approx(fit.se.to_numpy(), rel=0.15)


def test_a_fit_with_no_estimate_is_refused():
    with pytest.raises(bc.BayescorrError, match="no estimate to bootstrap"):
        model_for().fit_mle(max_iter=1).bootstrap()
