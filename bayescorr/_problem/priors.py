"""A model's priors, the user's and the defaults, in the working basis."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescorr._base.errors import BayescorrError, listing, suggestion
from bayescorr._base.prior import (
    BOUNDED_PRIORS,
    CORRELATION_PRIORS,
    POSITIVE_PRIORS,
    REAL_PRIORS,
    Prior,
    bounds_of,
    is_proper,
    untruncated,
)
from bayescorr._engine import penalty
from bayescorr._engine.jit import Array
from bayescorr._families.parts import REAL, Part, PriorScales, Regression, Support
from bayescorr._problem.pools import Pool
from bayescorr._problem.problem import Block, Penalised, Problem

_FLAT = Prior("Flat")
_EFFECT_PRIORS = {**REAL_PRIORS, **BOUNDED_PRIORS, **POSITIVE_PRIORS}


class Standard(NamedTuple):
    """A prior as the engine takes it."""

    kind: int
    location: float
    scale: float
    shape: float
    constant: float


def standard_form(prior: Prior) -> Standard:
    p, name = prior.parameters, prior.name.removeprefix("Half")
    location, folded = p.get("mu", 0.0), math.log(2) * (name != prior.name)
    if name == "Normal":
        kind, scale, shape, constant = penalty.NORMAL, p["sigma"], 0.0, -0.5 * math.log(2 * math.pi)
    elif name in ("StudentT", "Cauchy"):
        kind, shape, location = penalty.STUDENT, p.get("nu", 1.0), p.get("alpha", location)
        scale = p["beta" if name == "Cauchy" else "sigma"]
        constant = math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2) - 0.5 * math.log(shape * math.pi)
    elif name == "Laplace":
        kind, scale, shape, constant = penalty.LAPLACE, p["b"], 0.0, -math.log(2)
    elif name == "Logistic":
        kind, scale, shape, constant = penalty.LOGISTIC, p["s"], 1.0, 0.0
    elif name == "LKJCorr":  # of two variables, on the inverse tanh of their correlation
        kind, scale, shape = penalty.LOGISTIC, 0.5, p["eta"]
        constant = math.lgamma(2 * shape) - 2 * math.lgamma(shape)
    elif name == "LogNormal":
        kind, location, scale, shape = penalty.LOG_NORMAL, 0.0, math.exp(p["mu"]), p["sigma"]
        constant = -math.log(shape * math.sqrt(2 * math.pi))
    else:
        kind, shape, scale = penalty.GAMMA, p.get("alpha", 1.0), 1 / p["beta" if name == "Gamma" else "lam"]
        constant = -math.lgamma(shape)
    return Standard(kind, location, scale, shape, constant + folded - math.log(scale))


@dataclass(frozen=True, eq=False)
class PriorSet:
    """Independent priors on functions of matrix @ theta + shift. The matrix is square and invertible.

    It covers the coefficients and the penalised terms' SDs and correlations, or beta alone for plug-in margins.
    """

    matrix: Array
    shift: Array
    priors: tuple[Prior | None, ...]  # None for a penalised coefficient, whose prior is its penalty
    supports: tuple[Support, ...]
    words: dict[str, str]
    bounded: dict[int, tuple[float, float]]  # the ends of each row that is a coefficient with a bounded prior

    @property
    def stated(self) -> dict[int, Prior]:
        """The rows that have a density of their own."""
        return {j: prior for j, prior in enumerate(self.priors) if prior and prior != _FLAT}

    @property
    def is_proper(self) -> bool:
        return all(is_proper(prior) for prior in self.priors if prior)

    @cached_property
    def _densities(self) -> list[tuple[int, Standard]]:
        whole = {j: untruncated(prior) for j, prior in self.stated.items()}
        return [(j, standard_form(prior)) for j, prior in whole.items() if prior != _FLAT]

    def penalty(self, size: int | None = None, first: int = 0, barrier: float = 0.0) -> penalty.Penalty:
        """The engine's form of the priors on the parameters from `first` up to `size`.

        Each bound adds `barrier` times the logarithm of the distance from it.
        """
        walls = [
            (j, Standard(penalty.BARRIER, end, inward, barrier, 0.0))
            for j, ends in self.bounded.items()
            for end, inward in zip(ends, (1.0, -1.0))
            if math.isfinite(end)
        ]
        forms = [(j, form) for j, form in self._densities + walls if first <= j < (size or len(self.priors))]
        kinds = np.array([(form.kind, self.supports[j].code) for j, form in forms], np.int64).reshape(-1, 2)
        shapes, rows = np.array([form[1:] for _, form in forms], float).reshape(-1, 4), [j for j, _ in forms]
        return penalty.Penalty(np.ascontiguousarray(self.matrix[rows, :size]), self.shift[rows], kinds, shapes)


class _Rows(NamedTuple):
    """Some rows of a `PriorSet`, over the first parameters."""

    at: Sequence[int]
    matrix: Array
    shift: Array
    priors: Sequence[Prior]
    words: dict[str, str]
    support: Support = REAL


def _suited_to(part: Part) -> Collection[str]:
    return _EFFECT_PRIORS if isinstance(part, Regression) else REAL_PRIORS if part.support == REAL else POSITIVE_PRIORS


def _choices(problem: Problem) -> dict[str, Collection[str]]:
    """Each key that ``priors=`` may have, and the distributions that suit it."""
    blocks = [b for b in problem.blocks.values() if b.part.name == "beta" or not problem.plugin]
    blocks = [b for b in blocks if not b.part.is_held]
    keys: dict[str, Collection[str]] = {b.part.role: _suited_to(b.part) for b in blocks}
    for b in (b for b in blocks if not b.part.is_scalar):
        keys |= {f"{b.part.role}[{name}]": keys[b.part.role] for name in b.free_names}
    for term in problem.penalised:
        keys |= dict.fromkeys([f"{term.kind}_sd", f"{term.kind}_sd[{term.block.part.role}]"], POSITIVE_PRIORS)
    return keys | ({"group_cor": CORRELATION_PRIORS} if any(pool.pairs for pool in problem.pools) else {})


def _check_keys(priors: Mapping[Any, Any], problem: Problem) -> None:
    keys = _choices(problem)
    for key, prior in priors.items():
        if key not in keys:
            why = " Plug-in margins are fixed, and take no prior." if problem.plugin else ""
            raise BayescorrError(
                f"There is a prior for {key!r}, but the model has no such term.{suggestion(key, keys)}{why} "
                f"The choices are {listing(keys, 20)}."
            )
        if not isinstance(prior, Prior):
            raise BayescorrError(f"The prior for {key!r} must look like bayescorr.Prior('Normal', mu=0, sigma=1).")
        if prior.name not in keys[key]:
            raise BayescorrError(f"A {prior.name} prior does not suit {key!r}. Choose from {listing(keys[key], 20)}.")
        if keys[key] is not _EFFECT_PRIORS and prior != untruncated(prior):
            raise BayescorrError(
                f"The prior for {key!r} cannot be truncated: lower and upper are for the coefficients of 'beta', "
                "'mean' and 'scale'. Leave them out."
            )


def _scales(problem: Problem, block: Block) -> PriorScales:
    assert isinstance(block.part, Regression)
    return block.part.prior_scales(problem.observed(block.part), block.centre, problem.link)


def _regression_defaults(problem: Problem, block: Block, free: list[int]) -> tuple[Array, list[Prior], str]:
    """Default priors for the coefficients `free` of a regression, on functions of its working parameters.

    The intercept's is on the predictor at the covariates' means. The slopes' are on the orthonormalised
    covariates, so that no choice of units or of reference level changes what they say about rho.
    """
    size, scales, basis = len(block.free_names), _scales(problem, block), block.basis
    first, own = int(basis.has_intercept) - block.hidden, slice(block.hidden, basis.n_free)
    slopes = [j for j in free if j >= first]
    if len(slopes) == size - first:
        rows = np.eye(size)[first:]
    else:
        rows = np.linalg.qr(basis.from_user[own, own][first:, slopes], mode="r") @ basis.to_user[own, own][slopes]
    # Without an intercept, the slopes have to carry the level as well.
    priors = [Prior("Normal", sigma=scales.slope if basis.has_intercept else scales.sd + abs(scales.mean))] * len(
        slopes
    )
    words = [f"{priors[0]} for each standardised slope"] if slopes else []
    if first and 0 in free:
        rows = np.concatenate([np.eye(size)[:1], rows])
        priors.insert(0, Prior("Normal", mu=scales.mean, sigma=scales.sd))
        words.insert(0, f"{priors[0]} at the covariates' means")
    return rows, priors, "; ".join(words)


def _block_rows(problem: Problem, block: Block, given: Mapping[str, Prior]) -> Iterator[_Rows]:
    """The user's priors, which are on coefficients in their units, and then the defaults of the rest."""
    part, start, (matrix, shift), free = block.part, block.at.start, problem.affine, []
    for j, term in enumerate(block.free_names):
        if (prior := given.get(f"{part.role}[{term}]", given.get(part.role))) is None:
            free.append(j)
        else:
            at, key = [start + j], part.name if part.is_scalar else f"{part.name}[{term}]"
            yield _Rows(at, matrix[at], shift[at], [prior], {key: str(prior)}, part.support)
    if not free:
        return
    if isinstance(part, Regression):
        rows, priors, words = _regression_defaults(problem, block, free)
    else:
        rows, priors = np.eye(len(block.names))[free], [part.default_prior()] * len(free)
        words = str(priors[0]) + " at the covariates' means" * (not part.is_scalar)
    placed, centre = np.hstack([np.zeros((len(rows), start)), block.unit * rows]), block.centre[: rows.shape[1]]
    yield _Rows([start + j for j in free], placed, rows @ centre, priors, {part.name: words}, part.support)


def _sd_row(problem: Problem, term: Penalised, given: Mapping[str, Prior]) -> _Rows:
    part, sigma = term.block.part, _scales(problem, term.block).term * (0.5 if term.slope_of else 1.0)
    # A smooth of a skewed covariate needs a large SD to bend where most rows are, so its prior has a long tail.
    default = Prior("HalfNormal", sigma=sigma) if term.kind == "group" else Prior("HalfStudentT", nu=3, sigma=sigma)
    prior = given.get(f"{term.kind}_sd[{part.role}]", given.get(f"{term.kind}_sd", default))
    row = term.block.unit * np.eye(1, term.sd + 1, term.sd)
    slope = f"[{term.slope_of}]" if term.slope_of else ""
    key = f"SD of {part.name}{slope} by {term.label}" if term.kind == "group" else f"{part.name} smooth SD"
    return _Rows([term.sd], row, np.zeros(1), [prior], {key: str(prior) + " on the standardised slope" * bool(slope)})


def _correlation_rows(pool: Pool, given: Mapping[str, Prior]) -> _Rows:
    """An LKJ prior makes the partial correlations independent (Lewandowski, Kurowicka and Joe 2009)."""
    prior, at = given.get("group_cor", Prior("LKJCorr")), range(pool.partials.start, pool.partials.stop)
    each = [Prior("LKJCorr", eta=prior.parameters["eta"] + (len(pool.terms) - 2 - b) / 2) for _, b in pool.pairs]
    words = {f"correlations of {pool.terms[0].block.part.role} by {pool.terms[0].label}": str(prior)}
    return _Rows(at, np.eye(len(at), at.stop, at.start), np.zeros(len(at)), each, words)


def resolve_priors(priors: Any, problem: Problem) -> PriorSet:
    """Check the argument ``priors=``, and fill in the defaults."""
    flat = isinstance(priors, str) and priors == "flat"
    if not (flat or priors is None or isinstance(priors, Mapping)):
        raise BayescorrError(f"priors={priors!r} must be None, 'flat', or a dict such as {{'beta': Prior(...)}}.")
    given: Mapping[str, Prior] = {} if flat or priors is None else priors
    _check_keys(given, problem)
    size = problem.n_beta if problem.plugin else problem.n_shared
    blocks = [b for b in problem.blocks.values() if b.at.start < size and b.names]
    pieces = [] if flat else [rows for b in blocks for rows in _block_rows(problem, b, given)]
    matrix, shift, supports = np.eye(size), np.zeros(size), [REAL] * size
    chosen = [_FLAT if j >= problem.n_fixed or problem.is_free[j] else None for j in range(size)]
    words = {b.part.name: str(_FLAT) for b in blocks if flat and not b.part.is_held}
    pieces += [_sd_row(problem, term, given) for term in problem.penalised]
    for rows in pieces + [_correlation_rows(pool, given) for pool in problem.pools if pool.pairs]:
        matrix[rows.at, : rows.matrix.shape[1]], shift[rows.at] = rows.matrix[:, :size], rows.shift
        words |= rows.words
        for j, prior in zip(rows.at, rows.priors):
            chosen[j], supports[j] = prior, rows.support
    for b in blocks:
        if len(b.spreads):
            held = f"a fixed normal penalty, with SDs of {b.spreads.min():.2g} to {b.spreads.max():.2g}"
            words[b.part.name] = f"{words[b.part.name]}; {held}" if b.part.name in words else held
    effects = (j for b in blocks if isinstance(b.part, Regression) for j in range(b.at.start, b.at.stop))
    ends = {j: bounds_of(chosen[j] or _FLAT) for j in effects}
    bounded = {j: own for j, own in ends.items() if any(map(math.isfinite, own))}
    return PriorSet(matrix, shift, tuple(chosen), tuple(supports), words, bounded)
