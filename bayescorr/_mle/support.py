"""Terms that the data cannot support: a level in which a response never varies, or that lies in too few clusters."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.display import counted
from bayescorr._base.errors import FitWarning, Note
from bayescorr._design import cells
from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._families.states import LEFT, RIGHT
from bayescorr._problem.spec import Spec

_FEWEST_OBSERVATIONS = 3  # a smaller level has a warning of its own
# With at most this many observations away from a response's one common value, 95% intervals cover 85% to 90%.
_FEW_OTHERS, _SMALL_SHARE = 5, 0.02
_GLANCE = 100  # rows
_FOLLOWED = 0.9  # the leverage past which a fit follows a cluster so closely that its variance cannot be seen
_NOTABLE_SHARE, _MOST_UNSEEN = 0.1, 0.3  # of a coefficient's variance
_FEWEST_CLUSTERS = 4  # effective ones; t intervals are poor with fewer (Tipton 2015)


def _clearly_varies(values: Array, codes: Array, most_others: int) -> bool:
    """A quick test that settles most tables: whether the first rows show enough different values in every cell."""
    seen = set(zip(codes[:_GLANCE].tolist(), values[:_GLANCE].tolist()))
    n_distinct = np.bincount([code for code, _ in seen], minlength=codes.max() + 1)
    return bool(n_distinct.min() > most_others + 1)


def _commonest(values: Array, codes: Array) -> Array:
    """For each cell, the value that most of its rows have, if there is one. Such a value is the median."""
    with np.errstate(invalid="ignore"):  # the middle of two censored values on opposite sides
        if not codes.any():
            return np.median(values, keepdims=True)
        return pd.Series(values).groupby(codes).median().to_numpy()


def _hardly_varying(name: str, where: str, size: float, n_others: float, is_censored: bool) -> str:
    remedy = "Leave out those rows, or merge that level with another." if where else "Choose another response."
    if n_others:
        fault = "is censored" if is_censored else "has one value"
        return (
            f"{name!r} {fault} in all but {n_others:.0f} of the {size:,.0f} observations{where}, and so few cannot "
            f"show a correlation. {remedy}"
        )
    fault = "is always censored" if is_censored else "never varies"
    return (
        f"{name!r} {fault}{where or ' where both responses are known'}, so those {size:,.0f} observations have no "
        f"correlation, and the data say nothing about rho there. {remedy}"
    )


def unvarying(spec: Spec) -> Iterator[str]:
    """A response that has one value throughout a level, or is censored throughout it, has no correlation there."""
    problem = spec.problem
    paired = np.flatnonzero(problem.paired_weights)
    counts = spec.counts[paired]
    responses = problem.y[paired]
    if (states := problem.states) is not None:
        responses = np.select([states[paired] == LEFT, states[paired] == RIGHT], [-np.inf, np.inf], responses)
    for factors in [(), *cells.factor_sets(spec.encoders["beta"], spec.frame)]:
        codes = pd.factorize(cells.cell_codes(factors)[paired])[0] if factors else np.zeros(len(paired), int)
        sizes = np.bincount(codes, counts)
        for name, margin, values in zip(spec.names, problem.family.margins, responses.T):
            # A rare event is the ordinary case for a binary response, and has warnings of its own.
            most_others = 0 if margin.has_event else _FEW_OTHERS
            if _clearly_varies(values, codes, most_others):
                continue
            commonest = _commonest(values, codes)
            n_others = np.bincount(codes, counts * (values != commonest[codes]))
            is_few = n_others <= np.minimum(most_others, _SMALL_SHARE * sizes)
            for cell in np.flatnonzero(is_few & (sizes >= _FEWEST_OBSERVATIONS)):
                row = paired[np.argmax(codes == cell)]
                levels = tuple(factor.codes[row] for factor in factors)
                where = f" where {cells.describe(factors, levels)}" if factors else ""
                yield _hardly_varying(name, where, sizes[cell], n_others[cell], bool(np.isinf(commonest[cell])))


class _Reliance(NamedTuple):
    """How far a coefficient rests on a few clusters."""

    term: str
    n_clusters: float  # effective ones (Carter, Schnepel and Steigerwald 2017)
    followed: list[int]  # the clusters that the fit follows
    unseen_share: float  # of its variance, that comes from those


def _reliances(spec: Spec, clustering: Clustering) -> list[_Reliance]:
    """From the design alone, as if every observation were equally informative."""
    problem = spec.problem
    basis = problem.blocks["beta"].basis
    free = slice(basis.n_free)
    q = problem.design("beta")[free]
    weights = problem.paired_weights
    variances = weights**2 if spec.sampled else weights
    variances = variances * (1 - clustering.fractions[clustering.strata[clustering.clusters]])
    bread = np.linalg.pinv((q * weights) @ q.T)

    def leverage(influence: Array, cluster: int) -> float:
        rows = clustering.clusters == cluster
        total = q[:, rows] @ (weights * influence)[rows]
        return float(total @ bread @ total / (weights[rows] @ influence[rows] ** 2))

    result = []
    first = int(basis.has_intercept and basis.n_free > 1)  # an intercept beside slopes is for a place that no one chose
    for term, direction in zip(basis.names[first:], basis.to_user[first : basis.n_free, free]):
        influence = direction @ bread @ q
        by_cluster = np.bincount(clustering.clusters, variances * influence**2)
        if not by_cluster.any():
            continue
        shares = by_cluster / by_cluster.sum()
        notable = np.flatnonzero(shares > _NOTABLE_SHARE).tolist()
        followed = [cluster for cluster in notable if leverage(influence, cluster) > _FOLLOWED]
        result.append(
            _Reliance(
                term=term, n_clusters=1 / (shares @ shares), followed=followed, unseen_share=shares[followed].sum()
            )
        )
    return result


def few_clusters(spec: Spec, clustering: Clustering) -> Iterator[str]:
    worst = min(_reliances(spec, clustering), key=lambda each: each.n_clusters, default=None)
    if worst is not None and worst.n_clusters < _FEWEST_CLUSTERS and worst.unseen_share <= _MOST_UNSEEN:
        yield (
            f"{worst.term!r} rests on about {counted(round(worst.n_clusters), 'cluster')}, because a level lies in "
            "only a few, or a few hold most of its rows. Its interval is too narrow, and its test rejects too often. "
            "Merge rare levels, or report this term with that caution."
        )


def _level_within(spec: Spec, in_cluster: Array) -> str | None:
    """Words for a level that has nearly all of its rows in one cluster."""
    for factors in cells.factor_sets(spec.encoders["beta"], spec.frame):
        codes = cells.cell_codes(factors)
        shares = np.bincount(codes, in_cluster) / np.bincount(codes)
        if shares.max() > _FOLLOWED:
            row = np.argmax(codes == shares.argmax())
            return cells.describe(factors, tuple(factor.codes[row] for factor in factors))
    return None


def _one_cluster(spec: Spec, clustering: Clustering) -> Iterator[str]:
    """The fit follows such a cluster, so that its score, from which the standard error comes, is nearly zero."""
    worst = max(_reliances(spec, clustering), key=lambda each: each.unseen_share, default=None)
    if worst is None or worst.unseen_share <= _MOST_UNSEEN:
        return
    level = _level_within(spec, clustering.clusters == worst.followed[0])
    cause = f", because it holds the rows where {level}" if level else ""
    remedy = "Merge that level with another, or leave out the term" if level else "Leave out the term"
    yield (
        f"One cluster decides {worst.term!r}{cause}. That effect cannot be told from the cluster's own, so its "
        f"standard error and p-value are not valid. {remedy}."
    )


def support_notes(spec: Spec, clustering: Clustering | None) -> list[Note]:
    """For a fit that has no prior to stand in for the data."""
    text = next(unvarying(spec), None)
    if text is None and clustering is not None:
        text = next(_one_cluster(spec, clustering), None)
    return [] if text is None else [Note(FitWarning, text)]
