"""Measured and signed arithmetic, against Python's integers and against Aer."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

import qalgos
from qalgos import circuits
from qalgos.backends.cost import count_operations
from qalgos.backends.simulators.sparse import SparseRunner
from qalgos.backends.simulators.sparse.program import translate
from qalgos.backends.simulators.sparse.running import Run
from qalgos.circuits.arithmetic import measured
from qalgos.circuits.arithmetic.reversible import Erase, append_flips
from qalgos.host.progress import Task
from tests.circuits.arithmetic.test_arithmetic import check_map
from tests.helpers import mark_slow


def check_literally(circuit, images, seed, literal):
    """Each input has an amplitude of its own, so a sign left by a measurement shows."""
    inputs = np.zeros(2 ** max(images).bit_length())
    inputs[list(images)] = 1 + np.arange(len(images))
    whole = circuit.compose(circuits.prepare_state(inputs), front=True)
    run = Run(np.random.default_rng(seed), Task(""))
    (state,) = run.start(translate(whole, literal), whole.num_qubits, 1)
    values = state.basis.record({qubit: qubit for qubit in range(whole.num_qubits)})
    expected = {image: inputs[x] / np.linalg.norm(inputs) for x, image in images.items()}
    assert dict(zip(values, state.amplitudes[:, 0], strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize("N", mark_slow(range(3, 64, 2), range(37, 63)))
def test_every_x_in_superposition(N):
    a = next(a for a in range(N // 2 + N % 3, 2 * N) if math.gcd(a, N) == 1 and a % N != 1)
    images = {2 * x + c: 2 * (x * a**c % N) + c for x in range(N) for c in (0, 1)}
    circuit = circuits.modular_multiplication(a, N, arithmetic="measured")
    for literal in (False, True):
        check_literally(circuit, images, N, literal)


@pytest.mark.parametrize(("N", "controls"), [(187, 2), (1001, 1), (8191, 3)])
def test_larger_moduli_with_a_quotient(N, controls):
    xs = np.random.default_rng(N).choice(N, 40, replace=False).tolist()
    pairs = [(e, x) for e in range(2**controls) for x in [0, N - 1, *xs]]
    images = {e | x << controls: e | x * 5**e % N << controls for e, x in pairs}
    n = N.bit_length()
    circuit = QuantumCircuit(controls + n + measured.ancillas(n, controls), 1)
    measured.append_multiplier(circuit, 5, N, controls, circuit.qubits, circuit.clbits[0])
    check_literally(circuit, images, 1, literal=N < 200)


def test_a_wrong_repair_is_simulated_as_it_stands():
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 1])
    circuit.ccx(0, 1, 2)
    append_flips(circuit, [Erase(2, ((0,),))], circuit.qubits, circuit.clbits[0])
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    ours = SparseRunner().tally(circuit, 1, None)
    theirs = qalgos.run(qalgos.plan_circuit(circuit), "aer", shots=20_000, seed=1).counts[0]
    assert ours[0] < 0.7 and all(abs(ours[k] - theirs[k] / 20_000) < 0.02 for k in theirs)


def test_the_scratch_bit_is_random_and_aer_agrees():
    circuit = circuits.modular_multiplication(2, 3, arithmetic="measured")
    plan = qalgos.plan_circuit(circuit)
    for backend in ("sparse", "aer"):
        assert abs(qalgos.run(plan, backend, shots=200, seed=1).distribution["1"] - 0.5) < 0.15
    assert (
        qalgos.find_order(2, 3, arithmetic="measured", backend="aer", shots=20, seed=1).order == 2
    )


@pytest.mark.parametrize(
    ("bits", "method", "window"),
    [
        *(
            (bits, method, window)
            for bits, window in ((8, 1), (16, 2))
            for method in ("order", "short")
        ),
        *(pytest.param(bits, "short", 3, marks=pytest.mark.slow) for bits in (32, 64)),
    ],
)
def test_the_formula_counts_the_built_circuit(bits, method, window):
    N = {8: 7 * 29, 16: 193 * 251}.get(bits) or qalgos.rsa.generate_keys(bits, seed=1).public.n
    options = {"method": method, "arithmetic": "measured", "exponent_window": window}
    (circuit,) = qalgos.plan_factor(N, base=2, **options).circuits
    cost = qalgos.factor_resources(bits, **options)
    assert (count_operations(circuit)["ccx"], circuit.num_qubits) == (cost.toffolis, cost.qubits)


@pytest.mark.parametrize("N", [5, 12, 21, 33, 35, 39])
def test_signed_multiplication(N):
    for a in (a for a in range(2, N) if math.gcd(a, N) == 1):
        moved = [min(a * x % N, -a * x % N) - 1 for x in range(1, N // 2 + 1)]
        images = {2 * k + c: 2 * (v if c else k) + c for k, v in enumerate(moved) for c in (0, 1)}
        check_map(circuits.modular_multiplication(a, N, arithmetic="signed"), images)


@pytest.mark.integration
def test_the_circuits_can_be_compiled():
    small = circuits.modular_multiplication(2, 21, arithmetic="measured")
    assert transpile(small, basis_gates=["cx", "u"]).count_ops()["if_else"] > 10
    plan = qalgos.plan_order(2, 77, arithmetic="measured", bits=2)
    assert qalgos.estimate(plan).transpiled
    assert qalgos.estimate(plan, qalgos.Profile("fake_fez", seeds=1)).two_qubit_gates > 1000
