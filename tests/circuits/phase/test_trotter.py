"""Product formulas, against matrix exponentials."""

from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp, random_pauli_list
from scipy.linalg import expm

import qalgos
from benchmarks.workloads import ising
from qalgos.circuits.phase import trotter
from qalgos.numerics import splitting


def random_sum(seed):
    rng = np.random.default_rng(seed)
    paulis = random_pauli_list(int(rng.integers(1, 5)), int(rng.integers(2, 9)), seed, phase=False)
    paulis = paulis[(paulis.x | paulis.z).any(axis=1)]
    return SparsePauliOp(paulis, rng.normal(size=len(paulis))).simplify()


@pytest.mark.parametrize("H", [ising(3), *map(random_sum, range(5))])
@pytest.mark.parametrize("error", [0.1, 1e-3])
def test_the_control_chooses_the_direction_of_time(H, error):
    gate = trotter.build_trotter_powers(H, 1.0, error, 10).controlled(1)
    exact = expm(-1j * np.kron(H.to_matrix(), np.diag([1, -1])))
    assert np.linalg.norm(Operator(gate).data - exact, 2) <= error


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("seed", range(6))
def test_the_longest_step_is_accurate_and_not_far_too_short(seed, order):
    groups = trotter.group_commuting(random_sum(seed) if seed else ising(4))
    step = min(splitting.find_longest_step(list(map(trotter.as_bits, groups)), order, 1e-3), 100)
    matrices, product = [group.to_matrix() for group in groups], np.eye(groups[0].dim[0])
    for group, share in splitting.list_stages(len(groups), order):
        product = expm(1j * step * share * matrices[group]) @ product
    error = np.linalg.norm(product - expm(1j * step * sum(matrices)), 2) / step
    assert error <= 1e-3 and (len(groups) == 1 or error > 2e-5)


@pytest.mark.parametrize(
    ("n", "precision", "most"),
    [pytest.param(4, 0.01, 125_000, marks=pytest.mark.slow), (8, 0.05, 60_000)],
)
def test_gates_for_the_ising_chain(n, precision, most):
    plan = qalgos.plan_eigenvalues(ising(n), "+" * n, precision=precision)
    assert qalgos.estimate(plan).two_qubit_gates <= most


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(k, marks=pytest.mark.slow) for k in range(3, 50))]
)
def test_no_eigenvalue_misses_precision(seed):
    H, rng = random_sum(seed), np.random.default_rng(seed)
    values, vectors = np.linalg.eigh(H.to_matrix())
    precision, state = 10 ** rng.uniform(-2.3, -1), vectors @ (1 + rng.random(len(values)))
    found = qalgos.estimate_eigenvalues(H, state, precision=precision).eigenvalues
    distances = np.abs(np.subtract.outer(found, values))
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) <= precision


def test_hydrogen_to_chemical_accuracy():
    H = qalgos.files.read_matrix(Path(__file__).parents[3] / "examples" / "h2.txt")
    result = qalgos.estimate_eigenvalues(H, "0011", precision=0.0016)
    assert abs(result.eigenvalues[np.argmax(result.weights)] + 1.13727) < 0.0016


def test_strings_of_more_than_63_qubits():
    assert qalgos.plan_eigenvalues(ising(70), "+" * 70, precision=8).circuits[0].num_qubits > 70
