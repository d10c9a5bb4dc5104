"""Operators on a uniform grid whose eigenvectors are waves, with eigenvalues in closed form.

A stencil Σ_o a_o·x[j + o] multiplies the wave exp(iθj) by Σ_o a_o·exp(iθo). The ends of an axis
decide which waves fit on its N points:

    periodic     exp(iθj)          θ = 2πk/N,        k = 0 ... N − 1
    dirichlet    sin(θ(j + ½))     θ = πk/N,         k = 1 ... N
    neumann      cos(θ(j + ½))     θ = πk/N,         k = 0 ... N − 1
    nodes        sin(θ(j + 1))     θ = πk/(N + 1),   k = 1 ... N

Reference: Strang, The Discrete Cosine Transform, SIAM Review 41, 135 (1999).
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from qalgos.host.storage import stored
from qalgos.inputs import checks

SECOND_DIFFERENCE = {-1: -1.0, 0: 2.0, 1: -1.0}
"""With its sign turned, so that its eigenvalues are positive."""

_ROUND_OFF = 1e-14
_MIRRORS = {"dirichlet": -1, "neumann": 1, "nodes": 0}  # The value past an end, over that at it.

MAX_POINTS = 2**22
"""The largest grid whose waves are listed."""

SINGULAR = 1e-14
"""An eigenvalue below this share of the largest counts as 0."""


@stored()
class Axis:
    """A ``stencil`` of {offset: weight} on a line. Only a periodic one may be lopsided."""

    points: int
    kind: str
    stencil: Mapping[int, complex]

    @property
    def periodic(self) -> bool:
        return self.kind == "periodic"

    @property
    def num_qubits(self) -> int:
        return checks.count_qubits(self.points)

    @property
    def period(self) -> int:
        """Of the data once it is mirrored at its ends, and so the size of the transform."""
        return int(2 ** (self.num_qubits + (not self.periodic)))

    def list_angles(self) -> np.ndarray:
        """θ for each k, between −π and π. A mirrored axis lists k = 0 to half its period."""
        k = np.arange(self.period if self.periodic else self.period // 2 + 1)
        return math.tau * np.where(2 * k > self.period, k - self.period, k) / self.period

    def list_present(self) -> np.ndarray:
        """Whether each of those waves fits."""
        first = self.kind in ("dirichlet", "nodes")
        k = np.arange(len(self.list_angles()))
        return (first <= k) & (k < first + self.points)

    def list_eigenvalues(self) -> np.ndarray:
        angles = self.list_angles()
        # Near θ = 0 the terms of a difference cancel, so their sum there is taken apart.
        rest = sum(
            weight * np.expm1(1j * offset * angles) for offset, weight in self.stencil.items()
        )
        values = np.asarray(sum(self.stencil.values()) + rest)
        real = np.abs(values.imag).max() <= _ROUND_OFF * sum(map(abs, self.stencil.values()))
        return values.real if real else values

    def build_waves(self, chosen: np.ndarray) -> np.ndarray:
        """Some of the eigenvectors, as orthonormal columns."""
        places = np.arange(self.points) + (1 if self.kind == "nodes" else 0.5)
        waves = np.exp(1j * np.outer(places, self.list_angles()[chosen]))
        waves = waves if self.periodic else waves.real if self.kind == "neumann" else waves.imag
        return waves / np.linalg.norm(waves, axis=0)

    def build_matrix(self) -> scipy.sparse.csr_array:
        size, offsets = self.points, np.array(list(self.stencil))[:, None]
        rows, columns = np.broadcast_arrays(np.arange(size), np.arange(size) + offsets)
        weights = np.array(list(self.stencil.values()))[:, None] * np.ones(size)
        inside = columns % size if self.periodic else columns.clip(0, size - 1)
        weights[inside != columns] *= _MIRRORS.get(self.kind, 1)
        return scipy.sparse.csr_array(
            (weights.ravel(), (rows.ravel(), inside.ravel())), (size, size)
        )


@stored()
class Grid:
    """The sum of one stencil along each axis, on points in the order of NumPy's ``ravel``.

    Attributes:
        level: Added to the eigenvalue of the constant, where that would be 0.
    """

    axes: tuple[Axis, ...]
    level: float = 0.0

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)

    @property
    def shape(self) -> tuple[int, int]:
        return (math.prod(self.sides),) * 2

    @property
    def real(self) -> bool:
        return not any(np.iscomplexobj(list(axis.stencil.values())) for axis in self.axes)

    def list_eigenvalues(self) -> np.ndarray:
        """With an axis of waves for each axis of points."""
        values = add_along([axis.list_eigenvalues() for axis in self.axes])
        values.flat[0] += self.level
        return values

    def list_present(self) -> np.ndarray:
        return add_along([1 - axis.list_present() for axis in self.axes]) == 0

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        values, axes = vector.reshape(self.sides), enumerate(self.axes)
        total = sum(apply_along(axis.build_matrix(), values, k) for k, axis in axes)
        return np.ravel(total) + self.level * vector.mean()

    def build_laplacian(self) -> "Grid":
        """−Δ on the same grid, with sides of length 1. It has the same eigenvectors."""
        stencils = (
            {o: a * own.points**2 for o, a in SECOND_DIFFERENCE.items()} for own in self.axes
        )
        return Grid(
            tuple(replace(own, stencil=s) for own, s in zip(self.axes, stencils, strict=True))
        )


def add_along(parts: Sequence[np.ndarray]) -> np.ndarray:
    """The array whose entry (i, j, ...) is parts[0][i] + parts[1][j] + ..."""
    return np.array(functools.reduce(np.add.outer, parts))


def apply_along(
    matrix: np.ndarray | scipy.sparse.csr_array, values: np.ndarray, axis: int
) -> np.ndarray:
    """A matrix times each line of an array."""
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis(
        (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis
    )
