"""The polynomial for 1/(pole − x), whose degree grows as √κ.

It is p(x) = (1 − R(x))/(pole − x), where R(pole) = 1 and |R| ≤ tol on the spectrum. A polynomial
can turn fastest at the ends of [−1, 1], which is where the pole lies.

Reference: Orsucci and Dunjko, arXiv:2101.11868.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import solve_triangular
from scipy.optimize import linprog

from qalgos.errors import LimitError
from qalgos.numerics.filters.polynomial import PEAK, evaluate_on_nodes, interpolate, place_nodes

MAX_DEGREE = 20_001  # The fit holds 8·degree·_FUNCTIONS numbers, several times over.
_FUNCTIONS = 24  # The best coefficients vary smoothly with their index, so few functions span them.
_OVERSAMPLING = 8
_BETWEEN = 1.02  # 1/cos(π/16): how much higher a polynomial can be between such nodes.
_LONGER = (1.4, 1.75, 2.1)  # Times the least degree, whose polynomial peaks high above 1/x.
_ROUNDS, _ROWS = 30, 300  # The most rounds, and the constraints that join in each.


class Shifted(NamedTuple):
    """A polynomial that is constant/(pole − x), to a relative ``error``."""

    coefficients: np.ndarray
    constant: float
    error: float


def bound_degree(pole: float, bottom: float, top: float, tol: float) -> float:
    """That any polynomial needs to be within ``tol`` on [bottom, top]."""
    rate = 2 * math.asinh(math.sqrt((pole - top) / (top - bottom)))
    return math.acosh(_BETWEEN**2 / tol) / (rate or 1e-300)


@functools.lru_cache(maxsize=16)
def design_shifted_inverse(pole: float, bottom: float, top: float, tol: float) -> Shifted:
    """The one with the fewest queries for each good sample. Twice either parity stays below 1."""
    least = bound_degree(pole, bottom, top, tol)
    counts = {2 * math.ceil(factor * least / 2) or 2 for factor in _LONGER}
    degrees = [count for count in sorted(counts) if count <= MAX_DEGREE]
    fits = [_fit_degree(pole, bottom, top, tol, degree) for degree in degrees]
    if not (good := [fit for fit in fits if fit and fit.error <= tol]):
        raise LimitError(
            f"Shifted inversion needs a degree above {least:,.0f} at this tol; the limit is "
            f"{MAX_DEGREE:,}.",
            size="use a smaller problem",
            tol="try a looser tol",
        )
    return min(good, key=lambda fit: len(fit.coefficients) / fit.constant**2)


def _fit_degree(pole: float, bottom: float, top: float, tol: float, degree: int) -> Shifted | None:
    """A linear programme for R, of that degree, with p = (1 − R)/(pole − x) and R(pole) = 1."""
    basis = np.eye(degree + 1) if degree < _FUNCTIONS + 2 else _build_smooth_basis(degree)
    x, at_pole = place_nodes(_OVERSAMPLING * degree), chebyshev.chebval(pole, basis)
    R, inside = evaluate_on_nodes(basis, len(x)), (bottom < x) & (x < top)
    p = (at_pole - R) * ((pole - top) / (pole - x))[:, None]
    errors = np.vstack([chebyshev.chebval([top, bottom], basis).T, R[inside]]) * (_BETWEEN**2 / tol)
    half = len(x) // 2
    # Rows of errors must stay within 1, and those of twice each parity within the peak.
    rows, change = np.linalg.qr(np.vstack([errors, (p + p[::-1])[:half], (p - p[::-1])[:half]]))
    peaks, scale = np.arange(len(rows)) >= len(errors), math.sqrt(len(rows))
    equal = solve_triangular(change, at_pole, trans="T") * scale
    rows, size = rows * scale, np.linalg.norm(equal)
    starts = np.r_[0, len(errors), len(errors) + half]
    active = np.unique(starts[:, None] + np.arange(min(half, 100)))
    for _ in range(_ROUNDS):
        own, peak = rows[active], peaks[active, None]
        found = linprog(
            np.r_[np.zeros(len(equal)), 1],
            np.block([[own, -1.0 * peak], [-own, -1.0 * peak]]),
            np.tile(1.0 - peak[:, 0], 2),
            [np.r_[equal / size, 0]],
            [1 / size],
            bounds=(-1e3, 1e3),
        )
        if not found.success:
            return None
        excess = np.abs(rows @ found.x[:-1]) / np.where(peaks, found.x[-1], 1)
        if excess.max() < math.sqrt(_BETWEEN):
            break
        active = np.union1d(active, np.argsort(-excess)[:_ROWS])
    weights = solve_triangular(change, scale * found.x[:-1])
    coefficients = interpolate(p @ weights)[:degree]
    fine = np.abs(evaluate_on_nodes(coefficients, 32 * degree))
    constant = PEAK / (fine + fine[::-1]).max()
    coefficients *= constant
    # The error is measured anew, since the programme's tolerances are coarse.
    constant *= pole - top
    at_ends = chebyshev.chebval([top, bottom], coefficients)
    inverse = np.r_[at_ends, evaluate_on_nodes(coefficients, len(x))[inside]]
    error = np.abs(inverse * (pole - np.r_[top, bottom, x[inside]]) / constant - 1).max()
    return Shifted(coefficients, float(constant), _BETWEEN * float(error))


def _build_smooth_basis(degree: int) -> np.ndarray:
    """Coefficients that are even polynomials in their index; and the last two, which stand out."""
    smooth = chebyshev.chebvander(np.linspace(0, 1, degree + 1), 2 * _FUNCTIONS - 2)[:, ::2]
    smooth[0] /= 2
    return np.linalg.qr(np.hstack([smooth, np.eye(degree + 1, 2)[::-1]]))[0]
