"""Checks of scalar options, with uniform messages."""

from __future__ import annotations

import numbers
import os
import secrets
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bayescorr._base.errors import BayescorrError, listing, suggestion


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise BayescorrError(
            f"{name}={value!r} is not available.{suggestion(value, choices)} Choose from {listing(choices, most=20)}."
        )
    return value


def whole(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or value % 1 != 0 or value < least:
        raise BayescorrError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise BayescorrError(f"{name}={int(value):,} is past the limit of {most:,}. Ask for fewer.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise BayescorrError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def seed(value: Any) -> int:
    """A whole-number seed: the user's, one drawn from their NumPy generator, or a fresh one."""
    if value is None:
        return secrets.randbits(31)
    if hasattr(value, "bit_generator"):
        return int(value.integers(2**31))
    return whole("seed", value, 0, 2**63 - 1)


def cores(name: str, value: Any) -> int:
    """The number of cores to use; None and -1 mean all that this process may run on."""
    if value is None or value == -1:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole(name, value, 1, 1024)


def coefficients(name: str, value: Any, terms: Sequence[str]) -> np.ndarray:
    """One finite number for each term, from a sequence, or from a dict or Series in which absent terms are 0."""
    if hasattr(value, "items") and all(isinstance(term, str) for term, _ in value.items()):
        for term, _ in value.items():
            choice(f"{name} term", term, terms)
        value = [value.get(term, 0.0) for term in terms]
    try:
        result = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        result = np.array([np.nan])
    if result.shape != (len(terms),) or not np.isfinite(result).all():
        raise BayescorrError(f"{name} must be {len(terms)} finite numbers, for {listing(terms)}, not {value!r}.")
    return result
