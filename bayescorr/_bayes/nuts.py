"""Run NUTS on a target.

nutpie is handed the compiled log posterior itself, so no model is compiled at sampling time and PyMC is
not imported. Tests hold that function equal to the PyMC model's, in value and gradient.
"""

from __future__ import annotations

import ctypes
import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayescorr._base.errors import BayescorrError
from bayescorr._base.process import can_start_workers, ignoring, is_writable, script_is_guarded
from bayescorr._base.progress import progress_bar
from bayescorr._bayes import compat
from bayescorr._bayes.target import Target, make_target
from bayescorr._engine.jit import Array
from bayescorr._problem.priors import PriorSet
from bayescorr._problem.problem import Penalised, Problem

# ArviZ's names for the sampler's statistics, and nutpie's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "tree_depth": "depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "acceptance_rate": "mean_tree_accept",
}
_WORTH_THREADS = 2000  # rows; with fewer, threads spend longer passing Python's lock than computing


class Settings(NamedTuple):
    draws: int
    tune: int | None
    chains: int
    cores: int
    seed: int
    progress: bool = False
    target_accept: float | None = None
    max_depth: int = 10

    def completed(self, problem: Problem) -> tuple[int, float]:
        """The tuning steps and the acceptance rate, with defaults that suit the model."""
        hard = bool(problem.penalised) or problem.family.bound_kernel is not None
        tune = (600 if hard else 400) if self.tune is None else self.tune
        needed = [_acceptance_for(term, problem.n_obs) for term in problem.groupings]
        return tune, self.target_accept or max([0.9 if hard else 0.8, *needed])


def _acceptance_for(term: Penalised, n_obs: int) -> float:
    """A group's means are pinned as its own SD falls or its own rho nears 1, which a few rows do not rule out."""
    role, is_small = term.block.part.role, n_obs < 5 * len(term.spreads)
    return 0.9 if role == "mean" else 0.98 if is_small else 0.95 if role == "scale" else 0.9


class Chains(NamedTuple):
    thetas: Array  # (chain, draw, parameter), in the working basis
    statistics: dict[str, Array]


def with_held(sampled: Array, theta: Array) -> Array:
    """Draws of the sampled parameters, followed by the rest of theta."""
    held = theta[sampled.shape[-1] :]
    return np.concatenate([sampled, np.broadcast_to(held, (*sampled.shape[:2], len(held)))], axis=2)


def statistics_in(sample_stats: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """Those of the statistics that a run has. One that is not by NUTS has no energies, and no draw diverges."""
    names = {ours: name for ours, theirs in _STATISTICS.items() for name in (theirs, ours) if name in sample_stats}
    found = {ours: np.array(sample_stats[name]) for ours, name in names.items()}
    return {"diverging": np.zeros(shape, bool)} | {name: each for name, each in found.items() if each.shape == shape}


def _start(target: Target, seed: int) -> Array:
    """A point about one posterior SD from the mode in each coordinate, so that the chains start apart."""
    density, z = target.functions()[0], np.random.default_rng(seed).uniform(-1.5, 1.5, target.size)
    for _ in range(30):
        if np.isfinite(density(z)[0]):
            break
        z /= 2
    return z


def _keep_thread_state(draws: int) -> Iterator[None]:
    """Advanced at each draw of a chain, this keeps its thread's Python state from the first draw to the last.

    nutpie's threads are foreign to Python, which would otherwise build and destroy that state around every
    call, under its lock. That costs as much as the likelihood of 2,000 rows. A cancelled chain leaks the state.
    """
    owner, token = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
    for _ in range(draws - 1):
        yield
    if threading.get_ident() == owner:  # only its own thread may release a state
        ctypes.pythonapi.PyGILState_Release(token)


def run_nutpie(target: Target, settings: Settings) -> Chains:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    tune, accept = settings.completed(target.problem)
    size = len(target.geometry.centre)
    if not np.isfinite(target.functions()[0](_start(target, 0))[0]):
        raise BayescorrError(
            "No starting point has a positive posterior density. Add an intercept, or use link='tanh'."
        )
    with progress_bar(settings.chains * (tune + settings.draws), "Sampling", settings.progress) as bar:

        def recorder(*_: Any) -> Callable[[Array], dict[str, Array]]:
            parameters, kept = target.functions()[1], _keep_thread_state(tune + settings.draws)

            def record(z: Array) -> dict[str, Array]:
                next(kept, None)
                bar.update()
                return {"theta": parameters(z)}

            return record

        model = from_pyfunc(
            target.size, lambda: target.functions()[0], recorder, [np.dtype(float)], [(size,)], ["theta"],
            make_initial_point_fn=lambda seed: _start(target, seed),
        )  # fmt: skip
        latent = not target.problem.family.residuals_show_rho
        cores = settings.cores if target.problem.n_rows * (10 if latent else 1) >= _WORTH_THREADS else 1
        # nutpie's own wait would swallow Ctrl-C and return unfinished chains.
        sampler = nutpie.sample(
            model, draws=settings.draws, tune=tune, chains=settings.chains, cores=min(cores, settings.chains),
            seed=settings.seed, target_accept=accept, progress_bar=False, save_warmup=False, blocking=False,
            maxdepth=settings.max_depth,
        )  # fmt: skip
        try:
            with ignoring("More chains|Found chain dimension"):
                trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
    thetas = np.array(trace.posterior["theta"])
    return Chains(thetas, statistics_in(trace.sample_stats, thetas.shape[:2]))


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
    """PyMC's own NUTS, on the target's PyMC model."""
    from bayescorr._bayes.graphs.joint import model_for_sampling, pm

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
    return Chains(with_held(sampled, target.geometry.centre), statistics_in(trace.sample_stats, sampled.shape[:2]))


def quick_posterior(problem: Problem, priors: PriorSet, draws: int, seed: int) -> Array | None:
    """Draws of the working beta from two chains, for a simulation study; None if the run can't be used."""
    try:
        chains = run_nutpie(make_target(problem, priors), Settings(draws, 300, 2, 1, seed))
    except BayescorrError:
        return None
    betas = chains.thetas[..., : problem.n_beta]
    usable = chains.statistics["diverging"].mean() <= 0.01 and (compat.r_hat(betas) <= 1.05).all()
    return betas.reshape(-1, problem.n_beta) if usable else None
