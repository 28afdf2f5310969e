"""Covariances for rows that were sampled in clusters. A penalty counts as data, as in `covariance`."""

from __future__ import annotations

import numpy as np

from bayescorr._design.survey import Clustering, Survey
from bayescorr._engine import block
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._problem.problem import Problem

_MOST_TERMS = 8


def _add_by_cluster(values: Array, clusters: Array, totals: Array) -> None:
    present, place = np.unique(clusters, return_inverse=True)
    totals[:, present] += [np.bincount(place, row) for row in values]


def _totals(problem: Problem, theta: Array, clustering: Clustering) -> Array:
    """Each cluster's weighted score, as an array (parameter, cluster)."""
    totals = np.zeros((problem.n_fixed, len(clustering.strata)))
    for rows, scores in covariance.scores(problem, theta):
        _add_by_cluster(scores * problem.weights[rows], clustering.clusters[rows], totals)
    return totals


def _within_strata(totals: Array, clustering: Clustering) -> Array:
    """The design's variance of a sum of clusters' totals. A lone cluster is compared with zero, the overall mean."""
    strata, sizes = clustering.strata, clustering.sizes
    means = np.array([np.bincount(strata, row) for row in totals]) / sizes * (sizes > 1)
    centred, factors = totals - means[:, strata], (1 - clustering.fractions) * sizes / np.maximum(sizes - 1, 1)
    return (centred * factors[strata]) @ centred.T


def meat(problem: Problem, theta: Array, clustering: Clustering) -> Array:
    """The design's variance of the score."""
    return _within_strata(_totals(problem, theta, clustering), clustering) + np.diag(problem.precision(theta))


def _times_own_information(problem: Problem, theta: Array, clusters: Array, steps: Array) -> Array:
    """Each cluster's information times its own step, without forming those matrices."""
    slots, result = range(problem.family.n_slots), np.zeros_like(steps)
    lines, shape = [block.d2.py_func(a, b) for a in slots for b in slots], (len(slots), len(slots), -1)
    for rows in covariance.slabs(problem):
        curvature = problem.by_row(theta, lines, rows=rows).reshape(shape)
        if problem.plugin:
            curvature[1:] = problem.by_row(theta, lines, problem.independence(), rows).reshape(shape)[1:]
            curvature[1:, 0] = 0.0
        own, moves = steps[:, clusters[rows]], np.zeros(curvature.shape[1:])
        for slot, column, parameter in problem.terms:
            moves[slot] += own[parameter] * problem.data[column, rows]
        pulls = -np.einsum("abi,bi->ai", curvature, moves) * problem.weights[rows]
        _add_by_cluster(covariance.to_parameters(problem, pulls, rows), clusters[rows], result)
    return result


def _bias_reduced(problem: Problem, theta: Array, clusters: Array, bread: Array, steps: Array) -> Array:
    """Each cluster's influence, enlarged for its leverage: CR2 (Bell and McCaffrey 2002).

    The factor (1 - H^-1 H_g)**-0.5 is summed as a series, whose few terms keep it finite where one cluster alone
    decides a coefficient. With 20 clusters, intervals are too narrow without it, and too wide with the jackknife's.
    """
    term = steps
    for j in range(1, _MOST_TERMS + 1):
        term = (1 - 0.5 / j) * bread @ _times_own_information(problem, theta, clusters, term)
        steps = steps + term
        if np.linalg.norm(term) < 1e-3 * np.linalg.norm(steps):
            break
    return steps


def of_fit(problem: Problem, theta: Array, clustering: Clustering, survey: Survey | None) -> Array:
    """For a survey, Binder's (1983) linearisation. For plain clusters, it is always bias-reduced."""
    bread = np.linalg.inv(covariance.information(problem, theta))
    steps = bread @ _totals(problem, theta, clustering)
    if survey is None or survey.bias_reduced:
        steps = _bias_reduced(problem, theta, clustering.clusters, bread, steps)
    variance = (1 + 1 / clustering.df) * steps @ steps.T if survey is None else _within_strata(steps, clustering)
    return variance + bread * problem.precision(theta) @ bread.T


def design_effect(problem: Problem, theta: Array, cov: Array) -> float:
    """The most that the design multiplies the variance of a working coefficient."""
    naive = np.diag(np.linalg.inv(covariance.information(problem, theta)))
    return float(max((np.diag(cov) / naive).max(), 1.0))
