"""Priors: the user's statement of them, the defaults, and their form in the working basis."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, listing, suggestion
from bayescorr._engine import penalty
from bayescorr._engine.jit import Array
from bayescorr._problem.problem import Block, Problem

# PyMC's names and defaults; None marks a parameter that must be given.
_REAL: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": 1.0},
    "Cauchy": {"alpha": None, "beta": None},
    "Laplace": {"mu": None, "b": None},
    "Logistic": {"mu": 0.0, "s": 1.0},
    "Flat": {},
}
_POSITIVE: dict[str, dict[str, float | None]] = {
    "HalfNormal": {"sigma": 1.0},
    "HalfStudentT": {"nu": None, "sigma": 1.0},
    "HalfCauchy": {"beta": None},
    "Exponential": {"lam": None},
    "Gamma": {"alpha": None, "beta": None},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior distribution, named and parametrised as in PyMC.

    Parameters
    ----------
    name : str
        For coefficients: ``"Normal"``, ``"StudentT"``, ``"Cauchy"``, ``"Laplace"``, ``"Logistic"`` or
        ``"Flat"``. For ``"nu"`` and ``"group_sd"``: ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``,
        ``"Exponential"``, ``"Gamma"`` or ``"LogNormal"``.
    **parameters : float
        The distribution's parameters, as in ``Prior("Normal", mu=0, sigma=1)``.
    """

    name: str
    _values: tuple[tuple[str, float], ...]

    def __init__(self, name: str, **parameters: float) -> None:
        known = {**_REAL, **_POSITIVE}
        defaults = known[arguments.choice("Prior name", name, known)]
        for key, value in (values := {**defaults, **parameters}).items():
            if key not in defaults or value is None:
                problem = "needs" if value is None else "has no"
                raise BayescorrError(f"Prior({name!r}) {problem} parameter {key!r}. It takes {listing(defaults)}.")
            signed = key == "mu" or (name, key) == ("Cauchy", "alpha")
            if not isinstance(value, numbers.Real) or not math.isfinite(value) or (not signed and value <= 0):
                kind = "finite" if signed else "positive"
                raise BayescorrError(f"Prior({name!r}) needs a {kind} number for {key}, not {value!r}.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "_values", tuple((key, float(value or 0)) for key, value in values.items()))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, defaults included."""
        return dict(self._values)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value:.4g}' for key, value in self._values)})"

    def __repr__(self) -> str:
        return f"Prior({', '.join([repr(self.name), *(f'{key}={value!r}' for key, value in self._values)])})"


class Standard(NamedTuple):
    """A prior as the engine takes it."""

    kind: int
    location: float
    scale: float
    shape: float
    constant: float


def standard_form(prior: Prior) -> Standard:
    p, name = prior.parameters, prior.name.removeprefix("Half")
    location, folded = p.get("mu", 0.0), math.log(2) * (name != prior.name)
    if name == "Normal":
        kind, scale, shape, constant = penalty.NORMAL, p["sigma"], 0.0, -0.5 * math.log(2 * math.pi)
    elif name in ("StudentT", "Cauchy"):
        kind, shape, location = penalty.STUDENT, p.get("nu", 1.0), p.get("alpha", location)
        scale = p["beta" if name == "Cauchy" else "sigma"]
        constant = math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2) - 0.5 * math.log(shape * math.pi)
    elif name == "Laplace":
        kind, scale, shape, constant = penalty.LAPLACE, p["b"], 0.0, -math.log(2)
    elif name == "Logistic":
        kind, scale, shape, constant = penalty.LOGISTIC, p["s"], 0.0, 0.0
    elif name == "LogNormal":
        kind, location, scale, shape = penalty.LOG_NORMAL, 0.0, math.exp(p["mu"]), p["sigma"]
        constant = -math.log(shape * math.sqrt(2 * math.pi))
    else:
        kind, shape, scale = penalty.GAMMA, p.get("alpha", 1.0), 1 / p["beta" if name == "Gamma" else "lam"]
        constant = -math.lgamma(shape)
    return Standard(kind, location, scale, shape, constant + folded - math.log(scale))


@dataclass(frozen=True, eq=False)
class PriorSet:
    """Independent priors on matrix @ theta + shift. The matrix is square and invertible.

    It covers the coefficients and the group SDs, or beta alone for plug-in margins.
    """

    matrix: Array
    shift: Array
    priors: tuple[Prior, ...]
    nu: int | None  # the row whose prior is on nu(z), and not on z
    words: dict[str, str]

    @property
    def proper(self) -> list[int]:
        return [j for j, prior in enumerate(self.priors) if prior.name != "Flat"]

    def penalty(self, size: int | None = None) -> penalty.Penalty:
        """The engine's form of the priors on the first `size` parameters."""
        rows = [j for j in self.proper if size is None or j < size]
        forms = [standard_form(self.priors[j]) for j in rows]
        kinds = np.array([(form.kind, j == self.nu) for form, j in zip(forms, rows)], np.int64).reshape(-1, 2)
        shapes = np.array([form[1:] for form in forms], float).reshape(-1, 4)
        return penalty.Penalty(np.ascontiguousarray(self.matrix[rows, :size]), self.shift[rows], kinds, shapes)


def _response_spread(problem: Problem, r: int) -> tuple[float, float]:
    share = problem.weights / problem.n_obs
    mean = float(share @ problem.y[:, r])
    return mean, math.sqrt(share @ (problem.y[:, r] - mean) ** 2)


def _default_scales(problem: Problem, block: Block) -> tuple[float, float, float]:
    """The default mean and SD of the predictor at the covariates' means, and the SD of a standardised slope."""
    role, r = block.part.role, block.part.response or 0
    if role == "beta":  # a logistic-normal with SD 1.75 is close to uniform over the link's range
        return 0.0, 1.75 / problem.link.gain, 1.0 / problem.link.gain
    if role == "scale":
        return float(block.centre[0]), 1.0, 0.5
    if problem.family.kinds[r] == "continuous":
        mean, sd = _response_spread(problem, r)
        return mean, 2.5 * sd, 2.5 * sd
    return 0.0, 2.5, 1.5


def _check_keys(priors: Mapping[Any, Any], problem: Problem) -> None:
    blocks = [b for b in problem.blocks.values() if b.part.role == "beta" or not problem.plugin]
    keys = [b.part.role for b in blocks] + [f"{b.part.role}[{name}]" for b in blocks for name in b.names]
    if problem.groupings:
        keys += ["group_sd", *(f"group_sd[{g.block.part.role}]" for g in problem.groupings)]
    keys = [key for key in dict.fromkeys(keys) if key != "nu[nu]"]
    for key, prior in priors.items():
        if key not in keys:
            why = " Plug-in margins are fixed, and take no prior." if problem.plugin else ""
            raise BayescorrError(
                f"There is a prior for {key!r}, but the model has no such term.{suggestion(key, keys)}{why} "
                f"The choices are {listing(keys, 20)}."
            )
        if not isinstance(prior, Prior):
            raise BayescorrError(f"The prior for {key!r} must look like bayescorr.Prior('Normal', mu=0, sigma=1).")
        allowed = _POSITIVE if re.match("nu|group_sd", key) else _REAL
        if prior.name not in allowed:
            raise BayescorrError(f"A {prior.name} prior does not suit {key!r}. Choose from {listing(allowed)}.")


def _default_rows(problem: Problem, block: Block, free: list[int]) -> tuple[Array, Array, list[Prior], str]:
    """Default priors for the coefficients `free` of a block, on functions of its working parameters.

    The intercept's is on the predictor at the covariates' means. The slopes' are on the orthonormalised
    covariates, so that no choice of units or of reference level changes what they say about rho.
    """
    size, (mean, centre_sd, slope_sd) = len(block.names), _default_scales(problem, block)
    if block.part.role == "cut":
        prior = Prior("Normal", sigma=centre_sd)
        return (np.eye(size)[free], np.zeros(len(free)), [prior] * len(free), f"{prior} at the covariates' means")
    first = int(block.basis.has_intercept) - block.hidden
    slopes = [j for j in free if j >= first]
    to_user, from_user = (m[block.hidden :, block.hidden :] for m in (block.basis.to_user, block.basis.from_user))
    if len(slopes) == size - first:
        rows = np.eye(size)[first:]
    else:
        rows = np.linalg.qr(from_user[first:, slopes], mode="r") @ to_user[slopes]
    if not block.basis.has_intercept:  # the slopes have to carry the level as well
        slope_sd = centre_sd + abs(mean)
    priors = [Prior("Normal", sigma=slope_sd)] * len(slopes)
    words = [f"{priors[0]} for each standardised slope"] if slopes else []
    if first and 0 in free:
        rows, priors = (np.concatenate([np.eye(size)[:1], rows]), [Prior("Normal", mu=mean, sigma=centre_sd), *priors])
        words.insert(0, f"{priors[0]} at the covariates' means")
    return block.unit * rows, rows @ block.centre, priors, "; ".join(words)


def resolve_priors(priors: Any, problem: Problem) -> PriorSet:
    """Check the argument ``priors=``, and fill in the defaults."""
    flat = isinstance(priors, str) and priors == "flat"
    if not (flat or priors is None or isinstance(priors, Mapping)):
        raise BayescorrError(f"priors={priors!r} must be None, 'flat', or a dict such as {{'beta': Prior(...)}}.")
    given: Mapping[str, Prior] = {} if flat or priors is None else priors
    _check_keys(given, problem)
    size = problem.n_beta if problem.plugin else problem.n_fixed + len(problem.groupings)
    matrix, shift, chosen = np.eye(size), np.zeros(size), [Prior("Flat")] * size
    words, nu = {}, None
    for name, block in problem.blocks.items():
        role, start = block.part.role, block.at.start
        if start >= size or not block.names:
            continue
        if flat:
            words[name] = "Flat()"
        elif role == "nu":
            nu, chosen[start] = start, given.get("nu", Prior("Gamma", alpha=2, beta=0.1))
            words[name] = str(chosen[start])
        else:
            stated = {
                j: prior
                for j, term in enumerate(block.names)
                if (prior := given.get(f"{role}[{term}]", given.get(role)))
            }
            for j, prior in stated.items():
                width = min(size, problem.n_fixed)
                matrix[start + j, :width] = problem.affine[0][start + j, :width]
                shift[start + j], chosen[start + j] = problem.affine[1][start + j], prior
                words[f"{name}[{block.names[j]}]"] = str(prior)
            if free := [j for j in range(len(block.names)) if j not in stated]:
                at = start + np.array(free)
                matrix[at, block.at], shift[at], defaults, words[name] = _default_rows(problem, block, free)
                for j, prior in zip(at, defaults):
                    chosen[j] = prior
    for g in problem.groupings:
        role, r = g.block.part.role, g.block.part.response or 0
        continuous = role == "mean" and problem.family.kinds[r] == "continuous"
        sigma = _response_spread(problem, r)[1] if continuous else _default_scales(problem, g.block)[2]
        matrix[g.sd, g.sd] = g.block.unit
        chosen[g.sd] = given.get(f"group_sd[{role}]", given.get("group_sd", Prior("HalfNormal", sigma=sigma)))
        words[f"SD of {g.block.part.name} by {g.column}"] = str(chosen[g.sd])
    return PriorSet(matrix, shift, tuple(chosen), nu, words)
