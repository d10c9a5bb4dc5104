"""Kernel reflection, in which nearly every shot succeeds if the norm of x is known.

Border A with a row e that holds 1/t, and let b′ = (b + e)/√2 for a b of norm 1. The kernel of
G = (I − b′b′†)·A is then x + t·e. Reflecting e about it gives cos 2θ·e + sin 2θ·x/‖x‖, where
tan θ = ‖x‖/t. So nearly every shot holds x if t is near ‖x‖.

Reference: Dalzell, arXiv:2406.12086.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from scipy.special import xlogy

from qalgos.circuits.encodings import BlockEncoding
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.gates import Block, control, flip_where, make_circuit, prepare_state
from qalgos.circuits.gates.select import select_turn
from qalgos.circuits.marks import mark
from qalgos.circuits.transforms.alternation import Alternation, arrange_signal_angles
from qalgos.circuits.transforms.base import Solver, Transform, build_encoded_solver
from qalgos.circuits.transforms.qsvt import evaluate_polynomial
from qalgos.circuits.transforms.route import Route, describe_encoding, make_route
from qalgos.circuits.transforms.system import Options, System
from qalgos.host.storage import stored
from qalgos.numerics.filters.polynomial import KernelFilter, design_inverse, find_phases
from qalgos.numerics.postselection import Readout
from qalgos.numerics.vectors import normalise, pad

if TYPE_CHECKING:
    from qalgos.backends.outcomes import Outcome

_CONTROL_OVERHEAD = 1.6  # About the factor by which a control lengthens a query.


class KernelReflection(Transform):
    """Takes |0>, and leaves x on the system. Its next qubit, ``border``, is 1 where e is left.

    Attributes:
        bordered: The matrix with e in a row of its padding. Without one, e is the border qubit.
        guess, most: t, and the largest tan θ for which the filter is sharp enough.
    """

    name = "kernel"
    takes_scaling = True
    needs_norm = True
    takes_input = False

    def __init__(
        self,
        matrix: BlockEncoding,
        bordered: BlockEncoding | None,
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

    @classmethod
    def find_obstacle(cls, A: System, options: Options) -> str | None:
        if options.any_input:
            return "it builds one right side into its gates, so it is no block encoding of A⁻¹"
        if options.amplified:
            return "nearly all of its shots succeed, so it takes no amplitude amplification"
        if A.bound.dropped is not None:
            return "it cannot drop singular values, as rcond asks"
        if not isinstance(A.b, Gate) and not A.b.any():
            return "it needs a right side that is not zero"
        return None

    @classmethod
    def design_inverse(cls, A: System, options: Options) -> Solver:
        matrix, b = A.matrix, A.b
        guess = float(np.clip(A.guess, 1 / matrix.scale, 1 / A.bound.floor))
        bordered = None if isinstance(b, Gate) else matrix.bordered(1 / guess)
        scale, most = (bordered or matrix).scale, A.norms[1] / guess
        # An error ε of the filter is one of ε/cos²θ in x, where tan θ = ‖x‖/guess.
        growth = 1 + most**2
        inverse = design_inverse(A.bound.floor / scale, A.scale_tol(options.tol) / growth)
        kernel = KernelFilter(inverse)
        transform = cls(matrix, bordered, b, guess, kernel, most)
        route = make_route(A, cls.name, 1 / guess)
        route = replace(route, degree=kernel.degree, amplitudes=kernel.reflection(), scale=scale)
        gates = kernel.degree * transform._count_query_gates()
        solver = build_encoded_solver(A, transform, route, inverse.error * growth, gates)
        # The guess is typically off by the square root of what it can be.
        success = (kernel.height * math.sin(2 * math.atan(math.sqrt(most)))) ** 2
        check = solver.check and replace(solver.check, forward=True)
        return replace(solver, gain=1.0, success=success, check=check)

    def _count_query_gates(self) -> float:
        """About the CX of G: the encoding, the tests for zeros, and the preparation of b′."""
        if self.bordered:
            encoding = count_query_gates(self.bordered)
        else:
            encoding = _CONTROL_OVERHEAD * count_query_gates(self.matrix)
        tests = 2 ** min(self.matrix.ancillas, 5) + 12 * self._system
        preparation = 20 * self._system if isinstance(self.b, Gate) else 2**self._system
        return encoding + (tests + preparation)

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
        return self._build_reflection(reference, always=False)

    def build_extra_circuits(self) -> list[QuantumCircuit]:
        """e interferes with its reflection. That shows the sign of cos 2θ, and so θ itself."""
        circuit = self._build_reflection(True, always=True)
        hadamard = QuantumCircuit(1)
        hadamard.h(0)
        for front in (True, False):
            circuit.compose(hadamard, circuit.qubits[-1:], front=front, inplace=True)
        circuit.name = "norm"
        return [circuit]

    def adapt_readout(self, readout: Readout) -> Readout:
        layout = {field.name: getattr(readout, field.name) for field in fields(readout)}
        return KernelReadout(**layout, entry=self.entry, height=self.kernel.height, most=self.most)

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
        phases = find_phases(self.kernel.reflection())
        angles = arrange_signal_angles([phases], self.kernel.degree, reference)
        circuit.h(signal)
        select_turn(circuit, signal, angles[0], selectors, {})
        wires = [*range(self._system), *range(self.width + 1, circuit.num_qubits)]
        circuit.append(Alternation(self._query, self._system, angles[1:]), wires, copy=False)
        circuit.h(signal)
        mark(
            circuit,
            "Reflect about the kernel",
            "Queries alternate with rotations of the signal. They reflect e about x + t·e, "
            "which leaves mostly x.",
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

    @classmethod
    def respond(cls, route: Route, eigenvalues: np.ndarray) -> np.ndarray:
        return evaluate_polynomial(route, eigenvalues)

    @classmethod
    def compute_target(cls, route: Route, eigenvalues: np.ndarray) -> None:
        return None  # Its polynomial reflects about 0.

    @classmethod
    def describe(cls, route: Route) -> str:
        return f"kernel reflection of degree {route.degree}; {describe_encoding(route)}"


@stored(eq=False)
class KernelReadout(Readout):
    """For a kernel reflection, where y is tan θ·x/‖x‖. The first ancilla is 1 where e is left.

    In the last circuit a reference qubit makes e interfere with its reflection.

    Attributes:
        entry: The system's value in e.
        height: By which the filter multiplies all amplitudes.
        most: The largest tan θ that was planned for.
    """

    entry: int
    height: float
    most: float

    @property
    def span(self) -> range:
        return range(2 << self.width)

    def diagonals(self) -> dict[int, np.ndarray]:
        return {}

    def exact(self, outcomes: Sequence[Outcome]) -> np.ndarray | None:
        both = super().exact(outcomes)
        if both is None:
            return None
        y, left = both.reshape(2, -1)
        return y / max(self.height + left[self.entry].real, 1e-12)

    def square(self, outcomes: Sequence[Outcome]) -> tuple[float, float]:
        both = outcomes[0].amplitudes
        if both is not None:  # From cos 2θ, which holds for any guess.
            left = both[2**self.width + self.entry].real
            return max(self.height - left, 0) / max(self.height + left, 1e-12), 0.0

        def counts(outcome: Outcome) -> np.ndarray:
            """The shots that hold x; and those that hold e, by the reference qubit."""
            places = 2**self.width + self.entry + (np.arange(2) << self.width + self.ancillas)
            left = [outcome.unbiased[outcome.values == place].sum() for place in places]
            return np.maximum([self.success(outcome), *left], 0)[:, None] * (outcome.shots or 0)

        plain, tested = counts(outcomes[0])[:2], counts(outcomes[-1])
        theta = np.linspace(0, math.pi / 2, 200 + 200 * math.isqrt(int(tested.sum())))[1:-1]
        sine, cosine = self.height * np.sin(2 * theta), self.height * np.cos(2 * theta)
        likelihood = xlogy(plain, [sine**2, cosine**2]).sum(axis=0)
        likelihood += xlogy(tested, [sine**2, (1 + cosine) ** 2, (1 - cosine) ** 2]).sum(axis=0)
        logs, weights = 2 * np.log(np.tan(theta)), np.exp(likelihood - likelihood.max())
        best = logs[np.argmax(likelihood)]
        return math.exp(best), math.sqrt(np.average((logs - best) ** 2, weights=weights))

    def excess(self, outcomes: Sequence[Outcome]) -> float:
        square, error = self.square(outcomes)
        return max(1.0, (1 + square * math.exp(-3 * error)) / (1 + self.most**2))
