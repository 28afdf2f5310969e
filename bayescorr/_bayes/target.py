"""A posterior ready to sample: its mode, and coordinates in which it is close to a standard normal."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._bayes import bounds, pooling
from bayescorr._engine import block, newton
from bayescorr._engine.callbacks import MEMORY_ROWS, THREAD_ID, Job, callbacks
from bayescorr._engine.jit import Array, address
from bayescorr._engine.penalty import LAPLACE, NORMAL, add_penalty, joined, normal_penalty
from bayescorr._engine.pools import room_for
from bayescorr._engine.posterior import FREE, SHIFT, SHRINK, Bounds, Geometry, farthest
from bayescorr._mle import smoothing
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem

_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, *[ctypes.c_void_p] * 4)
_PARAMETERS = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 3)
_CENTRAL = 1.0  # the barrier's weight at which a bounded coefficient's mode is in the midst of its posterior


def prior_information(
    problem: Problem, priors: PriorSet, theta: Array, kinks: bool = False, barrier: float = 0.0
) -> Array:
    """Minus the log prior's Hessian. Without `kinks`, a Laplace prior counts as a normal of its variance."""
    work, penalty = problem.workspace(), priors.penalty(problem.n_fixed, barrier=barrier)
    if not kinks:
        pointed = penalty.kinds[:, 0] == LAPLACE
        penalty.kinds[pointed, 0] = NORMAL
        penalty.shapes[pointed, 1] *= np.sqrt(2)
    add_penalty(penalty, theta, 2, work.grad, work.hess)
    return -work.hess


def posterior_mode(
    problem: Problem, priors: PriorSet, sd_priors: bool, barrier: float, start: Array | None = None
) -> Estimate:
    """The mode of the coefficients, with whatever varies by group held at zero.

    Each smooth's SD is at the mode of its logarithm's marginal posterior. The joint mode would put it at zero.
    """
    on_sds = priors.penalty(first=problem.n_fixed) if sd_priors else None
    penalty = priors.penalty(problem.n_fixed, barrier=barrier)
    return smoothing.maximum(bounds.starting_inside(problem, priors), penalty, on_sds, start, max_iter=1000)


def _spread(problem: Problem, priors: PriorSet, theta: Array) -> Array:
    """An approximate covariance of the parameters that have priors of their own, given those that vary by group."""
    size = len(priors.priors)
    of_prior = prior_information(problem, priors, theta, barrier=_CENTRAL)
    information = np.nan_to_num(of_prior - problem.derivatives(theta)[2])
    values, vectors = np.linalg.eigh((information + np.diag(problem.precision(theta)))[:size, :size])
    cov = np.zeros((size, size))
    cov[: len(values), : len(values)] = (vectors / np.maximum(np.abs(values), 0.25)) @ vectors.T
    for term in problem.penalised:
        cov[term.sd, term.sd] = theta[term.sd] ** 2 / len(term.spreads)
    for pool in problem.pools:
        cov[pool.partials, pool.partials] = np.eye(len(pool.pairs)) / len(pool.spreads)
    return cov


def _affine(problem: Problem, theta: Array, cov: Array) -> tuple[Array, Array]:
    """The centre and the root of map 1, which acts on the logarithms of what is positive."""
    centre, slope, root = theta.copy(), np.eye(len(cov)), np.zeros_like(cov)
    for j, below in problem.positive:
        slope[j, below] -= below >= 0
        gap = max(slope[j] @ theta[: len(cov)], np.sqrt(slope[j] @ cov @ slope[j]))
        centre[j], slope[j] = np.log(gap), slope[j] / gap
    mapped = np.delete(np.arange(len(cov)), np.flatnonzero(problem.is_smooth))
    root[np.ix_(mapped, mapped)] = np.linalg.cholesky((slope @ cov @ slope.T)[np.ix_(mapped, mapped)])
    return centre, root


def _feasible(problem: Problem, theta: Array, cov: Array) -> tuple[int, Array, Array, float, float, int]:
    """The map onto the feasible set, softened over about one posterior SD of the distance to its edge."""
    constant, shrunk, normal = np.zeros((3, len(theta)))
    kernel, shift = problem.family.bound_kernel, problem.link.low == 0
    has_constant = problem.can_be_constant
    if kernel is None or (shift and not has_constant):
        return FREE, constant, shrunk, 0.0, 1.0, 0
    constant[: problem.n_beta], share, middle = problem.constant * has_constant, 0.0, 0.0
    if not shift:
        shrunk[: problem.n_beta] = 1.0
        for g in problem.groupings:
            shrunk[g.at] = g.block.part.name == "beta"
        lower, upper = problem.family.bounds(problem.predictors(theta)) or (-np.ones(1), np.ones(1))
        rho = (lower.max() + upper.min()) / 2 * has_constant
        share, middle = rho / max(upper.min(), -lower.max()), 2 * np.arctanh(rho) / problem.link.gain
    farthest(problem.stage(), address(kernel), problem.data, theta, middle, 0.0, block.aligned(block.LENGTH), normal)
    sd = np.sqrt(normal[: len(cov)] @ cov @ normal[: len(cov)]) + 1e-6
    sharpness = np.clip(1.5 / sd, 4.0, 1e4)
    return SHIFT if shift else SHRINK, constant, shrunk, float(share), float(sharpness), address(kernel)


def _with_bounds(geometry: Geometry, found: Bounds, theta: Array) -> Geometry:
    if geometry.bound != FREE:
        kept = bounds.beside_feasibility(found, theta, geometry.constant, geometry.shrunk)
        geometry, found = (geometry._replace(bound=FREE), found) if kept is None else (geometry, kept)
    geometry.centre[: found.rows.shape[1]] += bounds.unclamping(found, theta)
    return geometry._replace(bounds=found)


@dataclass(frozen=True, eq=False)
class Target:
    problem: Problem
    priors: PriorSet
    geometry: Geometry
    has_finite_mode: bool

    @property
    def size(self) -> int:
        return self.problem.n_sampled

    @cached_property
    def middle(self) -> Array:
        """The parameters at z = 0."""
        return self.functions()[1](np.zeros(self.size))

    def job(self, threads: int, likelihood: bool = True) -> Job:
        ridge, held = self.problem.ridge, normal_penalty(self.problem.ridge)
        held.shapes[:, 3] = np.log(ridge[ridge > 0] / (2 * np.pi)) / 2  # as a prior, it is normalised
        room = sum(room_for(*pool.places.shape) for pool in self.problem.pools)
        return Job(
            self.geometry, self.problem.stage(), joined(self.priors.penalty(), held), self.problem.data,
            self.problem.data.shape[1] * likelihood, THREAD_ID,
            np.zeros(1, np.int64), np.zeros(threads, np.int64), np.zeros(threads, np.int64),
            block.aligned(threads, block.LENGTH), np.zeros((threads, MEMORY_ROWS, len(self.geometry.centre))),
            np.zeros((threads, room + 16)),
        )  # fmt: skip

    def functions(
        self, likelihood: bool = True
    ) -> tuple[Callable[[Array], tuple[float, Array]], Callable[[Array], Array]]:
        """For one thread: z to its log density and gradient, and z to the parameters."""
        job = self.job(1, likelihood)
        of_density, of_parameters, user = callbacks(job)
        call_density, call_parameters = _DENSITY(of_density.address), _PARAMETERS(of_parameters.address)

        def density(z: Array) -> tuple[float, Array]:
            z, out, job.owners[0] = np.ascontiguousarray(z, float), np.empty(self.size + 1), 0
            call_density(self.size, z.ctypes.data, out[1:].ctypes.data, out.ctypes.data, user.ctypes.data)
            return float(out[0]), out[1:]

        def parameters(z: Array) -> Array:
            z, theta, job.owners[0] = np.ascontiguousarray(z, float), np.empty(len(self.geometry.centre)), 0
            call_parameters(self.size, len(theta), z.ctypes.data, theta.ctypes.data, user.ctypes.data)
            return theta

        return density, parameters


def make_target(problem: Problem, priors: PriorSet) -> Target:
    problem = problem.merged()[0]
    mode = posterior_mode(problem, priors, True, _CENTRAL)
    if problem.plugin and mode.code == newton.SEPARATED:
        raise BayescorrError(
            "The plug-in margins have no finite estimate (separation), so there is nothing to hold fixed. "
            "Use margins='joint'."
        )
    theta = mode.theta
    if not mode.finite:
        fresh = slice(problem.n_beta if problem.plugin else None)
        theta[fresh] = bounds.starting_inside(problem, priors).start[fresh]
    quadratics, p = pooling.of_smooths(problem, theta) if problem.smooths else [], problem.n_beta
    if problem.groupings:
        penalty = joined(priors.penalty(problem.n_fixed, barrier=_CENTRAL), problem.penalty(theta))
        beta = theta[:p].copy()
        theta, of_groups, added = pooling.of_groups(problem, penalty, theta)
        quadratics, cov = quadratics + of_groups, _spread(problem, priors, theta)
        cov[: problem.n_fixed, : problem.n_fixed] += added
        if problem.family.bound_kernel:
            theta[:p], variances = beta, np.diag(cov).copy()
            cov = np.diag(np.minimum(variances, np.where(np.arange(len(cov)) < p, 0.04, np.inf)))
    else:
        cov = _spread(problem, priors, theta)
    pools = pooling.packed(quadratics, len(theta)) if quadratics else None
    centre, root = _affine(problem, theta, cov)
    geometry = Geometry(centre, root, problem.positive, pools, None, *_feasible(problem, theta, cov))
    if priors.bounded:
        geometry = _with_bounds(geometry, bounds.in_units_of(cov, problem, priors), theta)
    return Target(problem, priors, geometry, mode.finite)
