"""Choose each smooth's SD by the Laplace approximation to the marginal likelihood (Wood, Pya and Säfken 2016).

With S the penalty and H the information at the penalised maximum b, the criterion is

    V = log-likelihood - b' S b / 2 + log|S| / 2 - log|H + S| / 2.

Newton's method climbs it in each term's log precision, -2 log(SD). The gradient is exact. The curvature treats H as
constant, which costs a few iterations and no accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescorr._engine import block, newton
from bayescorr._engine.evaluate import ONES
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import Penalty, add_penalty, joined, no_penalty
from bayescorr._mle import covariance
from bayescorr._mle.estimate import MAX_ITER, TOL, Estimate, estimate
from bayescorr._mle.flexibility import correlation_profiles, least_sd, sd_profile
from bayescorr._problem.problem import Penalised, Problem

_SETTLED, _UNSETTLED = 2e-3, 0.5  # slopes of V at which the search stops, and at which it has failed if it must
_LONGEST_STEP, _MOST_STEPS, _MOST_ROUNDS = 3.0, 60, 4
_MOST_FAILURES = 3  # trial fits with no maximum; each is slow, and more mean that V rises towards such fits
_OUT_OF_REACH = 10.0  # a gain in V, at some SD that has no fit, past which the data reject the curve that was fitted


class _Point(NamedTuple):
    fit: Estimate
    value: float
    inverse: Array  # of H + S


def _trace_gradient(problem: Problem, theta: Array, inverse: Array) -> Array:
    """The gradient of tr(inverse @ H) in the coefficients. Third derivatives are differences of the kernel's second."""
    stage, slots, step = problem.stage(), range(problem.family.n_slots), 1e-6
    pairs, result = [(a, b) for a in slots for b in range(a + 1)], np.zeros(problem.n_fixed)
    nudges = np.array([(a, ONES, len(theta) + a) for a in slots])
    nudged = stage._replace(terms=np.concatenate([stage.terms, nudges]))
    thetas = np.column_stack([np.tile(theta, (len(slots) + 1, 1)), step * np.eye(len(slots) + 1, len(slots))])
    columns, parameters = ([stage.terms[stage.terms[:, 0] == a, k] for a in slots] for k in (1, 2))
    for start in range(0, problem.n_rows, 8192):
        rows = slice(start, min(start + 8192, problem.n_rows))
        x = [problem.data[own, rows] for own in columns]
        spread = [
            (1 + (a != b)) * np.einsum("ji,ji->i", x[a], inverse[np.ix_(parameters[a], parameters[b])] @ x[b])
            for a, b in pairs
        ]
        curvatures = problem.by_row(thetas, [block.d2.py_func(a, b) for a, b in pairs], nudged, rows)
        traces = np.einsum("dpi,pi->di", curvatures, np.array(spread))
        for a in slots:
            result[parameters[a]] -= x[a] @ (problem.weights[rows] * np.nan_to_num(traces[a] - traces[-1]) / step)
    return result


@dataclass(frozen=True, eq=False)
class _Criterion:
    problem: Problem
    prior: Penalty  # on the coefficients
    sd_prior: Penalty
    max_iter: int
    tol: float

    @property
    def sds(self) -> list[int]:
        return [term.sd for term in self.problem.smooths]

    @property
    def least_sd(self) -> float:
        return least_sd(self.problem)

    def _sd_prior(self, theta: Array) -> tuple[float, Array, Array]:
        """The log density of the log precisions, with its gradient and its second derivatives."""
        size, sd = self.sd_prior.matrix.shape[1], theta[self.sds]
        if not len(self.sd_prior.shift):
            return 0.0, 0 * sd, 0 * sd
        first, second = np.zeros(size), np.zeros((size, size))
        value = add_penalty(self.sd_prior, theta, 2, first, second) + np.log(sd).sum()
        slope = first[self.sds] * sd
        return value, -(slope + 1) / 2, (slope + np.diag(second)[self.sds] * sd**2) / 4

    def fit(self, sds: Array, start: Array | None, near: Estimate | None = None) -> Estimate:
        theta = (near.theta if near and near.regular else self.problem.start).copy()
        theta[self.sds] = sds
        penalty = joined(self.prior, self.problem.penalty(theta))
        fit = estimate(self.problem, penalty, theta if near and near.regular else start, self.max_iter, self.tol)
        fit.theta[self.sds] = sds
        return fit

    def point(self, fit: Estimate) -> _Point | None:
        """V at a fit, or None if it has none."""
        if not fit.finite:
            return None
        problem, precision = self.problem, self.problem.precision(fit.theta)
        value, gradient, hessian = problem.derivatives(fit.theta)
        value += add_penalty(joined(self.prior, problem.penalty(fit.theta)), fit.theta, 2, gradient, hessian)
        if not fit.regular:  # on a bound the Hessian need not be definite, but this is
            hessian = -covariance.meat(problem, fit.theta)
        try:
            root = np.linalg.inv(np.linalg.cholesky(-hessian))
        except np.linalg.LinAlgError:
            return None
        value += np.log(precision[~problem.is_free]).sum() / 2 + np.log(np.diag(root)).sum()
        return _Point(fit, value + self._sd_prior(fit.theta)[0], root.T @ root)

    def at(self, sds: Array, near: _Point) -> _Point | None:
        return self.point(self.fit(np.maximum(sds, self.least_sd), None, near.fit))

    def derivatives(self, point: _Point) -> tuple[Array, Array]:
        problem, theta, inverse = self.problem, point.fit.theta, point.inverse
        b, each = theta[: problem.n_fixed], np.zeros((len(self.sds), problem.n_fixed))
        for own, term in zip(each, problem.smooths):
            own[term.at] = (theta[term.sd] * term.spreads) ** -2
        pulls, (_, slope, bend) = each * b, self._sd_prior(theta)
        shrinkage = (pulls @ b + each @ np.diag(inverse)) / 2
        gradient = (each > 0).sum(axis=1) / 2 - shrinkage + slope
        if point.fit.regular:
            gradient += pulls @ inverse @ _trace_gradient(problem, theta, inverse) / 2
        return gradient, pulls @ inverse @ pulls.T + each @ inverse**2 @ each.T / 2 + np.diag(bend - shrinkage)


def _newton_step(gradient: Array, hessian: Array) -> Array:
    moving, step = np.abs(gradient) > _SETTLED / 10, np.zeros(len(gradient))
    values, vectors = np.linalg.eigh(hessian[np.ix_(moving, moving)])
    step[moving] = vectors @ (gradient[moving] @ vectors / np.maximum(np.abs(values), 1e-7))
    return step * min(1.0, _LONGEST_STEP / np.abs(step).max())


def _climb(criterion: _Criterion, point: _Point) -> tuple[_Point, float]:
    """Newton's method, to the nearest maximum of V. Also the largest slope that remains."""
    failures = 0
    for _ in range(_MOST_STEPS):
        sds, (gradient, hessian) = point.fit.theta[criterion.sds], criterion.derivatives(point)
        gradient[(sds <= criterion.least_sd) & (gradient > 0)] = 0.0
        if (steepest := float(np.abs(gradient).max())) < _SETTLED:
            break
        step = _newton_step(gradient, hessian)
        for length in 0.4 ** np.arange(6):
            trial = criterion.at(sds * np.exp(-length * step / 2), point)
            failures += trial is None
            if failures > _MOST_FAILURES or (trial and trial.value > point.value):
                break
        if trial is None or trial.value <= point.value:
            break
        point = trial
    return point, steepest


def _best_alone(term: Penalised, point: _Point, least: float) -> tuple[float, float]:
    """Over every SD of one term, if the likelihood were quadratic: the best, and what V would gain by it.

    Newton's method cannot see across the flat stretch in which a smooth is all but straight.
    """
    profile = sd_profile(term, point.fit.theta, point.inverse, least)
    return float(profile.sds[np.argmax(profile.gains)]), float(profile.gains.max())


def _first_point(criterion: _Criterion, straight: _Point) -> _Point:
    """A start at which every smooth bends a little, and more if the straight fit's scores ask for it."""
    smooths, least = criterion.problem.smooths, criterion.least_sd
    wanted = np.array([_best_alone(term, straight, least)[0] for term in smooths])
    sds = np.clip(wanted, min(3 / np.sqrt(criterion.problem.weights.sum()), 0.5), None)
    return next(filter(None, (criterion.at(sds * 0.2**k, straight) for k in range(4))), straight)


def _wants_more_bend(problem: Problem, point: _Point) -> bool:
    """Whether many rows, and not a few far-out ones, ask for a rougher curve in the correlation."""
    return any(profile.gains.max() > _OUT_OF_REACH for profile in correlation_profiles(problem, point.fit.theta))


def _search(criterion: _Criterion, straight: _Point) -> Estimate:
    point, steepest = _climb(criterion, _first_point(criterion, straight))
    for _ in range(_MOST_ROUNDS * (not len(criterion.sd_prior.shift))):
        best, gains = np.array([_best_alone(term, point, criterion.least_sd) for term in criterion.problem.smooths]).T
        leaps = (gains > 0.05) | ((gains > 1e-9) & (best < 1.01 * criterion.least_sd))
        if not leaps.any():
            break
        trial = criterion.at(np.where(leaps, best, point.fit.theta[criterion.sds]), point)
        if trial is None and gains.max() > _OUT_OF_REACH and _wants_more_bend(criterion.problem, point):
            steepest = np.inf
        if trial is None or trial.value <= point.value:
            break
        point, steepest = _climb(criterion, trial)
    # With a prior, or on a bound, the gradient is only approximate.
    failed = steepest > _UNSETTLED and point.fit.regular and not len(criterion.prior.shift)
    return point.fit._replace(code=newton.NO_SMOOTHNESS) if failed else point.fit


def maximum(
    problem: Problem,
    prior: Penalty | None = None,
    sd_prior: Penalty | None = None,
    start: Array | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> Estimate:
    """`estimate`, for a problem that may have smooths. Their chosen SDs are among the parameters."""
    if not problem.smooths:
        return estimate(problem, joined(prior or no_penalty(), problem.penalty(problem.start)), start, max_iter, tol)
    criterion = _Criterion(problem, prior or no_penalty(), sd_prior or no_penalty(), max_iter, tol)
    fit = criterion.fit(np.full(len(problem.smooths), criterion.least_sd), start)
    straight = criterion.point(fit)
    return fit if straight is None else _search(criterion, straight)
