"""Could shifting prevalences alone explain a change in the correlation of two binary responses?

If both come from a latent normal pair with a constant correlation, their own correlation still falls as either
becomes rare or common.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtri

from bayescorr._engine.jit import Array
from bayescorr._mle.repair import Probe

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROWS = 400  # the implied rho is a smooth function of the covariates, so these are enough


def _implied(p: Array, level: float, shares: Array) -> Array:
    """Each row's binary correlation under the constant latent one that makes their mean `level` (Plackett 1954)."""
    (h, k), scale, angle = ndtri(p), 2 * np.pi * np.sqrt((p * (1 - p)).prod(axis=0)), 0.0
    for _ in range(5):  # Newton's method, on the arcsine of the latent correlation
        sines = np.sin(angle * np.append((_NODES + 1) / 2, 1.0))[:, None]
        densities = np.exp((2 * h * k * sines - h * h - k * k) / (2 * (1 - sines**2))) / scale
        rho = angle / 2 * _WEIGHTS @ densities[:-1]
        angle = float(np.clip(angle + (level - shares @ rho) / (shares @ densities[-1]), -1.5, 1.5))
    return rho


def explains_change(probe: Probe) -> bool:
    """Whether the fit finds a change, of which prevalences give half a standard error or more, and chance the rest."""
    if not probe.finds_change:
        return False
    problem, link, every = probe.problem, probe.problem.link, probe.problem.n_rows // _ROWS + 1
    rows = np.argsort(probe.slots[0], kind="stable")[every // 2 :: every]
    (eta, *logits), shares = probe.slots[:, rows], probe.weights[rows] / probe.weights[rows].sum()
    rho = _implied(np.clip(expit(logits), 1e-9, 1 - 1e-9), shares @ link.rho(eta), shares)
    root, beta = np.sqrt(shares) * link.slope(eta), probe.theta[: problem.n_beta]
    target = np.sqrt(shares) * (rho - link.rho(eta))
    step = np.linalg.lstsq((problem.design("beta", rows) * root).T, target)[0]
    return probe.change_statistic(beta + step) > 0.25 and probe.change_statistic(step) < 1.75 * probe.critical
