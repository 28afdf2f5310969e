"""A model in words."""

from __future__ import annotations

from bayescorr._design.survey import Sampled, Survey
from bayescorr._families.states import LEFT, MISSING, RIGHT
from bayescorr._problem.spec import Spec

_SIDES = {"left": "below", "right": "above"}
LEAK = (
    "This model was saved when the two means' intercepts were independent, so a correlation between groups leaks "
    "into rho. Make a new Model from the data, and sample again."
)


def _terms(spec: Spec, role: str) -> str:
    def words(name: str) -> str:
        if name in spec.flexible:
            beta = spec.formulas.beta
            curves = [f"curves in {', '.join(beta.uses.columns)}"] * bool(beta.uses.columns)
            return " + ".join(curves + [each.term.text for each in spec.effects[name]]) or "constant"
        if name not in spec.encoders:
            return "constant"
        encoder = spec.encoders[name]
        terms = [term for term in encoder.columns_of if term != "1"] + [term.text for term in encoder.terms.varying]
        return " + ".join(terms) or ("constant" if encoder.names else "zero")

    each = {spec.names[r]: words(f"{role}{r + 1}") for r in (0, 1) if f"{role}{r + 1}" in spec.problem.blocks}
    alike = len(each) == 2 and len(set(each.values())) == 1
    return each[spec.names[0]] if alike else "; ".join(f"{name}: {text}" for name, text in each.items())


def incomplete_counts(spec: Spec) -> dict[str, dict[str, int]]:
    """For each response, the observations in which it is censored on the left or the right, or missing."""
    states, weights = spec.problem.states, spec.counts
    kinds = {"left": LEFT, "right": RIGHT, "missing": MISSING}
    return {
        name: {kind: 0 if states is None else int(weights @ (states[:, r] == state)) for kind, state in kinds.items()}
        for r, name in enumerate(spec.names)
    }


def _censoring(spec: Spec) -> str:
    each = []
    for r, (name, counts) in enumerate(incomplete_counts(spec).items()):
        sides = [f"{counts[side]:,} {where} a limit" for side, where in _SIDES.items() if counts[side]]
        each += [f"{name}: {' and '.join(sides) or 'none'}"] * (r in spec.formulas.censored)
    return "; ".join(each)


def _limits(spec: Spec) -> str:
    """Those that are the same in every row."""
    each = []
    for rule in spec.formulas.censored.values():
        if not isinstance(rule.how, str):
            ends = [f"{side} {limit:g}" for side, limit in zip(("lower", "upper"), rule.how) if limit is not None]
            each.append(f"{rule.key}: {' and '.join(ends)}")
    return "; ".join(each)


def _weights(survey: Survey, sampled: Sampled) -> str:
    if survey.weights:
        return f"weights {survey.weights}"
    return "equal weights" if sampled.is_unweighted else "weights that the fpc implies"


def _survey(survey: Survey, sampled: Sampled) -> str:
    clustering = sampled.clustering
    words = [_weights(survey, sampled)]
    words += [f"{len(clustering.fractions):,} strata ({survey.strata})"] * bool(survey.strata)
    words += [f"{len(clustering.strata):,} clusters ({survey.cluster})"] * bool(survey.cluster)
    words += [f"fpc {survey.fpc}"] * (survey.fpc is not None)
    words += [f"lone clusters: {survey.lonely}"] * (survey.lonely != "raise")
    words += ["bias-reduced"] * bool(survey.bias_reduced)
    words += [f"subpopulation {survey.subpopulation}"] * bool(survey.subpopulation)
    return f"{', '.join(words)}; {clustering.df:,} degrees of freedom"


def describe(spec: Spec) -> dict[str, str]:
    """The model in words, one fact to a line."""
    problem, options = spec.problem, spec.options
    family = problem.family
    chosen = " (chosen from the data)" if options.family == "auto" else ""
    facts = {
        "Formula": options.formula,
        "Family": f"{family.label}{chosen}; rho is the {spec.meaning}",
        "Link": f"{problem.link.name}, rho = {problem.link.formula}",
        "Margins": f"{'plug-in' if problem.plugin else 'joint'}; mean: {_terms(spec, 'mean')}",
    }
    if scale := _terms(spec, "scale"):
        facts["Margins"] += f"; scale: {scale}"
    for label, words in sorted(
        filter(None, (margin.fact(response) for margin, response in zip(family.margins, spec.responses))),
        key=lambda fact: fact[0],
    ):
        facts[label] = f"{facts[label]}; {words}" if label in facts else words
    if spec.leaks:
        facts["Caution"] = LEAK
    if spec.formulas.censored:
        facts["Censored"] = _censoring(spec)
    if limits := _limits(spec):
        facts["Limits"] = limits
    if options.survey and spec.sampled:
        facts["Survey"] = _survey(options.survey, spec.sampled)
    counted = f" (counting {problem.n_obs:,} observations)" if options.weights else ""
    if options.missing == "partial":
        counted += f", of which {(problem.paired_weights == 0).sum():,} have one response"
    facts["Rows"] = f"{problem.n_rows:,} used{counted}, {spec.n_dropped:,} dropped for missing values"
    return facts
