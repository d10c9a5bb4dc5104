"""Observables, and the bases in which shots measure them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qalgos.circuits.gates import build_basis_change
from qalgos.errors import InputError, LimitError
from qalgos.host.limits import MAX_DENSE_SIZE
from qalgos.host.storage import stored
from qalgos.inputs import checks, operators
from qalgos.numerics.postselection import Basis, compute_signs
from qalgos.numerics.vectors import pad


@stored(eq=False)
class Observable:
    """A Hermitian matrix: dense, or a sum of Pauli strings that is never made dense."""

    matrix: np.ndarray | None = None
    labels: tuple[str, ...] = ()
    coefficients: np.ndarray | None = None

    @property
    def paulis(self) -> SparsePauliOp:
        return SparsePauliOp(list(self.labels), self.coefficients)

    @property
    def width(self) -> int:
        return len(self.labels[0]) if self.matrix is None else checks.count_qubits(len(self.matrix))

    def carry_over(self, columns: np.ndarray | None) -> "Observable":
        """The same observable on y, where x = columns·y."""
        if columns is None:
            return self
        given = self.paulis if self.matrix is None else self.matrix
        matrix = operators.read_dense(given, "The observable")
        return Observable(columns[:, None] * matrix * columns)

    def expectation(self, vectors: np.ndarray) -> np.ndarray:
        """v†Mv for each row v."""
        if self.matrix is not None:
            vectors = vectors[:, : len(self.matrix)]
            return np.einsum("ij,ij->i", vectors.conj(), vectors @ self.matrix.T).real
        index, total = np.arange(vectors.shape[1]), np.zeros(len(vectors))
        operator = self.paulis
        for pauli, coefficient in zip(operator.paulis, operator.coeffs, strict=True):
            signs = compute_signs(index, _as_mask(pauli.z))
            image = vectors * signs * 1j ** np.sum(pauli.x & pauli.z)
            flipped = vectors[:, index ^ _as_mask(pauli.x)]
            total += (coefficient * (flipped.conj() * image).sum(1)).real
        return total


def _as_mask(bits: np.ndarray) -> int:
    return sum(1 << int(k) for k in np.flatnonzero(bits))


def read_observable(value: checks.MatrixLike, size: int) -> Observable:
    """Check an observable on ``size`` unknowns."""
    paulis = operators.read_operator(value, "The observable")
    if isinstance(paulis, SparsePauliOp):
        _require_size(2**paulis.num_qubits, size)
        paulis = operators.read_pauli_sum(paulis, "The observable")
        return Observable(None, tuple(paulis.paulis.to_labels()), paulis.coeffs.real)
    if size > MAX_DENSE_SIZE:
        raise LimitError(f"Above {MAX_DENSE_SIZE:,} rows, give the observable as a SparsePauliOp.")
    matrix = operators.read_hermitian(paulis, "The observable")
    _require_size(len(matrix), size)
    return Observable(matrix)


def _require_size(given: int, size: int) -> None:
    if given != size:
        raise InputError(f"The observable is {given} x {given}. It must be {size} x {size}.")


def choose_bases(observable: Observable, first: int) -> tuple[list[Basis], list[QuantumCircuit]]:
    """The bases, and the rotations into them for the circuits numbered from ``first``.

    What is diagonal needs no rotation, and is read from circuit 0.
    """
    width, matrix = observable.width, observable.matrix
    bases: list[Basis] = []
    rotations: list[QuantumCircuit] = []
    if matrix is not None:
        if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
            return [Basis(0, pad(matrix.diagonal().real, width))], []
        values, vectors = np.linalg.eigh(matrix)
        rotation = QuantumCircuit(width)
        rotation.append(build_basis_change(vectors.conj().T, width, "basis"), rotation.qubits)
        return [Basis(first, pad(values, width))], [rotation]
    for group in observable.paulis.group_commuting(qubit_wise=True):
        x, z = group.paulis.x, group.paulis.z
        rotation = QuantumCircuit(width)
        for qubit in np.flatnonzero(x.any(axis=0)).tolist():
            (rotation.sx if z[:, qubit].any() else rotation.h)(qubit)
        masks, weights = tuple(map(_as_mask, x | z)), tuple(group.coeffs.real.tolist())
        bases.append(Basis(first + len(rotations) if x.any() else 0, None, masks, weights))
        if x.any():
            rotations.append(rotation)
    return bases, rotations
