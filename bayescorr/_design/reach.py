"""How far along its covariate each smooth is informed by the data, and the warnings for going further."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayescorr._base.errors import AssumptionWarning, Note
from bayescorr._design.matrix import Encoder
from bayescorr._design.smooths import LEEWAY
from bayescorr._engine.jit import Array

_NOTABLE_SHARE = 0.05  # of an average's weight; a few rows past the end of a curve hardly move it


class _Span(NamedTuple):
    """The rows that inform one curve."""

    label: str
    covariate: str
    low: float
    high: float
    trusted_low: float
    trusted_high: float

    def excludes(self, x: Array) -> Array:
        return (x < self.trusted_low) | (x > self.trusted_high)


@dataclass(frozen=True, eq=False)
class Reach:
    """The range of each smooth in one part of a model."""

    encoder: Encoder
    spans: tuple[_Span, ...]
    rows: str  # which rows inform the part, in words

    @classmethod
    def of(cls, encoder: Encoder, frame: pd.DataFrame, informing: Array, needed: str) -> Reach:
        """`informing` marks the fitted rows that have the `needed` responses."""
        spans = []
        for fitted, x in zip(encoder.curves, encoder.places_on_curves(frame)):
            low = float(np.nanmin(x[informing]))
            high = float(np.nanmax(x[informing]))
            leeway = LEEWAY * (high - low)
            span = _Span(
                label=fitted.label,
                covariate=fitted.smooth.x,
                low=low,
                high=high,
                trusted_low=max(fitted.curve.trusted[0], low - leeway),
                trusted_high=min(fitted.curve.trusted[1], high + leeway),
            )
            spans.append(span)
        rows = "the data" if informing.all() else f"the rows that have {needed}"
        return cls(encoder=encoder, spans=tuple(spans), rows=rows)

    def _outside(self, span: _Span) -> str:
        return f"outside the range of {self.rows} for {span.label}, {span.low:g} to {span.high:g}"

    def notes(self, frame: pd.DataFrame) -> list[Note]:
        """A warning for each curve that a prediction in these rows continues."""
        notes = []
        for span, x in zip(self.spans, self.encoder.places_on_curves(frame)):
            beyond = x[span.excludes(x)]
            if len(beyond):
                text = (
                    f"{span.covariate} = {beyond[0]:g} is {self._outside(span)}. The smooth was continued as a "
                    "straight line, which is a guess that its interval does not allow for. Predict within that range."
                )
                notes.append(Note(AssumptionWarning, text))
        return notes

    def average_notes(self, frame: pd.DataFrame, shares: Array | sparse.csc_array) -> list[Note]:
        """A warning if some averages over these rows lean on a continued curve. `shares` has a row for each."""
        beyond = [span.excludes(x) for span, x in zip(self.spans, self.encoder.places_on_curves(frame))]
        if not beyond or np.max(shares @ np.any(beyond, axis=0).astype(float)) <= _NOTABLE_SHARE:
            return []
        largest_shares = [np.max(shares @ rows.astype(float)) for rows in beyond]
        span = self.spans[int(np.argmax(largest_shares))]
        text = (
            f"In {max(largest_shares):.0%} of the rows that are averaged, {span.covariate} is {self._outside(span)}. "
            "The smooth was continued there as a straight line, which is a guess that the interval does not allow "
            "for. Report predictions within that range."
        )
        return [Note(AssumptionWarning, text)]
