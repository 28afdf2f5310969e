"""A survey's design, from the user's columns to each row's weight and cluster."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, Note, listing
from bayescorr._design import columns
from bayescorr._design.subpopulation import rows_inside
from bayescorr._engine.jit import Array
from bayescorr._tables.lookup import first_row, header_for, is_factor


@dataclass(frozen=True, kw_only=True)
class Survey:
    """How a survey's rows were sampled, for ``Model(..., survey=)``, by the names of the data's columns.

    Parameters
    ----------
    weights : str, optional
        Sampling weights, on any scale. A row with a weight of 0 is not fitted, but stays in the design. The default
        is the weights that `fpc` implies, or else equal ones.
    strata : str, optional
    cluster : str, optional
        The primary sampling units, whose labels may repeat across strata. The default is that each row is one.
    fpc : str or float, optional
        For sampling without replacement: how many clusters the row's stratum has in the population or, if no value
        is above 1, the share of them that was sampled.
    subpopulation : str, optional
        The rows to fit, as a column of booleans or a condition such as ``"(age >= 65) & (sex == 'female')"``. Use
        this in place of filtering the table, which would lose the clusters that have no such row.
    lonely : {"raise", "adjust", "certainty"}
        For a stratum with one cluster: refuse it; compare it with the overall mean, which is conservative; or take
        it to have been sampled with certainty, so that it adds no variance.
    bias_reduced : bool
        Correct the standard errors for each cluster's leverage. The usual ones, which match those of other survey
        software, are a little too small with fewer than about 50 clusters.
    """

    weights: str | None = None
    strata: str | None = None
    cluster: str | None = None
    fpc: str | float | None = None
    subpopulation: str | None = None
    lonely: str = "raise"
    bias_reduced: bool = False

    def __post_init__(self) -> None:
        arguments.choice("lonely", self.lonely, ("raise", "adjust", "certainty"))
        for name in ("weights", "strata", "cluster", "fpc", "subpopulation"):
            value = getattr(self, name)
            if not (value is None or isinstance(value, str) or (name == "fpc" and isinstance(value, numbers.Real))):
                raise BayescorrError(
                    f"Survey's {name}= must name a column, not be of type {type(value).__name__}. Add it to the table."
                )


class Clustering(NamedTuple):
    """Which rows were sampled together. Clusters and strata are numbered from 0."""

    clusters: Array  # of each row used
    strata: Array  # of each cluster, including any that has no such row
    fractions: Array  # of each stratum's clusters that were sampled; 0 if with replacement

    @classmethod
    def of(cls, clusters: Array) -> Clustering:
        return cls(clusters, np.zeros(clusters.max() + 1, np.int64), np.zeros(1))

    @property
    def sizes(self) -> Array:
        """How many clusters each stratum has."""
        return np.bincount(self.strata)

    @property
    def df(self) -> int:
        """Clusters less strata, of those that have a row in the fit and add to the variance."""
        strata = self.strata[np.unique(self.clusters)]
        uncertain = strata[self.fractions[strata] < 1]
        return len(uncertain) - len(np.unique(uncertain))


class Sampled(NamedTuple):
    weights: Array  # of each row used, with a mean of 1
    clustering: Clustering

    @property
    def is_unweighted(self) -> bool:
        return bool(np.ptp(self.weights) == 0)


def design_columns(survey: Survey, headers: list[str]) -> list[str]:
    """The headers of the weights, strata, clusters and corrections."""
    names = survey.weights, survey.strata, survey.cluster, survey.fpc
    return [header_for(name, headers) for name in names if isinstance(name, str)]


def _column(source: pd.DataFrame, name: str, labels: bool, notes: list[Note]) -> pd.Series:
    return columns.interpret(source[header_for(name, list(source.columns))], labels, notes)


def _numbers(source: pd.DataFrame, option: str, name: str) -> pd.Series:
    column = _column(source, name, False, [])
    if is_factor(column) or not pd.api.types.is_numeric_dtype(column):
        raise BayescorrError(f"The survey's {option} {name!r} must be numbers, but has {listing(column.unique(), 4)}.")
    values = column.astype(float)
    if (bad := (values < 0) | np.isinf(values)).any():
        raise BayescorrError(f"The survey's {option} {name!r} must be 0 or more, but has {first_row(values, bad)}.")
    return values


def rows_to_fit(survey: Survey, source: pd.DataFrame, notes: list[Note]) -> Array:
    """Whether each row of the table is in the subpopulation, and has a weight other than zero."""
    inside = np.ones(len(source), bool)
    doubts: list[Note] = []
    if survey.subpopulation is not None:
        inside = rows_inside(survey.subpopulation, source, doubts)
    if survey.weights is not None:
        inside &= (_numbers(source, "weights", survey.weights) != 0).to_numpy()
    if not inside.any():
        hint = doubts[0].text if doubts else "Check both."
        raise BayescorrError(f"No row is in the survey's subpopulation and has a weight above zero. {hint}")
    notes += doubts
    return inside


def _check_known(column: pd.Series, option: str, used: Array, remedy: str) -> None:
    if (gaps := column.isna() & np.isin(np.arange(len(column)), used)).any():
        raise BayescorrError(f"The survey's {option} {column.name!r} is missing: {first_row(column, gaps)}. {remedy}")


def _codes(source: pd.DataFrame, option: str, name: str, used: Array, notes: list[Note]) -> tuple[Array, pd.Index]:
    column = _column(source, name, True, notes)
    _check_known(
        column, option, used, "Fill it, or drop the row. If NA is one of its labels, read the file with na=''."
    )
    return pd.factorize(column, sort=True)


def _fractions(survey: Survey, source: pd.DataFrame, strata: Array, sizes: Array, labels: list[str]) -> Array:
    """`strata` has a code for each row of the table, or -1."""
    if survey.fpc is None:
        return np.zeros(len(sizes))
    given = _numbers(source, "fpc", survey.fpc) if isinstance(survey.fpc, str) else float(survey.fpc)
    by_stratum = pd.Series(given, range(len(strata)))[strata >= 0].groupby(strata[strata >= 0])
    values = by_stratum.max().to_numpy()
    for bad, problem in (
        (~(values >= 0), "is missing or negative"),
        (by_stratum.min().to_numpy() != values, "has several values"),
        ((values < sizes) & (values.max() > 1), "is less than the number of clusters sampled"),
    ):
        if bad.any():
            raise BayescorrError(
                f"The survey's fpc {survey.fpc!r} {problem} in {labels[int(bad.argmax())]}. Give each stratum one "
                "value: its number of clusters in the population, or else the share of them that was sampled."
            )
    return np.array(sizes / values if values.max() > 1 else values)


def _clustering(survey: Survey, source: pd.DataFrame, used: Array, notes: list[Note]) -> tuple[Clustering, Array]:
    """The design, and the share of its stratum's clusters that was sampled, for each row used."""
    n = len(source)
    strata, names = (
        (np.zeros(n, int), None) if survey.strata is None else _codes(source, "strata", survey.strata, used, notes)
    )
    units = np.arange(n) if survey.cluster is None else _codes(source, "cluster", survey.cluster, used, notes)[0]
    known, clusters = (strata >= 0) & (units >= 0), np.full(n, -1)
    present, strata[known] = np.unique(strata[known], return_inverse=True)
    strata[~known] = -1
    pairs, clusters[known] = np.unique(strata[known] * n + units[known], return_inverse=True)
    labels = ["the sample" if names is None else f"stratum {listing([names[k]])} of {survey.strata!r}" for k in present]
    sizes = np.bincount(pairs // n)
    fractions = _fractions(survey, source, strata, sizes, labels)
    shares = fractions[strata[used]]
    lonely = np.intersect1d(np.flatnonzero((sizes == 1) & (fractions < 1)), strata[used])
    if survey.lonely == "certainty":
        fractions[lonely] = 1.0
    elif survey.lonely == "raise" and len(lonely) and names is not None:
        raise BayescorrError(
            f"There is only one cluster in {labels[lonely[0]]}{f' and {len(lonely) - 1} more' * (len(lonely) > 1)}, so "
            "its variance cannot be estimated. If you filtered the table, give all of it and use "
            "Survey(subpopulation=...). Otherwise merge strata, or choose lonely='adjust', which is conservative, or "
            "lonely='certainty'."
        )
    return Clustering(clusters[used], pairs // n, fractions), shares


def _implied_weights(survey: Survey, shares: Array) -> Array:
    """A cluster stands for all of those in its stratum that were not sampled, as in R's survey package."""
    if np.ptp(shares) == 0:
        return np.ones(len(shares))
    if not shares.all():
        raise BayescorrError(
            f"The survey's fpc {survey.fpc!r} is 0 in some strata, so it does not imply their weights. Give weights=."
        )
    return shares.min() / shares


def read_design(survey: Survey, source: pd.DataFrame, used: Array, notes: list[Note]) -> Sampled:
    """The design of the whole table, for a fit of the rows at the positions `used`."""
    clustering, shares = _clustering(survey, source, used, notes)
    if survey.weights is None:
        weights = _implied_weights(survey, shares)
    else:
        column = _numbers(source, "weights", survey.weights)
        _check_known(column, "weights", used, "Fill it, with 0 for a row that is outside this part of the survey.")
        weights = column.to_numpy()[used] / column.to_numpy()[used].max()
    if clustering.df < 1:
        raise BayescorrError(
            "The survey's design leaves no degrees of freedom: in some stratum, the rows used must lie in two clusters "
            "that were not certain to be sampled. Check strata=, cluster= and fpc=; or widen the subpopulation."
        )
    return Sampled(weights / weights.mean(), clustering)
