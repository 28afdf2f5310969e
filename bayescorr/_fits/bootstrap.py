"""The result of a bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from bayescorr._base import arguments, limits
from bayescorr._base.errors import AssumptionWarning, BayescorrError, FitWarning, Note, announce
from bayescorr._base.progress import progress_bar
from bayescorr._bootstrap import intervals, resample
from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._fits.averaging import Estimates, Quantities, limits_finder, root_of
from bayescorr._fits.base import Fit, z_columns
from bayescorr._fits.clusters import cluster_codes
from bayescorr._fits.rows import Rows
from bayescorr._fits.significance import Test, run_test
from bayescorr._mle import covariance, hypotheses, remedies
from bayescorr._mle.advice import assumption_notes
from bayescorr._mle.hypotheses import Hypothesis, Referred
from bayescorr._mle.reliance import few_clusters
from bayescorr._mle.remedies import Method
from bayescorr._mle.status import support_notes

AnyMLE: TypeAlias = Any  # an `MLEFit`, which makes a bootstrap and so is imported after it

_MOST_FAILED, _MOST_BOUNDARY, _FEWEST_CLUSTERS = 0.05, 0.10, 15


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapFit(Fit):
    """A bootstrap, from `MLEFit.bootstrap`. It has everything in `Fit`; its `beta` is the MLE's.

    Attributes
    ----------
    mle : MLEFit
    kind : str
        ``"pairs"``, ``"parametric"``, ``"cluster"`` or, for a survey, ``"rao-wu"``.
    interval : str
        ``"percentile"``, ``"normal"`` or ``"bca"``.
    seed : int
        The seed that reproduces the draws.
    """

    method: ClassVar[str] = "bootstrap"
    _title: ClassVar[str] = "Bootstrap of the maximum-likelihood fit"

    mle: AnyMLE
    kind: str
    interval: str
    seed: int
    _replicates: resample.Replicates
    _clusters: Array | None

    @property
    def df(self) -> float:
        """The degrees of freedom of a survey's design or of a cluster covariance, for t and F. Otherwise infinite."""
        return self.mle.df if self._clusters is None or np.isinf(self.mle.df) else int(self._clusters.max())

    @property
    def n_boot(self) -> int:
        """The replicates asked for."""
        return len(self._replicates.codes)

    @property
    def n_failed(self) -> int:
        """The replicates with no finite maximum, which are dropped."""
        return int((~self._replicates.kept).sum())

    @property
    def n_boundary(self) -> int:
        """The replicates whose maximum is on the Bernoulli bound, which are kept."""
        return int(self._replicates.boundary.sum())

    @property
    def _draws(self) -> Array:
        return self._replicates.betas[self._replicates.kept]

    @property
    def _curve_draws(self) -> Array:
        """The draws, spread further by the uncertainty in any smooth's smoothness, which the refits hold fixed."""
        draws, root = self._draws, self._allowance
        return draws + np.random.default_rng(self.seed).standard_normal((len(draws), root.shape[1])) @ root.T

    @property
    def draws(self) -> pd.DataFrame:
        """beta in each replicate that was kept, indexed by the replicate's number."""
        index = pd.Index(np.flatnonzero(self._replicates.kept), name="replicate")
        return pd.DataFrame(self._draws @ self._to_user.T, index, self._terms)

    def with_interval(self, interval: str) -> BootstrapFit:
        """The same draws with another kind of interval: ``"percentile"``, ``"normal"`` or ``"bca"``."""
        return replace(self, interval=_check_interval(self.mle, interval))

    def _using(self, interval: str | None) -> BootstrapFit:
        return self if interval is None else self.with_interval(interval)

    def _limit_finder(self, level: float) -> Callable[[Array, Array, Array], Array]:
        """A function from a statistic's estimate, draws and gradient in beta to its limits."""
        z, problem = hypotheses.critical(arguments.probability("level", level), self.df), self._problem
        if self.interval != "bca":
            return lambda value, draws, _: intervals.limits(value, draws, z, self.interval)
        influence, weights = covariance.influence(problem, self._theta)[: problem.n_beta], problem.weights
        if self._clusters is not None:
            influence = np.array([np.bincount(self._clusters, weights * row) for row in influence])
            weights = np.ones(influence.shape[1])

        def bca(value: Array, draws: Array, gradient: Array) -> Array:
            speed = np.array([intervals.acceleration(row @ influence, weights) for row in gradient])
            return intervals.limits(value, draws, z, "bca", speed)

        return bca

    def summary(self, level: float = 0.95, *, interval: str | None = None) -> pd.DataFrame:
        """A row for each term of beta, with the bootstrap's ``se`` and interval, and the paper's Wald test.

        `interval` overrides the fit's own kind of interval.
        """
        find = self._using(interval)._limit_finder(level)
        limits = find(self.beta.to_numpy(), self.draws.to_numpy(), self._to_user)
        return self._table(limits, **z_columns(self.beta, self.se, self.df))

    def test(self, terms: str | Sequence[str] | None = None) -> Test:
        """The Wald test from the bootstrap covariance, of some terms or by default that rho is constant."""
        return self._test(terms, None)

    def _test(self, terms: str | Sequence[str] | None, method: str | None, alike: bool = False) -> Test:
        if method not in (None, "wald"):
            raise BayescorrError(f"A bootstrap has only its Wald test. For method={method!r}, use its .mle.")

        def wald(tested: Hypothesis) -> Referred:
            return hypotheses.referred(hypotheses.wald(self._theta, self._cov, tested.fixed), tested.df, self.df)

        why_not = "the replicates' covariance is singular"
        return run_test(self._spec, self._freedom, terms, "bootstrap", wald, why_not, alike)

    def _line(self, own: list[int]) -> dict[str, float]:
        return {"p_value": self._p_value(own)} | super()._line(own)

    def _predict(self, rows: Rows, level: float) -> Array:
        find, draws, eta = (self._limit_finder(level), self._curve_draws, rows.q @ self._theta[: self._problem.n_beta])
        limits = [find(eta[s], draws @ rows.q[s].T, rows.q[s]) for s in rows.slabs(len(draws))]
        return rows.link.rho(np.array([eta, *np.concatenate(limits, axis=1)]))

    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        find, draws, link = self._limit_finder(level), self._curve_draws, first.link
        value, gradient = link.difference(self._theta, first.q, second.q)
        limits = [
            find(value[s], link.rho(draws @ first.q[s].T) - link.rho(draws @ second.q[s].T), gradient[s])
            for s in first.slabs(len(draws))
        ]
        return np.array([value, *link.possible_differences(np.concatenate(limits, axis=1))])

    def _estimates(self, quantities: Quantities) -> Estimates:
        found = quantities.evaluate(self._theta[: self._problem.n_beta], self._curve_draws)
        limits = limits_finder(
            quantities, found, lambda level, f: self._limit_finder(level)(f.value, f.draws, f.gradient)
        )
        evidence = partial(self._evidence, found.value, found.draws.std(axis=0, ddof=1))
        n_draws = np.inf if self.interval == "normal" else len(found.draws)
        return Estimates(found.value, root_of(found.draws), limits, evidence, n_draws)

    def _facts(self, level: float) -> dict[str, str]:
        boundary = f", {self.n_boundary:,} on the boundary and kept" if self._problem.family.bound_kernel else ""
        widened = "" if np.isinf(self.df) else f", widened for {self.df:,} df"
        return {
            "Replicates": f"{self.n_boot:,} ({self.kind}, seed {self.seed}); {self.n_failed:,} failed{boundary}",
            "Intervals": f"{100 * level:g}% {'BCa' if self.interval == 'bca' else self.interval}{widened}",
        }


def _check_interval(mle: AnyMLE, interval: str) -> str:
    if arguments.choice("interval", interval, intervals.METHODS) == "bca" and mle.status != "converged":
        raise BayescorrError(
            "BCa intervals need an interior maximum, and this one is on the boundary. Use 'percentile'."
        )
    if interval == "bca" and mle._spec.sampled:
        raise BayescorrError("BCa intervals are not defined for a survey's bootstrap. Use 'percentile' or 'normal'.")
    return interval


def _notes(mle: AnyMLE, replicates: resample.Replicates, clusters: Array | None) -> list[Note]:
    spec = mle._spec
    n, failed, boundary = len(replicates.codes), (~replicates.kept).sum(), replicates.boundary.sum()
    posterior = remedies.posterior(spec, clusters is not None)
    probit = remedies.family(spec, "probit")
    texts = []
    if mle.status == "boundary":
        texts.append(
            "The maximum is on the boundary, where the bootstrap is not consistent, so these intervals are "
            f"only a rough guide. Use {posterior}, or {probit}."
        )
    if failed > _MOST_FAILED * n:
        texts.append(
            f"{failed:,} of {n:,} replicates had no finite maximum and were dropped, so the rest understate "
            f"the uncertainty. Use fewer terms, merge rare levels, or use {posterior}."
        )
    if boundary > _MOST_BOUNDARY * n:
        texts.append(
            f"{boundary:,} of {n:,} replicates are on the boundary that the binary margins set. They are "
            f"kept, but intervals may not have their stated coverage. Use {posterior}, or {probit}."
        )
    if clusters is not None and np.isinf(mle.df) and clusters.max() + 1 < _FEWEST_CLUSTERS:
        texts.append(
            f"There are only {clusters.max() + 1} clusters, and with fewer than {_FEWEST_CLUSTERS} the cluster "
            f'bootstrap\'s intervals are too narrow. Use fit_mle(cov="cluster") with the same cluster=, or {posterior}.'
        )
    clustering = mle._clustering if clusters is None else Clustering.of(clusters)
    return support_notes(spec, clustering) + [Note(FitWarning, text) for text in texts]


def _advice(mle: AnyMLE, kind: str, cov: Array, clusters: Array | None) -> list[Note]:
    if mle._clustering is not None:  # its checks have allowed for the design already
        return [note for note in mle._notes if note.category is not FitWarning]
    if clusters is not None and (text := next(few_clusters(mle._spec, Clustering.of(clusters)), None)):
        announce(notes := [Note(AssumptionWarning, text)])
        return notes
    method = Method("bootstrap", robust=kind != "parametric")
    return assumption_notes(mle._spec, mle._theta, cov if mle.reliable else None, method)


def _resampled(mle: AnyMLE, kind: str, cluster: Any) -> tuple[str, Array | None]:
    """The kind of bootstrap, and any clusters that are not a survey's. A fit's own clusters are the default."""
    arguments.choice("kind", kind, ("pairs", "parametric", "cluster"))
    if mle._spec.sampled:
        if kind == "parametric" or cluster is not None:
            given = "kind='parametric'" if cluster is None else "cluster="
            raise BayescorrError(f"A survey's bootstrap follows its design (Rao-Wu), so {given} has no place. Omit it.")
        return "rao-wu", None
    clustered = cluster is not None or mle._clustering is not None
    if (kind, clustered) in (("parametric", True), ("cluster", False)):
        raise BayescorrError(
            "To resample whole clusters, give cluster= a column and leave kind at 'pairs'. A parametric "
            "bootstrap simulates independent rows, so it takes no cluster."
        )
    if not clustered:
        return kind, None
    return "cluster", mle._clustering.clusters if cluster is None else cluster_codes(mle._spec, cluster)


def bootstrap(
    mle: AnyMLE, n_boot: int, kind: str, cluster: Any, seed: Any, n_jobs: int | None, progress: bool, interval: str
) -> BootstrapFit:
    spec, problem = mle._spec, mle._problem
    n_boot = arguments.whole("n_boot", n_boot, 2, min(limits.REPLICATES, limits.STORED_CELLS // problem.n_beta))
    posterior = remedies.posterior(spec, cluster is not None or mle._clustering is not None)
    if not mle._estimate.finite:
        raise BayescorrError(
            f"There is no estimate to bootstrap: the fit's status is {mle.status!r}. Use fewer terms, or {posterior}."
        )
    seed, n_jobs, interval = (arguments.seed(seed), arguments.cores("n_jobs", n_jobs), _check_interval(mle, interval))
    kind, clusters = _resampled(mle, kind, cluster)
    units = spec.sampled.clustering if spec.sampled else clusters
    with progress_bar(n_boot, "Bootstrap", progress) as bar:
        replicates = resample.run(problem, mle._estimate, n_boot, seed, kind == "parametric", units, n_jobs, bar.update)
    if replicates.kept.sum() < 2:
        raise BayescorrError(
            f"Only {replicates.kept.sum()} of {n_boot} replicates had a finite maximum. Use fewer terms, "
            f"merge rare levels, or use {posterior}."
        )
    own = _notes(mle, replicates, clusters)
    announce(own)
    cov = replicates.cov()
    inherited = _advice(mle, kind, cov, clusters)
    return BootstrapFit(mle.model, mle._theta, cov, (*own, *inherited), mle, kind, interval, seed, replicates, clusters)
