"""From the terms that a user names to a hypothesis, and the result of its test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import chdtrc

from bayescorr._base.errors import BayescorrError, DataWarning, FitWarning, listing, suggestion, warn
from bayescorr._design.expressions import inspect_expression
from bayescorr._design.formula import is_computed, shown
from bayescorr._mle import hypotheses
from bayescorr._problem.spec import Spec

_TEST_NAMES = {"lr": "Likelihood-ratio", "bootstrap": "Bootstrap Wald"}


@dataclass(frozen=True)
class Test:
    """A chi-squared test that some coefficients of beta are all zero, or that rho is constant.

    Attributes
    ----------
    method : str
    terms : tuple of str
        The coefficients tested.
    statistic, p_value : float
        NaN, with a warning, where the test is not valid.
    df : int
    hypothesis : str
        What is tested, in words.
    """

    __test__: ClassVar[bool] = False  # not a class of tests, should pytest meet it

    method: str
    terms: tuple[str, ...]
    statistic: float
    df: int
    p_value: float
    hypothesis: str

    def __str__(self) -> str:
        return (
            f"{_TEST_NAMES.get(self.method, self.method.capitalize())} test that {self.hypothesis}: "
            f"chi-squared = {self.statistic:.4g}, df = {self.df}, p = {self.p_value:.3g}"
        )


def named_columns(spec: Spec, terms: str | Sequence[str]) -> list[int]:
    """The coefficients that some names stand for."""
    encoder = spec.encoders["beta"]
    known: dict[str, list[int]] = {}
    for term, columns in encoder.by_term.items():
        if len(term.factors) == 1 and is_computed(term.factors[0]):
            for name in inspect_expression(term.factors[0].expr).columns:  # "age" also finds bs(age, df=4)
                known[name] = known.get(name, []) + columns
    known |= encoder.columns_of | {shown(str(term)): c for term, c in encoder.by_term.items() if str(term) != "1"}
    if known.get("1") == [0] and encoder.terms.has_intercept:
        del known["1"]
    known |= {name: [j] for j, name in enumerate(encoder.names)}
    names = [terms] if isinstance(terms, str) else list(terms)
    for name in names:
        if name not in known:
            raise BayescorrError(
                f"The correlation has no term {name!r}.{suggestion(name, known)} Choose from {listing(known, 20)}."
            )
    return sorted({j for name in names for j in known[name]})


def chosen_coefficients(spec: Spec, terms: str | Sequence[str] | None) -> list[str]:
    """The names of the coefficients of some terms, by default all."""
    names = spec.encoders["beta"].names
    return list(names) if terms is None else [names[j] for j in named_columns(spec, terms)]


def has_slopes(spec: Spec) -> bool:
    return hypotheses.degrees_of_freedom(spec.problem, None) > 0


def tested_columns(spec: Spec, terms: str | Sequence[str] | None) -> hypotheses.Tested:
    """The hypothesis that ``test(terms)`` stands for."""
    problem, coefficients = spec.problem, spec.encoders["beta"].names
    tested = None if terms is None else named_columns(spec, terms)
    if not hypotheses.degrees_of_freedom(problem, tested):
        raise BayescorrError(f"There are no slopes to test. Name a term, such as {coefficients[0]!r}.")
    if terms is None or tested is None or problem.blocks["beta"].basis.has_intercept or not problem.can_be_constant:
        return tested
    whole_terms = [name for name in np.ravel(terms).tolist() if name not in coefficients]
    if whole_terms and np.linalg.norm(problem.constant @ hypotheses.directions(problem, tested)[1]) > 1e-6:
        warn(
            DataWarning,
            f"Without an intercept, {listing(whole_terms)} also carries the level of the correlation, so this tests "
            "that its coefficients are 0, not that they are alike. For that, give the formula an intercept. To test "
            "for 0 on purpose, name the coefficients.",
        )
    return tested


def make_test(spec: Spec, method: str, tested: hypotheses.Tested, statistic: float, why_not: str) -> Test:
    if np.isnan(statistic):
        warn(FitWarning, f"The {method} test is not valid here, so its result is NaN: {why_not}.")
    names, df = spec.encoders["beta"].names, hypotheses.degrees_of_freedom(spec.problem, tested)
    names = (
        names[spec.problem.blocks["beta"].basis.has_intercept :] if tested is None else tuple(names[j] for j in tested)
    )
    words = f"{', '.join(names)} = 0" if df == len(names) else "rho is constant"
    return Test(method, names, statistic, df, float(chdtrc(df, statistic)), words)
