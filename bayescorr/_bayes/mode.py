"""The mode of the PyMC model."""

from __future__ import annotations

import numpy as np

from bayescorr._bayes.pymc_model import model_of
from bayescorr._bayes.target import make_target, posterior_mode, prior_information
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._mle import covariance
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.spec import Spec


def find_mode(spec: Spec, priors: PriorSet) -> tuple[Estimate, Array]:
    """The mode and its covariance.

    The compiled Newton search gets there, or to the bound. An interior point is then finished with the PyMC
    model's own density and gradient, and counts as converged only if those agree that it is the mode.
    """
    problem = spec.problem
    fit = posterior_mode(problem, priors, sd_priors=any(j < problem.n_fixed for j in priors.stated))  # or it is the MLE
    if fit.regular:
        model = model_of(spec, make_target(problem, priors), fused=False, mapped=False)
        compiled = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")  # few calls: compile nothing
        size, theta = min(problem.n_sampled, problem.n_fixed), fit.theta.copy()
        information = prior_information(problem, priors, theta, kinks=True) - problem.derivatives(theta)[2]
        information = (information + np.diag(problem.precision(theta)))[:size, :size]

        def density(coefficients: Array) -> tuple[float, Array]:
            value, gradient = compiled({"theta": np.concatenate([coefficients, theta[size : problem.n_sampled]])})
            return value, gradient[:size]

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
        fit = Estimate(theta, fit.code if gain < 1e-5 else newton.MAX_ITER, fit.n_iter)
    return fit, covariance.of_fit(problem, fit, False, prior_information(problem, priors, fit.theta))
