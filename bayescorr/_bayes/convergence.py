"""Rank-normalised split R-hat, and the bulk and tail effective sizes (Vehtari et al. 2021), for all parameters at once.

ArviZ takes one parameter at a time, and then needs longer than a small model needs to be sampled. Tests hold the two
equal. The tail size is for the 5% and 95% quantiles, as in the paper and ArviZ 0.23. ArviZ 1 defaults to 11% and 89%.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayescorr._engine.jit import Array

_CELLS = 2**18  # draws taken at a time


def _normal_scores(halves: Array, scores: Array) -> Array:
    """Ties share their mean rank. `scores` has the score of every half rank."""
    flat = halves.reshape(len(halves), -1)
    order, places = np.argsort(flat), np.arange(flat.shape[1])
    tied = np.diff(np.take_along_axis(flat, order, 1)) == 0
    first = np.maximum.accumulate(np.where(np.pad(tied, ((0, 0), (1, 0))), 0, places), 1)
    last = np.minimum.accumulate(np.where(np.pad(tied, ((0, 0), (0, 1))), places[-1], places)[:, ::-1], 1)[:, ::-1]
    result = np.empty(flat.shape)
    np.put_along_axis(result, order, scores[first + last], 1)
    return result.reshape(halves.shape)


def _r_hat(halves: Array) -> Array:
    n = halves.shape[2]
    return np.sqrt(halves.mean(2).var(1, ddof=1) / halves.var(2, ddof=1).mean(1) + (n - 1) / n)


def _effective_size(halves: Array) -> Array:
    """By Geyer's initial monotone sequence, on the sums of adjacent pairs of autocorrelations."""
    (_, chains, n), means = halves.shape, halves.mean(2, keepdims=True)
    spectra = fft.rfft(halves - means, length := fft.next_fast_len(2 * n, real=True))
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(1), length)[:, :n] / n
    rho = 1 - (covariances[:, :1] * n / (n - 1) - covariances) / (covariances[:, :1] + means.var(1, ddof=1))
    rho[:, 0], count = 1.0, (n - 1) // 2
    even = rho[:, : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(pairs > 0, 1) & (np.arange(count) < count - 1)
    next_even, next_pair = (np.take_along_axis(each, kept.sum(1)[:, None], 1)[:, 0] for each in (even, pairs))
    time = 2 * (np.minimum.accumulate(pairs, 1) * kept).sum(1) - 1 + next_even * ((next_even > 0) | (next_pair >= 0))
    size = chains * n / np.maximum(time, 1 / np.log10(chains * n))
    return np.where(np.ptp(halves, axis=(1, 2)) > 0, size, chains * n)


def _of_some(draws: Array, scores: Array) -> Array:
    half = draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    bulk = _normal_scores(halves, scores)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)), scores)
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_effective_size(1.0 * (halves <= limit)) for limit in limits))
    result = np.array([np.maximum(_r_hat(bulk), _r_hat(folded)), _effective_size(bulk), tail])
    return np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, result)


def diagnostics(draws: Array) -> dict[str, Array]:
    """From an array (chain, draw, parameter). With one chain, R-hat compares its halves."""
    size, by_parameter = draws.shape[0] * (draws.shape[1] // 2 * 2), np.moveaxis(draws, 2, 0)
    scores, step = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)), _CELLS // size + 1
    with np.errstate(all="ignore"):
        found = [_of_some(by_parameter[k : k + step].copy(), scores) for k in range(0, len(by_parameter), step)]
    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), np.concatenate(found, axis=1)))
