"""``estimate_eigenvalues`` and ``plan_eigenvalues``."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparsePauliOp

from qalgos import checks
from qalgos.algorithms.phase.inputs import state_circuit
from qalgos.algorithms.phase.planning import PhaseDecoder, describe, estimation_plan
from qalgos.backends.selection import BackendLike
from qalgos.circuits.phase.powers import diagonalised
from qalgos.circuits.phase.trotter import product_powers
from qalgos.numerics.windows import as_window
from qalgos.runs.display import numbers
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

_GAP = 3  # Cells between the two ends of the spectrum, so that their signs cannot be confused.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EigenvalueResult(Result):
    """The eigenvalues of H that a state holds, in ascending order and in H's own units.

    Attributes:
        weights: The state's share in each.
        intervals: Hold each with ``confidence``, the product formula's error included.
        distribution: The probability of each outcome, as an eigenvalue.
        cell: The eigenvalues of two neighbouring outcomes differ by this.
        powers: How the evolution was built. ``diagonalised`` means classically.
    """

    eigenvalues: np.ndarray
    weights: np.ndarray
    intervals: np.ndarray
    confidence: float
    distribution: dict[float, float]
    cell: float
    bits: int
    window: str
    powers: str

    def answer(self) -> dict[str, str]:
        reach = np.abs(self.intervals - self.eigenvalues[:, None]).max()
        return {
            "eigenvalues": numbers(self.eigenvalues, 8),
            "weights": numbers(self.weights, 8),
            "uncertainty": f"up to {reach:.2g} ({self.confidence:.0%})",
            "method": describe(self.bits, self.window, self.powers),
        }


@dataclass(frozen=True)
class EigenvalueDecoder:
    """The eigenvalue of phase φ in [−½, ½) is centre + span·φ, within ``bias``."""

    phases: PhaseDecoder
    centre: float
    span: float
    bias: float

    def decode(self, execution: Execution) -> EigenvalueResult:
        def value(phase: float) -> float:
            return self.centre + self.span * ((phase + 0.5) % 1 - 0.5)

        # A product formula also turns the eigenvectors a little, which shows as faint peaks.
        peaks = [
            p for p in self.phases.peaks(execution) if p.weight > (1e-4 if self.bias else 1e-6)
        ]
        peaks.sort(key=lambda peak: value(peak.phase))
        values = np.array([value(peak.phase) for peak in peaks])
        reach = self.span * np.array([np.subtract(peak.interval, peak.phase) for peak in peaks])
        size = 2**self.phases.bits
        return EigenvalueResult(
            execution=execution,
            eigenvalues=values,
            weights=np.array([peak.weight for peak in peaks]),
            intervals=values[:, None] + reach + [-self.bias, self.bias],
            confidence=self.phases.confidence,
            distribution=dict(
                sorted((value(y / size), p) for y, p in execution.outcomes[0].items())
            ),
            cell=self.span / size,
            bits=self.phases.bits,
            window=self.phases.window,
            powers=self.phases.powers,
        )


def plan_eigenvalues(
    H: Any,
    state: Any,
    *,
    precision: float | None = None,
    confidence: float = 0.95,
    method: str = "qft",
) -> Plan[EigenvalueResult]:
    """The circuit of ``estimate_eigenvalues``, unrun."""
    confidence = checks.between(confidence, "confidence", 0, 1)
    # The spectrum is bounded without being computed: by the coefficients, or by Gershgorin.
    if pauli := isinstance(H, Pauli | SparsePauliOp):
        H = checks.pauli_sum(SparsePauliOp(H), "H")
        constant = ~(H.paulis.x | H.paulis.z).any(axis=1)
        centre, radius = H.coeffs[constant].real.sum(), np.abs(H.coeffs[~constant]).sum()
        size = 2**H.num_qubits
    else:
        H = checks.hermitian(H, "H")
        size, middle = len(H), H.diagonal().real
        reach = np.abs(H).sum(axis=1) - np.abs(middle)
        low, high = (middle - reach).min(), (middle + reach).max()
        centre = (low + high) / 2
        radius = min((high - low) / 2, np.linalg.norm(H - centre * np.eye(size)))
    if precision is None:
        precision = (radius or 1.0) / 100
    precision = checks.between(precision, "precision")
    bits = max(3, math.ceil(math.log2(2 * radius / precision + _GAP)))
    span = max(2 * radius / (1 - _GAP / 2**bits), precision)
    time, bias = 2 * math.pi / span, 0.0
    if pauli:
        terms = SparsePauliOp(H.paulis, np.where(constant, 0, H.coeffs.real)).simplify(
            atol=0, rtol=0
        )
        powers = product_powers(terms, time, precision / 2)
        bias = 0.0 if len(terms.group_commuting()) == 1 else precision / 2
    else:
        values, vectors = np.linalg.eigh(H)
        powers = diagonalised(vectors, (values - centre) * time)
    window = as_window("flat" if method == "iterative" else "sine")
    phases = PhaseDecoder(bits, str(window), size, confidence, powers.source)
    decoder = EigenvalueDecoder(phases, float(centre), float(span), bias)
    prepare = state_circuit(state, powers.width, size)
    return estimation_plan(powers, prepare, decoder, bits, window, method, name="eigenvalues")


def estimate_eigenvalues(
    H: Any,
    state: Any,
    *,
    precision: float | None = None,
    confidence: float = 0.95,
    method: str = "qft",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> EigenvalueResult:
    """Estimate the eigenvalues of a Hermitian operator that a state holds.

    Args:
        H: A matrix, which is diagonalised to build exp(iHt), or a ``SparsePauliOp``, which is
            evolved by a product formula and never made dense.
        state: A vector, a circuit, or a string of 0, 1, + and - with qubit 0 last.
        precision: In H's units; eigenvalues closer than this may merge. The default is 1/200 of
            a bound on the spectrum's width.
        confidence, method: As for ``estimate_phase``.
        backend, shots, seed: As for ``run``.
    """
    plan = plan_eigenvalues(H, state, precision=precision, confidence=confidence, method=method)
    return run(plan, backend, shots=shots, seed=seed)
