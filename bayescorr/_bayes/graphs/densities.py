"""Independent `Prior`s in PyTensor: their log density, and draws from them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.op import RandomVariable
from scipy.special import betaln

from bayescorr._base.prior import Prior, bounds_of, untruncated
from bayescorr._bayes import forward
from bayescorr._engine.jit import Array


def _alike(priors: Mapping[int, Prior]) -> Iterator[tuple[str, Array, dict[str, Array]]]:
    """Each distribution's name, its places, and its parameters there. Truncation is left out."""
    whole = {j: untruncated(prior) for j, prior in priors.items()}
    for name in dict.fromkeys(prior.name for prior in whole.values()):
        own = {j: prior.parameters for j, prior in whole.items() if prior.name == name}
        keys = next(iter(own.values()))
        yield name, np.array(list(own)), {key: np.array([each[key] for each in own.values()]) for key in keys}


def log_density(priors: Mapping[int, Prior], z: Any) -> Any:
    """Of the elements of the vector z that have these priors. An LKJ prior is on the inverse tanh."""
    total = pt.zeros(())
    for name, at, values in _alike(priors):
        if name == "LKJCorr":  # (1 + tanh(z)) / 2 has a beta distribution
            eta = values["eta"]
            total += (np.log(2) - betaln(eta, eta) - eta * (pt.softplus(2 * z[at]) + pt.softplus(-2 * z[at]))).sum()
        elif name != "Flat":
            total += pm.logp(getattr(pm, name).dist(**values), z[at]).sum()
    if cut := {j: prior for j, prior in priors.items() if prior != untruncated(prior)}:
        (lower, upper), own = np.transpose([bounds_of(prior) for prior in cut.values()]), z[np.array(list(cut))]
        within = pt.all((own >= lower) & (own <= upper))
        total = pt.switch(within, total - sum(map(forward.log_mass, cut.values())), -np.inf)
    return total


class _ByNumPy(RandomVariable):
    """Draws from a prior that PyMC cannot draw from in every case."""

    name, signature, dtype = "prior", "->()", "float64"
    __props__ = (*RandomVariable.__props__, "prior")

    def __init__(self, prior: Prior, **options: Any) -> None:
        super().__init__(**options)
        self.prior = prior

    def rng_fn(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return forward.draw(self.prior, math.prod(size), rng).reshape(size)


def draws(priors: Mapping[int, Prior], size: tuple[Any, ...]) -> Any:
    """With the priors, whose places are 0, 1, ... in any order, along a last axis."""
    plain = {j: prior for j, prior in priors.items() if prior == untruncated(prior) and prior.name != "Flat"}
    pieces = [(at, getattr(pm, name).dist(**values, size=(*size, len(at)))) for name, at, values in _alike(plain)]
    for prior in dict.fromkeys(prior for j, prior in priors.items() if j not in plain):
        at = np.array([j for j in priors if priors[j] == prior])
        pieces.append((at, _ByNumPy(prior).make_node(normalize_rng_param(None), (*size, len(at))).outputs[1]))
    order = np.argsort(np.concatenate([at for at, _ in pieces]))
    return pt.concatenate([values for _, values in pieces], axis=-1)[..., order]
