"""The model that `Model.to_pymc` returns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt

from bayescorr._base.errors import BayescorrError
from bayescorr._bayes import fingerprint, labels
from bayescorr._bayes.graphs import joint, likelihood, named
from bayescorr._bayes.graphs.fused import FusedLikelihood
from bayescorr._bayes.graphs.transform import whole
from bayescorr._bayes.target import make_target
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.spec import Spec


class Extensions(NamedTuple):
    """The arguments of `Model.to_pymc`."""

    fused: bool
    offset: Callable[[], Any] | None
    beta: Callable[[], Any] | None
    rho: bool


def _check(spec: Spec, asked: Extensions) -> None:
    for name, function in (("offset", asked.offset), ("beta", asked.beta)):
        if function is not None and not callable(function):
            raise BayescorrError(f"{name}= takes a function with no arguments, which is called inside the model.")
        if function is not None and spec.problem.family.bound_kernel is not None:
            raise BayescorrError(
                f"{name}= does not work with the Bernoulli family, whose bounds on rho could not allow for it. For "
                "binary pairs use family='probit'."
            )
    if asked.fused and (asked.offset is not None or asked.rho):
        raise BayescorrError(f"{'rho=True' if asked.rho else 'offset='} needs each row's rho. Leave out fused=True.")
    if asked.beta is not None and (smooths := [t.label for t in spec.problem.smooths if t.block.part.name == "beta"]):
        raise BayescorrError(
            f"beta= would replace the prior that makes {smooths[0]} a smooth. Use a spline such as bs(x, df=8), and "
            "give its coefficients your prior."
        )


def build(spec: Spec, priors: PriorSet, asked: Extensions) -> Any:
    _check(spec, asked)
    problem, target = spec.problem, make_target(spec.problem, priors)
    with pm.Model(coords=labels.coordinates(spec)) as model:
        mark = fingerprint.of(spec, priors, own_prior=asked.beta is not None, offset=asked.offset is not None)
        pm.Data(fingerprint.NAME, mark, dims=fingerprint.DIM)
        data = {} if asked.fused else likelihood.declare_data(spec)
        if problem.family.bound_kernel is None:
            values, theta = named.with_theta(spec, named.declare(spec, target, asked.beta))
        else:
            values = joint.declare(spec, target)
            theta = labels.working(spec, values, pt)
        if asked.fused:
            pm.Potential("y", FusedLikelihood(target.problem)(whole(target, theta))[0])
            return model
        predictors = likelihood.predictors(spec, target, values, data)
        eta = predictors["beta"] if asked.offset is None else predictors["beta"] + asked.offset()
        rho = problem.link.tensors(pt, eta).value
        likelihood.declare_y(problem, pm.Deterministic("rho", rho, dims="row") if asked.rho else rho, predictors, data)
    return model
