"""The value of an expression in a formula, with the meaning that a statistician reads in it.

NumPy's own would differ: it adds booleans as "or", and writes into an argument too many.
"""

from __future__ import annotations

import ast
import operator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from bayescorr._base.errors import DataWarning, Note, suggestion
from bayescorr._design.expressions import CONTRASTS, FUNCTIONS, column_of, syntax_tree
from bayescorr._design.transforms import LEARNING, Learned
from bayescorr._engine.jit import Array

_OPERATORS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.Mod: operator.mod, ast.FloorDiv: operator.floordiv,
    ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip

# The most arguments that an elementwise function takes, if not one, and the keywords that it may have.
_ARGUMENTS = {"np.maximum": 2, "np.minimum": 2, "np.power": 2, "np.round": 2, "np.clip": 3, "np.where": 3}
_KEYWORDS = {"np.round": {"decimals"}, "np.clip": {"a_min", "a_max", "min", "max"}}
_KEEP_TYPE = {"np.maximum", "np.minimum", "np.where", "np.abs", "np.absolute", "abs", "I", "days", "years"}


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "b" if isinstance(value, bool) else "")


def _counted(value: Any, kinds: str = "b", into: type = int) -> Any:
    return value.astype(into) if hasattr(value, "astype") and _kind(value) in tuple(kinds) else value


def _condition(value: Any) -> Any:
    if _kind(value) == "b":
        return value
    if _kind(value) in ("i", "f") and np.ndim(value) and np.isin(value, (0, 1)).all():
        return value == 1
    raise ValueError("&, | and ~ join conditions, each in its own brackets, as in (age > 60) & (bmi > 30).")


def _named(name: str) -> Any:
    first, *rest = name.split(".")
    return reduce(getattr, rest, FUNCTIONS.get(first) or TRANSFORMS[first])


def _check_arguments(name: str, node: ast.Call) -> None:
    if extra := [k.arg for k in node.keywords if k.arg not in _KEYWORDS.get(name, ())]:
        raise ValueError(f"{name}() takes no {extra[0]}= in a formula. Leave it out.")
    most = _ARGUMENTS.get(name, 1)
    if len(node.args) > most or (name == "np.where" and len(node.args) < most):
        remedy = {
            "np.maximum": " For more, nest it: np.maximum(a, np.maximum(b, c)).",
            "np.minimum": " For more, nest it: np.minimum(a, np.minimum(b, c)).",
        }.get(name, " For another base, use log2(), log10() or log(x) / log(base)." * name.endswith("log"))
        raise ValueError(f"{name}() takes {most} argument{'s' * (most > 1)}, not {len(node.args)}.{remedy}")


@dataclass(frozen=True, eq=False)
class Calculator:
    """Computes expressions that have passed the allow-list, on the rows of `frame`.

    Given `weights`, these are the fitted rows, and a transform that is not yet in `learned` learns from them.
    """

    frame: pd.DataFrame
    learned: dict[str, Learned]
    weights: Array | None = None
    notes: list[Note] = field(default_factory=list)

    def compute(self, expression: str) -> Any:
        return self._value(syntax_tree(expression))

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self.frame[column_of(node)]
            case ast.Constant(value=value):
                return value
            case ast.Attribute():
                return _named(ast.unparse(node))
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._value(item) for item in items]
            case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=operand):
                return np.logical_not(_condition(self._value(operand)))
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](_counted(self._value(operand)))  # type: ignore[operator]
            case ast.BinOp(left=left, op=op, right=right):
                return self._arithmetic(self._value(left), op, self._value(right))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._value(side) for side in (left, *rest)]
                return reduce(operator.and_, map(self._compare, sides, ops, sides[1:]))
        assert isinstance(node, ast.Call)
        return self._call(ast.unparse(node.func), node)

    def _arithmetic(self, left: Any, op: ast.operator, right: Any) -> Any:
        if any(isinstance(side, str | bytes | list) for side in (left, right)):
            raise ValueError("It does arithmetic on a list or on text.")
        if isinstance(op, ast.BitAnd | ast.BitOr):
            left, right = _condition(left), _condition(right)
        elif isinstance(op, ast.Pow):  # whole numbers would overflow
            left, right = _counted(left, "biu", float), _counted(right, "biu", float)
        elif not isinstance(op, ast.Mult):  # a product of conditions is rightly a condition
            left, right = _counted(left), _counted(right)
        return _OPERATORS[type(op)](left, right)  # type: ignore[operator]

    def _compare(self, left: Any, op: ast.cmpop, right: Any) -> Any:
        if isinstance(op, ast.In | ast.NotIn) and isinstance(right, list):
            self._check_levels(left, right)
            return pd.Series(left).isin(right) ^ isinstance(op, ast.NotIn)
        if type(op) not in _OPERATORS:
            raise ValueError("Compare with ==, or with a list as in site in ['north', 'west'].")
        if isinstance(op, ast.Eq | ast.NotEq):
            self._check_levels(left, [right])
            self._check_levels(right, [left])
        return _OPERATORS[type(op)](left, right)  # type: ignore[operator]

    def _check_levels(self, column: Any, values: list[Any]) -> None:
        """A misspelt level is never equal to anything."""
        if self.weights is None or not isinstance(column, pd.Series):
            return
        is_factor = isinstance(column.dtype, pd.CategoricalDtype)
        levels = list(column.cat.categories) if is_factor else []
        for value in values:
            if (isinstance(value, str) or (is_factor and np.isscalar(value))) and value not in levels:
                held = "" if is_factor else f" It holds {'True and False' if _kind(column) == 'b' else 'numbers'}."
                text = (
                    f"The formula compares {column.name!r} with {value!r}, which no row used has."
                    f"{suggestion(value, levels)}{held} Correct the value, or leave it out."
                )
                self.notes.append(Note(DataWarning, text))

    def _call(self, name: str, node: ast.Call) -> Any:
        def argument(item: ast.expr) -> Any:
            is_contrast = name == "C" and item not in node.args[:1] and ast.unparse(item) in CONTRASTS
            return _named(ast.unparse(item)) if is_contrast else self._value(item)

        args, keywords = list(map(argument, node.args)), {str(k.arg): argument(k.value) for k in node.keywords}
        if name == "Q":
            return self.frame[args[0]]
        if name in LEARNING:
            args = args or [keywords.pop(key) for key in ("x", "data") if key in keywords]
            return self._transform(name, ast.unparse(node), args[0], LEARNING[name].options(args[1:], keywords))
        if name != "C" and name not in CONTRASTS:
            _check_arguments(name, node)
            if name not in _KEEP_TYPE:  # NumPy computes on booleans in half precision
                args = [_counted(value, "biu" if name in ("np.power", "np.square") else "b", float) for value in args]
        return _named(name)(*args, **keywords)

    def _transform(self, name: str, key: str, x: Any, options: dict[str, Any]) -> Any:
        if isinstance(x, dict):  # the columns of a spline
            return {k: self._transform(name, f"{key}[{k}]", column, options) for k, column in x.items()}
        if any(isinstance(value, pd.Series | np.ndarray) for value in options.values()):
            raise ValueError(f"{name}() takes one column, and then plain numbers. Write a term for each column.")
        x, transform = np.asarray(x, float), LEARNING[name]
        if key not in self.learned:
            self.learned[key] = transform.learn(x, self.weights, **options)
        return transform.apply(x, **options | self.learned[key])
