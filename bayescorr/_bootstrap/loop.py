"""The compiled replicate loop. A resample is a vector of counts, used as weights."""

from __future__ import annotations

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.evaluate import FIRST_COLUMN, ONES, RESPONSES, WEIGHTS, copy, dot, line
from bayescorr._engine.fit import Plan, fit
from bayescorr._engine.jit import Array, compiled, entry, pointer
from bayescorr._engine.newton import Work, assign
from bayescorr._engine.penalty import Penalty


@entry
def tally(words: Array, done: int, counts: Array) -> int:
    """Turn random 32-bit words into picks, and count them: each row of `counts` takes as many as it has units.

    Goes on from pick number `done`, and returns the number reached. A word is scaled by Lemire's method,
    which rejects a few to stay exactly uniform.
    """
    n = counts.shape[1]
    start, floor = done - done % n, np.uint64(2**32 % n)
    for k in range(len(words)):
        scaled = np.uint64(words[k]) * np.uint64(n)
        if scaled & np.uint64(2**32 - 1) >= floor:
            pointer(counts, start)[scaled >> np.uint64(32)] += 1.0
            done += 1
            if done == start + n:
                start = done
                if done == counts.size:
                    break
    return done


@compiled
def _gather(data: Array, counts: Array, rows: Array, target: Array) -> int:
    """Copy the rows that were drawn, and no others, with their counts as weights. Returns how many."""
    m = 0
    weights = line(target, WEIGHTS, 0)
    for i in range(len(counts)):
        rows[np.uint64(m)], weights[m] = i, counts[i]
        m += counts[i] > 0
    while m % block.PAD:
        rows[m], weights[m] = rows[0], 0.0
        m += 1
    for k in range(RESPONSES, len(data)):
        if k < RESPONSES + 2 or k >= FIRST_COLUMN:
            source, out = line(data, k, 0), line(target, k, 0)
            for i in range(m):
                out[i] = source[rows[i]]
    return m


@entry
def refit(
    plan: Plan,
    penalty: Penalty,
    data: Array,
    counts: Array,
    lines: Array,
    values: Array,
    start: Array,
    influence: Array,
    max_iter: int,
    tol: float,
    rows: Array,
    resample: Array,
    work: Work,
    thetas: Array,
    codes: Array,
) -> None:
    """Fit each replicate: `data` weighted by a row of `counts`, or with `lines` replaced by `values`.

    `influence` has a row for each leading parameter whose start moves by its first-order response to the
    counts, which saves an iteration of each stage.
    """
    ones = line(resample, ONES, 0)
    for i in range(resample.shape[1]):
        ones[i] = 1.0
    if len(lines):
        for k in range(len(data)):
            copy(line(data, k, 0), line(resample, k, 0), data.shape[1])
    for b in range(len(thetas)):
        if len(lines):
            m = data.shape[1]
            for k in range(len(lines)):
                copy(pointer(values, (b * len(lines) + k) * m), line(resample, lines[k], 0), m)
        else:
            m = _gather(data, counts[b], rows, resample)
        assign(start, thetas[b])
        for j in range(len(influence)):
            thetas[b, j] += dot(line(influence, j, 0), line(counts, b, 0), counts.shape[1])
        codes[b] = fit(plan, penalty, resample, m, thetas[b], np.bool_(True), max_iter, tol, work)[0]
