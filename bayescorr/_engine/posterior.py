"""The log posterior and its gradient, in the unconstrained coordinates z that NUTS moves in.

Four maps lead from z to the parameters, and each adds its log Jacobian.

1. An affine map, from a normal approximation at the mode.
2. exp for a positive parameter, and for the gap between one threshold and the next.
3. A varying intercept is its approximate conditional mean plus z times its approximate conditional SD. That
   is the centred form for a group with much information, and the non-centred form for one with little.
4. A map onto the correlations that binary margins allow, which is the identity far from the bound. With g the
   largest of the family's gauge over the rows and k the sharpness:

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
from bayescorr._engine.jit import Array, call, compiled, entry, pointer
from bayescorr._engine.penalty import Penalty, add_penalty

FREE, SHIFT, SHRINK = range(3)


class Geometry(NamedTuple):
    centre: Array  # of all parameters, before maps 2 to 4; those that are not sampled stay here
    root: Array  # map 1, on the first len(root) parameters
    positive: Array  # rows of (parameter, the parameter it lies above or -1)
    sds: Array  # for each varying intercept, the parameter that is its SD
    effects: Array  # for each, its estimate, its information, and how the coefficients displace it
    bound: int
    constant: Array  # the direction that adds 1 to the correlation's linear predictor
    shrunk: Array  # 1 for each parameter that SHRINK moves
    lean: float  # the middle's signed share of the bound
    sharpness: float
    gauge: int


@entry
def farthest(
    stage: Stage, gauge: int, data: Array, theta: Array, middle: float, lean: float, scratch: Array, grad: Array
) -> float:
    """The largest gauge over the rows, and its gradient."""
    best = -np.inf
    for start in range(0, data.shape[1], block.SIZE):
        m = min(block.SIZE, data.shape[1] - start)
        load(stage, data, start, m, theta, scratch)
        call(gauge, pointer(scratch, 0), m, 1, stage.low, stage.gain, middle, lean)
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
def _conditional(geometry: Geometry, k: int, theta: Array) -> tuple[float, float, float]:
    """For varying intercept k: its unpooled estimate, the share of that which pooling keeps, and its SD."""
    row = geometry.effects[k]
    estimate = row[0]
    for j in range(len(row) - 2):
        estimate -= row[j + 2] * theta[j]
    variance = 1 / (row[1] + 1 / (theta[geometry.sds[k]] * theta[geometry.sds[k]]))
    return estimate, variance * row[1], math.sqrt(variance)


@entry
def log_posterior(
    geometry: Geometry, stage: Stage, penalty: Penalty, data: Array, z: Array, scratch: Array, memory: Array, out: Array
) -> float:
    """The log density of z. Its gradient goes to `out` and the parameters to memory[0].

    With an empty `out`, only the parameters are computed.
    """
    theta, inner, grad, normal, drift = memory[0], memory[1], memory[2], memory[3], memory[4]
    head, size, k = len(geometry.root), len(theta), geometry.sharpness
    value = 0.0
    for j in range(size):
        inner[j] = geometry.centre[j]
    for j in range(head):
        for i in range(j + 1):
            inner[j] += geometry.root[j, i] * z[i]
    for r in range(len(geometry.positive)):
        j, below = geometry.positive[r, 0], geometry.positive[r, 1]
        value += inner[j]
        inner[j] = math.exp(inner[j]) + (inner[below] if below >= 0 else 0.0)
    for e in range(len(geometry.sds)):
        estimate, share, sd = _conditional(geometry, e, inner)
        inner[head + e] = share * estimate + sd * z[head + e]
        value += np.log(sd)

    g = middle = 0.0
    side = -1.0 if geometry.lean > 0 else 1.0
    if geometry.lean != 0:
        middle = side * farthest(stage, geometry.gauge, data, inner, 0.0, geometry.lean, scratch, drift)
    if geometry.bound != FREE:
        g = farthest(stage, geometry.gauge, data, inner, middle, 0.0, scratch, normal)
    t = k * np.log(g) if geometry.bound == SHRINK else k * g
    soft = _softplus(t)
    pressed, ratio, count = -math.expm1(-soft), math.exp(-soft / k), 0.0
    for j in range(size):
        theta[j] = inner[j]
        if geometry.bound == SHIFT:
            theta[j] -= soft / k * geometry.constant[j]
        elif geometry.shrunk[j] > 0:
            theta[j] = ratio * theta[j] + (1 - ratio) * middle * geometry.constant[j]
            count += 1
    if geometry.bound != FREE:
        value -= soft * (1 + count / k)
    if len(out) == 0:
        return value

    order = np.int64(1)
    value += evaluate(stage, data, data.shape[1], theta, order, 0.0, 0.0, scratch, grad, memory)
    value += add_penalty(penalty, theta, order, grad, memory)
    for e in range(len(geometry.sds)):
        sd = theta[geometry.sds[e]]
        standard = theta[head + e] / sd
        value -= 0.5 * standard * standard + np.log(sd * math.sqrt(2 * math.pi))
        grad[head + e] -= standard / sd
        grad[geometry.sds[e]] += (standard * standard - 1) / sd

    # The chain rule, back through maps 4 to 1.
    if geometry.bound != FREE and pressed > 0:
        level = outward = steepness = 0.0
        for j in range(size):
            level += grad[j] * geometry.constant[j]
            outward += grad[j] * geometry.shrunk[j] * (theta[j] - middle * geometry.constant[j])
            steepness += normal[j] * geometry.constant[j]
        in_g = -pressed * (k + level if geometry.bound == SHIFT else (k + count + outward) / g)
        in_middle = (1 - ratio) * level + in_g * (g - 1) * steepness if geometry.lean != 0 else 0.0
        for j in range(size):
            grad[j] *= ratio if geometry.shrunk[j] > 0 else 1.0
            grad[j] += in_g * normal[j] + in_middle * side * drift[j]
    for e in range(len(geometry.sds)):
        estimate, share, sd = _conditional(geometry, e, inner)
        pull, row = grad[head + e], geometry.effects[e]
        out[head + e] = pull * sd
        in_log_sd = pull * (2 * share * estimate + sd * z[head + e]) + 1
        grad[geometry.sds[e]] += in_log_sd * (1 - share) / inner[geometry.sds[e]]
        for j in range(len(row) - 2):
            grad[j] -= pull * share * row[j + 2]
    for r in range(len(geometry.positive) - 1, -1, -1):
        j, below = geometry.positive[r, 0], geometry.positive[r, 1]
        if below >= 0:
            grad[below] += grad[j]
        grad[j] = grad[j] * (inner[j] - (inner[below] if below >= 0 else 0.0)) + 1
    for i in range(head):
        total = 0.0
        for j in range(i, head):
            total += geometry.root[j, i] * grad[j]
        out[i] = total
    return value if np.isfinite(value) else -np.inf
