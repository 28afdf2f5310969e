"""From the arguments of `fit_mle` and `fit_map` to their fits."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, announce
from bayescorr._design.survey import Clustering
from bayescorr._fits.base import AnyModel
from bayescorr._fits.clusters import cluster_codes
from bayescorr._fits.point import MAPFit, MLEFit
from bayescorr._fits.smooth_lines import basis_notes
from bayescorr._mle import clustered, covariance, flexibility, smoothing
from bayescorr._mle.advice import assumption_notes
from bayescorr._mle.remedies import Method
from bayescorr._mle.status import bound_notes, status_notes, support_notes
from bayescorr._problem.spec import Spec


def _refuse_groups(model: AnyModel, call: str) -> None:
    if groups := model._spec.formulas.groups:
        raise BayescorrError(
            f"{call} cannot fit varying intercepts or slopes, such as those by {groups[0]!r}, which have to be "
            "integrated out. Use model.sample(); or leave them out and allow for the clusters, with "
            f'fit_mle(cov="cluster", cluster={groups[0]!r}) or fit_mle().bootstrap(cluster={groups[0]!r}).'
        )


def _covariance_kind(spec: Spec, cov: str | None, cluster: Any) -> tuple[str, Clustering | None]:
    if cov is not None:
        arguments.choice("cov", cov, ("hessian", "sandwich", "cluster", "survey"))
    if spec.sampled:
        if cluster is not None or cov not in (None, "survey"):
            given = f"cov={cov!r}" if cluster is None else "cluster="
            raise BayescorrError(f"A survey's covariance follows from its design, so {given} has no place. Omit it.")
        return "survey", spec.sampled.clustering
    if cov == "survey":
        raise BayescorrError("cov='survey' needs a design. Give the model survey=bayescorr.Survey(...).")
    if cov is not None and (cov == "cluster") != (cluster is not None):
        raise BayescorrError('cov="cluster" and cluster= go together. Give both, as in cluster="school", or neither.')
    if cluster is not None:
        return "cluster", Clustering.of(cluster_codes(spec, cluster))
    return "stacked sandwich" if spec.problem.plugin else cov or "hessian", None


def fit_mle(model: AnyModel, cov: str | None, cluster: Any, start: Any, max_iter: int, tol: float) -> MLEFit:
    _refuse_groups(model, "fit_mle")
    spec, problem = model._spec, model._spec.problem.merged()[0]
    kind, clustering = _covariance_kind(spec, cov, cluster)
    if not isinstance(tol, numbers.Real) or not 0 < tol < np.inf:
        raise BayescorrError(f"tol must be a positive number, not {tol!r}.")
    if start is not None:
        start = problem.blocks["beta"].basis.from_user @ arguments.coefficients("start", start, model.terms)
    fit = smoothing.maximum(problem, None, None, start, arguments.whole("max_iter", max_iter, 1, 10**6), float(tol))
    if clustering is None or not fit.regular:
        spread = covariance.of_fit(problem, fit, kind != "hessian")
    else:
        spread = clustered.of_fit(spec.problem, fit.theta, clustering, spec.options.survey)
    freedom = flexibility.freedom(problem, fit.theta)
    method = Method("mle", robust=kind != "hessian", clustering=clustering)
    notes = support_notes(spec, clustering) + status_notes(spec, fit, method)
    advice = assumption_notes(spec, fit.theta, None if notes else spread, method, freedom.edf.sum())
    notes += advice or (basis_notes(spec, freedom) if fit.regular else [])
    announce(notes)
    theta = fit.reported(problem.n_beta)
    loglik = np.nan if spec.sampled else problem.derivatives(theta)[0]
    return MLEFit(model, theta, spread, tuple(notes), fit.code, fit.n_iter, loglik, kind, clustering)


def fit_map(model: AnyModel) -> MAPFit:
    _refuse_groups(model, "fit_map")
    from bayescorr._bayes.mode import find_mode

    spec = model._spec
    fit, spread, on_bounds = find_mode(spec.problem, model._priors)
    method = Method("map", robust=spec.problem.plugin)
    notes = (
        *(bound_notes(spec, on_bounds, method) or status_notes(spec, fit, method)),
        *assumption_notes(spec, fit.theta, spread, method),
    )
    announce(notes)
    return MAPFit(model, fit.reported(spec.problem.n_beta), spread, notes, fit.code, fit.n_iter)
