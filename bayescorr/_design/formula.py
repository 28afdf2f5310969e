"""Split a formula into its two responses, its terms and its varying intercepts."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from bayescorr import _limits
from bayescorr._design.expressions import Uses, inspect_expression
from bayescorr._errors import BayescorrError

_EXAMPLE = '"y1 + y2 ~ age + sex"'
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""


@dataclass(frozen=True)
class Terms:
    """The right-hand side of a formula."""

    formula: Any  # formulaic's, without the varying intercepts
    uses: Uses
    groups: tuple[str, ...]

    @property
    def has_intercept(self) -> bool:
        return any(str(term) == "1" for term in self.formula)

    def with_intercept(self) -> Terms:
        return self if self.has_intercept else replace(self, formula=Formula(["1", *self.formula]))


def quote(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isidentifier() else f"`{name}`"


def term_text(term: Any) -> str:
    """A formulaic term as a formula writes it."""

    def factor_text(factor: Any) -> str:
        if factor.eval_method.value == "lookup":
            return quote(factor.expr)
        return factor.expr if re.match(r"[\w.]+\(.*\)$|1$", factor.expr) else f"{{{factor.expr}}}"

    return ":".join(factor_text(factor) for factor in term.factors)


def _split(text: str, separator: str) -> list[str]:
    """Split at a character that is outside all brackets and quotes."""
    pieces, depth, start = [], 0, 0
    for match in re.finditer(rf"{_QUOTED}|.", text, flags=re.S):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if match[0] == separator and depth == 0:
            pieces.append(text[start : match.start()].strip())
            start = match.end()
    return [*pieces, text[start:].strip()]


def _most_terms(node: Any) -> float:
    """A bound on the terms that a parsed formula expands to, found without expanding it."""
    if not hasattr(node, "args"):
        return 1
    sizes, symbol = [_most_terms(arg) for arg in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        power = str(node.args[1])
        most = sizes[0] ** min(int(power), 40) if power.isdigit() and int(power) <= 40 else math.inf
    elif symbol in ("+", "-"):
        most = sum(sizes)
    else:
        most = math.prod(sizes) + (0 if symbol == ":" else sum(sizes))
    if most > 20 * _limits.TERMS:
        raise BayescorrError(
            f"The formula expands to more than the limit of {_limits.TERMS} terms. Use fewer interactions, "
            "and only a small whole number after **."
        )
    return most


def _check_text(text: Any, what: str) -> str:
    if not isinstance(text, str):
        raise BayescorrError(f"{what} must be text, not {type(text).__name__}. A whole formula reads {_EXAMPLE}.")
    if len(text) > _limits.FORMULA_LENGTH:
        raise BayescorrError(
            f"{what} has {len(text):,} characters, past the limit of {_limits.FORMULA_LENGTH:,}. Shorten it."
        )
    return text


def parse_terms(text: str, what: str, others: Sequence[str] = ()) -> Terms:
    """Parse a right-hand side. A lone dot stands for the columns `others`."""
    text = _check_text(text, what).strip().removeprefix("~")
    groups, fixed = [], []
    for piece in _split(text, "+"):
        sides = _split(piece[1:-1], "|") if piece.startswith("(") and piece.endswith(")") else [piece]
        if len(sides) == 1:
            dot = re.fullmatch(r"\.\s*(-.*)?", piece, flags=re.S)
            fixed.append(f"({' + '.join(map(quote, others)) or 1}) {dot[1] or ''}" if dot else piece)
        elif sides[0] == "1" and len(sides) == 2 and re.fullmatch(r"`[^`]+`|[\w.]+", sides[1]):
            groups.append(sides[1].strip("`"))
        else:
            raise BayescorrError(
                f"{piece!r} is not supported: only an intercept can vary, by one column, as in (1 | school)."
            )
    expanded = " + ".join(fixed) or ("1" if groups else "")
    if not expanded or any(len(_split(expanded, mark)) > 1 for mark in "~|"):
        raise BayescorrError(
            f"{what} needs terms such as 'age + sex', '1' for a constant or '(1 | school)', not {text!r}."
        )
    try:
        _most_terms(DefaultFormulaParser().get_ast(expanded))
        formula = Formula(expanded)
        factors = [factor for term in formula for factor in term.factors]
    except BayescorrError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, AttributeError, KeyError) as error:
        reason = str(error).partition("\n")[0]
        raise BayescorrError(
            f"Cannot read {text!r} in {what}: {reason} Back-quote a name with unusual characters, as in `body mass`."
        ) from None
    if len(formula) > _limits.TERMS:
        raise BayescorrError(f"{what} has {len(formula)} terms, past the limit of {_limits.TERMS}. Use fewer.")
    uses = Uses()
    for factor in factors:
        if factor.eval_method.value == "lookup":
            uses |= Uses((factor.expr,))
        elif factor.eval_method.value == "python":
            uses |= inspect_expression(factor.expr)
    return Terms(formula, uses, tuple(dict.fromkeys(groups)))


def split_formula(formula: str) -> tuple[list[Terms], str]:
    """The two responses, each a single term, and the text of the right-hand side."""
    sides = _split(_check_text(formula, "The formula"), "~")
    if len(sides) != 2:
        raise BayescorrError(f"The formula {formula!r} needs one '~' outside brackets and quotes, as in {_EXAMPLE}.")
    bound = re.fullmatch(r"cbind\s*\((.*)\)", sides[0], flags=re.S)
    pieces = [piece for piece in (_split(bound[1], ",") if bound else _split(sides[0], "+")) if piece]
    if len(pieces) != 2:
        raise BayescorrError(
            f"The formula needs exactly two responses before '~', as in {_EXAMPLE}, but has {len(pieces)}."
        )
    responses = [parse_terms(f"0 + {piece}", "the responses") for piece in pieces]
    for piece, response in zip(pieces, responses):
        if len(response.formula) != 1 or len(response.formula[0].factors) != 1 or not response.uses.columns:
            raise BayescorrError(
                f"The response {piece!r} must be one column, or a function of columns such as log(y) or "
                "I(a - b). Back-quote a name with unusual characters, as in `body mass`."
            )
    return responses, sides[1]
