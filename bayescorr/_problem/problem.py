"""A model as arrays: the engine's view of it, and the maps back to the user's units.

The parameter vector holds the coefficients in the working basis, beta first; then the SD of each set of
varying intercepts; then those intercepts. A continuous response is worked on as its least-squares
residual over that residual's SD.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescorr._base.errors import BayescorrError
from bayescorr._design.basis import Basis
from bayescorr._engine import block
from bayescorr._engine.evaluate import FIRST_COLUMN, ONES, RESIDUALS, RESPONSES, WEIGHTS, Stage, by_row, evaluate
from bayescorr._engine.fit import Plan
from bayescorr._engine.jit import Array, address
from bayescorr._engine.newton import Work, workspace
from bayescorr._families.base import Family, Part
from bayescorr._families.links import Link
from bayescorr._families.student import nu_of, v_of


class Block(NamedTuple):
    """One part's coefficients. Its linear predictor is (unit * theta[at] + centre) @ data[lines]."""

    part: Part
    basis: Basis
    at: slice
    lines: Array
    unit: float
    centre: Array

    @property
    def hidden(self) -> int:
        """1 if the basis has an intercept that the part lacks, because thresholds take its place."""
        return len(self.basis.names) - (self.at.stop - self.at.start)

    @property
    def names(self) -> tuple[str, ...]:
        return self.basis.names[self.hidden :]


class Grouping(NamedTuple):
    """One set of varying intercepts."""

    block: Block
    column: str
    line: int
    sd: int
    at: slice


class Groups(NamedTuple):
    """A request for varying intercepts in a part, with each row's group numbered from 0."""

    part: str
    column: str
    codes: Array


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
    groupings: tuple[Grouping, ...]
    start: Array

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def weights(self) -> Array:
        return self.data[WEIGHTS, : self.n_rows]

    @cached_property
    def n_obs(self) -> int:
        return int(self.weights.sum())

    @property
    def n_beta(self) -> int:
        return self.blocks["beta"].at.stop

    @property
    def n_fixed(self) -> int:
        return max(b.at.stop for b in self.blocks.values())

    @property
    def n_sampled(self) -> int:
        """How many parameters a posterior covers: all but plug-in margins."""
        return self.n_beta if self.plugin else len(self.start)

    @cached_property
    def log_units(self) -> float:
        """What standardising the responses adds to each row's log-likelihood."""
        return float(sum(np.log(b.unit) for b in self.blocks.values()))

    def workspace(self) -> Work:
        return workspace(len(self.start), self.n_fixed)

    def columns(self, name: str, rows: Any = slice(None)) -> Array:
        return self.data[:, : self.n_rows][:, rows][self.blocks[name].lines]

    @cached_property
    def terms(self) -> Array:
        terms = []
        for b in self.blocks.values():
            for side, slot in enumerate(b.part.slots):
                # A threshold is the lower limit of the category above it, and the upper limit of the one below.
                lines = b.lines[1 - side :] if b.part.role == "cut" else b.lines
                terms += [(slot, line, j) for line, j in zip(lines, range(b.at.start, b.at.stop))]
        return np.array(terms, np.int64).reshape(-1, 3)

    def stage(self) -> Stage:
        """The joint likelihood."""
        groups = [(slot, g.line, g.at.start) for g in self.groupings for slot in g.block.part.slots]
        family, link = self.family, self.link
        return Stage(
            address(family.kernel), self.terms, np.array(groups, np.int64).reshape(-1, 3), family.n_slots,
            RESPONSES, 0, self.n_fixed, link.low, link.gain, True, family.gauge is not None,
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
            scales = [b for b in self.blocks.values() if b.part.role == "scale"]
            if scales and all(len(b.lines) == 1 for b in scales):
                means = [self.blocks[f"mean{r}"].at for r in (1, 2)]
                linear = [(m.start - self.n_beta, m.stop - self.n_beta, s.at.start) for m, s in zip(means, scales)]
        closed_form = np.array(linear, np.int64).reshape(-1, 3)
        continuous = self.family.kinds == ("continuous", "continuous")
        return Plan(margins, correlation, joint, residuals, closed_form, self.start, self.constant, continuous)

    @cached_property
    def constant(self) -> Array:
        """The beta whose linear predictor is nearest to 1."""
        if self.blocks["beta"].basis.has_intercept:
            return np.eye(self.n_beta)[0]
        return self.columns("beta") @ self.weights / self.weights.sum()

    @cached_property
    def can_be_constant(self) -> bool:
        """Whether the correlation's terms hold a constant: an intercept, or such as a column for every level."""
        if self.blocks["beta"].basis.has_intercept:
            return True
        return bool(np.abs(self.constant @ self.columns("beta") - 1).max() < 1e-8)

    def derivatives(
        self, theta: Array, stage: Stage | None = None, data: Array | None = None
    ) -> tuple[float, Array, Array]:
        """The log-likelihood in the responses' units, with its gradient and Hessian."""
        work, data = self.workspace(), self.data if data is None else data
        value = evaluate(stage or self.stage(), data, data.shape[1], theta, 2, 0.0, 0.0, *work[:3])
        return value - self.n_obs * self.log_units, work.grad, work.hess

    def by_row(self, thetas: Array, lines: Sequence[int], stage: Stage | None = None, rows: Any = None) -> Array:
        """Lines of the kernel's block, unweighted, as an array (draw, line, row)."""
        data = self.data if rows is None else np.ascontiguousarray(self.data[:, : self.n_rows][:, rows])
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
            result[name] = value if b.part.role == "cut" else value @ self.columns(name, rows)
        for g in self.groupings:
            levels = self.data[g.line, : self.n_rows][rows].astype(np.int64)
            result[g.block.part.name] = result[g.block.part.name] + g.block.unit * theta[g.at][levels]
        return result

    @cached_property
    def affine(self) -> tuple[Array, Array]:
        """The matrix and shift that take working coefficients to the user's units, nu still being v."""
        matrix, shift = np.zeros((self.n_fixed, self.n_fixed)), np.zeros(self.n_fixed)
        for b in self.blocks.values():
            to_user = b.basis.to_user[b.hidden :, b.hidden :]
            matrix[b.at, b.at], shift[b.at] = b.unit * to_user, to_user @ b.centre
            if b.hidden:
                matrix[self.blocks[b.part._replace(role="cut").name].at, b.at] = -b.basis.to_user[0, 1:]
        return matrix, shift

    def to_user(self, theta: Any) -> dict[str, Any]:
        """Each part's coefficients in the user's units, along the last axis. `theta` may be a tensor."""
        matrix, shift = self.affine
        user = theta[..., : self.n_fixed] @ matrix.T + shift
        return {name: nu_of(user[..., b.at]) if name == "nu" else user[..., b.at] for name, b in self.blocks.items()}

    def response_lines(self, y: Array, rows: Any = slice(None)) -> tuple[Array, Array]:
        """The lines that depend on responses y of shape (..., row, 2), and their values (..., line, row)."""
        standard, lines, values = y.copy(), [RESPONSES, RESPONSES + 1], []
        for b in self.blocks.values():
            if b.part.role == "mean" and self.family.kinds[b.part.response or 0] == "continuous":
                standard[..., b.part.response] -= b.centre @ self.columns(b.part.name, rows)
                standard[..., b.part.response] /= b.unit
            elif b.part.role == "cut":
                lines += list(b.lines)
                values += [-1.0 * (y[..., b.part.response] == k) for k in range(len(b.lines))]
        standard = self.family.kernel_responses(standard)
        return np.array(lines), np.stack([standard[..., 0], standard[..., 1], *values], axis=-2)

    def with_rows(self, rows: Array, weights: Array) -> Problem:
        """The same model, in the same basis, on these rows with these weights."""
        data = block.aligned(len(self.data), padded(len(rows)))
        data[:] = self.data[:, np.pad(rows, (0, data.shape[1] - len(rows)), mode="edge")]
        data[WEIGHTS] = np.pad(weights, (0, data.shape[1] - len(rows)))
        return replace(self, y=self.y[rows], data=data)

    def merged(self) -> tuple[Problem, Array]:
        """The problem with identical rows merged into weights, if that halves it, and each row's place in it."""
        unchanged = self, np.arange(self.n_rows)
        if "continuous" in self.family.kinds:
            return unchanged
        place = np.zeros(self.n_rows, np.int64)
        for line in (*self.y.T, *self.data[FIRST_COLUMN:, : self.n_rows]):
            codes, values = pd.factorize(line.round(12) + 0.0)
            place, patterns = pd.factorize(place * len(values) + codes)
            if 2 * len(patterns) > self.n_rows:
                return unchanged
        return self.with_rows(np.unique(place, return_index=True)[1], np.bincount(place, self.weights)), place

    def restricted(self, directions: Array) -> Problem:
        """The model whose working beta is `directions` @ its own, for orthonormal directions."""
        p, lost = directions.shape[1], self.n_beta - directions.shape[1]
        beta = self.blocks["beta"]
        blocks = {name: b._replace(at=slice(b.at.start - lost, b.at.stop - lost)) for name, b in self.blocks.items()}
        basis = Basis(("",) * p, np.eye(p), np.eye(p), False)
        blocks["beta"] = Block(beta.part, basis, slice(0, p), len(self.data) + np.arange(p), 1.0, np.zeros(p))
        data = np.concatenate([self.data, directions.T @ self.data[beta.lines]])
        start = np.concatenate([directions.T @ self.start[: self.n_beta], self.start[self.n_beta :]])
        return replace(self, data=data, blocks=blocks, start=start)


_CONSTANT = Basis(("nu",), np.eye(1), np.eye(1), True)


def _least_squares(y: Array, q: Array, weights: Array, name: str) -> tuple[Array, float]:
    share = weights / weights.sum()
    centre = q @ (share * y)
    centre += q @ (share * (y - centre @ q))  # a second pass removes the rounding of a large mean
    residual = y - centre @ q
    size = np.abs(residual).max()
    if not size > 1e-13 * np.abs(y).max():
        raise BayescorrError(
            f"The terms of the mean predict the response {name!r} exactly, so nothing is left to correlate. "
            "Remove the term that copies it."
        )
    return centre, float(size * np.sqrt(share @ (residual / size) ** 2))


def make_problem(
    family: Family,
    link: Link,
    plugin: bool,
    y: Array,
    weights: Array,
    designs: Mapping[str, tuple[Basis, Array]],
    groups: Sequence[Groups] = (),
    labels: Sequence[Sequence[Any]] = ((), ()),
    responses: Sequence[str] = ("y1", "y2"),
) -> Problem:
    """Lay out a model. `designs` has each regression's basis and columns; a scale defaults to a constant."""
    n, size, n_lines = len(y), 0, FIRST_COLUMN
    blocks: dict[str, Block] = {}
    placed: dict[int, tuple[Array, Array]] = {}
    start: list[Array] = []
    for part in family.parts:
        r, unit = part.response or 0, 1.0
        if part.role == "cut":
            counts = np.bincount(y[:, r].astype(int), weights)
            levels = labels[r] or range(len(counts))
            names = tuple(f"{low}|{high}" for low, high in pairwise(levels))
            basis, lines = (
                Basis(names, np.eye(len(names)), np.eye(len(names)), False),
                n_lines + np.arange(len(counts)),
            )
            initial = ndtri(np.cumsum(counts)[:-1] / counts.sum())
            n_lines += len(counts)
        elif part.name not in designs:
            basis = _CONSTANT if part.role == "nu" else replace(_CONSTANT, names=("Intercept",))
            lines, initial = np.array([ONES]), np.array([v_of(8.0) if part.role == "nu" else 0.0])
        else:
            basis, q = designs[part.name]
            first = int(basis.has_intercept)
            if id(q) not in placed:  # parts with the same terms share their columns
                placed[id(q)] = n_lines + np.arange(len(q) - first), q[first:]
                n_lines += len(q) - first
            hidden = part.role == "mean" and family.kinds[r] == "ordinal"
            lines = np.concatenate([[ONES] if first and not hidden else [], placed[id(q)][0]]).astype(np.int64)
            initial = np.zeros(len(lines))
        centre = np.zeros(len(initial))
        if part.role == "mean" and family.kinds[r] == "continuous":
            centre, unit = _least_squares(y[:, r], designs[part.name][1], weights, responses[r])
        elif part.role == "scale":
            centre[0] = np.log(blocks[f"mean{r + 1}"].unit)
        elif part.role == "beta" and link.low == 0 and basis.has_intercept:
            initial[0] = -0.5
        blocks[part.name] = Block(part, basis, slice(size, size + len(initial)), lines, unit, centre)
        start.append(initial)
        size += len(initial)

    data = block.aligned(n_lines + len(groups), padded(n))
    data[WEIGHTS, :n], data[ONES] = weights, 1.0
    for lines, q in placed.values():
        data[lines, :n] = q
    groupings, end = [], size + len(groups)
    for k, group in enumerate(groups):
        data[n_lines + k, :n] = group.codes
        at = slice(end, end := end + int(group.codes.max()) + 1)
        groupings.append(Grouping(blocks[group.part], group.column, n_lines + k, size + k, at))
    theta = np.concatenate([*start, np.full(len(groups), 0.5), np.zeros(end - size - len(groups))])
    problem = Problem(family, link, plugin, y, data, blocks, tuple(groupings), theta)
    lines, values = problem.response_lines(y)
    data[lines, :n] = values
    data[WEIGHTS + 1 :, n:] = data[WEIGHTS + 1 :, n - 1 : n]
    return problem
