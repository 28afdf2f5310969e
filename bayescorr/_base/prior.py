"""A prior as the user states it."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, listing

# PyMC's names and defaults; None marks a parameter that must be given.
REAL_PRIORS: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": 1.0},
    "Cauchy": {"alpha": None, "beta": None},
    "Laplace": {"mu": None, "b": None},
    "Logistic": {"mu": 0.0, "s": 1.0},
    "Flat": {},
}
POSITIVE_PRIORS: dict[str, dict[str, float | None]] = {
    "HalfNormal": {"sigma": 1.0},
    "HalfStudentT": {"nu": None, "sigma": 1.0},
    "HalfCauchy": {"beta": None},
    "Exponential": {"lam": None},
    "Gamma": {"alpha": None, "beta": None},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
}
BOUNDED_PRIORS: dict[str, dict[str, float | None]] = {
    "TruncatedNormal": REAL_PRIORS["Normal"],
    "Uniform": {"lower": 0.0, "upper": 1.0},
    "HalfFlat": {},
}
CORRELATION_PRIORS: dict[str, dict[str, float | None]] = {"LKJCorr": {"eta": 1.0}}
_OPEN_ENDS = {"lower": -math.inf, "upper": math.inf}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior distribution, named and parametrised as in PyMC.

    Parameters
    ----------
    name : str
        For coefficients: ``"Normal"``, ``"StudentT"``, ``"Cauchy"``, ``"Laplace"``, ``"Logistic"`` or
        ``"Flat"``; or, to bound them, ``"TruncatedNormal"``, ``"Uniform"`` or ``"HalfFlat"``. For ``"nu"``, the SDs
        and positive coefficients: ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``, ``"Exponential"``,
        ``"Gamma"`` or ``"LogNormal"``. For ``"group_cor"``: ``"LKJCorr"``, with ``eta``.
    **parameters : float
        The distribution's parameters, as in ``Prior("Normal", mu=0, sigma=1)``. ``lower`` and ``upper`` truncate
        any prior of a coefficient, as in ``Prior("StudentT", nu=4, upper=0)``.
    """

    name: str
    _values: tuple[tuple[str, float], ...]

    def __init__(self, name: str, **parameters: float) -> None:
        known = {**REAL_PRIORS, **POSITIVE_PRIORS, **BOUNDED_PRIORS, **CORRELATION_PRIORS}
        defaults = known[arguments.choice("Prior name", name, known)]
        values, keys = {**defaults, **parameters}, defaults | ({} if name in CORRELATION_PRIORS else _OPEN_ENDS)
        for key, open_end in _OPEN_ENDS.items():
            if key not in defaults and isinstance(end := values.get(key), float | None) and end in (None, open_end):
                values.pop(key, None)
        for key, value in values.items():
            if key not in keys or value is None:
                problem = "needs" if value is None else "has no"
                raise BayescorrError(f"Prior({name!r}) {problem} parameter {key!r}. It takes {listing(keys)}.")
            signed = key in ("mu", *_OPEN_ENDS) or (name, key) == ("Cauchy", "alpha")
            if not isinstance(value, numbers.Real) or not math.isfinite(value) or (not signed and value <= 0):
                kind = "finite" if signed else "positive"
                raise BayescorrError(f"Prior({name!r}) needs a {kind} number for {key}, not {value!r}.")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "_values", tuple((key, float(values[key] or 0)) for key in keys if key in values))
        if not (ends := bounds_of(self))[0] < ends[1]:
            raise BayescorrError(f"{self!r} allows no value: upper must be above {ends[0]:g}.")

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, defaults included."""
        return dict(self._values)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value:.4g}' for key, value in self._values)})"

    def __repr__(self) -> str:
        return f"Prior({', '.join([repr(self.name), *(f'{key}={value!r}' for key, value in self._values)])})"


def bounds_of(prior: Prior) -> tuple[float, float]:
    """The ends of its support."""
    given, positive = _OPEN_ENDS | prior.parameters, prior.name in (*POSITIVE_PRIORS, "HalfFlat")
    return max(given["lower"], 0.0 if positive else -math.inf), given["upper"]


def untruncated(prior: Prior) -> Prior:
    """The prior whose density it has, up to a constant, within its bounds."""
    name = {"TruncatedNormal": "Normal", "Uniform": "Flat", "HalfFlat": "Flat"}.get(prior.name, prior.name)
    return Prior(name, **{key: value for key, value in prior.parameters.items() if key not in _OPEN_ENDS})


def is_proper(prior: Prior) -> bool:
    return untruncated(prior).name != "Flat" or all(map(math.isfinite, bounds_of(prior)))
