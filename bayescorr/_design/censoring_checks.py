"""Warnings about censoring that does nothing, or the opposite of what was meant."""

from __future__ import annotations

import numpy as np

from bayescorr._base.errors import DataWarning, Note
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT, LEFT, RIGHT

_CHANCE = 1e-4  # of a pattern that warns, if rows were flagged at random
_FEWEST_ROWS, _FEWEST_SHARE = 3, 0.02  # of empty or tied cells that are worth a word


def _is_many(count: int, n_rows: int) -> bool:
    return count >= max(_FEWEST_ROWS, _FEWEST_SHARE * n_rows)


def _is_heap(count: int, ties_nearby: Array) -> bool:
    """Whether more rows share a value than rounding, which ties the values beside it too, would explain."""
    return bool(count > 2 * ties_nearby[:3].mean())


def limit_notes(name: str, values: Array, states: Array, sides: tuple[float, ...], n_empty: int) -> list[Note]:
    """For a response with limits on some `sides`, and `n_empty` cells that are not among its values."""
    distinct, ties = np.unique(values[states == EXACT], return_counts=True)
    n_below = int((states == LEFT).sum())
    if LEFT in sides and _is_many(n_empty, len(values)) and not _is_heap(n_below, ties):
        text = (
            f"The lower limit of {name!r} censors {'hardly any' if n_below else 'no'} row, while {n_empty:,} of its "
            "cells are empty, and count as missing. If those were below the limit, write the limit in them: without "
            "them the correlation is too weak."
        )
        return [Note(DataWarning, text)]
    for side in sides:
        end = 0 if side == LEFT else -1
        inwards = ties if side == LEFT else ties[::-1]
        if not (states == side).any() and _is_many(inwards[0], len(values)) and _is_heap(inwards[0], inwards[1:]):
            text = (
                f"The {'lower' if side == LEFT else 'upper'} limit of {name!r} censors no row, but {inwards[0]:,} rows "
                f"share its {'lowest' if side == LEFT else 'highest'} value, {float(distinct[end])!r}. If those are "
                "censored, give that value as the limit."
            )
            return [Note(DataWarning, text)]
    if (states == EXACT).all():
        text = (
            f"The limits of {name!r} censor no row, since its values run from {distinct[0]:g} to {distinct[-1]:g}. "
            "Check that the limits are in the same units, or leave them out."
        )
        return [Note(DataWarning, text)]
    return []


def _on_wrong_side(flagged: Array, exact: Array) -> bool:
    """Whether values that are flagged as ceilings lie where floors would.

    No exact value can be above the highest of all ceilings, and none can be below the lowest of all floors.
    """
    if np.quantile(flagged, 0.75) <= np.quantile(exact, 0.25):
        return True
    n_above = (exact > flagged.max()).sum()
    n_below = (exact < flagged.min()).sum()
    share_exact = len(exact) / (len(exact) + len(flagged))
    beyond_chance = share_exact**n_above < _CHANCE < share_exact**n_below
    return bool(beyond_chance and n_above > max(4 * n_below, 0.15 * len(exact)))


def _are_reversed(flagged: Array, exact: Array) -> bool:
    """Whether the values that are not flagged are a few limits, and the flagged ones measurements."""
    n_distinct = len(np.unique(exact))
    apart = exact.min() <= flagged.min() or exact.max() >= flagged.max()
    heaped = 10 * n_distinct <= min(len(exact), len(np.unique(flagged)))
    return bool(heaped and apart)


def flag_notes(name: str, flags: str, values: Array, states: Array) -> list[Note]:
    """For a response with a column of flags. An indicator of 0 and 1 says right, but is often meant otherwise."""
    exact, above, below = (values[states == state] for state in (EXACT, RIGHT, LEFT))
    if len(exact) == len(values):
        text = f"{flags!r} flags no row, so no value of {name!r} is censored. Check it, or leave out censored=."
    elif _are_reversed(values[states != EXACT], exact):
        text = (
            f"{flags!r} says that the {len(exact):,} values of {name!r} that look like limits are exact, and that all "
            "the others are censored. If it marks the values that were detected, flag those 'none' or 0, and the ones "
            "below a limit 'left' or -1."
        )
    elif len(above) and _on_wrong_side(above, exact):
        text = (
            f"{flags!r} says that the lowest values of {name!r} are censored on the right, so above what is written. "
            "If they are below a detection limit, flag them 'left' or -1."
        )
    elif len(below) and _on_wrong_side(-below, -exact):
        text = (
            f"{flags!r} says that the highest values of {name!r} are censored on the left, so below what is written. "
            "If they are above a ceiling, flag them 'right' or 1."
        )
    else:
        return []
    return [Note(DataWarning, text)]
