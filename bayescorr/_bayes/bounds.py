"""Coefficients whose priors are bounded: a start within the bounds, and the sampler's map onto them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescorr._engine.jit import Array
from bayescorr._engine.posterior import Bounds
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem

_NO_END = 1e100
_REMOTE = 6.0  # posterior SDs


def in_units_of(cov: Array, problem: Problem, priors: PriorSet) -> Bounds:
    """The bounds, scaled by a covariance. A coefficient that moves takes the others of its part along with it."""
    size, at = min(problem.n_fixed, problem.n_sampled), list(priors.bounded)
    rows, is_free = problem.affine[0][at, :size], problem.is_free[:size]
    part = np.concatenate([np.full(len(b.names), k) for k, b in enumerate(problem.blocks.values())])[:size]
    within = cov[:size, :size] * (part == part[:, None]) * np.outer(is_free, is_free)
    sds = np.sqrt(np.einsum("ij,jk,ik->i", rows, within, rows))[:, None]
    rows, ends = rows / sds, (np.array(list(priors.bounded.values())) - priors.shift[at, None]) / sds
    return Bounds(rows, np.linalg.solve(rows @ within @ rows.T, rows @ within), np.clip(ends, -_NO_END, _NO_END))


def moved_inside(bounds: Bounds, theta: Array, margin: float) -> Array:
    """The nearest parameters that are this far within every bound, or as far as they can be."""
    (lower, upper), size, theta = bounds.ends.T, bounds.rows.shape[1], theta.copy()
    t, room = bounds.rows @ theta[:size], np.minimum(margin, (upper - lower) / 2)
    theta[:size] += (np.clip(t, lower + room, upper - room) - t) @ bounds.directions
    return theta


def starting_inside(problem: Problem, priors: PriorSet) -> Problem:
    if not priors.bounded:
        return problem
    return replace(
        problem, start=moved_inside(in_units_of(np.eye(problem.n_fixed), problem, priors), problem.start, 0.02)
    )


def unclamping(bounds: Bounds, theta: Array) -> Array:
    """What to add to the coefficients, for the clamp to lead to theta or to just inside it."""
    size, inside = bounds.rows.shape[1], moved_inside(bounds, theta, 0.1)
    gaps = np.abs(bounds.ends - (bounds.rows @ inside[:size])[:, None])
    return (inside - theta)[:size] + np.log(-np.expm1(-gaps)) @ [1.0, -1.0] @ bounds.directions


def beside_feasibility(bounds: Bounds, theta: Array, constant: Array, shrunk: Array) -> Bounds | None:
    """The bounds that the map onto the Bernoulli feasible set leaves in place; or None if it would move a near one.

    That map adds a multiple of `constant` and scales what is `shrunk`, so it keeps a slope's sign. A bound that has
    no map is still obeyed, but as a wall at which NUTS diverges.
    """
    size = bounds.rows.shape[1]
    shifted, scaled = np.abs(bounds.rows @ constant[:size]) > 1e-8, np.abs(bounds.rows) @ shrunk[:size] > 0
    moved = shifted[:, None] | (scaled[:, None] & (bounds.ends != 0))
    if (moved & (np.abs(bounds.ends - (bounds.rows @ theta[:size])[:, None]) < _REMOTE)).any():
        return None
    return bounds._replace(ends=np.where(moved, [-_NO_END, _NO_END], bounds.ends))
