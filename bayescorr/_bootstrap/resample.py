"""Draw resamples in batches and refit them on threads.

The size and the seed of a batch depend only on the data and the user's seed, so the draws are the same for
any number of threads, and a longer run starts with the draws of a shorter one.

A rank margin keeps its scores, and refits its shape. Smooths keep the SDs that the fit chose.
Refits with the same penalty would vary too little, since they would all share its bias. So the penalty is resampled as
data are: each replicate shrinks towards a curve that is drawn from it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError
from bayescorr._bootstrap.loop import Resamples, refit
from bayescorr._engine import block, newton
from bayescorr._engine.jit import Array
from bayescorr._families.states import Observer
from bayescorr._mle import covariance
from bayescorr._mle.estimate import MAX_ITER, Estimate
from bayescorr._problem.problem import Problem

# Newton stops when its next step is under 0.003 standard errors, and takes that step. Convergence is
# quadratic, so about 1e-6 standard errors remain.
_TOL = 1e-5


class Replicates(NamedTuple):
    """Every replicate's working beta, and how its fit ended."""

    betas: Array
    codes: Array

    @property
    def interior(self) -> Array:
        return self.codes == newton.CONVERGED

    @property
    def boundary(self) -> Array:
        return self.codes == newton.BOUNDARY

    @property
    def kept(self) -> Array:
        return self.interior | self.boundary

    def cov(self, interior_only: bool = False) -> Array:
        return np.atleast_2d(np.cov(self.betas[self.interior if interior_only else self.kept].T))


def batches(problem: Problem, n_boot: int, seed: Any) -> Iterator[tuple[slice, np.random.SeedSequence]]:
    size = int(np.clip(2**16 // problem.n_rows, 1, 256))
    for k, start in enumerate(range(0, n_boot, size)):
        yield slice(start, min(start + size, n_boot)), np.random.SeedSequence(seed, spawn_key=(k,))


def _draw_rows(problem: Problem, clusters: Array | None, size: int, rng: np.random.Generator) -> Resamples:
    """`size` resamples of whole clusters, or of the individuals that the rows stand for."""
    if clusters is None and problem.n_obs != problem.n_rows:
        return Resamples(counts=rng.multinomial(problem.n_obs, problem.weights / problem.n_obs, size).astype(float))
    n = problem.n_rows if clusters is None else int(clusters.max()) + 1
    spare = 2 * size * n * n // 2**32 + 256  # under n in 2**32 words are rejected; the chance of running out is nil
    drawn = Resamples(rng.bit_generator.random_raw((size * n + spare) // 2).view(np.uint32), n)
    return drawn if clusters is None else drawn._replace(clusters=clusters.astype(np.int64))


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


def _take(waiting: deque[Any]) -> Any:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def run(
    problem: Problem,
    fit: Estimate,
    n_boot: int,
    seed: Any,
    parametric: bool = False,
    clusters: Array | None = None,
    n_jobs: int = 1,
    advance: Callable[[int], Any] | None = None,
) -> Replicates:
    """Refit `n_boot` resamples, margins and all, each starting from the fit."""
    problem = individuals(problem) if parametric else problem
    predictors = problem.predictors(fit.theta) if parametric else {}
    plan, penalty, data = problem.plan(), problem.penalty(fit.theta), problem.data
    start, penalised, observer = fit.theta.copy(), len(penalty.shift) > 0, Observer(problem.pairs, problem.weights)
    influence = covariance.influence(problem, start) if fit.regular and not parametric else np.empty((0, 0))
    centre = -penalty.matrix @ start[: problem.n_fixed] if parametric and penalised else 0.0
    if penalised and len(influence):  # the scores balance the penalty, and so do not sum to zero
        start[: problem.n_fixed] -= influence @ problem.weights
    if len(plan.linear):  # least-squares margins need no start
        influence = influence[: problem.n_beta]
    if not fit.regular:  # a start on the bound would leave the barrier no room
        start[: problem.n_beta] = 0.7 * start[: problem.n_beta] - 0.3 * (problem.link.low == 0) * problem.constant
    result = Replicates(np.empty((n_boot, problem.n_beta)), np.empty(n_boot, np.int64))
    waiting, width = deque(batches(problem, n_boot, seed)), data.shape[1] + block.PAD

    def resamples(size: int, rng: np.random.Generator) -> Resamples:
        if not parametric:
            return _draw_rows(problem, clusters, size, rng)
        rho = np.broadcast_to(problem.link.rho(predictors["beta"]), (size, problem.n_rows))
        columns, values = problem.response_columns(observer(problem.family.simulate(rho, predictors, rng), rng))
        values = np.pad(values, ((0, 0), (0, 0), (0, data.shape[1] - problem.n_rows)), mode="edge")
        return Resamples(columns=columns, values=np.ascontiguousarray(values))

    def work() -> None:
        tallies, resample = block.aligned(2 * width), block.aligned(len(data), width)
        memory = np.empty(width, np.uint32), tallies, resample, problem.workspace()
        own = penalty._replace(shift=penalty.shift.copy())
        try:
            while (batch := _take(waiting)) is not None:
                rows, size = batch[0], batch[0].stop - batch[0].start
                drawn, thetas = resamples(size, np.random.default_rng(batch[1])), np.empty((size, len(start)))
                if penalised:
                    noise = np.random.default_rng(batch[1].spawn(1)[0]).standard_normal((size, len(own.shift)))
                    drawn = drawn._replace(shifts=centre + noise)
                refit(
                    plan, own, data, problem.n_rows, drawn, start, influence, MAX_ITER, _TOL, *memory, thetas,
                    result.codes[rows],
                )  # fmt: skip
                result.betas[rows] = thetas[:, : problem.n_beta]
                if advance:
                    advance(size)
        finally:
            waiting.clear()  # after an error or Ctrl-C in one thread, the others stop too

    # This thread works as well: one that only waited would keep taking Python's lock from the others.
    with ThreadPoolExecutor(n_jobs) as pool:
        try:
            helpers = [pool.submit(work) for _ in range(min(n_jobs, len(waiting)) - 1)]
            work()
        finally:
            waiting.clear()  # Ctrl-C may come while the helpers start
    for helper in helpers:
        helper.result()
    return result
