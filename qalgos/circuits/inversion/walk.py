"""HHL for a block-encoded matrix, by phase estimation on its walk operator."""

import math

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.encodings.queries import query
from qalgos.circuits.inversion.dense import filter_by_phase, named_registers
from qalgos.circuits.phase.powers import Block, repeated
from qalgos.circuits.search.amplification import flip_sign, flip_where
from qalgos.errors import LimitError
from qalgos.numerics.filters.design import ClockFilter, likely_gain, windows_for
from qalgos.numerics.filters.fit import Target, fit
from qalgos.numerics.filters.settings import Settings

MAX_CLOCK_QUBITS = 14  # Each clock value costs a query, as a degree does in QSVT.


def walk_filter(floor: float, tol: float, settings: Settings) -> ClockFilter:
    """The filter C/cos θ on the walk's phases θ, for singular values from ``floor`` to 1."""
    floor, found = min(floor, 0.9), []
    for bits in (
        [settings.clock_qubits] if settings.clock_qubits else range(2, MAX_CLOCK_QUBITS + 1)
    ):
        size = 2**bits
        cells = math.asin(floor) * size / (2 * math.pi)
        if bits < 2 or (likely_gain(cells, tol) < 0.3 and not settings.clock_qubits):
            continue
        target = Target(
            [(size / 4 + cells, 3 * size / 4 - cells)],
            lambda u, size=size: np.cos(2 * np.pi * u / size) / floor,  # type: ignore[misc]
            size // 2,
        )
        for window in windows_for(tol, settings):
            if result := fit(window.amplitudes(bits), target, tol):
                found.append(ClockFilter(window, 1.0, 0.0, result[0], result[1] * floor))
                break
        if found and found[-1].constant > 0.71 * floor:  # Twice the queries could not repay.
            break
    if not found:
        raise LimitError(
            f"Singular values down to {floor:.2g} of the encoding's scale need more than "
            f"{settings.clock_qubits or MAX_CLOCK_QUBITS} clock qubits at this tol. Use "
            "method='qsvt', which needs fewer gates."
        )
    return min(found, key=lambda design: 2**design.bits / design.constant**2)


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
        plain = self._step(controlled=False)
        single = Block(plain, "half_controlled_step")
        twice = QuantumCircuit(plain.num_qubits)
        for _ in range(2):
            twice.append(single, twice.qubits, copy=False)
        pairs = repeated(twice, "walk")
        powers = QuantumCircuit(clock.stop)
        for bit, qubit in enumerate(clock):
            power = pairs.controlled(bit - 1) if bit else Block(self._step(controlled=True), "step")
            powers.append(power, [*range(dilation + 1), qubit], copy=False)
        self._powers = Block(powers, "walk")

    def _step(self, controlled: bool) -> QuantumCircuit:
        """One step. Its last qubit controls the reflection, and if ``controlled`` D too."""
        dilation, extra = self._dilation, (1,) * controlled
        circuit = QuantumCircuit(dilation + 2)
        circuit.compose(query(self.matrix, (1, *extra)), inplace=True, copy=False)
        circuit.compose(query(self.matrix, (0, *extra)).inverse(), inplace=True, copy=False)
        circuit.cx(dilation + 1, dilation) if controlled else circuit.x(dilation)
        flip_sign(circuit, dict.fromkeys(range(self.width, dilation), 0) | {dilation + 1: 1})
        circuit.z(dilation + 1)
        return circuit

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The inversion. With ``reference``, a last qubit switches it off when it is 0."""
        circuit = named_registers(
            "hhl",
            system=self.width,
            ancilla=self.matrix.ancillas,
            dilation=1,
            clock=self.design.bits,
            flag=1,
            reference=reference,
        )
        if reference:
            flip_where(circuit, {circuit.num_qubits - 1: 0}, self._dilation)
        filter_by_phase(circuit, self._powers, self.design, self._clock, reference)
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        return output
