"""The maps of `bayescorr._engine.posterior`, as a PyMC transform.

PyMC adds a transform's Jacobian when it samples and leaves it out of ``find_MAP``, as it should.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayescorr._bayes.target import Target
from bayescorr._engine.posterior import DISPLACED, FREE, INFORMATION, LEVEL, SHIFT, SPREAD


def whole(target: Target, theta: Any) -> Any:
    """The sampled parameters, followed by any plug-in margins."""
    fixed = target.geometry.centre[target.size :]
    return pt.concatenate([theta, fixed]) if len(fixed) else theta


def _largest(values: Any) -> Any:
    return values[pt.argmax(values)]  # the gradient of pt.max counts tied rows twice


class Unconstrained(Transform):
    name = "free"
    ndim_supp = 1

    def __init__(self, target: Target) -> None:
        self.target = target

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

    def _conditional(self, theta: Any) -> tuple[Any, Any]:
        """Each penalised coefficient's approximate mean and SD, given the other parameters."""
        rows, sds = self.target.geometry.unpooled, self.target.geometry.pooled[:, 1]
        variance = 1 / (rows[:, INFORMATION] + 1 / pt.sqr(theta[sds] * rows[:, SPREAD]))
        estimate = rows[:, LEVEL] - rows[:, DISPLACED:] @ theta[: self.target.problem.n_fixed]
        return variance * rows[:, INFORMATION] * estimate, pt.sqrt(variance)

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
        if len(pooled := geometry.pooled[:, 0]):
            (mean, sd), theta = self._conditional(theta), pt.concatenate([theta, z[head:]])
            theta, log_jacobian = (
                pt.set_subtensor(theta[pooled], mean + sd * z[pooled]),
                log_jacobian + pt.log(sd).sum(),
            )
        if geometry.bound != FREE:
            pressure, middle = self._pressure(theta)
            theta = self._moved(theta, pt.softplus(pressure) / geometry.sharpness, middle)
            log_jacobian -= pt.softplus(pressure) * (1 + geometry.shrunk.sum() / geometry.sharpness)
        return pt.specify_shape(theta, (self.target.size,)), log_jacobian

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._constrain(value)[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Without the constant from the affine map."""
        return self._constrain(value)[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        geometry, head, theta = self.target.geometry, len(self.target.geometry.root), value
        if geometry.bound != FREE:
            pressure, middle = self._pressure(theta)
            theta = self._moved(theta, pt.log(-pt.expm1(pressure)) / geometry.sharpness, middle)
        free = theta[:head]
        for j, below in geometry.positive.tolist():
            free = pt.set_subtensor(free[j], pt.log(theta[j] - (theta[below] if below >= 0 else 0.0)))
        inverse = np.linalg.inv(geometry.root + np.diag(np.diag(geometry.root) == 0))
        z = inverse @ (free - geometry.centre[:head])
        if len(pooled := geometry.pooled[:, 0]):
            (mean, sd), z = self._conditional(theta), pt.concatenate([z, theta[head:]])
            z = pt.set_subtensor(z[pooled], (theta[pooled] - mean) / sd)
        return pt.specify_shape(z, (self.target.size,))
