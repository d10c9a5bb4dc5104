"""Echo circuits measure a backend's noise, in the same job and at no higher price."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import QiskitRuntimeService, Sampler

import qalgos
from benchmarks.backends import RandomBits, make_noise_model, make_noisy_aer
from benchmarks.systems import SYSTEMS
from qalgos import Profile
from qalgos.backends.devices.compilation import Compiled
from qalgos.backends.devices.cost import DeviceCost
from qalgos.backends.devices.echo import Echo, Echoes, build_echoes
from qalgos.backends.devices.pricing import add_echoes, cut_into_slices, pack_jobs
from tests.helpers import bell, feed_forward

W1 = qalgos.plan_solve(*SYSTEMS["W1"])
PAUSE = 250e-6


def plan_chain(gates):
    """Four qubits and a known number of CX gates, with echoes."""
    circuit = QuantumCircuit(4)
    for k in range(gates):
        circuit.rx(1.0 + k, k % 4)
        circuit.cx(k % 3, k % 3 + 1)
        circuit.barrier()
    return replace(qalgos.plan_circuit(circuit), echo=True)


@pytest.mark.parametrize("gates", [["cz"], ["ecr"], ["cx"], ["cz", "rzz", "rx"]], ids=str)
def test_without_noise_an_echo_returns_its_pattern(gates):
    source = random_circuit(4, 8, seed=4, measure=True)
    circuit = transpile(source, basis_gates=[*gates, "sx", "x", "rz"], seed_transpiler=1)
    echoes, circuits = build_echoes([circuit], 0, None, readout=True)
    for echo, built in zip(echoes.echoes, circuits, strict=True):
        state = Statevector(built.remove_final_measurements(inplace=False))
        assert echo.pattern == 0b0101 and state.probabilities()[0b0101] == pytest.approx(1)
    assert 0.6 < circuits[0].num_nonlocal_gates() / circuit.num_nonlocal_gates() < 1.4
    assert set(circuits[1].count_ops()) == {"x", "barrier", "measure"}


def test_the_echo_of_a_dynamic_circuit_is_static():
    circuit = feed_forward().compose(feed_forward())
    echoes, (built,) = build_echoes([circuit], 0, None, readout=False)
    state = Statevector(built.remove_final_measurements(inplace=False))
    assert state.probabilities()[echoes.echoes[0].pattern] == pytest.approx(1)


@pytest.mark.parametrize(("gates", "error"), [(40, 0.005), (60, 0.02)])
def test_the_measured_noise_is_that_of_the_model(gates, error):
    result = qalgos.run(plan_chain(gates), make_noisy_aer(depolarising=error), shots=64_000, seed=1)
    # 15 in 16 of the depolarising errors are not the identity, and two pulses precede each CX.
    loss = gates * error * (15 / 16 + 2 * 0.075)
    assert -np.log(1 - result.device_error) == pytest.approx(loss, rel=0.3)


@pytest.mark.parametrize("rates", [[0.05] * 5, [0.1, 0, 0, 0, 0], [0.01, 0.06, 0.01, 0.01, 0.01]])
def test_misreads_are_measured_and_mitigated_without_a_calibration(rates):
    noise = NoiseModel()
    for qubit, rate in enumerate(rates):
        noise.add_readout_error(ReadoutError([[1 - rate, rate], [rate, 1 - rate]]), [qubit])
    backend, M = AerSimulator(noise_model=noise), np.diag([1, -1])
    result = qalgos.solve(*SYSTEMS["W1"], observable=M, backend=backend, shots=40_000, seed=1)
    assert abs(result.expectation - 9 / 8) < min(2 * result.expectation_uncertainty, 0.08)
    assert 1 - result.device_error == pytest.approx(np.prod(1 - np.array(rates[:4])), abs=0.05)


@pytest.mark.parametrize("shots", [9, 40, 100])
def test_a_few_shots_do_not_condemn_a_good_backend(shots):
    backend = make_noisy_aer(depolarising=0.005, readout=0.01)
    plan = plan_chain(6)
    assert all(
        (qalgos.run(plan, backend, shots=shots, seed=k).device_error or 0) < 0.9 for k in range(8)
    )


@pytest.mark.parametrize("ones", [0, 0.1, 0.5, 1])
def test_no_biased_or_stuck_sampler_passes_for_a_clean_one(ones):
    assert qalgos.run(plan_chain(4), RandomBits(ones), shots=2048).device_error > 0.95


def test_errors_that_an_inverse_would_take_back_are_seen():
    circuit = QuantumCircuit(2)
    for k in range(30):
        circuit.rx(0.4 * k, [0, 1])
        circuit.cz(0, 1)
    plan = replace(qalgos.plan_circuit(circuit), echo=True)
    errors = [
        qalgos.run(plan, Profile("fake_fez", optimization_level=1, unreported_noise=level), seed=1)
        for level in (0, 8)
    ]
    assert errors[1].device_error > errors[0].device_error + 0.1


def test_shorter_circuits_lie_between_the_two_echoes():
    long, readout = Echo(1, 30, 100, 100, 10**8, 10**8 // 4), Echo(1, 30, 10, 10, 10**8, 10**8)
    shares = Echoes((100, 55, 10), (long, readout)).estimate_error_free()
    assert shares == pytest.approx([0.25, 0.5, 1], rel=1e-3)


@pytest.mark.parametrize("twirled", [False, True])
@pytest.mark.parametrize("shots", [32, 100, 1000, 4096, 9973, 20_000])
@pytest.mark.parametrize("microseconds", [[20], [10, 14, 30, 42], [1, 2, 3, 50], [45] * 7 + [5]])
def test_echoes_never_raise_the_price(microseconds, shots, twirled):
    count, echoes = len(microseconds), [max(microseconds), 1][: min(len(microseconds), 2)]
    costs = [DeviceCost(2, 1, 1, duration=t * 1e-6, error_free=1) for t in microseconds + echoes]
    flags = (twirled,) * count + (False,) * len(echoes)
    plain = Compiled((bell(),) * count, costs[:count], flags[:count])
    (before,) = pack_jobs(plain, shots, PAUSE, Profile(), {})
    positions, posted = range(count, len(costs)), Compiled((), costs, flags)
    after = add_echoes(before, positions, posted, cut_into_slices(shots), PAUSE, Profile())
    assert after.seconds <= before.seconds + 1e-12 and after.cap <= before.cap
    assert 0.99 * shots * count <= after.executions <= before.executions
    assert min(after.slices) >= 1 and after.slices[0] * after.slice_shots >= 0.87 * shots


@pytest.mark.parametrize(
    "backend",
    [None, "aer", "sparse", AerSimulator(), StatevectorSampler(), SamplerV2()],
    ids=lambda backend: backend if isinstance(backend, str) else type(backend).__name__,
)
def test_a_backend_that_is_known_to_be_noiseless_spends_no_shot(backend):
    result = qalgos.run(W1, backend, shots=400, seed=1)
    assert [sum(counts.values()) for counts in result.counts] == [400, 400]


@pytest.mark.parametrize(
    "build",
    [
        lambda noise: SamplerV2(seed=1, options={"backend_options": {"noise_model": noise}}),
        lambda noise: SamplerV2(seed=1, options={"run_options": {"noise_model": noise}}),
        lambda noise: BackendSamplerV2(backend=AerSimulator(noise_model=noise, seed_simulator=1)),
    ],
)
def test_noise_is_found_wherever_a_sampler_holds_it(build):
    result = qalgos.run(W1, build(make_noise_model(depolarising=0.01)), shots=8000)
    assert 0.1 < result.device_error < 0.3
    assert np.linalg.norm(result.x - [9 / 8, 3 / 8]) < 2 * np.linalg.norm(result.uncertainty)


def test_an_unknown_sampler_gets_one_job_of_the_plans_own_shots():
    with pytest.warns(qalgos.QalgosWarning, match="noise"):
        result = qalgos.run(W1, sampler := RandomBits(), shots=1000)
    (job,) = sampler.jobs
    assert [pub.circuit.name for pub in job[2:]] == ["echo", "echo"]
    assert sum(pub.shots for pub in job) == result.total_shots == 2000


def test_a_clean_sampler_of_ones_own_draws_no_warning():
    class Simple(StatevectorSampler):
        def run(self, circuits, *, shots):  # It takes neither tuples nor several numbers of shots.
            return super().run([circuit.copy() for circuit in circuits], shots=shots)

    result = qalgos.run(W1, Simple(seed=1), shots=4000)
    assert result.device_error is None and result.x == pytest.approx([9 / 8, 3 / 8], abs=0.1)


def test_ones_own_circuits_keep_all_their_shots():
    result = qalgos.run(qalgos.plan_circuit(bell()), "fake_manila", shots=1000, seed=1)
    assert sum(result.counts[0].values()) == 1000


@pytest.mark.parametrize("name", ["twirled", "bare", "own sampler", "dynamic"])
def test_at_ibm_the_echoes_share_the_job_and_its_price(ibm, name):
    backend = Profile("ibm_boston", seeds=1, twirling=name != "bare")
    if name == "own sampler":
        device = QiskitRuntimeService().backend("ibm_boston")
        backend = replace(backend, backend=Sampler(device, {"twirling": {"enable_gates": True}}))
    plan = qalgos.plan_order(2, 15) if name == "dynamic" else W1
    without = qalgos.estimate(replace(plan, echo=False), backend, shots=2048)
    result = qalgos.run(plan, backend, shots=2048)
    ((executions, seconds),), spent = ibm.meter.values(), result.resources
    assert executions == spent.executions == without.executions
    assert spent.device_seconds <= without.device_seconds
    assert seconds == pytest.approx(spent.device_seconds, rel=0.01)
    # The stand-in has no noise, so every shot of an echo must return.
    echoes = result.execution.echoes.echoes
    assert echoes and all(echo.returned == echo.shots >= 64 for echo in echoes)
    assert qalgos.fetch(result.job_id).execution.echoes == result.execution.echoes
