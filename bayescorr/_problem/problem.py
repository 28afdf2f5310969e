"""A model as arrays: the engine's view of it, and the maps back to the user's units.

The parameter vector holds the coefficients in the working basis, beta first; then the SD of each penalised term; then
the correlations between terms; then the coefficients that vary by group, which are too many to enter a Hessian.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._design.basis import Basis
from bayescorr._engine import block
from bayescorr._engine.edges import edges_for
from bayescorr._engine.evaluate import FIRST_COLUMN, ONES, RESIDUALS, RESPONSES, WEIGHTS, Stage, by_row, evaluate
from bayescorr._engine.fit import Plan
from bayescorr._engine.jit import Array, address
from bayescorr._engine.newton import Work, workspace
from bayescorr._engine.penalty import Penalty, normal_penalty
from bayescorr._families.base import Family
from bayescorr._families.links import Link
from bayescorr._families.parts import Observed, Part, Regression
from bayescorr._families.states import EXACT, MISSING, Pairs
from bayescorr._problem.pools import Pool


class Block(NamedTuple):
    """One part's coefficients. Its linear predictor is (unit * theta[at] + centre) @ data[columns]."""

    part: Part
    basis: Basis
    at: slice
    columns: Array
    unit: float
    centre: Array
    spreads: Array = np.empty(0)  # the fixed SDs of the normal penalty on its last coefficients

    @property
    def held(self) -> slice:
        """The parameters that have the `spreads`."""
        return slice(self.at.stop - len(self.spreads), self.at.stop)

    @property
    def hidden(self) -> int:
        """1 if the basis has an intercept that the part lacks, because thresholds take its place."""
        return len(self.basis.names) - (self.at.stop - self.at.start)

    @property
    def names(self) -> tuple[str, ...]:
        return self.basis.names[self.hidden :]

    @property
    def free_names(self) -> tuple[str, ...]:
        """The names of the coefficients that no penalty holds, which come first."""
        return self.basis.names[self.hidden : self.basis.n_free]


class Penalised(NamedTuple):
    """A penalised term in a block: theta[at] are independent normals, with SDs theta[sd] * spreads."""

    block: Block
    kind: str
    label: str
    sd: int
    at: slice
    spreads: Array
    codes: int | None  # the data's column with each row's group, or None if the term's columns are the block's
    covariate: int = ONES  # the data's column that a group's coefficient multiplies
    slope_of: str | None = None  # its name, unless the coefficient is an intercept

    @property
    def is_mean_intercept(self) -> bool:
        return self.codes is not None and self.slope_of is None and self.block.part.role == "mean"


def padded(n: int) -> int:
    return -(-n // block.PAD) * block.PAD


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    link: Link
    plugin: bool
    y: Array
    data: Array
    blocks: dict[str, Block]
    penalised: tuple[Penalised, ...]
    start: Array
    state_columns: tuple[int, ...] = ()  # of the data, if any response is censored or missing
    pools: tuple[Pool, ...] = ()

    @cached_property
    def groupings(self) -> tuple[Penalised, ...]:
        return tuple(term for term in self.penalised if term.codes is not None)

    @cached_property
    def smooths(self) -> tuple[Penalised, ...]:
        return tuple(term for term in self.penalised if term.codes is None)

    @cached_property
    def is_free(self) -> Array:
        """For each coefficient, whether no penalty holds it."""
        return np.concatenate([np.arange(len(b.names)) < len(b.free_names) for b in self.blocks.values()])

    @cached_property
    def is_smooth(self) -> Array:
        """For each coefficient, whether its penalty has an SD to fit."""
        return ~self.is_free & (self.ridge == 0)

    @cached_property
    def ridge(self) -> Array:
        """The diagonal of the fixed penalty on the coefficients."""
        result = np.zeros(self.n_fixed)
        for b in self.blocks.values():
            result[b.held] = b.spreads**-2
        return result

    @property
    def states(self) -> Array | None:
        return self.data[list(self.state_columns), : self.n_rows].T if self.state_columns else None

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.y, self.states)

    @property
    def paired_weights(self) -> Array:
        """The weights, with zero for a row that lacks a response."""
        return self.weights if (states := self.states) is None else self.weights * (states != MISSING).all(axis=1)

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def weights(self) -> Array:
        return self.data[WEIGHTS, : self.n_rows]

    @cached_property
    def n_obs(self) -> int:
        return round(self.weights.sum())

    @property
    def n_beta(self) -> int:
        return self.blocks["beta"].at.stop

    @cached_property
    def n_fixed(self) -> int:
        return max(b.at.stop for b in self.blocks.values())

    @property
    def n_shared(self) -> int:
        """How many parameters come before those that vary by group."""
        return min((term.at.start for term in self.groupings), default=len(self.start))

    @property
    def n_sampled(self) -> int:
        """How many parameters a posterior covers: all but plug-in margins."""
        return self.n_beta if self.plugin else len(self.start)

    @cached_property
    def row_log_units(self) -> Array:
        """What standardising the responses adds to each row's log-likelihood."""
        each = [sum(np.log(b.unit) for b in self.blocks.values() if b.part.response == r) for r in (0, 1)]
        states = self.states
        return np.broadcast_to(sum(each), self.n_rows) if states is None else (states == EXACT) @ np.array(each)

    @cached_property
    def log_units(self) -> float:
        return float(self.weights @ self.row_log_units)

    def precision(self, theta: Array) -> Array:
        """The diagonal of the penalty on the coefficients, at the SDs in theta."""
        result = self.ridge.copy()
        for term in self.smooths:
            result[term.at] = (theta[term.sd] * term.spreads) ** -2
        return result

    def penalty(self, theta: Array) -> Penalty:
        """That penalty for the engine."""
        return normal_penalty(self.precision(theta))

    def workspace(self) -> Work:
        return workspace(len(self.start), self.n_fixed)

    def observed(self, part: Part) -> Observed:
        """A part's response, without its labels."""
        r, states = part.response or 0, self.states
        return Observed(part.name, self.y[:, r], self.weights * (True if states is None else states[:, r] != MISSING))

    def codes(self, term: Penalised, rows: Any = slice(None)) -> Array:
        return self.data[term.codes, : self.n_rows][rows].astype(np.int64)

    def covariate(self, term: Penalised, rows: Any = slice(None)) -> Array:
        return self.data[term.covariate, : self.n_rows][rows]

    def intercepts_of(self, b: Block) -> slice:
        """The parameters that stand in for a block's hidden intercept."""
        assert isinstance(b.part, Regression)
        return self.blocks[replace(b.part, role=str(b.part.intercept_in)).name].at

    @cached_property
    def positive(self) -> Array:
        """Rows of (a parameter that must be positive, -1), and of (one that must lie above another, that other)."""
        rows = [(term.sd, -1) for term in self.penalised]
        for b in self.blocks.values():
            rows += [(j, -1) for j in range(b.at.start, b.at.stop) if b.part.support.even]
            rows += [(j, j - 1) for j in range(b.at.start + 1, b.at.stop) if b.part.increasing]
        return np.array(rows, np.int64).reshape(-1, 2)

    def design(self, name: str, rows: Any = slice(None)) -> Array:
        return self.data[:, : self.n_rows][:, rows][self.blocks[name].columns]

    @cached_property
    def terms(self) -> Array:
        terms = [
            (slot, column, j)
            for b in self.blocks.values()
            for slot, columns in b.part.wiring(b.columns)
            for j, column in enumerate(columns, b.at.start)
        ]
        return np.array(terms, np.int64).reshape(-1, 3)

    def stage(self) -> Stage:
        """The joint likelihood."""
        return self._stage._replace(kernel=address(self.family.kernel), constants=self.family.constants())

    @cached_property
    def _stage(self) -> Stage:
        """It without the kernels' addresses, which hold in one process only."""
        groups = [(slot, g.codes, g.at.start, g.covariate) for g in self.groupings for slot in g.block.part.slots]
        offsets = [(block.slot.py_func(k), j) for b in self.blocks.values() for k, j in b.part.offsets(b.columns)]
        family, link = self.family, self.link
        return Stage(
            0, self.terms, np.array(groups, np.int64).reshape(-1, 4), family.n_slots,
            RESPONSES, 0, self.n_fixed, link.low, link.gain, True, family.bound_kernel is not None, (0, 0, 0, 0),
            np.array([*offsets, *zip((block.STATE1, block.STATE2), self.state_columns)], np.int64).reshape(-1, 2),
        )  # fmt: skip

    def independence(self) -> Stage:
        """The margins alone: the joint likelihood with slot 0 empty, under a link that maps 0 to 0."""
        joint = self.stage()
        groups = joint.groups[joint.groups[:, 0] > 0]
        return joint._replace(terms=self.terms[self.n_beta :], groups=groups, first=self.n_beta, low=-1.0, gain=2.0)

    def plan(self) -> Plan:
        joint, margins, kernels = self.stage(), self.independence(), self.family.plugin
        correlation, residuals, linear = joint._replace(last=self.n_beta), 0, []
        if kernels and kernels.margins:
            margins = margins._replace(kernel=address(kernels.margins), coupled=False)
        if kernels and self.plugin:
            residuals = address(kernels.residuals)
            correlation = correlation._replace(
                kernel=address(kernels.correlation), terms=self.terms[: self.n_beta], n_slots=1, responses=RESIDUALS
            )
            pairs = [(self.blocks[mean].at, self.blocks[scale].at) for mean, scale in kernels.least_squares]
            if all(scale.stop == scale.start + 1 for _, scale in pairs):
                linear = [(mean.start - self.n_beta, mean.stop - self.n_beta, scale.start) for mean, scale in pairs]
        closed_form, edge = np.array(linear, np.int64) if linear else None, self.family.edge_kernel(self.plugin)
        return Plan(
            margins, correlation, joint, residuals, closed_form, self.start, self.constant, self.family.continuous,
            edge and edges_for(address(edge), len(self.start)),
        )  # fmt: skip

    @cached_property
    def constant(self) -> Array:
        """The beta whose linear predictor is nearest to 1."""
        if self.blocks["beta"].basis.has_intercept:
            return np.eye(self.n_beta)[0]
        return self.design("beta") @ self.weights / self.weights.sum() * self.is_free[: self.n_beta]

    @cached_property
    def can_be_constant(self) -> bool:
        """Whether the correlation's terms hold a constant: an intercept, or such as a column for every level."""
        if self.blocks["beta"].basis.has_intercept:
            return True
        return bool(np.abs(self.constant @ self.design("beta") - 1).max() < 1e-8)

    def derivatives(
        self, theta: Array, stage: Stage | None = None, data: Array | None = None
    ) -> tuple[float, Array, Array]:
        """The log-likelihood in the responses' units, with its gradient and Hessian."""
        key = theta.tobytes() if stage is None and data is None else None
        if (found := self._latest.get(key)) is None:
            work, data = self.workspace(), self.data if data is None else data
            value = evaluate(stage or self.stage(), data, data.shape[1], theta, 2, 0.0, 0.0, *work[:3])
            found = value - self.log_units, work.grad, work.hess
            if key is not None:
                self._latest.clear()
                self._latest[key] = found
        return found[0], found[1].copy(), found[2].copy()

    @cached_property
    def _latest(self) -> dict[bytes | None, tuple[float, Array, Array]]:
        """The last `derivatives`, since a fit's covariance, checks and degrees of freedom all ask for the same."""
        return {}

    def by_row(
        self, thetas: Array, lines: Sequence[int], stage: Stage | None = None, rows: Any = None, data: Any = None
    ) -> Array:
        """Lines of the kernel's block, unweighted, as an array (draw, line, row)."""
        data = self.data if data is None else data
        data = data if rows is None else np.ascontiguousarray(data[:, : self.n_rows][:, rows])
        thetas = np.array(thetas, ndmin=2, order="C")
        out = np.empty((len(thetas), len(lines), self.n_rows if rows is None else data.shape[1]))
        order = 2 if max(lines) >= block.d2.py_func(0, 0) else 1
        by_row(stage or self.stage(), data, thetas, order, np.array(lines), block.aligned(block.LENGTH), out)
        return out

    def slots(self, theta: Array) -> Array:
        return self.by_row(theta, [block.slot.py_func(k) for k in range(self.family.n_slots)])[0]

    def slot_scores(self, theta: Array, stage: Stage | None = None, rows: Any = None) -> Array:
        return self.by_row(theta, [block.d1.py_func(k) for k in range(self.family.n_slots)], stage, rows)[0]

    def predictors(self, theta: Any, rows: Any = slice(None)) -> dict[str, Any]:
        """Each part's linear predictor in the responses' units. `theta` may be a PyTensor vector."""
        result = {}
        for name, b in self.blocks.items():
            value = b.unit * theta[b.at] + b.centre
            result[name] = value @ self.design(name, rows) if b.part.by_row else value
        for g in self.groupings:
            own = theta[g.at][self.codes(g, rows)] * (g.block.unit * self.covariate(g, rows))
            result[g.block.part.name] = result[g.block.part.name] + own
        return result

    @cached_property
    def affine(self) -> tuple[Array, Array]:
        """The matrix and shift that take working coefficients to the user's units, before any part's support."""
        matrix, shift = np.zeros((self.n_fixed, self.n_fixed)), np.zeros(self.n_fixed)
        for b in self.blocks.values():
            to_user = b.basis.to_user[b.hidden :, b.hidden :]
            matrix[b.at, b.at], shift[b.at] = b.unit * to_user, to_user @ b.centre
            if b.hidden:
                matrix[self.intercepts_of(b), b.at] = -b.basis.to_user[0, 1:]
        return matrix, shift

    def to_user(self, theta: Any) -> dict[str, Any]:
        """Each part's coefficients in the user's units, along the last axis. `theta` may be a tensor."""
        matrix, shift = self.affine
        user = theta[..., : self.n_fixed] @ matrix.T + shift
        return {name: b.part.support.to_user(user[..., b.at]) for name, b in self.blocks.items()}

    def response_columns(self, pairs: Pairs) -> tuple[Array, Array]:
        """The columns that depend on the responses, and their values as an array (..., column, row)."""
        y, states = pairs
        standard, places = [y[..., 0], y[..., 1]], [RESPONSES, RESPONSES + 1, *self.state_columns]
        own = [] if states is None else [states[..., 0], states[..., 1]]
        for name, b in self.blocks.items():
            r = b.part.response or 0
            if b.part.standardises:
                standard[r] = (standard[r] - b.centre @ self.design(name)) / b.unit
            if columns := b.part.columns(y[..., r], len(b.names)):
                places, own = [*places, *b.columns], own + columns
        responses = [margin.kernel_values(values) for margin, values in zip(self.family.margins, standard)]
        return np.array(places), np.stack(responses + own, axis=-2)

    def some_rows(self, size: int) -> Array:
        """A random sample, and always the same one. Evenly spaced rows could miss a level of a factor."""
        return np.sort(np.random.default_rng(0).choice(self.n_rows, size, replace=False))

    def with_rows(self, rows: Array, weights: Array) -> Problem:
        """The same model, in the same basis, on these rows with these weights."""
        data = block.aligned(len(self.data), padded(len(rows)))
        data[:] = self.data[:, np.pad(rows, (0, data.shape[1] - len(rows)), mode="edge")]
        data[WEIGHTS] = np.pad(weights, (0, data.shape[1] - len(rows)))
        return replace(self, y=self.y[rows], data=data)

    def merged(self) -> tuple[Problem, Array]:
        """The problem with identical rows merged into weights, if that halves it, and each row's place in it."""
        return self._merged or (self, np.arange(self.n_rows))

    @cached_property
    def _merged(self) -> tuple[Problem, Array] | None:
        if not self.family.discrete:
            return None
        place = np.zeros(self.n_rows, np.int64)
        for column in (*self.y.T, *self.data[FIRST_COLUMN:, : self.n_rows]):
            codes, values = pd.factorize(column.round(12) + 0.0)
            place, patterns = pd.factorize(place * len(values) + codes)
            if 2 * len(patterns) > self.n_rows:
                return None
        return self.with_rows(np.unique(place, return_index=True)[1], np.bincount(place, self.weights)), place

    def restricted(self, directions: Array) -> Problem:
        """The model whose working beta is `directions` @ its own, for orthonormal directions. It has no smooths."""
        p, lost = directions.shape[1], self.n_beta - directions.shape[1]
        beta = self.blocks["beta"]
        blocks = {name: b._replace(at=slice(b.at.start - lost, b.at.stop - lost)) for name, b in self.blocks.items()}
        basis = Basis(("",) * p, np.eye(p), np.eye(p), False)
        blocks["beta"] = Block(beta.part, basis, slice(0, p), len(self.data) + np.arange(p), 1.0, np.zeros(p))
        data = np.concatenate([self.data, directions.T @ self.data[beta.columns]])
        start = np.concatenate([directions.T @ self.start[: self.n_beta], self.start[self.n_beta :]])
        return replace(self, data=data, blocks=blocks, penalised=(), pools=(), start=start)
