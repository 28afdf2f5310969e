"""Run a study's data sets in batches: here, on local processes, or on the user's executor."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing
from typing import Any, TypeAlias

from bayescorr._base.errors import BayescorrError
from bayescorr._base.process import can_start_workers
from bayescorr._base.progress import progress_bar
from bayescorr._power.scenario import Scenario
from bayescorr._power.trial import Analysis, Outcome, run_trials
from bayescorr._store.checkpoint import Checkpoint

Batch: TypeAlias = tuple[int, list[int]]
Finished: TypeAlias = Iterator[tuple[Batch, list[Outcome]]]

_WORTH_PROCESSES = 8.0  # seconds of work left, below which starting workers costs more than it saves
_IN_FLIGHT = 1024  # batches submitted at once
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _on_executor(
    executor: Any, job: tuple[Scenario, Analysis, int], batches: Sequence[Batch], in_flight: int, helping: bool = False
) -> Finished:
    """With `helping`, this process takes batches too."""
    waiting = deque(batches)
    running: dict[Any, Batch] = {}
    try:
        while waiting or running:
            while waiting and len(running) < in_flight:
                batch = waiting.popleft()
                running[executor.submit(run_trials, *job, *batch)] = batch
            if busy := helping and bool(waiting):
                batch = waiting.popleft()
                yield batch, run_trials(*job, *batch)
            for future in wait(running, 0 if busy else None, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _locally(n_jobs: int, job: tuple[Scenario, Analysis, int], batches: Sequence[Batch]) -> Finished:
    """Start in this process, which also fills the compiler's cache, and call in others if much is left."""
    for k, batch in enumerate(batches):
        started = time.perf_counter()
        outcomes = run_trials(*job, *batch)
        left = (time.perf_counter() - started) * (len(batches) - k - 1)
        yield batch, outcomes
        if n_jobs > 1 and k > 0 and left > _WORTH_PROCESSES and can_start_workers():
            # Unlike the standard pool, loky needs no __main__ guard and can send a notebook's functions.
            from loky import get_reusable_executor

            pool = get_reusable_executor(n_jobs - 1, env=_ONE_THREAD)
            try:
                yield from _on_executor(pool, job, batches[k + 1 :], 3 * (n_jobs - 1), helping=True)
            except BaseException:
                pool.shutdown(kill_workers=True)
                raise
            return


def as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise BayescorrError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {type(executor).__name__}."
        )
    return executor


def run(
    scenario: Scenario,
    analysis: Analysis,
    seed: int,
    sizes: Sequence[int],
    n_sim: int,
    n_jobs: int,
    executor: Any = None,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
    null: str | None = None,
) -> dict[int, list[Outcome]]:
    """The outcomes for each sample size, in the order of their data sets. `null` names a null scenario."""
    done = {} if checkpoint is None else checkpoint.done[null]
    resampled = dict.fromkeys(("bootstrap", "calibrated"), max(1, min(25, 10_000 // analysis.n_boot)))
    size = {"posterior": 4, **resampled}.get(analysis.test, 50)
    batches = []
    for n in sizes:
        left = [k for k in range(n_sim) if (n, k) not in done]
        batches += [(n, left[start : start + size]) for start in range(0, len(left), size)]
    job = scenario, analysis, seed
    finished: Any = (
        _locally(n_jobs, job, batches) if executor is None else _on_executor(executor, job, batches, _IN_FLIGHT)
    )
    label = "Data sets" if null is None else f"Data sets under the null ({null})"
    with progress_bar(n_sim * len(sizes), label, progress, len(done)) as bar, closing(finished):
        for (n, indices), outcomes in finished:
            done.update(zip(((n, k) for k in indices), outcomes))
            if checkpoint is not None:
                checkpoint.add(null, n, indices, outcomes)
            bar.update(len(indices))
    return {n: [done[n, k] for k in range(n_sim)] for n in sizes}
