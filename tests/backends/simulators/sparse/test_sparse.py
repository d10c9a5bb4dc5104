import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qalgos
from benchmarks.systems import SYSTEMS
from qalgos import SparseSampler
from qalgos.backends.simulators.sparse import SparseRunner, basis, running


@pytest.mark.parametrize("seed", range(12))
def test_amplitudes_of_random_circuits(seed):
    circuit = random_circuit(5, 8, seed=seed)
    circuit.mcx([0, 1, 2], 4, ctrl_state=seed % 8)
    circuit.mcp(0.4, [1, 2, 3], 0)
    np.testing.assert_allclose(
        SparseRunner().exact(circuit, range(32)).amplitudes, Statevector(circuit).data, atol=1e-10
    )


def dynamic_circuit(seed):
    rng, bits = np.random.default_rng(seed), ClassicalRegister(3, "c")
    circuit = QuantumCircuit(QuantumRegister(4), bits)
    conditions = [
        (bits[0], 1),
        (bits, 2),
        expr.logic_or(expr.greater(bits, 4), expr.logic_not(bits[1])),
    ]
    for step in range(4):
        circuit.compose(random_circuit(4, 2, seed=10 * seed + step), inplace=True)
        a, b, c = rng.permutation(4)[:3].tolist()
        circuit.measure(a, step % 3)
        if rng.random() < 0.6:
            circuit.reset(int(rng.choice([a, b])))
        with circuit.if_test(conditions[rng.integers(3)]) as otherwise:
            circuit.cp(1.1, b, c)
            if step == 1:
                circuit.ry(1.0, c)
                circuit.measure(c, 2)
        if step == 2:
            with otherwise:
                circuit.h(b)
    circuit.measure([0, 1], [0, 1])
    return circuit


@pytest.mark.parametrize("seed", range(8))
def test_dynamic_circuits_agree_with_aer(seed, monkeypatch):
    if seed % 2:  # The paths that only large states take.
        monkeypatch.setattr(running, "_BATCH", 64)
        monkeypatch.setattr(basis, "_AS_INTEGERS", 0)
        monkeypatch.setattr(basis, "_CHUNK", 1)
    circuit, aer, shots = dynamic_circuit(seed), AerSimulator(enable_truncation=False), 4000
    theirs = (
        aer.run(transpile(circuit, aer, optimization_level=0), shots=shots, seed_simulator=1)
        .result()
        .get_counts()
    )
    ours = SparseSampler(seed=1).run([circuit], shots=shots).result()[0].data.c.get_counts()
    exact = qalgos.run(qalgos.plan_circuit(circuit), "sparse").distribution
    for counts in (ours, theirs):
        assert (
            sum(abs(counts.get(k, 0) / shots - exact.get(k, 0)) for k in {*exact, *counts}) < 0.07
        )


def test_sampler_interface():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("t"), 1)
    circuit.measure_all()
    bits = SparseSampler(seed=1).run([(circuit, [[0], [np.pi]], 7)]).result()[0].data.meas
    assert [bits[k].get_counts() for k in range(2)] == [{"00": 7}, {"10": 7}]


def test_the_default_moves_to_it_and_says_so():
    circuit = QuantumCircuit(100)
    circuit.h(0)
    circuit.cx(0, range(1, 100))
    circuit.h([0, 0])
    result = qalgos.run(qalgos.plan_circuit(circuit))
    assert result.backend == "sparse" and result.distribution == pytest.approx(
        {"0" * 100: 0.5, "1" * 100: 0.5}
    )
    with pytest.raises(qalgos.LimitError):
        qalgos.run(qalgos.plan_circuit(circuit), "aer")


def test_it_runs_other_algorithms():
    np.testing.assert_allclose(
        qalgos.solve(*SYSTEMS["W5"], backend="sparse").x, qalgos.solve(*SYSTEMS["W5"]).x
    )


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr("qalgos.host.limits.available_memory", lambda: 2**26)
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    with pytest.raises(qalgos.LimitError, match="basis states"):
        qalgos.run(qalgos.plan_circuit(circuit), qalgos.Profile("sparse", force=True))
