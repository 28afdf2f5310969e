"""A smooth as one line of a table, in place of its coefficients."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base.errors import AssumptionWarning, Note
from bayescorr._mle.flexibility import Freedom
from bayescorr._problem.problem import Block
from bayescorr._problem.spec import Spec


def places(spec: Spec, part: str) -> dict[str, list[int]]:
    """Where each smooth of a part has its coefficients, among the model's. Its line comes first."""
    block = spec.problem.blocks[part]
    smooths = spec.encoders[part].smooths if part in spec.encoders else {}
    return {label: [block.at.start - block.hidden + j for j in own] for label, own in smooths.items()}


def _held(block: Block) -> dict[str, list[int]]:
    own = list(range(block.held.start, block.held.stop))
    return {block.names[-1].partition("[")[0]: own} if own else {}


def margin_places(spec: Spec) -> dict[Hashable, list[int]]:
    """`places` for the margins, by response, part and term. What a fixed penalty holds is one term."""
    return {
        (spec.names[block.part.response], block.part.role, label): own
        for name, block in spec.problem.blocks.items()
        if block.part.response is not None
        for label, own in (places(spec, name) | _held(block)).items()
    }


def one_line_each(
    table: pd.DataFrame, smooths: Mapping[Any, list[int]], line: Callable[[list[int]], dict[str, Any]], first: int = 0
) -> pd.DataFrame:
    """A table with a row for each coefficient from the `first`, with each smooth's rows replaced by its `line`."""
    if not smooths:
        return table
    rows = dict(enumerate(zip(table.index, table.to_dict("records")), first))
    for label, own in smooths.items():
        rows = {j: row for j, row in rows.items() if j not in own} | {own[0]: (label, line(own))}
    labels, records = zip(*(rows[j] for j in sorted(rows)))
    columns = list(dict.fromkeys([*table.columns, *(name for record in records for name in record)]))
    return pd.DataFrame(list(records), pd.Index(list(labels)).set_names(table.index.names), columns, float)


def tested_part(own: list[int], freedom: Freedom) -> list[int]:
    """The coefficients that a smooth's test is about: as many of its smoothest as it has degrees of freedom.

    The rest have been shrunk to nearly nothing, and would only dilute the test (Wood 2013).
    """
    return own[: max(1, int(np.ceil(np.nan_to_num(freedom.for_tests[own].sum()) - 0.05)))]


def basis_notes(spec: Spec, freedom: Freedom) -> list[Note]:
    """A smooth of the correlation that uses nearly all of its basis may need more."""
    notes = []
    for label, own in places(spec, "beta").items():
        edf = freedom.edf[own].sum()
        if edf > 0.95 * len(own) and spec.encoders["beta"].can_grow(label):
            text = (
                f"{label} uses {edf:.1f} of its {len(own)} degrees of freedom, so its basis may be too small to "
                f"follow the curve. Refit it with k={2 * len(own) + 2}, and see whether the curve changes."
            )
            notes.append(Note(AssumptionWarning, text))
    return notes
