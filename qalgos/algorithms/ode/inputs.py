"""A checked equation y′ = A(t)y + b(t)."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qalgos import checks
from qalgos.errors import InputError

_ONLY_LINEAR = (
    "Only linear equations y′ = A(t)·y + b(t) are supported: pass the matrix A or A(t), and b."
)


@dataclass(frozen=True, eq=False)
class Equation:
    """An initial-value problem.

    Attributes:
        A, b: Functions of t that check what they return.
        constant_A, constant_b: Which of them were given as arrays.
    """

    A: Callable[[float], np.ndarray]
    b: Callable[[float], np.ndarray]
    y0: np.ndarray
    start: float
    stop: float
    constant_A: bool
    constant_b: bool

    @property
    def size(self) -> int:
        return len(self.y0)

    def times(self, steps: int) -> np.ndarray:
        return np.linspace(self.start, self.stop, steps + 1)


def read_equation(A: Any, t_span: Any, y0: Any, b: Any) -> Equation:
    """Check the arguments of ``solve_ode``."""
    y0, span = checks.vector(y0, "y0"), checks.vector(t_span, "t_span")
    if len(span) != 2 or np.iscomplexobj(span):
        raise InputError("t_span must be two real numbers: the start and the end.")
    if span[0] == span[1]:
        raise InputError(
            f"The time span is empty: it starts and ends at {span[0]:g}. Move its end."
        )
    size = len(y0)
    return Equation(
        _coefficient(A, "A", checks.matrix, (size, size)),
        _coefficient(np.zeros(size) if b is None else b, "b", checks.vector, (size,)),
        y0,
        float(span[0]),
        float(span[1]),
        not callable(A),
        not callable(b),
    )


def _coefficient(
    given: Any, name: str, read: Callable[[Any, str], np.ndarray], shape: tuple[int, ...]
) -> Callable[[float], np.ndarray]:
    def checked(value: Any, place: str) -> np.ndarray:
        if (array := read(value, place)).shape != shape:
            raise InputError(f"{place} has the shape {array.shape}, but y0 calls for {shape}.")
        return array

    if not callable(given):
        constant = checked(given, name)
        return lambda t: constant
    try:
        inspect.signature(given).bind(0.0)
    except TypeError:
        raise InputError(
            f"{name} must be a function of t alone, not f(t, y). {_ONLY_LINEAR}"
        ) from None
    except ValueError:
        pass  # Some built-in functions have no signature.

    def at(t: float) -> np.ndarray:
        place = f"{name}(t = {t:.6g})"
        try:
            value = given(float(t))
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{place} cannot be evaluated: {error}.") from error
        return checked(value, place)

    return at
