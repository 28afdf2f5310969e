"""Simulate one data set, analyse it, and record what happened."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from bayescorr._base.errors import BayescorrError
from bayescorr._bootstrap import resample
from bayescorr._bootstrap.calibration import Calibrator
from bayescorr._design.basis import orthonormalise
from bayescorr._design.flexible import flexible_designs
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT, MISSING, Pairs
from bayescorr._mle import covariance, hypotheses
from bayescorr._mle.estimate import estimate
from bayescorr._mle.hypotheses import Hypothesis
from bayescorr._power.scenario import DataSet, Scenario
from bayescorr._problem.layout import make_problem
from bayescorr._problem.priors import resolve_priors
from bayescorr._problem.problem import Problem

TESTS = ("bootstrap", *hypotheses.METHODS, "calibrated", "posterior")


@dataclass(frozen=True)
class Analysis:
    test: str
    plugin: bool
    alpha: float
    n_boot: int
    draws: int = 0
    priors: Any = None
    interior_only: bool = False  # regcorr's rule: replicates on the boundary stay out of the covariance
    start: tuple[float, ...] | None = None
    global_is_zero: bool = False  # in older checkpoints of terms such as 0 + group, the global test is of rho = 0
    only: tuple[int, ...] | None = None  # the hypotheses whose rejections are all that is wanted, by their place


class Outcome(NamedTuple):
    """One data set's result, in plain numbers and lists, as a checkpoint stores it."""

    usable: bool
    boundary: bool
    rejected: list[bool]  # the global test, then each term's
    estimate: list[float]
    covered: list[bool]
    consistency: float


def _failure(p: int, boundary: bool = False) -> Outcome:
    return Outcome(False, boundary, [False] * (p + 1), [0.0] * p, [False] * p, 0.0)


def _problem(scenario: Scenario, drawn: DataSet, plugin: bool) -> Problem | None:
    """The model to fit, or None if this data set can't support it."""
    ones, y, states = np.ones(len(drawn.rho)), drawn.pairs.y.copy(), drawn.pairs.states
    for r, margin in enumerate(scenario.family.margins):
        seen, exact = (slice(None), slice(None)) if states is None else (states[:, r] != MISSING, states[:, r] == EXACT)
        if (y[exact, r] == y[exact, r][:1]).all():
            return None
        y[seen, r] = margin.recoded(y[seen, r])
    varying = {
        name: design
        for name, design in drawn.covariates.designs.items()
        if name not in scenario.flexible
        and (len(scenario.coefficients.get(name, ())) > name.startswith("scale") or name.startswith("mean"))
    }
    distinct = {id(x): (x, names) for x, names in varying.values()}
    try:
        bases = {key: orthonormalise(x, ones, names, "the model") for key, (x, names) in distinct.items()}
        designs = {name: bases[id(x)] for name, (x, _) in varying.items()}
        if scenario.flexible:
            by_role = flexible_designs(scenario.variables(drawn.covariates), ones)
            designs |= {name: by_role[name[:-1]] for name in scenario.flexible}
        return make_problem(scenario.family, scenario.link, plugin, Pairs(y, states), ones, designs)
    except (BayescorrError, np.linalg.LinAlgError):
        return None


class _Answer(NamedTuple):
    beta: Array  # in the working basis
    covered: list[bool]
    rejected: list[bool]


def _hypotheses(problem: Problem, analysis: Analysis) -> list[Hypothesis]:
    """The global one, then each term's. One that is not wanted has nothing to test."""
    each = [[j] for j in range(problem.n_beta)]
    tested = [list(range(problem.n_beta)) if analysis.global_is_zero else None, *each]
    nothing = Hypothesis(np.eye(problem.n_beta), np.empty((problem.n_beta, 0)))
    wanted = range(len(tested)) if analysis.only is None else analysis.only
    return [hypotheses.hypothesis(problem, own) if k in wanted else nothing for k, own in enumerate(tested)]


def _within(limits: Array, truth: Array) -> list[bool]:
    return ((limits[0] <= truth) & (truth <= limits[1])).tolist()


def _calibrated(
    problem: Problem, theta: Array, analysis: Analysis, tests: list[Hypothesis], truth: Array, seed: int
) -> _Answer | None:
    """An interval covers if the test of the true value accepts it, so no limits are sought."""
    calibrator, alpha = Calibrator(problem, theta, analysis.n_boot, seed), analysis.alpha
    working = problem.blocks["beta"].basis.from_user @ truth
    at_zero = [calibrator.test(t.fixed, None, alpha).p_value if t.df else 1.0 for t in tests]
    at_truth = [
        calibrator.test(t.fixed, working @ t.fixed, alpha).p_value if value and analysis.only is None else p_value
        for t, value, p_value in zip(tests[1:], truth, at_zero[1:])
    ]
    if np.isnan(at_zero + at_truth).any():
        return None
    return _Answer(theta[: problem.n_beta], [p >= alpha for p in at_truth], [p < alpha for p in at_zero])


def _frequentist(
    problem: Problem, analysis: Analysis, tests: list[Hypothesis], truth: Array, seed: int
) -> tuple[_Answer | None, bool]:
    p, basis = problem.n_beta, problem.blocks["beta"].basis
    fit = estimate(problem, start=None if analysis.start is None else basis.from_user @ analysis.start)
    boundary, dfs = fit.status == "boundary", [tested.df for tested in tests]
    if not (fit.regular or (boundary and analysis.test == "bootstrap")):
        return None, boundary
    if analysis.test == "calibrated":
        return _calibrated(problem, fit.theta, analysis, tests, truth, seed), boundary
    if analysis.test == "bootstrap":
        replicates = resample.run(problem, fit, analysis.n_boot, seed)
        kept = replicates.interior if analysis.interior_only else replicates.kept
        if kept.sum() <= p:
            return None, boundary
        cov = replicates.cov(analysis.interior_only)
        statistics = [hypotheses.wald(fit.theta, cov, t.fixed) if df else 0.0 for t, df in zip(tests, dfs)]
    else:
        cov = covariance.of_fit(problem, fit, sandwich=False)
        statistics = [
            hypotheses.statistic(problem, fit, cov, t, analysis.test, None) if df else 0.0 for t, df in zip(tests, dfs)
        ]
    se = np.sqrt(np.diag(basis.to_user @ cov[:p, :p] @ basis.to_user.T))
    limits = basis.to_user @ fit.theta[:p] + ndtri([[analysis.alpha / 2], [1 - analysis.alpha / 2]]) * se
    rejected = [bool(s > chdtri(df or 1, analysis.alpha)) for s, df in zip(statistics, dfs)]
    return _Answer(fit.theta[:p], _within(limits, truth), rejected), boundary


def _bayesian(problem: Problem, analysis: Analysis, tests: list[Hypothesis], truth: Array, seed: int) -> _Answer | None:
    from bayescorr._bayes.nuts import quick_posterior

    draws = quick_posterior(problem, resolve_priors(analysis.priors, problem), analysis.draws, seed)
    if draws is None:
        return None
    user = draws @ problem.blocks["beta"].basis.to_user.T
    limits, mean = np.quantile(user, [analysis.alpha / 2, 1 - analysis.alpha / 2], axis=0), draws.mean(axis=0)
    # Globally: is zero outside the ellipsoid that holds 1 - alpha of the slopes' draws?
    slopes = draws @ tests[0].fixed
    centre, outside = slopes.mean(axis=0), False
    if len(centre):
        points = (np.vstack([slopes, 0 * centre]) - centre) / slopes.std(axis=0)
        distances = (points @ np.linalg.inv(np.atleast_2d(np.cov(points[:-1].T))) * points).sum(axis=1)
        outside = bool(distances[-1] > np.quantile(distances[:-1], 1 - analysis.alpha))
    return _Answer(mean, _within(limits, truth), [outside, *((limits[0] > 0) | (limits[1] < 0)).tolist()])


def run_trial(scenario: Scenario, analysis: Analysis, seed: int, n: int, index: int) -> Outcome:
    """The data set depends only on the seed, n and the index: not on the test, the grid or the worker."""
    rng = np.random.default_rng([seed, n, index])
    drawn, truth = scenario.draw(n, rng), scenario.coefficients["beta"]
    problem, inner_seed = _problem(scenario, drawn, analysis.plugin), int(rng.integers(2**62))
    if problem is None:
        return _failure(len(truth))
    tests = _hypotheses(problem, analysis)
    if analysis.test == "posterior":
        answer, boundary = _bayesian(problem, analysis, tests, truth, inner_seed), False
    else:
        answer, boundary = _frequentist(problem, analysis, tests, truth, inner_seed)
    if answer is None:
        return _failure(len(truth), boundary)
    beta = problem.blocks["beta"].basis.to_user @ answer.beta
    same_sign = np.sign(scenario.link.rho(answer.beta @ problem.design("beta"))) == np.sign(drawn.rho)
    return Outcome(True, boundary, answer.rejected, beta.tolist(), answer.covered, float(same_sign.mean()))


def run_trials(scenario: Scenario, analysis: Analysis, seed: int, n: int, indices: list[int]) -> list[Outcome]:
    return [run_trial(scenario, analysis, seed, n, index) for index in indices]
