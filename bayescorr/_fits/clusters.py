"""From the argument ``cluster=`` to a code for each row used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescorr._base.errors import BayescorrError, Note, announce, listing
from bayescorr._design.arrays import array_frame
from bayescorr._design.columns import interpret
from bayescorr._engine.jit import Array
from bayescorr._problem.spec import Spec
from bayescorr._tables.containers import has_labels, matching_rows
from bayescorr._tables.lookup import first_row, header_for


def _names_columns(spec: Spec, given: Sequence[object]) -> bool:
    """Whether a list is a few names, and not the rows' labels."""
    return 0 < len(given) < min(len(spec.frame), 5) and all(isinstance(name, str) for name in given)


def _labels(spec: Spec, cluster: Any) -> pd.Series:
    """A label for each row of the table, or for each row used."""
    if isinstance(cluster, str):
        return spec.source[header_for(cluster, list(spec.source.columns))]
    if isinstance(cluster, list | tuple) and _names_columns(spec, cluster):
        if len(cluster) == 1:
            return _labels(spec, cluster[0])
        raise BayescorrError(
            f"cluster= takes one column, and two-way clusters such as {listing(cluster)} are not supported. If one "
            "lies within the other, give the outer one. For their combinations, make a column of those."
        )
    given = array_frame(cluster, "cluster")
    if given.shape[1] != 1:
        raise BayescorrError(f"cluster must be one column of labels, but has shape {given.shape}.")
    labels, index = given.iloc[:, 0].rename("cluster"), spec.source.index
    if spec.labelled and has_labels(cluster):
        wanted = index if len(labels) == len(index) else index[spec.frame.index]
        if (places := matching_rows(wanted, labels.index, "cluster", "the model's data")) is not None:
            return labels.iloc[places]
    if len(labels) not in (len(index), len(spec.frame)):
        raise BayescorrError(
            f"cluster has {len(labels):,} labels, but the table has {len(index):,} rows. Give one for each."
        )
    return labels


def cluster_codes(spec: Spec, cluster: Any) -> Array:
    notes: list[Note] = []
    labels = interpret(_labels(spec, cluster), True, notes)
    announce(notes)
    labels = labels if len(labels) == len(spec.frame) else labels.iloc[spec.frame.index]
    if labels.isna().any():
        raise BayescorrError(
            f"The cluster {labels.name!r} is missing: {first_row(labels, labels.isna())}. Fill it, or drop "
            "the row before fitting."
        )
    codes = pd.factorize(labels, sort=True)[0]
    if codes.max() == 0:
        raise BayescorrError(f"The cluster {labels.name!r} has one value, so it forms no clusters. Choose another.")
    return codes
