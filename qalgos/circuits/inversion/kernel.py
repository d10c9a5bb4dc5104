"""Solving by a reflection about a kernel (Dalzell, arXiv:2406.12086).

Border A with a row e that holds 1/t, and let b′ = (b + e)/√2 for a b of norm 1. The kernel of
G = (I − b′b′†)·A is then x + t·e. Reflecting e about it gives cos 2θ·e + sin 2θ·x/‖x‖, where
tan θ = ‖x‖/t. So nearly every shot holds x if t is near ‖x‖.
"""

import math
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qalgos.circuits.encodings import Structured
from qalgos.circuits.gates import Block, control, flip_where, make_circuit, prepare_state
from qalgos.circuits.gates.select import select_turn
from qalgos.circuits.inversion.alternation import Alternation, arrange_signal_angles
from qalgos.circuits.marks import mark
from qalgos.numerics.filters.polynomial import KernelFilter, find_phases
from qalgos.numerics.vectors import normalise, pad


class KernelReflection:
    """Takes |0>, and leaves x on the system. Its next qubit, ``border``, is 1 where e is left.

    Attributes:
        bordered: The matrix with e in a row of its padding. Without one, e is the border qubit.
        guess, most: t, and the largest tan θ for which the filter is sharp enough.
    """

    good = 0

    def __init__(
        self,
        matrix: Structured,
        bordered: Structured | None,
        b: np.ndarray | Gate,
        guess: float,
        kernel: KernelFilter,
        most: float,
    ) -> None:
        self.matrix, self.bordered, self.b, self.guess = matrix, bordered, b, guess
        self.kernel, self.most, self.width = kernel, most, matrix.num_qubits
        self.entry = matrix.size if bordered else 0  # The system's value in e.
        self._system = self.width + (not bordered)
        self._ancillas = max(1, (bordered or matrix).ancillas) + 1

    def _prepare_right_side(self) -> QuantumCircuit:
        """Prepare b′."""
        b, width = self.b, self.width
        if not isinstance(b, Gate):
            both = pad(normalise(b), self._system) + 0.0
            both[self.entry if self.bordered else 2**width] = 1
            alone = prepare_state(pad(normalise(b), width))
            if self.bordered or any(item.name == "mux_ry" for item in alone.data):
                return prepare_state(both)
            b = Block(alone, "b")  # It has so few gates that controlling them is cheaper.
        circuit = QuantumCircuit(width + 1)
        circuit.h(width)
        circuit.compose(control(b), [width, *range(width)], inplace=True, copy=False)
        circuit.x(width)
        return circuit

    @cached_property
    def _query(self) -> Block:
        """G, but for a unitary on its left, which an even polynomial does not see."""
        circuit, system = QuantumCircuit(self._system + self._ancillas), range(self.width)
        *ancillas, flag = range(self._system, circuit.num_qubits)
        if self.bordered:
            self.bordered.encode(circuit, system, ancillas[: self.bordered.ancillas], {})
        else:
            self.matrix.encode(circuit, system, ancillas[: self.matrix.ancillas], {self.width: 0})
            angle = 2 * math.acos(min(1, 1 / (self.guess * self.matrix.scale)))
            select_turn(circuit, ancillas[0], np.array([0, angle]), [self.width], {}, "y")
        circuit.compose(self._prepare_right_side().inverse(), inplace=True, copy=False)
        flip_where(circuit, dict.fromkeys(range(self._system), 0), flag)
        return Block(circuit, "G")

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The reflection. With ``reference``, a last qubit switches it off when it is 0."""
        return self._build_reflection(reference, always=False)

    def sign_test(self) -> QuantumCircuit:
        """e interfering with its reflection. That shows the sign of cos 2θ, and so θ itself."""
        circuit = self._build_reflection(True, always=True)
        (turn := QuantumCircuit(1)).h(0)
        for front in (True, False):
            circuit.compose(turn, circuit.qubits[-1:], front=front, inplace=True)
        return circuit

    def _build_reflection(self, reference: bool, always: bool) -> QuantumCircuit:
        """``always`` starts from e even where the reflection is switched off."""
        sizes = {"system": self.width, "border": 1, "ancilla": self._ancillas, "signal": 1}
        circuit = make_circuit("kernel_reflection", **sizes, reference=reference)
        signal, start = self.width + 1 + self._ancillas, self.entry or 2**self.width
        selectors = range(signal + 1, circuit.num_qubits)
        for qubit in (qubit for qubit in range(self._system) if start >> qubit & 1):
            flip_where(circuit, {} if always else dict.fromkeys(selectors, 1), qubit)
        mark(
            circuit,
            "Start from the border",
            "The state is e, a row added to A that holds a guess of the norm. b enters through "
            "the queries.",
        )
        angles = arrange_signal_angles([find_phases(self.kernel.reflection())], reference)
        circuit.h(signal)
        select_turn(circuit, signal, angles[0], selectors, {})
        wires = [*range(self._system), *range(self.width + 1, circuit.num_qubits)]
        circuit.append(Alternation(self._query, self._system, angles[1:]), wires, copy=False)
        circuit.h(signal)
        mark(
            circuit,
            "Reflect about the kernel",
            "Queries alternate with turns of the signal. They reflect e about x + t·e, which "
            "leaves mostly x.",
        )
        if self.bordered:
            flip_where(circuit, {q: start >> q & 1 for q in range(self.width)}, self.width)
            mark(
                circuit,
                "Flag the border",
                "What is left of e is marked, so that those shots can be discarded.",
                system="entry",
            )
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        return output
