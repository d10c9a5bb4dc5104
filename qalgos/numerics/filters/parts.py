"""Any polynomial as a weighted sum of the real polynomials of one parity that QSVT can apply.

    P = Σ_k w_k·exp(i·φ_k)·P_k,    with Σ_k w_k = 1 and |P_k| < 1 on [−1, 1].

There are at most four parts: two for the even terms of P, and two for the odd ones.

Reference: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.
"""

from typing import NamedTuple

import numpy as np

from qalgos.numerics.filters.polynomial import PEAK, evaluate_on_nodes

_OVERSAMPLING = 32  # Between so many nodes for each coefficient, a peak is at most 0.12% higher.
_ROUND_OFF = 1e-13  # Of the largest coefficient. A part with none larger is left out.


class Part(NamedTuple):
    """One term w·exp(iφ)·P of the sum, where P has these Chebyshev coefficients."""

    coefficients: np.ndarray
    weight: float = 1.0
    phase: float = 0.0

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1


def split_polynomial(coefficients: np.ndarray, negligible: float = 0.0) -> list[Part]:
    """The parts of a polynomial, with weights of 1 and at their own heights.

    Args:
        negligible: A part that is nowhere larger than this is left out.
    """
    parts, noise = [], _ROUND_OFF * np.abs(coefficients).max()
    for parity in (0, 1):
        terms = np.array(coefficients, complex)
        terms[1 - parity :: 2] = 0
        # This phase makes the terms as nearly real as they can be, which often saves a part.
        phase = float(np.angle(terms @ terms)) / 2
        rotated = terms * np.exp(-1j * phase)
        for real_terms, angle in ((rotated.real, phase), (rotated.imag, phase + np.pi / 2)):
            present = np.flatnonzero(np.abs(real_terms) > noise)
            if len(present) and np.abs(real_terms).sum() > negligible:
                parts.append(Part(real_terms[: present[-1] + 1], 1.0, angle))
    return parts


def join_parts(parts: list[Part]) -> np.ndarray:
    """The Chebyshev coefficients of the whole polynomial, which are real if they can be."""
    total = np.zeros(max(part.degree for part in parts) + 1, complex)
    for part in parts:
        total[: part.degree + 1] += part.weight * np.exp(1j * part.phase) * part.coefficients
    return total if np.abs(total.imag).max() > _ROUND_OFF * np.abs(total).max() else total.real


def measure_peak(coefficients: np.ndarray) -> float:
    """The largest size of a real polynomial on [−1, 1]."""
    return float(np.abs(evaluate_on_nodes(coefficients, _OVERSAMPLING * len(coefficients))).max())


def normalise_parts(parts: list[Part], least_scale: float = 0.0) -> tuple[list[Part], float]:
    """Parts that QSVT can apply, and the scale by which their sum falls short of the polynomial."""
    peaks = np.array([measure_peak(part.coefficients) for part in parts])
    scale = max(float(peaks.sum()) / PEAK, least_scale)
    weights = (peaks / peaks.sum()).tolist()
    return [
        Part(part.coefficients / (weight * scale), weight, part.phase)
        for part, weight in zip(parts, weights, strict=True)
    ], scale
