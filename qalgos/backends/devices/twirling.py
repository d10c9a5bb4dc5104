"""Pauli twirling that adds no pulse, so a coherent error adds up like a random one.

Rz(π)·SX·Rz(π) is SX followed by X. So each SX can flip its qubit at random for free; the flip
passes through CZ gates, and a later SX takes it back. Only the angles of Rz gates, which take no
time, differ between the twirls. Likewise Rz(π)·X·Rz(π) is X played backwards.

The flips follow Walsh functions: in twirl i, pattern w flips if i·w is odd, as vectors of bits.
Each pattern but 0 flips in half of 2^m twirls, and so does the sum of two different ones. A small
error then cancels exactly to first order, where coin flips would leave 2^(−m/2) of it.
"""

from collections.abc import Iterable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterVector, Qubit
from qiskit.circuit.library import RZGate
from scipy.linalg import hadamard

from qalgos.backends.lowering import split_measurements

_PASSES_A_FLIP = {"rz", "x", "rx", "cz", "id", "delay", "barrier"}
_TWIRLED = _PASSES_A_FLIP | {"sx", "rzz", "measure"}
_MOST_TWIRLS = 32  # As many as IBM's client draws.
_LEAST_SHOTS = 64  # Of one twirl; also the client's figure.


def can_twirl(circuit: QuantumCircuit) -> bool:
    """Whether a compiled circuit is static, has CZ gates, and times nothing by hand."""
    names = set(circuit.count_ops())
    known = names <= _TWIRLED - {"delay"}
    return known and "cz" in names and split_measurements(circuit) is not None


def count_twirls(shots: int) -> int:
    """How many twirls share the shots: a number that divides them, if there is a fair one."""
    most = max(1, min(_MOST_TWIRLS, shots // _LEAST_SHOTS))
    return next((count for count in range(most, most // 4, -1) if shots % count == 0), most)


def find_free_flips(circuit: QuantumCircuit) -> set[int]:
    """The positions of the SX gates whose flip a later SX can take back."""
    free, undone = set(), set()
    for k, item in reversed(list(enumerate(circuit.data))):
        if item.name == "sx":
            if item.qubits[0] in undone:
                free.add(k)
            undone.add(item.qubits[0])
        elif item.name not in _PASSES_A_FLIP:
            undone.difference_update(item.qubits)
    return free


def twirl(circuit: QuantumCircuit, count: int, seed: int) -> tuple[QuantumCircuit, np.ndarray]:
    """A circuit with free angles, and ``count`` rows of values that all give the same outcomes."""
    rng, free = np.random.default_rng(seed), find_free_flips(circuit)
    walsh = hadamard(1 << (count - 1).bit_length())[:, :count] < 0
    flips = dict.fromkeys(circuit.qubits, 0)  # Each qubit's pattern.
    # X pulses in a row share a pattern, so that those which cancel each other's errors still do.
    backwards: dict[Qubit, int] = {}
    # The angle that each qubit must still turn by, which it does before its next pulse.
    owed: dict[Qubit, np.ndarray] = {qubit: np.zeros(count) for qubit in circuit.qubits}
    result, columns = circuit.copy_empty_like(), list[np.ndarray]()
    angles = ParameterVector("twirl", len(circuit.data))
    for k, item in enumerate(circuit.data):
        qubit = item.qubits[0]
        if item.name == "rz":
            owed[qubit] += np.where(walsh[flips[qubit]], -1, 1) * float(item.params[0])
            continue
        if item.name == "cz":
            for one, other in (item.qubits, item.qubits[::-1]):
                owed[one] += np.pi * walsh[flips[other]]
        elif item.name in ("sx", "x", "rx"):
            pattern = 0
            if item.name == "sx":
                following = _draw_pattern(rng, len(walsh), flips.values()) if k in free else 0
                pattern, flips[qubit] = flips[qubit] ^ following, following
                backwards.pop(qubit, None)
            elif item.name == "x":
                pattern = backwards.setdefault(qubit, _draw_pattern(rng, len(walsh), ()))
            toggle = walsh[pattern]
            turn = (owed[qubit] + np.pi * toggle) % (2 * np.pi)
            if turn.any():
                result._append(CircuitInstruction(RZGate(angles[len(columns)]), (qubit,)))
                columns.append(turn)
            owed[qubit] = np.pi * toggle
        result._append(item)
    return result, np.reshape(columns, (-1, count)).T


def twirl_once(circuit: QuantumCircuit) -> QuantumCircuit:
    """One random twirl of a static circuit; or the circuit itself, if its gates allow none."""
    if "cz" not in (names := set(circuit.count_ops())) or not names <= _TWIRLED:
        return circuit
    template, rows = twirl(circuit, _MOST_TWIRLS, 0)
    return template.assign_parameters(rows[-1])  # The first row flips nothing.


def _draw_pattern(rng: np.random.Generator, size: int, taken: Iterable[int]) -> int:
    """A balanced pattern that is not taken; or any, if there are too few twirls for that."""
    choices = sorted(set(range(1, size)).difference(taken)) or range(size)
    return choices[rng.integers(len(choices))]
