"""Flips of a sign or a bit, in the states that match a pattern."""

import math
from collections.abc import Mapping, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit.library import MCPhaseGate, MCXGate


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


def flip_from(
    circuit: QuantumCircuit,
    register: Sequence[int],
    start: int,
    target: int,
    controls: Mapping[int, int],
) -> None:
    """Flip a target where a register's value is at least ``start``."""
    while start < 2 ** len(register):
        free = (start & -start).bit_length() - 1 if start else len(register)
        pattern = {q: start >> k & 1 for k, q in enumerate(register) if k >= free}
        flip_where(circuit, pattern | dict(controls), target)
        start += 2**free
