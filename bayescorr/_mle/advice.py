"""The one warning about a fit's assumptions, with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bayescorr._base.errors import AssumptionWarning, Note, listing
from bayescorr._design.formula import quote
from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._mle import clustered, group_spread, prevalence, small_samples
from bayescorr._mle.misfit import Finding, Misfit, find_misfit
from bayescorr._mle.patterns import DEGREE
from bayescorr._mle.repair import Probe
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


def _terms(spec: Spec, role: str, curved: list[str], more: Sequence[str] = ()) -> str:
    """All that the correlation and the means use, and a smooth of each covariate that curves."""
    encoders = [
        spec.encoders[part] for part in (f"{role}1", f"{role}2", "beta", "mean1", "mean2") if part in spec.encoders
    ]
    terms = dict.fromkeys(term for encoder in encoders for term in encoder.columns_of if term != "1")
    own = [
        smooth for r in (1, 2) if f"{role}{r}" in spec.encoders for smooth in spec.encoders[f"{role}{r}"].terms.smooths
    ]
    for name in curved:
        x = f"years({quote(name)})" if name in spec.uses.dates else quote(name)
        smooths = {
            smooth for encoder in encoders for smooth in encoder.terms.smooths if smooth.x == x and not smooth.by
        }
        k = max((2 * (smooth.k or 10) for smooth in smooths if smooth in own), default=None)
        terms = {term: None for term in terms if term not in (x, *(smooth.text for smooth in smooths))}
        terms[f"s({x}, k={min(k, 100)})" if k else f"s({x})"] = None
    groups = [each.term.text for r in (1, 2) for each in spec.effects.get(f"{role}{r}", ())]
    return " + ".join(dict.fromkeys([*terms, *groups, *more]))


def _spelled(pair: list[str]) -> str:
    return f'"{pair[0]}"' if pair[0] == pair[1] else f'("{pair[0]}", "{pair[1]}")'


def _remedy(spec: Spec, misfit: Misfit) -> str:
    """The smallest change of the model that allows for every misfit that was seen."""
    family, chosen = spec.problem.family, dict[str, list[str]]()
    given = " and ".join(f"{role}=" for role in ("mean", "scale") if getattr(spec.options, role) is not None)
    names = [margin.name for margin in family.margins]
    can_be_student = family.name in ("normal", "student") and not spec.formulas.censored
    joint = misfit.finding is not None and misfit.finding.kind == "joint"
    beyond_student = family.name == "student" and not (joint or misfit.curved)
    if "normal" in names and (misfit.skewed or beyond_student or (misfit.heavy and not can_be_student)):
        chosen["family"] = ["rank" if name == "normal" else name for name in names]
    elif joint and not can_be_student:
        return 'Use fit_mle(cov="sandwich").'
    elif family.name == "rank":
        return f"Refit without {given}."
    else:
        chosen, given = {"family": ["student"] * 2} if misfit.heavy and family.name == "normal" else {}, ""
        for role, curved in misfit.curved.items():
            chosen[role] = [_terms(spec, role, curved) if f"{role}{r}" in spec.problem.blocks else "1" for r in (1, 2)]
    if spec.problem.plugin and ("family" in chosen or any(misfit.curved.values())):
        chosen["margins"] = ["joint"] * 2
    options = ", ".join(f"{key}={_spelled(pair)}" for key, pair in chosen.items())
    # A few wild rows are not t-distributed either, so the Student family's own standard errors are a little small.
    more = f", and without {given}" if given else ', and use fit_mle(cov="sandwich")' * joint
    return f"Refit with {options}{more}."


def _consequence(finding: Finding) -> str:
    if abs(finding.ratio - 1) * 4 > finding.shift:
        way = "larger" if finding.ratio > 1 else "smaller"
        return f"a standard error would be about {abs(finding.ratio - 1):.0%} {way}"
    return f"beta would move by {'over 10' if finding.shift > 10 else f'about {finding.shift:.1f}'} standard errors"


def _misfit(spec: Spec, probe: Probe, rows: Array, covariates: dict[str, Array], robust: bool) -> Iterator[str]:
    problem = probe.problem
    parts = [
        name for name, b in problem.blocks.items() if b.part.role in ("mean", "scale") and name not in spec.flexible
    ]
    values = {name: column[rows].astype(float) for name, column in covariates.items() if parts}
    misfit = find_misfit(probe, parts, values, robust)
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
        yield f"{text} {_remedy(spec, misfit)}"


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
    terms = _terms(spec, "scale", [], more)
    scale = _spelled([terms if f"scale{r}" in spec.problem.blocks else "1" for r in (1, 2)])
    text = (
        f"The groups of {label!r} differ in spread (their log SDs have an SD of about {spreads[label]:.2f}), which the "
        f"model can only show as differing correlations. Refit with scale={scale}."
    )
    return [Note(AssumptionWarning, text)]


def _texts(
    spec: Spec, theta: Array, cov: Array | None, robust: bool, size: float, clustering: Clustering | None
) -> Iterator[str]:
    """Every warning, the most pressing first."""
    if spec.problem.link.low == 0:
        yield from _negative_correlation(spec, theta)
    if cov is None or not np.isfinite(cov).all():
        return
    problem, place = spec.problem.merged()
    columns = (spec.frame[name] for name in spec.uses.columns if name not in spec.uses.factors)
    covariates = {str(column.name): column.to_numpy() for column in columns if column.dtype.kind in "fM"}
    checked = problem if clustering is None else _deflated(problem, theta, cov)
    probe = Probe(checked, theta, cov, problem.n_beta + DEGREE * len(covariates) + 10)
    rows = probe.rows if problem is spec.problem else np.unique(place, return_index=True)[1][probe.rows]  # of the frame
    if problem.family.continuous:
        yield from _nearly_determined(spec, probe)
    yield from small_samples.too_few(spec, size, robust, clustering)
    if problem.family.bound_kernel and prevalence.explains_change(probe):
        joint = ', margins="joint"' * problem.plugin
        yield (
            f"The prevalences of {spec.names[0]!r} and {spec.names[1]!r} shift with the covariates, and that alone "
            "could explain the change in rho: a binary correlation falls as an event becomes rare or common. To ask "
            f'whether the association itself changes, refit with family="probit"{joint}.'
        )
    yield from _misfit(spec, probe, rows, covariates, robust)
    if size and clustering is None:
        yield from _leverage(spec, probe, rows, small_samples.remedy(spec, robust))
        yield from small_samples.liberal(spec, problem, size, robust)


def assumption_notes(
    spec: Spec,
    theta: Array,
    cov: Array | None,
    robust: bool = False,
    size: float = 0,
    clustering: Clustering | None = None,
) -> list[Note]:
    """At most one. `cov` starts with that of beta, and is None or NaN for a fit that is not regular.

    `size` counts the parameters of a fit that has Wald intervals, which need many rows for each. With a
    `clustering`, `cov` is that of all the coefficients.
    """
    with np.errstate(all="ignore"):
        text = next(_texts(spec, theta, cov, robust, size, clustering), None)
    return [] if text is None else [Note(AssumptionWarning, text)]
