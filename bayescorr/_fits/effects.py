"""The averages of rho that users ask for: over groups of rows, and with one covariate changed in every row."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescorr._base import display
from bayescorr._base.errors import AssumptionWarning, BayescorrError, Note, listing
from bayescorr._design import profiles, shapes
from bayescorr._design.columns import as_labels
from bayescorr._engine.jit import Array
from bayescorr._fits import slopes
from bayescorr._fits.averaging import Quantities, Sums
from bayescorr._fits.rows import Rows, changed_frame, changed_rows, make_rows
from bayescorr._problem.spec import Spec
from bayescorr._tables.lookup import header_for

_MOST_LEVELS, _MOST_GROUPS = 50, 20_000


def _patterns(frame: pd.DataFrame) -> tuple[Array, Array]:
    """The first row with each combination of values, and each row's combination. Few repeats are not worth finding."""
    if not frame.shape[1]:
        return np.zeros(1, int), np.zeros(len(frame), int)
    if len(frame) > 2000 and frame[:2000].duplicated().mean() < 0.02:
        return (np.arange(len(frame)),) * 2
    codes = frame.groupby(list(frame.columns), observed=True, sort=False).ngroup().to_numpy()
    return np.unique(codes, return_index=True)[1], codes


class Population:
    """The fitted rows with their weights; or if there are more than `most`, a fixed sample of them."""

    def __init__(self, spec: Spec, measure: str = "rho", most: int | None = None) -> None:
        self.spec, self.rows = spec, make_rows(spec, None, measure)
        self.shares = spec.problem.weights / spec.problem.weights.sum()
        self.terms = spec.encoders["beta"].terms
        self.reach = spec.reaches["beta"]
        if most is not None and len(self.shares) > most:
            counts = np.random.default_rng(0).multinomial(most, self.shares)
            self.rows, self.shares = self.rows.take(np.flatnonzero(counts)), counts[counts > 0] / most

    def shape(self, name: str) -> shapes.Shape:
        return shapes.shape_of(self.spec.encoders["beta"], self.spec.frame, name, self.spec.uses.factors)

    def _merged(self, without: str | None = None) -> tuple[Rows, Array]:
        first, codes = _patterns(self.rows.frame.drop(columns=without or []))
        return self.rows.take(first), codes

    @cached_property
    def _distinct(self) -> tuple[Rows, Array]:
        return self._merged()

    def _column(self, name: Any) -> pd.Series:
        frame, source = self.spec.frame, self.spec.source
        if not isinstance(name, str):
            raise BayescorrError(f"by= must name a column, or list several, not be {type(name).__name__}.")
        if (header := name if name in frame else header_for(name, list(source.columns), "the fit's data")) in frame:
            return frame[header]
        return as_labels(source[header].iloc[frame.index]).set_axis(frame.index)

    def averages(self, by: str | Sequence[str] | None = None) -> Quantities:
        names = [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
        groups, labels = np.zeros(len(self.shares), int), pd.Index(["average"])
        if names:
            table = pd.DataFrame({column.name: column for column in map(self._column, names)})
            grouped = table.groupby(list(table.columns), observed=True, dropna=False)
            groups, labels = grouped.ngroup().to_numpy(), grouped.size().index
        if len(labels) > _MOST_GROUPS:
            raise BayescorrError(f"by={by!r} makes {len(labels):,} groups. Cut it into fewer, or use predict().")
        (rows, codes), within = self._distinct, self.shares / np.bincount(groups, self.shares)[groups]
        shares = sparse.csc_array((within, (groups, codes)))
        cautions = partial(self.reach.average_notes, rows.frame, shares)
        return Quantities(labels, rows.link, [lambda: Sums(rows, shares)], cautions=cautions)

    def _changed(self, rows: Rows, name: str, values: Any, shares: Array) -> Callable[[], Sums]:
        return lambda: Sums(changed_rows(self.spec, rows, name, values), sparse.csc_array(shares[None]))

    def at(self, name: str, values: Sequence[Any]) -> Quantities:
        """The average if every row had each of these values, which are observed ones."""
        rows, codes = self._merged(name)
        shares, dtype = np.bincount(codes, self.shares), self.spec.frame[name].dtype
        settings = [pd.Series([value], dtype=dtype) for value in values]

        def cautions() -> list[Note]:
            frames = (changed_frame(rows.frame, name, setting) for setting in settings if self.reach.spans)
            notes = (self.reach.average_notes(frame, shares[None]) for frame in frames)
            return next(filter(None, notes), [])

        sums = [self._changed(rows, name, setting, shares) for setting in settings]
        return Quantities(pd.Index(values), rows.link, sums, cautions=cautions)

    def differences(self, name: str, values: Sequence[Any], pairs: Sequence[tuple[int, int]]) -> Quantities:
        """For each pair of places in `values`, the average at the second less that at the first."""
        words, unit = display.distinct_values(values), np.eye(len(values))
        labels = pd.Index([f"{words[later]} - {words[earlier]}" for earlier, later in pairs], name=name)
        signs = np.array([unit[later] - unit[earlier] for earlier, later in pairs])
        return self.at(name, values)._replace(labels=labels, differences=signs)

    def _moved(self, name: str) -> list[Callable[[], Sums]]:
        """A small step each way along a plain line. That moves every row of the design alike, so none is rebuilt."""
        (rows, codes), column = self._distinct, self.spec.frame[name]
        ends = column.iloc[[column.argmin(), column.argmax()]]
        move = slopes.STEP * np.diff(changed_rows(self.spec, rows.take([0, 0]), name, ends).q, axis=0)
        shares = sparse.csc_array(
            np.bincount(codes, self.shares)[None] / (2 * slopes.STEP * np.ptp(shapes.as_numbers(ends)))
        )
        return [
            lambda: Sums(rows._replace(q=rows.q + move), shares),
            lambda: Sums(rows._replace(q=rows.q - move), shares),
        ]

    def _slope_from(self, name: str, sums: list[Callable[[], Sums]]) -> Quantities:
        return Quantities(
            labels=pd.Index([name]),
            link=self.rows.link,
            sums=sums,
            differences=np.array([[1.0, -1.0]]),
            is_slope=True,
            cautions=lambda: self.averages().cautions(),
        )

    def _tangent(self, name: str, step: float) -> Quantities:
        rows, codes = self._distinct
        above, below = slopes.neighbours(rows.frame[name], step)
        shares = np.bincount(codes, self.shares) / slopes.distances(above, below)
        return self._slope_from(name, [self._changed(rows, name, x, shares) for x in (above, below)])

    def _chord(self, name: str) -> Quantities:
        """The change for each unit, between a covariate's least and greatest values."""
        column = self.spec.frame[name]
        low, high = column.min(), column.max()
        text = (
            f"{name!r} has no useful mean slope: at some rows' values the curve is vertical or nearly so, as sqrt(x) "
            f"and log(x + 0.01) are at 0. Its effect is the change for each unit between {low:g} and {high:g}. To "
            "compare other values, use contrast()."
        )
        change = self.differences(name, [low, high], [(0, 1)])
        return change._replace(
            labels=pd.Index([name]),
            differences=np.array([[-1.0, 1.0]]) / (high - low),
            is_slope=True,
            cautions=lambda: [Note(AssumptionWarning, text), *change.cautions()],
        )

    def _transformed_slope(self, name: str) -> Quantities:
        """A function of a covariate can be so steep at some value that the usual step is too long, or any step is."""
        rows, codes = self._distinct
        steepness = slopes.Steepness(
            column=rows.frame[name],
            shares=np.bincount(codes, self.shares),
            design=lambda values: changed_rows(self.spec, rows, name, values).q,
        )
        step = steepness.settled_step()
        return self._chord(name) if step is None else self._tangent(name, step)

    def slope(self, name: str) -> Quantities:
        shape = self.shape(name)
        if shape == "line" and not shapes.partners(self.terms, name) and not self.terms.varying:
            return self._slope_from(name, self._moved(name))
        if shape == "curve" and shapes.is_transformed(self.terms, name) and self.spec.frame[name].dtype.kind != "M":
            return self._transformed_slope(name)
        return self._tangent(name, slopes.STEP)

    def levels(self, name: str) -> list[Any]:
        """A factor's; or the two ends of a number that acts in steps, which has no slope."""
        column = self.spec.frame[name]
        discrete = profiles.is_discrete(column, self.spec.uses.factors)
        return profiles.levels_of(column) if discrete else [column.min(), column.max()]

    def effect(self, name: str) -> Quantities:
        if self.shape(name) in ("line", "curve"):
            return self.slope(name)
        levels = self.levels(name)
        found = self.differences(name, levels, [(0, k) for k in range(1, len(levels))])
        is_indicator = self.spec.frame[name].dtype.kind in "iuf" and levels == [0, 1]
        return found._replace(labels=pd.Index([name] if is_indicator else [f"{name}: {each}" for each in found.labels]))

    def cautions(self) -> list[Note]:
        """The warnings that the average and the effects would give."""
        notes = self.averages().cautions()
        for name in self.terms.uses.columns:
            with suppress(BayescorrError):  # such an effect is NaN
                notes += self.effect(name).cautions()
        return list(dict.fromkeys(notes))

    def pairs(self, factor: str) -> Quantities:
        columns, frame = self.terms.uses.columns, self.spec.frame
        factors = [name for name in columns if profiles.is_discrete(frame[name], self.spec.uses.factors)]
        if factor in self.terms.groups and factor not in factors:
            raise BayescorrError(f"{factor!r} names groups, and is not a term. Use average(by={factor!r}).")
        if not factors or (factor in columns and factor not in factors):
            raise BayescorrError(
                f"pairwise() compares the levels of a factor of the correlation, and {factor!r} is not one. "
                + (f"Choose from {listing(factors)}, or use" if factors else "Use")
                + " effects() or contrast(). C() declares a number to be a factor."
            )
        levels = self.levels(factor := profiles.pick_covariate("factor", factor, factors))
        if len(levels) > _MOST_LEVELS:
            raise BayescorrError(
                f"{factor!r} has {len(levels)} levels, past the limit of {_MOST_LEVELS}. Use effects() or contrast()."
            )
        return self.differences(factor, levels, list(itertools.combinations(range(len(levels)), 2)))
