"""PyMC's own NUTS, on a target."""

from __future__ import annotations

import multiprocessing
import sys
from typing import Any

import numpy as np
import pymc as pm

from bayescorr._base.process import can_start_workers, ignoring, is_writable, script_is_guarded
from bayescorr._bayes import compat
from bayescorr._bayes.graphs.joint import model_for_sampling
from bayescorr._bayes.nuts import Chains, Settings, statistics_in, with_held
from bayescorr._bayes.target import Target


def _workers(settings: Settings) -> dict[str, Any]:
    """The arguments of ``pm.sample`` that say which processes run the chains.

    Unless it is forked, each worker runs the user's script again. Without a ``__main__`` guard it then dies, and
    PyMC waits for it for ever. So such a script runs its chains one after another, which gives the same draws.
    """
    method = multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]
    context = None if sys.platform == "darwin" else method  # there PyMC knows better
    parallel = can_start_workers() and (context == "fork" or script_is_guarded())
    return {"cores": min(settings.cores, settings.chains) if parallel else 1, "mp_ctx": context}


def run_pymc(target: Target, settings: Settings) -> Chains:
    tune, accept = settings.completed(target.problem)
    progress = settings.progress and is_writable(sys.stdout) and is_writable(sys.stderr)
    with ignoring(".*Numba will use object mode|.*multi-threaded, use of fork"):
        trace = pm.sample(
            settings.draws, tune=tune, chains=settings.chains, **_workers(settings),
            random_seed=settings.seed, target_accept=accept, model=model_for_sampling(target), var_names=["theta"],
            compute_convergence_checks=False,
            **({"nuts_sampler": "pymc"} if progress else compat.own_sampler(pm) | {"progressbar": False}),
        )  # fmt: skip
    sampled = np.array(trace.posterior["theta"])
    if sampled.shape[:2] != (settings.chains, settings.draws):  # PyMC returns what it has after Ctrl-C
        raise KeyboardInterrupt
    return Chains(
        with_held(sampled, target.geometry.centre[target.size :]), statistics_in(trace.sample_stats, sampled.shape[:2])
    )
