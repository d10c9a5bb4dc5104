from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime import Sampler

import qalgos
from benchmarks.systems import SYSTEMS
from qalgos import InputError, LimitError, Profile, QalgosWarning
from qalgos.backends.devices.target import build_working_target
from qalgos.backends.simulators.noisy import load_fake_backend
from tests.helpers import bell, distance, feed_forward

PROFILES = Path(__file__).parents[2] / "backends"


@pytest.mark.integration
def test_w1_on_fake_boston():
    result = qalgos.solve(*SYSTEMS["W1"], backend=PROFILES / "rehearsal.toml", seed=1)
    assert (result.backend, result.shots) == ("fake_boston", 20_000)
    assert distance(result.x, np.array([9 / 8, 3 / 8])) < 0.1
    assert result.resources.two_qubit_gates <= 28
    assert 0.02 < result.device_error < 0.2
    assert result.resources == qalgos.estimate(
        qalgos.plan_solve(*SYSTEMS["W1"], tol=result.tol), "fake_boston", shots=20_000
    )


def test_readout_mitigation_helps_and_keeps_the_counts():
    circuit = QuantumCircuit(3)
    circuit.x([0, 2])
    plain, mitigated = (
        qalgos.run(
            qalgos.plan_circuit(circuit), Profile("fake_manila", readout_mitigation=on), seed=1
        )
        for on in (False, True)
    )
    assert plain.counts == mitigated.counts
    assert plain.distribution["101"] < 0.96 < 0.985 < mitigated.distribution["101"]


def test_dead_couplers_are_not_offered_to_the_compiler():
    device = load_fake_backend("fake_fez")
    assert max(known.error for known in device.target["cz"].values()) == 1
    assert max(known.error for known in build_working_target(device)["cz"].values()) < 0.25


def test_dynamic_circuits_run_or_say_why_not():
    plan = qalgos.plan_circuit(feed_forward())
    distribution = qalgos.run(plan, "fake_fez", shots=500, seed=1).distribution
    assert min(distribution["00"], distribution["11"]) > 0.4
    with pytest.raises(InputError, match="lacks dynamic circuits"):
        qalgos.estimate(plan, "fake_miami")


def test_backend_objects_are_honoured():
    flip = NoiseModel()
    flip.add_all_qubit_readout_error(ReadoutError([[0, 1], [1, 0]]))
    zero = qalgos.plan_circuit(QuantumCircuit(2))
    assert qalgos.run(zero, AerSimulator(noise_model=flip)).distribution == {"11": 1}
    for backend in (
        GenericBackendV2(3, seed=1),
        Sampler(load_fake_backend("fake_manila"), {"simulator": {"seed_simulator": 1}}),
    ):
        result = qalgos.run(qalgos.plan_circuit(bell()), backend, shots=500, seed=1)
        assert result.distribution["00"] + result.distribution["11"] > 0.9 and result.device_error


@pytest.mark.integration
def test_hopeless_runs():
    plan = qalgos.plan_solve(*SYSTEMS["W4"], readout="norm")
    with pytest.warns(QalgosWarning, match="noise"), pytest.raises(LimitError, match=r"hours|days"):
        qalgos.run(plan, Profile("fake_fez", seeds=1), shots=10**6)
    with pytest.raises(LimitError, match="qubits"):
        qalgos.estimate(plan, "fake_manila")


@pytest.mark.parametrize("path", sorted(PROFILES.glob("*.toml")), ids=lambda path: path.name)
def test_shipped_profiles_load(path):
    assert qalgos.load_profile(path).backend in ("aer", "fake_boston", "least_busy")


def test_aer_options_pass_through():
    Path("single.toml").write_text('backend = "aer"\n[aer]\nprecision = "single"\n')
    with pytest.warns(QalgosWarning, match="1e-6"):
        single = qalgos.solve(*SYSTEMS["W2"], backend="single.toml").x
    double = qalgos.solve(*SYSTEMS["W2"], backend=PROFILES / "aer.toml").x
    assert 1e-10 < distance(single, double) < 1e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('backend = "aer"\nshot = 5', "Did you mean 'shots'"),
        ('backend = "aer"\n[supression]\ntwirling = true', "Did you mean 'suppression'"),
        ('backend = "aer"\ntwirling = true', r"belongs under \[suppression\]"),
        ('backend = "aer"\nforce = "yes"', "true or false"),
        ('backend = "aer"\n[aer]\nprecison = "single"', "Did you mean 'precision'"),
        ('backend = "fake_fezz"', "Did you mean 'fake_fez'"),
        ("shots = 5", "not named"),
        ("backend = aer", "line 1"),
    ],
)
def test_bad_profiles(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        qalgos.run(qalgos.plan_circuit(bell()), "bad.toml")


def test_a_sampler_without_conditionals_gets_the_static_form():
    with pytest.warns(QalgosWarning, match="static form"):
        assert qalgos.find_order(2, 15, backend=StatevectorSampler(seed=1), bits=4).order == 4


def test_a_simulators_own_seed_holds():
    plan = qalgos.plan_circuit(bell())
    first, again = (qalgos.run(plan, AerSimulator(seed_simulator=3), shots=999) for _ in range(2))
    assert first.counts == again.counts
