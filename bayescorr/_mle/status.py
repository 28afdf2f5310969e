"""Why a fit cannot be trusted, in words."""

from __future__ import annotations

import numpy as np

from bayescorr._base.display import counted
from bayescorr._base.errors import FitWarning, Note, listing
from bayescorr._design.survey import Clustering
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._mle import remedies
from bayescorr._mle.estimate import Estimate
from bayescorr._mle.reliance import one_cluster
from bayescorr._mle.remedies import Method
from bayescorr._mle.variation import unvarying
from bayescorr._problem.spec import Spec


def _last_resort(spec: Spec, method: Method) -> str:
    if spec.sampled:
        return f"{remedies.posterior(spec)} gives a posterior, which describes the sample alone"
    return f"{remedies.posterior(spec, method.clustering is not None)} gives a posterior that remains valid"


def _separation(spec: Spec, theta: Array, method: Method) -> str:
    problem = spec.problem
    margins = [b for b in problem.blocks.values() if b.part.response is not None and b.part.by_row and b.names]
    r = max(margins, key=lambda b: np.abs(theta[b.at]).max()).part.response or 0
    cause = problem.family.margins[r].divergence(spec.names[r])
    ties = ""
    if problem.family.margins[r].name == "normal":
        ties = f" If it has many tied values, use {remedies.family(spec, *remedies.ranked_names(spec))}."
    return (
        f"{cause}, so there is no finite maximum. Merge rare levels or use fewer terms in mean= or scale=; "
        f"{_last_resort(spec, method)}.{ties}"
    )


def bound_notes(spec: Spec, on_bounds: list[int], method: Method) -> list[Note]:
    """For a mode at which these coefficients lie on a bound of their prior."""
    names = [f"{part}[{term}]" for part, b in spec.problem.blocks.items() for term in b.names]
    text = (
        f"The mode is on the boundary: the data push {listing(names[j] for j in on_bounds)} against a bound of the "
        "prior. A normal approximation is not valid there, so standard errors and intervals are left out; "
        f"{_last_resort(spec, method)}."
    )
    return [Note(FitWarning, text)] * bool(on_bounds)


def status_notes(spec: Spec, fit: Estimate, method: Method) -> list[Note]:
    if fit.regular:
        return []
    if fit.code == newton.BOUNDARY:
        text = (
            "The maximum is on the boundary: in some rows rho is as extreme as the binary margins allow. "
            f"Standard errors, Wald intervals and tests are not valid there and are left out; "
            f"{_last_resort(spec, method)}, and {remedies.family(spec, 'probit')} has no such bound."
        )
    elif fit.code == newton.SEPARATED:
        text = _separation(spec, fit.theta, method)
    elif fit.code == newton.INFEASIBLE:
        text = "No beta was found that the binary margins allow in every row. Add an intercept, or use link='tanh'."
    elif fit.code == newton.NO_SMOOTHNESS:
        text = (
            "No best smoothness was found: as the smooths bend more, they come to predict some rows exactly. The "
            f"numbers shown are where the search stopped, not estimates. Lower k, or use fewer smooths; "
            f"{_last_resort(spec, method)}."
        )
    elif fit.code == newton.NO_FINITE_MAXIMUM:
        ends = "0 or 1" if spec.problem.link.low == 0 else "-1 or 1"
        text = (
            "There is no finite maximum: the likelihood keeps rising as coefficients grow and rho nears "
            f"{ends} in some rows. The numbers shown are where the search stopped, not estimates. Use fewer "
            f"terms, and none that is computed from the responses, such as their total. Take the logarithm of a "
            f"covariate that has far-out values. Otherwise {_last_resort(spec, method)}."
        )
    else:
        remedy = "Raise max_iter, give another start, or use fewer terms"
        if method.is_bayesian:
            remedy = f"Use fewer terms, or {remedies.posterior(spec)}"
        text = (
            f"Newton's method stopped after {counted(fit.n_iter, 'iteration')} without converging, so the numbers "
            f"shown are not estimates. {remedy}."
        )
    return [Note(FitWarning, text)]


def support_notes(spec: Spec, clustering: Clustering | None) -> list[Note]:
    """A term that the data cannot support, in a fit that has no prior to stand in for them."""
    text = next(unvarying(spec), None)
    if text is None and clustering is not None:
        text = next(one_cluster(spec, clustering), None)
    return [] if text is None else [Note(FitWarning, text)]
