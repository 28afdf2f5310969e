"""The log posterior and its gradient, in the unconstrained coordinates z that NUTS moves in.

Five maps lead from z to the parameters, and each adds its log Jacobian.

1. An affine map, from a normal approximation at the mode.
2. exp for a positive parameter, and for the gap between one threshold and the next.
3. The penalised coefficients, given the other parameters: see `pools`.
4. A soft clamp on each coefficient whose prior is bounded: see `Bounds`.
5. A map onto the correlations that binary margins allow, which is the identity far from the bound. With g the
   largest extremity of any row (see `Family.bound_kernel`) and k the sharpness:

   - `SHIFT`, for the logistic link, lowers the intercept so that g becomes -softplus(-k g) / k.
   - `SHRINK`, for the others, multiplies beta's distance from a constant correlation, the *middle*, by
     (1 + g**k)**(-1 / k). Given the margins the feasible set is convex and contains the middle, so this is onto
     it, whereas two limits on the intercept alone could cross. The middle is a fixed share of the tightest bound
     on one side. Zero would do, but with rare events it lies so near the lower bound that NUTS crawls.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescorr._engine import block
from bayescorr._engine.evaluate import Stage, add_gradient, evaluate, load
from bayescorr._engine.jit import Array, call, compiled, entry, inline, pointer
from bayescorr._engine.penalty import Penalty, log_prior
from bayescorr._engine.pools import Pools, add_prior, chain_back, spread_out
from bayescorr._engine.records import record

FREE, SHIFT, SHRINK = range(3)


@record
class Bounds(NamedTuple):
    """Each t = row @ theta becomes t + softplus(lower - t) - softplus(t - upper), by a move along its direction.

    t is a coefficient in units of about one posterior SD. A direction changes its own t by 1, and no other t.
    """

    rows: Array
    directions: Array
    ends: Array  # rows of (lower, upper)


@record
class Geometry(NamedTuple):
    centre: Array  # of all parameters, before maps 2 to 5; those that are not sampled stay here
    root: Array  # map 1, on the first len(root) parameters; zero for the penalised ones among them
    positive: Array  # rows of (parameter, the parameter it lies above or -1)
    pools: Pools | None
    bounds: Bounds | None
    bound: int
    constant: Array  # the direction that adds 1 to the correlation's linear predictor
    shrunk: Array  # 1 for each parameter that SHRINK moves
    middle_share: float  # the middle's signed share of the bound
    sharpness: float
    bound_kernel: int


@entry
def farthest(
    stage: Stage, kernel: int, data: Array, theta: Array, middle: float, share: float, scratch: Array, grad: Array
) -> float:
    """The largest extremity over the rows, and its gradient."""
    best = -np.inf
    for start in range(0, data.shape[1], block.SIZE):
        m = min(block.SIZE, data.shape[1] - start)
        load(stage, data, start, m, theta, scratch)
        call(kernel, pointer(scratch, 0), m, 1, stage.low, stage.gain, middle, share)
        values, row = pointer(scratch, block.VALUE), -1
        for i in range(m):
            if values[i] > best:
                best, row = values[i], i
        if row >= 0:
            for j in range(len(grad)):
                grad[j] = 0.0
            add_gradient(stage, data, start, row, np.int64(1), scratch, grad)
    return best


@compiled
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@compiled
def _clamp(bounds: Bounds | None, theta: Array, pressed: Array) -> float:
    """Map 4, and its log Jacobian less a constant. Each t's two softplus terms go to `pressed`."""
    log_jacobian = 0.0
    if bounds is not None:
        for r in range(len(bounds.rows)):
            t = 0.0
            for j in range(bounds.rows.shape[1]):
                t += bounds.rows[r, j] * theta[j]
            up, down = _softplus(bounds.ends[r, 0] - t), _softplus(t - bounds.ends[r, 1])
            for j in range(bounds.rows.shape[1]):
                theta[j] += (up - down) * bounds.directions[r, j]
            pressed[0, r], pressed[1, r] = up, down
            log_jacobian -= up + down
    return log_jacobian


@compiled
def _back_through_clamp(bounds: Bounds | None, pressed: Array, grad: Array) -> None:
    if bounds is not None:
        for r in range(len(bounds.rows)):
            along, up, down = 0.0, -math.expm1(-pressed[0, r]), -math.expm1(-pressed[1, r])
            for j in range(bounds.rows.shape[1]):
                along += bounds.directions[r, j] * grad[j]
            for j in range(bounds.rows.shape[1]):
                grad[j] += bounds.rows[r, j] * (up - down - (up + down) * along)


@inline
def _unbounded(geometry: Geometry, z: Array, theta: Array, room: Array) -> float:
    """Maps 1 to 3, and their log Jacobian."""
    log_jacobian = 0.0
    for j in range(len(theta)):
        theta[j] = geometry.centre[j]
    for j in range(len(geometry.root)):
        for i in range(j + 1):
            theta[j] += geometry.root[j, i] * z[i]
    for r in range(len(geometry.positive)):
        j, below = geometry.positive[r, 0], geometry.positive[r, 1]
        log_jacobian += theta[j]
        theta[j] = math.exp(theta[j]) + (theta[below] if below >= 0 else 0.0)
    return log_jacobian + spread_out(geometry.pools, z, theta, room)


@inline
def _back_to_z(geometry: Geometry, theta: Array, grad: Array, room: Array, out: Array) -> None:
    """The chain rule through maps 3 to 1, with their Jacobians. It overwrites `grad`."""
    for j in range(len(out)):
        out[j] = 0.0
    chain_back(geometry.pools, theta, grad, room, out)
    for r in range(len(geometry.positive) - 1, -1, -1):
        j, below = geometry.positive[r, 0], geometry.positive[r, 1]
        if below >= 0:
            grad[below] += grad[j]
        grad[j] = grad[j] * (theta[j] - (theta[below] if below >= 0 else 0.0)) + 1
    for j in range(len(geometry.root)):
        for i in range(j + 1):
            out[i] += geometry.root[j, i] * grad[j]


class _Squeeze(NamedTuple):
    """What map 5 did."""

    extremity: float
    middle: float
    softplus: float
    n_shrunk: float


@inline
def _squeeze(geometry: Geometry, stage: Stage, data: Array, scratch: Array, memory: Array) -> _Squeeze:
    """Map 5, from memory[1] to memory[0]. The extremity's gradient goes to memory[3], and the middle's to memory[4]."""
    theta, inner, kernel, k = memory[0], memory[1], geometry.bound_kernel, geometry.sharpness
    middle, share = 0.0, geometry.middle_share
    if share != 0:
        middle = -np.sign(share) * farthest(stage, kernel, data, inner, 0.0, share, scratch, memory[4])
    g = farthest(stage, kernel, data, inner, middle, 0.0, scratch, memory[3])
    soft = _softplus(k * np.log(g) if geometry.bound == SHRINK else k * g)
    ratio, count = math.exp(-soft / k), 0.0
    for j in range(len(theta)):
        if geometry.bound == SHIFT:
            theta[j] -= soft / k * geometry.constant[j]
        elif geometry.shrunk[j] > 0:
            theta[j] = ratio * theta[j] + (1 - ratio) * middle * geometry.constant[j]
            count += 1
    return _Squeeze(g, middle, soft, count)


@inline
def _back_through_squeeze(geometry: Geometry, squeeze: _Squeeze, memory: Array) -> None:
    """The chain rule through map 5, with its Jacobian, on the gradient in memory[2]."""
    theta, grad, of_extremity, of_middle, k = memory[0], memory[2], memory[3], memory[4], geometry.sharpness
    level = outward = steepness = 0.0
    for j in range(len(theta)):
        level += grad[j] * geometry.constant[j]
        outward += grad[j] * geometry.shrunk[j] * (theta[j] - squeeze.middle * geometry.constant[j])
        steepness += of_extremity[j] * geometry.constant[j]
    g, ratio, share = squeeze.extremity, math.exp(-squeeze.softplus / k), geometry.middle_share
    in_g = math.expm1(-squeeze.softplus) * (
        k + level if geometry.bound == SHIFT else (k + squeeze.n_shrunk + outward) / g
    )
    in_middle = (1 - ratio) * level + in_g * (g - 1) * steepness if share != 0 else 0.0
    for j in range(len(theta)):
        grad[j] *= ratio if geometry.shrunk[j] > 0 else 1.0
        grad[j] += in_g * of_extremity[j] - in_middle * np.sign(share) * of_middle[j]


@compiled
def log_posterior(
    geometry: Geometry, stage: Stage, penalty: Penalty, data: Array, n: int, z: Array, scratch: Array, memory: Array,
    room: Array, out: Array,
) -> float:  # fmt: skip
    """The log density of z, given n rows. Its gradient goes to `out` and the parameters to memory[0].

    With an empty `out`, only the parameters are computed.
    """
    theta, inner, grad, order = memory[0], memory[1], memory[2], np.int64(1)
    value, squeeze = _unbounded(geometry, z, inner, room), _Squeeze(0.0, 0.0, 0.0, 0.0)
    value += _clamp(geometry.bounds, inner, memory[5:])
    for j in range(len(theta)):
        theta[j] = inner[j]
    if geometry.bound != FREE:
        squeeze = _squeeze(geometry, stage, data, scratch, memory)
        value -= squeeze.softplus * (1 + squeeze.n_shrunk / geometry.sharpness)
    if len(out) == 0:
        return value
    value += evaluate(stage, data, n, theta, order, 0.0, 0.0, scratch, grad, memory)
    value += log_prior(penalty, theta, order, grad, memory) + add_prior(geometry.pools, theta, grad, room)
    if squeeze.softplus > 0:
        _back_through_squeeze(geometry, squeeze, memory)
    _back_through_clamp(geometry.bounds, memory[5:], grad)
    _back_to_z(geometry, inner, grad, room, out)
    return value if np.isfinite(value) else -np.inf
