"""A lower bound on a structured matrix's singular values, and the check that it held.

Without a formula it comes from Lanczos's iteration: k products with A†A give a tridiagonal matrix
of k rows, whose least eigenvalue falls towards σ_min² from above.

Reference: Golub and Van Loan, Matrix Computations, chapter 10.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from qalgos.circuits.encodings import BlockEncoding
from qalgos.errors import InputError, LimitError, warn
from qalgos.host.storage import stored
from qalgos.numerics.estimates import Estimate
from qalgos.numerics.filters.polynomial import MAX_DEGREE
from qalgos.numerics.vectors import compute_norm

_MAX_ITERATED = 2**20  # Rows of a matrix that is applied classically to estimate its bound.
_CHECKED_UP_TO = 2**12
_MARGIN = 0.97  # For an iteration that has only settled.
EXACT_ROWS = 128  # Rows up to which it is run to its end, which leaves only round-off.
_HERMITIAN_TOL = 1e-9  # Of the scale. Simulating a long circuit leaves less round-off.
_MAX_ORTHOGONAL = 1024  # Rows for which the iteration keeps all its vectors, to find a gap.


@stored()
class Bound:
    """What is known of the singular values.

    Attributes:
        floor: None of those that count is smaller.
        source: ``given``, ``analytic`` or ``estimated``.
        products: Of A or A† with a vector, that were spent on it.
        dropped: For least squares, none of those that do not count is larger.
        ceiling: None is larger, if that is known beyond the encoding's scale.
    """

    floor: float
    source: str
    products: int = 0
    dropped: float | None = None
    ceiling: float = math.inf


def find_dominant_sign(matrix: BlockEncoding) -> float:
    """±1 if the matrix is c·I + B with ‖B‖ ≤ |c|, and so has eigenvalues of one sign; else 0."""
    split = matrix.split()
    if split and abs(split[0]) >= (1 - 1e-13) * split[1].scale:
        return float(np.sign(split[0]))
    return 0


def estimate_floor(
    matrix: BlockEncoding, start: np.ndarray, most: int, useless: float = 0.0
) -> Bound:
    """The smallest singular value that Lanczos's iteration meets: never below the true one.

    The iteration runs on A†A; or on A itself if that is definite, which takes √κ steps for κ.
    """
    adjoint, scale, sign = matrix.adjoint(), matrix.scale, find_dominant_sign(matrix)
    vector, previous = start[:, None] / np.linalg.norm(start), 0.0
    diagonal: list[float] = []
    beside, earlier = [0.0], np.zeros((matrix.size, 0))
    most = min(most, matrix.size) if matrix.size <= EXACT_ROWS else most
    while True:
        image = matrix.apply(vector) / scale
        image = (sign * image if sign else adjoint.apply(image) / scale) - beside[-1] * previous
        diagonal.append(np.vdot(vector, image).real)
        image = image - diagonal[-1] * vector
        if matrix.size <= EXACT_ROWS:
            earlier = np.hstack([earlier, vector])
            for _ in range(2):
                image = image - earlier @ (earlier.conj().T @ image)
        beside.append(float(np.linalg.norm(image)))
        done = len(diagonal)
        ended = beside[-1] < 1e-15 or done >= most
        if ended or done % max(8, 2 ** (done.bit_length() - 3)) == 0:
            least = scipy.linalg.eigvalsh_tridiagonal(
                diagonal, beside[1:-1], select="i", select_range=(0, 0)
            )[0]
            root = math.sqrt(max(least, 0.0))
            floor = root**2 if sign else root
            # After so many steps a smaller value would have outgrown the rest of the start.
            settled = matrix.size > EXACT_ROWS and done * root > 4 + math.log(matrix.size) / 2
            if ended or floor <= useless or settled:
                bound = Bound(floor * scale, "estimated", done * (1 if sign else 2))
                if not (sign and ended and matrix.size <= EXACT_ROWS):
                    return bound
                top = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1]
                return replace(bound, ceiling=1.001 * top * scale)
        vector, previous = image / beside[-1], vector


def bound_singular_values(matrix: BlockEncoding, bounds: np.ndarray | None, tol: float) -> Bound:
    """The given bound, or one by formula, or an estimate."""
    if bounds is not None:
        if len(bounds) > 2 or np.iscomplexobj(bounds) or not (bounds * bounds[0] > 0).all():
            raise InputError(
                "bounds must be (smallest, largest) |eigenvalue| or singular value, above 0."
            )
        floor = float(np.abs(bounds).min())
        if floor > matrix.scale * (1 + 1e-12):
            raise InputError(f"bounds is wrong: no singular value of A exceeds {matrix.scale:.4g}.")
        return Bound(floor, "given")
    floor = matrix.floor()
    if floor and not matrix.computable:
        return Bound(floor, "analytic")
    # A formula may be far too low. Where a check is cheap, it stands only if it is close.
    if floor and matrix.size > (_CHECKED_UP_TO if floor > 1e-14 * matrix.scale else _MAX_ITERATED):
        return Bound(floor, "analytic")
    if matrix.size > _MAX_ITERATED:
        raise LimitError(
            f"No formula bounds this matrix's singular values, and estimating them is limited to "
            f"{_MAX_ITERATED:,} rows.",
            bounds="give bounds=(smallest, largest)",
        )
    # An estimate may stop at a share of the scale that no polynomial would reach.
    useless = (math.log(4 / tol) / (MAX_DEGREE + 500)) ** (2 if find_dominant_sign(matrix) else 1)
    start = np.random.default_rng(0).normal(size=matrix.size)
    bound = estimate_floor(matrix, start, 10**6, useless)
    estimate = bound.floor
    if estimate < (1e-13 if find_dominant_sign(matrix) else 1e-7) * matrix.scale:
        raise InputError(
            "A is singular, or nearly.",
            rcond="for least squares, pass method='encoded' and rcond=1e-6 (--rcond 1e-6)",
        )
    if estimate <= useless * matrix.scale:  # Not converged, but already past every limit.
        return replace(bound, floor=min(estimate, floor or estimate))
    if floor >= _MARGIN * estimate:
        return replace(bound, floor=floor, source="analytic")
    return replace(bound, floor=estimate * (0.999 if matrix.size <= EXACT_ROWS else _MARGIN))


def find_singular_gap(matrix: BlockEncoding, bounds: np.ndarray | None, rcond: float) -> Bound:
    """The singular values nearest to the cut of ``rcond``, on either side."""
    if bounds is not None:
        given = bound_singular_values(matrix, bounds, rcond)
        return replace(given, dropped=min(rcond * matrix.scale, given.floor / 2))
    size = matrix.size
    if size > _MAX_ORTHOGONAL:
        raise LimitError(
            f"Finding the singular values next to rcond is limited to {_MAX_ORTHOGONAL:,} rows.",
            bounds="give the smallest one that counts as bounds",
        )
    # Lanczos's iteration on [[0, A], [A†, 0]], which keeps the small values' digits.
    adjoint, vectors = matrix.adjoint(), np.zeros((2 * size + 1, size), complex)
    image, beside = np.random.default_rng(0).normal(size=size) + 0j, list[float]()
    for k in range(2 * size + 1):
        for _ in range(2):
            image -= (vectors[k % 2 : k : 2] @ image.conj()).conj() @ vectors[k % 2 : k : 2]
        length = float(np.linalg.norm(image))
        if length < 1e-13:
            break
        beside.append(length)
        vectors[k] = image / length
        image = (adjoint if k % 2 else matrix).apply(vectors[k, :, None])[:, 0] / matrix.scale
    values = np.abs(scipy.linalg.eigvalsh_tridiagonal(np.zeros(len(beside)), beside[1:]))
    kept, values = values > rcond * values.max(), values * matrix.scale
    dropped = None if kept.all() else float(values[~kept].max())
    return Bound((1 - 1e-9) * float(values[kept].min()), "estimated", len(beside), dropped)


def seems_hermitian(matrix: BlockEncoding) -> bool:
    """By the matrix's form, or else by one random product. One that allows no test passes."""
    if matrix.interval() is not None or not matrix.computable or matrix.size > _MAX_ITERATED:
        return True
    probe = np.random.default_rng(0).normal(size=(matrix.size, 1))
    gap = np.linalg.norm(matrix.apply(probe) - matrix.adjoint().apply(probe))
    return bool(gap <= _HERMITIAN_TOL * matrix.scale * np.linalg.norm(probe))


@stored(eq=False)
class ResidualCheck:
    """If ``floor`` bounds the singular values, then ‖b − A·x‖ ≤ tol·‖b‖.

    Attributes:
        b: None if b was given as a circuit.
        proven: The bound is analytic.
        rows: By which those of A and b were scaled.
        forward: Only the error of x is within ``tol``, which allows a larger residual.
    """

    matrix: BlockEncoding
    b: np.ndarray | None
    floor: float
    proven: bool
    tol: float
    rows: np.ndarray | None = None
    forward: bool = False

    def residual(self, x: Estimate, b: np.ndarray, noisy: bool) -> float:
        """The relative residual, unless it shows that the bound was wrong."""
        largest = np.abs(b).max() or 1.0
        rest = (b - self.matrix.apply(x.value[:, None])[:, 0]) / largest
        size = float(np.linalg.norm(b / largest)) or 1.0
        residual = float(np.linalg.norm(rest)) / size
        spread = 4 * compute_norm(x.stderr)
        if self.forward:
            spread += self.tol * compute_norm(x.value)
        allowed = self.tol + self.matrix.scale * (spread / largest) / size
        missed = residual > allowed and not (noisy or self.proven)
        # A missed singular value can spoil x and yet leave little residual. It leaves some, though.
        if not self.proven and rest.any():
            steps = 20 + int(4 * self.matrix.scale / self.floor)
            missed |= estimate_floor(self.matrix, rest, steps).floor < self.floor * (1 - 1e-3)
        if missed:
            raise InputError(
                f"The bound {self.floor:.4g} on A's singular values is wrong, so x would be too "
                f"(its residual is {residual:.2g}). If you gave bounds, lower it or leave it out."
            )
        if residual > allowed and not noisy:  # With noise, the decoder widens the error bars.
            warn(f"The residual of x is {residual:.2g}, more than tol and its error bars explain.")
        if self.rows is None:
            return residual
        return compute_norm(rest / self.rows) / (compute_norm(b / largest / self.rows) or 1)
