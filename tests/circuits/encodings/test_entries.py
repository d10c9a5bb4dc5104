"""Encodings from entries and of Kronecker sums, against the matrices that they stand for."""

import numpy as np
import pytest
import scipy.sparse as sp
from qiskit.quantum_info import Operator

import qalgos
from benchmarks.systems import diffusion, poisson, random_sparse
from qalgos.backends.cost import bound_cost
from qalgos.backends.simulators.sparse import SparseRunner
from qalgos.circuits.encodings import build_query
from qalgos.circuits.encodings.entries import Entries
from qalgos.circuits.gates import prepare_state


def both_forms(A):
    A = sp.coo_array(A)
    return [Entries(A.shape[0], A.row, A.col, A.data, form) for form in (True, False)]


def check(matrix, dense):
    size = 2**matrix.num_qubits
    vector = np.random.default_rng(0).normal(size=size)
    circuit = build_query(matrix).compose(prepare_state(vector), front=True)
    expected = np.pad(dense, (0, size - len(dense))) @ vector / np.linalg.norm(vector)
    found = SparseRunner().exact(circuit, range(size)).amplitudes
    np.testing.assert_allclose(found, expected / matrix.scale, atol=1e-11)
    np.testing.assert_allclose(matrix.adjoint().toarray(), dense.conj().T, atol=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_both_forms(seed):
    A = random_sparse(seed, 12)[0]
    for matrix in both_forms(A):
        check(matrix, A.toarray())


def test_a_controlled_encoding_is_otherwise_the_identity():
    for matrix in both_forms(np.array([[1, -2j, 0], [0, 3, 0], [1, 0, -1]])):
        plain, controlled = (Operator(build_query(matrix, values)).data for values in ((), (1, 0)))
        blocks = [plain if value == 1 else np.eye(len(plain)) for value in range(4)]
        np.testing.assert_allclose(controlled, sp.block_diag(blocks).toarray(), atol=1e-11)


@pytest.mark.parametrize("shape", [(5,), (3, 5), (10, 10), (4, 3), (3, 4), (2, 3, 5), (1, 3)])
def test_grids_of_any_shape(shape):
    dense = np.zeros((1, 1))
    for side in shape:
        dense = sp.kronsum(poisson(side)[0], dense).toarray()
    check(qalgos.poisson(shape), dense)


def test_the_cheapest_form_is_found():
    assert qalgos.structured(diffusion(12)[0]).form == "5 varying bands"
    grid = sp.kronsum(poisson(50)[0], poisson(30)[0])
    assert qalgos.structured(grid).form == "a Kronecker sum"


def test_gates_grow_with_the_entries_even_with_a_full_row():
    def gates(size):
        arrow = sp.lil_array(sp.diags_array(np.arange(1.0, size + 1)))
        arrow[0, :] = arrow[:, 0] = 1
        return bound_cost(qalgos.circuits.block_encoding(arrow)).two_qubit_gates

    assert gates(2000) < 7 * gates(500)
