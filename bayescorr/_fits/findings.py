"""What a fit found, in words and on the scale of rho."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._design import profiles, shapes
from bayescorr._engine.jit import Array
from bayescorr._fits.averaging import Estimates, Quantities
from bayescorr._fits.effects import Population
from bayescorr._problem.spec import Spec

_MOST_ROWS, _SEARCHED_ROWS, _SEARCHED_VALUES, _MOST_LEVELS = 20_000, 200, 40, 8
_EXACT_ROWS = 700
_CONTINUED = "\nCaution: this continues a smooth beyond the range of the rows that inform it."


class Findings:
    """What has an interval is averaged over all rows. A sample serves for the rest, which has two decimals."""

    def __init__(self, spec: Spec, beta: Array, estimate: Callable[[Quantities], Estimates], level: float) -> None:
        self.spec, self.beta, self.level = spec, beta, level
        self.estimate = lambda quantities: estimate(quantities._replace(exact_rows=_EXACT_ROWS))
        self.rows, self.sample = Population(spec), Population(spec, most=_MOST_ROWS)
        self._cautions: list[Note] = []  # about the numbers in the finding that is being worded

    def _with_limits(self, quantities: Quantities) -> Array:
        self._cautions += quantities.cautions()
        found = self.estimate(quantities)
        return np.vstack([found.value, found.limits(self.level)]).T

    def _heights(self, name: str, values: list[Any]) -> list[str]:
        heights = self.estimate(self.sample.at(name, values)).value
        return [f"{display.fixed(rho, 2)} at {words}" for rho, words in zip(heights, display.distinct_values(values))]

    def _ends(self, name: str, share: float) -> list[Any]:
        """A low and a high value of a covariate, among the rows that have both responses."""
        column = self.spec.frame[name]
        weights = self.spec.problem.paired_weights
        if weights.all():
            low, high = profiles.quantiles(self.sample.rows.frame[name], self.sample.shares, [share, 1 - share])
        else:
            column = column[weights > 0]
            low, high = profiles.quantiles(column, weights[weights > 0], [share, 1 - share])
        return [low, high] if low < high else [column.min(), column.max()]

    def _levels(self, name: str) -> str:
        levels = self.rows.levels(name)
        shown = levels[:_MOST_LEVELS]
        differences = self.rows.differences(name, shown, [(0, k) for k in range(1, len(shown))])
        first, *others = display.distinct_values(shown)
        changes = zip(others, self._with_limits(differences))
        lines = [f"from {first} to {level}: {display.estimate(*change)}" for level, change in changes]
        return "\n".join(lines + [f"and {len(levels) - len(shown)} more, in effects()"] * (len(levels) > len(shown)))

    def _line(self, name: str) -> str:
        """The slope is for a power of ten that suits the covariate's spread."""
        (slope,), ends = self._with_limits(self.rows.slope(name)), self._ends(name, 0.1)
        span, unit = np.ptp(shapes.as_numbers(pd.Series(ends))), "year" if isinstance(ends[0], pd.Timestamp) else "unit"
        step = 1.0 if 0.5 <= span < 10 else 10 ** np.floor(np.log10(span))
        per, (start, end) = unit if step == 1 else f"{step:,.9g} {unit}s", self._heights(name, ends)
        return f"{display.estimate(*slope * step)} per {per}, from {start} to {end}"

    def _turns(self, name: str, ends: list[Any]) -> list[tuple[Any, int]]:
        """Where between its ends the curve is highest (1) and lowest (-1)."""
        column = self.spec.frame[name]
        inside = column[column.between(*ends)].drop_duplicates().sort_values()
        grid = inside.iloc[np.unique(np.linspace(0, len(inside) - 1, _SEARCHED_VALUES).astype(int))].tolist()
        rho = Population(self.spec, most=_SEARCHED_ROWS).at(name, grid).evaluate(self.beta).value
        return [(grid[k], sign) for k, sign in sorted([(rho.argmax(), 1), (rho.argmin(), -1)]) if 0 < k < len(grid) - 1]

    def _curve(self, name: str) -> str:
        """A turn is chosen from the data, so it is named only if it is clear of both ends."""
        ends, lines = self._ends(name, 0.05), []
        for turn, sign in self._turns(name, ends):
            pairs = [(0, 2), (1, 2)] if sign > 0 else [(2, 0), (2, 1)]
            gaps = self._with_limits(self.rows.differences(name, [*ends, turn], pairs))
            if (gaps[:, 1] > 0).all():
                *heights, extreme = self._heights(name, [*ends, turn])
                kind, side = ("peak", "above") if sign > 0 else ("trough", "below")
                lines.append(f"a curve, with a {kind} of {extreme.replace(' at ', ' near ')}, which is")
                lines += [f"{display.estimate(*gap)} {side} the {height}" for gap, height in zip(gaps, heights)]
                lines[-2] += ", and"
        if lines:
            return "\n".join(lines)
        (change,) = self._with_limits(self.rows.differences(name, ends, [(0, 1)]))
        start, end = self._heights(name, ends)
        return f"a change of {display.estimate(*change)}, along a curve from {start} to {end}"

    def _change(self, name: str) -> str:
        self._cautions = []
        try:
            words = {"line": self._line, "curve": self._curve}.get(self.rows.shape(name), self._levels)(name)
        except BayescorrError:
            return "it cannot be changed alone in every row; see predict()"
        if others := shapes.partners(self.rows.terms, name):
            words += f"\nThis is an average: it depends on {display.joined(others)}."
        return words + _CONTINUED if self._cautions else words

    def _average(self) -> str:
        self._cautions = []
        (average,) = self._with_limits(self.rows.averages())
        words = display.estimate(*average)
        return words + _CONTINUED if self._cautions else words

    def words(self) -> dict[str, str]:
        changes = {f"With {name}": self._change(name) for name in self.rows.terms.uses.columns}
        varies = changes or self.rows.terms.groups
        return {"On average" if varies else "In all rows": self._average()} | changes
