"""The names and dimensions under which parameters appear, in PyMC and in ArviZ alike."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from bayescorr._engine.jit import Array
from bayescorr._families.states import MISSING
from bayescorr._problem.spec import Spec


def _plain_names(spec: Spec) -> dict[str, str]:
    """Each grouping column under a name that netCDF accepts."""
    names: dict[str, str] = {}
    for column in spec.group_levels:
        name = re.sub(r"\W", "_", column, flags=re.A)
        while name in names.values() or name == "term":
            name += "_"
        names[column] = name
    return names


def variables(spec: Spec, theta: Any) -> dict[str, tuple[tuple[str, ...], Any]]:
    """Each sampled quantity in the user's units, with its dimensions. `theta` may be a PyTensor vector."""
    problem, plain = spec.problem, _plain_names(spec)
    result: dict[str, tuple[tuple[str, ...], Any]] = {}
    for name, value in problem.to_user(theta).items():
        if name == "beta":
            result[name] = ("term",), value
        elif problem.blocks[name].part.is_scalar:
            result[name] = (), value[..., 0]
        elif problem.blocks[name].names and not problem.plugin:
            result[name] = (f"{name}_term",), value
    for g in problem.groupings:
        name = f"{g.block.part.name}_{plain[g.label]}"
        result[f"sd_{name}"] = (), g.block.unit * theta[..., g.sd]
        result[name] = (f"{plain[g.label]}_level",), g.block.unit * theta[..., g.at]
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
    coords |= {
        f"{name}_level": [str(v) for v in spec.group_levels[column]] for column, name in _plain_names(spec).items()
    }
    used = {dim for dims, _ in variables(spec, spec.problem.start).values() for dim in dims}
    rows = {
        "row": np.arange(len(spec.frame)),
        "response": list(spec.names),
        "parameter": np.arange(spec.problem.n_sampled),
    }
    return {dim: labels for dim, labels in coords.items() if dim in used} | rows


def _dataset(values: dict[str, tuple[tuple[str, ...], Array]], coords: dict[str, Any]) -> xr.Dataset:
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
