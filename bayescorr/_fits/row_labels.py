"""Label the rows of several fits, so that two estimates share a row only if they mean the same.

A model that lacks a term is a special case of one that has it. So a condition that only one fit has is no conflict,
and nested models share their rows, as in any table of regressions.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import TypeAlias

from bayescorr._fits import meanings
from bayescorr._fits.base import Fit
from bayescorr._fits.meanings import Condition

Conditions: TypeAlias = Mapping[str, list[Condition]]  # for each of a fit's rows, or for one row in each fit
Topic: TypeAlias = tuple[str, ...]


def _values(conditions: list[Condition]) -> set[tuple[Topic, str]]:
    return {(condition.topic, condition.value) for condition in conditions}


def _is_nested(smaller: list[Condition], larger: list[Condition]) -> bool:
    """Whether the larger set of conditions on a topic only adds curves to the smaller."""
    curves = {condition.curve for condition in smaller if condition.curve}
    return _values(smaller) <= _values(larger) and curves <= {condition.curve for condition in larger}


def _agree(first: list[Condition], second: list[Condition]) -> bool:
    return _values(first) == _values(second) or _is_nested(first, second) or _is_nested(second, first)


def _disputed(by_fit: Conditions) -> set[Topic]:
    by_topic: dict[Topic, dict[str, list[Condition]]] = defaultdict(lambda: defaultdict(list))
    for fit, conditions in by_fit.items():
        for condition in conditions:
            by_topic[condition.topic][fit].append(condition)
    return {
        topic
        for topic, each in by_topic.items()
        if not all(_agree(first, second) for first, second in combinations(each.values(), 2))
    }


def _words(conditions: list[Condition]) -> list[str]:
    return list(dict.fromkeys(condition.words for condition in conditions if condition.words))


def _labels_of_row(row: str, by_fit: Conditions) -> dict[str, str]:
    """The row's label in each fit. Where words cannot tell two meanings apart, the label names a fit."""
    disputed = _disputed(by_fit)
    relevant = {fit: [each for each in conditions if each.topic in disputed] for fit, conditions in by_fit.items()}
    labels = {}
    for fit, conditions in relevant.items():
        alike = [other for other in relevant if _values(relevant[other]) == _values(conditions)]
        worded_alike = [other for other in relevant if set(_words(relevant[other])) == set(_words(conditions))]
        words = _words(relevant[alike[0]])
        if conditions and not set(worded_alike) <= set(alike):
            words.append(f"as in {alike[0]}")
        labels[fit] = f"{row} ({'; '.join(words)})" if words else row
    return labels


def _by_row(rows_by_fit: Mapping[str, Conditions]) -> dict[str, Conditions]:
    by_row: dict[str, dict[str, list[Condition]]] = defaultdict(dict)
    for fit, rows in rows_by_fit.items():
        for row, conditions in rows.items():
            by_row[row][fit] = conditions
    return dict(by_row)


def new_labels(rows_by_fit: Mapping[str, Conditions]) -> dict[str, dict[str, str]]:
    """For each fit, the rows whose label means something else in another fit, with a label that says what differs."""
    renamed: dict[str, dict[str, str]] = {fit: {} for fit in rows_by_fit}
    for row, by_fit in _by_row(rows_by_fit).items():
        for fit, label in _labels_of_row(row, by_fit).items():
            if label != row:
                renamed[fit][row] = label
    return renamed


def coefficient_conditions(fits: Mapping[str, Fit], with_link: bool = True) -> dict[str, Conditions]:
    """For each fit, the conditions of its coefficients. Fits of one `Model` need none."""
    if len({id(fit._spec) for fit in fits.values()}) == 1:
        return {label: {} for label in fits}
    found: dict[str, Conditions] = {}
    for label, fit in fits.items():
        shared = meanings.of_responses(fit._spec)
        if with_link:
            shared += meanings.of_link(fit._spec)
        found[label] = {name: own + shared for name, own in meanings.of_coefficients(fit._spec).items()}
    return found


def interaction_notes(rows_by_fit: Mapping[str, Conditions]) -> list[str]:
    """Sentences on the shared rows that are general in one fit, but in another hold at one value of a covariate."""
    rows: dict[tuple[str, str], list[str]] = defaultdict(list)
    for row, by_fit in _by_row(rows_by_fit).items():
        if row == "Intercept":  # which every reader takes to be at the other terms' zeros
            continue
        topics = [{condition.topic for condition in conditions} for conditions in by_fit.values()]
        settled = set.intersection(*topics) | _disputed(by_fit)
        for fit, conditions in by_fit.items():
            held = [condition for condition in conditions if condition.holds_fixed and condition.topic not in settled]
            if held:
                rows[fit, " and ".join(_words(held))].append(row)
    return [
        f"In {fit}, the coefficient of {' and of '.join(names)} is that {where}."
        for (fit, where), names in rows.items()
    ]
