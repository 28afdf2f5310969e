"""A true model from which data sets are drawn."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, FitWarning, warn
from bayescorr._base.process import one_thread
from bayescorr._design import columns, matrix
from bayescorr._design.arrays import array_frame
from bayescorr._design.flexible import Variable
from bayescorr._design.formula import parse_terms, quote
from bayescorr._engine.jit import Array
from bayescorr._families import get_family
from bayescorr._families.base import Family
from bayescorr._families.links import Link, get_link
from bayescorr._families.margins.rank import RankMargin
from bayescorr._families.states import Observer, Pairs
from bayescorr._fits.base import Fit
from bayescorr._tables.containers import as_frame, is_table
from bayescorr._tables.lookup import first_row, is_factor


class Covariates(NamedTuple):
    """Drawn covariates, and each part's design matrix with its terms. Parts may share one."""

    frame: Callable[[], pd.DataFrame]
    designs: dict[str, tuple[Array, tuple[str, ...]]]
    rows: Array | slice = slice(None)  # of the table that they were drawn from


_REGRESSIONS = ("beta", "mean1", "mean2", "scale1", "scale2")


@dataclass(frozen=True)
class _Uniform:
    names: tuple[str, ...]

    def __call__(self, n: int, rng: np.random.Generator) -> Covariates:
        x = np.column_stack([np.ones(n), rng.random((n, len(self.names) - 1))])
        designs = dict.fromkeys(_REGRESSIONS, (x, self.names))
        return Covariates(lambda: pd.DataFrame(x[:, 1:], columns=self.names[1:]), designs)


@dataclass(frozen=True, eq=False)
class _Table:
    """Rows of a table: all of them in order if n is their number and none is weighted, else resampled."""

    frame: pd.DataFrame
    designs: dict[str, tuple[Array, tuple[str, ...]]]
    shares: Array | None = None

    def __call__(self, n: int, rng: np.random.Generator) -> Covariates:
        whole = n == len(self.frame) and self.shares is None
        rows = np.arange(n) if whole else rng.choice(len(self.frame), n, p=self.shares)
        drawn = {id(x): x[rows] for x, _ in self.designs.values()}
        designs = {part: (drawn[id(x)], names) for part, (x, names) in self.designs.items()}
        return Covariates(lambda: self.frame.iloc[rows].reset_index(drop=True), designs, rows)


def _table(data: Any) -> _Table:
    if not is_table(data):
        name, data = getattr(data, "name", None), array_frame(data, "covariates")
        data.columns = [name if isinstance(name, str) and name else f"x{k + 1}" for k in range(data.shape[1])]
    frame = as_frame(data)
    if taken := [name for name in frame.columns if name in ("y1", "y2", "rho")]:
        raise BayescorrError(f"A covariate cannot be named {taken[0]!r}, which is a simulated column. Rename it.")
    frame = pd.DataFrame({name: columns.interpret(frame[name], False, []) for name in frame.columns})
    for name, column in frame.items():
        if column.isna().any():
            raise BayescorrError(
                f"The covariate {name!r} is missing: {first_row(column, column.isna())}. Drop that row."
            )
        frame[name] = columns.settle(column, False)
        columns.check_covariate(frame[name], False, False)
    if any(is_factor(column) for _, column in frame.items()):
        terms = parse_terms(" + ".join(map(quote, frame.columns)), "covariates=")
        encoder, x = matrix.build(terms, frame, "covariates=", np.ones(len(frame)), matrix.Transforms({}), [])
        design = x, encoder.names
    else:
        design = np.column_stack([np.ones(len(frame)), frame.to_numpy(float)]), ("Intercept", *frame.columns)
    return _Table(frame, dict.fromkeys(_REGRESSIONS, design))


@dataclass(frozen=True)
class _Generated:
    generate: Callable[[int, np.random.Generator], Any]

    def __call__(self, n: int, rng: np.random.Generator) -> Covariates:
        with one_thread():
            table = _table(self.generate(n, rng))
        if len(table.frame) != n:
            raise BayescorrError(f"covariates(n, rng) returned {len(table.frame)} rows when asked for {n}.")
        return table(n, rng)


class DataSet(NamedTuple):
    covariates: Covariates
    rho: Array
    pairs: Pairs


class InfeasibleError(BayescorrError):
    """A correlation that its binary margins do not allow."""


def check_feasible(rho: Array, lower: Array, upper: Array) -> None:
    if (outside := (rho < lower - 1e-9) | (rho > upper + 1e-9)).any():
        k = int(np.argmax(np.maximum(lower - rho, rho - upper)))
        raise InfeasibleError(
            f"rho = {rho[k]:.4f} is not possible for this pair of binary margins, whose feasible range is "
            f"{lower[k]:.4f} to {upper[k]:.4f} ({outside.sum():,} of {len(rho):,} rows are outside theirs). "
            "Use a weaker correlation, more similar margins, or family='probit'."
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    family: Family
    link: Link
    terms: tuple[str, ...]
    coefficients: dict[str, Array]  # in the user's units; a scale with one coefficient is constant
    source: Callable[[int, np.random.Generator], Covariates]
    constant: Array | None = None  # for terms such as 0 + group: the beta whose linear predictor is 1
    flexible: tuple[str, ...] = ()  # the parts that are fitted with the default columns of a rank margin
    pilot_variables: list[list[Variable]] | None = None  # what those columns are made from, in a pilot's rows
    observer: Observer | None = None  # a pilot's censoring and gaps

    def variables(self, covariates: Covariates) -> list[list[Variable]]:
        if self.pilot_variables is None:
            return [[Variable.of(str(name), column)] for name, column in covariates.frame().items()]
        return [[variable.take(covariates.rows) for variable in term] for term in self.pilot_variables]

    def draw(self, n: int, rng: np.random.Generator) -> DataSet:
        covariates = self.source(n, rng)
        if covariates.designs["beta"][1] != self.terms:
            raise BayescorrError(
                "covariates(n, rng) must give the same columns and levels every time. Return factors as "
                "pd.Categorical with fixed categories."
            )
        predictors = {
            name: covariates.designs[name][0][:, : len(value)] @ value if name in covariates.designs else value
            for name, value in self.coefficients.items()
        }
        rho = self.link.rho(predictors["beta"])
        if bounds := self.family.bounds(predictors):
            check_feasible(rho, *bounds)
        y = self.family.simulate(rho, predictors, rng)
        return DataSet(covariates, rho, self.observer(y, rng, covariates.rows) if self.observer else Pairs(y))

    @property
    def has_effect(self) -> bool:
        """Whether rho changes with the covariates."""
        beta, level = self.coefficients["beta"], self.constant
        if level is None:
            return any(value for term, value in zip(self.terms, beta) if term != "Intercept")
        return not np.allclose(beta, level * (level @ beta) / (level @ level), rtol=1e-9, atol=0)

    def fingerprint(self) -> dict[str, Any]:
        """What identifies the scenario in a checkpoint. The covariates are known by a sample of them."""
        table = isinstance(self.source, _Table)
        designs = self.source.designs if table else self.source(1000, np.random.default_rng(0)).designs  # type: ignore[attr-defined]
        arrays = [x for x, _ in designs.values()] + [getattr(self.source, "shares", None)]
        arrays += [margin.table.scores for margin in self.family.margins if isinstance(margin, RankMargin)]
        arrays += self.observer.arrays if self.observer else []
        digest = hashlib.sha256(b"".join(np.float32(x).tobytes() for x in arrays if x is not None)).hexdigest()
        values = {name: [float(f"{v:.12g}") for v in value] for name, value in self.coefficients.items()}
        return {"family": self.family.label, "link": self.link.name, **values, "covariates": digest[:16]}


class Margins(NamedTuple):
    """The arguments of `simulate` that describe the margins."""

    mean: Any = None
    sd: Any = None
    scale: Any = None
    nu: float | None = None
    cuts: Any = None


def _margins(family: Family, terms: tuple[str, ...], given: Margins) -> dict[str, Array]:
    options, used = given._asdict(), {option for part in family.parts for option in part.simulate_options}
    for option, value in options.items():
        if value is not None and option not in used:
            raise BayescorrError(f"{option}= has no meaning for the {family.label} family. Leave it out.")
    return {part.name: part.simulated(options, terms) for part in family.parts[1:]}


def _dependence(fit: Fit) -> str | None:
    """Words for what makes a pilot's rows dependent, and for how to leave it out."""
    if groups := fit._spec.formulas.groups:
        return f"varying intercepts or slopes, by the groups of {groups[0]!r}. Refit without them"
    if fit._spec.sampled:
        return "a survey design. Refit without survey="
    if "cluster" in (getattr(fit, "kind", None), getattr(fit, "cov_type", None)):
        return "clusters. Give model.fit_mle(), without cluster=,"
    return None


def _from_pilot(fit: Fit) -> Scenario:
    spec, problem = fit._spec, fit._problem
    if dependence := _dependence(fit):
        raise BayescorrError(
            f"Only independent rows can be simulated, and the pilot has {dependence} to plan for such rows. Then "
            "multiply n by the design effect, which is the squared ratio of the two fits' standard errors."
        )
    if getattr(getattr(fit, "mle", fit), "status", "") in ("no_finite_maximum", "max_iter"):
        raise BayescorrError("A pilot must be a fit with a finite estimate. Use fewer terms, or model.sample().")
    if not fit.reliable:
        warn(
            FitWarning, "The pilot fit cannot be trusted, so neither can what is simulated from it; see its .warnings."
        )
    user = problem.affine[0] @ fit._theta[: problem.n_fixed] + problem.affine[1]
    coefficients = {name: np.pad(user[b.at], (b.hidden, 0)) for name, b in problem.blocks.items()}
    matrices = {encoder.names: encoder.matrix(spec.frame) for encoder in spec.encoders.values()}
    designs = {name: (matrices[encoder.names], encoder.names) for name, encoder in spec.encoders.items()}
    for name in spec.flexible:
        designs[name] = problem.design(name).T, problem.blocks[name].names
    source = _Table(spec.frame[list(spec.uses.columns)], designs, problem.weights / problem.n_obs)
    basis = problem.blocks["beta"].basis
    constant = basis.to_user @ problem.constant if problem.can_be_constant and not basis.has_intercept else None
    return Scenario(
        problem.family, problem.link, fit.model.terms, coefficients, source, constant, spec.flexible,
        spec.encoders["beta"].variables(spec.frame) if spec.flexible else None,
        None if problem.states is None else Observer(problem.pairs, problem.weights),
    )  # fmt: skip


def make_scenario(beta: Any, family: Any, link: str | None, covariates: Any, margins: Margins) -> Scenario:
    if isinstance(beta, Fit):
        stated = {"family": family, "link": link, "covariates": covariates, **margins._asdict()}
        if extra := [name for name, value in stated.items() if value is not None]:
            raise BayescorrError(
                f"A pilot fit settles {extra[0]}=. Leave it out, or give coefficients in place of the fit."
            )
        return _from_pilot(beta)
    source: Callable[[int, np.random.Generator], Covariates]
    if covariates is None:
        labels = [term for term, _ in beta.items()] if hasattr(beta, "items") else [None] * max(np.size(beta), 1)
        slopes = [term for term in labels if term != "Intercept"]
        named = all(isinstance(term, str) for term in slopes)
        source = _Uniform(("Intercept", *(slopes if named else (f"x{k}" for k in range(1, len(labels))))))
    else:
        source = _Generated(covariates) if callable(covariates) else _table(covariates)
    terms = source(1000, np.random.default_rng(0)).designs["beta"][1]
    chosen = get_family("normal" if family is None else family)
    coefficients = {"beta": arguments.coefficients("beta", beta, terms), **_margins(chosen, terms, margins)}
    flexible = tuple(f"{role}{r + 1}" for role in ("mean", "scale") for r in (0, 1) if chosen.margins[r].is_ranked)
    return Scenario(chosen, get_link("tanh" if link is None else link), terms, coefficients, source, None, flexible)
