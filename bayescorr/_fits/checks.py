"""The results of checking a Bayesian model: diagnostics, leave-one-out and predictive checks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayescorr._base import arguments, display, limits
from bayescorr._engine.jit import Array
from bayescorr._fits.base import AnyModel
from bayescorr._fits.rows import make_rows
from bayescorr._plots import charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT, LEAST_BFMI = 1.01, 400, 0.005, 0.3
MOST_PARETO_K, LEAST_SHARE = 0.5, 0.6  # past either, SDs were seen to be 10% off while the usual limit of 0.7 held


class _Shown:
    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame | None]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return display.text(*self._display())

    def _repr_html_(self) -> str:
        return display.html(*self._display())


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(_Shown):
    """Whether a run can be trusted, from `PosteriorFit.diagnostics`.

    Attributes
    ----------
    divergences, n_draws : int
        Divergent transitions after tuning, and all draws.
    bfmi : float
        The lowest Bayesian fraction of missing information among the chains. NaN if the draws are not from NUTS.
    pareto_k : float or None
        For ``sampler="importance"``, how heavy the tail of the weights is. Its draws have no chains, so R-hat is NaN,
        and one effective size serves every parameter.
    """

    _table: pd.DataFrame
    divergences: int
    n_draws: int
    bfmi: float
    _is_nuts: bool = True
    pareto_k: float | None = None

    @classmethod
    def _of(
        cls, table: pd.DataFrame, statistics: dict[str, Array], bfmi: float, pareto_k: float | None = None
    ) -> Diagnostics:
        diverging = statistics["diverging"]
        return cls(table, int(diverging.sum()), diverging.size, bfmi, "energy" in statistics, pareto_k)

    @property
    def table(self) -> pd.DataFrame:
        """``r_hat``, ``ess_bulk`` and ``ess_tail`` of every parameter."""
        return self._table.copy()

    @property
    def r_hat(self) -> float:
        """The largest R-hat."""
        return float(self._table["r_hat"].max(skipna=False))

    @property
    def ess_bulk(self) -> float:
        """The smallest bulk effective sample size."""
        return float(self._table["ess_bulk"].min(skipna=False))

    @property
    def ess_tail(self) -> float:
        """The smallest tail effective sample size."""
        return float(self._table["ess_tail"].min(skipna=False))

    def _problems_of_weights(self, k: float) -> list[str]:
        remedy = "so the posterior is too far from normal for sampler='importance': use the default sampler"
        if not k <= MOST_PARETO_K:
            return [f"Pareto k is {k:.2f}, above {MOST_PARETO_K}, {remedy}"]
        if not self.ess_bulk >= LEAST_SHARE * self.n_draws:
            return [
                f"Pareto k is {k:.2f} and only {self.ess_bulk / self.n_draws:.0%} of the draws are effective, {remedy}"
            ]
        few = f"there are too few effective draws ({self.ess_bulk:.0f}, below {LEAST_ESS}): raise draws"
        return [] if self.ess_bulk >= LEAST_ESS else [few]

    def _problems(self) -> list[str]:
        if self.pareto_k is not None:
            return self._problems_of_weights(self.pareto_k)
        worst = self._table["r_hat"].fillna(np.inf).idxmax()
        ess, problems = min(self.ess_bulk, self.ess_tail), []
        if not self.r_hat <= MOST_R_HAT:  # each test is written so that NaN fails it
            problems.append(
                f"the chains disagree (R-hat {self.r_hat:.3f} for {worst}, above {MOST_R_HAT}): raise draws and tune"
            )
        if not ess >= LEAST_ESS:
            problems.append(f"there are too few effective draws ({ess:.0f}, below {LEAST_ESS}): raise draws")
        if not self.divergences < MOST_DIVERGENT * self.n_draws:
            problems.append(
                f"{self.divergences:,} of {self.n_draws:,} draws diverged: raise target_accept, or use firmer priors"
            )
        if self._is_nuts and not self.bfmi >= LEAST_BFMI:
            problems.append(
                f"the tails were explored poorly (BFMI {self.bfmi:.2f}, below {LEAST_BFMI}): use firmer priors"
            )
        return problems

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self._problems()

    @property
    def verdict(self) -> str:
        """The conclusion in plain words, with the remedy for each problem."""
        if not self.ok:
            return f"Do not trust this run: {'; '.join(self._problems())}."
        if self.pareto_k is not None:
            return "The run looks sound: the weights are even, and there are enough effective draws."
        if not self._is_nuts:
            return "The chains agree, and there are enough effective draws. The other checks need NUTS."
        diverged = f"only {self.divergences} of {self.n_draws:,} draws" if self.divergences else "no draw"
        return f"The run looks sound: the chains agree, there are enough effective draws, and {diverged} diverged."

    def _display(self) -> tuple[str, dict[str, str], None]:
        if self.pareto_k is not None:
            size = f"{self.ess_bulk:,.0f} of {self.n_draws:,} draws"
            return (
                "Importance sampling",
                {"Pareto k": f"{self.pareto_k:.2f}", "ESS": size, "Verdict": self.verdict},
                None,
            )
        facts = {
            "R-hat": f"at most {self.r_hat:.3f}",
            "ESS": f"at least {self.ess_bulk:,.0f} in the bulk and {self.ess_tail:,.0f} in the tails",
        }
        if self._is_nuts:
            facts |= {"Divergences": f"{self.divergences:,} of {self.n_draws:,}", "BFMI": f"at least {self.bfmi:.2f}"}
        return "NUTS diagnostics" if self._is_nuts else "Diagnostics", facts | {"Verdict": self.verdict}, None


def weighted_sum(values: Array, weights: Array) -> tuple[float, float]:
    """The sum over all counted observations, and its standard error."""
    total = weights @ values
    return float(total), float(np.sqrt(weights @ (values - total / weights.sum()) ** 2))


@dataclass(frozen=True, repr=False, eq=False)
class Loo(_Shown):
    """Leave-one-out cross-validation, from `PosteriorFit.loo`.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density (higher is better), and its standard error.
    p_loo : float
        The effective number of parameters.
    k_limit : float
        The Pareto k above which a row's estimate is unreliable.
    """

    elpd: float
    se: float
    p_loo: float
    k_limit: float
    _pointwise: pd.DataFrame

    @property
    def pointwise(self) -> pd.DataFrame:
        """For each row: the ``elpd`` and ``pareto_k`` of leaving out one of its observations, and its ``weight``."""
        return self._pointwise.copy()

    @property
    def pareto_k(self) -> pd.Series:
        """Each row's Pareto k."""
        return self.pointwise["pareto_k"]

    @property
    def n_bad(self) -> int:
        """The rows whose Pareto k is above `k_limit`."""
        return int((self._pointwise["pareto_k"] > self.k_limit).sum())

    def _display(self) -> tuple[str, dict[str, str], None]:
        facts = {
            "elpd": f"{self.elpd:,.1f} (standard error {self.se:,.1f})",
            "p_loo": f"{self.p_loo:,.1f}",
            "Pareto k": f"at most {self.pareto_k.max():.2f}; {self.n_bad:,} rows above {self.k_limit:.2f}",
        }
        return "Leave-one-out cross-validation", facts, None


@dataclass(frozen=True, repr=False, eq=False)
class PredictiveCheck(_Shown):
    """Observed against replicated correlations, from `PosteriorFit.posterior_predictive`.

    Attributes
    ----------
    covariate : str
    level : float
    """

    covariate: str
    level: float
    _table: pd.DataFrame
    _label: str

    @property
    def table(self) -> pd.DataFrame:
        """For each bin: ``n``, the ``observed`` residual correlation, the ``replicated`` one with its ``lower`` and
        ``upper`` limits, and ``p_value``, the share of replicates above the data.
        """
        return self._table.copy()

    @property
    def n_outside(self) -> int:
        """The bins whose observed correlation is outside the replicates' interval."""
        return int(((self._table["p_value"] - 0.5).abs() > self.level / 2).sum())

    @property
    def _chance(self) -> float:
        """Roughly, the probability of so many bins outside if the model is right."""
        return float(bdtrc(self.n_outside - 1, len(self._table), 1 - self.level))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the observed correlations over the replicates' intervals."""
        return charts.draw_predictive(self.table, self._label, self.level, ax)

    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame]:
        facts = {
            "Statistic": f"{self._label}, within bins of {self.covariate}",
            "Outside": f"{self.n_outside} of {len(self._table)} bins, where {1 - self.level:.0%} are expected",
        }
        table = self._table.rename(index=display.value)
        return "Posterior predictive check", facts, table


@dataclass(frozen=True, repr=False, eq=False)
class PriorPredictive(_Shown):
    """What the priors imply for rho, from `Model.prior_predictive`.

    Attributes
    ----------
    model : Model
    """

    model: AnyModel
    _betas: Array

    @property
    def beta(self) -> pd.DataFrame:
        """The draws of beta, in the user's units."""
        return pd.DataFrame(
            self._betas @ self.model._spec.problem.blocks["beta"].basis.to_user.T, columns=self.model.terms
        )

    def rho(self, data: Any = None) -> pd.DataFrame:
        """Draws of rho, with a column for each row of `data`; by default for 200 rows spread over the model's.

        With varying intercepts, rho is that of a typical group.
        """
        rows = make_rows(self.model._spec, data)
        if data is None:
            rows = rows.take(np.unique(np.linspace(0, len(rows.q) - 1, 200).astype(int)))
        return pd.DataFrame(self.model._spec.problem.link.rho(self._betas @ rows.q.T), columns=rows.frame.index)

    def summary(self) -> pd.DataFrame:
        """Prior quantiles of rho in a row, and of its range over the rows."""
        rho = self.rho().to_numpy()
        shares = [0.025, 0.25, 0.5, 0.75, 0.975]
        rows = {"rho in a row": np.quantile(rho, shares), "range over rows": np.quantile(np.ptp(rho, axis=1), shares)}
        return pd.DataFrame(rows, [f"{100 * share:g}%" for share in shares]).T

    def plot(self, x: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot a histogram of rho or, given a covariate, prior curves of rho against it."""
        from bayescorr._fits.curves import plot_prior

        return plot_prior(self.model._spec, self.rho, x, ax)

    def _display(self) -> tuple[str, dict[str, str], pd.DataFrame]:
        facts = {f"Prior {key}": text for key, text in self.model.priors.items() if key.startswith("beta")}
        return "Prior predictive check", facts | {"Draws": f"{len(self._betas):,}"}, self.summary()


def prior_predictive(model: AnyModel, draws: int, seed: int | None) -> PriorPredictive:
    from bayescorr._bayes.forward import draw_prior
    from bayescorr._bayes.target import make_target

    draws = arguments.whole("draws", draws, 2, min(10**6, limits.STORED_CELLS // len(model._spec.problem.start)))
    target, rng = make_target(model._spec.problem, model._priors), np.random.default_rng(arguments.seed(seed))
    thetas = draw_prior(target.problem, model._priors, target.geometry.centre, draws, rng)
    return PriorPredictive(model, thetas[:, : target.problem.n_beta])
