"""Inverting a block-encoded matrix by quantum singular value transformation."""

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.encodings.queries import query
from qalgos.circuits.gates.select import select_turn
from qalgos.circuits.inversion.dense import named_registers
from qalgos.circuits.phase.powers import Block
from qalgos.circuits.search.amplification import flip_where

_TABLE_UP_TO = 5  # Ancillas for which one multiplexer is cheaper than two multi-controlled X.


class QsvtInversion:
    """Applies an odd polynomial to the singular values of A†, so any A needs no dilation.

    The signal qubit, in |+>, runs the phases with both signs at once, which takes the real part.
    """

    good = 0

    def __init__(self, matrix: Structured, phases: np.ndarray) -> None:
        self.matrix, self.phases, self.width = matrix, phases, matrix.num_qubits
        self._forward = Block(query(matrix), "U")

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The inversion. With ``reference``, a last qubit switches it off when it is 0."""
        circuit = named_registers(
            "qsvt", system=self.width, ancilla=self.matrix.ancillas, signal=1, reference=reference
        )
        signal = self._forward.num_qubits
        ancillas, controls = range(self.width, signal), {signal + 1: 1} if reference else {}
        circuit.h(signal)
        # At both ends only ancillas at 0 matter, so those phases need no test of them.
        select_turn(circuit, signal, -2 * self.phases[[0, -1]].sum(keepdims=True), [], controls)
        if reference:  # With the phases off the other queries cancel in pairs.
            first = Block(query(self.matrix, (1,)), "controlled_U").inverse()
            circuit.append(first, [*range(signal), signal + 1], copy=False)
        else:
            circuit.append(self._forward.inverse(), range(signal), copy=False)
        for k, phase in enumerate(self.phases[-2:0:-1]):
            if len(ancillas) <= _TABLE_UP_TO:
                angles = np.where(np.arange(2 ** len(ancillas)), 2 * phase, -2 * phase)
                select_turn(circuit, signal, angles, ancillas, controls)
            else:
                flip_where(circuit, dict.fromkeys(ancillas, 0), signal)
                select_turn(circuit, signal, np.array([2 * phase]), [], controls)
                flip_where(circuit, dict.fromkeys(ancillas, 0), signal)
            circuit.append(
                self._forward.inverse() if k % 2 else self._forward, range(signal), copy=False
            )
        circuit.h(signal)
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        return output
