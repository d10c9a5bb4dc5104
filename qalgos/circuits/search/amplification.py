"""Amplitude amplification."""

import math
from collections.abc import Mapping

from qiskit import QuantumCircuit
from qiskit.circuit.library import MCPhaseGate, MCXGate

from qalgos import checks
from qalgos.errors import InputError


def flip_sign(circuit: QuantumCircuit, pattern: Mapping[int, int]) -> None:
    """Append a sign flip of the states in which each qubit of ``pattern`` has its value."""
    zeros = [qubit for qubit, value in pattern.items() if not value]
    for qubit in zeros:
        circuit.x(qubit)
    if not pattern:
        circuit.global_phase += math.pi
    elif len(pattern) == 1:
        circuit.z(*pattern)
    else:
        circuit.append(MCPhaseGate(math.pi, len(pattern) - 1), list(pattern))
    for qubit in zeros:
        circuit.x(qubit)


def flip_where(circuit: QuantumCircuit, pattern: Mapping[int, int], target: int) -> None:
    """Append an X on a target, in the states in which each qubit of ``pattern`` has its value."""
    if not pattern:
        circuit.x(target)
        return
    state = sum(value << k for k, value in enumerate(pattern.values()))
    circuit.append(MCXGate(len(pattern), ctrl_state=state), [*pattern, target], copy=False)


def amplitude_amplification(
    preparation: QuantumCircuit, good: Mapping[int, int], rounds: int
) -> QuantumCircuit:
    """Raise the amplitude of the good states from sin θ to sin((2·rounds + 1)θ).

    Args:
        preparation: A circuit without measurements, which starts from |0>.
        good: The value that each of some qubits has in a good state, as {qubit: bit}.
        rounds: Pairs of reflections.
    """
    rounds = checks.integer(rounds, "rounds")
    if not good or any(q not in range(preparation.num_qubits) for q in good):
        raise InputError(f"good must map qubits below {preparation.num_qubits} to 0 or 1.")
    if preparation.num_clbits:
        raise InputError("The preparation must be unitary. Remove its measurements.")
    circuit = preparation.copy_empty_like()
    circuit.global_phase = 0
    circuit.compose(preparation, inplace=True, copy=False)
    undo = preparation.inverse()
    for _ in range(rounds):
        flip_sign(circuit, good)
        circuit.compose(undo, inplace=True, copy=False)
        flip_sign(circuit, dict.fromkeys(range(circuit.num_qubits), 0))
        circuit.compose(preparation, inplace=True, copy=False)
        circuit.global_phase += math.pi
    return circuit
