"""A posterior ready to sample: its mode, and coordinates in which it is close to a standard normal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._engine import block, newton
from bayescorr._engine.jit import Array, address
from bayescorr._engine.penalty import LAPLACE, NORMAL, add_penalty
from bayescorr._engine.posterior import FREE, SHIFT, SHRINK, Geometry, farthest, log_posterior
from bayescorr._mle.estimate import Estimate, estimate
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem


def prior_information(problem: Problem, priors: PriorSet, theta: Array, kinks: bool = False) -> Array:
    """Minus the log prior's Hessian. Without `kinks`, a Laplace prior counts as a normal of its variance."""
    work, penalty = problem.workspace(), priors.penalty(problem.n_fixed)
    if not kinks:
        pointed = penalty.kinds[:, 0] == LAPLACE
        penalty.kinds[pointed, 0] = NORMAL
        penalty.shapes[pointed, 1] *= np.sqrt(2)
    add_penalty(penalty, theta, 2, work.grad, work.hess)
    return -work.hess


def posterior_mode(problem: Problem, priors: PriorSet) -> Estimate:
    """The mode of the coefficients, with any varying intercepts held at zero."""
    return estimate(problem, priors.penalty(problem.n_fixed), max_iter=1000)


def _pool(problem: Problem, priors: PriorSet, theta: Array) -> tuple[Array, Array, Array]:
    """Rough values of the varying intercepts and their SDs, by penalised quasi-likelihood.

    Returns the parameters, and the `sds` and `effects` of the geometry. They affect only efficiency.
    """
    n, w, stage, work = problem.n_rows, problem.weights, problem.stage(), problem.workspace()
    penalty, first = priors.penalty(problem.n_fixed), problem.groupings[0].at.start
    refitted = problem.independence() if stage.bounded else stage
    sds, effects = np.empty(len(theta) - first, np.int64), np.zeros((len(theta) - first, 2 + problem.n_fixed))
    if stage.bounded:  # the intercepts need room to move, so work near rho = 0
        theta[: problem.n_beta] = -4.0 * (problem.link.low == 0) * problem.constant
    for sweep in range(12):
        for g in problem.groupings:
            in_beta = g.block.part.role == "beta"
            levels, mine = (problem.data[g.line, :n].astype(np.int64), slice(g.at.start - first, g.at.stop - first))
            at = stage if in_beta else refitted
            scores = np.nan_to_num(problem.slot_scores(theta, at)[list(g.block.part.slots)].sum(axis=0))
            counts = np.bincount(levels, w)
            information = counts * max(w @ scores**2 / w.sum(), 1e-6)
            unpooled = theta[g.at] + np.clip(np.bincount(levels, w * scores) / information, -1, 1)
            if stage.bounded and in_beta:
                information, unpooled = 0.1 * counts * problem.link.gain**2, np.zeros(len(counts))
            variance = 1 / (information + theta[g.sd] ** -2)
            theta[g.at] += (1.0 if sweep == 0 else 0.7) * (variance * information * unpooled - theta[g.at])
            theta[g.sd] = np.sqrt(np.mean(theta[g.at] ** 2 + variance))
            displaced = np.zeros((len(counts), problem.n_fixed))
            for j, column in enumerate(problem.columns(g.block.part.name), g.block.at.start):
                displaced[:, j] = np.bincount(levels, w * column) / counts
            if g.block.hidden:
                cuts = problem.blocks[g.block.part._replace(role="cut").name].at
                displaced[:, cuts] = -1 / (cuts.stop - cuts.start)
            sds[mine] = g.sd
            effects[mine] = np.column_stack([unpooled + displaced @ theta[: problem.n_fixed], information, displaced])
        trial = theta.copy()
        if (
            newton.climb(refitted, penalty, problem.data, problem.data.shape[1], trial, 20, 1e-4, work)
            == newton.CONVERGED
        ):
            theta = trial
    return theta, sds, effects


def _positive(problem: Problem) -> Array:
    rows = [(g.sd, -1) for g in problem.groupings]
    for b in problem.blocks.values():
        if b.part.role == "nu":
            rows.append((b.at.start, -1))
        elif b.part.role == "cut":
            rows += [(j, j - 1) for j in range(b.at.start + 1, b.at.stop)]
    return np.array(rows, np.int64).reshape(-1, 2)


def _spread(problem: Problem, priors: PriorSet, theta: Array, sds: Array, effects: Array) -> Array:
    """An approximate covariance of the sampled coefficients and the group SDs."""
    size = len(priors.priors)
    information = np.nan_to_num(-problem.derivatives(theta)[2] + prior_information(problem, priors, theta))
    values, vectors = np.linalg.eigh(information[:size, :size])
    cov = np.zeros((size, size))
    cov[: len(values), : len(values)] = (vectors / np.maximum(np.abs(values), 0.25)) @ vectors.T
    if not problem.groupings:
        return cov
    variances = np.diag(cov).copy()  # the intercepts add to these, and undo the correlations
    for g in problem.groupings:
        displaced = effects[sds == g.sd, 2:]
        variances[: problem.n_fixed] += theta[g.sd] ** 2 * (displaced**2).mean(axis=0) / len(displaced)
        variances[g.sd] = theta[g.sd] ** 2 / len(displaced)
    return np.diag(variances)


def _bound(problem: Problem, theta: Array, cov: Array) -> tuple[int, Array, Array, float, float, int]:
    """The map onto the feasible set, softened over about one posterior SD of the distance to its edge."""
    constant, shrunk, normal = np.zeros((3, len(theta)))
    gauge, shift = problem.family.gauge, problem.link.low == 0
    has_constant = problem.can_be_constant
    if gauge is None or (shift and not has_constant):
        return FREE, constant, shrunk, 0.0, 1.0, 0
    constant[: problem.n_beta], lean, middle = problem.constant * has_constant, 0.0, 0.0
    if not shift:
        shrunk[: problem.n_beta] = 1.0
        for g in problem.groupings:
            shrunk[g.at] = g.block.part.role == "beta"
        lower, upper = problem.family.bounds(problem.predictors(theta)) or (-np.ones(1), np.ones(1))
        rho = (lower.max() + upper.min()) / 2 * has_constant
        lean, middle = rho / max(upper.min(), -lower.max()), 2 * np.arctanh(rho) / problem.link.gain
    farthest(problem.stage(), address(gauge), problem.data, theta, middle, 0.0, block.aligned(block.LENGTH), normal)
    sd = np.sqrt(normal[: len(cov)] @ cov @ normal[: len(cov)]) + 1e-6
    sharpness = np.clip(1.5 / sd, 4.0, 1e4)
    return SHIFT if shift else SHRINK, constant, shrunk, float(lean), float(sharpness), address(gauge)


@dataclass(frozen=True, eq=False)
class Target:
    problem: Problem
    priors: PriorSet
    geometry: Geometry

    @property
    def size(self) -> int:
        return self.problem.n_sampled

    def functions(self) -> tuple[Callable[[Array], tuple[float, Array]], Callable[[Array], Array]]:
        """For one thread: z to its log density and gradient, and z to the parameters."""
        fixed = self.geometry, self.problem.stage(), self.priors.penalty(), self.problem.data
        scratch, memory, size = (block.aligned(block.LENGTH), np.zeros((5, len(self.geometry.centre))), self.size)

        def density(z: Array) -> tuple[float, Array]:
            gradient = np.empty(size)
            return log_posterior(*fixed, z, scratch, memory, gradient), gradient

        def parameters(z: Array) -> Array:
            log_posterior(*fixed, z, scratch, memory, np.empty(0))
            return memory[0].copy()

        return density, parameters


def make_target(problem: Problem, priors: PriorSet) -> Target:
    problem = problem.merged()[0]
    mode = posterior_mode(problem, priors)
    if problem.plugin and mode.code == newton.SEPARATED:
        raise BayescorrError(
            "The plug-in margins have no finite estimate (separation), so there is nothing to hold fixed. "
            "Use margins='joint'."
        )
    theta = mode.theta
    if not mode.finite:
        fresh = slice(problem.n_beta if problem.plugin else None)
        theta[fresh] = problem.start[fresh]
    sds, effects = np.empty(0, np.int64), np.empty((0, 2))
    if problem.groupings:
        beta = theta[: problem.n_beta].copy()
        theta, sds, effects = _pool(problem, priors, theta)
    cov, positive = _spread(problem, priors, theta, sds, effects), _positive(problem)
    if problem.groupings and problem.family.gauge:
        theta[: problem.n_beta] = beta
        cov[: problem.n_beta, : problem.n_beta] = np.eye(problem.n_beta) * np.minimum(
            np.diag(cov)[: problem.n_beta], 0.04
        )
    centre, slope = theta.copy(), np.eye(len(cov))
    for j, below in positive:
        slope[j, below] -= below >= 0
        gap = max(slope[j] @ theta[: len(cov)], np.sqrt(slope[j] @ cov @ slope[j]))
        centre[j], slope[j] = np.log(gap), slope[j] / gap
    root = np.linalg.cholesky(slope @ cov @ slope.T)
    return Target(problem, priors, Geometry(centre, root, positive, sds, effects, *_bound(problem, theta, cov)))
