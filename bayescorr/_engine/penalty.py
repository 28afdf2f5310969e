"""Log priors: independent densities on linear functions of the parameters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescorr._engine.jit import Array, compiled, entry
from bayescorr._engine.records import record

NORMAL, STUDENT, LAPLACE, LOGISTIC, GAMMA, LOG_NORMAL, BARRIER = range(7)
IDENTITY, EXPONENTIAL, DEGREES = range(3)  # the function of z that a prior is on: z, exp(z) or nu(z)

# The Student family's parameter is v, with 1 / nu = 1 / MOST_NU + v**2. Normal tails are then the
# regular maximum v = 0, not a limit at infinity.
MOST_NU = 1000.0


@record
class Penalty(NamedTuple):
    """The density of z = matrix @ theta + shift; a model with no prior has no rows."""

    matrix: Array
    shift: Array
    kinds: Array  # rows of (density, function of z that it is a density of)
    shapes: Array  # rows of (location, scale, shape, log of the normalising constant)


def no_penalty() -> Penalty:
    return Penalty(np.empty((0, 0)), np.empty(0), np.empty((0, 2), np.int64), np.empty((0, 4)))


def normal_penalty(precision: Array) -> Penalty:
    """A standard normal density, unnormalised, of each parameter over its SD; but none where the precision is zero."""
    if not precision.any():
        return no_penalty()
    matrix = np.diag(np.sqrt(precision))[precision > 0]
    kinds, shapes = (np.tile(row, (len(matrix), 1)) for row in ([NORMAL, IDENTITY], [0.0, 1.0, 0.0, 0.0]))
    return Penalty(matrix, np.zeros(len(matrix)), kinds, shapes)


def joined(one: Penalty, other: Penalty) -> Penalty:
    """The product of two densities of the same parameters. The second may cover only the first of them."""
    if not (len(one.shift) and len(other.shift)):
        return one if len(one.shift) else other
    other = other._replace(matrix=np.pad(other.matrix, ((0, 0), (0, one.matrix.shape[1] - other.matrix.shape[1]))))
    return Penalty(*map(np.concatenate, zip(one, other)))


@compiled
def _density(kind: int, t: float, shape: float) -> tuple[float, float, float]:
    """An unnormalised standard log density, with two derivatives."""
    if kind == NORMAL:
        return -0.5 * t * t, -t, -1.0
    if kind == STUDENT:
        ratio = (shape + 1) / (shape + t * t)
        value = -0.5 * (shape + 1) * math.log1p(t * t / shape)
        return value, -ratio * t, -ratio * (shape - t * t) / (shape + t * t)
    if kind == LAPLACE:
        # The curvature is that of the parabola touching -|t| from below, so Newton can reach the kink.
        size = max(abs(t), 1e-8)
        return -abs(t), -t / size, -1 / size
    if kind == LOGISTIC:  # raised to the power `shape`
        slope = math.tanh(t / 2)
        return -shape * (abs(t) + 2 * math.log1p(math.exp(-abs(t)))), -shape * slope, shape * (slope * slope - 1) / 2
    u = np.log(t)
    if kind == BARRIER:  # of weight `shape`. At weight 0 it is a wall, with NaN beyond it.
        return shape * u, shape / t, -shape / (t * t)
    if kind == GAMMA:
        return (shape - 1) * u - t, (shape - 1) / t - 1, (1 - shape) / (t * t)
    precision = 1 / (shape * shape)
    return -u - 0.5 * precision * u * u, -(1 + precision * u) / t, (1 + precision * (u - 1)) / (t * t)


@compiled
def _change(support: int, z: float) -> tuple[float, float, float, float, float]:
    """The function of z that a prior is on, with two derivatives; and two of the log of its first one's size."""
    if support == EXPONENTIAL:
        x = math.exp(z)
        return x, x, x, 1.0, 0.0
    x = 1 / (1 / MOST_NU + z * z)
    slope = -2 * z * x * x
    return x, slope, 2 * x * x * (4 * z * z * x - 1), 1 / z - 4 * z * x, -1 / (z * z) - 4 * (x + z * slope)


@compiled
def log_prior(penalty: Penalty, theta: Array, order: int, grad: Array, hess: Array) -> float:
    """The log prior. Its derivatives are added to `grad`, and to `hess` if order is 2."""
    result = 0.0
    size = penalty.matrix.shape[1]
    for r in range(len(penalty.shift)):
        row = penalty.matrix[r]
        z = penalty.shift[r]
        for j in range(size):
            z += row[j] * theta[j]
        support = penalty.kinds[r, 1]
        x, slope, bend, log_slope_1, log_slope_2 = (
            (z, 1.0, 0.0, 0.0, 0.0) if support == IDENTITY else _change(support, z)
        )
        scale = penalty.shapes[r, 1]
        value, first, second = _density(penalty.kinds[r, 0], (x - penalty.shapes[r, 0]) / scale, penalty.shapes[r, 2])
        first, second = first / scale, second / (scale * scale)
        if support != IDENTITY:
            value += np.log(-slope if support == DEGREES else slope)
            first, second = first * slope + log_slope_1, second * slope * slope + first * bend + log_slope_2
        result += value + penalty.shapes[r, 3]
        for j in range(size):
            grad[j] += first * row[j]
            if order == 2 and row[j] != 0:
                for k in range(size):
                    hess[j, k] += second * row[j] * row[k]
    return result


@entry
def add_penalty(penalty: Penalty, theta: Array, order: int, grad: Array, hess: Array) -> float:
    """`log_prior`, from Python."""
    return log_prior(penalty, theta, order, grad, hess)
