"""Run the compiled fit on a problem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._engine import newton
from bayescorr._engine.fit import fit
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import Penalty
from bayescorr._problem.problem import Problem

MAX_ITER, TOL = 200, 1e-10

_STATUS = {
    newton.CONVERGED: "converged",
    newton.BOUNDARY: "boundary",
    newton.NO_FINITE_MAXIMUM: "no_finite_maximum",
    newton.SEPARATED: "no_finite_maximum",
    newton.INFEASIBLE: "no_finite_maximum",
    newton.NO_SMOOTHNESS: "no_finite_maximum",
    newton.MAX_ITER: "max_iter",
}


class Estimate(NamedTuple):
    theta: Array
    code: int
    n_iter: int

    @property
    def status(self) -> str:
        return _STATUS[self.code]

    @property
    def regular(self) -> bool:
        return self.code == newton.CONVERGED

    def reported(self, n_beta: int) -> Array:
        """The parameters, with NaN for a beta that the search never reached."""
        theta = self.theta.copy()
        if self.code in (newton.SEPARATED, newton.INFEASIBLE):
            theta[:n_beta] = np.nan
        return theta

    @property
    def finite(self) -> bool:
        return self.code in (newton.CONVERGED, newton.BOUNDARY)


def _from_fewer_rows(problem: Problem, penalty: Penalty) -> Array | None:
    """A start for margins with many parameters. It spares a large table the stages before the joint one."""
    if problem.n_rows < 3000 or problem.groupings:
        return None
    rows = problem.some_rows(problem.n_rows // 8)
    rough = estimate(problem.with_rows(rows, problem.weights[rows]), penalty, None, 15, 1e-2)
    return rough.theta if rough.regular else None


def estimate(
    problem: Problem,
    penalty: Penalty | None = None,
    start: Array | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> Estimate:
    """The maximum of the likelihood, plus a penalty: by default the problem's own.

    `start` is a working beta, or all the parameters.
    """
    plan, theta = problem.plan(), problem.start.copy()
    penalty = problem.penalty(theta) if penalty is None else penalty
    if start is None and problem.ridge.any():
        start = _from_fewer_rows(problem, penalty)
    if start is not None:
        theta[: len(start)] = start
    arguments = (problem.data, problem.data.shape[1], theta, start is not None, max_iter, tol, problem.workspace())
    code, n_iter = fit(plan, penalty, *arguments)
    for b in problem.blocks.values():
        if b.part.support.even:
            theta[b.at] = np.abs(theta[b.at])
    return Estimate(theta, code, n_iter)
