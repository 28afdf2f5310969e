"""The scratch block through which the engine and a family's kernel talk.

A row's likelihood depends on a few linear predictors, its *slots*; slot 0 is the correlation's. The
engine fills the weights, responses and slots of up to `SIZE` rows. The kernel

    kernel(b, m, order, low, gain, mu, old_mu)

writes each row's weighted log-likelihood (NaN where the parameters are impossible), its first
derivatives in the slots and, if ``order == 2``, the second. `low` and `gain` describe the link. A
family whose correlation is bounded adds `mu` times a log barrier, using `old_mu` in the second
derivatives; with a negative `mu`, it ignores the bound. All offsets are constants, which is what lets
LLVM vectorise the kernels.
"""

from __future__ import annotations

import math

import numpy as np

from bayescorr._engine.jit import Array, Pointer, exp, inline, log

SIZE = 288  # a multiple of PAD, and not a power of two, so that the lines don't collide in the cache
PAD = 16  # rows come in multiples of this; the extra ones have weight zero
MARGIN_SLOTS = 4  # the most that one margin may have
MOST_SLOTS = 1 + 2 * MARGIN_SLOTS

# The states say which responses are censored or missing. They stay at zero in a model that has none.
WEIGHT, Y1, Y2, STATE1, STATE2, VALUE, ODDS, SPARE1, SPARE2 = (k * SIZE for k in range(9))
_SLOT, _FIRST, _SECOND = 9, 9 + MOST_SLOTS, 9 + 2 * MOST_SLOTS
CONSTANTS = (_SECOND + MOST_SLOTS * (MOST_SLOTS + 1) // 2) * SIZE  # the family's own
OWN = CONSTANTS + SIZE  # from here on, room for the kernel to work in
LENGTH = OWN + 150 * SIZE


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    memory = np.zeros(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


@inline
def slot(k: int) -> int:
    """Offset of linear predictor k."""
    return (_SLOT + k) * SIZE


@inline
def d1(k: int) -> int:
    """Offset of the derivative in slot k."""
    return (_FIRST + k) * SIZE


@inline
def d2(j: int, k: int) -> int:
    """Offset of the second derivative in slots j and k."""
    high, low = max(j, k), min(j, k)
    return (_SECOND + high * (high + 1) // 2 + low) * SIZE


# Exponentials and logarithms get loops of their own. In one long loop each row's operations wait on each
# other, and the processor cannot look far enough ahead to overlap the rows.


@inline
def exponentiate(b: Pointer, m: int, k: int, factor: float, target: int) -> None:
    """Write exp(factor * slot k) to the line `target`."""
    for i in range(m):
        b[target + i] = exp(factor * b[slot(k) + i])


@inline
def add_log(b: Pointer, m: int, factor: float, source: int) -> None:
    """Add factor * weight * log(line `source`) to the log-likelihood."""
    for i in range(m):
        b[VALUE + i] += factor * b[WEIGHT + i] * log(b[source + i])
