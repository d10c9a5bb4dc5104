"""Ways to apply U^(2^k) under the control of a clock qubit."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qalgos import checks
from qalgos.circuits.gates.multiplexer import Multiplexer
from qalgos.circuits.phase.evolution import basis_change, padded
from qalgos.errors import InputError, LimitError

_SMALL = 6  # Qubits of a circuit whose matrix is cheaper to use than its repetitions.
_MAX_GATES = 20_000_000


@dataclass(frozen=True, eq=False)
class Powers:
    """The controlled powers of a unitary on ``width`` qubits.

    Attributes:
        controlled: For k, a gate on (control, system) that kicks back the phase of U^(2^k).
        source: ``diagonalised`` classically, ``repeated``, ``supplied`` or ``product formula``.
        basis, phases: If diagonalised, the eigenvectors in whose basis the gates act, and U's
            angles. The gates then leave out a phase on the system, which the clock cannot see.
    """

    width: int
    controlled: Callable[[int], Gate]
    source: str
    basis: np.ndarray | None = None
    phases: np.ndarray | None = None


class Block(Gate):
    """A circuit as a gate. Unlike ``to_gate`` it copies nothing and is inverted only once, so
    blocks can repeat and nest deeply."""

    def __init__(self, circuit: QuantumCircuit, name: str) -> None:
        super().__init__(name, circuit.num_qubits, [])
        self.definition = circuit
        self._inverse: Block | None = None

    def inverse(self, annotated: bool = False) -> "Block":
        if self._inverse is None:
            self._inverse = Block(self.definition.inverse(), f"{self.name}_dg")
            self._inverse._inverse = self
        return self._inverse

    def __deepcopy__(self, memo: object = None) -> "Block":
        return self  # It has no parameters and never changes.


def repeated(step: QuantumCircuit, source: str, times: int = 1) -> Powers:
    """Powers that repeat a controlled step ``times``·2^k times, as blocks nested by doubling."""

    @functools.cache
    def run(count: int) -> Gate:
        if count == 1:
            return Block(step, "step")
        circuit = QuantumCircuit(step.num_qubits)
        for part in (count // 2, count - count // 2):
            circuit.append(run(part), circuit.qubits, copy=False)
        return Block(circuit, f"step_x{count}")

    def controlled(k: int) -> Gate:
        if (gates := 2 * len(step.data) * times << k) > _MAX_GATES:
            raise LimitError(
                f"Repeating the operator for {k + 1} clock bits takes about {gates:,} gates; the "
                f"limit is {_MAX_GATES:,}. Ask for less precision, pass a matrix, or supply the "
                "powers."
            )
        return run(times << k)

    return Powers(step.num_qubits - 1, controlled, source)


def diagonalised(vectors: np.ndarray, phases: np.ndarray) -> Powers:
    """Powers of V·diag(exp(i·phases))·V†: one multiplexed rotation each, whatever k is."""
    width = checks.qubits_for(len(phases))
    phases = padded(phases, width)

    def controlled(k: int) -> Gate:
        return Multiplexer("z", np.fmod(np.ldexp(phases, k), 4 * np.pi))

    return Powers(width, controlled, "diagonalised", vectors, phases)


def as_gate(value: Any, name: str) -> Gate:
    """A matrix, ``Operator``, gate or circuit as a gate, global phase included."""
    if isinstance(value, Instruction) and not isinstance(value, Gate):
        circuit = QuantumCircuit(value.num_qubits, value.num_clbits)
        circuit.append(value, circuit.qubits, circuit.clbits)
        value = value.definition or circuit
    if isinstance(value, QuantumCircuit):
        bare = QuantumCircuit(value.qubits, global_phase=value.global_phase)
        for item in value.data:
            if item.clbits or item.name == "reset":
                raise InputError(f"{name} is not unitary: it has a {item.name}. Remove that.")
            if item.name not in ("barrier", "delay"):
                gate = item.operation
                opaque = isinstance(gate, Instruction) and not isinstance(gate, Gate)
                if opaque and gate.definition is None:
                    raise InputError(f"{name} is not unitary: it has a {item.name}. Remove that.")
                bare.append(as_gate(gate, name) if opaque else gate, item.qubits)
        unbound, value = bare.parameters, Block(bare, "unitary_block")
    elif isinstance(value, Gate):
        unbound = value.is_parameterized()
    else:
        matrix = unitary_matrix(value, name)
        return basis_change(matrix, checks.qubits_for(len(matrix)), name)
    if unbound:
        raise InputError(f"{name} has unbound parameters. Assign them first.")
    return value


def control(gate: Gate) -> QuantumCircuit:
    """A gate under the control of qubit 0, as a circuit of smaller gates."""
    circuit = QuantumCircuit(gate.num_qubits + 1)
    circuit.append(gate.control(1, annotated=False), circuit.qubits, copy=False)
    return circuit.decompose()


def unitary_matrix(value: Any, name: str) -> np.ndarray:
    """A checked unitary matrix."""
    matrix = checks.matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, not {matrix.shape[0]} x {matrix.shape[1]}.")
    if (gap := np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()) > 1e-6:
        raise InputError(
            f"{name} is not unitary: U†U is {gap:.2g} from the identity. Give more digits, or for "
            "a Hermitian matrix use estimate_eigenvalues (--hamiltonian)."
        )
    return matrix


def powers_of(U: Any, supplied: Callable[[int], Any] | Sequence[Any] | None = None) -> Powers:
    """The cheapest way to apply the powers of U. ``supplied`` gives U^(2^k) for each k."""
    if supplied is not None:
        return _supplied(as_gate(U, "U").num_qubits, supplied)
    if isinstance(U, QuantumCircuit | Instruction):
        gate = as_gate(U, "U")
        if gate.num_qubits > _SMALL:
            return repeated(control(gate), "repeated")
        try:
            U = Operator(gate)
        except QiskitError as error:
            raise InputError(f"U has a gate with no definition ({error}). Define it.") from error
    triangle, vectors = scipy.linalg.schur(unitary_matrix(U, "U"), output="complex")
    return diagonalised(vectors, np.angle(triangle.diagonal()))


def _supplied(width: int, supplied: Callable[[int], Any] | Sequence[Any]) -> Powers:
    def controlled(k: int) -> Gate:
        if not callable(supplied) and k >= len(supplied):
            raise InputError(f"powers has {len(supplied)} entries. Give U^(2^k) for k = 0 to {k}.")
        gate = as_gate(supplied(k) if callable(supplied) else supplied[k], f"Power {k}")
        if gate.num_qubits != width:
            raise InputError(f"Power {k} acts on {gate.num_qubits} qubits, but U acts on {width}.")
        return Block(control(gate), f"power_{k}")

    return Powers(width, controlled, "supplied")
