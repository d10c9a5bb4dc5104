"""HHL for a block-encoded matrix, by phase estimation on its walk operator.

The walk turns by θ with cos θ = λ/scale for each eigenvalue λ, so no time evolution is needed.

Reference: Low and Chuang, arXiv:1610.06546.
"""

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings import Structured, build_query
from qalgos.circuits.gates import Block, flip_sign, flip_where, make_circuit
from qalgos.circuits.inversion.dense import filter_by_phase
from qalgos.circuits.phase.powers import repeat_step
from qalgos.numerics.filters import ClockFilter


class WalkInversion:
    """HHL on W = (2|0><0| − I)·D, where the reflection D encodes [[0, A], [A†, 0]].

    An eigenvalue λ of that matrix gives W the phases ±arccos(λ/scale).
    """

    def __init__(self, matrix: Structured, design: ClockFilter) -> None:
        self.matrix, self.design, self.width = matrix, design, matrix.num_qubits
        self._dilation = dilation = self.width + matrix.ancillas
        self._clock = clock = range(dilation + 1, dilation + 1 + design.bits)
        self.good = 2 ** (dilation - self.width) + 2 ** (clock.stop - self.width)
        # Two steps need only their reflections controlled, since D·D = I.
        plain = self._build_step(controlled=False)
        single = Block(plain, "half_controlled_step")
        twice = QuantumCircuit(plain.num_qubits)
        for _ in range(2):
            twice.append(single, twice.qubits, copy=False)
        pairs = repeat_step(twice, "walk")
        powers = QuantumCircuit(clock.stop)
        for bit, qubit in enumerate(clock):
            power = (
                pairs.controlled(bit - 1)
                if bit
                else Block(self._build_step(controlled=True), "step")
            )
            powers.append(power, [*range(dilation + 1), qubit], copy=False)
        self._powers = Block(powers, "walk")

    def _build_step(self, controlled: bool) -> QuantumCircuit:
        """One step. Its last qubit controls the reflection, and if ``controlled`` D too."""
        dilation, extra = self._dilation, (1,) * controlled
        circuit = QuantumCircuit(dilation + 2)
        circuit.compose(build_query(self.matrix, (1, *extra)), inplace=True, copy=False)
        circuit.compose(build_query(self.matrix, (0, *extra)).inverse(), inplace=True, copy=False)
        circuit.cx(dilation + 1, dilation) if controlled else circuit.x(dilation)
        flip_sign(circuit, dict.fromkeys(range(self.width, dilation), 0) | {dilation + 1: 1})
        circuit.z(dilation + 1)
        return circuit

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The inversion. With ``reference``, a last qubit switches it off when it is 0."""
        sizes = {"system": self.width, "ancilla": self.matrix.ancillas, "dilation": 1}
        sizes["clock"] = self.design.bits
        circuit = make_circuit("hhl", **sizes, flag=1, reference=reference)
        if reference:
            flip_where(circuit, {circuit.num_qubits - 1: 0}, self._dilation)
        filter_by_phase(circuit, self._powers, self.design, self._clock, reference)
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        return output
