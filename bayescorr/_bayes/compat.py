"""Everything that differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayescorr._base.process import ignoring, one_thread
from bayescorr._bayes.libraries import import_arviz
from bayescorr._engine.jit import Array

_DATA_TREES = int(version("arviz").split(".")[0]) >= 1


@contextmanager
def _quiet() -> Iterator[Any]:
    """ArviZ, silenced where we judge its numbers and warn in our own words."""
    with one_thread(), ignoring(), np.errstate(all="ignore"):
        yield import_arviz()


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The installed ArviZ's container: a DataTree, or an InferenceData."""
    return xr.DataTree.from_dict(dict(groups)) if _DATA_TREES else import_arviz().InferenceData(**groups)


def groups_of(run: Any) -> dict[str, xr.Dataset]:
    """The groups of either container. Anything else has none."""
    if isinstance(run, xr.DataTree):
        return {name: group.to_dataset() for name, group in run.children.items()}
    return (
        {name: group for name, group in run.items() if isinstance(group, xr.Dataset)}
        if isinstance(run, Mapping)
        else {}
    )


def _dataset(values: Array) -> xr.Dataset:
    dims = ("chain", "draw", "item")[: values.ndim]
    return xr.Dataset({"x": (dims, values)}, {dim: np.arange(size) for dim, size in zip(dims, values.shape)})


def leave_one_out(log_likelihood: Array, efficiency: float) -> tuple[Array, Array]:
    """PSIS-LOO's elpd and Pareto k for each row, from an array (chain, draw, row)."""
    data = inference_data({"posterior": _dataset(log_likelihood[..., 0]), "log_likelihood": _dataset(log_likelihood)})
    with _quiet() as az:
        result = az.loo(data, pointwise=True, reff=efficiency)
    return np.ravel(result.elpd_i if _DATA_TREES else result.loo_i), np.ravel(result.pareto_k)


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """The smoothed log weights, and Pareto k."""
    with _quiet() as az:
        if not _DATA_TREES:
            smoothed, k = az.psislw(log_weights)
            return smoothed, float(k)
        from arviz_stats.base import array_stats

        ramp = array_stats.psislw(np.linspace(0, 1, 100))[0]  # some versions take minus the log weights
        smoothed, k = array_stats.psislw(log_weights * np.sign(ramp[-1] - ramp[0]))
        return smoothed, float(k)


def _without_tied_ends(log_density: Array) -> Array:
    """ArviZ 1 refuses weights whose largest are all equal, as repeated draws make them. This parts them negligibly."""
    ordered = np.sort(log_density, axis=None)
    if min(np.ptp(ordered[:5]), np.ptp(ordered[-5:])) > 1e-9:
        return log_density
    return log_density - ordered[-1] + np.linspace(0, 1e-6, log_density.size).reshape(log_density.shape)


def power_scaling(draws: Array, log_density: Array) -> Array:
    """How far each parameter's posterior moves when one factor, given by its log density, is power-scaled."""
    log_density = _without_tied_ends(log_density)
    data = inference_data({"posterior": _dataset(draws), "log_prior": _dataset(log_density[..., None])})
    with _quiet() as az:
        return np.asarray((az.psense(data, group="prior") if _DATA_TREES else az.psens(data, component="prior"))["x"])


def own_sampler(pm: Any) -> dict[str, Any]:
    """Arguments that make ``pm.sample`` use PyMC's NUTS, and say nothing."""
    return {"nuts_sampler": "pymc"} | ({"quiet": True} if "quiet" in inspect.signature(pm.sample).parameters else {})
