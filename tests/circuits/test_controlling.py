import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator

import qalgos
from qalgos.circuits.gates import as_gate
from qalgos.circuits.gates.controlling import append_controlled
from tests.helpers import build_own_encoding, cx_count


def draw_with_pairs(seed):
    """Pairs that nest, pairs that cross, and a global phase."""
    outer, inner, core = (random_circuit(3, 2, seed=3 * seed + k) for k in range(3))
    circuit = QuantumCircuit(3, global_phase=0.4)
    for part in (outer, inner, core, outer.inverse(), inner.inverse(), core):
        circuit.compose(part, inplace=True)
    return circuit


CIRCUITS = {f"random {seed}": lambda seed=seed: draw_with_pairs(seed) for seed in range(4)} | {
    "bands": lambda: qalgos.circuits.block_encoding(qalgos.tridiagonal(2, 2, -1j)),
    "qsvt": lambda: qalgos.circuits.qsvt([[2, 1], [1, 3]], np.polynomial.Polynomial([1, 1j, 2, 1])),
    "hhl": lambda: qalgos.circuits.linear_solver([[2, 1], [1, 3]], tol=0.3),
}


@pytest.mark.parametrize("values", [(1,), (0, 1)], ids=str)
@pytest.mark.parametrize("name", CIRCUITS)
def test_a_controlled_circuit_acts_only_where_its_controls_hold(name, values):
    body = CIRCUITS[name]()
    width = body.num_qubits
    circuit = QuantumCircuit(width + len(values))
    append_controlled(circuit, as_gate(body, "U"), range(width), dict(enumerate(values, width)))
    start = sum(value << k for k, value in enumerate(values)) << width
    wanted = np.eye(2**circuit.num_qubits, dtype=complex)
    wanted[start : start + 2**width, start : start + 2**width] = Operator(body).data
    assert np.allclose(Operator(circuit).data, wanted, atol=1e-8)


def test_prepare_and_its_inverse_need_no_control():
    circuit = QuantumCircuit(3)
    append_controlled(circuit, as_gate(build_own_encoding(), "U"), [0, 1], {2: 1})
    assert cx_count(circuit) == 6  # One Toffoli gate.
