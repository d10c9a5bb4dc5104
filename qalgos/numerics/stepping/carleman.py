"""Carleman's linearisation of a polynomial differential equation.

If y′ is a polynomial in y, so is the derivative of each monomial: (y_i·y_j)′ = y_i′·y_j + y_i·y_j′.
Dropping the monomials above some degree, the order, leaves z′ = A·z + b for the vector z of the
rest.

Reference: Liu et al., arXiv:2011.03185.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qalgos.numerics.stepping.history import Equation

Monomial = tuple[int, ...]
"""The indices of its factors, in order: (0, 0, 2) is y₀²·y₂."""

Terms = dict[Monomial, np.ndarray]
"""A polynomial with a vector of coefficients for each monomial."""


def list_monomials(size: int, order: int) -> list[Monomial]:
    """Of degree 1 to ``order``; y itself comes first."""
    each = (itertools.combinations_with_replacement(range(size), k + 1) for k in range(order))
    return list(itertools.chain.from_iterable(each))


def count_monomials(size: int, order: int) -> int:
    return math.comb(size + order, order) - 1


def evaluate(terms: Terms, y: np.ndarray) -> np.ndarray:
    return sum((part * y[list(own)].prod() for own, part in terms.items()), 0 * y)


def recentre(terms: Terms, centre: np.ndarray, radius: float = 1.0) -> Terms:
    """The polynomial for u′, where y = centre + radius·u."""
    found: Terms = {(): 0 * centre}
    for own, part in terms.items():
        for kept in itertools.product((False, True), repeat=len(own)):
            weight = math.prod(radius if k else centre[i] for i, k in zip(own, kept, strict=True))
            key = tuple(itertools.compress(own, kept))
            found[key] = found.get(key, 0) + part * (weight / radius)
    return found


def differentiate(terms: Terms, y: np.ndarray) -> np.ndarray:
    local = recentre(terms, y)
    return np.column_stack([local.get((k,), 0 * y) for k in range(len(y))])


def bound_parts(terms: Terms) -> np.ndarray:
    """For each degree d, a bound on that part of the polynomial, over ‖y‖^d."""
    found = np.zeros(max(2, *map(len, terms), 0) + 1)
    for degree, own in itertools.groupby(sorted(terms, key=len), len):
        found[degree] = np.linalg.norm([terms[key] for key in own], 2)
    return found


@dataclass(frozen=True, eq=False)
class Linearised:
    """The equation for the monomials of u = (y − centre)/radius.

    Attributes:
        terms: y′ at a time.
        constant: That is the same at all times.
    """

    terms: Callable[[float], Terms]
    constant: bool
    centre: np.ndarray
    radius: float
    order: int

    @cached_property
    def _places(self) -> dict[Monomial, int]:
        """The constant comes last."""
        return {own: k for k, own in enumerate([*list_monomials(len(self.centre), self.order), ()])}

    def lifted(self, y: np.ndarray) -> np.ndarray:
        u = (y - self.centre) / self.radius
        return np.array([u[list(own)].prod() for own in self._places][:-1])

    @cached_property
    def _pattern(self) -> Callable[[Monomial], np.ndarray]:
        """Where a term of u′ enters the matrix: rows, columns, and which entry of u′ it is."""

        @functools.cache
        def locate_term(term: Monomial) -> np.ndarray:
            entries = [
                (row, self._places[tuple(sorted(own[:k] + own[k + 1 :] + term))], own[k])
                for own, row in self._places.items()
                for k in range(len(own) if len(own) + len(term) <= self.order + 1 else 0)
            ]
            return np.array(entries, int).reshape(-1, 3).T

        return locate_term

    def matrix(self, t: float) -> np.ndarray:
        """[A | b], by the product rule."""
        local, count = recentre(self.terms(t), self.centre, self.radius), len(self._places)
        found = np.zeros((count - 1, count), np.result_type(*{p.dtype for p in local.values()}))
        for term, part in local.items():
            rows, columns, which = self._pattern(term)
            np.add.at(found, (rows, columns), part[which])
        return found

    def equation(self, y0: np.ndarray, start: float, stop: float, scan: int) -> Equation:
        at = functools.lru_cache(2 * scan)(self.matrix)

        def read_A(t: float) -> np.ndarray:
            return at(start if self.constant else t)[:, :-1]

        def read_b(t: float) -> np.ndarray:
            return at(start if self.constant else t)[:, -1]

        z0 = self.lifted(y0)
        return Equation(read_A, read_b, z0, start, stop, self.constant, self.constant, scan=scan)

    def residual(self, t: float, z: np.ndarray) -> np.ndarray:
        """By how much a solution z of the linear equation misses y′ = f(y)."""
        size = len(self.centre)
        slope = self.radius * self.matrix(t)[:size] @ np.append(z, 1)
        return slope - evaluate(self.terms(t), self.centre + self.radius * z[:size])
