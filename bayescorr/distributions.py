"""Pairs of responses as PyMC distributions, for use in models of your own.

Each is used as PyMC's own are: ``BivariateNormal("y", mu=..., sigma=..., rho=..., observed=...)`` inside a model, and
``BivariateNormal.dist(...)`` outside one. A value has the two responses along its last axis, and any other
length there is refused. The axes before it broadcast with the parameters'. Importing this module imports PyMC.
"""

from bayescorr._bayes.graphs.pairs import (
    BivariateBernoulli,
    BivariateNormal,
    BivariateOrdinal,
    BivariateProbit,
    BivariateStudentT,
)

__all__ = ["BivariateBernoulli", "BivariateNormal", "BivariateOrdinal", "BivariateProbit", "BivariateStudentT"]
