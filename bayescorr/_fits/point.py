"""Fits that are a maximum, with a normal approximation around it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.display import counted
from bayescorr._base.errors import BayescorrError, Note
from bayescorr._bootstrap import calibration
from bayescorr._design.survey import Clustering
from bayescorr._engine.jit import Array
from bayescorr._families.parts import REAL
from bayescorr._fits.averaging import Estimates, Quantities, limits_finder
from bayescorr._fits.base import Fit, z_columns
from bayescorr._fits.bootstrap import BootstrapFit, bootstrap
from bayescorr._fits.calibrated import Calibrated, Paths
from bayescorr._fits.rows import Rows
from bayescorr._fits.significance import Test, run_test
from bayescorr._mle import clustered, covariance, hypotheses, small_samples
from bayescorr._mle.estimate import Estimate
from bayescorr._mle.hypotheses import Hypothesis, Referred


@dataclass(frozen=True, repr=False, eq=False)
class _PointFit(Fit):
    _code: int
    n_iter: int

    @property
    def _estimate(self) -> Estimate:
        return Estimate(self._theta, self._code, self.n_iter)

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"``, ``"no_finite_maximum"`` or ``"max_iter"``."""
        return self._estimate.status

    def _limits(self, centre: Array, se: Array, level: float) -> Array:
        reach = hypotheses.critical(arguments.probability("level", level), self.df)
        return np.array([centre - reach * se, centre + reach * se])

    def _spread(self, gradient: Array) -> Array:
        p = self._problem.n_beta
        cov = self._cov[:p, :p] + self._allowance @ self._allowance.T
        return np.sqrt(((gradient @ cov) * gradient).sum(axis=1))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term of beta, with its estimate, standard error and normal-theory interval."""
        return self._table(self._limits(self.beta.to_numpy(), self.se.to_numpy(), level))

    def marginal_summary(self, level: float = 0.95) -> pd.DataFrame:
        """The margins' coefficients in the user's units: means, log SDs, thresholds and degrees of freedom."""
        (matrix, shift), p = self._problem.affine, self._problem.n_beta
        value, se = (
            matrix @ np.nan_to_num(self._theta[: len(shift)]) + shift,
            np.sqrt(((matrix @ self._cov) * matrix).sum(axis=1)),
        )
        lower, upper = self._limits(value, se, level)
        for at, support in ((b.at, b.part.support) for b in self._problem.blocks.values() if b.part.support != REAL):
            ends = support.to_user(np.maximum([lower[at], upper[at]], 0 if support.even else -np.inf))
            lower[at], upper[at] = np.sort(ends, axis=0)
            se[at] = np.where(support.even & (value[at] <= 1e-4), np.nan, se[at] * support.slope(value[at]))
            value[at] = support.to_user(value[at])
        columns = {"estimate": value[p:], "se": se[p:], "lower": lower[p:], "upper": upper[p:]}
        return self._margin_table(columns)

    def _predict(self, rows: Rows, level: float) -> Array:
        eta = rows.q @ self._theta[: self._problem.n_beta]
        return rows.link.rho(np.array([eta, *self._limits(eta, self._spread(rows.q), level)]))

    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        difference, gradient = first.link.difference(self._theta, first.q, second.q)
        limits = self._limits(difference, self._spread(gradient), level)
        return np.array([difference, *first.link.possible_differences(limits)])

    def _estimates(self, quantities: Quantities) -> Estimates:
        p = self._problem.n_beta
        found = quantities.linearise(self._theta[:p], self._spread)
        root = np.full((p, p), np.nan)
        if np.isfinite(self._cov[:p, :p]).all():
            values, vectors = np.linalg.eigh(self._cov[:p, :p])
            root = np.hstack([vectors * np.sqrt(np.maximum(values, 0)), self._allowance])
        limits = limits_finder(
            quantities, found, lambda level, f: self._limits(f.value, self._spread(f.gradient), level)
        )
        return Estimates(
            found.value,
            root.T @ found.gradient.T,
            limits,
            lambda: self._evidence(found.value, self._spread(found.gradient)),
        )

    def _facts(self, level: float) -> dict[str, str]:
        return {"Status": f"{self.status} after {counted(self.n_iter, 'iteration')}"}


@dataclass(frozen=True, repr=False, eq=False)
class MLEFit(_PointFit):
    """A maximum-likelihood fit, from `Model.fit_mle`. It has everything in `Fit`.

    Attributes
    ----------
    n_iter : int
        Newton iterations of the last stage.
    loglik : float
        The joint log-likelihood with all its constants, for plug-in margins too. A survey has none, and gives NaN.
    cov_type : str
        ``"hessian"``, ``"sandwich"``, ``"stacked sandwich"``, ``"cluster"`` or ``"survey"``.
    interval : str
        ``"wald"``, or after `with_interval`, ``"calibrated"``.
    """

    method: ClassVar[str] = "mle"
    _title: ClassVar[str] = "Maximum-likelihood fit"

    loglik: float
    cov_type: str
    _clustering: Clustering | None = None
    interval: str = "wald"
    _effort: tuple[int, int] = calibration.N_BOOT, 0  # the replicates and the seed of a calibration

    @property
    def df(self) -> float:
        """The degrees of freedom of a survey's design or of a cluster covariance, for t and F. Otherwise infinite."""
        return np.inf if self._clustering is None else self._clustering.df

    @property
    def _design(self) -> str | None:
        """What makes its rows dependent."""
        return {"cluster": "clustered rows", "survey": "a survey design"}.get(self.cov_type)

    def _needs_likelihood(self, what: str) -> None:
        if self._design:
            raise BayescorrError(
                f"{what} needs the likelihood of independent rows, so it has no meaning for {self._design}. Test "
                "terms with the Wald or the score test."
            )

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the margins' parameters too, and each smooth as its `edf`."""
        self._needs_likelihood("AIC")
        return 2 * float(self._freedom.edf.sum()) - 2 * self.loglik

    @property
    def _calibrated(self) -> Calibrated:
        smooth = next(iter(self._spec.encoders["beta"].smooths), None)
        calibration.check_calibrated(self._problem.plugin, smooth, self._design, self.cov_type == "sandwich")
        return Calibrated(self._problem, self._theta, self._cov, *self._effort)

    def with_interval(self, interval: str, *, n_boot: int | None = None, seed: int | None = None) -> MLEFit:
        """The same fit with another kind of interval in its summaries, predictions, plots and report.

        Parameters
        ----------
        interval : {"wald", "calibrated"}
            Calibrated intervals hold their level in small samples. They invert the calibrated test, which also
            becomes the default of `test`. The margins keep their Wald intervals.
        n_boot, seed : int, optional
            The data sets simulated for each limit and each test, at first 2,000; and their seed, at first 0.
        """
        effort = (
            self._effort[0] if n_boot is None else arguments.whole("n_boot", n_boot, calibration.FEWEST, 10**6),
            self._effort[1] if seed is None else arguments.seed(seed),
        )
        if arguments.choice("interval", interval, ("wald", "calibrated")) == "calibrated":
            _ = self._calibrated  # which refuses what cannot be
        return replace(self, interval=interval, _effort=effort)

    def _using(self, interval: str | None) -> MLEFit:
        return self if interval is None else self.with_interval(interval)

    @property
    def _shown_notes(self) -> tuple[Note, ...]:
        notes = super()._shown_notes
        return notes if self.interval == "wald" else tuple(n for n in notes if small_samples.REMEDY not in n.text)

    def summary(self, level: float = 0.95, *, interval: str | None = None) -> pd.DataFrame:
        """A row for each term of beta: ``estimate``, ``se``, the interval, ``z`` (or with `df`, ``t``) and ``p_value``.

        A smooth has one row, with its ``edf`` and the ``p_value`` of the test that it is flat. In a small sample give
        ``interval="calibrated"``, which calibrates ``z`` and ``p_value`` too; see `with_interval`.
        """
        if (fit := self._using(interval)).interval == "wald":
            limits = self._limits(self.beta.to_numpy(), self.se.to_numpy(), level)
            return self._table(limits, **z_columns(self.beta, self.se, self.df))
        limits = fit._calibrated.limits(self._to_user, arguments.probability("level", level))
        verdicts = fit._calibrated.tests([row[:, None] / np.linalg.norm(row) for row in self._to_user])
        return self._table(limits, z=[each.z for each in verdicts], p_value=[each.p_value for each in verdicts])

    def predict(
        self, data: Any = None, level: float = 0.95, *, covariates: bool = False, measure: str = "rho",
        interval: str | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """As `Fit.predict`. `interval` is as in `with_interval`; each distinct row is calibrated on its own."""
        return Fit.predict(self._using(interval), data, level, covariates=covariates, measure=measure)

    def contrast(
        self, first: Any, second: Any, level: float = 0.95, *, measure: str = "rho", interval: str | None = None
    ) -> pd.DataFrame:
        """As `Fit.contrast`. `interval` is as in `with_interval`."""
        return Fit.contrast(self._using(interval), first, second, level, measure=measure)

    def _predict(self, rows: Rows, level: float) -> Array:
        return (super()._predict if self.interval == "wald" else self._calibrated.predict)(rows, level)

    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        return (super()._contrast if self.interval == "wald" else self._calibrated.contrast)(first, second, level)

    def _estimates(self, quantities: Quantities) -> Estimates:
        wald = super()._estimates(quantities)
        if self.interval == "wald":
            return wald
        path = Paths(self._calibrated, quantities)
        return wald._replace(limits=path.limits, evidence=lambda: {"p_value": path.p_values()})

    @property
    def _points(self) -> int:
        return super()._points if self.interval == "wald" else 17

    def _line(self, own: list[int]) -> dict[str, float]:
        return {"p_value": self._p_value(own)} | super()._line(own)

    def test(self, terms: str | Sequence[str] | None = None, method: str | None = None) -> Test:
        """Test that rho is constant, or that some coefficients of beta are zero.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Coefficients, whole factors, splines or smooths. The default tests that rho is constant, which with an
            intercept is that all slopes are zero.
        method : {"wald", "lr", "score", "calibrated"}
            The default is the fit's `interval`, which is Wald unless you changed it. The Wald and score tests use
            the fit's kind of covariance. The likelihood-ratio test trusts the family, and so does the calibrated
            test, which simulates its statistic under the null hypothesis so as to hold its level in small samples.
        """
        return self._test(terms, method)

    def _test(self, terms: str | Sequence[str] | None, method: str | None, alike: bool = False) -> Test:
        method = (
            self.interval if method is None else arguments.choice("method", method, (*hypotheses.METHODS, "calibrated"))
        )
        why_not = "the null model has no regular maximum" if self.reliable else f"the fit's status is {self.status!r}"
        return run_test(self._spec, self._freedom, terms, method, partial(self._statistic, method), why_not, alike)

    def _statistic(self, method: str, tested: Hypothesis) -> Referred:
        if method == "calibrated":
            (verdict,) = self._calibrated.tests([tested.fixed])
            return Referred(verdict.statistic, verdict.p_value)
        if method == "lr":
            self._needs_likelihood("The likelihood-ratio test")
        meat = None if self.cov_type == "hessian" else covariance.meat
        own = meat if self._clustering is None else partial(clustered.meat, clustering=self._clustering)
        statistic = hypotheses.statistic(self._problem, self._estimate, self._cov, tested, method, own)
        return hypotheses.referred(statistic, tested.df, self.df)

    def bootstrap(
        self,
        n_boot: int = 2000,
        *,
        kind: str = "pairs",
        cluster: Any = None,
        seed: int | np.random.Generator | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
        interval: str = "percentile",
    ) -> BootstrapFit:
        """Refit resamples of the data, margins and all.

        Parameters
        ----------
        n_boot : int
            The number of replicates.
        kind : {"pairs", "parametric"}
            Resample rows, or simulate responses from the fit.
        cluster : str or array_like, optional
            A column, or labels for the rows: resample whole clusters. A Series is matched by its index. The default
            is the fit's own clusters. A survey is always resampled by its design (Rao-Wu).
        seed : int or Generator, optional
            A seed gives the same draws for any `n_jobs`.
        n_jobs : int, optional
            Threads. The default is all cores.
        progress : bool
            Show a progress bar.
        interval : {"percentile", "normal", "bca"}
            The kind of interval in summaries, predictions and plots. See also `BootstrapFit.with_interval`.
        """
        return bootstrap(self, n_boot, kind, cluster, seed, n_jobs, progress, interval)

    def _facts(self, level: float) -> dict[str, str]:
        facts, words = super()._facts(level), f"Wald, {self.cov_type} covariance"
        if self._clustering is None:
            facts["Log-lik."] = f"{self.loglik:,.2f} (AIC {self.aic:,.2f})"
        else:
            clusters = f" ({len(self._clustering.strata):,} clusters)" * (self.cov_type == "cluster")
            words += f"{clusters}, t with {self.df:,} df"
        if self.interval == "calibrated":
            words = "calibrated by simulation ({:,} replicates, seed {})".format(*self._effort)
        return facts | {"Intervals": f"{100 * level:g}% {words}"}


@dataclass(frozen=True, repr=False, eq=False)
class MAPFit(_PointFit):
    """The posterior mode, from `Model.fit_map`. It has everything in `Fit`.

    Its intervals come from the curvature at the mode, and only approximate those of `Model.sample`.
    """

    method: ClassVar[str] = "map"
    _title: ClassVar[str] = "Posterior mode"

    def _facts(self, level: float) -> dict[str, str]:
        return super()._facts(level) | {"Intervals": f"{100 * level:g}%, from a normal approximation at the mode"}
