"""A model in words."""

from __future__ import annotations

from bayescorr._problem.spec import Spec


def _terms(spec: Spec, role: str) -> str:
    def words(name: str) -> str:
        if name not in spec.encoders:
            return "constant"
        encoder = spec.encoders[name]
        terms = [term for term in encoder.columns_of if term != "1"] + [f"(1 | {g})" for g in encoder.terms.groups]
        return " + ".join(terms) or ("constant" if encoder.names else "zero")

    each = {spec.names[r]: words(f"{role}{r + 1}") for r in (0, 1) if f"{role}{r + 1}" in spec.problem.blocks}
    alike = len(each) == 2 and len(set(each.values())) == 1
    return each[spec.names[0]] if alike else "; ".join(f"{name}: {text}" for name, text in each.items())


def describe(spec: Spec) -> dict[str, str]:
    """The model in words, one fact to a line."""
    problem, options = spec.problem, spec.options
    family = problem.family
    chosen = " (chosen from the data)" if options.family == "auto" else ""
    facts = {
        "Formula": options.formula,
        "Family": f"{family.label}{chosen}; rho is the {family.meaning}",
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
    counted = f" (counting {problem.n_obs:,} observations)" if options.weights else ""
    facts["Rows"] = f"{problem.n_rows:,} used{counted}, {spec.n_dropped:,} dropped for missing values"
    return facts
