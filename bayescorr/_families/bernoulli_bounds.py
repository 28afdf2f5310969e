"""The bounds that two binary margins set on rho, as kernels for the sampler and for the maximum.

With logits a1 and a2, and `side` the sign of rho, |rho| is at most exp(-|a1 - side a2| / 2).
"""

from __future__ import annotations

import numpy as np

from bayescorr._engine.block import ODDS, SPARE1, SPARE2, VALUE, Y1, Y2, d1, d2, exponentiate, slot
from bayescorr._engine.jit import Pointer, exp, inline, log
from bayescorr._families.links import correlation

LEAST_GAP = 1e-10  # equal margins allow rho = 1; this keeps the limit on eta finite


@inline
def _limit(b: Pointer, i: int, side: float, share: float, low: float, gain: float) -> tuple[float, float]:
    """The size of eta at a share of the bound on one side, and how fast it falls with the first logit."""
    gap = 0.5 * (b[slot(1) + i] - side * b[slot(2) + i])
    most = share * exp(-abs(gap) - LEAST_GAP)
    inverse = 1 / ((most - low) * (1 - most))
    fall = (0.5 if gap > 0 else -0.5) * (1 - low) * most * inverse / gain
    return log((most - low) * (most - low) * inverse) / gain, fall


def extremity(b: Pointer, m: int, order: int, low: float, gain: float, middle: float, share: float) -> None:
    if share != 0:
        side, widest, k = 1.0 if share > 0 else -1.0, 0.0, 0
        for i in range(m):  # only the largest is used, and that is where the logits differ most
            gap, b[VALUE + i] = abs(b[slot(1) + i] - side * b[slot(2) + i]), -np.inf
            if gap > widest:
                widest, k = gap, i
        limit, fall = _limit(b, k, side, abs(share), low, gain)
        b[VALUE + k], b[d1(0) + k], b[d1(1) + k], b[d1(2) + k] = -limit, 0.0, fall, -side * fall
        return
    for i in range(m):
        eta = b[slot(0) + i] - middle
        side = 1.0 if (low == 0) | (eta >= 0) else -1.0
        limit, fall = _limit(b, i, side, 1.0, low, gain)
        in_eta = 1.0 if low == 0 else side / (limit - side * middle)
        in_first = fall if low == 0 else fall * eta * in_eta * in_eta * side
        b[VALUE + i] = eta - limit if low == 0 else eta * in_eta
        b[d1(0) + i], b[d1(1) + i], b[d1(2) + i] = in_eta, in_first, -side * in_first


@inline
def _log_sizes(b: Pointer, m: int, order: int, low: float, gain: float, side: float) -> None:
    """log(side * rho), and the side, which if it is given as zero is that of each row's rho."""
    exponentiate(b, m, 0, -gain, ODDS)
    if order:
        for i in range(m):
            rho, _, _, slope, bend = correlation(b[ODDS + i], low, gain)
            b[d1(0) + i], b[d2(0, 0) + i] = slope / rho, (bend - slope * slope / rho) / rho
    for i in range(m):
        rho = correlation(b[ODDS + i], low, gain)[0]
        b[SPARE1 + i] = side if side != 0 else 1.0 if rho > 0 else -1.0
        b[VALUE + i] = log(b[SPARE1 + i] * rho)


def edge(b: Pointer, m: int, order: int, low: float, gain: float, side: float, sign: float) -> None:
    """A row has a constraint for each side, and for each sign within the absolute value."""
    _log_sizes(b, m, order, low, gain, side)
    for i in range(m):
        gap = 0.5 * (b[slot(1) + i] - b[SPARE1 + i] * b[slot(2) + i])
        b[SPARE2 + i] = own = sign if sign != 0 else 1.0 if gap > 0 else -1.0
        b[VALUE + i] += own * gap
        b[d1(1) + i], b[d1(2) + i] = 0.5 * own, -0.5 * own * b[SPARE1 + i]


def plugin_edge(b: Pointer, m: int, order: int, low: float, gain: float, side: float, sign: float) -> None:
    """The responses are two cells' z. The one whose sign is not rho's sets the bound, or its reciprocal does."""
    _log_sizes(b, m, order, low, gain, side)
    for i in range(m):
        one, other = b[Y1 + i], b[Y2 + i]
        b[VALUE + i] += abs(log(abs(one if one * b[SPARE1 + i] < 0 else other)))
        b[SPARE2 + i] = 1.0
