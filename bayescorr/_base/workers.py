"""Our own pool of worker processes, which one job hands on to the next.

loky's ``get_reusable_executor`` has one pool for all its callers, so to resize or stop that would harm the user's work.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_IDLE_SECONDS = 10  # after which a worker leaves; the pool starts another when it is needed


class _Pool(NamedTuple):
    executor: ProcessPoolExecutor
    size: int
    owner: int  # the process that started it, since a forked child cannot use its parent's pool


# The pool that no job is using. A deque is safe between threads, and loky stops a pool that is dropped from it.
_spare: deque[_Pool] = deque(maxlen=1)


def _takes_work(executor: ProcessPoolExecutor) -> bool:
    """False if a worker was killed while the pool was idle."""
    try:
        executor.submit(os.getpid).result()
    except RuntimeError:
        return False
    return True


def _take_spare(size: int) -> _Pool | None:
    try:
        pool = _spare.pop()
    except IndexError:
        return None
    if pool.owner != os.getpid():
        return None
    if pool.size == size and _takes_work(pool.executor):
        return pool
    pool.executor.shutdown(kill_workers=True)
    return None


def _start(size: int) -> _Pool:
    # Unlike the standard pool, loky needs no __main__ guard and can send a notebook's functions.
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(size, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
    return _Pool(executor=executor, size=size, owner=os.getpid())


@contextmanager
def borrowed(size: int) -> Iterator[ProcessPoolExecutor]:
    """A pool for one job alone. If the job fails or is interrupted, the workers are killed."""
    pool = _take_spare(size) or _start(size)
    try:
        yield pool.executor
    except BaseException:
        pool.executor.shutdown(kill_workers=True)
        raise
    _spare.append(pool)
