"""The names and dimensions under which parameters appear, in PyMC and in ArviZ alike."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping
from itertools import compress, product
from typing import Any, NamedTuple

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


def term_dim(part: str) -> str:
    return "term" if part == "beta" else f"{part}_term"


def parts(spec: Spec) -> dict[str, tuple[str, ...]]:
    """The parts that are sampled, with their dimensions."""
    blocks = {name: b for name, b in spec.problem.blocks.items() if b.names and b.at.start < spec.problem.n_sampled}
    return {name: () if b.part.is_scalar else (term_dim(name),) for name, b in blocks.items()}


def varying_names(spec: Spec) -> dict[int, str]:
    """The name of each varying intercept or slope, by the place of its SD."""
    plain, names = _plain_names(spec), dict[int, str]()
    for term in spec.problem.groupings:
        text = "_".join(filter(None, [term.block.part.name, plain[term.label], term.slope_of]))
        names[term.sd] = _plain(text, names.values())
    return names


def smooth_sds(spec: Spec) -> dict[int, str]:
    """The name of each smooth's SD, by its place."""
    names, taken = dict[int, str](), [f"sd_{name}" for name in varying_names(spec).values()]
    for term in spec.problem.smooths:
        words = re.findall(r"[a-z\d]+", f"sd {term.block.part.name} {term.label}", flags=re.A | re.I)
        names[term.sd] = _plain("_".join(words), [*taken, *names.values()])
    return names


class Pooled(NamedTuple):
    """The names that belong to a pool of varying coefficients."""

    pool: Pool
    group: str
    effects: list[str]
    cor: str  # empty if it has one term

    @property
    def sds(self) -> list[str]:
        return [f"sd_{name}" for name in self.effects]

    @property
    def has_slopes(self) -> bool:
        """If so, its priors are on the variables `standardised` and `partial`."""
        return any(term.slope_of for term in self.pool.terms)

    @property
    def standardised(self) -> str:
        return f"standardised_sd_{self.cor.removeprefix('cor_') or self.effects[0]}"

    @property
    def partial(self) -> str:
        return f"partial_{self.cor}"

    @property
    def units(self) -> Array:
        return np.array([term.block.unit for term in self.pool.terms])

    @property
    def level_dims(self) -> tuple[str]:
        return (f"{self.group}_level",)

    @property
    def pair_dims(self) -> tuple[str]:
        return (f"{self.cor}_pair",)

    @property
    def term_dims(self) -> tuple[str]:
        return (f"{self.standardised}_term",)


def pooled(spec: Spec) -> list[Pooled]:
    plain, names, result = _plain_names(spec), varying_names(spec), list[Pooled]()
    for pool in (pool for pool in spec.problem.pools if pool.terms[0].codes is not None):
        group = plain[pool.terms[0].label]
        cor = _plain(f"cor_{pool.terms[0].block.part.role}_{group}", [own.cor for own in result]) if pool.pairs else ""
        result.append(Pooled(pool, group, [names[term.sd] for term in pool.terms], cor))
    return result


def _short(term: Penalised) -> str:
    return term.block.part.name + (f"[{term.slope_of}]" if term.slope_of else "")


def _varying(spec: Spec, theta: Any, xp: Any) -> Variables:
    """The coefficients that vary by group, with their SDs and correlations."""
    plain, names, pools, result = _plain_names(spec), varying_names(spec), by_sd(spec.problem.pools), Variables()
    for term in spec.problem.groupings:
        (pool, row), name = pools[term.sd], names[term.sd]
        result[f"sd_{name}"] = (), pool.sd(xp, theta, row)
        result[name] = (f"{plain[term.label]}_level",), sum(w * theta[..., t.at] for w, t in zip(row, pool.terms) if w)
    for own in (own for own in pooled(spec) if own.cor):
        result[own.cor] = own.pair_dims, own.pool.correlations(xp, theta, own.pool.to_user)
    return result


def variables(spec: Spec, theta: Any, xp: Any = np) -> Variables:
    """Each sampled quantity in the user's units, with its dimensions. `xp` is NumPy or pytensor.tensor."""
    user, names = spec.problem.to_user(theta), smooth_sds(spec)
    result = {name: (dims, user[name] if dims else user[name][..., 0]) for name, dims in parts(spec).items()}
    sds = {names[term.sd]: ((), term.block.unit * theta[..., term.sd]) for term in spec.problem.smooths}
    return result | _varying(spec, theta, xp) | sds


def standardised(spec: Spec, theta: Any, xp: Any = np) -> Variables:
    """What the priors of a pool with slopes are on."""
    result = Variables()
    for own in (own for own in pooled(spec) if own.has_slopes):
        result[own.standardised] = own.term_dims, theta[..., np.array([t.sd for t in own.pool.terms])] * own.units
        if own.cor:
            result[own.partial] = own.pair_dims, xp.tanh(theta[..., own.pool.partials])
    return result


def working(spec: Spec, values: Mapping[str, Any], xp: Any = np) -> Any:
    """The sampled part of theta, along the last axis, from the values of `variables` and `standardised`."""
    problem, size = spec.problem, min(spec.problem.n_fixed, spec.problem.n_sampled)
    (matrix, shift), names = problem.affine, smooth_sds(spec)
    user = [
        problem.blocks[name].part.support.from_user(values[name] if dims else values[name][..., None])
        for name, dims in parts(spec).items()
    ]
    pieces = {  # beta is kept apart, so that no infinite or missing value in a margin can reach it
        at.start: (xp.concatenate(own, axis=-1) - shift[at]) @ np.linalg.inv(matrix[at, at]).T
        for at, own in ((slice(0, problem.n_beta), user[:1]), (slice(problem.n_beta, size), user[1:]))
        if own
    }
    pieces |= {term.sd: values[names[term.sd]][..., None] / term.block.unit for term in problem.smooths}
    for own in pooled(spec):
        sds = values[own.standardised] if own.has_slopes else xp.stack([values[name] for name in own.sds], axis=-1)
        for a, (term, row) in enumerate(zip(own.pool.terms, np.linalg.inv(own.pool.to_user))):
            pieces[term.sd] = sds[..., a : a + 1] / term.block.unit
            pieces[term.at.start] = sum(w * values[name] for w, name in zip(row, own.effects) if w)
        if own.cor:
            pieces[own.pool.partials.start] = xp.arctanh(values[own.partial if own.has_slopes else own.cor])
    return xp.concatenate([pieces[start] for start in sorted(pieces)], axis=-1)


def coordinates(spec: Spec) -> dict[str, Any]:
    coords: dict[str, Any] = {term_dim(name): list(b.names) for name, b in spec.problem.blocks.items() if b.names}
    coords |= {f"{name}_level": spec.groupings[label].names for label, name in _plain_names(spec).items()}
    for own in pooled(spec):
        terms = list(map(_short, own.pool.terms))
        coords |= {own.pair_dims[0]: [f"{terms[b]}, {terms[a]}" for a, b in own.pool.pairs]} if own.cor else {}
        coords |= {own.term_dims[0]: terms} if own.has_slopes else {}
    rows = {"row": np.arange(len(spec.frame)), "response": list(spec.names)}
    return coords | rows | {"parameter": np.arange(spec.problem.n_sampled)}


def _dataset(values: Variables, coords: dict[str, Any]) -> xr.Dataset:
    data = xr.Dataset({name: (dims, np.array(value)) for name, (dims, value) in values.items()})
    return data.assign_coords({dim: coords.get(str(dim), np.arange(size)) for dim, size in data.sizes.items()})


def groups(
    spec: Spec, thetas: Array, statistics: dict[str, Array], log_likelihood: Array | None
) -> dict[str, xr.Dataset]:
    """A run's ArviZ groups. It has every variable of the PyMC model, so that PyMC can sample predictions from it."""
    coords, lead = coordinates(spec), ("chain", "draw")
    named = variables(spec, thetas) | standardised(spec, thetas)
    named |= {"theta": (("parameter",), thetas[..., : len(coords["parameter"])])}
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


def flattened(spec: Spec, thetas: Array, others: xr.Dataset | None = None) -> tuple[list[str], Array]:
    """A label for every scalar quantity, and the draws as an array (chain, draw, quantity).

    Of the `others`, a constant is left out, since it has no diagnostics.
    """
    coords, names, columns = coordinates(spec), [], []
    for name, (dims, value) in variables(spec, thetas).items():
        names += [f"{name}[{label}]" for label in coords[dims[0]]] if dims else [name]
        columns.append(value if dims else value[..., None])
    for key, own in (others or {}).items():
        draws, cells = (
            own.to_numpy().reshape(*thetas.shape[:2], -1),
            product(*(own[dim].values for dim in own.dims[2:])),
        )
        varies = (draws != draws[0, 0]).any(axis=(0, 1))
        names += [f"{key}[{', '.join(map(str, cell))}]" if cell else str(key) for cell in compress(cells, varies)]
        columns.append(draws[..., varies])
    return names, np.concatenate(columns, axis=-1)
