"""The polynomial that stands for 1/x in QSVT, and its phases."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from qalgos.errors import LimitError

MAX_DEGREE = 20_001
MAX_FLOOR = 0.99
_PEAK = 0.98  # Finding the phases takes longer as the polynomial nears 1.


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

    def __call__(self, x: np.ndarray) -> np.ndarray:
        # With y = cos θ, sin²(θ/2) is this; it is negative in the gap, where θ is imaginary.
        half = (x * x - self.floor**2) / (1 - self.floor**2)
        root, turns = np.sqrt(np.abs(half)), self.degree + 1
        inside = np.cosh(turns * np.arcsinh(np.where(half < 0, root, 0)))
        chebyshev = np.where(half < 0, inside, np.cos(turns * np.arcsin(np.minimum(root, 1))))
        return np.divide(1 - chebyshev * self.error, x, out=np.zeros(len(x)), where=x != 0)

    @property
    def constant(self) -> float:
        """C such that C·p stays just below 1."""
        return _PEAK / float(self(np.linspace(0, min(1, 3 * self.floor), 600)).max())


def inverse_polynomial(floor: float, tol: float) -> InversePolynomial:
    """The one of least degree that is within ``tol``."""
    floor = min(floor, MAX_FLOOR)
    half = math.acosh(1 / tol) / (2 * math.atanh(floor)) if floor > 1e-300 else math.inf
    if 2 * half - 1 > MAX_DEGREE:
        raise LimitError(
            f"Singular values down to {floor:.2g} of the encoding's scale need a polynomial of "
            f"degree {2 * half:,.0f} or more at this tol; the limit is {MAX_DEGREE:,}. Loosen tol, "
            "use a smaller problem, or give bounds if you know better ones."
        )
    return InversePolynomial(floor, 2 * math.ceil(half) - 1)


@functools.lru_cache(maxsize=8)
def phases_of(polynomial: InversePolynomial) -> np.ndarray:
    """The degree + 1 phases, in the reflection convention, whose real part is C·p."""
    from nlft_qsp import ChebyshevTExpansion, QSVTPhaseFactors

    count = polynomial.degree + 1
    values = polynomial.constant * polynomial(np.cos(np.pi * (np.arange(count) + 0.5) / count))
    coefficients = scipy.fft.dct(values) / count
    coefficients[::2] = 0
    return np.array(QSVTPhaseFactors.solve(ChebyshevTExpansion(coefficients.tolist())).phi, float)
