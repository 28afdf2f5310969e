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
CORRELATION_PRIORS: dict[str, dict[str, float | None]] = {"LKJCorr": {"eta": 1.0}}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior distribution, named and parametrised as in PyMC.

    Parameters
    ----------
    name : str
        For coefficients: ``"Normal"``, ``"StudentT"``, ``"Cauchy"``, ``"Laplace"``, ``"Logistic"`` or
        ``"Flat"``. For ``"nu"`` and the SDs: ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``,
        ``"Exponential"``, ``"Gamma"`` or ``"LogNormal"``. For ``"group_cor"``: ``"LKJCorr"``, with ``eta``.
    **parameters : float
        The distribution's parameters, as in ``Prior("Normal", mu=0, sigma=1)``.
    """

    name: str
    _values: tuple[tuple[str, float], ...]

    def __init__(self, name: str, **parameters: float) -> None:
        known = {**REAL_PRIORS, **POSITIVE_PRIORS, **CORRELATION_PRIORS}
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
