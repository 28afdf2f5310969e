"""A coefficient that rests on one cluster, or on too few."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescorr._base.display import counted
from bayescorr._design import cells
from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._problem.spec import Spec

_FOLLOWED = 0.9  # the leverage past which a fit follows a cluster so closely that its variance cannot be seen
_NOTABLE_SHARE = 0.1  # of a coefficient's variance, below which a cluster's leverage is not examined
_MOST_UNSEEN = 0.3  # of a coefficient's variance
_FEWEST_CLUSTERS = 4  # effective ones


class _Reliance(NamedTuple):
    """How far a coefficient rests on a few clusters."""

    term: str
    n_clusters: float  # effective ones: as many equal clusters would concentrate its variance as much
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


def one_cluster(spec: Spec, clustering: Clustering) -> Iterator[str]:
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
