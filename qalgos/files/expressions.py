"""Arithmetic expressions in t, parsed into functions. Nothing is passed to eval."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from qalgos.errors import InputError
from qalgos.files.numbers import parse
from qalgos.text import quoted

_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "i": 1j, "j": 1j}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    **{name: getattr(np, name) for name in ("log", "sqrt", "abs", "sign")},
    "atan": np.arctan,
    "step": lambda x: np.float64(x.real >= 0),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST = 500


def read_expression(text: str, place: str) -> complex | Callable[[float], complex]:
    """A number, or a function if the text has t in it."""
    if (value := parse(text.strip())) is not None and "," not in text:
        return value
    where = f"{place}: {quoted(text)}"
    if len(text) > _LONGEST:
        raise InputError(f"{where} is longer than {_LONGEST} characters. Shorten it.")

    def build(node: ast.expr) -> Callable[[Any], Any]:
        match node:
            case ast.Name(id="t"):
                return lambda t: t
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda t: np.multiply(_CONSTANTS[name], 1.0)
            case ast.Constant(value=int() | float() | complex() as number) if abs(number) < 1e300:
                return lambda t: np.multiply(number + 0.0, 1.0)  # NumPy overflows to inf.
            case ast.BinOp(left=left, op=kind, right=right) if type(kind) in _OPERATORS:
                function, parts = _OPERATORS[type(kind)], [build(left), build(right)]
            case ast.UnaryOp(op=kind, operand=operand) if type(kind) in _OPERATORS:
                function, parts = _OPERATORS[type(kind)], [build(operand)]
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                function, parts = _FUNCTIONS[name], [build(inner)]
            case _:
                raise InputError(
                    f"{where} has {quoted(ast.unparse(node))}. Use t, pi, e, i, numbers with a "
                    f"decimal point, + - * / ^, and {', '.join(_FUNCTIONS)}."
                )
        return lambda t: function(*(part(t) for part in parts))

    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
        built = build(tree.body)
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"{where} is not a valid expression. Write products with *.") from None

    def at(t: float) -> complex:
        with np.errstate(all="ignore"):  # NaN is reported, with its t, where it is used.
            return built(np.float64(t)).item()

    varies = any(isinstance(node, ast.Name) and node.id == "t" for node in ast.walk(tree))
    return at if varies else at(0.0)
