"""From a fit to the plain record that is saved."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr._base.errors import Note
from bayescorr._base.process import one_thread
from bayescorr._engine.jit import Array
from bayescorr._store.records import Record, write
from bayescorr._tables.lookup import is_factor

# How a fit ended, by the engine's codes. Files hold these words, so the codes are free to change.
ENDINGS = ("converged", "boundary", "no_finite_maximum", "max_iter", "separated", "infeasible", "no_smoothness")


def _notes(notes: tuple[Note, ...]) -> list[list[str]]:
    return [[note.category.__name__, note.text] for note in notes]


def _column(values: pd.Series) -> tuple[dict[str, Any], Array]:
    if is_factor(values):
        facts = {"type": "factor", "levels": values.cat.categories.tolist(), "ordered": bool(values.cat.ordered)}
        return facts, values.cat.codes.to_numpy(np.int32)
    array = values.to_numpy()
    return {"type": str(array.dtype)}, array if array.dtype.kind == "f" else array.astype(np.int64)


def _model(model: Any) -> tuple[dict[str, Any], xr.Dataset]:
    spec, given = model._spec, model._given_priors
    columns, arrays = [], {}
    for k, name in enumerate(name for name in spec.source.columns if name in spec.frame):
        facts, arrays[f"column_{k}"] = _column(spec.frame[name])
        columns.append({"name": name, **facts})
    index = spec.source.index[spec.frame.index]
    numbered = pd.api.types.is_integer_dtype(index)
    arrays["label"] = index.to_numpy(np.int64) if numbered else np.array([str(label) for label in index], object)
    priors = (
        {key: [prior.name, prior.parameters] for key, prior in given.items()} if isinstance(given, Mapping) else given
    )
    description = {
        "options": spec.options._asdict() | {"survey": spec.options.survey and asdict(spec.options.survey)},
        "family": model.family,
        "events": [model.events.get(name) for name in model.responses],
        "priors": priors,
        "columns": columns,
        "terms": {name: block.names for name, block in spec.problem.blocks.items()},
        "transforms": None if spec.transforms.by_formulaic else spec.transforms.learned,
        "independent_groups": spec.leaks,
        "labelled": spec.labelled,
        "n_dropped": spec.n_dropped,
        "warnings": _notes(spec.notes),
    }
    variables = {name: ("row", values) for name, values in arrays.items()}
    if spec.sampled:
        weights, design = spec.sampled
        variables |= {"weight": ("row", weights), "row_cluster": ("row", design.clusters)}
        variables |= {"cluster_stratum": ("cluster", design.strata), "fraction": ("stratum", design.fractions)}
    return description, xr.Dataset(variables)


def _point(fit: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    facts = {"ending": ENDINGS[fit._code], "n_iter": fit.n_iter, "warnings": _notes(fit._notes)}
    arrays = {"theta": ("parameter", fit._theta), "cov": (("coefficient", "coefficient_2"), fit._cov)}
    if fit.method == "mle":
        facts["cov_type"], arrays["loglik"] = fit.cov_type, ((), fit.loglik)
        facts["interval"], facts["calibration"] = fit.interval, fit._effort
        if fit.cov_type == "cluster":
            arrays["cov_cluster"] = "row", fit._clustering.clusters
    return facts, arrays


def _result(fit: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    if fit.method in ("mle", "map"):
        return _point(fit)
    facts = {"seed": fit.seed, "warnings": _notes(fit._notes)}
    if fit.method == "bootstrap":
        facts["mle"], arrays = _point(fit.mle)
        arrays["replicates"] = ("replicate", "term"), fit._replicates.betas
        arrays["endings"] = "replicate", fit._replicates.codes.astype(np.int8)
        if fit._clusters is not None:
            arrays["cluster"] = "row", fit._clusters
        return facts | {"kind": fit.kind, "interval": fit.interval, "endings": ENDINGS}, arrays
    table = fit._diagnostics.table
    arrays = {name: ("quantity", table[name].to_numpy()) for name in table}
    arrays |= {
        "bfmi": ((), fit._diagnostics.bfmi),
        "held": ("held_parameter", fit._chains.thetas[0, 0, fit._problem.n_sampled :]),
    }
    if fit._diagnostics.pareto_k is not None:
        arrays["pareto_k"] = (), fit._diagnostics.pareto_k
    if fit._origin is not None:
        facts["users_run"] = {"own_prior": fit._origin.own_prior, "variables": list(fit._origin.variables)}
    return facts | {"sampler": fit.sampler, "quantities": table.index.tolist()}, arrays


@one_thread()
def save(fit: Any, path: str | os.PathLike[str]) -> None:
    model, data = _model(fit.model)
    facts, arrays = _result(fit)
    matrix, shift = fit._problem.affine
    arrays |= {"to_user": (("coefficient", "coefficient_2"), matrix), "shift": ("coefficient", shift)}
    arrays |= {"beta": ("term", fit.beta.to_numpy()), "se": ("term", fit.se.to_numpy())}
    groups = {"bayescorr_data": data, "bayescorr_fit": xr.Dataset(arrays, {"term": list(fit.model.terms)})}
    groups |= fit._groups() if fit.method == "posterior" else {}
    write(path, Record({"method": fit.method, "model": model, "fit": facts}, groups))
