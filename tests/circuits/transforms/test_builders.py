"""qsvt, linear_solver and hhl as building blocks, checked with plain Qiskit."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

import qalgos
from qalgos import BlockEncoding, InputError
from qalgos.circuits import block_encoding, hhl, linear_solver, qsvt

HERMITIAN = np.array([[2, 1 - 1j], [1 + 1j, -1]])
THREE = np.array([[3, 1, 0], [1, 3, -1], [0, -1, 4.0]])
GENERAL = np.array([[2, 1j], [-0.5, 3]])


def read_block(circuit):
    size = circuit.metadata["size"]
    states = (Statevector.from_int(k, 2**circuit.num_qubits) for k in range(size))
    columns = [state.evolve(circuit).data[:size] for state in states]
    return np.transpose(columns) * circuit.metadata["scale"]


def evaluate(polynomial, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * polynomial(values) @ vectors.conj().T


@pytest.mark.parametrize("A", [HERMITIAN, THREE], ids=["complex", "three rows"])
@pytest.mark.parametrize(
    "polynomial",
    [
        Polynomial([-0.5]),
        Polynomial([0, 1]),
        Polynomial([1, 2]),
        Polynomial([1, 0, -7, 0, 2]),
        Chebyshev.basis(5),
        Polynomial([0.1, 0.2, 0.3, 0, 0]),
        Polynomial([0, 1j, 0, 2]),
        Polynomial([1 + 1j, 2, -3j, 0.5j, 1]),
        Chebyshev([1, 2, 3], domain=[0, 2]),
    ],
    ids=repr,
)
def test_qsvt_applies_any_polynomial(A, polynomial):
    wanted = evaluate(polynomial, A / qalgos.structured(A).scale)
    assert np.allclose(read_block(qsvt(A, polynomial)), wanted, atol=1e-9)


def test_qsvt_of_a_general_matrix_acts_on_its_singular_values():
    left, values, right = np.linalg.svd(GENERAL / qalgos.structured(GENERAL).scale)
    odd, even = Polynomial([0, 0.5, 0, 0.3]), Polynomial([0.2, 0, -0.6])
    assert np.allclose(read_block(qsvt(GENERAL, odd)), left * odd(values) @ right)
    assert np.allclose(read_block(qsvt(GENERAL, even)), right.conj().T * even(values) @ right)
    assert qsvt(GENERAL, odd).metadata["scale"] == 1
    with pytest.raises(InputError, match="even or odd"):
        qsvt(GENERAL, odd + even)


@pytest.mark.parametrize("A", [HERMITIAN, THREE], ids=["complex", "three rows"])
@pytest.mark.parametrize("outer", [Chebyshev.basis(3), Polynomial([0.3, -1, 2])], ids=repr)
def test_the_qsvt_of_a_qsvt_is_the_composed_polynomial(A, outer):
    inner = Polynomial([0.5, 1, -1])
    first = qsvt(A, inner)
    composed = outer(inner / first.metadata["scale"])
    wanted = evaluate(composed, A / qalgos.structured(A).scale)
    assert np.allclose(read_block(qsvt(first, outer)), wanted, atol=1e-8)


@pytest.mark.parametrize("polynomial", [[0, 1], Polynomial([0]), Polynomial([np.nan])], ids=repr)
def test_qsvt_refuses_what_is_no_polynomial(polynomial):
    with pytest.raises(InputError, match="olynomial"):
        qsvt(HERMITIAN, polynomial)


SOLVERS = {
    "hhl": (HERMITIAN, "hhl"),
    "hhl, general": (GENERAL, None),
    "hhl, three rows": (THREE, "hhl"),
    "hhl on the walk": (qalgos.structured("3 * I + X"), "hhl"),
    "qsvt": (GENERAL, "qsvt"),
    "shifted": (qalgos.tridiagonal(1, -3, 1), "shifted"),
    "fourier": (qalgos.poisson((3,)), "fourier"),
    "encoded": (qalgos.circulant(2, {0: 3, 1: 1j}), None),
}


def invert(A):
    return np.linalg.inv(A if isinstance(A, np.ndarray) else A.toarray())


@pytest.mark.parametrize("name", SOLVERS)
def test_linear_solver_encodes_the_inverse_for_every_right_side(name):
    A, method = SOLVERS[name]
    inverse = invert(A)
    error = (read_block(linear_solver(A, tol=0.05, method=method)) - inverse) @ invert(inverse)
    assert np.linalg.norm(error, 2) <= 0.05


@pytest.mark.parametrize("name", ["hhl", "hhl, general", "qsvt", "shifted", "encoded"])
def test_a_controlled_linear_solver_works_in_a_hadamard_test(name):
    A, method = SOLVERS[name]
    solver, inverse = linear_solver(A, tol=0.02, method=method), invert(A)
    state = QuantumCircuit(solver.qregs[0].size)
    state.u(1, 0.5, 0, 0)
    measured = 0
    for part in (1, 1j):
        test = QuantumCircuit(1 + solver.num_qubits)
        test.compose(state, range(1, 1 + state.num_qubits), inplace=True)
        test.h(0)
        test.compose(solver.control(1, annotated=False), inplace=True)
        test.p(-np.angle(part), 0)
        test.h(0)
        zero, one = Statevector(test).probabilities([0])
        measured += part * (zero - one) * solver.metadata["scale"]
    b = Statevector(state).data
    assert abs(measured - np.vdot(b, inverse @ b)) < 0.02 * np.linalg.norm(inverse @ b)


def test_the_inverse_of_a_solver_encodes_the_adjoint_and_solvers_nest():
    solver = linear_solver(GENERAL, tol=1e-3)
    adjoint = BlockEncoding.from_circuit(solver.inverse(), scale=solver.metadata["scale"])
    assert np.allclose(adjoint.toarray(), invert(GENERAL).conj().T, atol=1e-3)
    squared = qsvt(linear_solver(HERMITIAN, tol=1e-3), Polynomial([0, 0, 1]))
    scale = linear_solver(HERMITIAN, tol=1e-3).metadata["scale"]
    assert np.allclose(read_block(squared) * scale**2, invert(HERMITIAN @ HERMITIAN), atol=2e-3)
    assert np.allclose(read_block(block_encoding(solver)), invert(GENERAL), atol=1e-3)


@pytest.mark.parametrize(
    ("A", "method", "message"),
    [
        (HERMITIAN, "kernel", "no block encoding of A⁻¹"),
        (np.ones((2, 2)), None, "no inverse"),
        (np.ones((3, 2)), None, "square"),
    ],
)
def test_linear_solver_says_what_it_cannot_encode(A, method, message):
    with pytest.raises(InputError, match=message):
        linear_solver(A, method=method)


def test_hhl_takes_b_as_a_circuit():
    b = QuantumCircuit(1, global_phase=0.3)
    b.ry(1, 0)
    from_circuit, from_vector = (hhl(GENERAL, side) for side in (b, Statevector(b).data))
    assert np.allclose(Operator(from_circuit).data[:, 0], Operator(from_vector).data[:, 0])
