"""The default mean and spread of a rank margin: whatever the correlation depends on, they may depend on in any way.

A number enters as its normal score and some waves in that, and a factor as an indicator of each level. An interaction
gets their products. A fixed normal penalty holds every column, so a level in which a response is always at its floor
still has a finite fit. Saved fits depend on the constants and the rules here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError
from bayescorr._design.basis import Basis, Design
from bayescorr._engine.jit import Array
from bayescorr._families.margins.scores import Waves, covariate_scores

# The last rows at each end of a covariate share a mean. One that had its own could be fitted exactly, and as it
# also has the most say in beta, its rho would run to 1.
_ALIKE_ROWS, _ALIKE_SHARE = 6, 0.025
_MOST_WAVES, _ROWS_PER_WAVE = 8, 20
_SCALE_WAVES = 0.6  # as a share of the mean's
_SPREADS = {"mean": (1.5, 1.0), "scale": (0.5, 0.3)}  # of an indicator, and of a score; wave k has a k-th of that


class Variable(NamedTuple):
    """One factor of a term, in the fitted rows."""

    name: str
    values: Array  # numbers, or the codes of levels
    discrete: bool

    @classmethod
    def of(cls, name: str, column: pd.Series, declared: bool = False) -> Variable:
        discrete = declared or column.dtype.kind not in "iufM"
        return cls(name, pd.factorize(column, sort=True)[0] if discrete else column.to_numpy().astype(float), discrete)

    def take(self, rows: Array | slice) -> Variable:
        return self._replace(values=self.values[rows])


class _Score(NamedTuple):
    distinct: Array
    place: Array

    def curve(self, size: int) -> Array:
        """The score and up to `size` waves, one in each row."""
        waves = Waves(self.distinct[0], self.distinct[-1], min(size, len(np.unique(self.distinct)) - 2))
        return waves.at(np, self.distinct)[0][:, self.place]

    def is_like(self, other: _Score) -> bool:
        """Whether they order the rows in the same way or in reverse, as x and log(x) do."""
        return (self.place == other.place).all() or (self.place + other.place == len(self.distinct) - 1).all()


def _pieces(terms: Sequence[Sequence[Variable]], weights: Array) -> Iterator[tuple[Array | None, list[_Score]]]:
    """Each variable alone, and each interaction: the codes of its factors' cells if it has any, and its scores."""
    variables, scores = {v.name: v for term in terms for v in term}, dict[str, _Score]()
    alike, known = min(_ALIKE_ROWS, _ALIKE_SHARE * weights.sum()), {}
    for name, variable in variables.items():
        if variable.discrete:
            known[name] = name
        elif np.ptp((score := _Score(*covariate_scores(variable.values, weights, alike))).distinct) > 0:
            known[name] = next((other for other in scores if score.is_like(scores[other])), name)
            scores.setdefault(known[name], score)
    together = [tuple(sorted({known[v.name] for v in term if v.name in known})) for term in terms]
    for names in filter(None, dict.fromkeys([*((name,) for name in known.values()), *together])):
        cells = None
        for codes in (variables[name].values for name in names if name not in scores):
            cells = np.unique(codes if cells is None else cells * (codes.max() + 1) + codes, return_inverse=True)[1]
        yield cells, [scores[name] for name in names if name in scores]


def _columns(terms: Sequence[Sequence[Variable]], weights: Array) -> tuple[list[tuple[int, Array]], int]:
    """Each column with its order (-1 for an indicator, 0 for a score, k for wave k); and the waves in a curve."""
    pieces, n, result = list(_pieces(terms, weights)), weights.sum(), []
    copies = [1 if cells is None else cells.max() + 1 for cells, _ in pieces]
    n_curves = max(1, sum(count for count, (_, scores) in zip(copies, pieces) if len(scores) == 1))
    room = min(n / _ROWS_PER_WAVE, limits.TERMS / 4, limits.DESIGN_CELLS / 4 / len(weights)) // n_curves
    size = int(min(round(n**0.25), _MOST_WAVES, room))
    if sum(copies) > limits.TERMS:
        raise BayescorrError(
            f"The default mean and spread of a rank margin would have {sum(copies):,} columns, past the limit of "
            f"{limits.TERMS}. Merge levels, or give mean= and scale=."
        )
    for count, (cells, scores) in zip(copies, pieces):
        product = np.prod([score.distinct[score.place] for score in scores], axis=0)
        for order, column in enumerate(scores[0].curve(size) if len(scores) == 1 else [product], 0 if scores else -1):
            result += [(order, column if cells is None else column * (cells == k)) for k in range(count)]
    return sorted(result, key=lambda column: column[0]), size


def flexible_designs(terms: Sequence[Sequence[Variable]], weights: Array) -> dict[str, Design]:
    """The designs of the ``"mean"`` and the ``"scale"``. The second has the first of the same columns."""
    columns, size = _columns(terms, weights)
    q, orders = np.ones((1 + len(columns), len(weights))), np.array([order for order, _ in columns], int)
    for row, (_, column) in zip(q[1:], columns):
        np.subtract(column, weights @ column / weights.sum(), out=row)
    designs = {}
    for role, (of_level, of_score) in _SPREADS.items():
        own = orders[orders <= round(size * (_SCALE_WAVES if role == "scale" else 1))]
        names, identity = ("Intercept", *(f"curves[{j + 1}]" for j in range(len(own)))), np.eye(len(own) + 1)
        spreads = np.where(own < 0, of_level, of_score / np.maximum(own, 1))
        designs[role] = Design(Basis(names, identity, identity, True, len(own)), q, (), spreads)
    return designs


def _nearest(variable: Variable, n: int) -> Variable:
    """The rows after the first n take the nearest of those rows' values. A score changes only at such a value."""
    known, values = np.unique(variable.values[:n]), variable.values.copy()
    if not variable.discrete:
        values[n:] = known[np.searchsorted((known[1:] + known[:-1]) / 2, values[n:])]
    return variable._replace(values=values)


def for_new_rows(terms: Sequence[Sequence[Variable]], weights: Array, n_new: int) -> Array:
    """The columns in new rows, one in each row. The variables have the fitted rows, and then the new ones."""
    n, terms = len(weights), [[_nearest(variable, len(weights)) for variable in term] for term in terms]
    fitted = flexible_designs([[variable.take(slice(n)) for variable in term] for term in terms], weights)["mean"].q
    both = flexible_designs(terms, np.append(weights, np.zeros(n_new)))["mean"].q
    if len(both) != len(fitted) or not np.allclose(both[:, :n], fitted):
        raise BayescorrError(
            "The default curves of a rank margin do not extend to these rows, which combine covariates in a way that "
            "no fitted row does. Leave those rows out, or give mean= and scale=."
        )
    return both[:, n:]
