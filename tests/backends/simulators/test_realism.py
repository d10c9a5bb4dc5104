"""At the level of the standard test, a fake device distorts about as much as the real one did."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm

from benchmarks import hardware
from benchmarks.backends import REALISTIC


def test_the_network_of_swaps_is_qaoa():
    upper = np.triu(np.random.default_rng(1).random((4, 4)), 1)
    terms = [("ZZ", [j, k], upper[j, k]) for j in range(4) for k in range(j + 1, 4)]
    cost = SparsePauliOp.from_sparse_list(terms, 4).to_matrix()
    mixer = SparsePauliOp.from_sparse_list([("X", [k], 1) for k in range(4)], 4).to_matrix()
    state = np.full(16, 0.25)
    for gamma, beta in hardware.RAMP * np.array([[0.5, 1], [1, 0.5]]):
        state = expm(1j * beta * mixer) @ expm(-1j * gamma * cost) @ state
    built = hardware.build_qaoa(upper + upper.T, 2)  # Two reversals restore the order.
    assert Statevector(built).equiv(state) and built.count_ops()["cx"] == 36


@pytest.mark.integration
@pytest.mark.parametrize("case", [("boston", 5, 3), ("fez", 5, 3)])
def test_the_realistic_level_comes_nearest_to_the_real_distortion(case):
    (kept, distortion), ours = hardware.REAL[case], hardware.simulate(case, copies=9)
    assert hardware.LEVELS[np.abs(ours[:, 1] - distortion).argmin()] == REALISTIC
    assert ours[REALISTIC, 0] == pytest.approx(kept, rel=0.25) and ours[0, 1] < distortion / 2
