"""From a saved record to its fit.

A file holds only numbers and JSON. The model is rebuilt from its stored rows and what its transforms learned, and
its formula passes the same allow-list as any other, so loading runs no code from the file.
"""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr._base import errors
from bayescorr._base.errors import BayescorrError, Note, announce
from bayescorr._base.prior import Prior
from bayescorr._bootstrap.calibration import N_BOOT
from bayescorr._bootstrap.resample import Replicates
from bayescorr._design.matrix import Transforms
from bayescorr._design.survey import Clustering, Sampled, Survey
from bayescorr._fits.base import Fit
from bayescorr._fits.bootstrap import BootstrapFit
from bayescorr._fits.model import Model
from bayescorr._fits.point import MAPFit, MLEFit
from bayescorr._fits.saving import ENDINGS
from bayescorr._problem import corrections
from bayescorr._problem.spec import Options, Stored, make_spec
from bayescorr._store.records import Record, reading

_CATEGORIES = {kind.__name__: kind for kind in (errors.FitWarning, errors.AssumptionWarning, errors.DataWarning)}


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
    options, sampled = Options(**stored["options"]), None
    if survey := stored["options"].get("survey"):
        design = Clustering(*(data[name].to_numpy() for name in ("row_cluster", "cluster_stratum", "fraction")))
        options, sampled = options._replace(survey=Survey(**survey)), Sampled(data["weight"].to_numpy(), design)
    learned = stored["transforms"] if version > 1 else None  # also None once a fit of format 1 is saved again
    transforms = Transforms({}, by_formulaic=True) if learned is None else Transforms(dict(learned))
    spec = make_spec(
        options._replace(family=stored["family"], event=stored["events"]),
        pd.DataFrame(columns, data["label"].to_numpy()),
        Stored(transforms, sampled, version > 3 and not stored["independent_groups"]),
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
    corrected = corrections.design_notes(spec) + (corrections.formula_notes(spec) if learned is None else [])
    announce(corrected)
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
    problem = model._spec.problem
    size = problem.n_fixed
    shared = model, _array(fit["theta"], len(problem.start)), _array(fit["cov"], size, size), _notes(facts["warnings"])
    ending = ENDINGS.index(facts["ending"]), int(facts["n_iter"])
    if method == "map":
        return MAPFit(*shared, *ending)
    clustering = model._spec.sampled and model._spec.sampled.clustering
    if "cov_cluster" in fit:
        clustering = Clustering.of(fit["cov_cluster"].to_numpy())
    n_boot, seed = facts.get("calibration", (N_BOOT, 0))
    mle = MLEFit(*shared, *ending, float(fit["loglik"]), facts["cov_type"], clustering)
    return mle.with_interval(facts.get("interval", "wald"), n_boot=n_boot, seed=seed)


def _bootstrap(model: Model, facts: dict[str, Any], fit: xr.Dataset) -> BootstrapFit:
    mle, codes = (_point(model, "mle", facts["mle"], fit), np.array([ENDINGS.index(word) for word in facts["endings"]]))
    replicates = Replicates(_array(fit["replicates"], len(model.terms)), codes[fit["endings"].to_numpy()])
    clusters = fit["cluster"].to_numpy() if "cluster" in fit else None
    how = facts["kind"], facts["interval"], int(facts["seed"])
    return BootstrapFit(model, mle._theta, replicates.cov(), _notes(facts["warnings"]), mle, *how, replicates, clusters)


def _posterior(model: Model, facts: dict[str, Any], groups: dict[str, xr.Dataset]) -> Fit:
    from bayescorr._bayes.nuts import Chains, with_held
    from bayescorr._fits.checks import Diagnostics
    from bayescorr._fits.posterior import Origin
    from bayescorr._fits.sampling import from_chains, pointwise_notes

    problem, fit = model._spec.problem, groups["bayescorr_fit"]
    sampled, held = (
        _array(groups["posterior"]["theta"], problem.n_sampled),
        _array(fit["held"], len(problem.start) - problem.n_sampled),
    )
    thetas = with_held(sampled, held)
    statistics = {str(name): values.to_numpy() for name, values in groups["sample_stats"].items()}
    columns = {name: fit[name].to_numpy() for name in ("r_hat", "ess_bulk", "ess_tail")}
    table = pd.DataFrame(columns, pd.Index(facts["quantities"], name="parameter"))
    pareto_k, run = float(fit["pareto_k"]) if "pareto_k" in fit else None, facts.get("users_run")
    diagnostics = Diagnostics._of(table, statistics, float(fit["bfmi"]), pareto_k)
    origin = run and Origin(bool(run["own_prior"]), groups["posterior"][run["variables"]].drop_encoding())
    how = facts["sampler"], int(facts["seed"]), "log_likelihood" in groups, origin
    announce(weighted := pointwise_notes(problem) if "log_likelihood" in groups else [])
    notes = list(dict.fromkeys((*_notes(facts["warnings"]), *weighted)))
    return from_chains(model, Chains(thetas, statistics), diagnostics, notes, *how)


def _fit(record: Record) -> Fit:
    description, groups, version = record
    model = _model(description["model"], groups["bayescorr_data"], groups["bayescorr_fit"], version)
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
    with reading(path) as record:
        return _fit(record)
