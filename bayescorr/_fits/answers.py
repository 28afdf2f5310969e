"""The tables of averages, effects and pairwise comparisons."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import arguments
from bayescorr._base.errors import BayescorrError, FitWarning, announce, warn
from bayescorr._base.process import one_thread
from bayescorr._fits.averaging import Estimates, Quantities
from bayescorr._fits.effects import Population
from bayescorr._mle import multiplicity

_FEWEST_BEYOND = 3  # draws past a limit


def _table(found: Estimates, labels: pd.Index, level: float, name: str = "estimate") -> pd.DataFrame:
    return pd.DataFrame(
        np.vstack([found.value, found.se, found.limits(level)]).T, labels, [name, "se", "lower", "upper"]
    )


class Answers(NamedTuple):
    rows: Population
    estimate: Callable[[Quantities], Estimates]
    level: float
    df: float
    measure: str

    def _headed(self, table: pd.DataFrame) -> pd.DataFrame:
        """The corner is kept short, or pandas would hide columns."""
        spec = self.rows.spec
        words = f"{'latent ' * bool(spec.problem.family.caution)}{self.measure}{spec.within}"
        return table.rename_axis(columns=None if words == "rho" else words)

    @one_thread()
    def average(self, by: str | Sequence[str] | None) -> pd.DataFrame:
        averages = self.rows.averages(by)
        announce(averages.cautions())
        return self._headed(_table(self.estimate(averages), averages.labels, self.level, self.measure))

    def _effect(self, name: str) -> pd.DataFrame:
        try:
            found = self.estimate(effect := self.rows.effect(name))
        except BayescorrError as error:
            warn(
                FitWarning,
                f"{name!r} cannot be changed alone in every row, so its effect is NaN. Use contrast(). {error}",
            )
            return pd.DataFrame(np.nan, [name], ["estimate", "se", "lower", "upper"])
        announce(effect.cautions())
        return _table(found, effect.labels, self.level).assign(**found.evidence())

    @one_thread()
    def effects(self) -> pd.DataFrame:
        tables = [self._effect(name) for name in self.rows.terms.uses.columns]
        table = pd.concat(tables) if tables else pd.DataFrame(columns=["estimate", "se", "lower", "upper"], dtype=float)
        return self._headed(table.rename_axis("covariate"))

    @one_thread()
    def pairwise(self, factor: str, adjust: str | None) -> pd.DataFrame:
        method = arguments.choice("adjust", "none" if adjust is None else adjust, multiplicity.METHODS)
        found = self.estimate(pairs := self.rows.pairs(factor))
        announce(pairs.cautions())
        adjustment, evidence = multiplicity.Adjustment(method, found.root, self.df), found.evidence()
        level = adjustment.level(self.level)
        if method != "none" and found.n_draws * (1 - level) / 2 < _FEWEST_BEYOND:
            warn(
                FitWarning,
                f"{found.n_draws:,} draws are too few for the limits of {len(pairs.labels):,} adjusted comparisons. "
                f"Take at least {2 * _FEWEST_BEYOND / (1 - level):,.0f}.",
            )
        if "p_value" in evidence:
            evidence["p_value"] = adjustment.p_values(evidence["p_value"])
        return self._headed(_table(found, pairs.labels, level).assign(**evidence))
