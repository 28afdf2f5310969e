"""The one warning about a fit's assumptions, with its remedy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescorr._base.errors import AssumptionWarning, Note, listing
from bayescorr._design.formula import quote
from bayescorr._engine.jit import Array
from bayescorr._mle import clustered, group_spread, prevalence, remedies, small_samples
from bayescorr._mle.misfit import Finding, find_misfit
from bayescorr._mle.patterns import DEGREE
from bayescorr._mle.reliance import few_clusters
from bayescorr._mle.remedies import Method
from bayescorr._mle.repair import Probe
from bayescorr._mle.variation import unvarying
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec

_CAUSES = {
    "mean": "The mean of {} follows the covariates in a way that the model misses",
    "scale": "The spread of {} changes with the covariates in a way that the model misses",
    "skew": "{} is skewed",
    "heavy": "{} has heavy tails",
    "short": "{} has short tails",
    "ties": "{} has many tied values",
    "joint": "Some rows are more extreme as a pair than the family allows",
}
_MOST_LEVERAGE = 0.25


def _negative_correlation(spec: Spec, theta: Array) -> Iterator[str]:
    """The score of rho at zero is a product of residuals: is it negative overall, or clearly so somewhere?"""
    problem = spec.problem
    products = problem.slot_scores(theta, problem.independence())[0]
    q, w = problem.design("beta"), problem.weights
    weights = w * ((q @ (w * products)) @ q < 0)
    if w @ products < 0 or weights @ products < -(2.5 + np.sqrt(len(q))) * np.sqrt(weights @ products**2):
        yield (
            f"{spec.names[0]!r} and {spec.names[1]!r} are negatively "
            f"correlated{'' if w @ products < 0 else ' in some rows'}, which the logistic link cannot show: it "
            "keeps rho above 0. Use link='tanh'."
        )


def _nearly_determined(spec: Spec, probe: Probe) -> Iterator[str]:
    """Responses that are unlike, but whose residuals are almost one, as when a covariate is their rounded mean."""
    problem = probe.problem
    weights = problem.paired_weights
    left = np.average(1 - problem.link.rho(probe.slots[0]) ** 2, weights=weights)
    # Scores and curves are only close to the responses and their means, so ranks leave more unexplained.
    most, ratio = (0.02, 20) if any(margin.is_ranked for margin in problem.family.margins) else (1e-3, 100)
    if left < most:
        cov = np.cov(problem.y.T, aweights=weights)
        if 1 - cov[0, 1] / cov[0, 0] * cov[0, 1] / cov[1, 1] > ratio * left:
            yield (
                f"Given the terms of the means, {spec.names[0]!r} all but determines {spec.names[1]!r}, so rho says "
                "little about them. If a term is computed from the responses, such as their total or difference, "
                "remove it."
            )


def _consequence(finding: Finding) -> str:
    if abs(finding.ratio - 1) * 4 > finding.shift:
        way = "larger" if finding.ratio > 1 else "smaller"
        return f"a standard error would be about {abs(finding.ratio - 1):.0%} {way}"
    return f"beta would move by {'over 10' if finding.shift > 10 else f'about {finding.shift:.1f}'} standard errors"


def _misfit(spec: Spec, probe: Probe, rows: Array, covariates: dict[str, Array], method: Method) -> Iterator[str]:
    problem = probe.problem
    parts = [
        name for name, b in problem.blocks.items() if b.part.role in ("mean", "scale") and name not in spec.flexible
    ]
    values = {name: column[rows].astype(float) for name, column in covariates.items() if parts}
    misfit = find_misfit(probe, parts, values, method.robust)
    if (finding := misfit.finding) is None:
        return
    cause = _CAUSES[finding.kind].format(repr(spec.names[finding.response]))
    text = f"{cause}. Allowing for that, {_consequence(finding)}."
    one_sided = misfit.one_sided and not misfit.skewed
    if len(misfit.outliers) and (finding.kind == "joint" or one_sided):
        labels = spec.source.index[spec.frame.index[rows][misfit.outliers]]
        text += f" Check the rows with index {listing(labels, 50 if one_sided else 10)} for errors."
    if one_sided:
        yield f"{text} They lie at similar covariate values, and pass for a change in rho there. Refit without them."
    else:
        yield f"{text} {remedies.for_misfit(spec, misfit, method)}"


def _leverage(spec: Spec, probe: Probe, rows: Array, remedy: str) -> Iterator[str]:
    leverage = small_samples.leverages(probe.problem) * probe.n / probe.whole.n_obs
    if leverage.max() > _MOST_LEVERAGE and probe.finds_change:
        label = spec.source.index[spec.frame.index[rows][[leverage.argmax()]]]
        yield (
            f"The change in rho rests on a few rows with unusual covariates, above all that with index "
            f"{listing(label)}, so Wald tests reject too often. Take the logarithm of a skewed covariate, or merge "
            f"rare levels. {remedy}"
        )


def _deflated(problem: Problem, theta: Array, cov: Array) -> Problem:
    """The problem with its effective sample size, so that dependence between rows does not pass for evidence."""
    size = max(round(problem.n_obs / clustered.design_effect(problem, theta, cov)), min(problem.n_obs, 20))
    return problem.with_rows(np.arange(problem.n_rows), problem.weights * size / problem.weights.sum())


def group_notes(spec: Spec, draws: Array) -> list[Note]:
    """A warning if groups differ in spread and only the correlation can show it, from a few posterior draws."""
    with np.errstate(all="ignore"):
        spreads = group_spread.unmodelled(spec.problem, draws)
    if not spreads:
        return []
    label = max(spreads, key=spreads.__getitem__)
    more = [f"(1 | {':'.join(map(quote, spec.groupings[name].levels))})" for name in spreads]
    scale = remedies.spelled(remedies.margin_terms(spec, "scale", curved=[], more=more))
    text = (
        f"The groups of {label!r} differ in spread (their log SDs have an SD of about {spreads[label]:.2f}), which the "
        f"model can only show as differing correlations. Refit with scale={scale}."
    )
    return [Note(AssumptionWarning, text)]


def _texts(spec: Spec, theta: Array, cov: Array | None, method: Method, size: float) -> Iterator[str]:
    """Every warning, the most pressing first."""
    if method.is_bayesian:  # for any other fit this is a FitWarning
        yield from unvarying(spec)
    if spec.problem.link.low == 0:
        yield from _negative_correlation(spec, theta)
    if cov is None or not np.isfinite(cov).all():
        return
    clustering = method.clustering
    problem, place = spec.problem.merged()
    columns = (spec.frame[name] for name in spec.uses.columns if name not in spec.uses.factors)
    covariates = {str(column.name): column.to_numpy() for column in columns if column.dtype.kind in "fM"}
    checked = problem if clustering is None else _deflated(problem, theta, cov)
    probe = Probe(checked, theta, cov, problem.n_beta + DEGREE * len(covariates) + 10)
    rows = probe.rows if problem is spec.problem else np.unique(place, return_index=True)[1][probe.rows]  # of the frame
    if problem.family.continuous:
        yield from _nearly_determined(spec, probe)
    yield from small_samples.too_few(spec, size, method.robust, clustering)
    if clustering is not None:
        yield from few_clusters(spec, clustering)
    if problem.family.bound_kernel and prevalence.explains_change(probe):
        yield (
            f"The prevalences of {spec.names[0]!r} and {spec.names[1]!r} shift with the covariates, and that alone "
            "could explain the change in rho: a binary correlation falls as an event becomes rare or common. To ask "
            f"whether the association itself changes, refit with {remedies.family(spec, 'probit')}."
        )
    yield from _misfit(spec, probe, rows, covariates, method)
    if size and clustering is None:
        yield from _leverage(spec, probe, rows, small_samples.remedy(spec, method.robust))
        yield from small_samples.liberal(spec, problem, size, method.robust)


def assumption_notes(spec: Spec, theta: Array, cov: Array | None, method: Method, size: float = 0) -> list[Note]:
    """At most one. `cov` starts with that of beta, and is None or NaN for a fit that is not regular.

    `size` counts the parameters of a fit that has Wald intervals, which need many rows for each. If the method has
    clusters, `cov` is that of all the coefficients.
    """
    with np.errstate(all="ignore"):
        text = next(_texts(spec, theta, cov, method, size), None)
    return [] if text is None else [Note(AssumptionWarning, text)]
