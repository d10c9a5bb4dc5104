"""A quote says what error to expect, and a named precision is a promise."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import PhaseGate

import qalgos
from benchmarks.backends import make_free_device
from benchmarks.systems import SYSTEMS
from qalgos import Profile, QalgosWarning
from tests.cases import CASES, LOOPS
from tests.helpers import distance, list_sampled_runs

QUICK = Profile("fake_boston", seeds=1, optimization_level=1)
WITHOUT_A_TOLERANCE = "count likelihood period xor_period order factor log short circuit search"
ION = Path(__file__).parents[2] / "examples" / "h3_plus.fcidump"


@pytest.mark.parametrize("name", CASES | LOOPS)
def test_a_call_has_an_expected_error_if_it_has_a_tol_or_a_precision(name):
    quote = qalgos.estimate((CASES | LOOPS)[name][0](), shots=4000)
    if name in WITHOUT_A_TOLERANCE.split():
        assert quote.expected_error is None and "expected error" not in quote.summary()
    else:
        assert 0 < quote.expected_error < 1 and "expected error" in quote.summary()


@pytest.mark.parametrize("shots", [1000, 100_000])
def test_the_expected_error_of_shots_is_the_true_one(shots):
    plan, truth = qalgos.plan_solve(*SYSTEMS["W2"], tol=1e-3), np.linalg.solve(*SYSTEMS["W2"])
    errors = [distance(run.decode().x, truth) for run in list_sampled_runs(plan, shots, 20)]
    assert 1 / 3 < qalgos.estimate(plan, shots=shots).expected_error / np.median(errors) < 3


@pytest.mark.integration
def test_the_expected_error_on_a_device_is_near_the_true_one():
    ratios = []
    for case, name in enumerate(["W1", "W2", "W5"]):
        loop, device = qalgos.loop_solve(*SYSTEMS[name]), make_free_device(case)
        error = distance(qalgos.run(loop, device, seed=case).x, np.linalg.solve(*SYSTEMS[name]))
        ratios.append(qalgos.estimate(loop, device).expected_error / error)
    assert 1 / 3 < np.median(ratios) < 3


def test_refinement_is_expected_to_keep_its_tol_and_one_run_is_not():
    refined, single = (
        qalgos.estimate(qalgos.loop_solve(*SYSTEMS["W1"], tol=1e-4, refine=refine), QUICK)
        for refine in (True, False)
    )
    assert refined.expected_error <= 1e-4 and single.expected_error > 1e-2


def test_the_shell_shows_it(cli):
    words = "solve", "2 1; 1 3", "1 0", "--dry-run", "--shots", 1000
    assert "expected error" in cli(*words).stdout
    assert 0.01 < json.loads(cli(*words, "--json").stdout)["expected_error"] < 0.1


def test_a_precision_that_a_device_misses_is_a_miss():
    plan = qalgos.plan_phase(PhaseGate(1), "1", precision=1e-3, method="iterative")
    with pytest.warns(QalgosWarning, match="cannot reach precision = 0.001"):
        result = qalgos.run(plan, qalgos.Profile("fake_fez", seeds=1, unreported_noise=30), seed=1)
    assert result.miss.option == "precision" and result.miss.error == result.reach[0] > 1e-3
    assert qalgos.run(plan).miss is None


@pytest.mark.integration
def test_a_molecule_too_large_for_a_device_warns_in_the_quote_and_in_the_result():
    loop = qalgos.loop_eigenvalues(qalgos.files.read_matrix(ION), precision=0.0016)
    with pytest.warns(QalgosWarning, match="cannot reach precision = 0.0016"):
        assert qalgos.estimate(loop, QUICK).expected_error > 0.01
    with pytest.warns(QalgosWarning, match="cannot reach precision = 0.0016"):
        result = qalgos.run(loop, QUICK, shots=1024, seed=1)
    low, high = result.intervals[0]
    assert result.miss.error > 0.0016 and low < -1.2296 < high


def test_at_ibm_that_warning_comes_before_the_post(ibm, capsys):
    loop = qalgos.loop_amplitude(qalgos.circuits.prepare_state([3, 4]), [0], precision=1e-4)
    with pytest.raises(
        QalgosWarning, match="cannot reach precision"
    ):  # The tests make it an error.
        qalgos.submit(loop, Profile("ibm_boston", seeds=1))
    assert not ibm.jobs
    qalgos.submit(qalgos.plan_solve(*SYSTEMS["W1"]), Profile("ibm_boston", seeds=1))
    assert "expected error about" in capsys.readouterr().err
