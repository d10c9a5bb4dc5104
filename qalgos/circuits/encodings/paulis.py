"""Pauli sums, and small dense blocks written as Pauli sums.

A = Σ_k c_k·P_k is a linear combination of unitaries, so the block encoding's scale is Σ_k |c_k|.

Reference: Childs and Wiebe, arXiv:1202.5822.
"""

import itertools
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy.sparse import csr_matrix

from qalgos.circuits.encodings.base import BlockEncoding, Interval, Split
from qalgos.circuits.gates import select
from qalgos.circuits.gates.select import Controls, Wires
from qalgos.errors import InputError, LimitError
from qalgos.host.storage import stored
from qalgos.inputs import checks

MAX_DENSE = 64
MAX_TERMS = MAX_DENSE**2
_ROUND_OFF = 1e-15  # Of the largest coefficient; a smaller one is dropped.


@stored(eq=False, repr=False)
class PauliSum(BlockEncoding):
    """The first ``rows`` rows and columns of Σ coefficients[k]·labels[k]; the rest is zero."""

    labels: tuple[str, ...]
    coefficients: np.ndarray
    rows: int

    @property
    def size(self) -> int:
        return self.rows

    @property
    def scale(self) -> float:
        return float(np.abs(self.coefficients).sum())

    @property
    def ancillas(self) -> int:
        return select.count_index_qubits(len(self.labels))

    @property
    def real(self) -> bool:
        odd = np.array([label.count("Y") % 2 for label in self.labels], bool)
        return not np.where(odd, self.coefficients.real, self.coefficients.imag).any()

    @property
    def form(self) -> str:
        return f"{len(self.labels):,} Pauli strings"

    @property
    def gates(self) -> float:
        tables = 0 if self.ancillas == 2 * self.num_qubits else 1.5 * self.num_qubits
        return (3 + tables) * 2**self.ancillas

    def split(self) -> Split | None:
        rest = np.array([bool(label.strip("I")) for label in self.labels])
        if self.coefficients.imag.any() or not rest.any() or self.rows < 2**self.num_qubits:
            return None
        labels = tuple(itertools.compress(self.labels, rest))
        return self._constant.real, PauliSum(labels, self.coefficients[rest], self.rows)

    def adjoint(self) -> BlockEncoding:
        return PauliSum(self.labels, self.coefficients.conj(), self.rows)

    @cached_property
    def _sparse(self) -> csr_matrix:
        matrix = SparsePauliOp(list(self.labels), self.coefficients).to_matrix(sparse=True)
        return (matrix.real if self.real else matrix)[: self.rows, : self.rows]

    def apply(self, columns: np.ndarray) -> np.ndarray:
        return self._sparse @ columns

    @property
    def _constant(self) -> complex:
        terms = zip(self.labels, self.coefficients.tolist(), strict=True)
        return sum(c for label, c in terms if not label.strip("I"))

    def interval(self) -> Interval | None:
        middle = self._constant.real
        radius = self.scale - abs(middle)
        return None if self.coefficients.imag.any() else (middle - radius, middle + radius)

    def floor(self) -> float:
        return max(0.0, 2 * abs(self._constant) - self.scale)

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        paulis, n, slots = PauliList(list(self.labels)), len(system), 2 ** len(ancillas)
        bits, place = np.hstack([paulis.x, paulis.z]), np.arange(len(paulis))
        table, weights = np.zeros((slots, 2 * n), int), np.zeros(slots, complex)
        if len(ancillas) == 2 * n:
            # With a slot for every string, each index qubit controls just one X or Z.
            place = bits @ 2 ** np.arange(2 * n)
            table = np.arange(slots)[:, None] >> np.arange(2 * n) & 1
        table[place], weights[place] = bits, self.coefficients
        x, z = table[:, :n], table[:, n:]
        with select.prepare_weights(circuit, ancillas, weights):
            for k, qubit in enumerate(system):
                select.select_turn(circuit, qubit, np.pi * z[:, k], ancillas, controls)
                if x[:, k].any():
                    circuit.h(qubit)
                    select.select_turn(circuit, qubit, np.pi * x[:, k], ancillas, controls)
                    circuit.h(qubit)
            # Y = i·X·Z, and Z = i·Rz(π).
            phases = np.angle(weights) + np.pi / 2 * (x * z + x + z).sum(axis=1)
            select.select_phase(circuit, phases, ancillas, controls)


def encode_pauli_sum(operator: SparsePauliOp, rows: int | None = None) -> PauliSum:
    """A checked ``PauliSum``."""
    if operator.parameters:
        raise InputError("A has unbound parameters. Assign them first.")
    largest = np.abs(checks.array(operator.coeffs, "A's coefficients")).max()
    operator = operator.simplify(atol=_ROUND_OFF * largest, rtol=0)
    if not operator.coeffs.any():
        raise InputError("A is zero, so it has no block encoding. Check the matrix.")
    if len(operator) > MAX_TERMS:
        raise LimitError(f"A has {len(operator):,} Pauli strings; the limit is {MAX_TERMS:,}.")
    labels = tuple(operator.paulis.to_labels())
    return PauliSum(labels, operator.coeffs, rows or 2**operator.num_qubits)


def encode_dense(matrix: np.ndarray) -> PauliSum:
    """A small matrix by its Pauli coefficients."""
    whole = np.pad(matrix, (0, 2 ** checks.count_qubits(len(matrix)) - len(matrix)))
    largest = np.abs(matrix).max() or 1.0
    operator = SparsePauliOp.from_operator(whole / largest, atol=_ROUND_OFF, rtol=_ROUND_OFF)
    return encode_pauli_sum(operator * largest, len(matrix))
