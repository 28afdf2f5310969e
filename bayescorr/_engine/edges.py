"""A maximum on the edge of the feasible set, by sequential quadratic programming.

Of all the rows' constraints c <= 0, only a few bind. They are found one at a time, as the worst that a trial step
breaks. The likelihood is taken a little beyond the edge, which a kernel allows when `mu` is negative. This needs a
third of the barrier method's work, but has fewer safeguards, so it gives up at the first sign of trouble.

An *edge kernel* writes c, its first derivatives, and its second in slot 0; it has no other. Its last two arguments
name one of a row's constraints. If they are zero it gives each row's tightest, and writes the name to the spare lines.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.evaluate import Stage, column, load
from bayescorr._engine.jit import Array, call, compiled, inline, pointer
from bayescorr._engine.newton import BLOCKED, BOUNDARY, CONVERGED, SMALL_STEP, Work, assign, factor, objective, solve
from bayescorr._engine.penalty import Penalty
from bayescorr._engine.records import record

_MOST = 12  # constraints held at once
_ITERATIONS = 25
_INSIDE = 1e-8  # the slack that is left, so that the result is a possible value
_STIFFNESS = 20.0  # of the augmented Lagrangian, which must make up for a likelihood that is convex across the edge
_ROW, _FIRST_NAME, _SECOND_NAME, _VALUE, _BEND, _MULTIPLIER, _NEED, _IS_ACTIVE = range(8)


@record
class Edges(NamedTuple):
    """The edge kernel, and one thread's memory for the constraints that are held."""

    kernel: int
    held: Array  # a row for each of the facts above, and a column for each constraint
    normals: Array  # their gradients
    moves: Array  # those over minus the Hessian; the last row is Newton's step
    products: Array  # of the normals with the moves
    factored: Array


def edges_for(kernel: int, size: int) -> Edges:
    return Edges(kernel, np.zeros((8, _MOST)), *np.zeros((2, _MOST + 1, size)), *np.zeros((2, _MOST, _MOST)))


@inline
def _dot(stage: Stage, a: Array, b: Array) -> float:
    result = 0.0
    for j in range(stage.first, stage.last):
        result += a[j] * b[j]
    return result


@compiled
def _worst(edges: Edges, stage: Stage, data: Array, n: int, theta: Array, scratch: Array, k: int) -> float:
    """The largest c. Its constraint's row and name go to place k."""
    worst, held = -np.inf, edges.held
    for start in range(0, n, block.SIZE):
        m = min(block.SIZE, n - start)
        load(stage, data, start, m, theta, scratch)
        call(edges.kernel, pointer(scratch, 0), m, 0, stage.low, stage.gain, 0.0, 0.0)
        values, row = pointer(scratch, block.VALUE), -1
        for i in range(m):
            if values[i] > worst:
                worst, row = values[i], i
        if row >= 0:
            held[_ROW, k] = start + row
            held[_FIRST_NAME, k], held[_SECOND_NAME, k] = scratch[block.SPARE1 + row], scratch[block.SPARE2 + row]
    return worst


@compiled
def _constraint(edges: Edges, stage: Stage, data: Array, theta: Array, scratch: Array, k: int, anew: bool) -> float:
    """The value of constraint k; and with `anew`, its derivatives are kept."""
    held, terms, row = edges.held, stage.terms, int(edges.held[_ROW, k])
    scratch[block.Y1], scratch[block.Y2] = data[stage.responses, row], data[stage.responses + 1, row]
    for s in range(stage.n_slots):
        scratch[block.slot(s)] = 0.0
    for t in range(len(terms)):
        scratch[block.slot(terms[t, 0])] += theta[terms[t, 2]] * column(data, terms[t, 1], row)[0]
    call(edges.kernel, pointer(scratch, 0), 1, 2, stage.low, stage.gain, held[_FIRST_NAME, k], held[_SECOND_NAME, k])
    if anew:
        held[_BEND, k] = scratch[block.d2(0, 0)]
        for t in range(len(terms)):
            edges.normals[k, terms[t, 2]] = scratch[block.d1(terms[t, 0])] * column(data, terms[t, 1], row)[0]
    return scratch[block.VALUE] + _INSIDE


@compiled
def _lagrangian(edges: Edges, stage: Stage, data: Array, theta: Array, work: Work, count: int, stiffness: float) -> int:
    """Keep the constraints that bind, and add their terms to the derivatives. Returns how many they are."""
    held, terms, k = edges.held, stage.terms, 0
    for old in range(count):
        for fact in range(len(held)):
            held[fact, k] = held[fact, old]
        multiplier, row = held[_MULTIPLIER, k], int(held[_ROW, k])
        if multiplier <= 0:
            continue
        held[_VALUE, k] = _constraint(edges, stage, data, theta, work.scratch, k, True)
        for j in range(stage.first, stage.last):
            pull = stiffness * multiplier * edges.normals[k, j]
            work.grad[j] -= pull * held[_VALUE, k]
            for i in range(stage.first, stage.last):
                work.hess[j, i] -= pull * edges.normals[k, i]
        for s in range(len(terms)):
            for t in range(len(terms) if terms[s, 0] == 0 else 0):
                if terms[t, 0] == 0:
                    bend = held[_BEND, k] * data[terms[s, 1], row] * data[terms[t, 1], row]
                    work.hess[terms[s, 2], terms[t, 2]] -= multiplier * bend
        k += 1
    return k


@compiled
def _admit(edges: Edges, stage: Stage, work: Work, k: int) -> None:
    solve(work.hess, edges.normals[k], stage.first, stage.last, edges.moves[k])
    for j in range(k + 1):
        edges.products[j, k] = edges.products[k, j] = _dot(stage, edges.normals[j], edges.moves[k])
    edges.held[_IS_ACTIVE, k] = 1.0


@compiled
def _step(edges: Edges, stage: Stage, count: int, step: Array) -> bool:
    """The quadratic program, by an active set on its dual. False if that cycles."""
    held, multipliers, needs = edges.held, edges.held[_MULTIPLIER], edges.held[_NEED]
    for _ in range(3 * count + 1):
        for j in range(count):
            needs[j] = held[_IS_ACTIVE, j] * (held[_VALUE, j] + _dot(stage, edges.normals[j], edges.moves[_MOST]))
            for k in range(count):
                edges.factored[j, k] = -edges.products[j, k] * held[_IS_ACTIVE, j] * held[_IS_ACTIVE, k]
            edges.factored[j, j] -= 1 - held[_IS_ACTIVE, j]
        factor(edges.factored, 0, count, 1e-12)
        solve(edges.factored, needs, 0, count, multipliers)
        for j in range(stage.first, stage.last):
            step[j] = edges.moves[_MOST, j]
            for k in range(count):
                step[j] -= multipliers[k] * edges.moves[k, j]
        least, change = 0.0, -1
        for k in range(count):
            if multipliers[k] < least:
                least, change = multipliers[k], k
        for k in range(count if change < 0 else 0):
            if not held[_IS_ACTIVE, k] and held[_VALUE, k] + _dot(stage, edges.normals[k], step) > 0.1 * _INSIDE:
                change = k
        if change < 0:
            return True
        held[_IS_ACTIVE, change] = 1 - held[_IS_ACTIVE, change]
    return False


@compiled
def _move(stage: Stage, theta: Array, work: Work, length: float) -> float:
    """Set the trial point, at most a unit away. Returns the whole step's size."""
    size = 1e-300
    for j in range(stage.first, stage.last):
        size = max(size, abs(work.step[j]))
    for j in range(stage.first, stage.last):
        work.trial[j] = theta[j] + length * min(1.0, 1.0 / size) * work.step[j]
    return size


@compiled
def _is_held(held: Array, count: int) -> bool:
    """Whether the constraint in the next place is one of those before it."""
    for k in range(count):
        named = held[_FIRST_NAME, k] == held[_FIRST_NAME, count] and held[_SECOND_NAME, k] == held[_SECOND_NAME, count]
        if named and held[_ROW, k] == held[_ROW, count]:
            return True
    return False


@compiled
def _trial(
    edges: Edges, stage: Stage, data: Array, n: int, theta: Array, tol: float, work: Work, count: int
) -> tuple[int, float, bool]:
    """Find a step that breaks no constraint by more than its own square, and none at all if it is the last.

    Returns the number of constraints, or -1 for trouble; the largest c at the trial point; and whether it is the last.
    """
    held = edges.held
    for _ in range(2 * _MOST):
        if count == _MOST or not _step(edges, stage, count, work.step):
            break
        size, gain = _move(stage, theta, work, 1.0), _dot(stage, work.grad, work.step)
        for k in range(count):
            gain -= held[_MULTIPLIER, k] * _dot(stage, edges.normals[k], work.step)
        is_last = gain < tol and size < SMALL_STEP
        worst = _worst(edges, stage, data, n, work.trial, work.scratch, count)
        is_new = not _is_held(held, count)
        if worst < (-0.2 * _INSIDE if is_last else min(0.05, size * size) * (0.1 if is_new else 1.0)):
            return count, worst, is_last
        count += is_new
        for k in range(count):  # each goes through its value at the trial point
            anew = is_new and k == count - 1
            value = _constraint(edges, stage, data, work.trial, work.scratch, k, anew)
            if np.isfinite(value):
                held[_VALUE, k] = (
                    value + _dot(stage, edges.normals[k], theta) - _dot(stage, edges.normals[k], work.trial)
                )
        if is_new:
            _admit(edges, stage, work, count - 1)
    return -1, 0.0, False


@compiled
def along_edges(
    edges: Edges,
    stage: Stage,
    penalty: Penalty,
    data: Array,
    n: int,
    theta: Array,
    max_iter: int,
    tol: float,
    work: Work,
) -> tuple[int, int]:
    """Climb from theta, in place. Returns the iterations, after a status that is `BLOCKED` if it gave up."""
    value, count, stiffness = objective(stage, penalty, data, n, theta, -1.0, 0.0, work), 0, _STIFFNESS
    if not np.isfinite(value):
        return BLOCKED, 0
    broken = max(_worst(edges, stage, data, n, theta, work.scratch, count), 0.0)
    assign(theta, work.trial)
    for iteration in range(1, min(max_iter, _ITERATIONS) + 1):
        count = _lagrangian(edges, stage, data, theta, work, count, stiffness)
        regular = factor(work.hess, stage.first, stage.last, 1e-9)
        stiffness = stiffness if regular or count == 0 else min(20 * stiffness, 1e5)
        solve(work.hess, work.grad, stage.first, stage.last, edges.moves[_MOST])
        for k in range(count):
            _admit(edges, stage, work, k)
        count, worst, is_last = _trial(edges, stage, data, n, theta, tol, work, count)
        if count < 0 or (is_last and not regular):
            break
        price, length = 0.0, 1.0
        for k in range(count):
            price += 2 * edges.held[_MULTIPLIER, k]
        if is_last:
            assign(work.trial, theta)
            return BOUNDARY if price > 0 else CONVERGED, iteration
        while True:
            reached = objective(stage, penalty, data, n, work.trial, -1.0, 0.0, work)
            if reached - price * max(worst, 0.0) > value - price * broken - 1e-3:
                break
            length *= 0.5
            if length < 0.01:
                return BLOCKED, 0
            _move(stage, theta, work, length)
            worst = _worst(edges, stage, data, n, work.trial, work.scratch, count)
        assign(work.trial, theta)
        value, broken = reached, max(worst, 0.0)
    return BLOCKED, 0
