"""Lay out a family's parts and a model's designs as a `Problem`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayescorr._design.basis import Basis, Design, PenalisedTerm
from bayescorr._engine import block
from bayescorr._engine.evaluate import FIRST_COLUMN, ONES, WEIGHTS
from bayescorr._engine.jit import Array
from bayescorr._families.base import Family
from bayescorr._families.links import Link
from bayescorr._families.margins.base import Response
from bayescorr._families.parts import Observed, Part, Regression
from bayescorr._families.states import LEFT, MISSING, RIGHT, Pairs, filled
from bayescorr._problem.pools import Pool
from bayescorr._problem.problem import Block, Penalised, Problem, padded

_UNNAMED = (Response("y1"), Response("y2"))


class _Columns:
    """The data's columns, as they are gathered. Parts with the same design share its columns."""

    def __init__(self) -> None:
        self.values: list[Array] = []
        self._places: dict[int, Array] = {}

    def add(self, columns: Sequence[Array] | Array) -> Array:
        self.values.extend(columns)
        return FIRST_COLUMN + np.arange(len(self.values) - len(columns), len(self.values))

    def of_codes(self, codes: Array) -> int:
        if id(codes) not in self._places:
            self._places[id(codes)] = self.add([codes])
        return int(self._places[id(codes)][0])

    def of_design(self, design: Design) -> Array:
        if id(design.q) not in self._places:
            first = int(design.basis.has_intercept)
            self._places[id(design.q)] = np.concatenate([np.full(first, ONES), self.add(design.q[first:])])
        return self._places[id(design.q)]


def _block(
    part: Part, design: Design | None, observed: Observed, first: int, response_unit: float, columns: _Columns
) -> Block:
    if design is None:
        names = part.labels(observed)
        own, size = part.columns(observed.values[:1], len(names)), len(names)  # `response_columns` fills them in
        basis, spreads = Basis(names, np.eye(size), np.eye(size), not own, len(part.spreads)), part.spreads
        places, orthonormal = columns.add(own) if own else np.array([ONES]), np.ones((1, len(observed.values)))
    else:
        hidden = isinstance(part, Regression) and part.intercept_in is not None
        basis, spreads, places = (
            design.basis,
            design.spreads,
            columns.of_design(design)[hidden : len(design.basis.names)],
        )
        size, orthonormal = len(places), design.q[hidden : basis.n_free]
    leading, unit = part.units(observed, orthonormal, response_unit)
    centre = np.zeros(size)
    centre[: np.size(leading)] = leading
    return Block(part, basis, slice(first, first + size), places, unit, centre, spreads)


def _pooled_together(terms: list[tuple[Block, PenalisedTerm]]) -> list[list[int]]:
    places: dict[Hashable, list[int]] = {}
    for k, (b, term) in enumerate(terms):
        places.setdefault(k if term.pool is None else (b.part.role, term.pool), []).append(k)
    return list(places.values())


def _to_user(terms: list[tuple[Block, PenalisedTerm]]) -> Array:
    """For one pool, in which each part's columns come together."""
    if terms[0][1].codes is None:
        return np.array([[terms[0][0].unit]])
    return block_diag(*(b.unit * term.varying.basis.to_user for b, term in terms if term.first == 0))


def _penalised(
    terms: list[tuple[Block, PenalisedTerm]], n_fixed: int, columns: _Columns
) -> tuple[tuple[Penalised, ...], tuple[Pool, ...]]:
    together = _pooled_together(terms)
    ends = np.cumsum([n_fixed + len(terms), *(math.comb(len(places), 2) for places in together)]).tolist()
    result, end = [], ends[-1]
    for k, (b, term) in enumerate(terms):
        first = b.at.start - b.hidden + term.first if term.codes is None else end
        at = slice(first, first + len(term.spreads))
        own = Penalised(b, term.kind, term.label, n_fixed + k, at, term.spreads, None)
        if term.codes is not None:
            basis, covariate, end = term.varying.basis, int(columns.of_design(term.varying)[term.first]), at.stop
            slope_of = basis.names[term.first] if term.first >= basis.has_intercept else None
            own = own._replace(codes=columns.of_codes(term.codes), covariate=covariate, slope_of=slope_of)
        result.append(own)
    pools = [
        Pool(tuple(result[k] for k in places), slice(first, last), _to_user([terms[k] for k in places]))
        for places, first, last in zip(together, ends, ends[1:])
    ]
    return tuple(result), tuple(pools)


def _fitted(
    family: Family, pairs: Pairs, weights: Array, responses: Sequence[Response]
) -> tuple[Family, Pairs, list[Observed]]:
    """The family that suits these data, and the responses as it takes them."""
    y, states = pairs if pairs.states is not None and pairs.states.any() else Pairs(pairs.y)
    if states is not None:
        family, y = family.for_states(censored=bool(np.isin(states, (LEFT, RIGHT)).any())), filled(y, states)
    margins, each = [], []
    for r, (margin, (name, levels)) in enumerate(zip(family.margins, responses)):
        own = None if states is None else states[:, r]
        observed = Observed(name, y[:, r], weights if own is None else weights * (own != MISSING), levels)
        margin, values = margin.fitted_to(observed, own)
        margins.append(margin)
        each.append(observed._replace(values=values))
    if any(new is not old for new, old in zip(margins, family.margins)):
        family, y = replace(family, margins=(margins[0], margins[1])), np.column_stack([o.values for o in each])
    return family, Pairs(y, states), each


def make_problem(
    family: Family,
    link: Link,
    plugin: bool,
    pairs: Pairs,
    weights: Array,
    designs: Mapping[str, Design],
    responses: Sequence[Response] = _UNNAMED,
) -> Problem:
    """A part that has no entry in `designs` supplies its own columns, or multiplies a constant."""
    family, pairs, each = _fitted(family, pairs, weights, responses)
    columns, blocks, starts, size, y = _Columns(), dict[str, Block](), [], 0, pairs.y
    for part in family.parts:
        observed = each[part.response or 0]
        unit = math.prod(b.unit for b in blocks.values() if b.part.response == part.response)
        blocks[part.name] = b = _block(part, designs.get(part.name), observed, size, unit, columns)
        starts.append(part.start(observed, b.at.stop - size, b.basis.has_intercept, link))
        size = b.at.stop
    terms = [(blocks[name], term) for name, design in designs.items() for term in design.penalised]
    penalised, pools = _penalised(terms, size, columns)
    rest = sum(len(pool.pairs) for pool in pools) + sum(len(t.spreads) for t in penalised if t.codes is not None)
    start = np.concatenate([*starts, np.full(len(terms), 0.5), np.zeros(rest)])
    state_columns = () if pairs.states is None else tuple(columns.add(pairs.states.T).tolist())

    n, data = len(y), block.aligned(FIRST_COLUMN + len(columns.values), padded(len(y)))
    data[WEIGHTS, :n], data[ONES] = weights, 1.0
    for j, values in enumerate(columns.values, FIRST_COLUMN):
        data[j, :n] = values
    problem = Problem(family, link, plugin, y, data, blocks, penalised, start, state_columns, pools)
    places, values = problem.response_columns(pairs)
    data[places, :n] = values
    data[WEIGHTS + 1 :, n:] = data[WEIGHTS + 1 :, n - 1 : n]
    return problem
