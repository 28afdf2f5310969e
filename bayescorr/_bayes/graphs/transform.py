"""The maps of `bayescorr._engine.posterior`, as a PyMC transform.

PyMC adds a transform's Jacobian when it samples and leaves it out of ``find_MAP``, as it should.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescorr._bayes.target import Target
from bayescorr._engine.jit import Array
from bayescorr._engine.pools import FIRST_SHIFT, INFORMATION, LAST_SHIFT, TERMS
from bayescorr._engine.posterior import FREE, SHIFT, Bounds
from bayescorr._problem.pools import Pool


def whole(target: Target, theta: Any) -> Any:
    """The sampled parameters, followed by any plug-in margins."""
    fixed = target.geometry.centre[target.size :]
    return pt.concatenate([theta, fixed]) if len(fixed) else theta


def standardised(pool: Pool, theta: Any) -> Any:
    """The independent standard normals behind a pool's coefficients, as a matrix (term, member)."""
    root, scaled = pool.root(pt, theta), theta[pool.places] / pool.spreads
    if len(pool.terms) == 1:
        return scaled / root
    return pt.linalg.solve_triangular(root, scaled, lower=True, check_finite=False)


def clamp(bounds: Bounds | None, theta: Any) -> tuple[Any, Any]:
    """theta within the bounds, and the log Jacobian less a constant."""
    if bounds is None:
        return theta, 0.0
    size = bounds.rows.shape[1]
    t = bounds.rows @ theta[:size]
    up, down = pt.softplus(bounds.ends[:, 0] - t), pt.softplus(t - bounds.ends[:, 1])
    return pt.inc_subtensor(theta[:size], (up - down) @ bounds.directions), -(up + down).sum()


def unclamp(bounds: Bounds | None, theta: Any) -> Any:
    if bounds is None:
        return theta
    size = bounds.rows.shape[1]
    t = bounds.rows @ theta[:size]
    moves = pt.log(-pt.expm1(bounds.ends[:, 0] - t)) - pt.log(-pt.expm1(t - bounds.ends[:, 1]))
    return pt.inc_subtensor(theta[:size], moves @ bounds.directions)


def _largest(values: Any) -> Any:
    return values[pt.argmax(values)]  # the gradient of pt.max counts tied rows twice


class Unconstrained(Transform):
    name = "free"
    ndim_supp = 1

    def __init__(self, target: Target) -> None:
        self.target = target
        self.pools: Any = target.geometry.pools

    def _pressure(self, theta: Any) -> tuple[Any, Any]:
        """The sharpness times g, or for `SHRINK` times log(g); and the middle."""
        problem, geometry = self.target.problem, self.target.geometry
        predictors, link = problem.predictors(whole(self.target, theta)), problem.link

        def limit(side: Any, share: float = 1.0) -> Any:
            rho = share * problem.family.bound_tensor(pt, predictors, side)
            return pt.log((rho - link.low) / (1 - rho)) / link.gain

        if geometry.bound == SHIFT:
            return geometry.sharpness * _largest(predictors["beta"] - limit(1.0)), 0.0
        toward = float(np.sign(geometry.middle_share))
        middle = -toward * _largest(-limit(toward, abs(geometry.middle_share))) if toward else 0.0
        side = pt.switch(predictors["beta"] >= middle, 1.0, -1.0)
        g = _largest((predictors["beta"] - middle) / (side * limit(side) - middle))
        return geometry.sharpness * pt.log(pt.maximum(g, 1e-300)), middle

    def _pools(self) -> Iterator[tuple[Pool, Array]]:
        """Each pool in the order that it is mapped in, with its row of the engine's table."""
        pools, by_sd = self.pools, {pool.terms[0].sd: pool for pool in self.target.problem.pools}
        return ((by_sd[pools.terms[row[TERMS], 0]], row) for row in (pools.table if by_sd else ()))

    def _conditional(self, pool: Pool, row: Array, theta: Any) -> tuple[Any, Any]:
        """C' and C^-1 T'h, as `bayescorr._engine.pools` names them, with the members along the last axis."""
        pools, (k, m), own = self.pools, pool.places.shape, slice(*row[[FIRST_SHIFT, LAST_SHIFT]])
        information, root = pools.information[row[INFORMATION] :][: k * k * m].reshape(k, k, m), pool.root(pt, theta)
        h = pt.as_tensor(pools.pulls[pool.places.ravel()])
        h = pt.inc_subtensor(h[pools.shifts[own, 0]], -pools.amounts[own] * theta[pools.shifts[own, 1]])
        informed = (information[:, :, None] * root[None, :, :, None]).sum(axis=1)
        both = pt.concatenate([informed, h.reshape((k, 1, m))], axis=1)
        left, rows = (root[:, :, None, None] * both[:, None]).sum(axis=0) + np.eye(k, k + 1)[:, :, None], []
        for a in range(k):  # Cholesky's elimination, a row at a time to keep the graph small; it solves as it goes
            rows.append(left[a] / pt.sqrt(left[a, a]))
            left = left - rows[a][:k, None] * rows[a][None]
        stacked = pt.stack(rows)
        return stacked[:, :k], stacked[:, k]

    def _spread_out(self, pool: Pool, row: Array, theta: Any, z: Any) -> tuple[Any, Any]:
        """theta with a pool's coefficients filled in, and the log Jacobian."""
        (factor, centre), stretch = self._conditional(pool, row, theta), self.pools.stretches[pool.places]
        own, root, k = z[pool.places], pool.root(pt, theta), np.arange(len(pool.terms))
        left, normals = centre + own + stretch * (stretch * own).sum(axis=1, keepdims=True), list[Any]()
        for a in k[::-1].tolist():
            normals.insert(0, left[a] / factor[a, a])
            left = left - factor[:, a] * normals[0]
        theta = pt.set_subtensor(theta[pool.places.ravel()], (root @ pt.stack(normals) * pool.spreads).ravel())
        return theta, pt.log(root[k, k][:, None] * pool.spreads / factor[k, k]).sum()

    def _moved(self, theta: Any, amount: Any, middle: Any) -> Any:
        """theta with its intercept lowered by `amount`, or its distance from the middle times exp(-amount)."""
        geometry = self.target.geometry
        constant, shrunk = geometry.constant[: self.target.size], geometry.shrunk[: self.target.size]
        if geometry.bound == SHIFT:
            return theta - amount * constant
        return middle * constant + (theta - middle * constant) * pt.exp(-amount * shrunk)

    def _constrain(self, z: Any) -> tuple[Any, Any]:
        geometry, head = self.target.geometry, len(self.target.geometry.root)
        theta = geometry.centre[:head] + geometry.root @ z[:head]
        log_jacobian = pt.zeros(())
        for j, below in geometry.positive.tolist():
            log_jacobian += theta[j]
            theta = pt.set_subtensor(theta[j], pt.exp(theta[j]) + (theta[below] if below >= 0 else 0.0))
        theta = pt.concatenate([theta, z[head:]]) if head < self.target.size else theta
        for pool, row in self._pools():
            theta, own = self._spread_out(pool, row, theta, z)
            log_jacobian += own
        theta, own = clamp(geometry.bounds, theta)
        log_jacobian += own
        if geometry.bound != FREE:
            pressure, middle = self._pressure(theta)
            theta = self._moved(theta, pt.softplus(pressure) / geometry.sharpness, middle)
            log_jacobian -= pt.softplus(pressure) * (1 + geometry.shrunk.sum() / geometry.sharpness)
        return pt.specify_shape(theta, (self.target.size,)), log_jacobian

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._constrain(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Without the constants from the linear maps."""
        return self._constrain(value)[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        geometry, head, theta = self.target.geometry, len(self.target.geometry.root), value
        if geometry.bound != FREE:
            pressure, middle = self._pressure(theta)
            theta = self._moved(theta, pt.log(-pt.expm1(pressure)) / geometry.sharpness, middle)
        theta = unclamp(geometry.bounds, theta)
        free = theta[:head]
        for j, below in geometry.positive.tolist():
            free = pt.set_subtensor(free[j], pt.log(theta[j] - (theta[below] if below >= 0 else 0.0)))
        inverse = np.linalg.inv(geometry.root + np.diag(np.diag(geometry.root) == 0))
        z = inverse @ (free - geometry.centre[:head])
        z = pt.concatenate([z, theta[head:]]) if head < self.target.size else z
        for pool, row in self._pools():
            (factor, centre), stretch = self._conditional(pool, row, theta), self.pools.stretches[pool.places]
            own = (factor * standardised(pool, theta)[None]).sum(axis=1) - centre
            along = (stretch * own).sum(axis=1) / (1 + (stretch**2).sum(axis=1))
            z = pt.set_subtensor(z[pool.places.ravel()], (own - stretch * along[:, None]).ravel())
        return pt.specify_shape(z, (self.target.size,))
