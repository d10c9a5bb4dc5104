"""All time steps of y′ = A(t)·y + b(t) as one linear system.

For Euler's method its rows are y_0 = y(start) and y_{j+1} − (1 + hA)·y_j = h·b. The unknowns are
blocks of the equation's size: y at each time, copies of the last one, and then the implicit stages.
Explicit stages are multiplied out. Nothing is solved here.

Reference: Berry, arXiv:1010.2745.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from qalgos.host.limits import require_memory
from qalgos.numerics.stepping.schemes import Method, Multistep, Pade, Tableau

CONSTANT = -1
"""The key of an expression's constant part."""

SCAN = 4096

NODES = legendre.leggauss(8)[0]
"""Where in a step, from −1 to 1, a Padé scheme reads the coefficients."""

Expression = dict[int, np.ndarray]
"""Σ matrix·block + constant, by block."""


@dataclass(frozen=True, eq=False)
class Equation:
    """An initial-value problem.

    Attributes:
        A, b: Functions of t that check what they return.
        constant_A, constant_b: Which of them were given as arrays.
        slope: A(t)·y + b(t), if that is much quicker to find than A(t).
        scan: Times at which varying coefficients are looked at. A narrower pulse can be missed.
    """

    A: Callable[[float], np.ndarray]
    b: Callable[[float], np.ndarray]
    y0: np.ndarray
    start: float
    stop: float
    constant_A: bool
    constant_b: bool
    slope: Callable[[float, np.ndarray], np.ndarray] | None = None
    scan: int = SCAN

    @property
    def size(self) -> int:
        return len(self.y0)

    @property
    def constant(self) -> bool:
        return self.constant_A and self.constant_b

    def times(self, steps: int) -> np.ndarray:
        return np.linspace(self.start, self.stop, steps + 1)

    def generator(self, t: float) -> np.ndarray:
        """G such that Y′ = G·Y, for Y = (y, 1)."""
        return np.vstack([np.column_stack([self.A(t), self.b(t)]), np.zeros(self.size + 1)])

    def derivatives(self, start: float, stop: float, most: int) -> np.ndarray:
        """[end, k] is the matrix that takes Y to h^k times its k-th derivative, at either end.

        The coefficients are read only inside the step, so they may jump at its ends.
        """
        h, identity = stop - start, np.eye(self.size + 1)
        nodes = np.array([0.0]) if self.constant else NODES
        samples = np.array([h * self.generator(start + h * (x + 1) / 2) for x in nodes])
        ends = []
        for end in (-1, 1):
            taylor = np.tensordot(_compute_taylor_weights(len(nodes), end), samples, 1)
            series = [identity]
            for k in range(1, most + 1):
                products = (g @ p for g, p in zip(taylor, series[::-1], strict=False))
                series.append(sum(products, 0 * identity) / k)
            ends.append([math.factorial(k) * term for k, term in enumerate(series)])
        return np.array(ends)

    def pade_sides(self, method: Pade, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """P and Q of a step, on Y."""
        first, last = self.derivatives(start, stop, method.degree)
        signs = (-1) ** np.arange(method.degree + 1)
        return np.tensordot(method.weights, first, 1), np.tensordot(method.weights * signs, last, 1)


@functools.cache
def _compute_taylor_weights(count: int, end: int) -> np.ndarray:
    """From values at Gauss's nodes to the Taylor coefficients at an end, for a step of length 1."""
    fit = np.linalg.inv(legendre.legvander(legendre.leggauss(count)[0], count - 1))
    slopes = (legendre.legder(fit, k, 2) / math.factorial(k) for k in range(count))
    return np.array([legendre.legval(end, series) for series in slopes])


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
    """The rows of each step. A row is an expression that must vanish.

    Attributes:
        grid: The steps + 1 times, if they are not evenly spaced.
    """

    equation: Equation
    method: Method
    steps: int
    grid: np.ndarray | None = None

    @cached_property
    def times(self) -> np.ndarray:
        return self.equation.times(self.steps) if self.grid is None else self.grid

    @property
    def h(self) -> float:
        """The longest step."""
        if self.grid is not None:
            return float(max(np.diff(self.grid), key=abs))
        return (self.equation.stop - self.equation.start) / self.steps

    @property
    def memory(self) -> int:
        """Earlier values that a regular step reads."""
        return len(self.method.alpha) - 1 if isinstance(self.method, Multistep) else 1

    @property
    def stages(self) -> int:
        """The stages of all steps that are unknowns."""
        if isinstance(self.method, Pade):
            return 0
        if isinstance(self.method, Tableau):
            return self.steps * len(_list_unknown_stages(self.method))
        return min(self.steps, self.memory - 1) * len(_list_unknown_stages(self.method.starter))

    def time(self, position: float) -> float:
        """t at a position counted in steps; at the last, exactly the span's end."""
        if self.grid is not None:
            return float(np.interp(position, np.arange(self.steps + 1), self.grid))
        start, stop = self.equation.start, self.equation.stop
        return stop if position == self.steps else start + position * self.h

    def length(self, j: int) -> float:
        return self.h if self.grid is None else float(self.grid[j + 1] - self.grid[j])

    def block(self, index: int) -> Expression:
        return {index: np.eye(self.equation.size)}

    def _derive(self, h: float, position: float, value: Expression) -> Expression:
        """h·(A·value + b)."""
        equation, t = self.equation, self.time(position)
        A = h * equation.A(t)
        product = {key: A @ part for key, part in value.items()}
        return _combine((1, product), (h, {CONSTANT: equation.b(t)}))

    def rows(self, j: int, fresh: Iterator[int]) -> dict[int, Expression]:
        """The rows of step j, by the block that each defines. ``fresh`` numbers the stages."""
        method, first = self.method, j + 1 - self.memory
        if isinstance(method, Pade):
            P, Q = self.equation.pade_sides(method, self.time(j), self.time(j + 1))
            return {j + 1: {j + 1: Q[:-1, :-1], j: -P[:-1, :-1], CONSTANT: (Q - P)[:-1, -1]}}
        if isinstance(method, Tableau) or first < 0:
            tableau = method if isinstance(method, Tableau) else method.starter
            return self._take_stages(tableau, j, fresh)
        values = [(a, self.block(k)) for k, a in enumerate(method.alpha, first)]
        weights = enumerate(method.beta, first)
        slopes = [(-b, self._derive(self.h, k, self.block(k))) for k, b in weights if b]
        return {j + 1: _combine(*values, *slopes)}

    def _take_stages(self, tableau: Tableau, j: int, fresh: Iterator[int]) -> dict[int, Expression]:
        a, count, here, h = tableau.a, len(tableau.b), self.block(j), self.length(j)
        unknown = {i: next(fresh) for i in _list_unknown_stages(tableau)}
        if _ends_on_a_stage(tableau):
            unknown[count - 1] = j + 1
        slopes = {i: self._derive(h, j + tableau.c[i], self.block(k)) for i, k in unknown.items()}

        def advance(weights: np.ndarray) -> Expression:
            return _combine((1, here), *((weights[i], slope) for i, slope in slopes.items()))

        for i in sorted(set(range(count)) - set(unknown)):
            slopes[i] = self._derive(h, j + tableau.c[i], advance(a[i]))
        definitions = {k: advance(a[i]) for i, k in unknown.items()}
        if len(unknown) == count and j + 1 not in definitions and np.linalg.cond(a) < 1e6:
            # The same value from the stages themselves, which keeps a stiff A out of this row.
            shares = np.linalg.solve(a.T, tableau.b)
            stages = [(shares[i], self.block(k)) for i, k in unknown.items()]
            definitions[j + 1] = _combine((1 - shares.sum(), here), *stages)
        definitions.setdefault(j + 1, advance(tableau.b))
        return {k: _combine((1, self.block(k)), (-1, value)) for k, value in definitions.items()}


def _ends_on_a_stage(tableau: Tableau) -> bool:
    return bool(tableau.a[-1, -1] and np.array_equal(tableau.a[-1], tableau.b))


def _list_unknown_stages(tableau: Tableau) -> list[int]:
    """Those that need themselves or a later stage, or are so needed; less one that is y_{j+1}."""
    upper = np.triu(tableau.a)
    implicit = np.flatnonzero(upper.any(axis=0) | upper.any(axis=1)).tolist()
    return implicit[:-1] if _ends_on_a_stage(tableau) else implicit


def assemble(stepper: Stepper, padding: int, stride: int | None = None) -> History:
    """The whole system. Rows of the identity widen each block to ``stride`` entries."""
    size, steps = stepper.equation.size, stepper.steps
    stride, blocks = stride or size, steps + 1 + padding + stepper.stages
    memory = blocks * (2000 + 200 * size**2)
    require_memory(memory, f"A history of {blocks:,} blocks", "Use fewer unknowns or steps.")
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
    values = np.r_[entries[part, i, k], np.ones(len(spare))]
    positions = np.r_[top[part] + i, spare], np.r_[left[part] + k, spare]
    matrix = scipy.sparse.csr_array((values, positions), shape=(blocks * stride,) * 2)
    sides = np.array([0.0 - rows[row].get(CONSTANT, np.zeros(size)) for row in range(blocks)])
    return History(matrix, np.pad(sides, ((0, 0), (0, stride - size))).ravel())
