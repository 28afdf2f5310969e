"""The argument ``censored=``, in its three spellings: limits, a column of flags, or marks in the cells."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base.errors import BayescorrError, DataWarning, Note, listing, suggestion
from bayescorr._design import censoring_checks, columns, marks
from bayescorr._design.arrays import array_frame
from bayescorr._design.formula import Terms, is_computed, shown
from bayescorr._design.marks import Marked
from bayescorr._engine.jit import Array
from bayescorr._families.states import EXACT, LEFT, RIGHT
from bayescorr._tables.containers import has_labels, matching_rows
from bayescorr._tables.lookup import first_row, header_for, headers_like, is_factor, respelled
from bayescorr._tables.markers import MISSING

FLAGS = {"left": LEFT, "none": EXACT, "right": RIGHT}
_FORMS = "a pair of limits such as (0.5, None), a column of 'left', 'none' and 'right', or 'text' for cells like <0.5"


class Rule(NamedTuple):
    """How one response is censored. Marks in the cells, and limits for each row, have become a column of flags."""

    key: str  # its name, or that of the one column that it is computed from
    how: str | tuple[float | None, float | None]  # a column of flags, or limits
    column: str | None  # the column that is censored; None if the computed response itself is
    own_flags: bool = False  # whether the user gave the flags
    sides: tuple[float, ...] = ()  # on which the user gave limits
    limit_columns: tuple[str, ...] = ()  # that hold each row's limits
    n_empty: int = 0  # the cells of the response that have no value


class _Table(NamedTuple):
    """The user's table, and whether its index is their own."""

    source: pd.DataFrame
    labelled: bool

    def by_row(self, given: Any, what: str) -> pd.Series:
        """An array or a Series, in the order of the table's rows."""
        frame = array_frame(given, what)
        if frame.shape[1] != 1:
            raise BayescorrError(f"{what} must be one column, but have shape {frame.shape}.")
        by_label = self.labelled and has_labels(given)
        places = matching_rows(self.source.index, frame.index, what, "the data") if by_label else None
        return frame.iloc[slice(None) if places is None else places, 0].reset_index(drop=True)

    def has_one_for_each_row(self, given: Any) -> bool:
        is_sequence = hasattr(given, "__len__") and not isinstance(given, Mapping | bytes | set)
        return is_sequence and getattr(given, "ndim", 1) > 0 and len(given) == len(self.source)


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


def _is_single(end: Any) -> bool:
    return end is None or (isinstance(end, numbers.Real) and not isinstance(end, bool))


def _fixed_limits(key: str, ends: Sequence[Any]) -> tuple[float | None, float | None]:
    lower = -np.inf if ends[0] is None else float(ends[0])
    upper = np.inf if ends[1] is None else float(ends[1])
    if not (lower < upper and (np.isfinite(lower) or np.isfinite(upper))):
        raise BayescorrError(
            f"The limits {tuple(ends)!r} of {key!r} must be a lower number and then a higher one. Either may be None."
        )
    return lower if np.isfinite(lower) else None, upper if np.isfinite(upper) else None


def _limit_of_each_row(key: str, end: Any, table: _Table) -> Array:
    """From a number, an array or the name of a column. It is NaN where a row has no limit."""
    if _is_single(end):
        return np.full(len(table.source), np.nan if end is None else float(end))
    if isinstance(end, str):
        given = table.source[header_for(end, list(table.source.columns))]
    elif table.has_one_for_each_row(end):
        given = table.by_row(end, f"The limits of {key!r}").rename(f"the limits of {key}")
    else:
        raise BayescorrError(
            f"A limit of {key!r} must be a number, None, the name of a column, or an array with a limit for each row."
        )
    limits = columns.interpret(given, False, [])
    if limits.notna().any() and (is_factor(limits) or limits.dtype.kind not in "iuf"):
        raise BayescorrError(f"The limits of {key!r} must be numbers, but have {listing(limits.dropna().unique(), 4)}.")
    return limits.astype(float).to_numpy()


def _within_limits(cells: Marked, lower: Array, upper: Array) -> Marked:
    """Censor the values that reach their row's limit, and give that limit to cells such as ND."""
    values = columns.snapped(columns.snapped(cells.values, lower), upper)
    is_exact = cells.states == EXACT
    states = np.select([is_exact & (values <= lower), is_exact & (values >= upper)], [LEFT, RIGHT], cells.states)
    limits = np.where(states == LEFT, lower, upper)
    keeps_value = (states == EXACT) | (~is_exact & ~cells.in_words)  # a cell such as <0.2 has a limit of its own
    return Marked(values=np.where(keeps_value, values, limits), states=states)


def _cells_of(column: pd.Series, notes: list[Note]) -> Marked:
    if marks.has_marks(column):
        return marks.read_marks(column)
    values = columns.interpret(column, False, notes)
    _check_numeric(values)
    return Marked(values=columns.settle(values, False).to_numpy(), states=np.full(len(values), EXACT))


def _from_limits(name: str, ends: Sequence[Any], table: _Table, notes: list[Note]) -> Marked:
    lower, upper = (_limit_of_each_row(name, end, table) for end in ends)
    for end, limits in zip(ends, (lower, upper)):
        if isinstance(end, str) and set(np.unique(limits)) == {0, 1}:
            text = (
                f"{end!r} holds only 0 and 1, and was taken for the limits of {name!r}. If it marks the values that "
                f"were not detected, change its 1 to -1, and use censored={{{name!r}: {end!r}}}."
            )
            notes.append(Note(DataWarning, text))
    if (crossed := lower >= upper).any():
        raise BayescorrError(
            f"The lower limit of {name!r} must be below its upper one, but is {first_row(pd.Series(lower), crossed)}."
        )
    return _within_limits(_cells_of(table.source[name], notes), lower, upper)


def _from_marks(column: pd.Series, notes: list[Note]) -> Marked:
    cells = marks.read_marks(column)
    if (cells.states == EXACT).all():
        text = f"No cell of {column.name!r} is written like <0.5 or >90, so censored= changes nothing. Check its form."
        notes.append(Note(DataWarning, text))
    return cells


def _with_flags(source: pd.DataFrame, key: str, flags: Any) -> tuple[pd.DataFrame, str]:
    """The table with a new column of flags, and that column's name."""
    name = f"{key} censored"
    while headers_like(name, list(source.columns)):
        name += "_"
    source = source.copy(deep=False)
    source[name] = flags
    return source, name


def _with_cells(source: pd.DataFrame, name: str, cells: Marked) -> tuple[pd.DataFrame, str]:
    """The table with a column's cells as plain numbers, and as in `_with_flags`."""
    if cells.in_words.any():
        column = source[name].reset_index(drop=True)
        limits = "(0.5, None)" if cells.states[cells.in_words][0] == LEFT else "(None, 90)"
        raise BayescorrError(
            f"Column {name!r} has {first_row(column, cells.in_words)}, which does not say what its limit is. Write "
            f"the limit in the cell, like <0.5; or give it, as in censored={{{name!r}: {limits}}}, with a number or "
            "with a column that has each row's limit."
        )
    flags = np.array(list(FLAGS))[(cells.states - LEFT).astype(int)]
    source, flags_name = _with_flags(source, name, flags)
    source[name] = cells.values
    return source, flags_name


def _count_empty(source: pd.DataFrame, names: Sequence[str]) -> int:
    empty = np.zeros(len(source), bool)
    for column in (source[name] for name in names):
        empty |= column.isna().to_numpy()
        if column.dtype.kind == "O":
            empty |= column.astype(str).str.strip().isin(MISSING).to_numpy()
    return int(empty.sum())


def _rule_from_limits(
    key: str, column: str | None, ends: Sequence[Any], table: _Table, notes: list[Note]
) -> tuple[Rule, pd.DataFrame]:
    source = table.source
    if all(map(_is_single, ends)):
        fixed = _fixed_limits(key, ends)
        if column is None or not marks.has_marks(source[column]):
            return Rule(key=key, how=fixed, column=column, sides=_sides(fixed)), source
        ends = fixed  # marked cells need a column of flags, as limits for each row do
    if column is None:
        raise BayescorrError(
            f"A limit for each row cannot be given for the computed response {key!r}. In censored=, name the column "
            "that it is computed from, and give the limits in that column's units."
        )
    named = tuple(header_for(end, list(source.columns)) for end in ends if isinstance(end, str))
    source, flags = _with_cells(source, column, _from_limits(column, ends, table, notes))
    return Rule(key=key, how=flags, column=column, sides=_sides(ends), limit_columns=named), source


def _sides(ends: Sequence[Any]) -> tuple[float, ...]:
    return tuple(side for side, end in zip((LEFT, RIGHT), ends) if end is not None)


def _is_pair(how: Any) -> bool:
    return len(how) == 2 if isinstance(how, list | tuple) else isinstance(how, np.ndarray) and how.shape[:1] == (2,)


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
        table = _Table(source, labelled)
        if _is_pair(how):
            rule, source = _rule_from_limits(key, column, list(how), table, notes)
            rules[r] = rule._replace(n_empty=_count_empty(source, responses[r].uses.columns))
        elif isinstance(how, str) and how == "text":
            column = _locate(responses[r].uses.columns[0], responses)[1]
            source, flags = _with_cells(source, column, _from_marks(source[column], notes))
            rules[r] = Rule(key=column, how=flags, column=column)
        elif isinstance(how, str):
            source = respelled(source, [how])
            rules[r] = Rule(key=key, how=header_for(how, list(source.columns)), column=column, own_flags=True)
        elif table.has_one_for_each_row(how):
            source, flags = _with_flags(source, key, table.by_row(how, f"The flags of {key!r}").array)
            rules[r] = Rule(key=key, how=flags, column=column, own_flags=True)
        else:
            raise BayescorrError(f"censored= must give {key!r} {_FORMS}. Flags in an array need one for each row.")
    return rules, source


def _flag_remedy(flags: pd.Series, name: str) -> str:
    if flags.dtype.kind in "iuf":
        return f"If it holds each row's lower limit, use censored={{{name!r}: ({flags.name!r}, None)}}."
    return "If it marks the values that were not detected, write 'left' in those rows, and 'none' in the others."


def tidy_flags(flags: pd.Series, values: pd.Series) -> pd.Series:
    """A column of flags as a factor with the levels `FLAGS`. `values` is the column that they describe."""
    codes, given = pd.factorize(flags := flags.reset_index(drop=True))
    spellings = {word: k for k, word in enumerate(FLAGS)} | {"-1": 0, "0": 1, "1": 2, "+1": 2}
    words = [str(flag).strip().casefold().removesuffix(".0") for flag in given]
    places = np.array([*(spellings.get(word, -1 if word.upper() in MISSING else -2) for word in words), -1])[codes]
    if (bad := (places == -2) | ((places == -1) & values.notna().to_numpy())).any():
        raise BayescorrError(
            f"The flags {flags.name!r} must be 'left', 'none' or 'right' (or -1, 0 or 1) wherever {values.name!r} has "
            f"a value, but have {first_row(flags, bad)}. 'left' is a value below its limit, and 'none' an exact one. "
            f"{_flag_remedy(flags, str(values.name))}"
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


def on_limits(rules: Mapping[int, Rule], frame: pd.DataFrame) -> pd.DataFrame:
    """The rows, with any value that only rounding keeps from its column's limit made equal to it."""
    for rule in rules.values():
        if rule.column is None or isinstance(rule.how, str) or frame[rule.column].dtype.kind != "f":
            continue
        values = frame[rule.column].to_numpy()
        for limit in rule.how:
            values = values if limit is None else columns.snapped(values, limit)
        frame = frame.assign(**{rule.column: values})
    return frame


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


def _doubts(rule: Rule, values: Array, states: Array) -> list[Note]:
    if rule.sides:
        return censoring_checks.limit_notes(rule.key, values, states, rule.sides, rule.n_empty)
    if rule.own_flags:
        return censoring_checks.flag_notes(rule.key, str(rule.how), values, states)
    return []


def censor(rule: Rule, response: pd.Series, frame: pd.DataFrame, notes: list[Note]) -> tuple[pd.Series, Array]:
    """A response at its limits, and its states. `frame` has the same rows."""
    _check_numeric(response)
    column, states = _applied(rule, response if rule.column is None else frame[rule.column], frame)
    if column[states == EXACT].nunique() < 2:
        raise BayescorrError(
            f"{(states != EXACT).sum():,} of the {len(states):,} values of {rule.key!r} are censored, and fewer than "
            "two different ones are left. Check censored=, or treat the response as binary, with the family 'probit'."
        )
    notes += _doubts(rule, column.to_numpy(float), states)
    if rule.column is None:
        return column, states
    return response, states * (1.0 if response.name == rule.column else _direction(column, response)) + 0.0
