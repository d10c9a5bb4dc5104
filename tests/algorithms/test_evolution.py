"""evolve and circuits.evolution, against SciPy's exponential and a closed form."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.special
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

import qalgos
from benchmarks.backends import RandomBits
from benchmarks.workloads import heisenberg, ising
from qalgos import InputError, LimitError, QalgosWarning
from tests.helpers import cx_count, mark_slow


def on_site(letter, site, width):
    return SparsePauliOp.from_sparse_list([(letter, [site], 1)], width)


def average(letter, width):
    return sum(on_site(letter, site, width) for site in range(width)) / width


def draw_label(rng, letters, width):
    return "".join(rng.choice(list(letters), width))


def draw_hamiltonian(rng):
    width, kind = int(rng.integers(2, 5)), rng.integers(3)
    if kind == 0:
        labels = [draw_label(rng, "IXYZ", width) for _ in range(6)]
        return SparsePauliOp(labels, rng.normal(size=6))
    chain = ising(width) if kind == 1 else heisenberg(width)
    return chain + rng.normal() * average("Z", width) * width


def compute_states(H, start, times):
    matrix = H.to_matrix() if isinstance(H, SparsePauliOp) else np.array(H)
    vector = Statevector.from_label(start).data if isinstance(start, str) else start
    return np.transpose([scipy.linalg.expm(-1j * t * matrix) @ vector for t in times])


def compute_means(H, start, times, observables):
    states = compute_states(H, start, times)
    images = [M.to_matrix() @ states for M in observables]
    return np.array([(states.conj() * image).sum(axis=0).real for image in images])


@pytest.mark.parametrize("seed", range(6))
def test_the_circuit_is_within_tol_with_its_phase(seed):
    rng = np.random.default_rng(seed)
    H, time = draw_hamiltonian(rng), rng.uniform(-1, 1)
    H = H + SparsePauliOp("I" * H.num_qubits, 0.7)
    error = Operator(qalgos.circuits.evolution(H, time)).data - scipy.linalg.expm(
        -1j * time * H.to_matrix()
    )
    assert np.linalg.norm(error, 2) <= 0.01


def test_the_time_may_be_a_parameter():
    time, H = Parameter("t"), ising(3) + SparsePauliOp("III")
    bound = qalgos.circuits.evolution(H, time, steps=4).assign_parameters([0.6])
    assert Operator(bound) == Operator(qalgos.circuits.evolution(H, 0.6, steps=4))
    assert cx_count(bound) == 4 * 4
    for options in ({}, {"steps": 2, "tol": 0.1}):
        with pytest.raises(InputError, match="steps"):
            qalgos.circuits.evolution(H, time, **options)


@pytest.mark.parametrize("seed", mark_slow(range(100), slow=range(12, 100)))
def test_observables_keep_tol_and_their_uncertainty(seed):
    rng = np.random.default_rng([35, seed])
    H, tol = draw_hamiltonian(rng), 10 ** rng.uniform(-3, -1)
    start, times = draw_label(rng, "01+-", H.num_qubits), [0, *rng.uniform(-3, 3, 2)]
    observables = [SparsePauliOp(draw_label(rng, "IIXYZ", H.num_qubits)) for _ in range(3)]
    result = qalgos.evolve(H, start, times, observables=observables, tol=tol)
    errors = np.abs(result.expectation - compute_means(H, start, times, observables))
    assert errors.max() <= tol and (errors <= 3 * result.uncertainty + 1e-9).all()


def test_error_bars_from_shots():
    H, times, observables = heisenberg(3), np.linspace(0, 1, 10), [average("Z", 3), ising(3)]
    result = qalgos.evolve(H, "0+1", times, observables=observables, shots=4000, seed=1)
    sigmas = (result.expectation - compute_means(H, "0+1", times, observables)) / result.uncertainty
    assert np.abs(sigmas).max() < 3.5 and 0.4 < np.sqrt(np.mean(sigmas**2)) < 1.4


@pytest.mark.parametrize("shots", [None, 200_000])
def test_with_no_observables_the_states_are_returned(shots):
    H, start, times = (
        [[1, 2j, 0], [-2j, 0, 1], [0, 1, -1]],
        np.array([0.6, 0, 0.8j]),
        [0.2, -0.7, 0],
    )
    result = qalgos.evolve(H, start, times, tol=0.03, shots=shots, seed=1)
    errors = np.linalg.norm(result.y - compute_states(H, start, times), axis=0)
    assert errors.max() < 0.03 and result.expectation is None


def test_four_ising_spins_take_at_most_100_gates():
    H, observables = ising(4), [average("Z", 4)]
    result = qalgos.evolve(H, "0000", 2, observables=observables)
    assert max(map(cx_count, result.execution.circuits)) <= 100
    assert abs(result.expectation - compute_means(H, "0000", [2], observables)) < 0.01


def test_a_long_chain_keeps_only_the_light_cone():
    result = qalgos.evolve(ising(100), "+" * 100, 1, observables=on_site("X", 50, 100))
    # The critical chain, by free fermions: ⟨X⟩ = 1/2 + J₁(8t)/(8t).
    assert abs(result.expectation - (0.5 + scipy.special.j1(8) / 8)) < 0.01
    assert result.circuit.num_qubits <= 17


def test_the_light_cone_goes_on_through_the_states_circuit():
    state = QuantumCircuit(40)
    state.h(0)
    state.cx(0, 39)
    state.cx(5, 6)
    observable = SparsePauliOp.from_sparse_list([("XX", [0, 39], 1), ("", [], 2)], 40)
    result = qalgos.evolve(on_site("Z", 39, 40), state, [0.3], observables={"pair": observable})
    assert np.allclose(result.expectation, 2 + np.cos(0.6)) and result.circuit.num_qubits == 2


@pytest.mark.parametrize(
    ("observables", "names"),
    [
        ("ZI + IZ", ("ZI + IZ",)),
        ({"ZI": 1, "IZ": 1}, ("observable 0",)),
        ([("ZI", 1), ("IZ", 1)], ("observable 0",)),
        (np.diag([2, 0, 0, -2]).tolist(), ("observable 0",)),
        ([np.diag([2, 0, 0, -2]), "XX"], ("observable 0", "XX")),
        ({"total": "ZI + IZ"}, ("total",)),
    ],
    ids=str,
)
def test_every_form_of_observables(observables, names):
    result = qalgos.evolve("XI + IX", "00", 0.4, observables=observables)
    assert result.names == names and np.isclose(result.expectation[0, 0], 2 * np.cos(0.8))


@pytest.mark.parametrize(
    ("error", "message", "arguments", "options"),
    [
        (InputError, "Hermitian", ([[0, 1], [0, 0]], "0", 1), {}),
        (InputError, "real", ("X", "0", 1j), {}),
        (InputError, "Pad", ("XX", "00", 1), {"observables": "Z"}),
        (InputError, "empty", ("X", "0", 1), {"observables": []}),
        (LimitError, "shorter", ("X + Z", "0", 1e7), {"observables": "Z"}),
        (LimitError, "shorter", ("X + Z", "0", 1e7), {}),
        (LimitError, "observables", (ising(30), "0" * 30, 1), {}),
        (LimitError, "apply_function", (np.eye(128), "0" * 7, 1), {}),
    ],
)
def test_bad_input(error, message, arguments, options):
    with pytest.raises(error, match=message):
        qalgos.evolve(*arguments, **options)


def test_noise_is_reported():
    with pytest.warns(QalgosWarning, match="noise"):
        qalgos.evolve(ising(3), "000", 1, observables="ZZI", backend=RandomBits(seed=1), seed=1)


@pytest.mark.integration
def test_a_chain_on_a_free_device():
    H, times, observables = ising(4), [1, 2], [average("Z", 4), average("X", 4)]
    device = qalgos.Profile("fake_kingston", unreported_noise=2, seeds=1)
    result = qalgos.evolve(H, "0000", times, observables=observables, backend=device, seed=1)
    errors = np.abs(result.expectation - compute_means(H, "0000", times, observables))
    assert errors.max() < 0.05 and (errors < 2 * result.uncertainty).all()


def test_the_command(cli):
    arguments = "evolve", "XI + IX", "00", "--times", "0,0.4", "--observable", "IZ"
    assert "0.6967" in cli(*arguments, "--output", "z.csv", "--plot", "z.png").stdout
    assert np.allclose(pd.read_csv("z.csv")["IZ"], [1, np.cos(0.8)])
    assert json.loads(cli(*arguments[:5], "--json").stdout)["y"][0][0] == pytest.approx([1, 0])
    assert cli(*arguments[:4], "soon").exit_code == 2
