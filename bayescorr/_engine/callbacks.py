"""The log posterior as the two C functions that nutpie calls, so that its threads never wait for Python's lock.

All chains are handed the same `Job`. Each thread claims one row of its memory, the first time that it calls.
"""

from __future__ import annotations

import ctypes
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import intrinsic

from bayescorr._engine.evaluate import Stage, copy
from bayescorr._engine.jit import Array, Pointer, c_function, compiled, entry, pointer
from bayescorr._engine.penalty import Penalty
from bayescorr._engine.posterior import Geometry, log_posterior
from bayescorr._engine.records import record, store

_OK, _IMPOSSIBLE, _FATAL = 0, 4, -1
_POINT, _GRADIENT = 7, 8  # the rows of a thread's memory that follow those of `log_posterior`
MEMORY_ROWS = 9 + 16  # the spare ones keep two threads off one cache line
THREAD_ID = ctypes.cast(ctypes.pythonapi.PyThread_get_thread_ident, ctypes.c_void_p).value or 0  # needs no lock


@record
class Job(NamedTuple):
    geometry: Geometry
    stage: Stage
    penalty: Penalty
    data: Array
    n_rows: int  # that enter the likelihood
    thread_id: int  # `THREAD_ID`, which differs between processes and so cannot be compiled in
    stop: Array  # once its element is set, every point is impossible, which ends a draw at once
    owners: Array  # this and the rest have a row for each thread
    draws_done: Array
    scratch: Array
    memory: Array
    room: Array


@intrinsic
def _claim(context: Any, thread_id: Any, owners: Any, k: Any) -> Any:
    """Whether row k is this thread's. It becomes so if it was nobody's."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, unsigned_long = ir.IntType(64), ir.IntType(8 * ctypes.sizeof(ctypes.c_ulong))
        function = builder.inttoptr(args[0], ir.FunctionType(unsigned_long, []).as_pointer())
        me = builder.zext(builder.call(function, []), word)
        place = builder.gep(context.make_array(owners)(context, builder, args[1]).data, [args[2]])
        with builder.if_then(builder.icmp_unsigned("==", builder.load_atomic(place, "monotonic", 8), word(0))):
            builder.cmpxchg(place, word(0), me, "monotonic")
        return builder.icmp_unsigned("==", builder.load_atomic(place, "monotonic", 8), me)

    return types.boolean(types.int64, owners, types.int64), generate


@compiled
def _own_row(job: Job) -> int:
    for k in range(len(job.owners)):
        if _claim(job.thread_id, job.owners, k):
            return k
    return -1


@compiled
def _evaluate(job: Job, k: int, z: Pointer, size: int, gradient: Pointer, wanted: int) -> float:
    """`wanted` is the length of the gradient, or zero for none."""
    memory = job.memory[k]
    point, out = memory[_POINT], memory[_GRADIENT][:wanted]
    copy(z, pointer(point, 0), size)
    value = log_posterior(
        job.geometry, job.stage, job.penalty, job.data, job.n_rows, point, job.scratch[k], memory, job.room[k], out
    )
    copy(pointer(out, 0), gradient, wanted)
    return value


def _density(size: int, z: Pointer, gradient: Pointer, value: Pointer, job: Job) -> int:
    k = _own_row(job)
    if k < 0:
        return _FATAL
    if job.stop[0]:
        return _IMPOSSIBLE
    value[0] = total = _evaluate(job, k, z, size, gradient, size)
    for j in range(size):
        total += gradient[j]
    return _OK if np.isfinite(total) else _IMPOSSIBLE


def _parameters(size: int, n_parameters: int, z: Pointer, theta: Pointer, job: Job) -> int:
    """nutpie calls this once for each draw."""
    k = _own_row(job)
    if k < 0:
        return _FATAL
    _evaluate(job, k, z, size, theta, 0)
    copy(pointer(job.memory[k], 0), theta, n_parameters)
    job.draws_done[k] += 1
    return _OK


@entry
def _store(job: Job, target: Array) -> None:
    store(job, target)


def callbacks(job: Job) -> tuple[Any, Any, Array]:
    """The two functions, and the array whose address they take. The job must outlive their use."""
    kind, doubles, user = typeof(job), types.CPointer(types.float64), np.zeros(1024)
    _store(job, user)
    return (
        c_function(_density, types.int32(types.int64, doubles, doubles, doubles, kind)),
        c_function(_parameters, types.int32(types.int64, types.int64, doubles, doubles, kind)),
        user,
    )
