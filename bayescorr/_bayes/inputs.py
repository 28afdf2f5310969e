"""The data of the PyMC model: what it needs to know of each row, in the user's units."""

from __future__ import annotations

import numpy as np

from bayescorr._bayes import labels
from bayescorr._design.basis import Basis
from bayescorr._design.groups import Effects
from bayescorr._engine.jit import Array
from bayescorr._problem.problem import Block
from bayescorr._problem.spec import Spec

WEIGHT, FITTED_ROW = "row_weight", "fitted_row"


def design(name: str) -> str:
    """The name of what a variable multiplies."""
    return f"design_{name}"


def index(group: str) -> str:
    """The name of each row's place among a grouping's levels. At -1 it is in a typical group."""
    return f"index_{group}"


def with_designs(spec: Spec) -> dict[str, Block]:
    """The correlation, and each part that has terms besides an intercept."""
    blocks = spec.problem.blocks.items()
    return {n: b for n, b in blocks if n == "beta" or (b.part.by_row and len(b.basis.names) > b.basis.has_intercept)}


def slopes(spec: Spec) -> dict[str, tuple[Effects, int]]:
    """For each varying slope, the term that it is in and its column there."""
    columns = {
        name: [(each, j) for each in own for j in range(len(each.design.q))] for name, own in spec.effects.items()
    }
    names, result = labels.varying_names(spec), dict[str, tuple[Effects, int]]()
    for term in spec.problem.groupings:
        found = columns[term.block.part.name].pop(0)
        result |= {names[term.sd]: found} if term.slope_of else {}
    return result


def _unrotated(q: Array, basis: Basis) -> Array:
    x = q.T @ basis.from_user
    return np.where(np.abs(x - np.rint(x)) < 1e-14 * np.abs(x).max(axis=0), np.rint(x) + 0.0, x)  # as for indicators


def fitted(spec: Spec) -> labels.Variables:
    problem, result = spec.problem, labels.Variables()
    for name, block in with_designs(spec).items():
        q = np.concatenate([np.ones((block.hidden, problem.n_rows)), problem.design(name)])
        result[design(name)] = ("row", labels.term_dim(name)), _unrotated(q, block.basis)[:, block.hidden :]
    for own in labels.pooled(spec):
        result[index(own.group)] = ("row",), problem.codes(own.pool.terms[0])
    for name, (effects, j) in slopes(spec).items():
        result[design(name)] = ("row",), _unrotated(effects.design.q, effects.design.basis)[:, j]
    if spec.options.weights is not None:
        result[WEIGHT] = ("row",), problem.weights.copy()
    if problem.states is not None:
        result[FITTED_ROW] = ("row",), np.arange(problem.n_rows)
    return result
