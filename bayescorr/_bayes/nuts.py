"""Run NUTS on a target.

nutpie is handed the compiled log posterior itself, so no model is compiled at sampling time and PyMC is
not imported. Tests hold that function equal to the PyMC model's, in value and gradient.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import MISSING, fields
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bayescorr._base.errors import BayescorrError
from bayescorr._base.progress import progress_bar
from bayescorr._bayes import convergence
from bayescorr._bayes.libraries import import_nutpie
from bayescorr._bayes.target import Target, make_target
from bayescorr._engine.callbacks import Job, callbacks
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


def is_large(problem: Problem) -> bool:
    """Whether the user should hear of the importance sampler."""
    return not problem.penalised and problem.merged()[0].n_rows >= 20_000


class Chains(NamedTuple):
    thetas: Array  # (chain, draw, parameter), in the working basis
    statistics: dict[str, Array]


def with_held(sampled: Array, held: Array) -> Array:
    """Draws of the sampled parameters, followed by the values of those that were not sampled."""
    return np.concatenate([sampled, np.broadcast_to(held, (*sampled.shape[:2], len(held)))], axis=2)


def statistics_in(sample_stats: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """Those of the statistics that a run has. One that is not by NUTS has no energies, and no draw diverges."""
    names = {ours: name for ours, theirs in _STATISTICS.items() for name in (theirs, ours) if name in sample_stats}
    found = {ours: np.array(sample_stats[name]) for ours, name in names.items()}
    return {"diverging": np.zeros(shape, bool)} | {name: each for name, each in found.items() if each.shape == shape}


def _start(density: Callable[[Array], tuple[float, Array]], size: int, seed: int) -> Array:
    """A point about one posterior SD from the mode in each coordinate, so that the chains start apart."""
    z = np.random.default_rng(seed).uniform(-1.5, 1.5, size)
    for _ in range(30):
        if np.isfinite(density(z)[0]):
            break
        z /= 2
    return z


def _through_c(target: Target, job: Job, start: Callable[[int], Array]) -> Any:
    """nutpie's model of two C functions; or None if its class, which is private, has fields that we do not know."""
    kind = getattr(sys.modules.get("nutpie.compile_pymc"), "CompiledPyMCModel", None)
    (density, parameters, user), size = callbacks(job), len(target.geometry.centre)
    values = {
        "dims": {}, "compiled_logp_func": density, "compiled_expand_func": parameters, "initial_point_func": start,
        "shared_data": {"job": job}, "shared_var_keys": {}, "user_data": user, "n_expanded": size, "logp_func": None,
        "expand_func": None, "shape_info": (["theta"], [slice(size)], [(size,)]), "_n_dim": target.size,
        "_shapes": {"theta": (size,)}, "_coords": {},
    }  # fmt: skip
    try:
        return kind(**{each.name: values[each.name] for each in fields(kind) if each.default is MISSING})  # type: ignore
    except (KeyError, TypeError):
        return None


def _through_python(target: Target, job: Job, start: Callable[[int], Array]) -> Any:
    """The same draws, more slowly."""
    from nutpie.compiled_pyfunc import from_pyfunc

    def recorder(*_: Any) -> Callable[[Array], dict[str, Array]]:
        parameters = target.functions()[1]

        def record(z: Array) -> dict[str, Array]:
            job.draws_done[0] += 1
            return {"theta": parameters(z)}

        return record

    return from_pyfunc(
        target.size, lambda: target.functions()[0], recorder, [np.dtype(float)], [target.geometry.centre.shape],
        ["theta"], make_initial_point_fn=start,
    )  # fmt: skip


def _waited_for(sampler: Any, job: Job, bar: Any) -> Any:
    """nutpie's own wait would swallow Ctrl-C and return unfinished chains."""
    try:
        while True:
            with suppress(TimeoutError):
                return sampler.wait(timeout=0.1)
            bar.update(int(job.draws_done.sum()) - bar.n)
    except BaseException:
        job.stop[0] = 1
        with suppress(Exception):  # it may have ended, or be unable to start a chain now
            sampler.cancel()
        raise


def _kept(batches: list[Any], name: str, draws: int) -> Array:
    """A column of each chain's Arrow table, without the tuning."""
    columns = [pa.array(batch.column(name))[-draws:] for batch in batches]
    return np.stack([getattr(each, "flatten", lambda own=each: own)().to_numpy(False) for each in columns])


def run_nutpie(target: Target, settings: Settings) -> Chains:
    nutpie, (tune, accept) = import_nutpie(), settings.completed(target.problem)
    density, lock = target.functions()[0], threading.Lock()

    def start(seed: int) -> Array:
        with lock:
            return _start(density, target.size, seed)

    if not np.isfinite(density(start(0))[0]):
        raise BayescorrError(
            "No starting point has a positive posterior density. Add an intercept, or use link='tanh'."
        )
    job = target.job(min(settings.chains, 2 * settings.cores + 2))  # nutpie has more threads than it is given
    label = "Sampling (sampler='importance' is faster here)" if is_large(target.problem) else "Sampling"
    with progress_bar(settings.chains * (tune + settings.draws), label, settings.progress) as bar:
        sampler = nutpie.sample(
            _through_c(target, job, start) or _through_python(target, job, start), draws=settings.draws, tune=tune,
            chains=settings.chains, cores=min(settings.cores, settings.chains), seed=settings.seed,
            target_accept=accept, maxdepth=settings.max_depth, progress_bar=False, blocking=False,
            return_raw_trace=True,
        )  # fmt: skip
        draws, statistics = _waited_for(sampler, job, bar).get_arrow_trace()
    return Chains(
        _kept(draws, "theta", settings.draws).reshape(settings.chains, settings.draws, -1),
        {ours: _kept(statistics, theirs, settings.draws) for ours, theirs in _STATISTICS.items()},
    )


def quick_posterior(problem: Problem, priors: PriorSet, draws: int, seed: int) -> Array | None:
    """Draws of the working beta from two chains, for a simulation study; None if the run can't be used."""
    try:
        chains = run_nutpie(make_target(problem, priors), Settings(draws, 300, 2, 1, seed))
    except BayescorrError:
        return None
    betas = chains.thetas[..., : problem.n_beta]
    usable = chains.statistics["diverging"].mean() <= 0.01 and (convergence.diagnostics(betas)["r_hat"] <= 1.05).all()
    return betas.reshape(-1, problem.n_beta) if usable else None
