"""What a posterior's draws say about groups."""

from __future__ import annotations

import zlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError
from bayescorr._engine.jit import Array
from bayescorr._fits.rows import Rows
from bayescorr._problem.pools import Pool, by_sd
from bayescorr._problem.problem import Penalised
from bayescorr._problem.spec import Spec


def _described(spec: Spec, term: Penalised) -> str:
    part = term.block.part
    whose = "" if part.response is None else f" of {spec.names[part.response]}"
    words = {"beta": "correlation", "scale": "log SD"}.get(part.role, part.role) + whose
    return words if term.slope_of is None else f"slope of {term.slope_of} in the {words}"


def spreads(spec: Spec, thetas: Array) -> tuple[pd.Index, Array]:
    """Labels and draws of the SDs between groups, in the user's units."""
    if not (terms := spec.problem.groupings):
        raise BayescorrError("The model has no varying intercepts. Add a term such as (1 | school).")
    pools = by_sd(spec.problem.pools)
    index = pd.MultiIndex.from_tuples([(term.label, _described(spec, term)) for term in terms], names=["group", "part"])
    return index, np.column_stack([pool.sd(np, thetas, row) for pool, row in (pools[term.sd] for term in terms)])


def _shared_by_the_means(spec: Spec) -> Iterator[tuple[Pool, str]]:
    """Each coefficient that varies in both means, with its pool."""
    for pool in spec.problem.pools:
        names = [term.slope_of or "Intercept" for term in pool.terms if term.block.part.role == "mean"]
        yield from ((pool, name) for name in dict.fromkeys(names) if names.count(name) == 2)


def have_correlation(spec: Spec) -> bool:
    return any(name == "Intercept" for _, name in _shared_by_the_means(spec))


def _nearest_zero(spec: Spec, term: Penalised) -> float:
    own = (each for each in spec.effects[term.block.part.name] if each.term.label == term.label)
    values = {name: value for each in own for name, value in zip(each.encoder.names, each.nearest_zero)}
    return float(values[term.slope_of or "Intercept"])


def correlations(spec: Spec, thetas: Array, name: str) -> tuple[pd.Index, Array, str]:
    """Labels and draws of the correlation between the two means' coefficients `name`, and what they are in words."""
    if spec.leaks:
        raise BayescorrError(
            "This posterior was saved when the two means' intercepts were independent, so it has no correlation "
            "between groups. Make a new Model from the data, and sample again."
        )
    if not (shared := list(_shared_by_the_means(spec))):
        raise BayescorrError(
            'A correlation between groups needs both means to vary by group. Refit with, say, mean="(1 | school)".'
        )
    arguments.choice("term", name, dict.fromkeys(own for _, own in shared))
    draws, at = {}, dict[str, float]()
    for pool in (pool for pool, own in shared if own == name):
        if name == "Intercept":
            x = np.array([_nearest_zero(spec, term) for term in pool.terms])
            at |= {term.slope_of: value for term, value in zip(pool.terms, x) if term.slope_of}
        else:
            x = np.array([term.slope_of == name for term in pool.terms], float)
        sides = x * [[term.block.part.response == r for term in pool.terms] for r in (0, 1)]
        draws[pool.terms[0].label] = pool.correlations(np, thetas, sides @ pool.to_user)
    where = ", ".join(f"{slope} = {value:.4g}" for slope, value in at.items())
    words = "means" + f" at {where}" * bool(at) if name == "Intercept" else f"slopes of {name}"
    latent = "latent " * bool(spec.problem.family.caution)
    latent = "logit-scale " if spec.problem.family.bound_kernel else latent
    index = pd.Index(list(draws), name="group")
    return index, np.column_stack(list(draws.values())), latent + words


def shifts(spec: Spec, thetas: Array, rows: Rows, seed: int) -> Array | float:
    """What the rows' groups add to the correlation's linear predictor, as an array (draw, row).

    A grouping whose columns are absent adds nothing. A new group is seeded by its label, so it is always the same.
    """
    total: Array | float = 0.0
    columns = dict(zip((term.sd for term in spec.problem.groupings if term.block.part.role == "beta"), rows.varying.T))
    for pool in (pool for pool in spec.problem.pools if pool.terms[0].sd in columns):
        grouping = spec.groupings[pool.terms[0].label]
        if set(grouping.levels) <= set(rows.frame.columns):
            codes, root = grouping.locate(rows.frame), pool.root(np, thetas)
            effects = thetas[:, pool.places[:, codes]]
            for k in np.flatnonzero(codes < 0):
                label = zlib.crc32(":".join(str(rows.frame[name].iloc[k]) for name in grouping.levels).encode())
                normals = [np.random.default_rng([seed, t.sd, label]).standard_normal(len(thetas)) for t in pool.terms]
                effects[:, :, k] = np.einsum("dab,bd->da", root, normals)
            total = total + (effects * [columns[term.sd] for term in pool.terms]).sum(axis=1)
    return total
