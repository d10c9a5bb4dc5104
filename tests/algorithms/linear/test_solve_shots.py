import json

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

import qalgos
from benchmarks.systems import SYSTEMS
from tests.helpers import distance, list_sampled_runs

PAULIS = SparsePauliOp(["ZI", "XX", "YZ", "II"], [1, 0.5, -0.7, 0.2])
CASES = {
    "small": (SYSTEMS["W1"][0], [9 / 8, 3 / 8], np.array([[1, 2], [2, -1]]), 0),
    "zeros": (SYSTEMS["W5"][0], [-1, 0, 0, 2], PAULIS, 0),
    "complex": ([[2, 1j, 0], [0, 3, 1], [1, 0, -2]], [1, 0, -1j], np.diag([1, 2, 3]), 0),
    "amplified": (np.diag([1, 4]), [0.05, -1], np.array([[0, 1], [1, 0]]), 2),
    "scaled": ([[2, 30], [30, 1800]], [1, -0.04], np.eye(2), 0),
}


@pytest.mark.parametrize("name", CASES)
def test_one_sigma_errors_cover_the_truth(name):
    A, x, M, rounds = CASES[name]
    x = np.array(x)
    value = (x.conj() @ (M.to_matrix() if M is PAULIS else M) @ x).real
    plan = qalgos.plan_solve(A, A @ x, observable=M, readout="x", amplify=rounds)
    runs = [run.decode() for run in list_sampled_runs(plan, 2000, 200)]
    covered = {
        "x": [np.abs(r.x - x) <= r.stderr for r in runs],
        "norm": [abs(r.norm - np.linalg.norm(x)) <= r.norm_stderr for r in runs],
        "expectation": [abs(r.expectation - value) <= r.expectation_stderr for r in runs],
    }
    for what, hits in covered.items():
        assert 0.6 <= np.mean(hits) <= 0.8, what


def test_exact_observables():
    A, b = SYSTEMS["W5"]
    x = np.linalg.solve(A, b * [1, 1j, 1, 1])
    value = (x.conj() @ PAULIS.to_matrix() @ x).real
    for M in (PAULIS, PAULIS.to_matrix()):
        result = qalgos.solve(A, A @ x, observable=M, tol=1e-5)
        assert result.expectation == pytest.approx(value, rel=1e-3)
        assert result.normalized_expectation == pytest.approx(value / np.vdot(x, x).real, rel=1e-3)


def test_only_what_is_asked_for_is_measured():
    def names(**options):
        return [c.name for c in qalgos.plan_solve(*SYSTEMS["W1"], **options).circuits]

    assert names() == ["hhl", "real_part"]
    assert names(readout="norm") == names(observable=SparsePauliOp("Z")) == ["hhl"]
    assert names(observable=SparsePauliOp("X")) == ["hhl", "observable"]
    assert qalgos.solve(*SYSTEMS["W1"], readout="norm", shots=100, seed=1).x is None


@pytest.mark.parametrize("shots", [None, 4000])
def test_amplification_chooses_its_rounds(shots):
    A, b = np.diag([1, 10]), [0.02, -1]
    plain, boosted = (qalgos.solve(A, b, amplify=on, shots=shots, seed=1) for on in (False, True))
    assert plain.success_probability < 0.02 and boosted.success_probability > 0.9
    assert distance(boosted.x, np.array([0.02, -0.1])) < 0.05


def test_no_good_shot_is_an_error():
    with pytest.raises(qalgos.RunError, match="more shots"):
        qalgos.solve([[101, 100], [100, 101]], [1, 1], shots=3, seed=1)


def test_seed_repeats_a_run():
    first, again, other = (qalgos.solve(*SYSTEMS["W1"], shots=500, seed=s) for s in (1, 1, 2))
    assert first.counts == again.counts != other.counts


@pytest.mark.parametrize(
    ("backend", "name"),
    [
        (AerSimulator(method="matrix_product_state"), "aer_simulator_matrix_product_state"),
        (StatevectorSampler(seed=1), "StatevectorSampler"),
        (SamplerV2(seed=1), "SamplerV2"),
        (BasicSimulator(), "basic_simulator"),
    ],
)
def test_any_backend_is_honoured(backend, name):
    result = qalgos.solve(*SYSTEMS["W1"], backend=backend, shots=4000, seed=1)
    assert result.backend == name
    assert distance(result.x, np.array([9 / 8, 3 / 8])) < 0.06


def test_result_as_json_and_text():
    result = qalgos.solve([[2, 0], [0, 1]], [2j, 1], tol=1e-4)
    data = json.loads(json.dumps(result.to_dict()))
    np.testing.assert_allclose(data["x"], [[0, 1], [1, 0]], atol=1e-3)
    assert data["resources"]["qubits"] == result.circuit.num_qubits
    assert len(repr(result)) < 200 and "diagonalisation" in result._repr_html_()


@pytest.mark.integration
def test_too_many_rounds_widen_the_error():
    plan = qalgos.plan_solve(*SYSTEMS["W1"], readout="norm", amplify=6)
    runs = [qalgos.run(plan, shots=200, seed=seed) for seed in range(60)]
    misses = [abs(r.norm - np.hypot(9 / 8, 3 / 8)) / r.norm_stderr for r in runs]
    assert np.median(misses) < 1 and max(misses) < 6


def test_very_many_shots():
    with pytest.warns(qalgos.QalgosWarning, match="Loosen tol"):
        result = qalgos.solve(*SYSTEMS["W1"], tol=1e-4, shots=10**7, seed=1)
    assert sum(result.counts[1].values()) == 10**7
    assert (
        np.abs(result.x - [9 / 8, 3 / 8]) < 4 * result.stderr
    ).all() and result.stderr.max() < 4e-4
