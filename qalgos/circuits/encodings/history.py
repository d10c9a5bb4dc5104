"""The history matrix of an equation with constant coefficients.

Its rows are y_0 = y(0) and y_{j+1} − Σ_k (hA)^k/k!·y_j, so one linear system holds every time step.

Reference: Berry, arXiv:1010.2745.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.banded import read_banded, toeplitz
from qalgos.circuits.encodings.base import BlockEncoding
from qalgos.circuits.encodings.paulis import encode_dense
from qalgos.circuits.gates import flip_from
from qalgos.circuits.gates.select import Controls, Wires, select_turn
from qalgos.host.storage import stored


def encode_step(
    A: BlockEncoding | np.ndarray, h: float, coefficients: Sequence[float]
) -> BlockEncoding:
    """Σ_k coefficients[k]·(hA)^k, by Horner's rule. A small array is multiplied out first."""
    if isinstance(A, np.ndarray):
        total = np.zeros_like(A)
        for coefficient in reversed(coefficients):
            total = coefficient * np.eye(len(A)) + h * A @ total
        unit = encode_dense(np.eye(len(A)))
        return encode_dense(total) if total.any() else unit - unit
    one, step = read_banded(A.size, {0: 1}, cyclic=False), coefficients[-1] * h * A
    for coefficient in coefficients[-2:0:-1]:
        step = h * A @ (coefficient * one + step)
    return coefficients[0] * one + step


@stored(eq=False, repr=False)
class StepOrCopy(BlockEncoding):
    """Block-diagonal in time: ``step`` at times below ``steps``, then the identity."""

    step: BlockEncoding
    steps: int
    time_qubits: int

    @property
    def size(self) -> int:
        return 2 ** (self.time_qubits + self.step.num_qubits)

    @property
    def scale(self) -> float:
        return max(1.0, self.step.scale)

    @property
    def ancillas(self) -> int:
        return self.step.ancillas + 2

    @property
    def real(self) -> bool:
        return self.step.real

    @property
    def gates(self) -> float:
        return 1.5 * self.step.gates + 20 * self.time_qubits

    def adjoint(self) -> BlockEncoding:
        return replace(self, step=self.step.adjoint())

    def apply(self, columns: np.ndarray) -> np.ndarray:
        blocks = columns.reshape(2**self.time_qubits, -1, columns.shape[1]).swapaxes(0, 1)
        early = blocks[: self.step.size, : self.steps]
        stepped = self.step.apply(early.reshape(self.step.size, -1))
        result = blocks.astype(stepped.dtype)
        result[:, : self.steps] = 0
        result[: self.step.size, : self.steps] = stepped.reshape(early.shape)
        return result.swapaxes(0, 1).reshape(columns.shape)

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        state, time = system[: self.step.num_qubits], system[self.step.num_qubits :]
        *inner, late, damper = ancillas
        flip_from(circuit, time, self.steps, late, {})
        self.step.encode(circuit, state, inner, {late: 0} | dict(controls))
        # Bring both kinds of block to one scale. H·Rz(θ)·H leaves cos(θ/2) on |0>.
        shrink = [2 * math.acos(own / self.scale) for own in (self.step.scale, 1.0)]
        circuit.h(damper)
        select_turn(circuit, damper, np.array(shrink), [late], controls)
        circuit.h(damper)
        flip_from(circuit, time, self.steps, late, {})


def encode_history(step: BlockEncoding, steps: int, time_qubits: int) -> BlockEncoding:
    """I − shift·StepOrCopy: row 0 reads y_0, and row j + 1 reads y_{j+1} − step·y_j, or − y_j."""
    state = toeplitz(step.num_qubits, {0: 1})
    one = toeplitz(time_qubits, {0: 1}).tensor(state)
    return one - toeplitz(time_qubits, {-1: 1}).tensor(state) @ StepOrCopy(step, steps, time_qubits)
