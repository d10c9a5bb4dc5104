"""Collocation: a polynomial that obeys y′ = f(t, y) at s nodes of an interval of time.

With the nodes t₀ + h·c_i, and the matrix S that integrates from 0 to each of them, the values Y at
the nodes obey

    Y = y₀ + h·S·f(Y).

Between them the polynomial p has a defect p′ − f(p), and its error e follows e′ = J·e + defect.

Reference: Hairer and Wanner, Solving Ordinary Differential Equations II, chapter IV.5.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

_SAMPLES = (legendre.leggauss(3)[0] + 1) / 2  # Of the defect, in each cell.
# From those samples, the defect's value, slope and curvature at the cell's start.
_TAYLOR = np.linalg.inv(np.vander(_SAMPLES, increasing=True) / [1, 1, 2])
_MOST_GROWTH = 1e30  # Of an error. Beyond it only overflow would follow.


class Rule(NamedTuple):
    """Nodes in [0, 1], with S, and the matrix from y₀ and Y to Legendre coefficients."""

    name: str
    nodes: np.ndarray
    integration: np.ndarray
    fitting: np.ndarray


@functools.cache
def make_rule(count: int) -> Rule:
    """Radau's nodes, which damp stiff modes. Two are Gauss's, which are an order better."""
    radau = count > 2
    roots = legendre.legroots([0] * (count - 1) + [-radau, 1])
    roots[-1] = 1 if radau else roots[-1]
    fitting = np.linalg.inv(legendre.legvander(np.r_[-1, roots], count))
    slopes = np.linalg.inv(legendre.legvander(roots, count - 1))
    integration = legendre.legval(roots, legendre.legint(slopes, lbnd=-1)).T / 2
    name = f"radau{2 * count - 1}" if radau else f"gauss{2 * count}"
    return Rule(name, (roots + 1) / 2, integration, fitting)


@dataclass(frozen=True, eq=False)
class TimeInterval:
    """y from ``start`` to ``stop``, as Legendre coefficients with a column for each unknown."""

    start: float
    stop: float
    coefficients: np.ndarray

    def y(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        """A column for each time."""
        scale = 2 / (self.stop - self.start)
        series = legendre.legder(self.coefficients, derivative, scale)
        return legendre.legval(scale * (times - self.start) - 1, series)


def propagate_defect(
    interval: TimeInterval,
    edges: np.ndarray,
    fun: Callable[[float, np.ndarray], np.ndarray],
    jacobian: Callable[[float], np.ndarray],
    earlier: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The errors at each edge: the interval's own, and what an ``earlier`` one has become.

    The Jacobian is taken to be constant from one edge to the next. No value of y depends on this.
    """
    size, steps = len(earlier), np.diff(edges)
    times = (edges[:-1, None] + steps[:, None] * _SAMPLES).ravel()
    slopes = [fun(t, y) for t, y in zip(times, interval.y(times).T, strict=True)]
    defects = (interval.y(times, 1).T - slopes).reshape(len(steps), len(_SAMPLES), size)
    # Three more unknowns count up the powers of the time, and so carry the defect.
    generator, errors = np.eye(size + len(_SAMPLES), k=-1), [np.c_[0 * earlier, earlier]]
    generator[size, size - 1] = 0
    for start, step, defect in zip(edges, steps, defects, strict=False):
        generator[:size] = step * np.c_[jacobian(start + step / 2), (_TAYLOR @ defect).T]
        flow = scipy.linalg.expm(generator)[:size]
        moved = flow[:, :size] @ errors[-1] + np.outer(flow[:, size], [1, 0])
        errors.append(np.nan_to_num(moved, nan=_MOST_GROWTH).clip(-_MOST_GROWTH, _MOST_GROWTH))
    own, carried = np.transpose(errors, (2, 0, 1))
    return own, carried
