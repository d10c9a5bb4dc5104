"""Controlled time evolution of a dense Hermitian matrix, from its eigendecomposition."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.circuit.library import CXGate, UnitaryGate

from qalgos import checks
from qalgos.circuits.gates.multiplexer import Multiplexer, Step, diagonal, other_end


def basis_change(vectors: np.ndarray, width: int, label: str) -> UnitaryGate:
    """A unitary matrix as a gate on ``width`` qubits, padded with the identity."""
    padded = np.eye(2**width, dtype=complex)
    padded[: len(vectors), : len(vectors)] = vectors
    return UnitaryGate(padded, label=label, check_input=False, num_qubits=width)


def padded(values: np.ndarray, width: int) -> np.ndarray:
    """A vector lengthened with zeros to 2^width entries."""
    return np.concatenate([values, np.zeros(2**width - len(values), values.dtype)])


class PhaseKicks(Gate):
    """Map |j>|k> to exp(i·phases[j]·(k − (T−1)/2)) |j>|k>, with k on the last ``bits`` qubits.

    With ``cx="before"`` the gate starts by flipping the whole clock if the system's last qubit is
    1. That leaves a symmetric window alone, and saves one CX for each clock qubit.
    """

    def __init__(
        self, phases: np.ndarray, bits: int, cx: Literal["before", "after"] | None = None
    ) -> None:
        self.phases, self.bits, self.cx = phases, bits, cx
        self.width = len(phases).bit_length() - 1
        super().__init__("evolve", self.width + bits, [], label="exp(iAt)")

    def inverse(self, annotated: bool = False) -> "PhaseKicks":
        inverse = PhaseKicks(-self.phases, self.bits, other_end(self.cx))
        inverse.label = "exp(-iAt)"
        return inverse

    def whole(self) -> Iterator[Step]:
        """The same operator as a few diagonals."""
        flips = [(CXGate(), (self.width - 1, q)) for q in range(self.width, self.num_qubits)]
        if self.cx == "before":
            yield from flips
        step = max(1, 7 - self.width)  # Clock qubits in each diagonal.
        for low in range(0, self.bits, step):
            count = min(step, self.bits - low)
            turns = (np.arange(2**count) - (2**count - 1) / 2) * 2.0**low
            clock = range(self.width + low, self.width + low + count)
            yield np.exp(1j * np.outer(turns, self.phases)).ravel(), [*range(self.width), *clock]
        if self.cx == "after":
            yield from flips

    def _define(self) -> None:
        circuit = QuantumCircuit(self.num_qubits)
        for bit in range(self.bits):
            gate = Multiplexer("z", self.phases * 2.0**bit, self.cx)
            circuit.append(gate, [self.width + bit, *range(self.width)], copy=False)
        self.definition = circuit


def controlled_powers(vectors: np.ndarray, phases: np.ndarray, bits: int) -> QuantumCircuit:
    """Σ_k U^k ⊗ |k><k| for U = V·diag(exp(i·phases))·V†; all powers share one V and one V†."""
    width = checks.qubits_for(len(phases))
    phases = padded(phases, width)
    system, clock = QuantumRegister(width, "system"), QuantumRegister(bits, "clock")
    circuit = QuantumCircuit(system, clock, name="powers")
    circuit.append(basis_change(vectors.conj().T, width, "V†"), system, copy=False)
    circuit.append(PhaseKicks(phases, bits), circuit.qubits, copy=False)
    circuit.compose(diagonal(phases * (2**bits - 1) / 2), system, inplace=True, copy=False)
    circuit.append(basis_change(vectors, width, "V"), system, copy=False)
    return circuit


def controlled_evolution(A: ArrayLike, time: float, *, bits: int = 1) -> QuantumCircuit:
    """Apply exp(i·A·time·k) to the system, where k is the value of ``bits`` clock qubits.

    The system comes first, padded to a power of two. A is diagonalised classically.
    """
    values, vectors = np.linalg.eigh(checks.hermitian(A, "A"))
    time = checks.between(time, "time", -np.inf)
    return controlled_powers(vectors, values * time, checks.integer(bits, "bits", 1))
