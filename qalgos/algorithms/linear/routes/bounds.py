"""A lower bound on a structured matrix's singular values, and the check that it held."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from qalgos import checks
from qalgos.algorithms.linear.statistics import Estimate
from qalgos.circuits.encodings.base import Structured
from qalgos.errors import InputError, LimitError, QalgosWarning

_MAX_ITERATED = 2**20  # Rows of a matrix that is applied classically to estimate its bound.
_CHECKED_UP_TO = 2**12
_MARGIN = 0.97
_SINGULAR = "A is singular. For least squares, pass it as an array with method='hhl' and rcond."


def lanczos_floor(matrix: Structured, start: np.ndarray, most: int, useless: float = 0.0) -> float:
    """The smallest singular value that Lanczos's iteration meets: never below the true one."""
    adjoint, scale = matrix.adjoint(), matrix.scale
    vector, previous = start[:, None] / np.linalg.norm(start), 0.0
    diagonal: list[float] = []
    beside = [0.0]
    while True:
        image = adjoint.apply(matrix.apply(vector) / scale) / scale - beside[-1] * previous
        diagonal.append(np.vdot(vector, image).real)
        image = image - diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        done = len(diagonal)
        ended = beside[-1] < 1e-13 or done >= most
        if ended or done % max(8, 2 ** (done.bit_length() - 3)) == 0:
            least = scipy.linalg.eigvalsh_tridiagonal(
                diagonal, beside[1:-1], select="i", select_range=(0, 0)
            )[0]
            floor = math.sqrt(max(least, 0.0))
            # After so many steps a smaller value would have outgrown the rest of the start.
            if ended or floor <= useless or done * floor > 4 + math.log(matrix.size) / 2:
                return floor * scale
        vector, previous = image / beside[-1], vector


def singular_floor(matrix: Structured, bounds: Any, useless: float) -> tuple[float, str]:
    """The bound, and whether it is ``given``, ``analytic`` or ``estimated``.

    Args:
        useless: An estimate stops once it falls below this share of the scale.
    """
    if bounds is not None:
        ends = checks.vector(bounds, "bounds")
        if len(ends) > 2 or np.iscomplexobj(ends) or not (ends * ends[0] > 0).all():
            raise InputError(
                "bounds must be (smallest, largest) |eigenvalue| or singular value, above 0."
            )
        if (floor := float(np.abs(ends).min())) > matrix.scale * (1 + 1e-12):
            raise InputError(f"bounds is wrong: no singular value of A exceeds {matrix.scale:.4g}.")
        return floor, "given"
    floor = matrix.floor()
    # A formula may be far too low. Where a check is cheap, it stands only if it is close.
    if floor and matrix.size > (_CHECKED_UP_TO if floor > 1e-14 * matrix.scale else _MAX_ITERATED):
        return floor, "analytic"
    if matrix.size > _MAX_ITERATED:
        raise LimitError(
            f"No formula bounds this matrix's singular values, and estimating them is limited to "
            f"{_MAX_ITERATED:,} rows. Give bounds=(smallest, largest)."
        )
    estimate = lanczos_floor(
        matrix, np.random.default_rng(0).normal(size=matrix.size), 10**6, useless
    )
    if estimate < 1e-7 * matrix.scale:
        raise InputError(_SINGULAR)
    if estimate <= useless * matrix.scale:  # Not converged, but already past every limit.
        return min(estimate, floor or estimate), "estimated"
    return (floor, "analytic") if floor >= _MARGIN * estimate else (_MARGIN * estimate, "estimated")


@dataclass(frozen=True, eq=False)
class ResidualCheck:
    """If ``floor`` bounds the singular values, then ‖b − A·x‖ ≤ tol·‖b‖.

    Attributes:
        b: None if b was given as a circuit.
        proven: The bound is analytic.
    """

    matrix: Structured
    b: np.ndarray | None
    floor: float
    proven: bool
    tol: float

    def residual(self, x: Estimate, b: np.ndarray, noisy: bool) -> float:
        """The relative residual, unless it shows that the bound was wrong."""
        largest = np.abs(b).max() or 1.0
        rest = (b - self.matrix.apply(x.value[:, None])[:, 0]) / largest
        size = float(np.linalg.norm(b / largest)) or 1.0
        residual = float(np.linalg.norm(rest)) / size
        allowed = self.tol + 4 * self.matrix.scale * np.linalg.norm(x.error / largest) / size
        missed = residual > allowed and not (noisy or self.proven)
        # A missed singular value can spoil x and yet leave little residual. It leaves some, though.
        if not self.proven and rest.any():
            steps = 20 + int(4 * self.matrix.scale / self.floor)
            missed |= lanczos_floor(self.matrix, rest, steps) < self.floor * (1 - 1e-3)
        if missed:
            raise InputError(
                f"The bound {self.floor:.4g} on A's singular values is wrong, so x would be too "
                f"(its residual is {residual:.2g}). Give a smaller bound, or leave bounds out."
            )
        if residual > allowed:
            message = (
                f"The residual of x is {residual:.2g}, more than tol and its error bars explain."
            )
            warnings.warn(message, QalgosWarning, stacklevel=5)
        return residual
