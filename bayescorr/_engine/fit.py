"""One whole fit, margins and correlation, shared by the MLE, the MAP and every bootstrap replicate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.edges import Edges, along_edges
from bayescorr._engine.evaluate import ONES, RESIDUALS, RESPONSES, WEIGHTS, Stage, column, copy, dot3, load
from bayescorr._engine.jit import Array, Pointer, call, compiled, entry, pointer, steering
from bayescorr._engine.newton import (
    BLOCKED,
    BOUNDARY,
    CONVERGED,
    INFEASIBLE,
    MAX_ITER,
    NO_FINITE_MAXIMUM,
    SEPARATED,
    Work,
    along_barrier,
    assign,
    factor,
    is_perfect,
    newton,
    objective,
    solve,
)
from bayescorr._engine.penalty import Penalty
from bayescorr._engine.records import record

_STAGE_ITERATIONS = 100
_PERFECT = 30.0  # of gain * eta: rho is then within 2e-13 of 1, which only rounding tells from a perfect correlation
_FEW_ITERATIONS = 4  # too few to get there from a regular fit, so that most replicates are spared the check


@record
class Plan(NamedTuple):
    """The stages of a fit. Beta is theta[:correlation.last]; the margins follow it.

    The code for a field that is None is not compiled.
    """

    margins: Stage  # the margins alone, at rho = 0
    correlation: Stage  # beta alone
    joint: Stage
    residuals: int  # the kernel that prepares `correlation` for a plug-in fit; 0 for a joint fit
    linear: Array | None  # for plug-in least squares, a row (first term, end of terms, log SD) for each response
    start: Array
    constant: Array  # the beta whose linear predictor is nearest to 1
    continuous: bool  # True if both responses are, so that a perfect correlation has an infinite likelihood
    edges: Edges | None


@compiled
def _dot3(a: Pointer, b: Pointer, c: Pointer, n: int) -> float:
    """Compiled once, and not at each call."""
    return dot3(a, b, c, n)


@compiled
def _mix(out: Pointer, kept: float, factor: float, x: Pointer, n: int) -> None:
    for i in range(n):
        out[i] = kept * out[i] + factor * x[i]


@steering
def _least_squares(plan: Plan, linear: Array, data: Array, n: int, theta: Array, work: Work) -> int:
    """Both normal margins in closed form, leaving their standardised residuals in `data`."""
    terms, w, hess = plan.margins.terms, column(data, WEIGHTS, 0), work.hess
    ones = column(data, ONES, 0)
    count = _dot3(w, ones, ones, n)
    for r in range(2):
        begin, p = linear[r, 0], linear[r, 1] - linear[r, 0]
        y, e = column(data, RESPONSES + r, 0), column(data, RESIDUALS + r, 0)
        shared = r == 1 and p == linear[0, 1] - linear[0, 0]
        for j in range(p):
            work.grad[j] = _dot3(w, column(data, terms[begin + j, 1], 0), y, n)
            shared = shared and terms[begin + j, 1] == terms[linear[0, 0] + j, 1]
        if not shared:
            for j in range(p):
                x = column(data, terms[begin + j, 1], 0)
                for k in range(j + 1):
                    hess[j, k] = -_dot3(w, x, column(data, terms[begin + k, 1], 0), n)
            if not factor(hess, np.int64(0), p, 1e-11):
                return SEPARATED
        solve(hess, work.grad, np.int64(0), p, work.step)
        copy(y, e, n)
        for j in range(p):
            coefficient, x = work.step[j], column(data, terms[begin + j, 1], 0)
            theta[terms[begin + j, 2]] = coefficient
            _mix(e, 1.0, -coefficient, x, n)
        variance = _dot3(w, e, e, n) / count
        if not variance > 1e-20:
            return SEPARATED
        theta[linear[r, 2]] = 0.5 * math.log(variance)
        _mix(e, 1 / math.sqrt(variance), 0.0, ones, n)
    return CONVERGED


@steering
def _fit_margins(
    plan: Plan, linear: Array | None, penalty: Penalty, data: Array, n: int, theta: Array, tol: float, work: Work
) -> int:
    if linear is not None:
        return _least_squares(plan, linear, data, n, theta, work)
    status, _ = newton(plan.margins, penalty, data, n, theta, 0.0, 0.0, np.int64(_STAGE_ITERATIONS), tol, work)
    if status != CONVERGED:
        return SEPARATED
    if plan.residuals:
        for start in range(0, n, block.SIZE):
            m = min(block.SIZE, n - start)
            load(plan.margins, data, start, m, theta, work.scratch)
            call(plan.residuals, pointer(work.scratch, 0), m, 0, 0.0, 0.0, 0.0, 0.0)
            copy(pointer(work.scratch, block.Y1), column(data, RESIDUALS, start), m)
            copy(pointer(work.scratch, block.Y2), column(data, RESIDUALS + 1, start), m)
    return CONVERGED


@steering
def _make_feasible(plan: Plan, penalty: Penalty, data: Array, n: int, theta: Array, work: Work) -> None:
    """Pull rho towards zero, which every pair of margins allows, until all rows are possible."""
    p = plan.correlation.last
    for attempt in range(80):
        if np.isfinite(objective(plan.correlation, penalty, data, n, theta, 0.0, 0.0, work)):
            return
        for j in range(p):
            theta[j] *= 0.8
            if plan.correlation.low == 0:
                theta[j] -= 0.2 * attempt * plan.constant[j]
        if attempt >= 40 and not plan.residuals:  # without an intercept, only the margins can give way
            for j in range(p, plan.joint.last):
                theta[j] *= 0.5


@steering
def _maximise(
    edges: Edges | None, stage: Stage, penalty: Penalty, data: Array, n: int, theta: Array, max_iter: int, tol: float,
    work: Work,
) -> tuple[int, int]:  # fmt: skip
    """Newton; if a bound blocks it, along the edges; and if that fails, along a barrier."""
    status, used = newton(stage, penalty, data, n, theta, 0.0, 0.0, max_iter, tol, work)
    if edges is not None:  # noqa: SIM102, since numba prunes only a plain test for None
        if status == BLOCKED or status == INFEASIBLE:  # noqa: SIM109
            assign(theta, work.saved)
            found, more = along_edges(edges, stage, penalty, data, n, theta, max_iter - used, tol, work)
            if found == BLOCKED:
                assign(work.saved, theta)
                if status == INFEASIBLE:
                    return status, used
                found, more = along_barrier(stage, penalty, data, n, theta, max_iter - used, tol, work)
            status, used = found, used + more
    return status, used


@entry
def fit(
    plan: Plan, penalty: Penalty, data: Array, n: int, theta: Array, warm: bool, max_iter: int, tol: float, work: Work
) -> tuple[int, int]:
    """Fit in place, from theta if `warm` and otherwise, or if that fails, from the plan's start.

    Returns the status and the iterations of the last stage.
    """
    plugin = plan.residuals != 0
    stage = plan.correlation if plugin else plan.joint
    status, used = INFEASIBLE, 0
    for attempt in range(0 if warm else 1, 2):
        if attempt == 1:
            assign(plan.start, theta)
        anew = plugin or attempt == 1
        if anew and _fit_margins(plan, plan.linear, penalty, data, n, theta, tol, work) != CONVERGED:
            status, used = SEPARATED, 0
            continue
        if attempt == 1 and not plugin:
            _make_feasible(plan, penalty, data, n, theta, work)
            assign(theta, work.saved)
            limit = np.int64(_STAGE_ITERATIONS)
            if newton(plan.correlation, penalty, data, n, theta, 0.0, 0.0, limit, 1e-2, work)[0] != CONVERGED:
                assign(work.saved, theta)
        for retry in range(3):
            if retry:
                _make_feasible(plan, penalty, data, n, theta, work)
            status, used = _maximise(plan.edges, stage, penalty, data, n, theta, max_iter, tol, work)
            if status == MAX_ITER and used < max_iter:  # it stalled on a saddle, such as the Student family's v = 0
                for j in range(stage.last):
                    theta[j] += 0.1
            elif status != INFEASIBLE:
                break
        suspect = status == CONVERGED and plan.continuous and (attempt == 1 or used > _FEW_ITERATIONS)
        if suspect and is_perfect(stage, data, n, theta, _PERFECT, work.scratch):  # rounding can pass for a maximum
            status = NO_FINITE_MAXIMUM
        if status == CONVERGED or status == BOUNDARY or (status == MAX_ITER and used == max_iter):  # noqa: SIM109
            break
    return status, used
