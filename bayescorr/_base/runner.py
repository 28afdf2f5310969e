"""Run one function on many batches: here, on local threads or processes, or on the user's executor."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeAlias

from bayescorr._base import arguments, workers
from bayescorr._base.errors import BayescorrError
from bayescorr._base.process import can_start_workers

Finished: TypeAlias = Generator[tuple[Any, Any], None, None]  # each batch with its result, in any order

_WORTH_PROCESSES = 8.0  # seconds of work left, below which starting workers costs more than it saves


class Job(NamedTuple):
    function: Callable[..., Any]
    inputs: Callable[[Any], tuple[Any, ...]]  # a batch's arguments, which are made only when it is due
    in_flight: int = 1024  # batches submitted at once to the user's executor
    frees_lock: bool = False  # whether threads can share the work


def _on_executor(executor: Any, job: Job, batches: Sequence[Any], in_flight: int, helping: bool = False) -> Finished:
    """With `helping`, this thread takes batches too."""
    waiting = deque(batches)
    running: dict[Any, Any] = {}
    try:
        while waiting or running:
            while waiting and len(running) < in_flight:
                batch = waiting.popleft()
                running[executor.submit(job.function, *job.inputs(batch))] = batch
            if busy := helping and bool(waiting):
                batch = waiting.popleft()
                yield batch, job.function(*job.inputs(batch))
            for future in wait(running, 0 if busy else None, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _on_processes(n_jobs: int, job: Job, batches: Sequence[Any]) -> Finished:
    n_workers = n_jobs - 1
    with workers.borrowed(n_workers) as pool:
        yield from _on_executor(pool, job, batches, 3 * n_workers, helping=True)


def _locally(n_jobs: int, job: Job, batches: Sequence[Any]) -> Finished:
    """Start in this thread, which also fills the compiler's cache, and call in others if much is left."""
    for k, batch in enumerate(batches):
        started = time.perf_counter()
        result = job.function(*job.inputs(batch))
        left = (time.perf_counter() - started) * (len(batches) - k - 1)
        yield batch, result
        if n_jobs > 1 and job.frees_lock:
            with ThreadPoolExecutor(n_jobs) as pool:
                yield from _on_executor(pool, job, batches[k + 1 :], n_jobs + 1)
            return
        if n_jobs > 1 and k > 0 and left > _WORTH_PROCESSES and can_start_workers():
            yield from _on_processes(n_jobs, job, batches[k + 1 :])
            return


class Runner(NamedTuple):
    n_jobs: int
    executor: Any

    @classmethod
    def of(cls, n_jobs: Any, executor: Any) -> Runner:
        """From the options of those names."""
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not hasattr(executor, "submit"):
            raise BayescorrError(
                f"executor must be a concurrent.futures executor or a Dask Client, not {type(executor).__name__}."
            )
        return cls(arguments.cores("n_jobs", n_jobs), executor)

    def run(self, job: Job, batches: Sequence[Any]) -> Finished:
        """Close the generator to stop early."""
        if self.executor is None:
            return _locally(self.n_jobs, job, batches)
        return _on_executor(self.executor, job, batches, job.in_flight)
