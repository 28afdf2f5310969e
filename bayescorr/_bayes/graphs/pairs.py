"""Pairs of responses as PyMC distributions, in their natural parameters. The densities are the families' own."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random import basic as random
from pytensor.tensor.random.utils import normalize_size_param

from bayescorr._base.errors import BayescorrError
from bayescorr._bayes.graphs.pair_axis import as_pair, check_shape
from bayescorr._families.bernoulli import Bernoulli, correlation_bounds
from bayescorr._families.links import Rho
from bayescorr._families.normal import Normal
from bayescorr._families.rectangle import OPEN, log_rectangle_tensor
from bayescorr._families.student import pair_density

ROUNDING = 1e-9  # a draw of rho may pass a Bernoulli bound by this much, since a posterior can lie on it


def _printed(name: str) -> tuple[str, str]:
    return name, f"\\operatorname{{{name}}}"


def _number(value: Any) -> Any:
    return pt.as_tensor(value).astype("float64") if hasattr(value, "type") else pt.as_tensor(_array(value))


def _array(value: Any) -> Any:
    """Numbers, or a sequence with tensors among them."""
    if isinstance(value, list | tuple) and any(hasattr(item, "type") for item in value):
        return pt.stack(pt.broadcast_arrays(*map(_number, value)), axis=-1)
    return np.asarray(value, float)


def _per_response(name: str, value: Any) -> Any:
    """A parameter whose last axis has the two responses. One value there serves both."""
    value = _number(value)
    if value.ndim == 0 or value.type.shape[-1] == 1:
        return value * np.ones(2)
    if value.type.shape[-1] not in (2, None):
        raise BayescorrError(
            f"The last axis of {name} is for the two responses, but has a length of {value.type.shape[-1]}. Stack "
            f"them with pm.math.stack([first, second], axis=-1), or give both the same with {name}[..., None]."
        )
    return pt.specify_shape(value, (*value.type.shape[:-1], 2))


def _drawn(op: Any, rng: Any, size: Any, *parameters: Any) -> list[Any]:
    """The generator's next state, and the draws."""
    return op.make_node(rng, normalize_size_param(size), *parameters).outputs


def _correlated(rng: Any, size: Any, rho: Any) -> tuple[Any, Any]:
    rng, z = _drawn(random.normal, rng, (*size, 2), 0.0, 1.0)
    return rng, pt.stack([z[..., 0], rho * z[..., 0] + pt.sqrt(1 - rho**2) * z[..., 1]], axis=-1)


def _by_part(**pairs: Any) -> dict[str, Any]:
    return {f"{role}{r + 1}": value[..., r] for role, value in pairs.items() for r in (0, 1)}


def _if_codes(value: Any, highest: Any, logp: Any) -> Any:
    is_code = (value >= 0) & (value <= highest) & pt.eq(value, pt.floor(value))
    return pt.switch(is_code[..., 0] & is_code[..., 1], logp, -np.inf)


class _PairRV(SymbolicRandomVariable):
    """A subclass gives its parameters' `conditions`, and how to `draw`. `dtype` lets codes be held as floats."""

    needs: ClassVar[str]
    dtype = "float64"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        raise NotImplementedError

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    @classmethod
    def checked(cls, logp: Any, *parameters: Any) -> Any:
        return check_parameters(logp, *cls.conditions(*parameters), msg=cls.needs)

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None, dtype: str | None = None) -> Any:
        rng, size, parameters = normalize_rng_param(rng), normalize_size_param(size), tuple(map(_number, parameters))
        if rv_size_is_none(size):
            size = normalize_size_param(implicit_size_from_params(*parameters, ndims_params=cls.ndims_params))
        own = [parameter.type() for parameter in parameters]
        next_rng, draws = cls.draw(rng, tuple(size), *own)
        draws = CheckAndRaise(BayescorrError, f"{cls._print_name[0]} cannot be drawn: it needs {cls.needs}.")(
            draws.astype(dtype or cls.dtype), *map(pt.all, cls.conditions(*own))
        )
        op = cls(inputs=[rng, size, *own], outputs=[next_rng, draws])
        op.dtype = dtype or cls.dtype
        return op(rng, size, *parameters)

    def rebuild_rv(self, *parameters: Any, **options: Any) -> Any:
        return self.rv_op(*parameters, **options, dtype=self.dtype)


def _everywhere(point: Any, rv: Any, size: Any) -> Any:
    return pt.broadcast_to(point, (*size, 2)).astype(rv.dtype)


class _NormalRV(_PairRV):
    name, _print_name = "bivariate_normal", _printed("BivariateNormal")
    extended_signature, needs = "[rng],[size],(r),(r),()->[rng],(r)", "sigma > 0 and -1 <= rho <= 1"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        return [parameters[-2] > 0, pt.abs(parameters[-1]) <= 1]

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        mu, sigma, rho = parameters
        rng, z = _correlated(rng, size, rho)
        return rng, mu + sigma * z


def _if_regular(rho: Any, logp: Any) -> Any:
    """At rho = 1 or -1 a pair can be drawn, but has no density."""
    return pt.switch(pt.abs(rho) < 1, logp, -np.inf)


class BivariateNormal(Continuous):
    """A normal pair."""

    rv_type, rv_op = _NormalRV, _NormalRV.rv_op

    @classmethod
    def dist(cls, mu: Any = 0.0, sigma: Any = 1.0, rho: Any = 0.0, **kwargs: Any) -> Any:
        """The distribution, outside any model. Inside one, it takes a name and then the same parameters.

        Parameters
        ----------
        mu, sigma : tensor_like
            The means and SDs, with the two responses along the last axis. A scalar serves both.
        rho : tensor_like
            The correlation.
        """
        check_shape(kwargs.get("shape"))
        return super().dist([_per_response("mu", mu), _per_response("sigma", sigma), rho], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, mu: Any, sigma: Any, rho: Any) -> Any:
        return _everywhere(mu, rv, size)

    @staticmethod
    def logp(value: Any, mu: Any, sigma: Any, rho: Any) -> Any:
        logp = Normal().density(pt, as_pair(value), _by_part(mean=mu, scale=pt.log(sigma)), Rho.of(rho))
        return _NormalRV.checked(_if_regular(rho, logp), mu, sigma, rho)


class _StudentRV(_PairRV):
    name, _print_name = "bivariate_student_t", _printed("BivariateStudentT")
    extended_signature, needs = "[rng],[size],(),(r),(r),()->[rng],(r)", f"nu > 0, {_NormalRV.needs}"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        return [parameters[0] > 0, *_NormalRV.conditions(*parameters)]

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        nu, mu, sigma, rho = parameters
        rng, z = _correlated(rng, size, rho)
        rng, precision = _drawn(random._gamma, rng, size, nu / 2, 2 / nu)
        return rng, mu + sigma * z / pt.sqrt(precision)[..., None]


class BivariateStudentT(Continuous):
    """A Student t pair, whose responses share their heavy tails."""

    rv_type, rv_op = _StudentRV, _StudentRV.rv_op

    @classmethod
    def dist(cls, nu: Any, mu: Any = 0.0, sigma: Any = 1.0, rho: Any = 0.0, **kwargs: Any) -> Any:
        """The distribution, outside any model. Inside one, it takes a name and then the same parameters.

        Parameters
        ----------
        nu : tensor_like
            The degrees of freedom.
        mu, sigma : tensor_like
            The locations and scales, with the two responses along the last axis. A scalar serves both.
        rho : tensor_like
            The correlation.
        """
        check_shape(kwargs.get("shape"))
        return super().dist([nu, _per_response("mu", mu), _per_response("sigma", sigma), rho], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, nu: Any, mu: Any, sigma: Any, rho: Any) -> Any:
        return _everywhere(mu, rv, size)

    @staticmethod
    def logp(value: Any, nu: Any, mu: Any, sigma: Any, rho: Any) -> Any:
        logp = pair_density(pt, as_pair(value), _by_part(mean=mu, scale=pt.log(sigma)), Rho.of(rho), nu)
        return _StudentRV.checked(_if_regular(rho, logp), nu, mu, sigma, rho)


class _BernoulliRV(_PairRV):
    name, _print_name, dtype = "bivariate_bernoulli", _printed("BivariateBernoulli"), "int64"
    extended_signature = "[rng],[size],(r),()->[rng],(r)"
    needs = "0 < p < 1, and rho within the bounds that the two probabilities set; the probit pair has no such bounds"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        logits, rho = parameters
        lower, upper = correlation_bounds(pt, logits[..., 0], logits[..., 1])
        return [pt.abs(logits) < np.inf, rho >= lower - ROUNDING, rho <= upper + ROUNDING]

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        """The second response's mean, given the first, is linear in the first."""
        (logits, rho), (rng, u) = parameters, _drawn(random.uniform, rng, (*size, 2), 0.0, 1.0)
        p, first = pt.sigmoid(logits), u[..., 0] < pt.sigmoid(logits[..., 0])
        slope = rho * pt.cosh(logits[..., 0] / 2) / pt.cosh(logits[..., 1] / 2)
        return rng, pt.stack([first, u[..., 1] < p[..., 1] + slope * (first - p[..., 0])], axis=-1)


class BivariateBernoulli(Discrete):
    """Two values of 0 or 1, with a Pearson correlation.

    With logits a and b, rho must lie between -exp(-|a + b| / 2) and exp(-|a - b| / 2). Beyond that the log density is
    minus infinity, and NUTS diverges there. `BivariateProbit` has no such bounds.
    """

    rv_type, rv_op = _BernoulliRV, _BernoulliRV.rv_op

    @classmethod
    def dist(cls, p: Any = None, rho: Any = 0.0, logit_p: Any = None, **kwargs: Any) -> Any:
        """The distribution, outside any model. Inside one, it takes a name and then the same parameters.

        Parameters
        ----------
        p, logit_p : tensor_like
            The probabilities of 1, or their logits, with the two responses along the last axis. Give one of these.
        rho : tensor_like
            The correlation.
        """
        if (p is None) == (logit_p is None):
            raise BayescorrError("BivariateBernoulli needs either p or logit_p. Give one of them.")
        if p is not None:
            logit_p = pt.log(p := _per_response("p", p)) - pt.log1p(-p)
        check_shape(kwargs.get("shape"))
        return super().dist([_per_response("logit_p", logit_p), rho], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, logit_p: Any, rho: Any) -> Any:
        return _everywhere(logit_p > 0, rv, size)

    @staticmethod
    def logp(value: Any, logit_p: Any, rho: Any) -> Any:
        value = as_pair(value)
        logp = Bernoulli().density(pt, value, _by_part(mean=logit_p), Rho.of(rho))
        return _BernoulliRV.checked(_if_codes(value, 1, logp), logit_p, rho)


def _categories(latent: Any, cutpoints: tuple[Any, ...]) -> Any:
    return pt.stack([(latent[..., r, None] > cuts).sum(axis=-1) for r, cuts in enumerate(cutpoints)], axis=-1)


def _log_cell(value: Any, mu: Any, cutpoints: tuple[Any, ...], rho: Any) -> Any:
    """The log probability that a standard normal pair, plus mu, falls in these categories."""
    ends, highest = [], pt.stack([cuts.shape[-1] for cuts in cutpoints])
    for r, cuts in enumerate(cutpoints):
        code, places = pt.clip(value[..., r], 0, highest[r]), pt.arange(highest[r])
        lower, upper = ((cuts * pt.eq(places, k[..., None])).sum(axis=-1) - mu[..., r] for k in (code - 1, code))
        ends += [pt.switch(code > 0, lower, -OPEN), pt.switch(code < highest[r], upper, OPEN)]
    each = pt.broadcast_arrays(*ends, 1 + rho, 1 - rho)
    logp = log_rectangle_tensor(pt, *(values.ravel() for values in each)).reshape(each[0].shape, ndim=each[0].ndim)
    return _if_codes(value, highest, _if_regular(rho, logp))


_AT_ZERO = (pt.as_tensor(np.zeros(1)),) * 2


class _ProbitRV(_PairRV):
    name, _print_name, dtype = "bivariate_probit", _printed("BivariateProbit"), "int64"
    extended_signature, needs = "[rng],[size],(r),()->[rng],(r)", "-1 <= rho <= 1"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        return [pt.abs(parameters[-1]) <= 1]

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        mu, rho = parameters
        rng, z = _correlated(rng, size, rho)
        return rng, mu + z > 0


class BivariateProbit(Discrete):
    """Two values of 0 or 1: whether each of a normal pair, with SDs of 1, is above zero."""

    rv_type, rv_op = _ProbitRV, _ProbitRV.rv_op

    @classmethod
    def dist(cls, mu: Any = 0.0, rho: Any = 0.0, **kwargs: Any) -> Any:
        """The distribution, outside any model. Inside one, it takes a name and then the same parameters.

        Parameters
        ----------
        mu : tensor_like
            The latent means, with the two responses along the last axis.
        rho : tensor_like
            The latent (tetrachoric) correlation.
        """
        check_shape(kwargs.get("shape"))
        return super().dist([_per_response("mu", mu), rho], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, mu: Any, rho: Any) -> Any:
        return _everywhere(mu > 0, rv, size)

    @staticmethod
    def logp(value: Any, mu: Any, rho: Any) -> Any:
        return _ProbitRV.checked(_log_cell(as_pair(value), mu, _AT_ZERO, rho), mu, rho)


class _OrdinalRV(_PairRV):
    name, _print_name, dtype = "bivariate_ordinal", _printed("BivariateOrdinal"), "int64"
    extended_signature, needs = "[rng],[size],(r),(a),(b),()->[rng],(r)", f"increasing cutpoints and {_ProbitRV.needs}"

    @staticmethod
    def conditions(*parameters: Any) -> list[Any]:
        return [*(cuts[..., 1:] > cuts[..., :-1] for cuts in parameters[1:3]), *_ProbitRV.conditions(*parameters)]

    @staticmethod
    def draw(rng: Any, size: Any, *parameters: Any) -> tuple[Any, Any]:
        rng, z = _correlated(rng, size, parameters[-1])
        return rng, _categories(parameters[0] + z, parameters[1:3])


class BivariateOrdinal(Discrete):
    """Two ordered categories, coded from 0: how many cutpoints each of a normal pair, with SDs of 1, is above."""

    rv_type, rv_op = _OrdinalRV, _OrdinalRV.rv_op

    @classmethod
    def dist(cls, mu: Any = 0.0, cutpoints: Any = None, rho: Any = 0.0, **kwargs: Any) -> Any:
        """The distribution, outside any model. Inside one, it takes a name and then the same parameters.

        Parameters
        ----------
        mu : tensor_like
            The latent means, with the two responses along the last axis.
        cutpoints : pair of tensor_like
            A tuple with each response's cutpoints, which increase along the last axis. One vector serves both.
        rho : tensor_like
            The latent (polychoric) correlation.
        """
        is_pair = isinstance(cutpoints, list | tuple) and all(_number(each).ndim for each in cutpoints)
        each = [] if cutpoints is None else list(map(_number, cutpoints if is_pair else [cutpoints] * 2))
        if len(each) != 2 or not (is_pair or each[0].ndim == 1):
            raise BayescorrError(
                "cutpoints must be one vector for both responses, or a tuple with each one's own, as in "
                "cutpoints=([-1, 0, 1], [0, 2])."
            )
        check_shape(kwargs.get("shape"))
        return super().dist([_per_response("mu", mu), *each, rho], **kwargs)

    @staticmethod
    def support_point(rv: Any, size: Any, mu: Any, first: Any, second: Any, rho: Any) -> Any:
        return _categories(pt.broadcast_to(mu, (*size, 2)), (first, second)).astype(rv.dtype)

    @staticmethod
    def logp(value: Any, mu: Any, first: Any, second: Any, rho: Any) -> Any:
        return _OrdinalRV.checked(_log_cell(as_pair(value), mu, (first, second), rho), mu, first, second, rho)
