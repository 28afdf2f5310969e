"""The Python that a formula may contain.

Formulas come back from saved files, and formulaic evaluates those of format 1 with `eval`, so every expression is
held to an allow-list. The list also keeps out functions of a whole column, such as ``np.mean``, which
would silently take another value in `predict`.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescorr._base import limits
from bayescorr._base.errors import BayescorrError, suggestion


def _days(dates: Any) -> Any:
    if not pd.api.types.is_datetime64_any_dtype(dates):
        raise BayescorrError("days() and years() need a column of dates, such as 2024-01-31.")
    return (dates - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "days": _days,
    "years": lambda dates: 1970 + _days(dates) / 365.2425,
    "sqrt": np.sqrt,
    "abs": abs,
}
_SPLINES = {"bs", "cr", "cs", "cc", "poly"}
_NUMPY = (
    "abs absolute arcsin arcsinh arctan arctanh cbrt ceil clip cos exp expm1 floor log log10 log1p log2 "
    "maximum minimum power round sign sin sqrt square tan tanh where"
)
CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly", "SAS")
}
_CALLS = {
    *FUNCTIONS,
    *_SPLINES,
    *CONTRASTS,
    *("C", "I", "center", "scale", "standardize", "log", "log2", "log10", "exp"),
    *(f"np.{name}" for name in _NUMPY.split()),
}
_FROM_R = {"factor": "C", "as.factor": "C", "ns": "cr", "smooth": "s"}
_BITS = (ast.BitAnd, ast.BitOr)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.FloorDiv)


class Uses(NamedTuple):
    """The columns that some terms read."""

    columns: tuple[str, ...] = ()
    factors: frozenset[str] = frozenset()  # declared categorical with C()
    dates: frozenset[str] = frozenset()  # given a unit with days() or years()

    def __or__(self, other: Uses) -> Uses:
        columns = tuple(dict.fromkeys(self.columns + other.columns))
        return Uses(columns, self.factors | other.factors, self.dates | other.dates)


def _refusal(expression: str, reason: str) -> BayescorrError:
    return BayescorrError(
        f"The term {expression!r} {reason} Compute it as a column of the table, or back-quote a name "
        "with unusual characters, as in `body mass`."
    )


def syntax_tree(expression: str) -> ast.expr:
    """An expression's tree, in which a back-quoted name is one name, quotes and all."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[0]
        return name

    # Python and formulaic must agree on where each back-quoted name ends, or code could hide between two.
    if "\\" in expression or "#" in re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", expression):
        raise _refusal(expression, "has a backslash or a comment.")
    try:
        tree = ast.parse(re.sub(r"`[^`'\"]*`", stand_in, expression).strip(), mode="eval")
    except (SyntaxError, RecursionError, ValueError):
        raise _refusal(expression, "is not a valid expression.") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree.body


def column_of(node: ast.Name) -> str:
    return node.id.strip("`")


def inspect_expression(expression: str) -> Uses:
    """The columns that an expression reads. Refuses anything outside the allow-list."""
    tree, refuse = syntax_tree(expression), partial(_refusal, expression)

    def visit(node: ast.AST) -> Uses:
        uses = Uses()
        match node:
            case ast.Name() if not column_of(node).startswith("__"):
                return Uses((column_of(node),))
            case ast.Constant(value=value) if "_quoted_" not in str(value):
                return uses
            case ast.Attribute() if ast.unparse(node) in {"np.pi", "np.e"} | CONTRASTS:
                return uses
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
                return Uses((name,))
            case ast.Call():
                return visit_call(node)
            case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _ARITHMETIC + _BITS):
                for side in (left, right):
                    if isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes):
                        raise refuse("does arithmetic on a list or on text.")
                uses = visit(left) | visit(right)
                if isinstance(op, ast.Pow) and not uses.columns:
                    raise refuse("raises one constant to another; write out the number.")
                return uses
            case ast.UnaryOp(operand=operand):
                return visit(operand)
            case ast.Compare(left=left, comparators=rest):
                children = [left, *rest]
            case ast.List(elts=items) | ast.Tuple(elts=items):
                children = items
            case _:
                power = " A power is written **." * isinstance(getattr(node, "op", None), ast.BitXor)
                raise refuse(f"uses {ast.unparse(node)!r}, which formulas do not allow.{power}")
        for child in children:
            uses |= visit(child)
        return uses

    def visit_call(node: ast.Call) -> Uses:
        name, uses = ast.unparse(node.func), Uses()
        if name == "s":
            raise BayescorrError(f"The term {expression!r} has s() inside it, but a smooth must be a term of its own.")
        if name not in _CALLS:
            meant = f"np.{name}" if f"np.{name}" in _CALLS else _FROM_R.get(name, name)
            hint = suggestion(meant, {*_CALLS, "s"})
            raise refuse(f"calls {name}(), which formulas do not allow.{hint}")
        arguments = [(None, value) for value in node.args] + [(k.arg or "_", k.value) for k in node.keywords]
        for position, (keyword, value) in enumerate(arguments):
            if keyword is not None and (keyword.startswith("_") or keyword == "out"):
                raise refuse(f"passes {keyword}=, which formulas do not allow.")
            if name in _SPLINES and (keyword in ("df", "degree") or (keyword is None and position)):
                size = getattr(value, "value", None)
                if not isinstance(size, int) or size > limits.SPLINE_SIZE:
                    raise refuse(f"needs a df or degree that is a whole number up to {limits.SPLINE_SIZE}.")
            if not (name == "C" and (position or keyword) and ast.unparse(value) in CONTRASTS):
                uses |= visit(value)
        if name == "C" and node.args and isinstance(node.args[0], ast.Name):
            return uses | Uses(factors=frozenset(uses.columns[:1]))
        return uses | Uses(dates=frozenset(uses.columns)) if name in ("days", "years") else uses

    try:
        return visit(tree)
    except RecursionError:
        raise refuse("is nested too deeply.") from None
