"""Tests and intervals that are calibrated by simulating from the fit under each null hypothesis.

The statistic is the likelihood ratio. In a small sample it is far too large, but its signed root is still close to
normal, and with several coefficients it is close to a gamma. So only a mean and an SD are simulated. That needs fewer
replicates than a quantile does, and lets p-values be small. An interval is the values that the test accepts.
Simulating from the estimate would be cheaper, but the estimate is too extreme, and intervals are then too wide.

With very few rows for each coefficient, continuous pairs can be fitted one by one, and the ratio is mostly noise.
Several coefficients are then tested by their score, in units of its simulated covariance, which has more power there.
"""

from __future__ import annotations

from threading import Event
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, ndtr, ndtri

from bayescorr._base.errors import BayescorrError
from bayescorr._bootstrap.refitter import Refitter, Simulator, individuals
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import NORMAL, Penalty, joined
from bayescorr._mle.estimate import estimate
from bayescorr._mle.hypotheses import penalised
from bayescorr._problem.problem import Problem

N_BOOT, FEWEST = 2000, 100  # replicates, by default and at least
_BATCH, _FEWEST_USABLE = 50, 20
_MOST_ITERATIONS = 60  # a replicate that needs more has no maximum, and would take most of the time
_ROWS_FOR_RATIO = 10  # for each coefficient of beta
# A replicate on the Bernoulli boundary counts. Without those, a 5% test rejects 8% of the time at 100 rows.
_FINITE = newton.CONVERGED, newton.BOUNDARY
_FARTHEST = 40.0  # a working coefficient this far from its estimate is at the end of the link's range


def check_calibrated(
    plugin: bool, smooth: str | None = None, design: str | None = None, sandwich: bool = False
) -> None:
    """Refuse what cannot be calibrated."""
    why = None
    if design:
        why = f"independent rows, so it does not suit {design}. Use the Wald intervals, or bootstrap()"
    elif plugin:
        why = "one likelihood, which plug-in margins do not have. Use margins='joint'"
    elif sandwich:
        why = 'from the family, which cov="sandwich" does not trust. Refit without that, or use bootstrap()'
    elif smooth:
        why = f"fixed terms, so it cannot allow for the smoothness of {smooth}. Use bs(), or model.sample()"
    if why:
        raise BayescorrError(f"The calibrated method simulates {why}.")


class Verdict(NamedTuple):
    """A statistic, and the standard normal that is as extreme in a two-sided test. NaN if there is none."""

    statistic: float = np.nan
    z: float = np.nan

    @property
    def p_value(self) -> float:
        return float(2 * ndtr(-abs(self.z)))


class _Null(NamedTuple):
    """The maximum at which ``fixed.T @ beta`` has a given value."""

    fixed: Array
    value: Array
    theta: Array
    root: float  # of the likelihood ratio, with the sign of the estimate's distance in the first direction

    def gaps(self, thetas: Array) -> Array:
        return thetas[..., : len(self.fixed)] @ self.fixed - self.value


class Calibrator:
    """For one regular fit and one thread. Every hypothesis is simulated from the same random numbers."""

    def __init__(self, problem: Problem, theta: Array, n_boot: int, seed: int, stop: Event | None = None) -> None:
        """Setting `stop` ends the work of another thread, after Ctrl-C."""
        self.stop = stop or Event()
        self.problem, self.theta, self.n_boot, self.seed = individuals(problem), theta, n_boot, seed
        self.penalty, self.maximum = problem.penalty(theta), penalised(problem, theta)[0]
        self.firmness = 1e3 * np.sqrt(problem.n_obs)
        self.refit, self.merged = Refitter(self.problem, _MOST_ITERATIONS), problem.merged()[0]

    def _holding(self, fixed: Array, value: Array) -> Penalty:
        """A hypothesis as a penalty, a million times as firm as the data."""
        problem, size = self.problem, len(value)
        firmness, rows = self.firmness, np.pad(fixed.T, ((0, 0), (0, problem.n_fixed - len(fixed))))
        kinds, shapes = np.full((size, 2), NORMAL), np.tile([0.0, 1.0, 0.0, 0.0], (size, 1))
        return joined(Penalty(np.ascontiguousarray(firmness * rows), -firmness * value, kinds, shapes), self.penalty)

    def _null(self, fixed: Array, value: Array, start: Array) -> _Null | None:
        fit, p = estimate(self.merged, self._holding(fixed, value), start), len(fixed)
        if not fit.finite or np.abs(fixed.T @ fit.theta[:p] - value).max() > 1e-3:
            return None
        fit.theta[self.problem.n_fixed :] = self.theta[self.problem.n_fixed :]
        ratio = max(2 * (self.maximum - penalised(self.merged, fit.theta)[0]), 0.0)
        side = fixed[:, 0] @ self.theta[:p] - value[0]
        return _Null(fixed, value, fit.theta, float(np.copysign(np.sqrt(ratio), side)))

    def _uses_score(self, null: _Null) -> bool:
        problem = self.problem
        crowded = problem.paired_weights.sum() < _ROWS_FOR_RATIO * problem.n_beta
        return len(null.value) > 1 and problem.family.continuous and bool(crowded)

    def _simulated(self, null: _Null, first: int, last: int) -> Array:
        """The signed roots, or the scores, of some replicates."""
        simulate, held, found = Simulator(self.problem, null.theta), self._holding(null.fixed, null.value), []
        for start in range(first, last, batch := int(np.clip(2**18 // self.problem.n_rows, 1, _BATCH))):
            if self.stop.is_set():
                raise KeyboardInterrupt
            size = min(batch, last - start)
            drawn = simulate(size, np.random.default_rng([self.seed, start]))
            under = self.refit(drawn, size, held, null.theta, with_maxima=True)
            usable = np.isin(under.codes, _FINITE)
            if self._uses_score(null):  # it balances the penalty's pull, so it is in proportion to the gap
                found.append(null.gaps(under.thetas)[usable])
                continue
            full = self.refit(drawn, size, self.penalty, null.theta, with_maxima=True)
            usable &= np.isin(full.codes, _FINITE)
            roots = np.sqrt(np.maximum(2 * (full.maxima - under.maxima), 0.0))
            found.append(np.copysign(roots, null.gaps(full.thetas)[:, 0])[usable])
        return np.concatenate(found)

    def test(self, fixed: Array, value: Array | None = None, alpha: float | None = None) -> Verdict:
        """That ``fixed.T @ beta`` has a value, by default zero. Given `alpha`, it stops once the answer is clear."""
        value, batches, done = np.zeros(fixed.shape[1]) if value is None else value, [], 0
        # A small sample can have several maxima, so the null fit is sought from both ends.
        nulls = [null for start in (self.theta, self.problem.start) if (null := self._null(fixed, value, start))]
        if not nulls:
            return Verdict()
        null, verdict, critical = min(nulls, key=lambda each: abs(each.root)), Verdict(), -ndtri((alpha or 1) / 2)
        for size in sorted({min(k * _BATCH, self.n_boot) for k in (1, 4) if alpha} | {self.n_boot}):
            batches.append(self._simulated(null, done, size))
            simulated, done = np.concatenate(batches), size
            if len(simulated) >= _FEWEST_USABLE + 2 * len(value):
                verdict = (_by_score if self._uses_score(null) else _by_ratio)(null, simulated)
                if abs(abs(verdict.z) - critical) > 4 * np.sqrt((1 + critical**2 / 2) / len(simulated)):
                    break
        return verdict

    def _reaching(self, fixed: Array, step: float, root: float) -> _Null | None:
        """The null fit that has this signed root, sought in steps from the estimate; None if there is none."""
        centre = float(fixed[:, 0] @ self.theta[: len(fixed)])
        inner, outer = _Null(fixed, np.array([centre]), self.theta, 0.0), None
        move, failures = -root * step, 0
        for _ in range(60):
            if abs(inner.value[0] + move - centre) > _FARTHEST or failures > 6:
                return None
            if (found := self._null(fixed, inner.value + move, inner.theta)) is None:
                move, failures = move / 2, failures + 1
            elif abs(found.root - root) < 1e-4:
                return found
            else:
                inner, outer = (found, outer) if abs(found.root) < abs(root) else (inner, found)
                if outer is None:
                    move = (inner.value[0] - centre) * (min(abs(root) / max(abs(inner.root), 1e-9), 2.0) - 1) * 1.2
                else:
                    share = np.clip((root - inner.root) / (outer.root - inner.root), 0.05, 0.95)
                    move = (outer.value[0] - inner.value[0]) * share
        return outer  # the profile jumps from one maximum to another

    def limit(self, direction: Array, se: float, z: float) -> float:
        """The value of ``direction @ beta`` at which the calibrated signed root is z. `se` only guides the search."""
        if (length := float(np.linalg.norm(direction))) == 0:
            return 0.0
        fixed, step = direction[:, None] / length, se / length
        null = self._reaching(fixed, step, z)
        for size in (max(self.n_boot // 8, FEWEST), self.n_boot):  # the calibration changes slowly with the value
            if null is not None:
                if len(roots := self._simulated(null, 0, size)) < _FEWEST_USABLE:
                    return np.nan
                null = self._reaching(fixed, step, roots.mean() + z * roots.std(ddof=1))
        return float(-np.sign(z) * np.inf if null is None else length * null.value[0])


def _against_gamma(observed: float, simulated: Array) -> Verdict:
    mean, variance = simulated.mean(), simulated.var(ddof=1)
    return Verdict(float(observed), float(-ndtri(gammaincc(mean**2 / variance, observed * mean / variance) / 2)))


def _by_ratio(null: _Null, roots: Array) -> Verdict:
    if len(null.value) > 1:
        return _against_gamma(null.root**2, roots**2)
    z = float((null.root - roots.mean()) / roots.std(ddof=1))
    return Verdict(null.root**2, z)


def _by_score(null: _Null, scores: Array) -> Verdict:
    """Each replicate's distance is from the others, as the data's is from all of them."""
    n, centred = len(scores), np.vstack([scores, null.gaps(null.theta)]) - scores.mean(axis=0)
    distances = (centred @ np.linalg.pinv(centred[:-1].T @ centred[:-1]) * centred).sum(axis=1)
    own = distances[:-1] * n / (n - 1)
    return _against_gamma(distances[-1] * (n - 1), own / (1 - own) * n * (n - 2) / (n - 1))
