"""Coefficients that vary between groups: which group each row is in, and the columns that they multiply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._design import matrix
from bayescorr._design.basis import Design, PenalisedTerm
from bayescorr._design.formula import Varying
from bayescorr._design.levels import level_codes
from bayescorr._engine.jit import Array


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of one column, or of the combinations of several."""

    levels: dict[str, pd.Index]  # of each column
    cells: pd.MultiIndex  # each group's place among them
    codes: Array  # each fitted row's group

    @property
    def names(self) -> list[str]:
        columns = [levels[self.cells.get_level_values(k)] for k, levels in enumerate(self.levels.values())]
        return [":".join(map(str, values)) for values in zip(*columns)]

    def locate(self, frame: pd.DataFrame) -> Array:
        """Each new row's group, or -1 for a new one."""
        codes = [level_codes(frame[name].reset_index(drop=True), levels) for name, levels in self.levels.items()]
        return self.cells.get_indexer(pd.MultiIndex.from_arrays(codes))


def _grouping(term: Varying, frame: pd.DataFrame, n_obs: float) -> Grouping:
    each = {name: pd.factorize(frame[name], sort=True) for name in term.by}
    cells, codes = np.unique([codes for codes, _ in each.values()], axis=1, return_inverse=True)
    if not 2 <= (size := cells.shape[1]) <= limits.GROUPS:
        raise BayescorrError(
            f"{term.text} needs from 2 to {limits.GROUPS:,} groups, but {term.label!r} has {size:,}. "
            "Choose another grouping column."
        )
    if size == n_obs:
        raise BayescorrError(f"Every row has its own value of {term.label!r}, so it forms no groups. Leave it out.")
    levels = {name: pd.Index(list(values)) for name, (_, values) in each.items()}
    return Grouping(levels, pd.MultiIndex.from_arrays(list(cells)), codes.ravel())


class Effects(NamedTuple):
    """A term such as (1 + day | person), on the fitted rows. Its columns are centred and orthonormal over all rows."""

    term: Varying
    grouping: Grouping
    encoder: matrix.Encoder
    design: Design
    nearest_zero: Array  # each column's value nearest to zero, within its range

    @property
    def penalised(self) -> tuple[PenalisedTerm, ...]:
        """One for each column. The terms that have an intercept pool with each other, as do any that are the same."""
        basis, spreads = self.design.basis, np.ones(len(self.grouping.cells))
        pool = (self.term.by, basis.has_intercept or basis.names)
        return tuple(
            PenalisedTerm("group", self.term.label, spreads, j, self.grouping.codes, self.design, pool)
            for j in range(len(basis.names))
        )


def _check_varies_within(effects: Effects) -> None:
    codes, (basis, q, *_) = effects.grouping.codes, effects.design
    for name, column in list(zip(basis.names, basis.from_user.T @ q))[basis.has_intercept :]:
        within = column - (np.bincount(codes, column) / np.bincount(codes))[codes]
        if basis.has_intercept and np.abs(within).max() < 1e-8 * np.ptp(column):
            raise BayescorrError(
                f"In {effects.term.text}, {name!r} is constant within each group, so no group has a slope of its own. "
                "Make it an ordinary term."
            )


def make_effects(
    term: Varying, frame: pd.DataFrame, weights: Array, transforms: matrix.Transforms, notes: list[Note]
) -> Effects:
    grouping = _grouping(term, frame, weights.sum())
    encoder, x = matrix.build(term.terms, frame, term.text, weights, transforms, notes)
    if not 1 <= x.shape[1] <= limits.VARYING:
        raise BayescorrError(
            f"{term.text} has {x.shape[1]} coefficients for each group, but can have from 1 to {limits.VARYING}. For a "
            "factor with many levels, nest it, as in (1 | person/factor)."
        )
    effects = Effects(term, grouping, encoder, encoder.design(x, weights, term.text), np.clip(0, x.min(0), x.max(0)))
    _check_varies_within(effects)
    return effects
