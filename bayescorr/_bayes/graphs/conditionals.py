"""A named variable's prior given its parents, together with the transform that samplers move it by.

Variables are in the user's units. Each transform undoes those units and scales by the posterior's rough spread, so
that zero is near the mode. It is the sampler's map (see `bayescorr._engine.posterior`) for one variable at a time.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.raise_op import CheckAndRaise

from bayescorr._base.errors import BayescorrError
from bayescorr._base.prior import BOUNDED_PRIORS, Prior, untruncated
from bayescorr._bayes import pooling
from bayescorr._bayes.graphs import densities
from bayescorr._bayes.graphs.transform import clamp, unclamp
from bayescorr._bayes.target import Target
from bayescorr._engine.jit import Array
from bayescorr._engine.posterior import Bounds
from bayescorr._problem.pools import Pool, by_sd
from bayescorr._problem.problem import Block

_TRIES = 20_000  # at thresholds that fall in order
_LEAST_SD = 1e-100  # so that an SD can be set to zero


class Conditional(Transform):
    """Its methods take the parents as one vector, `given`, which starts with a 1."""

    name, ndim_supp = "free", 1
    signature: ClassVar[str] = "(g)->(p)"
    label: str
    shape: tuple[int, ...]

    def logp(self, value: Any, given: Any) -> Any:
        raise NotImplementedError

    def draw(self, given: Any, size: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def constrain(self, z: Any, given: Any) -> tuple[Any, Any]:
        """The value, and the log Jacobian less a constant."""
        raise NotImplementedError

    def release(self, value: Any, given: Any) -> Any:
        raise NotImplementedError

    def declare(self, name: str, parents: list[Any], dims: tuple[str, ...]) -> Any:
        """Add the variable to the model whose context this is."""
        return pm.CustomDist(
            name, pt.concatenate([np.ones(1), *map(pt.atleast_1d, parents)]), dist=self._dist, logp=self.logp,
            support_point=self._start, signature=self.signature, class_name=self.label, default_transform=self,
            shape=self.shape, dims=dims or None,
        )  # fmt: skip

    def _dist(self, given: Any, size: Any) -> Any:
        size = () if rv_size_is_none(size) else tuple(size)
        return pt.specify_shape(self.draw(given, size), (*[None] * len(size), *self.shape))

    def _start(self, rv: Any, size: Any, given: Any) -> Any:
        return self.backward(pt.zeros(self.shape), size, given)

    def backward(self, value: Any, size: Any, given: Any, *rngs: Any) -> Any:
        return pt.specify_shape(self.constrain(value, given)[0], self.shape)

    def log_jac_det(self, value: Any, size: Any, given: Any, *rngs: Any) -> Any:
        return self.constrain(value, given)[1]

    def forward(self, value: Any, size: Any, given: Any, *rngs: Any) -> Any:
        return pt.specify_shape(self.release(value, given), self.shape)


def _root(target: Target, at: slice) -> Array:
    """Of the rough marginal covariance of some parameters. A smooth's have a map of their own, and get 1."""
    rows = target.geometry.root[at]
    return np.linalg.cholesky(rows @ rows.T + np.diag(~rows.any(axis=1)))


def _evidence(target: Target, pool: Pool) -> tuple[Array, Array]:
    assert target.geometry.pools is not None
    return pooling.unpacked(target.geometry.pools, pool, target.middle)


class Scalar(Conditional):
    """A part such as nu, whose prior is on the value that the user sees."""

    ndim_supp, signature, shape = 0, "(g)->()", ()

    def __init__(self, target: Target, block: Block) -> None:
        self.support, prior = block.part.support, target.priors.priors[block.at.start]
        self.centre, self.sd = target.geometry.centre[block.at.start], _root(target, block.at)[0, 0]
        assert prior is not None
        self.label, self.is_flat = prior.name, prior.name == "Flat"
        limit = {"upper": self.support.to_user(0.0)} if self.support.even and not self.is_flat else {}
        self.prior = Prior(prior.name, **prior.parameters, **limit)

    def logp(self, value: Any, given: Any) -> Any:
        return densities.log_density({0: self.prior}, value[None]) + pt.zeros_like(value)

    def draw(self, given: Any, size: tuple[Any, ...]) -> Any:
        return densities.draws({0: self.prior}, size)[..., 0]

    def constrain(self, z: Any, given: Any) -> tuple[Any, Any]:
        t = self.centre + self.sd * z
        t, log_jacobian = (pt.exp(t), t) if self.support.even else (t, pt.zeros_like(t))
        # A flat prior is flat in the working parameter, as it is in the sampler.
        return self.support.to_user(t), log_jacobian if self.is_flat else log_jacobian + pt.log(self.support.slope(t))

    def release(self, value: Any, given: Any) -> Any:
        t = self.support.from_user(value)
        return ((pt.log(t) if self.support.even else t) - self.centre) / self.sd


def _label(priors: list[Prior], mixed: bool) -> str:
    def name(prior: Prior) -> str:
        return "Truncated" * (prior != untruncated(prior) and prior.name not in BOUNDED_PRIORS) + prior.name

    label = " & ".join(dict.fromkeys(map(name, priors)))
    return "MvNormal" if mixed and label == "Normal" else label


class Coefficients(Conditional):
    """A part's coefficients u. The elements of (matrix @ u + drift @ parents) / scales have independent priors.

    Its parents are the mean that its thresholds are centred by, if it has thresholds, and then its smooths' SDs.
    """

    def __init__(self, target: Target, block: Block) -> None:
        problem, priors, at, size = target.problem, target.priors, block.at, len(block.names)
        self.block, self.shape = block, (size,)
        self.mean = next((b for b in problem.blocks.values() if b.hidden and problem.intercepts_of(b) == at), None)
        self.mean = self.mean if self.mean and self.mean.names else None
        self.smooths = [term for term in problem.smooths if term.block.part.name == block.part.name]
        self.priors = {j: prior or Prior("Normal") for j, prior in enumerate(priors.priors[at])}

        # u = to_user @ theta + origin @ parents
        (matrix, shift), other = problem.affine, self.mean.at if self.mean else slice(0)
        coupling = matrix[at, other] @ np.linalg.inv(matrix[other, other])
        self.to_user, self.origin = matrix[at, at], np.column_stack([shift[at] - coupling @ shift[other], coupling])
        self.matrix = priors.matrix[at, at] @ np.linalg.inv(self.to_user)
        self.drift = np.eye(1, self.origin.shape[1]) * priors.shift[at, None] - self.matrix @ self.origin
        is_users = (priors.matrix[at, at] == self.to_user).all(axis=1) & (priors.shift[at] == shift[at])
        is_users &= (priors.matrix[at, other] == matrix[at, other]).all(axis=1)
        self.matrix[is_users], self.drift[is_users] = np.eye(size)[is_users], 0.0
        self.label = "Ordered" * block.part.increasing + _label(
            list(self.priors.values()), bool((self.matrix != np.diag(np.diag(self.matrix))).any())
        )

        self.centre, self.root, self.bounds = target.geometry.centre[at].copy(), _root(target, at), self._own(target)
        self.information, self.pull = np.zeros((2, size))
        for term in self.smooths:
            information, pull = _evidence(target, by_sd(problem.pools)[term.sd][0])
            own = self._within(term.at)
            self.centre[own], self.information[own], self.pull[own] = 0.0, information[:, 0, 0], pull[:, 0]

    def _within(self, at: slice) -> slice:
        return slice(at.start - self.block.at.start, at.stop - self.block.at.start)

    def _own(self, target: Target) -> Bounds | None:
        bounds, at = target.geometry.bounds, self.block.at
        if bounds is None or not (own := bounds.rows[:, at].any(axis=1)).any():
            return None
        return Bounds(bounds.rows[own, at], bounds.directions[own, at], bounds.ends[own])

    def _split(self, given: Any) -> tuple[Any, Any]:
        """The parents that move it, and the scales."""
        count, fixed = self.origin.shape[1], np.ones(self.shape)
        fixed[self._within(self.block.held)] = self.block.spreads
        if not self.smooths:
            return given[:count], fixed
        spreads = np.zeros((len(fixed), len(self.smooths)))
        for k, term in enumerate(self.smooths):
            spreads[self._within(term.at), k], fixed[self._within(term.at)] = term.spreads / self.block.unit, 0.0
        return given[:count], fixed + spreads @ pt.maximum(given[count:], _LEAST_SD)

    def logp(self, value: Any, given: Any) -> Any:
        parents, scales = self._split(given)
        z = (self.matrix @ value + self.drift @ parents) / scales
        total = densities.log_density(self.priors, z) + np.linalg.slogdet(self.matrix)[1] - pt.log(scales).sum()
        return pt.switch(pt.all(value[1:] > value[:-1]), total, -np.inf) if self.block.part.increasing else total

    def draw(self, given: Any, size: tuple[Any, ...]) -> Any:
        (parents, scales), inverse = self._split(given), np.linalg.inv(self.matrix)

        def free(size: tuple[Any, ...]) -> Any:
            return (densities.draws(self.priors, size) * scales - self.drift @ parents) @ inverse.T

        if not self.block.part.increasing:
            return free(size)
        if np.ptp(self.drift[:, 1:], axis=0).any():  # their chance of being in order then bears on the mean's prior
            text = (
                "PyMC cannot draw from the prior when only some of a response's thresholds have priors of their own. "
                "Give each one its own, or use the Model's prior_predictive()."
            )
            return CheckAndRaise(BayescorrError, text)(free(size), given[0] < 0)
        if len(set(self.priors.values())) == 1 and (self.drift == self.drift[0]).all():
            return pt.sort(free(size))  # sorting exchangeable draws is the same as rejecting disorder
        tries = free((*size, _TRIES))
        ordered = pt.all(tries[..., 1:] > tries[..., :-1], axis=-1)
        first = (tries * (ordered & pt.eq(pt.cumsum(ordered, axis=-1), 1))[..., None]).sum(axis=-2)
        text = "The thresholds' priors almost never put them in order. Centre each on its own threshold."
        return CheckAndRaise(BayescorrError, text)(first, pt.all(pt.any(ordered, axis=-1)))

    def _spread(self, scales: Any) -> Any:
        """The rough posterior SD of each of a smooth's coefficients, and 1 for the others."""
        return pt.switch(self.information > 0, (self.information + scales**-2) ** -0.5, 1.0)

    def constrain(self, z: Any, given: Any) -> tuple[Any, Any]:
        (parents, scales), theta, log_jacobian = self._split(given), self.centre + self.root @ z, pt.zeros(())
        if self.block.part.increasing and self.shape[0] > 1:
            theta, log_jacobian = pt.cumsum(pt.concatenate([theta[:1], pt.exp(theta[1:])])), theta[1:].sum()
        if self.smooths:
            spread = self._spread(scales)
            theta, log_jacobian = spread * (theta + spread * self.pull), pt.log(spread).sum()
        theta, of_clamp = clamp(self.bounds, theta)
        return self.to_user @ theta + self.origin @ parents, log_jacobian + of_clamp

    def release(self, value: Any, given: Any) -> Any:
        parents, scales = self._split(given)
        theta = unclamp(self.bounds, np.linalg.inv(self.to_user) @ (value - self.origin @ parents))
        if self.smooths:
            theta = theta / (spread := self._spread(scales)) - spread * self.pull
        if self.block.part.increasing and self.shape[0] > 1:
            theta = pt.concatenate([theta[:1], pt.log(theta[1:] - theta[:-1])])
        return np.linalg.inv(self.root) @ (theta - self.centre)


def covariance_root(sds: Any, correlations: Any, k: int) -> Any:
    """The Cholesky factor for the first k of a pool's terms, from their SDs and the correlations below the diagonal."""
    sds = pt.maximum(sds[:k], _LEAST_SD)[:, None]
    if k == 1:
        return sds
    if k == 2:
        return sds * (
            np.diag([1.0, 0.0]) + np.eye(2)[:, 1:] * pt.stack([correlations[0], pt.sqrt(1 - correlations[0] ** 2)])
        )
    places = np.zeros((k, k), np.int64)
    places[np.tril_indices(k, -1)] = np.arange(k * (k - 1) // 2)
    return sds * pt.linalg.cholesky(correlations[places + places.T] * (1 - np.eye(k)) + np.eye(k), on_error="nan")


class Varying(Conditional):
    """The groups' values of term `a` of a pool, given those of the terms before it.

    Its parents are the SDs up to its own; and after the first term, the correlations and the earlier terms.
    """

    label = "Normal"

    def __init__(self, target: Target, pool: Pool, a: int) -> None:
        self.a, self.shape, self.n_pairs = a, pool.spreads.shape, len(pool.pairs) * (a > 0)
        (information, pull), inverse = _evidence(target, pool), np.linalg.inv(pool.to_user)
        cov, head, tail = pool.covariance(np, target.middle, pool.to_user), slice(a + 1), slice(a + 1, None)
        joint, pull = inverse.T @ information @ inverse + np.linalg.inv(cov), pull @ inverse
        # What the data say of this term and the earlier ones, with the later ones integrated out.
        through = np.linalg.solve(joint[:, tail, tail], joint[:, tail, a, None])[..., 0]
        row = (
            joint[:, a, head]
            - np.einsum("mt,mth->mh", through, joint[:, tail, head])
            - np.linalg.inv(cov[head, head])[a]
        )
        self.information, self.shifts = np.maximum(row[:, a], 0.0), row[:, :a].T
        self.pull = pull[:, a] - (through * pull[:, tail]).sum(axis=1)

    def _prior(self, given: Any) -> tuple[Any, Any, Any]:
        """The mean, the SD, and the data's pull."""
        a, first = self.a, self.a + 2 + self.n_pairs
        root = covariance_root(given[1:], given[a + 2 : first], a + 1)
        if a == 0:
            return 0.0, root[0, 0], self.pull
        earlier = given[first:].reshape((a, *self.shape))
        if a == 1:
            mean = root[1, 0] / root[0, 0] * earlier[0]
        else:
            mean = root[a, :a] @ pt.linalg.solve_triangular(root[:a, :a], earlier, lower=True, check_finite=False)
        return mean, root[a, a], self.pull - (self.shifts * earlier).sum(axis=0)

    def logp(self, value: Any, given: Any) -> Any:
        return pm.logp(pm.Normal.dist(*self._prior(given)[:2]), value).sum()

    def draw(self, given: Any, size: tuple[Any, ...]) -> Any:
        return pm.Normal.dist(*self._prior(given)[:2], size=(*size, *self.shape))

    def _posterior(self, given: Any) -> tuple[Any, Any]:
        mean, sd, pull = self._prior(given)
        variance = sd**2 / (1 + self.information * sd**2)
        return mean + variance * (pull - self.information * mean), pt.sqrt(variance)

    def constrain(self, z: Any, given: Any) -> tuple[Any, Any]:
        centre, spread = self._posterior(given)
        return centre + spread * z, pt.log(spread).sum()

    def release(self, value: Any, given: Any) -> Any:
        centre, spread = self._posterior(given)
        return (value - centre) / spread
