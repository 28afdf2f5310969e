"""Operators that read as arithmetic, but in a formula combine terms: x**2 is x, and a - b is a."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple


class Lookalike(NamedTuple):
    """Words about a piece of a formula, due only if this factor is a number with more than two values."""

    factor: Any
    text: str
    removed: str = ""  # the text of a term whose removal does nothing


def _terms(node: Any) -> list[Any]:
    return list(node.to_terms())


def _is_literal(factor: Any) -> bool:
    return bool(factor.eval_method.value == "literal")


def _variables(term: Any) -> list[Any]:
    return [factor for factor in term.factors if not _is_literal(factor)]


def _squares(sides: list[list[Any]], symbol: str) -> list[Any]:
    """The factors that an operator multiplies by themselves. In (a + b)**2 the interactions are what is meant."""
    if symbol in ("**", "^"):
        return _variables(sides[0][0]) if len(sides[0]) == 1 and str(sides[1][0]) != "1" else []
    for one, other in (sides, sides[::-1]):
        if len(one) == 1 and (shared := [f for f in _variables(one[0]) if any(f in t.factors for t in other)]):
            return shared
    return []


def _of_operator(node: Any, written: Callable[[Any], str]) -> Iterator[Lookalike]:
    symbol, sides = node.operator.symbol, [_terms(arg) for arg in node.args]
    if symbol == "-":
        for term in sides[-1]:
            if (text := written(term)) != "1" and (len(sides) == 1 or term not in sides[0]):
                words = f"'- {text}' does nothing, as it removes a term that is not there. To subtract, write I(a - b)."
                yield Lookalike(None, words, text)
        return
    for factor in _squares(sides, symbol):
        name, power = written(factor), written(sides[1][0]) if symbol in ("**", "^") else 2
        words = f"{name} times itself is just {name}, so that power is not in the model. Write I({name} ** {power})."
        yield Lookalike(factor, words)
    if symbol == "/" and len(sides[0]) == 1 and _variables(sides[0][0]):
        a, b = written(sides[0][0]), written(sides[1][0])
        words = f"{a} / {b} means {a} + {a}:{b}. Write that, or for a ratio I({a} / {b})."
        yield Lookalike(_variables(sides[0][0])[0], words)
    for side in sides * (symbol == ":"):
        if len(side) == 1 and not _variables(side[0]) and (number := written(side[0])) != "1":
            yield Lookalike(None, f"{number} multiplies a term, but its name does not say so. Write I({number} * x).")


def find(node: Any, written: Callable[[Any], str]) -> Iterator[Lookalike]:
    """Each one in formulaic's syntax tree. `written` gives the text of a term or a factor."""
    if hasattr(node, "args"):
        for arg in node.args:
            yield from find(arg, written)
        if node.operator.symbol in ("-", "*", ":", "/", "**", "^"):
            yield from _of_operator(node, written)
