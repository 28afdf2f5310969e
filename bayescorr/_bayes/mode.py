"""The posterior mode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescorr._bayes.graphs.joint import density_and_gradient
from bayescorr._bayes.target import posterior_mode, prior_information
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Problem

_BARRIERS = (1.0, 1e-2, 1e-4, 1e-6)


class Mode(NamedTuple):
    fit: Estimate
    cov: Array
    on_bounds: list[int]  # the coefficients that lie on a bound of their prior


def _search(problem: Problem, priors: PriorSet) -> tuple[Estimate, list[int]]:
    """With bounded priors it follows a weakening barrier. A bound binds if the distance to it falls as well."""
    sd_priors = any(j < problem.n_fixed for j in priors.stated)  # or it is the MLE
    if not priors.bounded:
        return posterior_mode(problem, priors, sd_priors, 0.0), []
    at, ends, path = list(priors.bounded), np.array(list(priors.bounded.values())), list[Estimate]()
    for barrier in _BARRIERS:
        fit = posterior_mode(problem, priors, sd_priors, barrier, path[-1].theta if path else None)
        if not fit.finite:
            break
        path.append(fit)
    if len(path) < 2:
        return fit, []
    matrix, shift = problem.affine
    before, after = ((matrix @ each.theta[: len(shift)] + shift)[at, None] - ends for each in path[-2:])
    if not (binding := np.abs(after) < 0.05 * np.abs(before)).any():
        return posterior_mode(problem, priors, sd_priors, 0.0, path[-1].theta), []
    on_bounds, theta = [at[k] for k in np.nonzero(binding)[0]], path[-1].theta
    theta[: len(shift)] -= np.linalg.lstsq(matrix[on_bounds] * problem.is_free, after[binding])[0]
    return Estimate(theta, newton.BOUNDARY, sum(each.n_iter for each in path)), on_bounds


def _confirmed(problem: Problem, priors: PriorSet, fit: Estimate) -> Estimate:
    """An interior point, finished with PyMC's density and gradient. It has converged only if those agree."""
    size, theta = min(problem.n_sampled, problem.n_fixed), fit.theta.copy()
    information = prior_information(problem, priors, theta, kinks=True) - problem.derivatives(theta)[2]
    information = (information + np.diag(problem.precision(theta)))[:size, :size]
    density = density_and_gradient(problem, priors, theta[size:])
    value, gradient = density(theta[:size])
    for _ in range(20):
        step = np.linalg.solve(information, gradient)
        gain = gradient @ step
        if not gain > 1e-12:
            break
        reached, slope = density(theta[:size] + step)
        if not reached > value:
            break
        theta[:size], value, gradient = theta[:size] + step, reached, slope
    return Estimate(theta, fit.code if gain < 1e-5 else newton.MAX_ITER, fit.n_iter)


def find_mode(problem: Problem, priors: PriorSet) -> Mode:
    """The compiled Newton search gets to the mode, or to a bound."""
    fit, on_bounds = _search(problem, priors)
    fit = _confirmed(problem, priors, fit) if fit.regular else fit
    return Mode(fit, covariance.of_fit(problem, fit, False, prior_information(problem, priors, fit.theta)), on_bounds)
