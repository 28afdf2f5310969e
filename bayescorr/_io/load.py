"""Read a saved fit.

A file holds only numbers and JSON. The model is rebuilt from its stored rows and what its transforms learned, and
its formula passes the same allow-list as any other, so loading runs no code from the file.
"""

from __future__ import annotations

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from bayescorr import _errors
from bayescorr._bootstrap.resample import Replicates
from bayescorr._design.matrix import Transforms
from bayescorr._errors import BayescorrError, Note, announce
from bayescorr._io import corrections
from bayescorr._io.save import ENDINGS, FORMAT, VERSION
from bayescorr._model import Model
from bayescorr._priors import Prior
from bayescorr._results.base import Fit
from bayescorr._results.bootstrap import BootstrapFit
from bayescorr._results.point import MAPFit, MLEFit
from bayescorr._spec import Options, make_spec

_CATEGORIES = {kind.__name__: kind for kind in (_errors.FitWarning, _errors.AssumptionWarning, _errors.DataWarning)}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _notes(stored: list[list[str]]) -> tuple[Note, ...]:
    return tuple(Note(_CATEGORIES[category], str(text)) for category, text in stored)


def _model(stored: dict[str, Any], data: xr.Dataset, fit: xr.Dataset, version: int) -> Model:
    columns = {}
    for k, column in enumerate(stored["columns"]):
        values = data[f"column_{k}"].to_numpy()
        if column["type"] == "factor":
            columns[column["name"]] = pd.Categorical.from_codes(values, column["levels"], column["ordered"])
        else:
            columns[column["name"]] = values.astype(
                {t: t for t in ("float64", "int64", "bool", "datetime64[us]")}[column["type"]]
            )
    options = Options(**stored["options"])
    learned = stored["transforms"] if version > 1 else None  # also None once a fit of format 1 is saved again
    spec = make_spec(
        options._replace(family=stored["family"], event=stored["events"]),
        pd.DataFrame(columns, data["label"].to_numpy()),
        Transforms({}, by_formulaic=True) if learned is None else Transforms(dict(learned)),
    )
    spec = replace(
        spec, options=options, labelled=stored.get("labelled", True), n_dropped=int(stored["n_dropped"]),
        notes=_notes(stored["warnings"]),
    )  # fmt: skip
    matrix, shift = spec.problem.affine
    if (
        {name: list(block.names) for name, block in spec.problem.blocks.items()} != stored["terms"]
        or (np.abs(matrix - fit["to_user"].to_numpy()) > 1e-5 * np.abs(matrix).max(axis=1, keepdims=True)).any()
        or (np.abs(shift - fit["shift"].to_numpy()) > 1e-5 * (np.abs(shift) + np.abs(matrix).max(axis=1))).any()
    ):
        raise BayescorrError("Its formula and rows no longer give the terms that were fitted.")
    if learned is None:
        announce(corrected := corrections.notes(spec))
        spec = replace(spec, notes=tuple(dict.fromkeys((*spec.notes, *corrected))))
    priors = stored["priors"]
    if isinstance(priors, dict):
        priors = {key: Prior(name, **parameters) for key, (name, parameters) in priors.items()}
    model = Model.__new__(Model)
    model._fill(spec, priors)
    return model


def _array(values: xr.DataArray, *shape: int) -> np.ndarray:
    """Compiled code does not check bounds, so shapes are checked here."""
    if values.shape[values.ndim - len(shape) :] != shape:
        raise BayescorrError(f"Its {values.name!r} has the wrong shape.")
    return np.array(values, float, order="C")


def _point(model: Model, method: str, facts: dict[str, Any], fit: xr.Dataset) -> Any:
    size = model._spec.problem.n_fixed
    shared = model, _array(fit["theta"], size), _array(fit["cov"], size, size), _notes(facts["warnings"])
    ending = ENDINGS.index(facts["ending"]), int(facts["n_iter"])
    return (
        MAPFit(*shared, *ending)
        if method == "map"
        else MLEFit(*shared, *ending, float(fit["loglik"]), facts["cov_type"])
    )


def _bootstrap(model: Model, facts: dict[str, Any], fit: xr.Dataset) -> BootstrapFit:
    mle, codes = (_point(model, "mle", facts["mle"], fit), np.array([ENDINGS.index(word) for word in facts["endings"]]))
    replicates = Replicates(_array(fit["replicates"], len(model.terms)), codes[fit["endings"].to_numpy()])
    clusters = fit["cluster"].to_numpy() if "cluster" in fit else None
    how = facts["kind"], facts["interval"], int(facts["seed"])
    return BootstrapFit(model, mle._theta, replicates.cov(), _notes(facts["warnings"]), mle, *how, replicates, clusters)


def _posterior(model: Model, facts: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    from bayescorr._bayes.nuts import Chains
    from bayescorr._results.checks import Diagnostics
    from bayescorr._results.sampling import from_chains, pointwise_notes

    problem, fit = model._spec.problem, groups["bayescorr_fit"]
    sampled, held = (
        _array(groups["posterior"]["theta"], problem.n_sampled),
        _array(fit["held"], len(problem.start) - problem.n_sampled),
    )
    thetas = np.concatenate([sampled, np.broadcast_to(held, (*sampled.shape[:2], len(held)))], axis=2)
    statistics = {str(name): values.to_numpy() for name, values in groups["sample_stats"].items()}
    columns = {name: fit[name].to_numpy() for name in ("r_hat", "ess_bulk", "ess_tail")}
    table, diverging = (pd.DataFrame(columns, pd.Index(facts["quantities"], name="parameter")), statistics["diverging"])
    diagnostics = Diagnostics(table, int(diverging.sum()), diverging.size, float(fit["bfmi"]))
    how = facts["sampler"], int(facts["seed"]), "log_likelihood" in groups
    announce(weighted := pointwise_notes(problem) if "log_likelihood" in groups else [])
    notes = list(dict.fromkeys((*_notes(facts["warnings"]), *weighted)))
    return from_chains(model, Chains(thetas, statistics), diagnostics, notes, *how)


def _read(path: Path) -> Fit:
    with h5netcdf.File(path, "r") as file:
        attrs, names = dict(file.attrs), list(file.groups)
    if attrs.get("format") != FORMAT:
        raise BayescorrError("It is a netCDF or HDF5 file, but not a saved bayescorr fit.")
    if attrs["format_version"] > VERSION:
        raise BayescorrError(
            f"It has format version {attrs['format_version']}, from a newer bayescorr "
            f"({attrs.get('bayescorr')}); this one reads up to version {VERSION}. Upgrade bayescorr."
        )
    description = json.loads(attrs["description"])
    groups = {
        name: xr.Dataset() if name == "log_likelihood" else xr.load_dataset(path, group=name, engine="h5netcdf")
        for name in names
    }
    model = _model(description["model"], groups["bayescorr_data"], groups["bayescorr_fit"], attrs["format_version"])
    method = description["method"]
    if method == "posterior":
        return _posterior(model, description["fit"], groups)
    if method == "bootstrap":
        return _bootstrap(model, description["fit"], groups["bayescorr_fit"])
    return _point(model, method, description["fit"], groups["bayescorr_fit"])


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file from `Fit.save`, as the same kind of fit. It runs no code from the file.

    Raises
    ------
    BayescorrError
        If the file is absent, truncated, damaged, of another kind, or from a newer release.
    """
    name, path = os.fspath(path), Path(path).expanduser()
    try:
        with path.open("rb") as file:
            start = file.read(len(_SIGNATURE))
    except OSError as error:
        raise BayescorrError(f"Cannot open {name!r}: {error.strerror}. Check the path.") from None
    try:
        if start != _SIGNATURE:
            raise BayescorrError("It is not a saved bayescorr fit, which is a netCDF file from fit.save().")
        return _read(path)
    except BayescorrError as error:
        raise BayescorrError(f"Cannot load {name!r}. {error}") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        raise BayescorrError(
            f"Cannot load {name!r}: it is truncated or damaged ({type(error).__name__}: {error}). Copy or "
            "save it again."
        ) from None
