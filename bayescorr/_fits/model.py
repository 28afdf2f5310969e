"""The immutable description of a model. Its methods only delegate."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescorr._base import display
from bayescorr._base.errors import BayescorrError, announce
from bayescorr._base.prior import Prior
from bayescorr._design import arrays
from bayescorr._design.survey import Survey
from bayescorr._fits import maximising
from bayescorr._fits.description import describe
from bayescorr._fits.point import MAPFit, MLEFit
from bayescorr._mle.estimate import MAX_ITER, TOL
from bayescorr._problem.priors import PriorSet, resolve_priors
from bayescorr._problem.spec import Options, Spec, make_spec

if TYPE_CHECKING:
    from bayescorr._fits.checks import PriorPredictive
    from bayescorr._fits.posterior import PosteriorFit


def _refuse_survey(spec: Spec, what: str) -> None:
    if spec.sampled:
        raise BayescorrError(
            f"{what} is not available for a survey: a plain posterior has no design-based meaning, since a weighted "
            "likelihood misstates the uncertainty. Use fit_mle(), or its bootstrap()."
        )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A regression of the correlation between two responses on covariates: rho = h(x'beta).

    Parameters
    ----------
    formula : str
        Two responses, then the correlation's terms: ``"systolic + diastolic ~ age + sex"``. Here, in `mean` and in
        `scale`, ``s(x)``, ``s(x, k=20)`` and ``s(x, by=factor)`` are smooths whose shape the data choose; and
        ``(1 | school)``, ``(1 + day | person)`` and ``(1 | school/class)`` let coefficients vary by group.
    data : DataFrame or dict
        A pandas, polars or Arrow table, or a dict of columns. Series in a dict are matched by their index.
    family : str or pair of str
        ``"rank"`` for measurements of any shape; ``"normal"``, ``"student"``, ``"bernoulli"``, ``"probit"`` or
        ``"ordinal"``; a pair such as ``("rank", "probit")``; or ``"auto"``, which takes numbers to be normal.
    link : {"tanh", "fisher_z", "logistic"}
        h(t) = tanh(t / 2), tanh(t), or 1 / (1 + exp(-t)).
    mean : str or pair of str, optional
        Terms of the means. The default is the correlation's terms, with an intercept; for a rank margin, a curve in
        each of its covariates.
    scale : str or pair of str, optional
        Terms of the log SDs of continuous responses. The default is ``"1"``, a constant; for a rank margin, curves.
    margins : {"joint", "plugin"}
        The full likelihood, or the paper's two stages.
    weights : str, optional
        A column of frequency counts. Sampling weights go in `survey`.
    priors : None, "flat" or dict of Prior
        Keys are ``"beta"``, ``"mean"``, ``"scale"`` and ``"cut"``, each with an optional term as in
        ``"beta[age]"``; ``"nu"``; ``"group_cor"``; and ``"group_sd"`` and ``"smooth_sd"``, each with an optional
        part as in ``"group_sd[beta]"``.
    missing : {"drop", "partial", "raise"}
        What to do with a row that has a gap in a column that the model uses. ``"partial"`` keeps a row that lacks
        only one response.
    event : label or pair of labels, optional
        The value of a binary response that counts as 1. The default is the larger number, True or "yes", and
        otherwise the later level, with a warning if only the alphabet makes it so.
    censored : dict, optional
        For a normal or rank response, one of three things. Limits ``(lower, upper)``, at or beyond which a value is
        censored: each is a number, None, or for a limit in each row, a column's name or an array; cells such as ``ND``
        then count as at the limit. Or a column of ``"left"``, ``"none"`` and ``"right"`` (or -1, 0 and 1), by name or
        as an array, where the response holds each row's limit. Or ``"text"``, for cells written ``<0.5`` or ``>90``.
    survey : Survey, optional
        The rows' sampling design. `fit_mle` and its bootstrap are then design-based, and there is no posterior.
    """

    _spec: Spec
    _given_priors: Any
    _priors: PriorSet

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str | Sequence[str] = "auto",
        link: str = "tanh",
        mean: str | Sequence[str | None] | None = None,
        scale: str | Sequence[str | None] | None = None,
        margins: str = "joint",
        weights: str | None = None,
        priors: str | Mapping[str, Prior] | None = None,
        missing: str = "drop",
        event: Any = None,
        censored: Mapping[str, Any] | None = None,
        survey: Survey | None = None,
    ) -> None:
        options = Options(formula, family, link, mean, scale, margins, weights, missing, event, censored, survey)
        spec = make_spec(options, data)
        if priors is not None and priors != "flat":
            _refuse_survey(spec, "priors=")
        self._fill(spec, priors)
        announce(spec.notes)

    def _fill(self, spec: Spec, priors: Any) -> None:
        object.__setattr__(self, "_spec", spec)
        object.__setattr__(self, "_priors", resolve_priors(priors, spec.problem))
        object.__setattr__(self, "_given_priors", dict(priors) if isinstance(priors, Mapping) else priors)

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        x: Any = None,
        *,
        names: Sequence[str] | None = None,
        intercept: bool = True,
        family: str | Sequence[str] = "auto",
        link: str = "tanh",
        mean: str | Sequence[str | None] | None = None,
        scale: str | Sequence[str | None] | None = None,
        margins: str = "joint",
        weights: Any = None,
        priors: str | Mapping[str, Prior] | None = None,
        missing: str = "drop",
        event: Any = None,
        censored: Mapping[str, Any] | None = None,
    ) -> Model:
        """A model from an (n, 2) array of responses and an (n, p) array of covariates.

        Parameters
        ----------
        y, x : array_like
            A column of ones in `x` is taken as the intercept. Masked values are missing, and pandas objects are
            matched by their index.
        names : sequence of str, optional
            Names for the columns of `x`. The default is a frame's own, or ``x1, x2, ...``.
        intercept : bool
            Whether to add an intercept if `x` has none.
        weights : array_like, optional
            Frequency counts. The other arguments are those of `Model`.
        """
        formula, frame, counts = arrays.from_arrays(y, x, names, intercept, weights)
        return cls(
            formula, frame, family=family, link=link, mean=mean, scale=scale, margins=margins,
            weights=counts, priors=priors, missing=missing, event=event, censored=censored,
        )  # fmt: skip

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._spec.options.formula

    @property
    def family(self) -> str | tuple[str, str]:
        """The family in use, with ``"auto"`` resolved."""
        return self._spec.problem.family.name

    @property
    def link(self) -> str:
        """The link's name."""
        return self._spec.options.link

    @property
    def margins(self) -> str:
        """``"joint"`` or ``"plugin"``."""
        return self._spec.options.margins

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of beta's coefficients, of which a smooth has several."""
        return self._spec.encoders["beta"].names

    @property
    def responses(self) -> tuple[str, str]:
        """The two responses' names."""
        return self._spec.names

    @property
    def events(self) -> dict[str, Any]:
        """For each binary response, the value that counts as 1."""
        margins = self._spec.problem.family.margins
        return {r.name: r.levels[1] for r, margin in zip(self._spec.responses, margins) if margin.has_event}

    @property
    def priors(self) -> dict[str, str]:
        """Every prior in words, defaults included."""
        return dict(self._priors.words)

    @property
    def n_obs(self) -> int:
        """The observations used: the rows kept, or the sum of their frequency weights."""
        return self._spec.problem.n_obs

    @property
    def n_dropped(self) -> int:
        """The rows dropped for missing values."""
        return self._spec.n_dropped

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows and columns that the model uses."""
        return self._spec.frame.set_axis(self._spec.source.index[self._spec.frame.index]).copy()

    def fit_mle(
        self,
        cov: str | None = None,
        *,
        cluster: Any = None,
        start: Sequence[float] | Mapping[str, float] | None = None,
        max_iter: int = MAX_ITER,
        tol: float = TOL,
    ) -> MLEFit:
        """The maximum-likelihood fit, by Newton's method. A smooth's smoothness maximises the marginal likelihood.

        Parameters
        ----------
        cov : {"hessian", "sandwich", "cluster", "survey"}, optional
            The covariance. The default is the Hessian's, unless there are clusters or a survey design. Plug-in
            margins always get a sandwich of the stacked estimating equations.
        cluster : str or array_like, optional
            A column, or labels for the rows, for a covariance that allows for any dependence within clusters. It is
            the bias-reduced sandwich (CR2), with t and F references. A Series is matched by its index.
        start : sequence or dict, optional
            A starting beta, in the user's units.
        max_iter : int
            The most Newton iterations.
        tol : float
            Stop when the squared length of the next step, in standard errors, is below this.
        """
        return maximising.fit_mle(self, cov, cluster, start, max_iter, tol)

    def fit_map(self) -> MAPFit:
        """The posterior mode, with a normal approximation around it."""
        _refuse_survey(self._spec, "fit_map")
        return maximising.fit_map(self)

    def to_pymc(
        self,
        *,
        beta: Callable[[], Any] | None = None,
        rho: bool = False,
        offset: Callable[[], Any] | None = None,
        fused: bool = False,
    ) -> Any:
        """The model as a ``pymc.Model``, with ``beta`` and the rest in the user's units, and the observed pair ``y``.

        Parameters
        ----------
        beta : callable, optional
            Your own prior. It is called inside the model's context, and returns a variable named ``beta`` with
            ``dims="term"``.
        rho : bool
            Record each row's correlation, as ``rho``.
        offset : callable, optional
            Called inside the model's context; it returns a tensor with one value for each row of `data`,
            which is added to the correlation's linear predictor.
        fused : bool
            Compute the likelihood and its gradient in one compiled Op. This is faster, but ``y`` is then a
            potential and the rows are fixed, so predictive sampling needs the default.
        """
        _refuse_survey(self._spec, "to_pymc")
        given = self._given_priors if isinstance(self._given_priors, Mapping) else {}
        if beta is not None and (replaced := [key for key in given if key.split("[")[0] == "beta"]):
            raise BayescorrError(f"beta= would replace the model's prior for {replaced[0]!r}. Give only one of them.")
        from bayescorr._bayes.graphs.build import Extensions, build

        return build(self._spec, self._priors, Extensions(fused, offset, beta, rho))

    def pymc_data(self, data: Any) -> dict[str, np.ndarray]:
        """New rows for the model from `to_pymc`: ``pm.set_data(model.pymc_data(new), coords={"row": new.index})``.

        `data` is as in `Fit.predict`, with the margins' covariates too. Without a grouping column, the rows are in a
        typical group.
        """
        from bayescorr._fits.pymc_rows import new_data

        return new_data(self._spec, data)

    def posterior(self, idata: Any) -> PosteriorFit:
        """Your own run of `to_pymc` as a fit, with diagnostics, predictions, plots, LOO, saving and the report.

        Parameters
        ----------
        idata : InferenceData or DataTree
            What ``pm.sample`` returned. The diagnostics cover the variables that you added, and the fit keeps them.

        Raises
        ------
        BayescorrError
            If the run is from another model or other data, or had an offset.
        """
        _refuse_survey(self._spec, "posterior")
        from bayescorr._fits.adopting import adopt

        return adopt(self, idata)

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        seed: int | np.random.Generator | None = None,
        progress: bool = True,
        sampler: str = "nutpie",
        target_accept: float | None = None,
        log_likelihood: bool = False,
    ) -> PosteriorFit:
        """The posterior, by NUTS or importance sampling. A run that fails its diagnostics warns.

        Parameters
        ----------
        draws, tune, chains : int
            Draws kept and tuning steps in each chain, and the number of chains.
        cores : int, optional
            Chains run at once. It does not change the draws.
        seed : int or Generator, optional
        progress : bool
            Show a progress bar.
        sampler : {"nutpie", "pymc", "importance"}
            ``"importance"`` is for large tables without smooths or groups. It weighs draws from an approximation at
            the mode, and returns `chains` x `draws` of them. It says when the approximation is too poor.
        target_accept : float, optional
            Raise it towards 1 to remove divergences.
        log_likelihood : bool
            Keep the draws x rows array of log-likelihoods in ``idata``. `PosteriorFit.loo` does not need it.
        """
        _refuse_survey(self._spec, "sample")
        from bayescorr._fits.sampling import sample

        return sample(self, draws, tune, chains, cores, seed, progress, sampler, target_accept, log_likelihood)

    def prior_predictive(self, draws: int = 1000, *, seed: int | None = None) -> PriorPredictive:
        """What the priors say about rho before the responses are seen."""
        _refuse_survey(self._spec, "prior_predictive")
        from bayescorr._fits.checks import prior_predictive

        return prior_predictive(self, draws, seed)

    def _facts(self) -> dict[str, str]:
        priors = {} if self._spec.sampled else self.priors
        return describe(self._spec) | {f"Prior {key}": text for key, text in priors.items()}

    def __repr__(self) -> str:
        return display.text("Correlation regression", self._facts(), None, self._spec.notes)

    def _repr_html_(self) -> str:
        return display.html("Correlation regression", self._facts(), None, self._spec.notes)
