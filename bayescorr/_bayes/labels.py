"""The names and dimensions under which parameters appear, in PyMC and in ArviZ alike."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import Any

import numpy as np
import xarray as xr

from bayescorr._engine.jit import Array
from bayescorr._families.states import MISSING
from bayescorr._problem.pools import Pool, by_sd
from bayescorr._problem.problem import Penalised
from bayescorr._problem.spec import Spec

Variables = dict[str, tuple[tuple[str, ...], Any]]


def _plain(text: str, taken: Container[str]) -> str:
    """A new name that netCDF accepts."""
    name = re.sub(r"\W", "_", text, flags=re.A)
    while name in taken or name == "term":
        name += "_"
    return name


def _plain_names(spec: Spec) -> dict[str, str]:
    names: dict[str, str] = {}
    for label in dict.fromkeys([*(name for name in spec.group_levels if name in spec.groupings), *spec.groupings]):
        names[label] = _plain(label, names.values())
    return names


def _correlations(spec: Spec) -> dict[str, Pool]:
    """Each pool that has some, by their variable's name."""
    plain, result = _plain_names(spec), dict[str, Pool]()
    for pool in spec.problem.pools:
        if pool.pairs:
            result[_plain(f"cor_{pool.terms[0].block.part.role}_{plain[pool.terms[0].label]}", result)] = pool
    return result


def _short(term: Penalised) -> str:
    return term.block.part.name + (f"[{term.slope_of}]" if term.slope_of else "")


def _varying(spec: Spec, theta: Any, xp: Any) -> Variables:
    """The coefficients that vary by group, with their SDs and correlations."""
    plain, result = _plain_names(spec), Variables()
    pools = by_sd(spec.problem.pools)
    for term in spec.problem.groupings:
        (pool, row), group = pools[term.sd], plain[term.label]
        name = _plain("_".join(filter(None, [term.block.part.name, group, term.slope_of])), result)
        result[f"sd_{name}"] = (), pool.sd(xp, theta, row)
        result[name] = (f"{group}_level",), sum(w * theta[..., t.at] for w, t in zip(row, pool.terms) if w)
    for name, pool in _correlations(spec).items():
        result[name] = (f"{name}_pair",), pool.correlations(xp, theta, pool.to_user)
    return result


def variables(spec: Spec, theta: Any, xp: Any = np) -> Variables:
    """Each sampled quantity in the user's units, with its dimensions. `xp` is NumPy or pytensor.tensor."""
    problem, result = spec.problem, Variables()
    for name, value in problem.to_user(theta).items():
        if name == "beta":
            result[name] = ("term",), value
        elif problem.blocks[name].part.is_scalar:
            result[name] = (), value[..., 0]
        elif problem.blocks[name].names and not problem.plugin:
            result[name] = (f"{name}_term",), value
    result |= _varying(spec, theta, xp)
    for term in problem.smooths:
        name = "_".join(re.findall(r"[a-z\d]+", f"sd {term.block.part.name} {term.label}", flags=re.A | re.I))
        while name in result:
            name += "_"
        result[name] = (), term.block.unit * theta[..., term.sd]
    return result


def coordinates(spec: Spec) -> dict[str, Any]:
    coords: dict[str, Any] = {
        "term" if name == "beta" else f"{name}_term": list(b.names) for name, b in spec.problem.blocks.items()
    }
    coords |= {f"{name}_level": spec.groupings[label].names for label, name in _plain_names(spec).items()}
    for name, pool in _correlations(spec).items():
        coords[f"{name}_pair"] = [f"{_short(pool.terms[b])}, {_short(pool.terms[a])}" for a, b in pool.pairs]
    used = {dim for dims, _ in variables(spec, spec.problem.start).values() for dim in dims}
    rows = {
        "row": np.arange(len(spec.frame)),
        "response": list(spec.names),
        "parameter": np.arange(spec.problem.n_sampled),
    }
    return {dim: labels for dim, labels in coords.items() if dim in used} | rows


def _dataset(values: Variables, coords: dict[str, Any]) -> xr.Dataset:
    data = xr.Dataset({name: (dims, np.array(value)) for name, (dims, value) in values.items()})
    return data.assign_coords({dim: coords.get(str(dim), np.arange(size)) for dim, size in data.sizes.items()})


def groups(
    spec: Spec, thetas: Array, statistics: dict[str, Array], log_likelihood: Array | None
) -> dict[str, xr.Dataset]:
    """A run's ArviZ groups. ``theta`` is there so that PyMC can sample predictions from the model."""
    coords, lead = coordinates(spec), ("chain", "draw")
    named = variables(spec, thetas) | {"theta": (("parameter",), thetas[..., : len(coords["parameter"])])}
    y, states = spec.problem.pairs
    observed = y if states is None else np.where(states == MISSING, np.nan, y)
    result = {
        "posterior": _dataset({name: (lead + dims, value) for name, (dims, value) in named.items()}, coords),
        "sample_stats": _dataset({name: (lead, value) for name, value in statistics.items()}, coords),
        "observed_data": _dataset({"y": (("row", "response"), observed)}, coords),
    }
    if log_likelihood is not None:
        result["log_likelihood"] = _dataset({"y": ((*lead, "row"), log_likelihood)}, coords)
    return result


def flattened(spec: Spec, thetas: Array) -> tuple[list[str], Array]:
    """A label for every scalar quantity, and the draws as an array (chain, draw, quantity)."""
    coords, names, columns = coordinates(spec), [], []
    for name, (dims, value) in variables(spec, thetas).items():
        names += [f"{name}[{label}]" for label in coords[dims[0]]] if dims else [name]
        columns.append(value if dims else value[..., None])
    return names, np.concatenate(columns, axis=-1)
