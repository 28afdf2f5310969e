"""What every fit can do."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from bayescorr import _display as display
from bayescorr import _options
from bayescorr._design.expressions import inspect_expression
from bayescorr._design.formula import is_computed, shown
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError, DataWarning, FitWarning, Note, listing, suggestion, warn
from bayescorr._mle import hypotheses
from bayescorr._problem import Problem
from bayescorr._results.rows import Rows, make_rows, on_complete, paired, warn_if_impossible
from bayescorr._spec import Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayescorr._model import Model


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


def z_columns(estimate: Array, se: Array) -> dict[str, Array]:
    return {"z": estimate / se, "p_value": 2 * ndtr(-np.abs(estimate / se))}


def margin_index(spec: Spec) -> pd.MultiIndex:
    """Labels of the parameters after beta: the response, the part and the term."""
    labels = [
        ("both" if b.part.response is None else spec.names[b.part.response], b.part.role, name)
        for b in list(spec.problem.blocks.values())[1:]
        for name in b.names
    ]
    return pd.MultiIndex.from_tuples(labels, names=["response", "part", "term"])


@dataclass(frozen=True, repr=False, eq=False)
class Fit(ABC):
    """The interface that the MLE, the MAP, the bootstrap and the posterior share. Fits are immutable.

    Attributes
    ----------
    model : Model
    method : str
        ``"mle"``, ``"map"``, ``"bootstrap"`` or ``"posterior"``.
    """

    method: ClassVar[str]
    _title: ClassVar[str]
    _contrast_columns: ClassVar[tuple[str, ...]] = ("difference", "lower", "upper")

    model: Model
    _theta: Array  # the point estimate, in the working basis
    _cov: Array  # of at least the working beta; NaN where there is no valid one
    _notes: tuple[Note, ...]

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term of beta, with at least ``estimate``, ``se``, ``lower`` and ``upper``."""

    @abstractmethod
    def _predict(self, rows: Rows, level: float) -> Array:
        """rho, lower and upper, as three rows."""

    @abstractmethod
    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        """A row for each of `_contrast_columns`."""

    @abstractmethod
    def _facts(self, level: float) -> dict[str, str]:
        """Lines for the display, after the model's own."""

    @property
    def _spec(self) -> Spec:
        return self.model._spec

    @property
    def _problem(self) -> Problem:
        return self.model._spec.problem

    @property
    def _to_user(self) -> Array:
        return self._problem.blocks["beta"].basis.to_user

    @property
    def _terms(self) -> pd.Index:
        return pd.Index(self.model.terms, name="term")

    @property
    def beta(self) -> pd.Series:
        """The coefficients of the correlation, in the user's units."""
        return pd.Series(self._to_user @ self._theta[: self._problem.n_beta], self._terms, name="beta")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `beta`."""
        p = self._problem.n_beta
        return pd.DataFrame(self._to_user @ self._cov[:p, :p] @ self._to_user.T, self._terms, self._terms)

    @property
    def se(self) -> pd.Series:
        """Standard errors of `beta`, or posterior SDs. NaN where there is no valid one."""
        return pd.Series(np.sqrt(np.diag(self.cov)), self._terms, name="se")

    @property
    def n_obs(self) -> int:
        """The observations used."""
        return self.model.n_obs

    @property
    def n_dropped(self) -> int:
        """The rows dropped for missing values."""
        return self.model.n_dropped

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning about the data and this fit."""
        return tuple(note.text for note in self._spec.notes + self._notes)

    @property
    def reliable(self) -> bool:
        """False if the fit raised a `FitWarning`. Warnings about assumptions don't count."""
        return not any(note.category is FitWarning for note in self._notes)

    def _headed(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose corner says so if rho is latent."""
        return table.rename_axis(columns=self._problem.family.caution)

    def _table(self, limits: Array, **more: Any) -> pd.DataFrame:
        columns = {"estimate": self.beta, "se": self.se, "lower": limits[0], "upper": limits[1], **more}
        return self._headed(pd.DataFrame(columns))

    def _warn_if_unreliable(self) -> None:
        if not self.reliable:
            warn(FitWarning, "This result comes from a fit that cannot be trusted; its .warnings say why.")

    def _rows(self, data: Any) -> Rows:
        rows = make_rows(self._spec, data)
        self._warn_if_unreliable()
        if self.reliable and data is not None:
            warn_if_impossible(self._spec, self._theta, rows)
        return rows

    def predict(self, data: Any = None, level: float = 0.95, *, covariates: bool = False) -> pd.DataFrame:
        """The correlation at given covariate values: columns ``rho``, ``lower`` and ``upper``.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            In a dict, a single value is repeated. An array has the covariates in their order. The default is the
            fitted rows. With varying intercepts, a known group gets its own, a new group gets the spread between
            groups as well, and without the grouping column the result is for a typical group. A row with a
            missing value gives NaN.
        level : float
            The interval's probability.
        covariates : bool
            Put the columns of `data` before the result.
        """
        level, rows = _options.probability("level", level), self._rows(data)
        values = on_complete(lambda known: self._predict(known, level), rows)
        result = pd.DataFrame(values.T, rows.frame.index, ["rho", "lower", "upper"])
        if covariates:
            result = pd.concat([rows.frame.drop(columns=result.columns, errors="ignore"), result], axis=1)
        return self._headed(result)

    def contrast(self, first: Any, second: Any, level: float = 0.95) -> pd.DataFrame:
        """rho at the profile `first` minus rho at `second`: columns ``difference``, ``lower`` and ``upper``.

        Profiles are given as in `predict`. Several rows are compared in pairs, or each with a single one.
        """
        level, pairs = _options.probability("level", level), paired(self._rows(first), self._rows(second))
        values = on_complete(lambda one, other: self._contrast(one, other, level), *pairs)
        return self._headed(pd.DataFrame(values.T, columns=list(self._contrast_columns)))

    def plot(
        self,
        x: str | None = None,
        *,
        by: str | None = None,
        at: dict[str, Any] | None = None,
        level: float = 0.95,
        bins: int = 8,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot rho against a covariate, with its band, over the correlations within bins of the data.

        Parameters
        ----------
        x : str, optional
            The covariate. The default is the first.
        by : str, optional
            A factor or grouping column; each level gets a curve. A numeric covariate gets three.
        at : dict, optional
            Values for the other covariates. The default is the median, or the commonest level.
        level : float
            The band's probability.
        bins : int
            The number of bins; 0 leaves them out.
        ax : Axes, optional
        """
        from bayescorr._report.curves import plot_rho

        return plot_rho(self, x, by, at or {}, level, bins, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, for `load`. The file includes the rows and columns used."""
        from bayescorr._io.save import save

        save(self, path)

    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame, tuple[Note, ...]]:
        return (
            self._title,
            display.describe(self._spec) | self._facts(0.95),
            self.summary(),
            self._spec.notes + self._notes,
        )

    def __repr__(self) -> str:
        return display.text(*self._display())

    def _repr_html_(self) -> str:
        return display.html(*self._display())


def labelled(fits: Sequence[Fit], named: dict[str, Fit]) -> dict[str, Fit]:
    """Fits by label: a keyword, or the method with a number if it repeats."""
    if len(fits) == 1 and isinstance(given := fits[0], dict):
        fits, named = [], given | named
    elif len(fits) == 1 and isinstance(given, list | tuple):
        fits = given
    for fit in (*fits, *named.values()) or (None,):
        if not isinstance(fit, Fit):
            raise BayescorrError(f"Expected one or more fits, such as model.fit_mle(), not {type(fit).__name__}.")
    result: dict[str, Fit] = {}
    for fit in fits:
        label, k = fit.method, 1
        while label in result or label in named:
            label = f"{fit.method} {(k := k + 1)}"
        result[label] = fit
    return result | named


class _WideTable(pd.DataFrame):
    """A data frame that prints all of its columns."""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [display.table_text(self), self.columns.names[-1]]))


def compare(*fits: Fit, level: float = 0.95, **named: Fit) -> pd.DataFrame:
    """Fits side by side: a row for each term, and each fit's estimate, standard error and interval.

    Parameters
    ----------
    *fits : Fit
        Labelled by their method.
    level : float
        The intervals' probability.
    **named : Fit
        Labelled by their keyword.
    """
    by_label = labelled(fits, named)
    if len({(fit.model.link, fit._problem.family.meaning) for fit in by_label.values()}) > 1:
        warn(
            FitWarning,
            "These fits differ in their link or in what rho means, so their coefficients are on different "
            "scales. Compare their predict() instead.",
        )
    if doubtful := [label for label, fit in by_label.items() if not fit.reliable]:
        warn(FitWarning, f"The fit {listing(doubtful)} cannot be trusted; its .warnings say why.")
    columns = ["estimate", "se", "lower", "upper"]
    tables = {label: fit.summary(level)[columns] for label, fit in by_label.items()}
    return _WideTable(pd.concat(tables, axis=1, sort=False))
