"""The scratch block through which the engine and a family's kernel talk.

A row's likelihood depends on a few linear predictors, its *slots*; slot 0 is the correlation's. The
engine fills the weights, responses and slots of up to `SIZE` rows. The kernel

    kernel(b, m, order, low, gain, mu, old_mu)

writes each row's weighted log-likelihood (NaN where the parameters are impossible), its first
derivatives in the slots and, if ``order == 2``, the second. `low` and `gain` describe the link. A
family whose correlation is bounded adds `mu` times a log barrier, using `old_mu` in the second
derivatives. All offsets are constants, which is what lets LLVM vectorise the kernels.
"""

from __future__ import annotations

from bayescorr._engine.jit import inline

SIZE = 288  # a multiple of PAD, and not a power of two, so that the lines don't collide in the cache
PAD = 16  # rows come in multiples of this; the extra ones have weight zero
MOST_SLOTS = 6

WEIGHT, Y1, Y2, VALUE = 0, SIZE, 2 * SIZE, 3 * SIZE
_SLOT, _FIRST, _SECOND = 4, 4 + MOST_SLOTS, 4 + 2 * MOST_SLOTS
LENGTH = (_SECOND + MOST_SLOTS * (MOST_SLOTS + 1) // 2) * SIZE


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
