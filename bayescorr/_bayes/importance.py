"""Draws without Markov chains: Pareto-smoothed importance resampling (Vehtari et al. 2024) from a t at the mode."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._base.progress import progress_bar
from bayescorr._bayes.nuts import Chains, Settings
from bayescorr._bayes.target import Target
from bayescorr._bayes.weights import pareto_smoothed
from bayescorr._engine import block
from bayescorr._engine.evaluate import add_likelihoods
from bayescorr._engine.jit import Array
from bayescorr._engine.posterior import FREE

_FEWEST = 4000  # proposals, for a steady Pareto k
_BATCH_ROWS = 2**23  # rows times proposals: about a tenth of a second, which is how long Ctrl-C waits


def _proposals(count: int, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws of a multivariate t, and their log density less a constant. Its tails cost about a tenth of the draws."""
    nu = max(10, 2 * size)
    z = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(nu, (count, 1)) / nu)
    return z, -(nu + size) / 2 * np.log1p((z**2).sum(axis=1) / nu)


def _evaluated(target: Target, z: Array) -> tuple[Array, Array]:
    """The parameters at each z, and the log posterior there."""
    (density, parameters), problem = target.functions(likelihood=False), target.problem
    thetas, values = np.array([parameters(point) for point in z]), np.array([density(point)[0] for point in z])
    add_likelihoods(problem.stage(), problem.data, thetas, block.aligned(block.LENGTH), values)
    return thetas, values


def _counts(weights: Array, total: int, rng: np.random.Generator) -> Array:
    """Systematic resampling, which repeats a proposal only if its weight is above one draw's."""
    ends = np.cumsum(weights)
    return np.diff(np.floor(ends / ends[-1] * total + rng.random()), prepend=0).astype(np.int64)


def run(target: Target, settings: Settings) -> tuple[Chains, float, float]:
    """The draws in random order, their effective size, and the weights' Pareto k.

    An impossible Bernoulli proposal gets no weight. The map onto the feasible set would need a pass over the rows for
    each proposal in turn.
    """
    target, rng = replace(target, geometry=target.geometry._replace(bound=FREE)), np.random.default_rng(settings.seed)
    total = settings.chains * settings.draws
    z, proposed = _proposals(max(3 * total // 2, _FEWEST), target.size, rng)
    step, found = int(np.clip(_BATCH_ROWS // target.problem.n_rows, 8, 500)), list[tuple[Array, Array]]()
    _evaluated(target, z[:1])  # any compiling is done in this thread, which hears Ctrl-C
    pool = ThreadPoolExecutor(settings.cores)
    try:
        with progress_bar(len(z), "Weighing draws", settings.progress) as bar:
            for batch in pool.map(partial(_evaluated, target), np.split(z, range(step, len(z), step))):
                found.append(batch)
                bar.update(len(batch[1]))
    finally:
        pool.shutdown(cancel_futures=True)
    thetas, values = map(np.concatenate, zip(*found))
    if (possible := np.isfinite(values)).sum() < 100:
        raise BayescorrError(
            "sampler='importance' found almost no possible values around the mode, so this posterior is far from "
            "normal. Use the default sampler."
        )
    log_weights, pareto_k = pareto_smoothed((values - proposed)[possible])
    counts, most = (_counts(np.exp(log_weights), size, rng) for size in (total, 2 * len(z) // 3))
    share = most.sum() / (most @ most)  # from the most draws that could be asked for, so that few do not hide a fault
    draws = rng.permutation(np.repeat(thetas[possible], counts, axis=0)).reshape(settings.chains, settings.draws, -1)
    return Chains(draws, {"diverging": np.zeros(draws.shape[:2], bool)}), total * share, pareto_k
