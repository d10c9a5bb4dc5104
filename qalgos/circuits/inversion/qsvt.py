"""Inverting a block-encoded matrix by quantum singular value transformation.

For A/scale = Σ_j σ_j|u_j><v_j|, d queries with phases between them apply Σ_j P(σ_j)|v_j><u_j|, for
an odd polynomial P of degree d. With P(σ) near C/σ, that is a multiple of A⁻¹.

Reference: Gilyén et al., arXiv:1806.01838.
"""

from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings import Structured, build_query
from qalgos.circuits.gates import Block, make_circuit
from qalgos.circuits.gates.select import select_turn
from qalgos.circuits.inversion.alternation import Alternation, arrange_signal_angles, turn
from qalgos.circuits.marks import mark
from qalgos.numerics.filters.polynomial import find_phases


class QsvtInversion:
    """Applies a polynomial of odd degree, given by its Chebyshev coefficients.

    An odd one acts on the singular values of A†, so any A needs no dilation. One with no parity
    needs a Hermitian A: a further qubit then averages twice its even and twice its odd part.

    The signal qubit, in |+>, runs the phases with both signs at once, which takes the real part.
    """

    good = 0

    def __init__(self, matrix: Structured, coefficients: np.ndarray) -> None:
        self.matrix, self.coefficients, self.width = matrix, coefficients, matrix.num_qubits

    @cached_property
    def _phases(self) -> list[np.ndarray]:
        if not self.coefficients[::2].any():
            return [find_phases(self.coefficients)]
        return [find_phases(2 * self.coefficients[:-1]), find_phases(2 * self.coefficients)]

    @cached_property
    def _first(self) -> Block:
        return Block(build_query(self.matrix), "U").inverse()

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The inversion. With ``reference``, a last qubit switches it off when it is 0."""
        parity, signal = len(self._phases) - 1, self._first.num_qubits
        sizes = {"system": self.width, "ancilla": self.matrix.ancillas, "signal": 1}
        circuit = make_circuit("qsvt", **sizes, parity=parity, reference=reference)
        selectors, flat = range(signal + 1, circuit.num_qubits), range(signal, signal + 1 + parity)
        ends, *between = arrange_signal_angles(self._phases, reference)
        circuit.h(flat)
        select_turn(circuit, signal, ends, selectors, {})
        mark(
            circuit,
            "Start the signal",
            "The signal qubit goes into |+>, so that it runs every turn with both signs at once.",
        )
        # Queries with no turns between them cancel in pairs, so only the last needs controls.
        if len(between) + 1 - bool(selectors):
            angles = np.reshape(between[: -1 if selectors else None], (-1, len(ends)))
            circuit.append(Alternation(self._first, self.width, angles), circuit.qubits, copy=False)
        if selectors:
            for angles in between[-1:]:
                turn(circuit, angles, range(self.width, signal), signal, selectors)
            last = Block(build_query(self.matrix, (1,) * len(selectors)), "controlled_U").inverse()
            circuit.append(last, [*range(signal), *selectors], copy=False)
        mark(
            circuit,
            "Apply the polynomial",
            "Queries to A alternate with turns of the signal, whose angles make a polynomial "
            "near C/λ.",
        )
        circuit.h(flat)
        mark(
            circuit,
            "Take the real part",
            "The two signs interfere. Where all but the system read 0, it holds x.",
            system="entry",
        )
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        return output
