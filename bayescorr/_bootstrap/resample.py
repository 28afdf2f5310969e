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

from bayescorr._bootstrap.loop import Resamples
from bayescorr._bootstrap.refitter import NO_INFLUENCE, Refitter, Simulator, individuals
from bayescorr._design.survey import Clustering
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.problem import Problem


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


def _rao_wu(design: Clustering, size: int, rng: np.random.Generator) -> Array:
    """Factors for the clusters' weights, from m - 1 of each stratum's m (Rao, Wu and Yue 1992).

    A lone cluster is doubled or dropped, which compares it with the overall mean.
    """
    sizes, n = design.sizes, len(design.strata)
    strata = np.repeat(np.arange(len(sizes)), sizes - 1)  # of each draw; a stratum's clusters are numbered in a run
    picks = (np.cumsum(sizes) - sizes)[strata] + rng.integers(sizes[strata], size=(size, len(strata)))
    counts = np.bincount((picks + n * np.arange(size)[:, None]).ravel(), minlength=size * n).reshape(size, n)
    m = sizes[design.strata]
    factors = counts * m / np.maximum(m - 1, 1)
    factors[:, m == 1] = 2 * rng.integers(2, size=(size, (m == 1).sum()))
    return 1 + np.sqrt(1 - design.fractions[design.strata]) * (factors - 1)


def _draw_rows(problem: Problem, clusters: Array | Clustering | None, size: int, rng: np.random.Generator) -> Resamples:
    """`size` resamples of whole clusters, or of the individuals that the rows stand for."""
    if isinstance(clusters, Clustering):
        factors = _rao_wu(clusters, size, rng)[:, clusters.clusters]
        return Resamples(counts=np.ascontiguousarray(factors * problem.weights))
    if clusters is None and problem.n_obs != problem.n_rows:
        return Resamples(counts=rng.multinomial(problem.n_obs, problem.weights / problem.n_obs, size).astype(float))
    n = problem.n_rows if clusters is None else int(clusters.max()) + 1
    spare = 2 * size * n * n // 2**32 + 256  # under n in 2**32 words are rejected; the chance of running out is nil
    drawn = Resamples(rng.bit_generator.random_raw((size * n + spare) // 2).view(np.uint32), n)
    return drawn if clusters is None else drawn._replace(clusters=clusters.astype(np.int64))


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
    clusters: Array | Clustering | None = None,
    n_jobs: int = 1,
    advance: Callable[[int], Any] | None = None,
) -> Replicates:
    """Refit `n_boot` resamples, margins and all, each starting from the fit."""
    problem = individuals(problem) if parametric else problem
    simulate = Simulator(problem, fit.theta) if parametric else None
    penalty, start = problem.penalty(fit.theta), fit.theta.copy()
    penalised = len(penalty.shift) > 0
    influence = covariance.influence(problem, start) if fit.regular and not parametric else NO_INFLUENCE
    centre = -penalty.matrix @ start[: problem.n_fixed] if parametric and penalised else 0.0
    if penalised and len(influence):  # the scores balance the penalty, and so do not sum to zero
        start[: problem.n_fixed] -= influence @ problem.weights
    if problem.plan().linear is not None:  # least-squares margins need no start
        influence = influence[: problem.n_beta]
    if not fit.regular:  # a start on the bound would leave the barrier no room
        start[: problem.n_beta] = 0.7 * start[: problem.n_beta] - 0.3 * (problem.link.low == 0) * problem.constant
    result = Replicates(np.empty((n_boot, problem.n_beta)), np.empty(n_boot, np.int64))
    waiting = deque(batches(problem, n_boot, seed))

    def work() -> None:
        try:
            refit = Refitter(problem)
            while (batch := _take(waiting)) is not None:
                rows, size, rng = batch[0], batch[0].stop - batch[0].start, np.random.default_rng(batch[1])
                drawn = simulate(size, rng) if simulate else _draw_rows(problem, clusters, size, rng)
                if penalised:
                    noise = np.random.default_rng(batch[1].spawn(1)[0]).standard_normal((size, len(penalty.shift)))
                    drawn = drawn._replace(shifts=centre + noise)
                thetas, result.codes[rows], _ = refit(drawn, size, penalty, start, influence)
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
