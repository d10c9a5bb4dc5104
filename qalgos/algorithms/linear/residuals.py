"""The classical half of refinement: a step along a correction, and the bound that it earns.

For the residual r = b − A·x, the error of x is A⁻¹r, so its norm is at most ‖r‖/σ_min. A step from
x to x + α·d leaves the least residual for α = (A·d)†r/‖A·d‖². If A was scaled, all of this is done
for the scaled system.

Reference: Higham, Accuracy and Stability of Numerical Algorithms, chapters 7 and 12.
"""

import math
from dataclasses import replace

import numpy as np

from qalgos.algorithms.linear.evidence import multiply
from qalgos.circuits.encodings import BlockEncoding
from qalgos.circuits.transforms.base import Solver
from qalgos.circuits.transforms.inputs import Matrix
from qalgos.host.storage import stored
from qalgos.inputs import operators
from qalgos.numerics.control import measure_step
from qalgos.numerics.estimates import Estimate
from qalgos.numerics.spectrum import decompose
from qalgos.numerics.vectors import compute_norm, normalise

_ROUND_OFF = 1e-14  # Of ‖b‖ + ‖A‖‖x‖, in a residual that was updated some tens of times.


@stored(eq=False)
class Iterate:
    """An x with its residual, and what is needed to judge it.

    Attributes:
        stderr: What the shots of the last step added to x.
        rows, columns: By which A was scaled; or ones.
        floor, ceiling: Bounds on the singular values of the scaled A.
        first: The norm of the scaled b.
        row_space: Orthonormal columns that span x's space, if A has a null space.
    """

    x: np.ndarray
    stderr: np.ndarray
    residual: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    floor: float
    ceiling: float
    first: float
    row_space: np.ndarray | None = None

    @property
    def size(self) -> float:
        """The norm of the scaled residual."""
        return compute_norm(self.rows * self.residual)

    @property
    def error(self) -> float:
        """A bound on ‖x − A⁻¹b‖/‖A⁻¹b‖."""
        rounding = _ROUND_OFF * (self.first + self.ceiling * compute_norm(self.x / self.columns))
        distance = (self.size + rounding) / self.floor * self.columns.max()
        least = self.first / self.ceiling * self.columns.min()
        return float(distance / max(compute_norm(self.x) - distance, least))

    def estimate_reduction(self, tol: float) -> float:
        """The factor by which the residual must still fall, for ``error`` to reach ``tol``."""
        distance = self.size / self.floor * self.columns.max()
        # Before any step, ‖x‖ is taken to lie midway between its bounds.
        typical = self.first / math.sqrt(self.floor * self.ceiling) * self.columns.min()
        return float(tol / (1 + tol) * (compute_norm(self.x) or typical) / distance)


def start_iterate(A: Matrix, b: np.ndarray, solver: Solver, rcond: float | None) -> Iterate:
    """x = 0. For least squares, the part of b that no x can reach is left out of the residual."""
    height, width = len(b), A.shape[1]
    row_space = None
    if rcond is not None:
        dense = A.apply(np.eye(width)) if isinstance(A, BlockEncoding) else A
        spectrum = decompose(operators.read_dense(dense, "A"), rcond)
        kept = np.flatnonzero(spectrum.values)
        if len(kept) < height:
            b = spectrum.left[:, kept] @ (spectrum.left[:, kept].conj().T @ b)
        row_space = spectrum.right[:, kept] if len(kept) < width else None
    route, floor = solver.route, solver.route.floor
    rows = np.ones(height) if solver.rows is None else solver.rows
    columns = np.ones(width) if solver.columns is None else solver.columns
    zeros, ceiling, first = np.zeros(width), floor * route.condition_number, compute_norm(rows * b)
    return Iterate(zeros, zeros, b, rows, columns, floor, ceiling, first, row_space)


def take_step(A: Matrix, iterate: Iterate, correction: Estimate) -> tuple[Iterate, float]:
    """One product with A and one step length. The correction's own length does not matter.

    Returns:
        The new iterate, and about the share of A·d that is shot noise.
    """
    size = len(iterate.x)
    noise = correction.stderr[:size]
    d = correction.value[:size] * iterate.columns / iterate.ceiling
    space = iterate.row_space
    if space is not None:  # No later round could remove the rest.
        d = space @ (space.conj().T @ d)
    image = multiply(A, d)
    scaled = iterate.rows * image
    length = compute_norm(scaled)
    if not length:
        return iterate, 1.0
    step = np.vdot(scaled / length, iterate.rows * iterate.residual) / length
    x, residual = iterate.x + step * d, iterate.residual - step * image
    stderr = abs(step) * noise * iterate.columns / iterate.ceiling
    share = compute_norm(noise) * estimate_gain(iterate.ceiling / iterate.floor) / length
    return replace(iterate, x=x, stderr=stderr, residual=residual), share


def estimate_gain(condition_number: float) -> float:
    """What A does to the norm of white noise, over σ_max, if its spectrum lies at both ends."""
    return math.sqrt((1 + condition_number**-2) / 2)


def measure_plain_step(A: Matrix, iterate: Iterate) -> float:
    """The share of the residual that a step along the residual itself would leave."""
    if A.shape[0] != A.shape[1]:  # The residual is then no direction for x.
        return 1.0
    scaled = iterate.rows * iterate.residual
    unit = normalise(scaled) / iterate.ceiling
    return measure_step(scaled, iterate.rows * multiply(A, iterate.columns * unit))
