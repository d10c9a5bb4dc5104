"""Linear combinations of unitaries: an index register selects, and only that needs controls.

PREPARE†·SELECT·PREPARE holds Σ_k w_k·U_k/Σ_k |w_k| where the index starts and ends at 0.

Reference: Childs and Wiebe, arXiv:1202.5822.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.gates.multiplexer import Multiplexer, build_diagonal
from qalgos.circuits.gates.states import prepare_state

Wires = Sequence[int]
Controls = Mapping[int, int]
"""The value that each of some qubits must have."""


def count_index_qubits(terms: int) -> int:
    return (terms - 1).bit_length()


@contextlib.contextmanager
def prepare_weights(circuit: QuantumCircuit, index: Wires, weights: np.ndarray) -> Iterator[None]:
    """Around what is selected, prepare and unprepare Σ_k √|w_k| |k>."""
    prepare = prepare_state(np.sqrt(np.abs(weights))) if index else QuantumCircuit()
    circuit.compose(prepare, index, inplace=True, copy=False)
    yield
    circuit.compose(prepare.inverse(), index, inplace=True, copy=False)


def _add_controls(values: np.ndarray, controls: Controls) -> np.ndarray:
    table = np.zeros((2 ** len(controls), len(values)))
    table[sum(value << k for k, value in enumerate(controls.values()))] = values
    return table.ravel()


def select_turn(
    circuit: QuantumCircuit,
    target: int,
    angles: np.ndarray,
    index: Wires,
    controls: Controls,
    axis: Literal["y", "z"] = "z",
) -> None:
    """Append a rotation of a target by angles[k], for index value k."""
    if angles.any():
        gate = Multiplexer(axis, _add_controls(angles, controls))
        circuit.append(gate, [target, *index, *controls], copy=False)


def select_phase(
    circuit: QuantumCircuit, phases: np.ndarray, index: Wires, controls: Controls
) -> None:
    """Append the phase phases[k], for index value k."""
    if phases.any():
        diagonal = build_diagonal(_add_controls(phases, controls))
        circuit.compose(diagonal, [*index, *controls], inplace=True, copy=False)
