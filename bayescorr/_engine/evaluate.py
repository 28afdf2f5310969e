"""A log-likelihood and its derivatives in the parameters, from a family's row kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.jit import Array, Pointer, call, compiled, entry, inline, pointer, summing
from bayescorr._engine.records import record

# A data array is a table stored column by column: data[j] is column j. These come first: the weights, the responses,
# the plug-in residuals, a constant. Design columns follow.
WEIGHTS, RESPONSES, RESIDUALS, ONES, FIRST_COLUMN = 0, 1, 3, 5, 6


@record
class Stage(NamedTuple):
    """One objective: which kernel to run, on which columns, and which parameters are free."""

    kernel: int
    terms: Array  # rows of (slot, column, parameter): slot += theta[parameter] * data[column]
    groups: Array  # rows of (slot, codes, parameter, column): slot += theta[parameter + data[codes]] * data[column]
    n_slots: int
    responses: int  # the first of the two columns that the kernel reads as responses
    first: int  # theta[first:last] is free
    last: int
    low: float
    gain: float
    coupled: bool  # False if second derivatives across slots are zero
    bounded: bool  # True if the kernel has a log barrier
    constants: tuple[int, int, int, int]  # for the kernel
    offsets: Array  # rows of (line of the block, column): a state, or what a slot starts from in place of zero


@summing
def total(a: Pointer, m: int) -> float:
    result = 0.0
    for i in range(m):
        result += a[i]
    return result


@summing
def dot(a: Pointer, b: Pointer, m: int) -> float:
    result = 0.0
    for i in range(m):
        result += a[i] * b[i]
    return result


@summing
def dot3(a: Pointer, b: Pointer, c: Pointer, m: int) -> float:
    result = 0.0
    for i in range(m):
        result += a[i] * b[i] * c[i]
    return result


@inline
def column(data: Array, index: int, start: int) -> Pointer:
    return pointer(data, index * data.shape[1] + start)


@compiled
def copy(source: Pointer, target: Pointer, m: int) -> None:
    for i in range(m):
        target[i] = source[i]


@compiled
def load(stage: Stage, data: Array, start: int, m: int, theta: Array, scratch: Array) -> None:
    """Fill the block with the weights, responses and linear predictors of m rows."""
    copy(column(data, WEIGHTS, start), pointer(scratch, block.WEIGHT), m)
    copy(column(data, stage.responses, start), pointer(scratch, block.Y1), m)
    copy(column(data, stage.responses + 1, start), pointer(scratch, block.Y2), m)
    for k in range(len(stage.constants)):
        scratch[block.CONSTANTS + k] = stage.constants[k]
    for k in range(stage.n_slots):
        eta = pointer(scratch, block.slot(k))
        for i in range(m):
            eta[i] = 0.0
    for t in range(len(stage.offsets)):
        copy(column(data, stage.offsets[t, 1], start), pointer(scratch, stage.offsets[t, 0]), m)
    for t in range(len(stage.terms)):
        eta, x = pointer(scratch, block.slot(stage.terms[t, 0])), column(data, stage.terms[t, 1], start)
        coefficient = theta[stage.terms[t, 2]]
        for i in range(m):
            eta[i] += coefficient * x[i]
    for t in range(len(stage.groups)):
        eta, level = pointer(scratch, block.slot(stage.groups[t, 0])), column(data, stage.groups[t, 1], start)
        effects, x = pointer(theta, stage.groups[t, 2]), column(data, stage.groups[t, 3], start)
        for i in range(m):
            eta[i] += effects[int(level[i])] * x[i]


@compiled
def add_gradient(stage: Stage, data: Array, start: int, skip: int, m: int, scratch: Array, grad: Array) -> None:
    """Chain the derivatives of m rows of the block, after the first `skip`, to the parameters."""
    for t in range(len(stage.terms)):
        parameter = stage.terms[t, 2]
        if stage.first <= parameter < stage.last:
            score = pointer(scratch, block.d1(stage.terms[t, 0]) + skip)
            grad[parameter] += dot(score, column(data, stage.terms[t, 1], start + skip), m)
    for t in range(len(stage.groups)):
        score = pointer(scratch, block.d1(stage.groups[t, 0]) + skip)
        level, effects = column(data, stage.groups[t, 1], start + skip), pointer(grad, stage.groups[t, 2])
        x = column(data, stage.groups[t, 3], start + skip)
        for i in range(m):
            effects[int(level[i])] += score[i] * x[i]


@summing
def _four_dots(a: Pointer, b: Pointer, others: tuple[Pointer, ...], m: int) -> tuple[float, float, float, float]:
    """`dot3` with each of four others. Reading from memory is the limit, and this reads half as much."""
    (c0, c1, c2, c3), r0, r1, r2, r3 = others, 0.0, 0.0, 0.0, 0.0
    for i in range(m):
        product = a[i] * b[i]
        r0, r1, r2, r3 = r0 + product * c0[i], r1 + product * c1[i], r2 + product * c2[i], r3 + product * c3[i]
    return r0, r1, r2, r3


@inline
def _add_pair(terms: Array, s: int, t: int, value: float, hess: Array) -> None:
    hess[terms[s, 2], terms[t, 2]] += value
    if s != t:
        hess[terms[t, 2], terms[s, 2]] += value


@compiled
def _add_hessian(stage: Stage, data: Array, start: int, m: int, scratch: Array, hess: Array) -> None:
    """Four terms of one slot are taken at once. A slot's parameters are all free, or none is."""
    terms = stage.terms
    for s in range(len(terms)):
        if not stage.first <= terms[s, 2] < stage.last:
            continue
        x, t = column(data, terms[s, 1], start), 0
        while t <= s:
            many = t + 3 <= s and terms[t, 0] == terms[t + 1, 0] == terms[t + 2, 0] == terms[t + 3, 0]
            if stage.first <= terms[t, 2] < stage.last and (stage.coupled or terms[s, 0] == terms[t, 0]):
                curvature, first = (
                    pointer(scratch, block.d2(terms[s, 0], terms[t, 0])),
                    column(data, terms[t, 1], start),
                )
                if many:
                    second, third = column(data, terms[t + 1, 1], start), column(data, terms[t + 2, 1], start)
                    values = _four_dots(curvature, x, (first, second, third, column(data, terms[t + 3, 1], start)), m)
                    for k in range(4):
                        _add_pair(terms, s, t + k, values[k], hess)
                else:
                    _add_pair(terms, s, t, dot3(curvature, x, first, m), hess)
            t += 4 if many else 1


@entry
def evaluate(
    stage: Stage,
    data: Array,
    n: int,
    theta: Array,
    order: int,
    mu: float,
    old_mu: float,
    scratch: Array,
    grad: Array,
    hess: Array,
) -> float:
    """The log-likelihood of the first n rows. Fills `grad`, and `hess` if order is 2."""
    for j in range(len(grad)):
        grad[j] = 0.0
    if order == 2:
        for j in range(stage.first, stage.last):
            for k in range(stage.first, stage.last):
                hess[j, k] = 0.0
    value = 0.0
    for start in range(0, n, block.SIZE):
        m = min(block.SIZE, n - start)
        load(stage, data, start, m, theta, scratch)
        call(stage.kernel, pointer(scratch, 0), m, order, stage.low, stage.gain, mu, old_mu)
        value += total(pointer(scratch, block.VALUE), m)
        if not np.isfinite(value):
            return np.nan
        add_gradient(stage, data, start, np.int64(0), m, scratch, grad)
        if order == 2:
            _add_hessian(stage, data, start, m, scratch, hess)
    return value


@entry
def by_row(stage: Stage, data: Array, thetas: Array, order: int, offsets: Array, scratch: Array, out: Array) -> None:
    """Copy lines of the block to out[draw, line, row], for each parameter vector and unit weights."""
    n = out.shape[2]
    for draw in range(len(thetas)):
        for start in range(0, n, block.SIZE):
            m = min(block.SIZE, n - start)
            load(stage, data, start, m, thetas[draw], scratch)
            copy(column(data, ONES, start), pointer(scratch, block.WEIGHT), m)
            call(stage.kernel, pointer(scratch, 0), m, order, stage.low, stage.gain, 0.0, 0.0)
            for k in range(len(offsets)):
                copy(pointer(scratch, offsets[k]), pointer(out, (draw * len(offsets) + k) * n + start), m)


@entry
def add_likelihoods(stage: Stage, data: Array, thetas: Array, scratch: Array, out: Array) -> None:
    """Add each parameter vector's log-likelihood to `out`. All take their turn at a block while it is in the cache."""
    for start in range(0, data.shape[1], block.SIZE):
        m = min(block.SIZE, data.shape[1] - start)
        for draw in range(len(thetas)):
            if np.isfinite(out[draw]):
                load(stage, data, start, m, thetas[draw], scratch)
                call(stage.kernel, pointer(scratch, 0), m, 1, stage.low, stage.gain, 0.0, 0.0)
                out[draw] += total(pointer(scratch, block.VALUE), m)
