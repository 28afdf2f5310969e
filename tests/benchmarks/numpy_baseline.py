"""The baseline for the bootstrap: two-stage refits in vectorised NumPy, warm-started, under tanh(x'beta)."""

import time

import numpy as np
from scipy.special import expit


def _newton(x, start, derivatives):
    """`derivatives` maps a linear predictor to each row's score and information."""
    coefficients = start
    for _ in range(50):
        score, information = derivatives(x @ coefficients)
        step = np.linalg.solve((x.T * information) @ x, x.T @ score)
        coefficients = coefficients + step
        if np.abs(step).max() < 1e-8:
            break
    return coefficients


def _normal(x, y, start):
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    first, second = (residuals / np.sqrt(np.mean(residuals**2, axis=0))).T
    along, across = (first + second) ** 2 / 4, (first - second) ** 2 / 4

    def derivatives(eta):
        growth, rho = np.exp(2 * eta), np.tanh(eta)
        shrinking, growing = along / growth, across * growth
        return rho + shrinking - growing, 2 * (shrinking + growing) - 1 + rho**2

    return _newton(x, start, derivatives)


def _pearson_residuals(x, y):
    def derivatives(eta):
        p = expit(eta)
        return y - p, p * (1 - p)

    error, variance = derivatives(x @ _newton(x, np.zeros(x.shape[1]), derivatives))
    return error / np.sqrt(variance)


def _bernoulli(x, y, start):
    z = _pearson_residuals(x, y[:, 0]) * _pearson_residuals(x, y[:, 1])

    def derivatives(eta):
        rho = np.tanh(eta)
        score = z * (1 - rho**2) / (1 + rho * z)
        return score, score * (score + 2 * rho)

    return _newton(x, start, derivatives)


def seconds_per_refit(family, x, y, n_boot=1000):
    fit, rng = {"normal": _normal, "bernoulli": _bernoulli}[family], np.random.default_rng(0)
    estimate, started = fit(x, y, np.zeros(x.shape[1])), time.perf_counter()
    for rows in rng.integers(len(x), size=(n_boot, len(x))):
        fit(x[rows], y[rows], estimate)
    return (time.perf_counter() - started) / n_boot
