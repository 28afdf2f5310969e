"""The argument ``censored=``, in its three spellings: limits, a column of flags, or marks in the cells."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing, suggestion
from bayescorr._design.arrays import array_frame
from bayescorr._design.formula import Terms, is_computed, shown
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT, LEFT, RIGHT
from bayescorr._tables.containers import has_labels, matching_rows
from bayescorr._tables.lookup import first_row, header_for, headers_like, is_factor, respelled
from bayescorr._tables.markers import MISSING

FLAGS = {"left": LEFT, "none": EXACT, "right": RIGHT}
_FORMS = "a pair of limits such as (0.5, None), a column of 'left', 'none' and 'right', or 'text' for cells like <0.5"
_MARK = re.compile(r"^\s*(?:([<≤])|[>≥])=?\s*")


class Rule(NamedTuple):
    """How one response is censored."""

    key: str  # its name, or that of the one column that it is computed from
    how: str | tuple[float | None, float | None]  # a column of flags, or limits
    column: str | None  # the column that is censored; None if the computed response itself is


def response_name(terms: Terms) -> str:
    factor = terms.formula[0].factors[0]
    return str(factor.expr) if is_computed(factor) else shown(factor.expr)


def _locate(key: Any, responses: Sequence[Terms]) -> tuple[int, str, str | None]:
    """The response that a key means, the key as the formula spells it, and the column if it names one."""
    for r, terms in enumerate(responses):
        if is_computed(terms.formula[0].factors[0]) and str(key).replace(" ", "") == response_name(terms).replace(
            " ", ""
        ):
            return r, response_name(terms), None
    users = [(r, name) for r, terms in enumerate(responses) for name in headers_like(str(key), terms.uses.columns)]
    names = list(map(response_name, responses))
    if not users:
        raise BayescorrError(
            f"censored= names {key!r}, which is not a response.{suggestion(key, names)} Choose from {listing(names)}."
        )
    if len(users) > 1 or len(responses[users[0][0]].uses.columns) > 1:
        raise BayescorrError(
            f"censored= names {key!r}, but its limits do not give those of {names[users[-1][0]]!r}. A censored column "
            "must be the only one in its response, and in no other."
        )
    return users[0][0], users[0][1], users[0][1]


def _limits(key: str, how: Sequence[Any]) -> tuple[float | None, float | None]:
    if all(end is None or (isinstance(end, numbers.Real) and not isinstance(end, bool)) for end in how):
        lower, upper = (float(default if end is None else end) for end, default in zip(how, (-np.inf, np.inf)))
        if lower < upper and (np.isfinite(lower) or np.isfinite(upper)):
            return lower if np.isfinite(lower) else None, upper if np.isfinite(upper) else None
    raise BayescorrError(
        f"The limits {tuple(how)!r} of {key!r} must be a lower number and then a higher one. Either may be None."
    )


def _from_marks(column: pd.Series, notes: list[Note]) -> tuple[pd.Series, Array]:
    """Cells such as <0.5 as their numbers, and a flag for each row."""
    codes, cells = pd.factorize(column.reset_index(drop=True))
    marks = [_MARK.match(cell) if isinstance(cell, str) else None for cell in cells]
    if not any(marks):
        text = f"No cell of {column.name!r} is written like <0.5 or >90, so censored= changes nothing. Check its form."
        notes.append(Note(DataWarning, text))
    bare = [cell[mark.end() :].replace("−", "-") if mark else cell for cell, mark in zip(cells, marks)]
    if not any(re.search(r"\d,\d{3}\b", str(cell)) and not re.match(r"-?0,", cell) for cell in bare):
        bare = [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in bare]  # decimal commas
    values = pd.to_numeric(pd.Series(bare, dtype=object), errors="coerce").to_numpy(float)
    absent = np.array([isinstance(cell, str) and cell.strip() in MISSING for cell in cells], bool)
    if (bad := np.append(np.isnan(values) & ~absent, False)[codes]).any():
        raise BayescorrError(
            f"Column {column.name!r} has {first_row(column.reset_index(drop=True), bad)}, which is neither a plain "
            "number nor a limit. Write the limit itself, as in <0.5, or leave the cell empty."
        )
    flags = np.array([*("none" if not mark else "left" if mark[1] else "right" for mark in marks), "none"])
    return pd.Series(np.append(values, np.nan)[codes], column.index), flags[codes]


def _given_flags(key: str, how: Any, source: pd.DataFrame, labelled: bool) -> Any:
    if not hasattr(how, "__len__") or isinstance(how, Mapping | bytes | set) or len(how) != len(source):
        raise BayescorrError(f"censored= must give {key!r} {_FORMS}. Flags in an array need one for each row.")
    flags = array_frame(how, f"The flags of {key!r}")
    if flags.shape[1] != 1:
        raise BayescorrError(f"The flags of {key!r} must be one column, but have shape {flags.shape}.")
    by_label = labelled and has_labels(how)
    places = matching_rows(source.index, flags.index, f"The flags of {key!r}", "the data") if by_label else None
    return flags.iloc[slice(None) if places is None else places, 0].array


def read_rules(
    censored: Any, responses: Sequence[Terms], source: pd.DataFrame, labelled: bool, notes: list[Note]
) -> tuple[dict[int, Rule], pd.DataFrame]:
    """Each censored response's rule, and the table with a column of flags in place of any marks or array."""
    if not (censored is None or isinstance(censored, Mapping)):
        raise BayescorrError(f"censored= must be a dict that gives a response {_FORMS}.")
    rules: dict[int, Rule] = {}
    for given, how in (censored or {}).items():
        r, key, column = _locate(given, responses)
        if r in rules:
            raise BayescorrError(f"censored= names one response twice, as {rules[r].key!r} and {given!r}. Keep one.")
        if isinstance(how, list | tuple | np.ndarray) and np.shape(how)[:1] == (2,):
            rules[r] = Rule(key, _limits(key, list(how)), column)
        elif isinstance(how, str) and how != "text":
            source = respelled(source, [how])
            rules[r] = Rule(key, header_for(how, list(source.columns)), column)
        else:
            source = source.copy(deep=False)
            if isinstance(how, str):
                key = column = _locate(responses[r].uses.columns[0], responses)[1]
                source[key], flags = _from_marks(source[key], notes)
            else:
                flags = _given_flags(key, how, source, labelled)
            name = f"{key} censored"
            while headers_like(name, list(source.columns)):
                name += "_"
            source[name], rules[r] = flags, Rule(key, name, column)
    return rules, source


def tidy_flags(flags: pd.Series, values: pd.Series) -> pd.Series:
    """A column of flags as a factor with the levels `FLAGS`. `values` is the column that they describe."""
    codes, given = pd.factorize(flags := flags.reset_index(drop=True))
    spellings = {word: k for k, word in enumerate(FLAGS)} | {"-1": 0, "0": 1, "1": 2, "+1": 2}
    words = [str(flag).strip().casefold().removesuffix(".0") for flag in given]
    places = np.array([*(spellings.get(word, -1 if word.upper() in MISSING else -2) for word in words), -1])[codes]
    if (bad := (places == -2) | ((places == -1) & values.notna().to_numpy())).any():
        raise BayescorrError(
            f"The flags {flags.name!r} must be 'left', 'none' or 'right' (or -1, 0 or 1) wherever {values.name!r} has "
            f"a value, but have {first_row(flags, bad)}. 'left' is a value below its limit, and 'none' an exact one."
        )
    if (bad := (places >= 0) & (places != 1) & values.isna().to_numpy()).any():
        raise BayescorrError(
            f"{values.name!r} is empty where {flags.name!r} says that it is censored: {first_row(flags, bad)}. Put the "
            "limit in its cell."
        )
    return pd.Series(pd.Categorical.from_codes(np.where(places < 0, 1, places), list(FLAGS)), name=flags.name)


def _check_numeric(column: pd.Series) -> None:
    if is_factor(column) or column.dtype.kind not in "iuf":
        raise BayescorrError(f"censored= needs numbers, but {column.name!r} holds categories or dates. Convert it.")


def _applied(rule: Rule, column: pd.Series, frame: pd.DataFrame) -> tuple[pd.Series, Array]:
    _check_numeric(column)
    if isinstance(rule.how, str):
        return column, frame[rule.how].cat.codes.to_numpy() + LEFT
    lower, upper = (default if end is None else end for end, default in zip(rule.how, (-np.inf, np.inf)))
    return column.clip(lower, upper), np.where(column <= lower, LEFT, np.where(column >= upper, RIGHT, EXACT))


def at_limits(rules: Mapping[int, Rule], frame: pd.DataFrame) -> pd.DataFrame:
    """The rows, with any value that is beyond its column's limit moved to it. Then a zero can take a logarithm."""
    moved = {rule.column: _applied(rule, frame[rule.column], frame)[0] for rule in rules.values() if rule.column}
    return frame.assign(**moved) if moved else frame


def _direction(column: pd.Series, response: pd.Series) -> float:
    steps = np.diff(response.to_numpy()[np.argsort(column.to_numpy())])
    if (steps > 0).any() and (steps < 0).any():
        raise BayescorrError(
            f"{response.name!r} neither rises nor falls with {column.name!r} throughout, so it cannot be censored "
            "where that is. Use a transform that keeps the order."
        )
    return -1.0 if (steps < 0).any() else 1.0


def _side_notes(rule: Rule, column: pd.Series, states: Array) -> list[Note]:
    """An indicator of 0 and 1 says right, but is often meant for values below a detection limit."""
    if (states == LEFT).any() or not (states == RIGHT).any():
        return []
    if np.quantile(column[states == RIGHT], 0.75) > np.quantile(column[states == EXACT], 0.25):
        return []
    text = (
        f"{rule.how!r} says that the lowest values of {rule.key!r} are censored on the right, so above what is "
        "written. If they are below a detection limit, flag them 'left' or -1."
    )
    return [Note(DataWarning, text)]


def censor(rule: Rule, response: pd.Series, frame: pd.DataFrame, notes: list[Note]) -> tuple[pd.Series, Array]:
    """A response at its limits, and its states. `frame` has the same rows."""
    _check_numeric(response)
    column, states = _applied(rule, response if rule.column is None else frame[rule.column], frame)
    if column[states == EXACT].nunique() < 2:
        raise BayescorrError(
            f"{(states != EXACT).sum():,} of the {len(states):,} values of {rule.key!r} are censored, and fewer than "
            "two different ones are left. Check censored=, or treat the response as binary, with the family 'probit'."
        )
    notes += _side_notes(rule, column, states)
    if rule.column is None:
        return column, states
    return response, states * (1.0 if response.name == rule.column else _direction(column, response)) + 0.0
