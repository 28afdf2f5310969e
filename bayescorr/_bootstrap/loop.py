"""The compiled replicate loop. A resample is a vector of counts, used as weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.evaluate import FIRST_COLUMN, ONES, RESPONSES, WEIGHTS, column, copy, dot
from bayescorr._engine.fit import Plan, fit
from bayescorr._engine.jit import Array, Pointer, compiled, entry, pointer
from bayescorr._engine.newton import Work, assign, objective
from bayescorr._engine.penalty import Penalty
from bayescorr._engine.records import record


@record
class Resamples(NamedTuple):
    """A batch of resamples in one of three forms. The fields of the other two stay empty."""

    # Random bits, from which each replicate picks as many units as there are: rows, or the rows' `clusters`.
    words: Array = np.empty(0, np.uint32)
    n_units: int = 0
    clusters: Array = np.empty(0, np.int64)
    # Each replicate's count of each row.
    counts: Array = np.empty((0, 0))
    # Each replicate's new `values` for these `columns` of the data.
    columns: Array = np.empty(0, np.int64)
    values: Array = np.empty((0, 0, 0))
    # In any form, each replicate's shift of the penalty, if there is one.
    shifts: Array = np.empty((0, 0))


@compiled
def _pick(drawn: Resamples, used: int, data: Array, counts: Array) -> int:
    """Fill `counts` for one replicate from the words after the first `used`. Returns how many are used now.

    Counting here, and not for the whole batch ahead, keeps the counts in the fastest cache. A word is scaled
    by Lemire's method, which rejects a few to stay exactly uniform.
    """
    words, n, clusters = drawn.words, drawn.n_units, drawn.clusters
    picked = pointer(counts, len(clusters))
    for i in range(n):
        picked[i] = 0.0
    floor, end = np.uint64(2**32 % n), min(used + n, len(words))
    while used < end:
        scaled = np.uint64(words[np.uint64(used)]) * np.uint64(n)
        used += 1
        if scaled & np.uint64(2**32 - 1) >= floor:
            picked[scaled >> np.uint64(32)] += 1.0
        else:
            end = min(end + 1, len(words))
    for i in range(len(clusters)):
        counts[i] = picked[clusters[i]] * data[WEIGHTS, i]
    return used


@compiled
def _gather(data: Array, counts: Pointer, n: int, rows: Array, target: Array) -> int:
    """Copy the rows that were drawn, and no others, with their counts as weights. Returns how many."""
    m = 0
    weights = column(target, WEIGHTS, 0)
    for i in range(n):
        rows[np.uint64(m)], weights[m] = i, counts[i]
        m += counts[i] > 0
    while m % block.PAD:
        rows[m], weights[m] = rows[0], 0.0
        m += 1
    for k in range(RESPONSES, len(data)):
        if k < RESPONSES + 2 or k >= FIRST_COLUMN:
            source, out = column(data, k, 0), column(target, k, 0)
            for i in range(m):
                out[i] = source[rows[i]]
    return m


@entry
def refit(
    plan: Plan,
    penalty: Penalty,
    data: Array,
    n: int,
    drawn: Resamples,
    start: Array,
    influence: Array,
    max_iter: int,
    tol: float,
    rows: Array,
    tallies: Array,
    resample: Array,
    work: Work,
    thetas: Array,
    codes: Array,
    maxima: Array,
) -> None:
    """Fit each resample of the n rows of `data`. Unless `maxima` is empty, it gets the penalised log-likelihoods.

    `influence` has a row for each leading parameter whose start moves by its first-order response to the
    counts, which saves an iteration of each stage.
    """
    columns, values, used = drawn.columns, drawn.values, np.int64(0)
    ones = column(resample, ONES, 0)
    for i in range(resample.shape[1]):
        ones[i] = 1.0
    if len(columns):
        for k in range(len(data)):
            copy(column(data, k, 0), column(resample, k, 0), data.shape[1])
    for b in range(len(thetas)):
        if drawn.n_units:
            used = _pick(drawn, used, data, tallies)
        counts = pointer(tallies, 0) if drawn.n_units else column(drawn.counts, b, 0)
        if len(columns):
            m = data.shape[1]
            for k in range(len(columns)):
                copy(pointer(values, (b * len(columns) + k) * m), column(resample, columns[k], 0), m)
        else:
            m = _gather(data, counts, n, rows, resample)
        if len(drawn.shifts):
            assign(drawn.shifts[b], penalty.shift)
        assign(start, thetas[b])
        for j in range(len(influence)):
            thetas[b, j] += dot(column(influence, j, 0), counts, n)
        codes[b] = fit(plan, penalty, resample, m, thetas[b], np.bool_(True), max_iter, tol, work)[0]
        if len(maxima):
            maxima[b] = objective(plan.joint, penalty, resample, m, thetas[b], 0.0, 0.0, work)
