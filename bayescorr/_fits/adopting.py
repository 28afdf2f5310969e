"""From a run that the user made of `Model.to_pymc` to a judged posterior."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayescorr._base.errors import BayescorrError, FitWarning, Note, announce, listing
from bayescorr._bayes import compat, fingerprint, inputs, labels, nuts
from bayescorr._bayes.target import make_target
from bayescorr._engine.jit import Array
from bayescorr._families.states import MISSING
from bayescorr._fits import sampling
from bayescorr._fits.base import AnyModel
from bayescorr._fits.posterior import Origin, PosteriorFit
from bayescorr._problem.spec import Spec

_LEAD = ("chain", "draw")
_REMEDY = "Call posterior() on the Model whose to_pymc() was sampled."


def _check_model(model: AnyModel, constants: xr.Dataset) -> bool:
    """Refuses a run from another model. Returns whether beta had the user's own prior."""
    if fingerprint.NAME not in constants:
        raise BayescorrError(
            "This run did not come from this model's to_pymc(), or it has lost the constant_data group that would "
            "show it did. Pass the whole result of pm.sample. For nutpie, use pm.sample(nuts_sampler='nutpie')."
        )
    theirs = fingerprint.Fingerprint(*constants[fingerprint.NAME].to_numpy())
    ours = fingerprint.Fingerprint(*fingerprint.of(model._spec, model._priors, own_prior=bool(theirs.own_prior)))
    differences = {
        "another family, link, margins or terms": theirs.structure != ours.structure,
        "other data": not abs(theirs.rows - ours.rows) < 1e-7,
        "other priors": theirs.priors != ours.priors,
    }
    if found := [words for words, differs in differences.items() if differs]:
        raise BayescorrError(f"This run is from another model, with {found[0]}. {_REMEDY}")
    if theirs.offset:
        raise BayescorrError(
            "This run had an offset=, which a PosteriorFit's predictions, plots and LOO would leave out. Use "
            "to_pymc(offset=..., rho=True), and work on the run with ArviZ."
        )
    return bool(theirs.own_prior)


def _check_data(spec: Spec, constants: xr.Dataset, observed: xr.Dataset) -> None:
    """Refuses a run that was made after ``pm.set_data``, ``pm.observe`` or ``pm.do``."""
    y, states = spec.problem.pairs
    expected = {name: values for name, (_, values) in inputs.fitted(spec).items()}
    for name, found in {**constants, **observed}.items():
        if (ours := y if name == "y" else expected.get(str(name))) is None:
            continue
        ignored = states == MISSING if name == "y" and states is not None else False
        if found.shape != ours.shape or not (np.isclose(found, ours, 1e-9, 1e-9 * np.abs(ours).max()) | ignored).all():
            raise BayescorrError(
                f"This run had other values of {name!r} than the model has, as after pm.set_data or pm.observe. Make a "
                "Model from those data, and sample its to_pymc()."
            )


def _thetas(spec: Spec, posterior: xr.Dataset, centre: Array) -> Array:
    is_joint = spec.problem.family.bound_kernel is not None
    needed = labels.variables(spec, centre)
    needed |= {"theta": (("parameter",), centre)} if is_joint else labels.standardised(spec, centre)
    if absent := [name for name in needed if name not in posterior]:
        raise BayescorrError(
            f"The run has no draws of {listing(absent)}. Sample the whole model, with no var_names, pm.do or "
            "pm.observe."
        )
    if not set(_LEAD) <= set(posterior.dims) or posterior.sizes["draw"] < 8:
        raise BayescorrError("The run needs the dimensions chain and draw, with at least 8 draws in each chain.")
    coords, values = labels.coordinates(spec), {}
    for name, (dims, _) in needed.items():
        own = posterior[name].transpose(*_LEAD, ...)
        if own.dims[2:] != dims or any(list(map(str, own[dim].values)) != list(map(str, coords[dim])) for dim in dims):
            raise BayescorrError(
                f"In this run {name!r} has other labels than in the model. Pass the run as it was made."
            )
        values[name] = own.to_numpy()
    sampled = values["theta"] if is_joint else labels.working(spec, values)
    if not np.isfinite(sampled).all():
        raise BayescorrError("Some of the run's draws are not finite, so it failed or was cut short. Sample again.")
    return nuts.with_held(sampled, centre[spec.problem.n_sampled :])


def _users_own(spec: Spec, posterior: xr.Dataset) -> xr.Dataset:
    """The variables that the user added."""
    ours = {*labels.variables(spec, spec.problem.start), *labels.standardised(spec, spec.problem.start), "theta", "rho"}
    own = [name for name in posterior if name not in ours and not str(name).endswith("__")]
    counts = {dim: np.arange(posterior.sizes[dim]) for dim in _LEAD}
    return posterior[own].drop_attrs().assign_coords(counts).transpose(*_LEAD, ...).copy(deep=True)


def adopt(model: AnyModel, idata: Any) -> PosteriorFit:
    spec, groups = model._spec, compat.groups_of(idata)
    if "posterior" not in groups:
        raise BayescorrError(
            "posterior() needs a run that has a posterior group, as pm.sample returns, but this "
            f"{type(idata).__name__} has none."
        )
    posterior, constants, observed, given = (
        groups.get(name, xr.Dataset()) for name in ("posterior", "constant_data", "observed_data", "sample_stats")
    )
    own_prior, target = _check_model(model, constants), make_target(spec.problem, model._priors)
    _check_data(spec, constants, observed)
    thetas = _thetas(spec, posterior, target.geometry.centre)
    chains = nuts.Chains(thetas, nuts.statistics_in(given, thetas.shape[:2]))
    origin = Origin(own_prior, _users_own(spec, posterior))
    diagnostics = sampling.diagnose(model, chains, origin.variables)
    notes = sampling.notes_on(model, target, chains, diagnostics, own_prior)
    if set(given) <= {"diverging"}:
        text = (
            "These draws have no sampler's statistics, so nothing shows that they follow the posterior. Those of "
            "pm.fit are an approximation, whose intervals are often too narrow. Use pm.sample for numbers to report."
        )
        notes.insert(0, Note(FitWarning, text))
    announce(notes)
    sampler = str(posterior.attrs.get("inference_library", "unknown"))
    return sampling.from_chains(model, chains, diagnostics, notes, sampler, 0, False, origin)
