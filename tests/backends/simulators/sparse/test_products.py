"""Blocks that are multiplied out, against the same gates one by one."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import qalgos
from benchmarks.workloads import three_sat
from qalgos.backends.simulators.sparse import SparseRunner
from qalgos.backends.simulators.sparse.products import multiply_out
from qalgos.backends.simulators.sparse.program import translate
from qalgos.backends.simulators.sparse.running import Run
from qalgos.circuits.gates import Block, Multiplexer
from qalgos.host.progress import Task


def amplitudes(circuit):
    return SparseRunner().exact(circuit, range(2**circuit.num_qubits)).amplitudes


@pytest.mark.parametrize("seed", range(20))
def test_repeated_blocks(seed):
    rng, inner = np.random.default_rng(seed), random_circuit(3, 4, seed=seed + 100)
    block = random_circuit(4, 1 + seed % 5, seed=seed)
    block.append(
        Multiplexer("y", rng.choice([0, np.pi, seed % 2], 4)), rng.permutation(4)[:3].tolist()
    )
    block.append(Block(inner, "inner"), [3, 0, 2])
    gate, circuit = Block(block, "block"), random_circuit(7, seed % 4, seed=seed + 50)
    for times in (1, 9, 2, 40):
        places = rng.permutation(7)[:4].tolist()
        for _ in range(times):
            circuit.append(gate, places, copy=False)
    np.testing.assert_allclose(amplitudes(circuit), Statevector(circuit).data, atol=1e-10)


def test_a_reversible_oracle_becomes_a_diagonal():
    text, marked = three_sat(6, 2)
    grover = qalgos.grover_operator(text)
    oracle = QuantumCircuit(grover.qubits)
    for item in grover.data[: [item.name for item in grover.data].index("h")]:
        oracle.append(item)
    run = Run(None, Task(""))._run_unitary
    (factor,) = multiply_out(translate(oracle), oracle.num_qubits, range(6), run).factors
    assert np.count_nonzero(factor) == 64 and np.isclose(np.trace(factor), 64 - 2 * marked)


@pytest.mark.parametrize("method", ["qft", "iterative"])
def test_counting_agrees_with_aer(method):
    plan = qalgos.plan_count(three_sat(4, 3)[0], method=method, bits=4)
    ours, theirs = (qalgos.run(plan, backend).distribution for backend in ("sparse", "aer"))
    assert all(abs(ours.get(k, 0) - theirs.get(k, 0)) < 1e-9 for k in {*ours, *theirs})


@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_of_ten_variables(seed):
    text, truth = three_sat(10, seed)
    assert qalgos.count(text).count == truth


def test_a_wide_block_on_a_thin_state_is_not_multiplied_out():
    step = QuantumCircuit(50)
    for k in reversed(range(49)):
        step.swap(k, k + 1)
        step.t(k)
    circuit, gate = QuantumCircuit(50), Block(step, "shift")
    circuit.h(0)
    for _ in range(30):
        circuit.append(gate, circuit.qubits, copy=False)
    found = qalgos.run(qalgos.plan_circuit(circuit), "sparse").distribution
    assert found == pytest.approx({"0" * 50: 0.5, f"{2**30:050b}": 0.5})
