"""The description of how a system was inverted."""

from dataclasses import dataclass, field

import numpy as np

from qalgos.numerics.filters.design import ClockFilter
from qalgos.numerics.filters.polynomial import MAX_FLOOR, InversePolynomial
from qalgos.numerics.windows import as_window


@dataclass(frozen=True, eq=False)
class Route:
    """How a system was solved.

    Attributes:
        method: ``hhl`` or ``qsvt``.
        constant: C. A good shot holds about C·A⁻¹b/‖b‖.
        condition_number: Of the matrix that the circuit inverts, after any equilibration. For a
            block encoding, its scale over the bound.
        diagonalised: A was diagonalised classically to build the circuit, which costs as much
            as solving the system.
        equilibrated: Rows or columns of A were scaled first.
        clock_qubits, window, evolution_time: The phase estimation's parameters.
        degree: Of QSVT's polynomial, and so the number of queries.
        scale: Of the block encoding.
        bound: The lower bound on its singular values.
        bound_source: ``analytic``, ``given`` or ``estimated``.
    """

    method: str
    constant: float
    condition_number: float
    diagonalised: bool
    equilibrated: bool = False
    clock_qubits: int | None = None
    window: str | None = None
    evolution_time: float | None = None
    degree: int | None = None
    scale: float | None = None
    bound: float | None = None
    bound_source: str | None = None
    shift: float = field(default=0.0, repr=False)
    amplitudes: np.ndarray | None = field(default=None, repr=False)
    eigenvalues: np.ndarray | None = field(default=None, repr=False)

    def response(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The factor, about C/λ, by which a good shot multiplies each eigenvector."""
        if self.scale and self.bound and self.degree:
            polynomial = InversePolynomial(min(self.bound / self.scale, MAX_FLOOR), self.degree)
            return polynomial.constant * polynomial(eigenvalues / self.scale)
        assert self.window and self.evolution_time and self.amplitudes is not None
        window = as_window(self.window)
        clock = ClockFilter(window, self.evolution_time, self.shift, self.amplitudes, self.constant)
        return clock.response(np.arccos(eigenvalues / self.scale) if self.scale else eigenvalues)

    def __str__(self) -> str:
        parts = [
            f"QSVT of degree {self.degree}"
            if self.degree
            else f"HHL with {self.clock_qubits} clock qubits, {self.window} window"
        ]
        if self.scale:
            parts.append(
                f"block encoding of scale {self.scale:.4g}, "
                f"singular values from {self.bound:.4g} ({self.bound_source})"
            )
        parts += ["A equilibrated"] * self.equilibrated
        parts += ["circuit built from a classical diagonalisation of A"] * self.diagonalised
        return "; ".join(parts)
