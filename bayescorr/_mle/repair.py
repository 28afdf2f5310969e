"""How far beta would move if a misfit were repaired, without a refit.

A repair adds something to the margins' linear predictors, row by row. The change in the gradient then gives one Newton
step, which is measured in the fit's own standard errors.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bayescorr._engine import block
from bayescorr._engine.evaluate import FIRST_COLUMN, Stage
from bayescorr._engine.jit import Array
from bayescorr._mle import hypotheses
from bayescorr._problem.problem import Problem

_MOST_CELLS = 20_000_000  # a larger table is checked on a sample of its rows


class Effect(NamedTuple):
    """What a repair would do to beta. Distances are the largest over all of its linear combinations."""

    shift: float = 0.0  # in standard errors
    slope_shift: float = 0.0  # the same, for the change in rho alone
    overturns: bool = False  # whether a change that is significant at 5% would cease to be


def _inverse(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:  # the covariance of a very few replicates or draws
        return np.zeros_like(matrix)


class Probe:
    """A fit, with its slots and scores in the rows that are checked."""

    def __init__(self, whole: Problem, theta: Array, cov: Array, width: int) -> None:
        self.whole, self.theta, self.cov = whole, theta, cov[: whole.n_beta, : whole.n_beta]
        self.problem, self.rows = whole, np.arange(whole.n_rows)
        if whole.n_rows * width > _MOST_CELLS:
            self.rows = whole.some_rows(_MOST_CELLS // width)
            self.problem = whole.with_rows(self.rows, whole.weights[self.rows])
        self.weights, self.n = self.problem.weights, self.problem.n_obs
        lines = [line.py_func(k) for line in (block.slot, block.d1) for k in range(whole.family.n_slots)]
        self.slots, self.scores = np.split(self.problem.by_row(theta, lines)[0], 2)

    def scores_at(self, slots: Array, independent: bool = False) -> Array:
        """Each row's derivatives in the slots, at other values of them; if `independent`, at rho = 0."""
        problem, stage = self.problem, self._stage
        data = block.aligned(FIRST_COLUMN + len(stage.offsets), problem.data.shape[1])
        data[:FIRST_COLUMN], data[FIRST_COLUMN:][: len(slots), : problem.n_rows] = problem.data[:FIRST_COLUMN], slots
        data[FIRST_COLUMN + len(slots) :] = problem.data[list(problem.state_columns)]
        if independent:
            data[FIRST_COLUMN], stage = 0.0, stage._replace(low=-1.0, gain=2.0)
        return problem.by_row(self.theta, [block.d1.py_func(k) for k in range(len(slots))], stage, data=data)[0]

    @cached_property
    def _stage(self) -> Stage:
        """One that reads its slots and states from the data."""
        stage = self.problem.stage()
        lines = [*map(block.slot.py_func, range(stage.n_slots)), block.STATE1, block.STATE2]
        offsets = np.array([(line, FIRST_COLUMN + k) for k, line in enumerate(lines)])
        used = stage.n_slots + len(self.problem.state_columns)
        return stage._replace(terms=stage.terms[:0], groups=stage.groups[:0], offsets=offsets[:used])

    @cached_property
    def _sensitivity(self) -> Array:
        """How the product of a slot's scores with each column of the data moves beta: an array (slot, beta, column)."""
        problem, information = self.problem, -self.whole.derivatives(self.theta)[2]
        bread = _inverse(information + np.diag(self.whole.precision(self.theta)))
        by_column = np.zeros((len(self.slots), problem.n_beta, len(problem.data)))
        for slot, column, parameter in problem.terms.tolist():
            by_column[slot, :, column] += bread[parameter, : problem.n_beta]
        return by_column * (self.whole.n_obs / self.n)

    def step(self, scores: Array) -> Array:
        """The step in beta that these scores ask for."""
        totals = (scores * self.weights) @ self.problem.data[:, : self.problem.n_rows].T
        return np.einsum("sbc,sc->b", self._sensitivity, totals)

    @cached_property
    def _slopes(self) -> Array:
        if self.whole.blocks["beta"].basis.has_intercept:
            return np.eye(self.whole.n_beta)[:, 1:]
        return hypotheses.hypothesis(self.whole, None).fixed

    def change_statistic(self, beta: Array) -> float:
        """The Wald statistic that rho is constant, at some beta."""
        return float(beta @ self._change @ beta)

    @cached_property
    def _change(self) -> Array:
        return self._slopes @ _inverse(self._slopes.T @ self.cov @ self._slopes) @ self._slopes.T

    @cached_property
    def critical(self) -> float:
        return float(chdtri(max(self._slopes.shape[1], 1), 0.05))

    @cached_property
    def finds_change(self) -> bool:
        return self.change_statistic(self.theta[: self.whole.n_beta]) > self.critical

    def effect(self, step: Array) -> Effect:
        if not np.isfinite(step).all():  # the repaired margins rule out the fitted rho
            return Effect(np.inf, np.inf)
        # Once the spreads may change, a slope's variance is larger by 1 + rho**2.
        bar = self.critical * (1 + self.problem.link.rho(self.slots[0].mean()) ** 2)
        overturns = self.finds_change and self.change_statistic(self.theta[: len(step)] + step) < bar
        return Effect(abs(step @ _inverse(self.cov) @ step) ** 0.5, abs(self.change_statistic(step)) ** 0.5, overturns)

    def effect_of(self, slots: Array) -> Effect:
        return self.effect(self.step(self.scores_at(slots) - self.scores))

    def error_ratio(self) -> float:
        """The sandwich's standard error over the model's, for the working coefficient in which they differ most."""
        data, influence = (
            self.problem.data[:, : self.problem.n_rows],
            np.zeros((self.problem.n_beta, len(self.weights))),
        )
        for sensitivity, score in zip(self._sensitivity, self.scores):
            used = np.flatnonzero(sensitivity.any(axis=0))
            influence += sensitivity[:, used] @ data[used] * score
        ratios = np.sqrt(influence**2 @ self.weights * self.n / self.whole.n_obs / np.diag(self.cov))
        return float(ratios.max() if ratios.max() > 1 else ratios.min())
