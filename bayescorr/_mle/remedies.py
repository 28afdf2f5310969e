"""The change that a warning recommends. It keeps what the user wrote, and suits the method that they are using."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from bayescorr._design import profiles
from bayescorr._design.expressions import inspect_expression
from bayescorr._design.formula import quote
from bayescorr._design.survey import Clustering
from bayescorr._mle.misfit import Misfit
from bayescorr._problem.spec import Spec

_ROLES = ("mean", "scale")


class Method(NamedTuple):
    """How a model was fitted, as far as its warnings need to know."""

    name: Literal["mle", "map", "bootstrap", "posterior"]
    robust: bool  # whether its intervals hold if the family is wrong
    clustering: Clustering | None = None

    @property
    def is_bayesian(self) -> bool:
        return self.name in ("map", "posterior")


def _literal(text: str) -> str:
    return repr(text) if '"' in text else f'"{text}"'


def spelled(values: Sequence[str]) -> str:
    """An option's value as Python: one for both responses, or a pair."""
    if len(set(values)) == 1:
        return _literal(values[0])
    return f"({_literal(values[0])}, {_literal(values[1])})"


def family(spec: Spec, *names: str) -> str:
    """The options for a family that has no plug-in margins."""
    joint = ', margins="joint"' if spec.problem.plugin else ""
    return f"family={spelled(names)}{joint}"


def ranked_names(spec: Spec) -> list[str]:
    """The family with a rank margin in place of each normal one."""
    return ["rank" if margin.name == "normal" else margin.name for margin in spec.problem.family.margins]


def posterior(spec: Spec, clustered: bool = False) -> str:
    """The call for a posterior that is as valid as the fit that it replaces."""
    changes = []
    if spec.sampled:
        changes.append("without survey=")
    elif clustered:
        changes.append("with varying intercepts in place of cluster=")
    if spec.problem.plugin:
        changes.append('with margins="joint"')
    return f"model.sample() {' and '.join(changes)}".strip()


def _smooth_input(spec: Spec, name: str) -> str:
    return f"years({quote(name)})" if name in spec.uses.dates else quote(name)


def _default_curves(spec: Spec) -> list[str]:
    """The covariates in which a rank margin has a curve by default, and the correlation has no smooth."""
    terms = spec.formulas.beta
    smoothed = {name for smooth in terms.smooths for name in inspect_expression(smooth.x).columns}
    numbers = [name for name in terms.uses.columns if not profiles.is_discrete(spec.frame[name], spec.uses.factors)]
    return [name for name in numbers if name not in smoothed]


def _wider_terms(spec: Spec, role: str, curved: Sequence[str], kept_curves: Sequence[str], more: Sequence[str]) -> str:
    """All that a role, the correlation and the means use, with more freedom in each covariate that is `curved`.

    Each of `kept_curves` gets a smooth if it has none.
    """
    own_parts = [f"{role}1", f"{role}2"]
    encoders = [spec.encoders[part] for part in (*own_parts, "beta", "mean1", "mean2") if part in spec.encoders]
    terms = [term for encoder in encoders for term in encoder.columns_of if term != "1"]
    own_smooths = [
        smooth for part in own_parts if part in spec.encoders for smooth in spec.encoders[part].terms.smooths
    ]
    for name in dict.fromkeys([*curved, *kept_curves]):
        x = _smooth_input(spec, name)
        smooths = [s for encoder in encoders for s in encoder.terms.smooths if s.x == x and not s.by]
        if smooths and name not in curved:
            continue
        sizes = [smooth.k or 10 for smooth in smooths if smooth in own_smooths]
        replaced = {x, *(smooth.text for smooth in smooths)}
        terms = [term for term in terms if term not in replaced]
        terms.append(f"s({x}, k={min(2 * max(sizes), 100)})" if sizes else f"s({x})")
    groups = [each.term.text for part in own_parts for each in spec.effects.get(part, ())]
    return " + ".join(dict.fromkeys([*terms, *groups, *more])) or "1"


def margin_terms(
    spec: Spec, role: str, curved: Sequence[str], more: Sequence[str] = (), ranked: Sequence[int] = ()
) -> list[str]:
    """The terms of each response's mean or scale. Giving them must not cost a rank margin its default curves.

    `ranked` lists the responses that are to have such curves, besides those that have them now.
    """
    result = []
    for r in (0, 1):
        part = f"{role}{r + 1}"
        kept_curves = _default_curves(spec) if r in ranked or part in spec.flexible else []
        result.append(_wider_terms(spec, role, curved, kept_curves, more) if part in spec.problem.blocks else "1")
    return result


def _default_covers(spec: Spec, role: str) -> bool:
    """Whether a rank margin's default curves hold every term that the user gave a role."""
    covariates = spec.formulas.beta.uses.columns
    covered = {"1", *spec.encoders["beta"].columns_of}
    covered |= {text for name in covariates for text in (_smooth_input(spec, name), f"s({_smooth_input(spec, name)})")}
    for part in (f"{role}1", f"{role}2"):
        given = spec.formulas.margins[part]
        if given is not None and (given.varying or not set(spec.encoders[part].columns_of) <= covered):
            return False
    return role == "scale" or not spec.formulas.beta.varying


def _for_ranks(spec: Spec, misfit: Misfit) -> tuple[dict[str, list[str]], list[str]]:
    """The options for rank margins in place of normal ones; and the roles that are better left at their default."""
    names = ranked_names(spec)
    ranked = [r for r in (0, 1) if names[r] == "rank"]
    options = {} if spec.problem.family.name == "rank" else {"family": names}
    left_out = []
    for role in _ROLES:
        if getattr(spec.options, role) is None:
            continue
        parts = [r for r in (0, 1) if f"{role}{r + 1}" in spec.problem.blocks]
        if parts == ranked and _default_covers(spec, role):
            left_out.append(role)
        elif "family" in options or role in misfit.curved:
            options[role] = margin_terms(spec, role, misfit.curved.get(role, []), ranked=ranked)
    return options, left_out


def _for_extreme_pairs(method: Method) -> str:
    """What allows for a few wild rows, as words to follow "use"; or nothing, if the method has no such thing."""
    if method.robust or method.is_bayesian:
        return ""
    return 'kind="pairs"' if method.name == "bootstrap" else 'fit_mle(cov="sandwich")'


def for_misfit(spec: Spec, misfit: Misfit, method: Method) -> str:
    """The smallest change of the model that allows for every misfit that was seen."""
    current = spec.problem.family
    has_normal = any(margin.name == "normal" for margin in current.margins)
    can_be_student = current.name in ("normal", "student") and not spec.formulas.censored
    is_joint = misfit.finding is not None and misfit.finding.kind == "joint"
    beyond_student = current.name == "student" and not (is_joint or misfit.curved)
    needs_ranks = has_normal and (misfit.skewed or beyond_student or (misfit.heavy and not can_be_student))

    options: dict[str, list[str]] = {}
    left_out: list[str] = []
    if needs_ranks or (current.name == "rank" and not is_joint):
        options, left_out = _for_ranks(spec, misfit)
    elif can_be_student or not is_joint:
        if misfit.heavy and current.name == "normal":
            options["family"] = ["student"]
        for role, curved in misfit.curved.items():
            options[role] = margin_terms(spec, role, curved)
    if spec.problem.plugin and ("family" in options or any(misfit.curved.values())):
        options["margins"] = ["joint"]

    changes = []
    if options:
        changes.append("with " + ", ".join(f"{key}={spelled(values)}" for key, values in options.items()))
    if left_out:
        changes.append("without " + " and ".join(f"{role}=" for role in left_out))
    # A few wild rows are not t-distributed either, so the Student family's own standard errors are a little small.
    robust = _for_extreme_pairs(method) if is_joint else ""
    if changes:
        return f"Refit {', and '.join([*changes, f'use {robust}'] if robust else changes)}."
    if robust:
        return f"Use {robust}."
    return "These intervals do not allow for such rows, so see whether the conclusion holds without them."
