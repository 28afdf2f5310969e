"""Do groups differ in spread? If the model says not, they seem to differ in their correlation instead."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from bayescorr._engine.jit import Array
from bayescorr._problem.problem import Block, Problem

_EVIDENT, _LEAST_SD = 0.002, 0.05
_CAP = 5.0  # on the score of a log SD, which is a squared residual less 1, so that a few rows cannot decide


def _between(values: Array, weights: Array, codes: Array) -> tuple[float, float]:
    """A one-way analysis of variance: its p-value, and the SD between groups."""
    counts, n = np.bincount(codes, weights), weights.sum()
    means, df = np.bincount(codes, weights * values) / np.maximum(counts, 1), np.count_nonzero(counts) - 1
    between, within = (
        counts @ (means - counts @ means / n) ** 2 / df,
        weights @ (values - means[codes]) ** 2 / (n - df - 1),
    )
    size = (n - counts @ counts / n) / df
    return float(fdtrc(df, n - df - 1, between / within)), float(np.sqrt(max(between - within, 0.0) / size))


def _log_sd_spread(problem: Problem, scales: list[Block], codes: Array, draws: Array) -> float:
    """The SD between groups of a log SD, or 0 if it is not evident.

    Residuals are taken at single draws. At the posterior mean, those of small groups would be the smaller.
    """
    found, weights = [], [problem.observed(b.part).weights for b in scales]
    for theta in draws:
        scores = np.minimum(problem.slot_scores(theta, problem.independence())[[b.part.slots[0] for b in scales]], _CAP)
        each = [*zip(scores, weights), (scores.mean(axis=0), problem.paired_weights)]
        found.append([_between(values / 2, own, codes) for values, own in each])
    p_values, sds = np.median(found, axis=0).T
    return float(np.where((p_values < _EVIDENT) & (sds > _LEAST_SD), sds, 0.0).max())


def unmodelled(problem: Problem, draws: Array) -> dict[str, float]:
    """For each grouping of the correlation that a scale lacks and needs, about how far its log SDs spread."""
    result, has = {}, {(term.block.part.name, term.label) for term in problem.groupings}
    for term in problem.groupings:
        scales = [b for name, b in problem.blocks.items() if b.part.role == "scale" and (name, term.label) not in has]
        if term.block.part.role == "beta" and scales and term.label not in result:
            result[term.label] = _log_sd_spread(problem, scales, problem.codes(term), draws)
    return {label: sd for label, sd in result.items() if sd > 0}
