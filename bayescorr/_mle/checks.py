"""Warnings that go with a fit: why it has no regular maximum, and which assumptions the data contradict."""

from __future__ import annotations

import numpy as np

from bayescorr._base.errors import AssumptionWarning, FitWarning, Note
from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._families.base import Residuals
from bayescorr._mle.estimate import Estimate
from bayescorr._problem.spec import Spec

_POSTERIOR = "model.sample() gives a posterior that remains valid"


def _separation(spec: Spec, theta: Array) -> str:
    problem = spec.problem
    margins = [b for b in problem.blocks.values() if b.part.response is not None and b.part.by_row and b.names]
    r = max(margins, key=lambda b: np.abs(theta[b.at]).max()).part.response or 0
    cause = problem.family.margins[r].divergence(spec.names[r])
    return (
        f"{cause}, so there is no finite maximum. Merge rare levels or use fewer terms in mean= or scale=; "
        f"{_POSTERIOR}."
    )


def status_notes(spec: Spec, fit: Estimate) -> list[Note]:
    if fit.regular:
        return []
    if fit.code == newton.BOUNDARY:
        text = (
            "The maximum is on the boundary: in some rows rho is as extreme as the binary margins allow. "
            f"Standard errors, Wald intervals and tests are not valid there and are left out; {_POSTERIOR}."
        )
    elif fit.code == newton.SEPARATED:
        text = _separation(spec, fit.theta)
    elif fit.code == newton.INFEASIBLE:
        text = "No beta was found that the binary margins allow in every row. Add an intercept, or use link='tanh'."
    elif fit.code == newton.NO_SMOOTHNESS:
        text = (
            "No best smoothness was found: as the smooths bend more, they come to predict some rows exactly. The "
            f"numbers shown are where the search stopped, not estimates. Lower k, or use fewer smooths; {_POSTERIOR}."
        )
    elif fit.code == newton.NO_FINITE_MAXIMUM:
        ends = "0 or 1" if spec.problem.link.low == 0 else "-1 or 1"
        text = (
            "There is no finite maximum: the likelihood keeps rising as coefficients grow and rho nears "
            f"{ends} in some rows. The numbers shown are where the search stopped, not estimates. Use fewer "
            f"terms, and none that is computed from the responses, such as their total. Otherwise {_POSTERIOR}."
        )
    else:
        text = (
            f"Newton's method stopped after {fit.n_iter} iterations without converging, so the numbers "
            "shown are not estimates. Raise max_iter, give another start, or use fewer terms."
        )
    return [Note(FitWarning, text)]


def small_sample_notes(spec: Spec, parameters: float) -> list[Note]:
    n, size = spec.problem.n_obs, round(parameters)
    text = (
        f"With {n} observations for {size} parameters, Wald intervals are too narrow and Wald tests reject "
        "too often. Use model.sample(), or test(method='score')."
    )
    return [Note(AssumptionWarning, text)] if n < 6 * size else []


def _omitted(spec: Spec, r: int) -> tuple[Array, list[str]]:
    """Orthonormal columns for what the correlation and the mean use but the scale omits, and all their terms."""
    problem, scale = spec.problem, f"scale{r + 1}"
    if scale not in problem.blocks:
        return np.empty((0, 0)), []
    parts = [name for name in (scale, "beta", f"mean{r + 1}") if name in spec.encoders]
    own = problem.blocks[scale].columns
    others = np.setdiff1d(np.concatenate([problem.blocks[name].columns for name in parts]), own)
    x, q = problem.data[others, : problem.n_rows], problem.design(scale)
    share = problem.weights / problem.n_obs
    explained = x @ (q * share).T
    if problem.blocks[scale].basis.n_penalised:  # then q is not orthonormal
        explained = explained @ np.linalg.pinv((q * share) @ q.T, 1e-10, hermitian=True)
    x -= explained @ q
    values, vectors = np.linalg.eigh((x * share) @ x.T)
    keep = values > 1e-9
    terms = dict.fromkeys(term for name in parts for term in spec.encoders[name].columns_of if term != "1")
    return (vectors[:, keep] / np.sqrt(values[keep])).T @ x, list(terms) if keep.any() else []


def _negative_correlation(spec: Spec, theta: Array) -> list[Note]:
    """The score of rho at zero is a product of residuals: is it negative overall, or clearly so somewhere?"""
    problem = spec.problem
    products = problem.slot_scores(theta, problem.independence())[0]
    q, w = problem.design("beta"), problem.weights
    weights = w * ((q @ (w * products)) @ q < 0)
    somewhere = weights @ products < -(2.5 + np.sqrt(len(q))) * np.sqrt(weights @ products**2)
    if not (w @ products < 0 or somewhere):
        return []
    text = (
        f"{spec.names[0]!r} and {spec.names[1]!r} are negatively "
        f"correlated{'' if w @ products < 0 else ' in some rows'}, which the logistic link cannot show: it "
        "keeps rho above 0. Use link='tanh'."
    )
    return [Note(AssumptionWarning, text)]


def _nearly_determined(spec: Spec, residuals: Array) -> list[Note]:
    """Responses that are unlike, but whose residuals are almost one, as when a covariate is their rounded mean."""

    def unexplained(pair: Array) -> float:
        rows = slice(None, None, len(pair) // 20_000 + 1)  # enough to tell
        cov = np.cov(pair[rows].T, aweights=spec.problem.weights[rows])
        return float(1 - cov[0, 1] / cov[0, 0] * cov[0, 1] / cov[1, 1])

    if not (left := unexplained(residuals)) < 1e-3 or unexplained(spec.problem.y) < 100 * left:
        return []
    text = (
        f"Given the terms of the means, {spec.names[0]!r} all but determines {spec.names[1]!r}, so rho says little "
        "about them. If a term is computed from the responses, such as their total or difference, remove it."
    )
    return [Note(AssumptionWarning, text)]


def assumption_notes(spec: Spec, theta: Array, regular: bool = True, robust: bool = False) -> list[Note]:
    problem = spec.problem
    notes = _negative_correlation(spec, theta) if problem.link.low == 0 else []
    if regular and not problem.family.discrete:
        values = problem.family.residuals(problem.y, problem.predictors(theta))
        if problem.family.continuous and (determined := _nearly_determined(spec, values)):
            return notes + determined
        first = _omitted(spec, 0)
        alike = all(
            f"{role}1" in problem.blocks
            and f"{role}2" in problem.blocks
            and np.array_equal(problem.blocks[f"{role}1"].columns, problem.blocks[f"{role}2"].columns)
            for role in ("mean", "scale")
        )
        omitted = (first, first if alike else _omitted(spec, 1))
        notes += problem.family.check(Residuals(values, problem.weights, spec.names, omitted, robust))
    return notes
