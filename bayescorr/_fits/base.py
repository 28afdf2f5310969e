"""What every fit can do."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from bayescorr._base import arguments, display
from bayescorr._base.errors import BayescorrError, FitWarning, Note, announce, warn
from bayescorr._base.process import one_thread
from bayescorr._engine.jit import Array
from bayescorr._families.links import MEASURES
from bayescorr._fits import smooth_lines
from bayescorr._fits.answers import Answers
from bayescorr._fits.averaging import Estimates, Quantities
from bayescorr._fits.description import describe
from bayescorr._fits.effects import Population
from bayescorr._fits.findings import Findings
from bayescorr._fits.rows import Rows, make_rows, on_complete, paired, warn_if_impossible
from bayescorr._fits.significance import by_term
from bayescorr._mle import flexibility, hypotheses
from bayescorr._problem.problem import Problem
from bayescorr._problem.spec import Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# `Model` makes the fits, so it is imported after them, and they cannot name its type.
AnyModel: TypeAlias = Any


def z_columns(estimate: Array, se: Array, df: float) -> dict[str, Array]:
    if np.isinf(df):
        return {"z": estimate / se, "p_value": 2 * ndtr(-np.abs(estimate / se))}
    return {"t": estimate / se, "p_value": 2 * stdtr(df, -np.abs(estimate / se))}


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

    model: AnyModel
    _theta: Array  # the point estimate, in the working basis
    _cov: Array  # of at least the working beta; NaN where there is no valid one
    _notes: tuple[Note, ...]

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term of beta, with at least ``estimate``, ``se``, ``lower`` and ``upper``.

        A smooth has one row, with its ``edf`` in place of these.
        """

    @abstractmethod
    def _predict(self, rows: Rows, level: float) -> Array:
        """rho, lower and upper, as three rows."""

    @abstractmethod
    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        """A row for each of `_contrast_columns`."""

    @abstractmethod
    def _estimates(self, quantities: Quantities) -> Estimates:
        """Of some averages of rho, or of differences between them."""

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
    def df(self) -> float:
        """The degrees of freedom of a survey's design or of a cluster covariance, for t and F. Otherwise infinite."""
        return np.inf

    @cached_property
    def _freedom(self) -> flexibility.Freedom:
        return flexibility.freedom(self._problem, self._theta)

    @cached_property
    def _allowance(self) -> Array:
        return flexibility.smoothness_allowance(self._problem, self._theta)

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each smooth of the correlation: 1 for a line, and at most k - 1.

        Those of the margins' smooths are in ``marginal_summary``.
        """
        smooths = smooth_lines.places(self._spec, "beta")
        values = [self._freedom.edf[own].sum() for own in smooths.values()]
        return pd.Series(values, pd.Index(list(smooths), name="term"), float, "edf")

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
        return tuple(note.text for note in self._shown_notes)

    @property
    def _shown_notes(self) -> tuple[Note, ...]:
        return self._spec.notes + self._notes

    @property
    def reliable(self) -> bool:
        """False if the fit raised a `FitWarning`. Warnings about assumptions don't count."""
        return not any(note.category is FitWarning for note in self._notes)

    @property
    def _points(self) -> int:
        """At how many values a curve is drawn."""
        return 80

    def _meaning(self, measure: str) -> str:
        """What a measure is the value of, given the covariates."""
        family = self._problem.family
        if measure == "rho":
            return f"rho is the {self._spec.meaning}"
        latent = " of the latent pair, which has no ties" * bool(family.caution)
        return MEASURES[measure].words + self._spec.within + latent

    def _headed(self, table: pd.DataFrame, measure: str = "rho") -> pd.DataFrame:
        """A table whose corner says so if rho is latent, or if it has another measure."""
        return table.rename_axis(columns=self._spec.caution if measure == "rho" else self._meaning(measure))

    def _table(self, limits: Array, **more: Any) -> pd.DataFrame:
        columns = {"estimate": self.beta, "se": self.se, "lower": limits[0], "upper": limits[1], **more}
        table = smooth_lines.one_line_each(pd.DataFrame(columns), smooth_lines.places(self._spec, "beta"), self._line)
        return self._headed(table)

    def _margin_table(self, columns: dict[str, Any]) -> pd.DataFrame:
        table, smooths = pd.DataFrame(columns, margin_index(self._spec)), smooth_lines.margin_places(self._spec)
        return smooth_lines.one_line_each(table, smooths, self._line, self._problem.n_beta)

    def _line(self, own: list[int]) -> dict[str, float]:
        """What a summary says of the smooth that has these coefficients."""
        return {"edf": self._freedom.edf[own].sum()}

    def _p_value(self, own: list[int]) -> float:
        """Of the Wald test that a smooth is zero. What a fixed penalty holds has none."""
        if self._problem.ridge[own[0]]:
            return np.nan
        (matrix, shift), tested = self._problem.affine, smooth_lines.tested_part(own, self._freedom)
        norms = np.linalg.norm(matrix[tested], axis=1)  # so that the covariate's units cannot make it singular
        rows = matrix[tested, : len(self._cov)] / norms[:, None]
        value = rows @ self._theta[: len(self._cov)] + shift[tested] / norms
        statistic = hypotheses.wald(value, rows @ self._cov @ rows.T, np.eye(len(rows)))
        return hypotheses.referred(statistic, len(rows), self.df).p_value

    def _warn_if_unreliable(self) -> None:
        if not self.reliable:
            warn(FitWarning, "This result comes from a fit that cannot be trusted; its .warnings say why.")

    def _rows(self, data: Any, measure: str) -> Rows:
        rows = make_rows(self._spec, data, measure)
        self._warn_if_unreliable()
        if data is None:
            announce(self._spec.reaches["beta"].notes(self._spec.frame))
        elif self.reliable:
            warn_if_impossible(self._spec, self._theta, rows)
        return rows

    def predict(
        self, data: Any = None, level: float = 0.95, *, covariates: bool = False, measure: str = "rho"
    ) -> pd.DataFrame:
        """The correlation at given covariate values: columns ``rho``, ``lower`` and ``upper``.

        Parameters
        ----------
        data : DataFrame, dict or array, optional
            In a dict, a single value is repeated. An array has the covariates in their order. The default is the
            fitted rows. With groups, a known group gets its own coefficients, a new group gets the spread between
            groups as well, and without the grouping column the result is for a typical group. A row with a
            missing value gives NaN.
        level : float
            The interval's probability.
        covariates : bool
            Put the columns of `data` before the result.
        measure : {"rho", "spearman", "kendall"}
            Give Spearman's rho or Kendall's tau, in a first column of that name. It is that of the responses given
            the covariates, before any ties or censoring.
        """
        level, rows = arguments.probability("level", level), self._rows(data, measure)
        values = on_complete(lambda known: self._predict(known, level), rows)
        result = pd.DataFrame(values.T, rows.frame.index, [measure, "lower", "upper"])
        if covariates:
            result = pd.concat([rows.frame.drop(columns=result.columns, errors="ignore"), result], axis=1)
        return self._headed(result, measure)

    def contrast(self, first: Any, second: Any, level: float = 0.95, *, measure: str = "rho") -> pd.DataFrame:
        """rho at the profile `first` minus rho at `second`: columns ``difference``, ``lower`` and ``upper``.

        Profiles and `measure` are as in `predict`. Several rows are compared in pairs, or each with a single one.
        """
        level = arguments.probability("level", level)
        pairs = paired(self._rows(first, measure), self._rows(second, measure))
        values = on_complete(lambda one, other: self._contrast(one, other, level), *pairs)
        return self._headed(pd.DataFrame(values.T, columns=list(self._contrast_columns)), measure)

    def _using(self, interval: str | None) -> Fit:
        if interval is not None:
            raise BayescorrError(f"A {self.method} fit has one kind of interval. Leave out interval=.")
        return self

    def _evidence(self, value: Array, se: Array) -> dict[str, Array]:
        return {"p_value": z_columns(value, np.where(se > 0, se, np.nan), self.df)["p_value"]}

    def _answers(self, level: float, measure: str, interval: str | None) -> Answers:
        estimate, level = self._using(interval)._estimates, arguments.probability("level", level)
        answers = Answers(Population(self._spec, measure), estimate, level, self.df, measure)
        self._warn_if_unreliable()
        return answers

    def average(
        self, by: str | Sequence[str] | None = None, level: float = 0.95, *, measure: str = "rho",
        interval: str | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """The correlation, averaged over the fitted rows: columns ``rho``, ``se``, ``lower`` and ``upper``.

        Rows count by their weights, and each has its own group's coefficients. `by` names one or more columns of the
        data, and gives an average of the rows that have each value. `measure` is as in `predict`, and `interval` as in
        the `with_interval` of an MLE or a bootstrap.
        """
        return self._answers(level, measure, interval).average(by)

    def effects(self, level: float = 0.95, *, measure: str = "rho", interval: str | None = None) -> pd.DataFrame:
        """How rho changes with each covariate, averaged over the rows as in `average`.

        A number has its slope, for one unit; a date, for one year. A factor has each level less its first, with the
        other covariates as they are. The columns are ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``, or
        for a posterior, ``p_direction``. A curve that rises and falls can have an average slope of zero.
        """
        return self._answers(level, measure, interval).effects()

    def pairwise(
        self, factor: str, level: float = 0.95, *, adjust: str | None = None, measure: str = "rho",
        interval: str | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """The difference in rho between each two levels of a factor, as in `effects`.

        `adjust` is ``"tukey"``, ``"holm"`` or ``"bonferroni"``. The intervals then hold all together at `level`, and
        the p-values allow for their number. Tukey's intervals are the narrowest; Holm's are Bonferroni's.
        """
        return self._answers(level, measure, interval).pairwise(factor, adjust)

    def tests(self, method: str | None = None) -> pd.DataFrame:
        """A row for each term, with the ``statistic``, ``df`` and ``p_value`` of its test given all the others.

        A whole factor, spline or smooth is one term, and cell means are tested for being alike. `method` is as in
        `MLEFit.test`. With clusters or a survey the statistic is F, with ``df_denominator``. A posterior has no tests.
        """
        if not hasattr(self, "_test"):
            raise BayescorrError(
                f"tests() needs an MLE or a bootstrap, and this is a {self.method} fit. Use effects(), or compare "
                "posteriors with and without a term by bayescorr.compare_loo."
            )
        return by_term(self._spec, partial(self._test, method=method, alike=True))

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
        from bayescorr._fits.curves import Fitted, plot_rho

        fitted = Fitted(self._spec, self._theta, self._predict, self._title, self.reliable, self._points)
        return plot_rho(fitted, x, by, at or {}, level, bins, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one netCDF file, for `load`. The file includes the rows and columns used."""
        from bayescorr._fits.saving import save

        save(self, path)

    def _between_groups(self, level: float) -> pd.DataFrame:
        """Any correlations between groups."""
        return pd.DataFrame(columns=["estimate", "lower", "upper"])

    @one_thread()
    def _findings_at(self, level: float) -> display.Lead:
        if not self.reliable and self.method in ("mle", "map"):
            return display.Lead("This fit cannot be trusted, so it has no findings. Its warnings say why.", {})
        words = Findings(self._spec, self._theta[: self._problem.n_beta], self._estimates, level).words()
        between = self._between_groups(level)
        for group, row in between[["estimate", "lower", "upper"]].iterrows():
            words[f"Between groups of {group}"] = f"{display.estimate(*row)}, for their {between.columns.name}"
        names = " and ".join(self._spec.names)
        doubt = "This fit cannot be trusted, and its warnings say why. " * (not self.reliable)
        return display.Lead(f"{doubt}{names}: the {self._spec.meaning}, with {100 * level:g}% intervals", words)

    @cached_property
    def _findings(self) -> display.Lead:
        return self._findings_at(0.95)

    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame, tuple[Note, ...], display.Lead]:
        return self._title, describe(self._spec) | self._facts(0.95), self.summary(), self._shown_notes, self._findings

    def __repr__(self) -> str:
        return display.text(*self._display())

    def _repr_html_(self) -> str:
        return display.html(*self._display())
