"""Fits that are a maximum, with a normal approximation around it."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, announce
from bayescorr._engine.jit import Array
from bayescorr._families.parts import REAL
from bayescorr._fits.base import AnyModel, Fit, z_columns
from bayescorr._fits.bootstrap import BootstrapFit, bootstrap
from bayescorr._fits.rows import Rows
from bayescorr._fits.significance import Test, run_test
from bayescorr._fits.smooth_lines import basis_notes
from bayescorr._mle import covariance, flexibility, hypotheses, smoothing
from bayescorr._mle.advice import assumption_notes
from bayescorr._mle.estimate import Estimate
from bayescorr._mle.status import status_notes


def _normal_limits(centre: Array, se: Array, level: float) -> Array:
    z = ndtri((1 + arguments.probability("level", level)) / 2)
    return np.array([centre - z * se, centre + z * se])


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

    def _spread(self, gradient: Array) -> Array:
        p = self._problem.n_beta
        cov = self._cov[:p, :p] + self._allowance @ self._allowance.T
        return np.sqrt(((gradient @ cov) * gradient).sum(axis=1))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term of beta, with its estimate, standard error and normal-theory interval."""
        return self._table(_normal_limits(self.beta.to_numpy(), self.se.to_numpy(), level))

    def marginal_summary(self, level: float = 0.95) -> pd.DataFrame:
        """The margins' coefficients in the user's units: means, log SDs, thresholds and degrees of freedom."""
        (matrix, shift), p = self._problem.affine, self._problem.n_beta
        value, se = (
            matrix @ np.nan_to_num(self._theta[: len(shift)]) + shift,
            np.sqrt(((matrix @ self._cov) * matrix).sum(axis=1)),
        )
        lower, upper = _normal_limits(value, se, level)
        for at, support in ((b.at, b.part.support) for b in self._problem.blocks.values() if b.part.support != REAL):
            ends = support.to_user(np.maximum([lower[at], upper[at]], 0 if support.even else -np.inf))
            lower[at], upper[at] = np.sort(ends, axis=0)
            se[at] = np.where(support.even & (value[at] <= 1e-4), np.nan, se[at] * support.slope(value[at]))
            value[at] = support.to_user(value[at])
        columns = {"estimate": value[p:], "se": se[p:], "lower": lower[p:], "upper": upper[p:]}
        return self._margin_table(columns)

    def _predict(self, rows: Rows, level: float) -> Array:
        eta = rows.q @ self._theta[: self._problem.n_beta]
        return rows.link.rho(np.array([eta, *_normal_limits(eta, self._spread(rows.q), level)]))

    def _contrast(self, first: Rows, second: Rows, level: float) -> Array:
        difference, gradient = first.link.difference(self._theta, first.q, second.q)
        return np.array([difference, *np.clip(_normal_limits(difference, self._spread(gradient), level), -2, 2)])

    def _facts(self, level: float) -> dict[str, str]:
        return {"Status": f"{self.status} after {self.n_iter} iterations"}


@dataclass(frozen=True, repr=False, eq=False)
class MLEFit(_PointFit):
    """A maximum-likelihood fit, from `Model.fit_mle`. It has everything in `Fit`.

    Attributes
    ----------
    n_iter : int
        Newton iterations of the last stage.
    loglik : float
        The joint log-likelihood with all its constants, for plug-in margins too.
    cov_type : str
        ``"hessian"``, ``"sandwich"`` or ``"stacked sandwich"``.
    """

    method: ClassVar[str] = "mle"
    _title: ClassVar[str] = "Maximum-likelihood fit"

    loglik: float
    cov_type: str

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the margins' parameters too, and each smooth as its `edf`."""
        return 2 * float(self._freedom.edf.sum()) - 2 * self.loglik

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each term of beta: ``estimate``, ``se``, the Wald interval, ``z`` and ``p_value``.

        A smooth has one row, with its ``edf`` and the ``p_value`` of the test that it is flat.
        """
        limits = _normal_limits(self.beta.to_numpy(), self.se.to_numpy(), level)
        return self._table(limits, **z_columns(self.beta, self.se))

    def _line(self, own: list[int]) -> dict[str, float]:
        return {"p_value": self._p_value(own)} | super()._line(own)

    def test(self, terms: str | Sequence[str] | None = None, method: str = "wald") -> Test:
        """Test that rho is constant, or that some coefficients of beta are zero.

        Parameters
        ----------
        terms : str or sequence of str, optional
            Coefficients, whole factors, splines or smooths. The default tests that rho is constant, which with an
            intercept is that all slopes are zero.
        method : {"wald", "lr", "score"}
            The Wald and score tests use the fit's kind of covariance. The likelihood-ratio test always
            trusts the family.
        """
        arguments.choice("method", method, hypotheses.METHODS)
        statistic = partial(
            hypotheses.statistic,
            self._problem,
            self._estimate,
            self._cov,
            method=method,
            sandwich=self.cov_type != "hessian",
        )
        why_not = "the null model has no regular maximum" if self.reliable else f"the fit's status is {self.status!r}"
        return run_test(self._spec, self._freedom, terms, method, statistic, why_not)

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
            A column, or labels for the rows: resample whole clusters. A Series is matched by its index.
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
        likelihood = f"{self.loglik:,.2f} (AIC {self.aic:,.2f})"
        return super()._facts(level) | {
            "Log-lik.": likelihood,
            "Intervals": f"{100 * level:g}% Wald, {self.cov_type} covariance",
        }


@dataclass(frozen=True, repr=False, eq=False)
class MAPFit(_PointFit):
    """The posterior mode, from `Model.fit_map`. It has everything in `Fit`.

    Its intervals come from the curvature at the mode, and only approximate those of `Model.sample`.
    """

    method: ClassVar[str] = "map"
    _title: ClassVar[str] = "Posterior mode"

    def _facts(self, level: float) -> dict[str, str]:
        return super()._facts(level) | {"Intervals": f"{100 * level:g}%, from a normal approximation at the mode"}


def _refuse_groups(model: AnyModel, call: str) -> None:
    if groupings := model._spec.problem.groupings:
        name = groupings[0].label
        raise BayescorrError(
            f"{call} cannot fit the varying intercepts (1 | {name}), which have to be integrated out. Use "
            "model.sample(); or leave them out and use the cluster bootstrap, "
            f"fit_mle().bootstrap(cluster={name!r})."
        )


def fit_mle(model: AnyModel, cov: str, start: Any, max_iter: int, tol: float) -> MLEFit:
    _refuse_groups(model, "fit_mle")
    spec, problem = model._spec, model._spec.problem.merged()[0]
    sandwich = arguments.choice("cov", cov, ("hessian", "sandwich")) == "sandwich"
    if not isinstance(tol, numbers.Real) or not 0 < tol < np.inf:
        raise BayescorrError(f"tol must be a positive number, not {tol!r}.")
    if start is not None:
        start = problem.blocks["beta"].basis.from_user @ arguments.coefficients("start", start, model.terms)
    fit = smoothing.maximum(problem, None, None, start, arguments.whole("max_iter", max_iter, 1, 10**6), float(tol))
    spread, freedom = covariance.of_fit(problem, fit, sandwich), flexibility.freedom(problem, fit.theta)
    advice = assumption_notes(spec, fit.theta, spread, sandwich or problem.plugin, freedom.edf.sum())
    notes = (*status_notes(spec, fit), *(advice or (basis_notes(spec, freedom) if fit.regular else ())))
    announce(notes)
    cov_type = "stacked sandwich" if problem.plugin else cov
    theta = fit.reported(problem.n_beta)
    return MLEFit(model, theta, spread, notes, fit.code, fit.n_iter, problem.derivatives(theta)[0], cov_type)


def fit_map(model: AnyModel) -> MAPFit:
    _refuse_groups(model, "fit_map")
    from bayescorr._bayes.mode import find_mode

    spec = model._spec
    fit, spread = find_mode(spec, model._priors)
    notes = (*status_notes(spec, fit), *assumption_notes(spec, fit.theta, spread, spec.problem.plugin))
    announce(notes)
    return MAPFit(model, fit.reported(spec.problem.n_beta), spread, notes, fit.code, fit.n_iter)
