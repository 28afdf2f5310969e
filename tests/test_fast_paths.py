"""Each quick way gives the answer of the plain one."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

import bayescorr as bc
from bayescorr._bayes import convergence, nuts
from bayescorr._bayes.libraries import import_arviz
from bayescorr._bayes.target import make_target
from tests.cases import FORMULA, ROOT, interruptible, model_for, python, same


@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (3, 8), (1, 500)])
def test_the_diagnostics_are_arvizs(shape):
    az, rng = import_arviz(), np.random.default_rng(0)
    draws = rng.standard_t(3, (*shape, 6))
    for k in range(1, shape[1]):
        draws[:, k] += [0, 0.5, 0.99, -0.7, 0, 0] * draws[:, k - 1]
    draws[..., 4], draws[..., 5] = draws[..., 4].round(), draws[..., 5] * (1 + np.arange(shape[0]))[:, None]
    found, each = convergence.diagnostics(draws), np.moveaxis(draws, 2, 0)
    same(found["ess_bulk"], [az.ess(x, method="bulk") for x in each])
    same(found["ess_tail"], [az.ess(x, method="tail", prob=(0.05, 0.95)) for x in each])
    if shape[0] > 1:
        same(found["r_hat"], [az.rhat(x) for x in each])
    else:
        assert found["r_hat"][0] < 1.01 < found["r_hat"][2]


@pytest.mark.parametrize("options", [{}, {"family": "bernoulli"}, {"formula": "y1 + y2 ~ x1 + (1 | g)"}], ids=str)
def test_nuts_draws_the_same_through_c_or_python_on_any_cores(options, monkeypatch):
    model = model_for(n=200, **options)
    target = make_target(model._spec.problem, model._priors)
    assert nuts.import_nutpie() and nuts._through_c(target, target.job(1), np.zeros) is not None
    runs = [model.sample(30, tune=30, chains=5, cores=cores, seed=1, progress=False) for cores in (1, 2, 5)]
    monkeypatch.setattr(nuts, "_through_c", lambda *_: None)
    runs.append(model.sample(30, tune=30, chains=5, cores=2, seed=1, progress=False))
    assert all(run.draws.equals(runs[0].draws) for run in runs)


def test_sampling_leaves_arviz_unloaded_and_usable():
    code = """
import sys
from tests.cases import model_for
post = model_for().sample(seed=1, progress=False)
print("arviz" in sys.modules, str(post).count("R-hat"))
print(sys.modules["nutpie.sample"].arviz.from_dict is sys.modules["arviz"].from_dict, post.loo().n_bad)
"""
    assert python(code, cwd=ROOT).split() == ["False", "1", "True", "0"]


@pytest.mark.parametrize(("how", "label"), [("", "Sampling"), ("sampler='importance'", "Weighing draws")])
def test_a_long_run_shows_progress_and_stops_at_ctrl_c(how, label):
    code = f"""
import sys
from tests.cases import model_for
sys.stderr.isatty = lambda: True
try:
    model_for(n=100_000).sample(20_000, cores=2, {how})
except KeyboardInterrupt:
    print(model_for().sample(seed=1, progress=False).reliable)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": ROOT}
    with interruptible([sys.executable, "-c", code], **pipes) as process:
        assert any(label in line and "| 0/" not in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0].split() == ["True"]


def test_a_search_does_not_creep_along_a_perfect_correlation():
    rng = np.random.default_rng(0)
    x, kind = rng.lognormal(size=800), rng.choice(3, 800, p=[0.6, 0.1, 0.3])
    data = {"y1": kind == 0, "y2": kind == 1, "x": x}
    with pytest.warns(bc.FitWarning, match="no finite maximum"):
        fit = bc.Model("y1 + y2 ~ x", data, family="probit").fit_mle()
    assert fit.status == "no_finite_maximum" and fit.n_iter < 25


@pytest.mark.parametrize("margins", ["joint", "plugin"])
@pytest.mark.parametrize("link", ["tanh", "logistic"])
def test_no_possible_point_near_a_boundary_maximum_is_better(link, margins):
    fits = [
        bc.Model(
            FORMULA, bc.simulate(60, [0.3, 0.5, 0], family="bernoulli", seed=seed), link=link, margins=margins
        ).fit_mle()
        for seed in range(25)
    ]
    on_edge = [fit for fit in fits if fit.status == "boundary"]
    assert len(on_edge) >= 5
    for fit in on_edge:
        problem, size = fit._problem, fit._problem.n_sampled
        signs = 2 * problem.y.T - 1

        def cells(free, problem=problem, held=fit._theta[size:]):
            each = problem.predictors(np.append(free, held))
            p1, p2 = (1 / (1 + np.exp(-each[name])) for name in ("mean1", "mean2"))
            both = p1 * p2 + problem.link.rho(each["beta"]) * np.sqrt(p1 * (1 - p1) * p2 * (1 - p2))
            return np.array([1 - p1 - p2 + both, p2 - both, p1 - both, both])

        seen = ((signs[0] + 1) + (signs[1] + 1) / 2).astype(int), np.arange(problem.n_rows)
        best = minimize(
            lambda free, seen=seen: -np.log(np.maximum(cells(free)[seen], 1e-12)).sum(), start := fit._theta[:size],
            method="SLSQP", constraints={"type": "ineq", "fun": lambda free: cells(free).ravel()},
            bounds=np.c_[start - 0.02, start + 0.02], tol=1e-12,
        )  # fmt: skip
        assert 0 < cells(start).min() < 1e-5
        assert -best.fun == pytest.approx(fit.loglik, abs=1e-4)
