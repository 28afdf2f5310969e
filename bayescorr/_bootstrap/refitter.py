"""Batches of resamples: simulating them, and handing them to the compiled loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError
from bayescorr._bootstrap.loop import Resamples, refit
from bayescorr._engine import block
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import Penalty
from bayescorr._families.states import Observer
from bayescorr._mle.estimate import MAX_ITER
from bayescorr._problem.problem import Problem

# Newton stops when its next step is under 0.003 standard errors, and takes that step. Convergence is
# quadratic, so about 1e-6 standard errors remain.
_TOL = 1e-5
NO_INFLUENCE = np.empty((0, 0))


def individuals(problem: Problem) -> Problem:
    """The problem with each row repeated as often as its weight says."""
    if problem.n_obs == problem.n_rows:
        return problem
    if problem.n_obs > limits.EXPANDED_ROWS:
        raise BayescorrError(
            f"This simulates each of the {problem.n_obs:,} counted individuals, past the limit of "
            f"{limits.EXPANDED_ROWS:,}. For a bootstrap, use kind='pairs'."
        )
    rows = np.repeat(np.arange(problem.n_rows), problem.weights.astype(np.int64))
    return problem.with_rows(rows, np.ones(len(rows)))


class Simulator:
    """Draws new responses for a problem's rows, at some parameters."""

    def __init__(self, problem: Problem, theta: Array) -> None:
        self.problem, self.predictors = problem, problem.predictors(theta)
        self.rho, self.observer = problem.link.rho(self.predictors["beta"]), Observer(problem.pairs, problem.weights)

    def __call__(self, size: int, rng: np.random.Generator) -> Resamples:
        problem = self.problem
        y = problem.family.simulate(np.broadcast_to(self.rho, (size, problem.n_rows)), self.predictors, rng)
        columns, values = problem.response_columns(self.observer(y, rng))
        values = np.pad(values, ((0, 0), (0, 0), (0, problem.data.shape[1] - problem.n_rows)), mode="edge")
        return Resamples(columns=columns, values=np.ascontiguousarray(values))


class Refits(NamedTuple):
    thetas: Array
    codes: Array
    maxima: Array


class Refitter:
    """One thread's memory for refitting a problem."""

    def __init__(self, problem: Problem, max_iter: int = MAX_ITER) -> None:
        self.problem, self.plan, self.max_iter = problem, problem.plan(), max_iter
        width = problem.data.shape[1] + block.PAD
        tallies, resample = block.aligned(2 * width), block.aligned(len(problem.data), width)
        self._memory = np.empty(width, np.uint32), tallies, resample, problem.workspace()

    def __call__(
        self, drawn: Resamples, size: int, penalty: Penalty, start: Array, influence: Array = NO_INFLUENCE,
        with_maxima: bool = False,
    ) -> Refits:  # fmt: skip
        problem = self.problem
        found = Refits(np.empty((size, len(problem.start))), np.empty(size, np.int64), np.empty(size * with_maxima))
        refit(
            self.plan, penalty._replace(shift=penalty.shift.copy()), problem.data, problem.n_rows, drawn,
            start, influence, self.max_iter, _TOL, *self._memory, *found,
        )  # fmt: skip
        return found
