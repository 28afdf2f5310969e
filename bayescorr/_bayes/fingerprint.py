"""A few numbers that tell which model a run came from. PyMC copies them into the run's constant data."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from bayescorr._engine.evaluate import FIRST_COLUMN
from bayescorr._engine.jit import Array
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.spec import Spec

NAME, DIM = "bayescorr_fingerprint", "bayescorr_feature"


class Fingerprint(NamedTuple):
    structure: float
    rows: float  # a projection, and not a digest, so that another machine's rounding does not change it
    priors: float
    own_prior: float
    offset: float


def _digest(facts: object) -> int:
    return zlib.crc32(repr(facts).encode())


def _projection(columns: Array) -> float:
    """Of each column over its size. Any change that is not rounding moves it."""
    sizes = np.abs(columns).max(axis=1) + 1e-300
    each = columns @ np.cos(np.arange(columns.shape[1]) ** 1.5) / sizes + np.log(sizes + 1)
    return float(each @ (2 + np.sin(np.arange(len(each)))))


def of(spec: Spec, priors: PriorSet, own_prior: bool = False, offset: bool = False) -> Array:
    problem = spec.problem
    terms = [(name, list(map(str, block.names))) for name, block in problem.blocks.items()]
    groups = [(term.block.part.name, term.label, term.slope_of) for term in problem.groupings]
    structure = problem.family.name, problem.link.name, problem.plugin, terms, groups, len(problem.start)
    rows = _projection(np.vstack([problem.y.T, problem.weights, problem.data[FIRST_COLUMN:, : problem.n_rows]]))
    words = {key: text for key, text in priors.words.items() if not (own_prior and key.split("[")[0] == "beta")}
    return np.array(Fingerprint(_digest(structure), rows, _digest(words), own_prior, offset), float)
