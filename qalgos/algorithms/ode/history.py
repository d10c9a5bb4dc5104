"""All time steps as one linear system.

The unknowns are blocks of the equation's size: y at each time, copies of the last one, and then
the implicit stages. Explicit stages are multiplied out. Nothing is solved here.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from qalgos import checks
from qalgos.algorithms.ode.inputs import Equation, read_equation
from qalgos.limits import require_memory
from qalgos.numerics.stepping.schemes import Method, Multistep, Tableau, read_method

CONSTANT = -1
"""The key of an expression's constant part."""

Expression = dict[int, np.ndarray]
"""Σ matrix·block + constant, by block."""


class History(NamedTuple):
    """The system matrix·x = rhs. Block j of x is y at step j, with padding and stages after."""

    matrix: scipy.sparse.csr_array
    rhs: np.ndarray


def _combine(*terms: tuple[float, Expression]) -> Expression:
    total: Expression = {}
    for weight, expression in terms:
        for key, part in expression.items() if weight else ():
            total[key] = total.get(key, 0) + weight * part
    return total


@dataclass(frozen=True, eq=False)
class Stepper:
    """The rows of each step. A row is an expression that must vanish."""

    equation: Equation
    method: Method
    steps: int

    @property
    def h(self) -> float:
        return (self.equation.stop - self.equation.start) / self.steps

    @property
    def memory(self) -> int:
        """Earlier values that a regular step reads."""
        return len(self.method.alpha) - 1 if isinstance(self.method, Multistep) else 1

    @property
    def stages(self) -> int:
        """The stages of all steps that are unknowns."""
        if isinstance(self.method, Tableau):
            return self.steps * len(_unknown_stages(self.method))
        assert self.method.starter is not None
        return min(self.steps, self.memory - 1) * len(_unknown_stages(self.method.starter))

    def time(self, position: float) -> float:
        """t at a position counted in steps; at the last, exactly the span's end."""
        return (
            self.equation.stop
            if position == self.steps
            else self.equation.start + position * self.h
        )

    def block(self, index: int) -> Expression:
        return {index: np.eye(self.equation.size)}

    def _slope(self, position: float, value: Expression) -> Expression:
        """h·(A·value + b)."""
        equation, t = self.equation, self.time(position)
        A = self.h * equation.A(t)
        return _combine(
            (1, {key: A @ part for key, part in value.items()}), (self.h, {CONSTANT: equation.b(t)})
        )

    def rows(self, j: int, fresh: Iterator[int]) -> dict[int, Expression]:
        """The rows of step j, by the block that each defines. ``fresh`` numbers the stages."""
        method, first = self.method, j + 1 - self.memory
        if isinstance(method, Tableau) or first < 0:
            tableau = method if isinstance(method, Tableau) else method.starter
            assert tableau is not None
            return self._runge_kutta(tableau, j, fresh)
        values = [(a, self.block(k)) for k, a in enumerate(method.alpha, first)]
        slopes = [
            (-b, self._slope(k, self.block(k))) for k, b in enumerate(method.beta, first) if b
        ]
        return {j + 1: _combine(*values, *slopes)}

    def _runge_kutta(self, tableau: Tableau, j: int, fresh: Iterator[int]) -> dict[int, Expression]:
        a, count, here = tableau.a, len(tableau.b), self.block(j)
        unknown = {i: next(fresh) for i in _unknown_stages(tableau)}
        if _ends_on_a_stage(tableau):
            unknown[count - 1] = j + 1
        slopes = {i: self._slope(j + tableau.c[i], self.block(k)) for i, k in unknown.items()}

        def advanced(weights: np.ndarray) -> Expression:
            return _combine((1, here), *((weights[i], slope) for i, slope in slopes.items()))

        for i in sorted(set(range(count)) - set(unknown)):
            slopes[i] = self._slope(j + tableau.c[i], advanced(a[i]))
        definitions = {k: advanced(a[i]) for i, k in unknown.items()}
        if len(unknown) == count and j + 1 not in definitions and np.linalg.cond(a) < 1e6:
            # The same value from the stages themselves, which keeps a stiff A out of this row.
            shares = np.linalg.solve(a.T, tableau.b)
            definitions[j + 1] = _combine(
                (1 - shares.sum(), here), *((shares[i], self.block(k)) for i, k in unknown.items())
            )
        definitions.setdefault(j + 1, advanced(tableau.b))
        return {k: _combine((1, self.block(k)), (-1, value)) for k, value in definitions.items()}


def _ends_on_a_stage(tableau: Tableau) -> bool:
    return bool(tableau.a[-1, -1] and np.array_equal(tableau.a[-1], tableau.b))


def _unknown_stages(tableau: Tableau) -> list[int]:
    """Those that need themselves or a later stage, or are so needed; less one that is y_{j+1}."""
    upper = np.triu(tableau.a)
    implicit = np.flatnonzero(upper.any(axis=0) | upper.any(axis=1)).tolist()
    return implicit[:-1] if _ends_on_a_stage(tableau) else implicit


def assemble(stepper: Stepper, padding: int, stride: int | None = None) -> History:
    """The whole system. Rows of the identity widen each block to ``stride`` entries."""
    size, steps = stepper.equation.size, stepper.steps
    stride, blocks = stride or size, steps + 1 + padding + stepper.stages
    require_memory(
        blocks * (2000 + 200 * size**2), f"A history of {blocks:,} blocks", "Use fewer steps."
    )
    rows = {0: stepper.block(0) | {CONSTANT: -stepper.equation.y0}}
    fresh = itertools.count(steps + 1 + padding)
    for j in range(steps):
        rows |= stepper.rows(j, fresh)
    for j in range(steps, steps + padding):
        rows[j + 1] = _combine((1, stepper.block(j + 1)), (-1, stepper.block(j)))
    places = [(row, key) for row, parts in rows.items() for key in parts if key != CONSTANT]
    entries = np.array([rows[row][key] for row, key in places])
    part, i, k = np.nonzero(entries)
    top, left = np.array(places).T * stride
    spare = np.flatnonzero(np.arange(blocks * stride) % stride >= size)
    matrix = scipy.sparse.csr_array(
        (
            np.r_[entries[part, i, k], np.ones(len(spare))],
            (np.r_[top[part] + i, spare], np.r_[left[part] + k, spare]),
        ),
        shape=(blocks * stride,) * 2,
    )
    sides = np.array([0.0 - rows[row].get(CONSTANT, np.zeros(size)) for row in range(blocks)])
    return History(matrix, np.pad(sides, ((0, 0), (0, stride - size))).ravel())


def history_system(
    A: Any,
    t_span: Any,
    y0: Any,
    *,
    steps: int,
    b: Any = None,
    method: Any = "rk4",
    padding: int = 0,
) -> History:
    """The sparse matrix and right side whose solution holds y at every step.

    The arguments are those of ``solve_ode``. For Euler's method block row 0 reads y_0 = y(t_0),
    row j + 1 reads −(I + hA(t_j))·y_j + y_{j+1} = h·b(t_j), and a padding row −y_j + y_{j+1} = 0.
    """
    stepper = Stepper(
        read_equation(A, t_span, y0, b), read_method(method)[0], checks.integer(steps, "steps", 1)
    )
    return assemble(stepper, checks.integer(padding, "padding"))
