"""Tell the user when a saved fit has a formula or a design that would now be read differently.

Such a fit keeps the meaning that it had. The terms of one of format 1 are compared with today's on its own rows, and
on new ones.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing
from bayescorr._design import matrix
from bayescorr._design.formula import Terms, is_computed, parse_terms, term_text
from bayescorr._design.sample import lookalike_notes
from bayescorr._problem.spec import Spec


def _differ(old: np.ndarray, new: np.ndarray) -> bool:
    return old.shape != new.shape or bool((np.abs(old - new) > 1e-8 * np.abs(old).max(axis=0)).any())


def _recombined(frame: pd.DataFrame) -> pd.DataFrame:
    """Some of each column's values, in combinations that the fit may not have had."""
    rng, size = np.random.default_rng(0), min(len(frame) // 2 + 1, 1000)
    return pd.DataFrame({name: column.array[rng.choice(len(frame), size)] for name, column in frame.items()})


def _has_changed(terms: Terms, spec: Spec) -> bool:
    old, x = matrix.build(terms, spec.frame, "a term", spec.problem.weights, matrix.Transforms({}, True), [])
    try:
        new, z = matrix.build(terms, spec.frame, "a term", spec.problem.weights, matrix.Transforms({}), [])
    except BayescorrError:
        return True
    with suppress(BayescorrError):  # a term need not be defined for every combination
        rows = _recombined(spec.frame)
        return _differ(x, z) or _differ(old.matrix(rows), new.matrix(rows))
    return _differ(x, z)


def _changed_terms(spec: Spec) -> list[str]:
    factors = {factor for _, terms in spec.formulas.labelled_sides() for factor in terms.factors if is_computed(factor)}
    texts = sorted(map(term_text, factors))
    changed = [text for text in texts if _has_changed(parse_terms(text, "a term", by_formulaic=True), spec)]
    as_written = f"{spec.options.formula} {spec.options.mean} {spec.options.scale}"
    return changed + ["`1`"] * ("`1`" in as_written and "1" not in spec.frame)  # it passed for the intercept


def design_notes(spec: Spec) -> list[Note]:
    notes = _weight_notes(spec)
    if spec.sampled and spec.sampled.clustering.df < 1:
        text = (
            "This fit's degrees of freedom counted clusters that have none of its rows. That was corrected, and with "
            "one cluster in each stratum it has none, and so no intervals. Merge strata, and refit."
        )
        notes.append(Note(DataWarning, text))
    return notes


def _weight_notes(spec: Spec) -> list[Note]:
    """For a survey that has equal weights, though its strata were sampled at different rates."""
    survey, sampled = spec.options.survey, spec.sampled
    if survey is None or sampled is None or survey.weights is not None or not sampled.is_unweighted:
        return []
    clustering = sampled.clustering
    strata = np.unique(clustering.strata[clustering.clusters])
    if survey.lonely == "certainty":  # which has overwritten the rate of a stratum with one cluster
        strata = strata[clustering.sizes[strata] > 1]
    if len(np.unique(clustering.fractions[strata])) < 2:
        return []
    text = (
        "This fit gave every row the same weight, though its fpc says that the strata were sampled at different rates. "
        "That was corrected, and its estimates may not describe the population. Make a new Model, and refit."
    )
    return [Note(DataWarning, text)]


def formula_notes(spec: Spec) -> list[Note]:
    texts = []
    if changed := _changed_terms(spec):
        texts.append(
            f"This fit was saved before the meaning of {listing(changed)} in a formula was corrected. It predicts as "
            "it did then, but may not be the model that you meant. Make a new Model from the data, and refit."
        )
    if "Intercept" not in spec.encoders["beta"].names and spec.problem.can_be_constant:
        texts.append(
            "This fit has no intercept, and when it was saved test() asked whether rho is 0. That was corrected, and "
            "it now asks whether rho is constant. Check any p-value that you took from it."
        )
    return [Note(DataWarning, text) for text in texts] + lookalike_notes(spec.formulas, spec.frame, None)
