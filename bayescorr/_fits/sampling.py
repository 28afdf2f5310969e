"""From the arguments of `Model.sample` to a judged posterior."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr._base import arguments, limits
from bayescorr._base.errors import BayescorrError, DataWarning, FitWarning, Note, announce
from bayescorr._bayes import convergence, importance, labels, nuts
from bayescorr._bayes.target import Target, make_target
from bayescorr._engine.jit import Array
from bayescorr._fits.base import AnyModel
from bayescorr._fits.checks import Diagnostics
from bayescorr._fits.description import LEAK
from bayescorr._fits.posterior import Origin, PosteriorFit
from bayescorr._mle import remedies
from bayescorr._mle.advice import assumption_notes, group_notes
from bayescorr._mle.remedies import Method
from bayescorr._problem.problem import Problem


def diagnose(model: AnyModel, chains: nuts.Chains, others: xr.Dataset | None = None) -> Diagnostics:
    """`others` has the user's own variables."""
    names, draws = labels.flattened(model._spec, chains.thetas, others)
    table = pd.DataFrame(convergence.diagnostics(draws), pd.Index(names, name="parameter"))
    energy = chains.statistics.get("energy", np.full((1, 2), np.nan))
    with np.errstate(all="ignore"):
        bfmi = (np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)
    return Diagnostics._of(table, chains.statistics, float(bfmi.min()))


def _moments(problem: Problem, chains: nuts.Chains) -> tuple[Array, Array]:
    """The mean of the parameters, and the covariance of beta."""
    thetas = chains.thetas.reshape(-1, chains.thetas.shape[-1])
    return thetas.mean(axis=0), np.atleast_2d(np.cov(thetas[:, : problem.n_beta].T))


def from_chains(
    model: AnyModel,
    chains: nuts.Chains,
    diagnostics: Diagnostics,
    notes: Sequence[Note],
    sampler: str,
    seed: int,
    keep: bool,
    origin: Origin | None = None,
) -> PosteriorFit:
    mean, cov = _moments(model._spec.problem, chains)
    return PosteriorFit(model, mean, cov, tuple(notes), sampler, seed, chains, diagnostics, keep, origin)


def pointwise_notes(problem: Problem) -> list[Note]:
    """A warning for whoever hands the rows' log-likelihoods to ArviZ."""
    text = (
        "The log-likelihood in idata is that of one observation in each row, and ArviZ's loo, waic and compare "
        "would ignore the weights. Use this fit's own loo(), and bayescorr.compare_loo."
    )
    return [Note(DataWarning, text)] * (problem.n_obs != problem.n_rows)


def notes_on(
    model: AnyModel, target: Target, chains: nuts.Chains, diagnostics: Diagnostics, own_prior: bool = False
) -> list[Note]:
    problem, priors = model._spec.problem, model._priors
    texts = [] if diagnostics.ok else [diagnostics.verdict]
    if not diagnostics.ok and diagnostics.divergences and problem.family.bound_kernel and priors.bounded:
        texts.append(
            "With the Bernoulli family, NUTS can diverge at a prior's bound on beta, unless it bounds a slope at "
            f"zero. Use {remedies.family(model._spec, 'probit')}, or bound only slopes' signs."
        )
    if problem.plugin:
        texts.append(
            "A plug-in posterior holds the margins fixed at their estimates, so its intervals are too "
            "narrow. Use margins='joint'."
        )
    if not target.has_finite_mode and priors.is_proper and problem.family.continuous:
        texts.append(
            "The posterior has no finite mode: in some rows a response is an exact function of the other, or of the "
            "covariates. Look for a term that is computed from the responses, such as their total, and remove it."
        )
    elif not (target.has_finite_mode or priors.is_proper or own_prior):
        texts.append(
            "The likelihood has no finite maximum, so with flat priors the posterior is improper. Use proper priors."
        )
    texts += [LEAK] * model._spec.leaks
    thetas = chains.thetas.reshape(-1, chains.thetas.shape[-1])
    advice = group_notes(model._spec, thetas[:: len(thetas) // 9 + 1]) or assumption_notes(
        model._spec, *_moments(problem, chains), Method("posterior", robust=problem.plugin)
    )
    return [Note(FitWarning, text) for text in texts] + advice


def _check_importance(problem: Problem, **of_nuts: Any) -> None:
    if given := [name for name, value in of_nuts.items() if value is not None]:
        raise BayescorrError(f"{given[0]} is for NUTS, and sampler='importance' would ignore it. Leave it out.")
    if problem.penalised:
        raise BayescorrError(
            f"sampler='importance' cannot follow the SD of {problem.penalised[0].label}: smooths and groups make a "
            "posterior that is far from normal. Use the default sampler."
        )


def _by_importance(model: AnyModel, target: Target, settings: nuts.Settings) -> tuple[nuts.Chains, Diagnostics]:
    run, size, pareto_k = importance.run(target, settings)
    names = pd.Index(labels.flattened(model._spec, run.thetas)[0], name="parameter")
    table = pd.DataFrame({"r_hat": np.nan, "ess_bulk": size, "ess_tail": size}, names)
    return run, Diagnostics._of(table, run.statistics, np.nan, pareto_k)


def sample(
    model: AnyModel, draws: int, tune: int | None, chains: int, cores: int | None, seed: Any, progress: bool,
    sampler: str, target_accept: float | None, log_likelihood: bool,
) -> PosteriorFit:  # fmt: skip
    problem = model._spec.problem
    arguments.choice("sampler", sampler, ("nutpie", "pymc", "importance"))
    if sampler == "importance":
        _check_importance(problem, tune=tune, target_accept=target_accept)
    chains = arguments.whole("chains", chains, 1, limits.CHAINS)
    most = limits.STORED_CELLS // (chains * (50 + 4 * len(problem.start)))  # with statistics and ArviZ's copies
    settings = nuts.Settings(
        arguments.whole("draws", draws, 8, most),
        None if tune is None else arguments.whole("tune", tune, 1, most),
        chains,
        arguments.cores("cores", cores),
        arguments.seed(seed),
        progress,
        None if target_accept is None else arguments.probability("target_accept", target_accept),
    )
    if log_likelihood and chains * draws * problem.n_rows > limits.STORED_CELLS:
        raise BayescorrError(
            f"log_likelihood=True would keep {chains * draws * problem.n_rows:,} numbers, past the limit of "
            f"{limits.STORED_CELLS:,}. Leave it out: loo() does not need it."
        )
    target = make_target(problem, model._priors)
    if sampler == "importance":
        run, diagnostics = _by_importance(model, target, settings)
    elif sampler == "pymc":
        from bayescorr._bayes.graphs.sampling import run_pymc

        diagnostics = diagnose(model, run := run_pymc(target, settings))
    else:
        diagnostics = diagnose(model, run := nuts.run_nutpie(target, settings))
    notes = notes_on(model, target, run, diagnostics) + (pointwise_notes(problem) if log_likelihood else [])
    announce(notes)
    return from_chains(model, run, diagnostics, notes, sampler, settings.seed, bool(log_likelihood))
