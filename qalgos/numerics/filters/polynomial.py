"""The polynomials that QSVT applies, as Chebyshev coefficients, and their phases.

On a block encoding of A = Σ σ·|u><v|, QSVT applies Σ p(σ)·|u><v| for an odd p = Σ c_k·T_k with
|p| ≤ 1. Inversion takes p(x) ≈ C/x for floor ≤ |x| ≤ 1, and the kernel route an even p that
reflects about the null space.

References: Gilyén, Su, Low and Wiebe, arXiv:1806.01838; Dalzell, arXiv:2406.12086.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.special

from qalgos.errors import LimitError

MAX_DEGREE = 100_001
MAX_FLOOR = 0.99
PEAK = 0.99  # Finding the phases takes longer as the polynomial nears 1.


@dataclass(frozen=True)
class InversePolynomial:
    """p(x) = (1 − T_n(y(x))/T_n(y(0)))/x, where y maps floor ≤ |x| ≤ 1 onto [−1, 1].

    Of all odd polynomials of degree 2n − 1 it has the least relative error there, 1/T_n(y(0)).
    """

    floor: float
    degree: int

    @property
    def _rate(self) -> float:
        return (self.degree + 1) * math.atanh(self.floor)

    @property
    def error(self) -> float:
        return 1 / math.cosh(self._rate)

    def remainder(self, x: np.ndarray) -> np.ndarray:
        """1 − x·p(x), which is 1 at 0 and within ``error`` of 0 from ``floor`` on."""
        # With y = cos θ, sin²(θ/2) is this; it is negative in the gap, where θ is imaginary.
        half = (x * x - self.floor**2) / (1 - self.floor**2)
        root, turns = np.sqrt(np.abs(half)), self.degree + 1
        inside = np.cosh(turns * np.arcsinh(np.where(half < 0, root, 0)))
        outside = np.cos(turns * np.arcsin(np.minimum(root, 1)))
        return np.where(half < 0, inside, outside) * self.error

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.divide(1 - self.remainder(x), x, out=np.zeros(len(x)), where=x != 0)

    @property
    def constant(self) -> float:
        """C such that C·p stays just below 1."""
        return PEAK / float(self(np.linspace(0, min(1, 3 * self.floor), 600)).max())


def require_degree(degree: float, floor: float) -> None:
    if degree > MAX_DEGREE:
        raise LimitError(
            f"Singular values down to {floor:.2g} of the encoding's scale need a polynomial of "
            f"degree {degree:,.0f} or more at this tol; the limit is {MAX_DEGREE:,}.",
            size="use a smaller problem",
            tol="try a looser tol"
            if floor * MAX_DEGREE > 1
            else "",  # Any tol needs about 1/floor.
            bounds="give bounds if you know better ones",
        )


def design_inverse(floor: float, tol: float) -> InversePolynomial:
    """The one of least degree that is within ``tol``."""
    floor = min(floor, MAX_FLOOR)
    half = math.acosh(1 / tol) / (2 * math.atanh(floor)) if floor > 1e-300 else math.inf
    require_degree(2 * half - 1, floor)
    return InversePolynomial(floor, 2 * math.ceil(half) - 1)


def place_nodes(count: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def evaluate_on_nodes(coefficients: np.ndarray, count: int) -> np.ndarray:
    """The values at ``place_nodes(count)``, of each column of coefficients."""
    return (scipy.fft.dct(coefficients, 3, count, axis=0) + coefficients[0]) / 2


def interpolate(values: np.ndarray, parity: int | None = None) -> np.ndarray:
    """The coefficients of the polynomial with these values at ``place_nodes``."""
    coefficients = scipy.fft.dct(values) / len(values)
    coefficients[0] /= 2
    if parity is not None:
        coefficients[1 - parity :: 2] = 0
    return coefficients


@dataclass(frozen=True)
class KernelFilter:
    """An even polynomial: ``height`` at 0, and −``height`` where ``inverse`` is 1/x."""

    inverse: InversePolynomial

    @property
    def degree(self) -> int:
        return self.inverse.degree + 1

    @property
    def height(self) -> float:
        return PEAK / (1 + 2 * self.inverse.error)

    def reflection(self) -> np.ndarray:
        values = 2 * self.inverse.remainder(place_nodes(self.degree + 1)) - 1
        return interpolate(self.height * values, 0)


def design_pseudo_inverse(
    dropped: float, floor: float, tol: float, leak: float
) -> tuple[np.ndarray, float]:
    """An odd polynomial and C. It is C/x to within ``tol`` from ``floor`` on, and at most
    C·``leak`` up to ``dropped``."""
    plain = design_inverse(floor, tol)
    if np.abs(plain(np.linspace(0, dropped, 20))).max() <= leak:
        return interpolate(plain.constant * plain(place_nodes(plain.degree + 1)), 1), plain.constant
    # A smooth step in the gap, which both ends see from several of its widths away.
    middle, error = (dropped + floor) / 2, min(tol, leak * dropped) / 4
    width = (floor - dropped) / 2 / scipy.special.erfcinv(2 * error)
    require_degree(most := 2 * math.sqrt(-math.log(error * 1e-3)) / (width or 1e-300), floor)
    x = place_nodes(2 * math.ceil(most) + 32)
    ends = (scipy.special.erfc((middle + side * x) / width) for side in (1, -1))
    values = (sum(ends) / 2 - math.erfc(middle / width)) / x
    coefficients = interpolate(values, 1)
    tails = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    coefficients = coefficients[: max(2, np.count_nonzero(tails > min(tol, leak) / 4))]
    constant = PEAK / float(np.abs(evaluate_on_nodes(coefficients, 16 * len(coefficients))).max())
    return constant * coefficients, constant


def find_phases(coefficients: np.ndarray) -> np.ndarray:
    """The phases, in the reflection convention, whose real part is a polynomial.

    Its coefficients of the other parity than its degree are ignored.
    """
    own = np.array(coefficients)
    own[len(own) % 2 :: 2] = 0
    return _solve_phases(own.tobytes()) if len(own) > 1 else np.arccos(own)


@functools.lru_cache(maxsize=8)
def _solve_phases(coefficients: bytes) -> np.ndarray:
    from nlft_qsp import ChebyshevTExpansion, QSVTPhaseFactors

    expansion = ChebyshevTExpansion(np.frombuffer(coefficients).tolist())
    return np.array(QSVTPhaseFactors.solve(expansion).phi, float)
