import math
import random

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Operator

import qalgos
from qalgos import circuits
from qalgos.backends.simulators.sparse.program import translate
from qalgos.backends.simulators.sparse.running import Run
from qalgos.circuits.arithmetic.order import count_estimation_toffolis
from qalgos.host.progress import Task
from tests.helpers import cx_count, mark_slow

CONSTRUCTIONS = ["compact", "windowed", "fourier"]


def check_map(circuit, images):
    """Each input has an amplitude of its own, so a wrong state, phase or ancilla shows."""
    inputs = np.zeros(2 ** max(images).bit_length())
    inputs[list(images)] = 1 + np.arange(len(images))
    whole = circuit.compose(circuits.prepare_state(inputs), front=True)
    (state,) = Run(None, Task("")).start(translate(whole), whole.num_qubits, 1)
    values = state.basis.record({qubit: qubit for qubit in range(whole.num_qubits)})
    found = {v: a for v, a in zip(values, state.amplitudes[:, 0], strict=True) if abs(a) > 1e-10}
    expected = {image: inputs[x] / np.linalg.norm(inputs) for x, image in images.items()}
    assert found == pytest.approx(expected, abs=1e-9)


def check_multiplier(a, N, arithmetic):
    images = {2 * x + c: 2 * (x * a**c % N) + c for x in range(N) for c in (0, 1)}
    check_map(circuits.modular_multiplication(a, N, arithmetic=arithmetic), images)


def bases(N):
    return [a for a in range(1, N) if math.gcd(a, N) == 1]


@pytest.mark.parametrize("arithmetic", CONSTRUCTIONS)
@pytest.mark.parametrize("N", [2, 8, 10, *range(3, 36, 2)])
def test_arithmetic_on_every_basis_state(N, arithmetic):
    a = random.Random(N).choice(bases(N)[1:] or [1])
    for factor in {a, 2 if N % 2 else a}:
        check_multiplier(factor, N, arithmetic)
    check_map(
        circuits.modular_addition(a, N, arithmetic=arithmetic), {x: (x + a) % N for x in range(N)}
    )


@pytest.mark.slow
@pytest.mark.parametrize("arithmetic", CONSTRUCTIONS)
@pytest.mark.parametrize("N", range(3, 36, 2))
def test_every_multiplier(N, arithmetic):
    for a in bases(N):
        check_multiplier(a, N, arithmetic)


@pytest.mark.parametrize(
    ("arithmetic", "bits"),
    [
        *(("windowed", bits) for bits in range(7, 13)),
        ("compact", 8),
        ("fourier", 7),
        pytest.param("compact", 10, marks=pytest.mark.slow),
        pytest.param("fourier", 9, marks=pytest.mark.slow),
    ],
)
def test_larger_random_moduli(arithmetic, bits):
    rng = random.Random(bits)
    N = rng.randrange(2 ** (bits - 1) + 1, 2**bits, 2)
    check_multiplier(rng.choice(bases(N)), N, arithmetic)


@pytest.mark.parametrize("arithmetic", mark_slow(["compact", "fourier"], ["fourier"]))
def test_multiplier_by_qiskits_own_simulation(arithmetic):
    matrix = Operator(circuits.modular_multiplication(3, 5, arithmetic=arithmetic)).data
    np.testing.assert_allclose([matrix[2 * (3 * x % 5) + 1, 2 * x + 1] for x in range(5)], 1)


@pytest.mark.parametrize("arithmetic", CONSTRUCTIONS)
def test_exponentiation(arithmetic):
    images = {8 * x + e: 8 * (x * 7**e % 11) + e for x in range(11) for e in range(8)}
    check_map(circuits.modular_exponentiation(7, 11, 3, arithmetic=arithmetic), images)


def check_distribution(a, N, backend=None, **options):
    circuit = circuits.order_finding(a, N, **options)
    size = 2**circuit.num_clbits
    powers = np.array([pow(a, e, N) for e in range(size)])
    theory = sum(np.abs(np.fft.fft(powers == value) / size) ** 2 for value in set(powers))
    found = dict(qalgos.run(qalgos.plan_circuit(circuit), backend).execution.outcomes[0].items())
    np.testing.assert_allclose([found.get(y, 0) for y in range(size)], theory, atol=1e-9)


@pytest.mark.parametrize("recycle", [True, False])
@pytest.mark.parametrize("N", [15, 21])
def test_outcomes_match_theory_for_every_base(N, recycle):
    for a in bases(N):
        check_distribution(a, N, "aer", recycle=recycle)
        check_distribution(a, N, "sparse", recycle=recycle, arithmetic="windowed")
    check_distribution(13, N, "sparse", recycle=recycle, arithmetic="windowed", exponent_window=2)
    check_distribution(13, N, "aer", recycle=recycle, arithmetic="fourier", bits=4)


@pytest.mark.integration
@pytest.mark.parametrize("N", [15, 21])
def test_fourier_outcomes_for_every_base(N):
    for a in bases(N):
        check_distribution(a, N, "sparse", arithmetic="fourier")


def test_the_narrowest_circuit_has_2n_plus_3_qubits():
    assert circuits.order_finding(2, 143, arithmetic="fourier", bits=2).num_qubits == 19


@pytest.mark.parametrize(("a", "N", "most"), [(2, 21, 3000), (2, 35, 8000), (4, 821, 130_000)])
def test_cx_counts(a, N, most):
    assert cx_count(qalgos.plan_order(a, N).circuits[0], level=1) <= most


@pytest.mark.parametrize(("N", "window"), [(59, 1), (59, 3), (251, 2), (64507, 1)])
def test_formulas_equal_built_circuits(N, window):
    circuit = circuits.order_finding(3, N, arithmetic="windowed", exponent_window=window)
    basis = ["x", "cx", "ccx", "cswap", "swap", "h", "p"]
    gates = transpile(circuit, basis_gates=basis, optimization_level=0).count_ops()
    counted = qalgos.factor_resources(N.bit_length(), exponent_window=window)
    assert gates["ccx"] + gates.get("cswap", 0) == counted.toffolis <= 42_000
    assert circuit.num_qubits == counted.qubits


def test_toffolis_at_2048_bits():
    assert (
        qalgos.factor_resources(2048).toffolis
        <= 2e10
        < count_estimation_toffolis(2048, [4096], 1, "windowed")
    )
