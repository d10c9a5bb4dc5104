"""The clock filter for phase estimation on a block encoding's walk operator.

An eigenvalue λ of the encoded matrix gives the walk the phases ±θ, with cos θ = λ. So the filter
that inverts it is f(θ) = C/cos θ.

Reference: Low and Chuang, arXiv:1610.06546, for the walk.
"""

import math

import numpy as np

from qalgos.errors import LimitError
from qalgos.numerics.filters.design import ClockFilter, choose_windows, estimate_gain
from qalgos.numerics.filters.fit import Target, fit
from qalgos.numerics.filters.settings import Settings

MAX_CLOCK_QUBITS = 14  # Each clock value costs a query, as a degree does in QSVT.
_LEAST_GAIN = 0.3  # A clock that is likely to give less is not fitted.
_GOOD_GAIN = 0.71  # 1/√2: above it, twice the queries could not repay.


def design_walk_filter(floor: float, tol: float, settings: Settings) -> ClockFilter:
    """The filter C/cos θ on the walk's phases θ, for singular values from ``floor`` to 1."""
    floor, found = min(floor, 0.9), []
    sizes = [settings.clock_qubits] if settings.clock_qubits else range(2, MAX_CLOCK_QUBITS + 1)
    for bits in sizes:
        size = 2**bits
        cells = math.asin(floor) * size / (2 * math.pi)
        if bits < 2 or (estimate_gain(cells, tol) < _LEAST_GAIN and not settings.clock_qubits):
            continue
        for window in choose_windows(tol, settings):
            if result := fit(window.amplitudes(bits), _make_target(floor, size, cells), tol):
                found.append(ClockFilter(window, 1.0, 0.0, result[0], result[1] * floor))
                break
        if found and found[-1].constant > _GOOD_GAIN * floor:
            break
    if not found:
        raise LimitError(
            f"Singular values down to {floor:.2g} of the encoding's scale need more than "
            f"{settings.clock_qubits or MAX_CLOCK_QUBITS} clock qubits at this tol.",
            clock_qubits="leave clock_qubits out" if settings.clock_qubits else "",
            method="" if settings.clock_qubits else "try method='encoded', which needs fewer gates",
        )
    return min(found, key=lambda design: 2**design.bits / design.constant**2)


def _make_target(floor: float, size: int, cells: float) -> Target:
    """The half of the clock where cos θ < 0, less ``cells`` at each end."""
    band = size / 4 + cells, 3 * size / 4 - cells
    return Target(band, lambda u: np.cos(2 * np.pi * u / size) / floor, size // 2)
