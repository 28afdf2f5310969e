"""Safeguarded Newton-Raphson, and a barrier method for maxima on a bound.

Parameters multiply orthonormal columns, so a step of 1 moves a linear predictor by 1 in the root mean
square. That is why the thresholds below can be plain numbers, whatever the units of the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.evaluate import Stage, copy, evaluate, load
from bayescorr._engine.jit import Array, compiled, entry, pointer, steering
from bayescorr._engine.penalty import Penalty, log_prior
from bayescorr._engine.records import record

CONVERGED, BOUNDARY, NO_FINITE_MAXIMUM, MAX_ITER, SEPARATED, INFEASIBLE, NO_SMOOTHNESS, BLOCKED = range(8)

SMALL_STEP = 1e-3  # convergence needs a step this small as well as a small gain
_FLAT_GAIN, _FLAT_STEP = 1e-10, 1e-2  # together: a standard error above 1,000, so an asymptote
_FAR = 100.0  # no finite maximum has a parameter this large
_SATURATED = 12.0  # a linear predictor this large puts its link at the end of its range
# A search creeps if a step is halved this often while gain * eta is past the wall in some row. Kernels give up just
# beyond it, at 1 - rho**2 = 1e-30. A bound on rho is lost in rounding much sooner.
_CREEPING, _WALL, _WALL_OF_BOUNDED = 8, 65.0, 25.0
_PATIENT = 100  # a search this long that ends with a saturated link was never going to finish
_BARRIERS = (1e-3, 1e-4, 1e-6, 1e-8)


@record
class Work(NamedTuple):
    """Memory for one thread."""

    scratch: Array
    grad: Array
    hess: Array
    step: Array
    trial: Array
    saved: Array


def workspace(size: int, n_fixed: int) -> Work:
    """Memory for `size` parameters, of which only the first `n_fixed` enter a Hessian."""
    vectors = np.zeros((4, size))
    return Work(block.aligned(block.LENGTH), vectors[0], np.zeros((n_fixed, n_fixed)), *vectors[1:])


@compiled
def factor(hess: Array, first: int, last: int, tiny: float) -> bool:
    """Overwrite -hess with L D L', making each pivot positive. True if none had to be changed."""
    regular = True
    for j in range(first, last):
        diagonal = abs(hess[j, j])
        for i in range(j, last):
            value = -hess[i, j]
            for k in range(first, j):
                value -= hess[i, k] * hess[k, j]
            if i > j:
                hess[j, i] = value  # D L' above the diagonal, L below it
                hess[i, j] = value / hess[j, j]
            elif value > tiny * diagonal:
                hess[j, j] = value
            else:
                regular = False
                hess[j, j] = max(abs(value), tiny * diagonal, 1e-100)
    return regular


@compiled
def solve(factored: Array, grad: Array, first: int, last: int, step: Array) -> None:
    for i in range(first, last):
        value = grad[i]
        for k in range(first, i):
            value -= factored[i, k] * step[k]
        step[i] = value
    for i in range(last - 1, first - 1, -1):
        value = step[i] / factored[i, i]
        for k in range(i + 1, last):
            value -= factored[k, i] * step[k]
        step[i] = value


@steering
def assign(source: Array, target: Array) -> None:
    copy(pointer(source, 0), pointer(target, 0), len(source))


@steering
def objective(
    stage: Stage, penalty: Penalty, data: Array, n: int, theta: Array, mu: float, old_mu: float, work: Work
) -> float:
    order = np.int64(2)
    value = evaluate(stage, data, n, theta, order, mu, old_mu, work.scratch, work.grad, work.hess)
    return value + log_prior(penalty, theta, order, work.grad, work.hess)


@steering
def _stalled(stage: Stage, data: Array, n: int, theta: Array, scratch: Array) -> int:
    """Why the search can't go on: it ran off the end of a link, or it just failed."""
    for start in range(0, n, block.SIZE):
        m = min(block.SIZE, n - start)
        load(stage, data, start, m, theta, scratch)
        for k in range(stage.n_slots):
            for i in range(m):
                if abs(scratch[block.slot(k) + i]) * (stage.gain if k == 0 else 1.0) > _SATURATED:
                    return NO_FINITE_MAXIMUM
    return MAX_ITER


@steering
def is_perfect(stage: Stage, data: Array, n: int, theta: Array, limit: float, scratch: Array) -> bool:
    """Whether rho is 1 or -1 in some row, in that gain * eta is past the limit."""
    for start in range(0, n, block.SIZE):
        m = min(block.SIZE, n - start)
        load(stage, data, start, m, theta, scratch)
        for i in range(m):
            eta = stage.gain * scratch[block.slot(0) + i]
            if eta > limit or stage.low * eta > limit:
                return True
    return False


@steering
def newton(
    stage: Stage,
    penalty: Penalty,
    data: Array,
    n: int,
    theta: Array,
    mu: float,
    old_mu: float,
    max_iter: int,
    tol: float,
    work: Work,
) -> tuple[int, int]:
    """Climb from theta, in place, until g' H^-1 g < tol. Returns the status and the iterations."""
    first, last, step, trial = stage.first, stage.last, work.step, work.trial
    value = objective(stage, penalty, data, n, theta, mu, old_mu, work)
    if not np.isfinite(value):
        return INFEASIBLE, 0
    assign(theta, trial)
    tiny = 1e-16 if 0 < mu < 1e-3 else 1e-11  # a tight barrier is ill-conditioned by design
    blocked, wall = 0, _WALL_OF_BOUNDED if stage.bounded else _WALL
    for iteration in range(1, max_iter + 1):
        regular = factor(work.hess, first, last, tiny)
        solve(work.hess, work.grad, first, last, step)
        gain = size = reach = 0.0
        for j in range(first, last):
            gain += work.grad[j] * step[j]
            size, reach = max(size, abs(step[j])), max(reach, abs(theta[j]))
        if reach > _FAR or (gain < _FLAT_GAIN and size > _FLAT_STEP):
            return NO_FINITE_MAXIMUM, iteration
        if not np.isfinite(gain):
            return _stalled(stage, data, n, theta, work.scratch), iteration
        settled = (gain < tol and size < SMALL_STEP) or size < 1e-12
        if settled and (iteration > 1 or mu == old_mu):
            if not regular:
                return _stalled(stage, data, n, theta, work.scratch), iteration
            for j in range(first, last):
                theta[j] += step[j]
            return CONVERGED, iteration

        length = min(1.0, (1.5 + 0.25 * reach) / size)
        rounding, refused = 1e-13 * (10.0 + abs(value)), 0
        while True:
            for j in range(first, last):
                trial[j] = theta[j] + length * step[j]
            reached = objective(stage, penalty, data, n, trial, mu, mu, work)
            if reached >= value + 1e-4 * length * gain - rounding:
                break
            if np.isnan(reached) and stage.bounded and mu == 0:
                blocked += 1
                if blocked == 2:  # one overshoot is forgiven; then a method for bounds takes over
                    return BLOCKED, iteration
            refused += 1
            if refused == _CREEPING and is_perfect(stage, data, n, theta, wall, work.scratch):
                return NO_FINITE_MAXIMUM, iteration
            length *= 0.5
            if length * size < 1e-13:
                return _stalled(stage, data, n, theta, work.scratch), iteration
        assign(trial, theta)
        value = reached
    return _stalled(stage, data, n, theta, work.scratch) if max_iter >= _PATIENT else MAX_ITER, max_iter


@steering
def along_barrier(
    stage: Stage, penalty: Penalty, data: Array, n: int, theta: Array, max_iter: int, tol: float, work: Work
) -> tuple[int, int]:
    """Follow the central path of a log barrier to the constrained maximum.

    The first step after each cut of the barrier keeps the old barrier's Hessian, which makes it the
    tangent to the path.
    """
    used = 0
    old_mu = _BARRIERS[0]
    for mu in _BARRIERS:
        assign(theta, work.saved)
        status, more = newton(stage, penalty, data, n, theta, mu, old_mu, max_iter - used, 0.1 * mu, work)
        used += more
        if status != CONVERGED:
            return status, used
        old_mu = mu
    for j in range(stage.first, stage.last):
        if abs(theta[j] - work.saved[j]) > 0.1:  # only the barrier was holding it back
            return NO_FINITE_MAXIMUM, used
    # The path also ends at a maximum that is merely near the bound; there plain Newton finishes.
    assign(theta, work.saved)
    status, _ = newton(stage, penalty, data, n, theta, 0.0, 0.0, np.int64(3), tol, work)
    if status == CONVERGED and np.isfinite(objective(stage, penalty, data, n, theta, 0.0, 0.0, work)):
        return CONVERGED, used
    assign(work.saved, theta)
    return BOUNDARY, used


@entry
def climb(
    stage: Stage, penalty: Penalty, data: Array, n: int, theta: Array, max_iter: int, tol: float, work: Work
) -> int:
    """Plain Newton on one stage, from Python. Returns the status."""
    return newton(stage, penalty, data, n, theta, 0.0, 0.0, max_iter, tol, work)[0]
