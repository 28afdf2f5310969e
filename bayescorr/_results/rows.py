"""The rows at which a fit predicts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._design import profiles
from bayescorr._design.table import as_frame, named_array
from bayescorr._engine.jit import Array
from bayescorr._errors import BayescorrError, FitWarning, warn
from bayescorr._spec import Spec


class Rows(NamedTuple):
    q: Array  # the correlation's design, in the working basis
    frame: pd.DataFrame  # the covariates and groups

    def take(self, rows: Any) -> Rows:
        return Rows(self.q[rows], self.frame.iloc[rows])

    def slabs(self, n_draws: int) -> Iterator[slice]:
        """Slices small enough that draws x rows stays a few megabytes."""
        size = max(1, 2**20 // n_draws)
        return (slice(start, start + size) for start in range(0, len(self.q), size))


def _design(spec: Spec, part: str, new: pd.DataFrame) -> Array:
    encoder = spec.encoders[part]
    checked = profiles.conform(new, spec.frame, encoder.terms.uses.columns, spec.uses.factors)
    return encoder.matrix(checked) @ spec.problem.blocks[part].basis.to_user


def make_rows(spec: Spec, data: Any) -> Rows:
    """New rows, or with None the fitted ones."""
    terms = spec.encoders["beta"].terms
    if data is None:
        frame = spec.frame[list(dict.fromkeys(terms.uses.columns + terms.groups))]
        return Rows(spec.problem.columns("beta").T, frame.set_axis(spec.source.index[frame.index]))
    new = named_array(data, terms.uses.columns) if isinstance(data, np.ndarray) else as_frame(data)
    return Rows(_design(spec, "beta", new), new)


def paired(first: Rows, second: Rows) -> tuple[Rows, Rows]:
    sizes = len(first.q), len(second.q)
    if sizes[0] != sizes[1] and 1 not in sizes:
        raise BayescorrError(
            f"The two profiles have {sizes[0]} and {sizes[1]} rows. Give as many of each, or one row on one side."
        )
    return first.take(np.arange(max(sizes)) % sizes[0]), second.take(np.arange(max(sizes)) % sizes[1])


def feasible_range(spec: Spec, theta: Array, new: pd.DataFrame) -> tuple[Array, Array] | None:
    """The range of rho that the fitted margins allow in new rows, if it is bounded and they say enough."""
    problem, means = spec.problem, ("mean1", "mean2")
    if problem.family.gauge is None or any(set(spec.encoders[m].terms.uses.columns) - set(new.columns) for m in means):
        return None
    return problem.family.bounds({m: _design(spec, m, new) @ theta[problem.blocks[m].at] for m in means})


def warn_if_impossible(spec: Spec, theta: Array, rows: Rows) -> None:
    bounds = feasible_range(spec, theta, rows.frame)
    if bounds is None:
        return
    rho = spec.problem.link.rho(rows.q @ theta[: spec.problem.n_beta])
    if (outside := np.flatnonzero((rho < bounds[0] - 1e-6) | (rho > bounds[1] + 1e-6))).size:
        k = outside[0]
        warn(
            FitWarning,
            f"In {len(outside)} of the new rows, rho is outside the range that the fitted binary margins "
            f"allow: at position {k} it is {rho[k]:.3f}, and the range is {bounds[0][k]:.3f} to "
            f"{bounds[1][k]:.3f}. The model does not extend that far; predict nearer the data, or use "
            "family='probit'.",
        )
