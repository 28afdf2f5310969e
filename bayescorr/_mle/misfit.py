"""Would the conclusion about beta change if the margins were modelled better?

The misfits are sought in order, each with the ones before it repaired, because a curved mean passes for a changing
spread, and that for heavy tails. One *matters* if it is both evident and moves beta or its standard error.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from bayescorr._engine.evaluate import RESPONSES
from bayescorr._engine.jit import Array
from bayescorr._families.gaussian import Gaussian
from bayescorr._families.states import EXACT, MISSING
from bayescorr._families.student import Student
from bayescorr._mle.patterns import Candidates, Pattern, rough_scores
from bayescorr._mle.repair import Probe

_EVIDENT = 0.002  # the p-value below which a misfit can warn
_SUSPECT = 0.01  # below which it is repaired before the next is sought, and the remedy allows for it
_FRAGILE = 0.025  # below which a shared change in spread can warn, if repairing it would overturn a finding
_SHIFT, _RATIO = 0.5, (0.8, 1.15)  # either takes a 5% test to 8% or 9%, or down to 1.5%
_TIED = 0.1  # the share of rows with one value at which a response is not continuous


class Finding(NamedTuple):
    """A misfit that matters."""

    kind: str  # "mean", "scale", "skew", "heavy", "short", "ties" or "joint"
    response: int
    shift: float  # of beta, in standard errors
    ratio: float = 1.0  # of the standard error that the data bear out, to the fit's


@dataclass
class Misfit:
    """The first misfit that matters, and everything that a remedy has to allow for."""

    finding: Finding | None = None
    curved: dict[str, list[str]] = field(default_factory=dict)  # each role to extend, and the covariates it curves in
    p_shape: float = 1.0  # against skew, ties and short tails, which only a rank margin allows for
    heavy: bool = False  # in the tails of a response or of the pair
    outliers: Array = field(default_factory=lambda: np.empty(0, int))  # jointly extreme rows, the most extreme first
    one_sided: bool = False  # whether they lie together, so that no family or covariance makes them harmless

    @property
    def skewed(self) -> bool:
        return self.p_shape < (_EVIDENT / 2 if self.heavy else _SUSPECT)

    def consider(self, finding: Finding) -> None:
        if self.finding is None and not (finding.shift < _SHIFT and _RATIO[0] < finding.ratio < _RATIO[1]):
            self.finding = finding


def _normal_tail(z: float) -> float:
    return float(2 * ndtr(-abs(z)))


def _kurtosis_score(kurtosis: float, mean: float, variance: float, skew: float) -> float:
    """A kurtosis as a standard normal, from its null moments (Anscombe and Glynn 1983)."""
    a = 6 + 8 / skew * (2 / skew + (1 + 4 / skew**2) ** 0.5)
    base = max(1 + (kurtosis - mean) * (2 / variance / (a - 4)) ** 0.5, 1e-9)
    return float((1 - 2 / (9 * a) - ((1 - 2 / a) / base) ** (1 / 3)) * (4.5 * a) ** 0.5)


class _Search:
    def __init__(self, probe: Probe, parts: Sequence[str], covariates: Mapping[str, Array], robust: bool) -> None:
        self.probe, self.problem, self.parts, self.robust = probe, probe.problem, parts, robust
        self.slots, self.misfit, self.states = probe.slots, Misfit(), probe.problem.states
        self.shares, self.is_student = probe.weights / probe.n, isinstance(probe.problem.family, Student)
        self.normal = [r for r in (0, 1) if self.problem.family.margins[r].name == "normal"]
        self.is_plain = len(self.normal) == 2 and self.states is None
        if parts:
            self.candidates = Candidates(self.problem, ["beta", *parts], covariates)
            self.scores = probe.scores_at(self.slots, independent=True)

    def _at(self, part: str) -> list[int]:
        return list(self.problem.blocks[part].part.slots)

    def _sd(self, r: int, slots: Array | None = None) -> Array | float:
        slots, name = self.slots if slots is None else slots, f"scale{r + 1}"
        return np.exp(slots[self._at(name)[0]]) if name in self.problem.blocks else 1.0

    def _repaired(self, changes: Mapping[str, Array]) -> Array:
        slots = self.slots.copy()
        for part, change in changes.items():
            slots[self._at(part)] += change
        return slots

    def _judge(self, kind: str, part: str, evident: bool, slots: Array) -> None:
        if self.misfit.finding is None:
            effect = self.probe.effect_of(slots)
            if evident or effect.overturns:
                self.misfit.consider(Finding(kind, int(part[-1]) - 1, effect.shift))

    def _note_curves(self, role: str, moments: Mapping[str, tuple[Array, float]]) -> None:
        each = self.candidates
        self.misfit.curved[role] = [
            name
            for name, columns in each.curves.items()
            if min(each.pattern(own, each.lines, columns).p_value for own in moments.values()) < _SUSPECT
        ]

    def _patterns(self, moments: Mapping[str, tuple[Array, float]], more: tuple[int, ...]) -> dict[str, Pattern]:
        return {part: self.candidates.pattern(own, self.candidates.of(part), more) for part, own in moments.items()}

    def means(self) -> None:
        each, sds = self.candidates, {part: self._sd(int(part[-1]) - 1) for part in self.parts if "mean" in part}
        scores = {part: self.scores[self._at(part)].sum(axis=0) * sd for part, sd in sds.items()}
        moments = {part: each.moments(own) for part, own in scores.items()}
        found = self._patterns(moments, each.everything)
        if min((pattern.p_value for pattern in found.values()), default=1.0) > _SUSPECT:
            return
        fitted = {part: pattern.coefficients @ each.columns for part, pattern in found.items()}
        for part, (products, variance) in moments.items():  # a spurious curve lies where the spread is largest
            where = self.shares * fitted[part] ** 2
            local = where @ (scores[part] - fitted[part]) ** 2 / where.sum()
            moments[part] = products, max(variance, local)
        p_values = {part: pattern.p_value for part, pattern in self._patterns(moments, each.everything).items()}
        if p_values[worst := min(p_values, key=p_values.__getitem__)] > _SUSPECT:
            return
        slots = self._repaired(
            {part: fitted[part] * sd / (self.shares @ scores[part] ** 2) for part, sd in sds.items()}
        )
        if p_values[worst] < _EVIDENT:
            self._judge("mean", worst, True, slots)
        self._note_curves("mean", moments)
        self.slots, self.scores = slots, self.probe.scores_at(slots, independent=True)

    def spreads(self) -> None:
        each, parts = self.candidates, [part for part in self.parts if "scale" in part]
        if not parts:
            return
        squares = {part: self.scores[self._at(part)[0]] + 1 for part in parts}  # of the standardised residuals
        moments = {part: self._spread_moments(own) for part, own in squares.items()}
        lines, curves = self._patterns(moments, each.of("beta")), self._patterns(moments, each.everything)
        p_values = {part: 4 * min(lines[part].p_value, curves[part].p_value) for part in parts}
        # What moves beta most is a change that the two spreads share, along beta's own terms.
        both = each.moments(self._capped(squares[parts[0]]) + self._capped(squares[parts[-1]]))
        p_shared = each.pattern(both, tuple({*each.of(parts[0]), *each.of(parts[-1])}), each.of("beta")).p_value
        least, fragile = min(p_shared, *p_values.values()), p_shared < _FRAGILE and self.probe.finds_change
        if least > _SUSPECT and not fragile:
            return
        changes = {part: self._log_change(lines[part], moments[part]) for part in parts}
        if max(np.abs(change).max() for change in changes.values()) > 0.5:
            changes, squares = self._refined(changes, squares)
        # A line in the log SD is a curve in the squares, so curves are sought in what the line leaves.
        moments = {part: self._spread_moments(own * np.exp(-2 * changes[part])) for part, own in squares.items()}
        for part, curve in self._patterns(moments, each.everything).items():
            if curve.p_value < _SUSPECT:
                changes[part] = changes[part] + self._log_change(curve, moments[part])
        self.slots = self._repaired(changes)
        if least < _EVIDENT or fragile:
            self._judge("scale", min(parts, key=p_values.__getitem__), least < _EVIDENT, self.slots)
        self._note_curves("scale", moments)

    def _refined(
        self, changes: dict[str, Array], squares: dict[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """A large change in spread takes more steps, and reweights the mean. What they leave would pass for tails."""
        each = self.candidates
        for part in (part for part in changes if self.is_plain and not self.is_student):
            r, mean = int(part[-1]) - 1, part.replace("scale", "mean")
            x, residuals = each.columns[list(each.of(mean))], self._residuals(r, self.slots)[0] * self._sd(r)
            weighted = x * (self.shares * np.exp(-2 * changes[part]) / self._sd(r) ** 2)
            shift = np.linalg.lstsq(weighted @ x.T, weighted @ residuals)[0] @ x
            self.slots, squares[part] = self._repaired({mean: shift}), ((residuals - shift) / self._sd(r)) ** 2
            for _ in range(2):
                moments = self._spread_moments(squares[part] * np.exp(-2 * changes[part]))
                changes[part] += self._log_change(each.pattern(moments, each.of(part), each.of("beta")), moments)
        return changes, squares

    def _capped(self, squares: Array) -> Array:
        """A cap keeps a few rows from hiding a pattern."""
        return np.minimum(squares / (self.shares @ squares), 12.0)

    def _spread_moments(self, squares: Array) -> tuple[Array, float]:
        return self.candidates.moments(self._capped(squares))

    def _log_change(self, pattern: Pattern, moments: tuple[Array, float]) -> Array:
        return np.clip(pattern.coefficients @ self.candidates.columns / min(moments[1], 2.0), -1.5, 1.5)

    def _residuals(self, r: int, slots: Array) -> tuple[Array, Array, Array]:
        """A normal margin's residuals; the same with a draw for each censored one; and the rows' shares."""
        response = self.problem.data[RESPONSES + r, : self.problem.n_rows]
        residuals = (response - slots[self._at(f"mean{r + 1}")[0]]) / self._sd(r, slots)
        if self.states is None:
            return residuals, residuals, self.shares
        side, drawn = self.states[:, r], residuals.copy()
        shares, censored = self.shares * (side != MISSING), np.abs(side) == 1
        beyond = log_ndtr(-(side * residuals)[censored]) - np.random.default_rng(r).exponential(size=censored.sum())
        drawn[censored] = -side[censored] * ndtri_exp(beyond)
        return residuals, drawn, shares / shares.sum()

    def _shape(self, residuals: Array, shares: Array) -> tuple[float, float]:
        """The p-value against skew, and the tails' weight as a standard normal."""
        n, centred = self.probe.n * (self.shares @ (shares > 0)), residuals - shares @ residuals
        centred /= np.sqrt(shares @ (centred * centred))
        # Heavy tails alone make the usual skew erratic, so it is that of bounded residuals, without the far rows.
        bounded = np.clip(centred, -2.5, 2.5) * ~self.far
        bounded -= shares @ bounded
        cubes = bounded * (bounded * bounded - 3 * (shares @ (bounded * bounded)))
        p_skew = _normal_tail(shares @ cubes * np.sqrt(n / (shares @ (cubes * cubes))))
        null = 3 - 6 / (n + 1), 24 / (n + 15), (216 / (n + 30)) ** 0.5
        return p_skew, 0.0 if self.is_student else _kurtosis_score(shares @ np.square(centred * centred), *null)

    def shapes(self) -> None:
        misfit, slots, evident = self.misfit, self.slots, []
        for r in self.normal:
            residuals, drawn, shares = self._residuals(r, self.slots)
            p_skew, tails = self._shape(drawn, shares)
            misfit.p_shape = min(misfit.p_shape, p_skew, 2 * ndtr(tails))
            misfit.heavy |= tails > 0 and _normal_tail(tails) < _EVIDENT
            if misfit.finding is None and min(p_skew, _normal_tail(tails)) < _EVIDENT:
                evident.append(("skew" if p_skew < _EVIDENT else "heavy" if tails > 0 else "short", r))
                slots = slots.copy()
                slots[self._at(f"mean{r + 1}")] += self._sd(r) * (
                    residuals - rough_scores(residuals, drawn[shares > 0])
                )
        if evident:
            # On the normal scale the level of rho is another quantity, so only a change in its slopes counts.
            shift = self.probe.effect_of(slots).slope_shift
            if not (self.robust or self.is_student):
                misfit.consider(Finding(*evident[0], shift, self.probe.error_ratio()))
            elif shift > 4 * _SHIFT:  # the two estimates also differ by chance, which these intervals allow for
                misfit.consider(Finding(*evident[0], shift))

    def _lost_to_ties(self, r: int) -> float:
        """The share of a normal variable's variance that a response's ties would hide."""
        rows = slice(None, None, self.problem.n_rows // 2000 + 1)
        y, weights = self.problem.y[rows, r], self.probe.weights[rows]
        run = int(_TIED * weights.sum()) + 3
        if self.states is not None:
            y, weights = (each[self.states[rows, r] == EXACT] for each in (y, weights))
        if weights.sum() == len(y) and not ((ordered := np.sort(y))[run:] == ordered[:-run]).any():
            return 0.0
        counts = np.bincount(np.unique(y, return_inverse=True)[1], weights)
        if not (counts > run).any():
            return 0.0
        heights = np.exp(-(ndtri(np.append(0.0, np.cumsum(counts)) / counts.sum()) ** 2) / 2)
        return float(1 - np.diff(heights) ** 2 @ (counts.sum() / counts) / (2 * np.pi))

    def ties(self) -> None:
        lost = {r: self._lost_to_ties(r) for r in self.normal}
        if not any(lost.values()):
            return
        self.misfit.p_shape, link, eta = 0.0, self.problem.link, self.probe.slots[0]
        rho, kept = link.rho(eta), np.sqrt(np.prod(1 - np.array(list(lost.values()))))
        change = (np.clip(rho / kept, -1, 1) - rho) / link.slope(eta)
        step = self.problem.design("beta") @ (self.shares * change) * self.problem.is_free[: self.problem.n_beta]
        self.misfit.consider(Finding("ties", max(lost, key=lost.__getitem__), self.probe.effect(step).shift))

    @cached_property
    def far(self) -> Array:
        """The rows so extreme as a pair that normal data would have none in 19 tables of 20."""
        return self.distances > 2 * np.log(20 * self.probe.n)

    @cached_property
    def distances(self) -> Array:
        """Each row's squared Mahalanobis distance, which for an interval is that of the latent pair's mean."""
        rho = self.problem.link.rho(self.slots[0])
        if self.is_plain:
            one, two = (self._residuals(r, self.slots)[0] for r in (0, 1))
            along, across = (one + two) ** 2 / (1 + rho), (one - two) ** 2 / (1 - rho)
            return along / (self.shares @ along) + across / (self.shares @ across)
        scores = self.probe.scores if self.slots is self.probe.slots else self.probe.scores_at(self.slots)
        one, two = (scores[self._at(f"mean{r + 1}")].sum(axis=0) * self._sd(r) for r in (0, 1))
        return one * one + 2 * rho * one * two + two * two

    def extremes(self) -> None:
        probe, misfit, distances, far, n = self.probe, self.misfit, self.distances, self.far, self.probe.n
        mardia = _kurtosis_score(self.shares @ distances**2, 8 - 16 / (n + 1), 64 / (n + 15), (288 / (n + 30)) ** 0.5)
        if min(ndtr(-mardia), n * np.exp(-distances.max() / 2)) > _EVIDENT:
            return
        misfit.heavy, misfit.outliers = True, np.flatnonzero(far)[np.argsort(-distances[far])]
        tamed = probe.scores * far * (1.0 if self.is_student else 10 / (8 + distances))  # as under a t with 8 df
        left = probe.effect(probe.step(tamed)).slope_shift
        misfit.one_sided = left > 2 * _SHIFT and len(misfit.outliers) <= max(10, 0.02 * n)
        if misfit.finding is None and (misfit.one_sided or not (self.robust or self.is_student)):
            shift = probe.effect(probe.step(probe.scores * far)).shift
            misfit.consider(Finding("joint", 0, shift, 1.0 if self.robust else probe.error_ratio()))

    def masked_extremes(self) -> None:
        """A few extreme rows at one end of a covariate bend rho towards themselves, and then look ordinary."""
        probe, each = self.probe, self.candidates
        one, two = (self._residuals(r, probe.slots)[0] for r in (0, 1))
        along, across = (squares / (self.shares @ squares) for squares in ((one + two) ** 2, (one - two) ** 2))
        far = np.flatnonzero(along + across > 2 * np.log(20 * probe.n))
        if len(far) > 10 or (~self.far[far]).sum() < 3:
            return
        (scores := along - across)[far] = 0.0
        if each.pattern(each.moments(scores), (0,), each.of("beta")).p_value > 0.05:
            scores = np.zeros_like(probe.scores)
            scores[:, far] = probe.scores[:, far]
            self.misfit = Misfit(
                Finding("joint", 0, probe.effect(probe.step(scores)).shift), outliers=far, one_sided=True
            )


def find_misfit(probe: Probe, parts: Sequence[str], covariates: Mapping[str, Array], robust: bool) -> Misfit:
    """`parts` are the means and scales to check. A `robust` covariance needs no distribution to be right."""
    search, family = _Search(probe, parts, covariates, robust), probe.problem.family
    if parts:
        search.means()
        search.spreads()
    search.shapes()
    search.ties()
    found = search.misfit.finding
    bent = found is not None and found.kind in ("mean", "scale") and found.shift > 3  # distances need a sound rho
    if isinstance(family, Gaussian) and not family.discrete and not bent:
        search.extremes()
    unexplained = search.misfit.finding is None or search.misfit.finding.kind in ("joint", "heavy")
    if search.is_plain and unexplained and probe.finds_change and not search.misfit.skewed:
        search.masked_extremes()
    return search.misfit
