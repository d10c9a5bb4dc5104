from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import SparsePauliOp, Statevector, random_unitary

import qalgos
from benchmarks.workloads import heisenberg, ising
from qalgos import InputError, LimitError, QalgosWarning
from qalgos.backends.cost import count_operations
from qalgos.backends.outcomes import draw_shots, from_counts
from qalgos.runs import read_run_options
from tests.helpers import (
    mark_integration,
    mark_slow,
    random_pauli_sum,
    read_hydrogen,
    weigh_spectrum,
)

SPIN = SparsePauliOp(["X", "Z"], [0.6, 0.8])  # Its eigenvalues are ±1.
QUICK = qalgos.Profile("fake_boston", seeds=2)


def covers(result, values):
    low, high = result.intervals.T[:, :, None]
    return ((low <= values) & (values <= high)).any(axis=1)


def plan_for(loop, backend):
    return loop.start(read_run_options(backend)).plan


@pytest.mark.parametrize("H", [SPIN, ising(3), heisenberg(3)], ids=["spin", "mirror", "no mirror"])
def test_the_signal_is_the_states_overlap_with_itself(H):
    state = Statevector(random_unitary(2**H.num_qubits, seed=1).data[:, 0])
    series = qalgos.estimate_eigenvalues(H, state.data, method="series").series
    values, weights = weigh_spectrum(H, state)
    exact = np.exp(1j * np.outer(series.times, values - series.centre)) @ weights
    np.testing.assert_allclose(series.signal[:4], exact[:4], atol=0.05)
    np.testing.assert_allclose(series.fit, series.signal, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_gives_every_eigenvalue_with_its_weight(seed):
    rng = np.random.default_rng(seed)
    A, state = rng.normal(size=(size := 2 + seed, size)), rng.normal(size=size)
    values, vectors = np.linalg.eigh(A + A.T)
    result = qalgos.estimate_eigenvalues(A + A.T, state, method="series")
    np.testing.assert_allclose(result.eigenvalues, values, atol=1e-6)
    np.testing.assert_allclose(result.weights, (state @ vectors) ** 2 / (state @ state), atol=1e-6)
    assert result.method == "series" and result.powers == "diagonalised" and not result.bits


@pytest.mark.parametrize("phase", [0.5, 0.9993])
@pytest.mark.parametrize("precision", [1e-2, 1e-7])
def test_a_phase_is_within_its_precision(phase, precision):
    gate = PhaseGate(2 * np.pi * phase)
    result = qalgos.estimate_phase(
        gate, "1", method="series", precision=precision, shots=999, seed=1
    )
    assert abs((result.phase - phase + 0.5) % 1 - 0.5) < precision and 0 <= result.phase < 1
    assert np.ptp(result.interval) < 2 * precision and len(result.phases) == 1


def test_powers_may_be_repeated_or_supplied():
    wide = QuantumCircuit(7)
    wide.p(2 * np.pi * 0.3, 6)
    repeated = qalgos.estimate_phase(wide, {6}, method="series")
    powers = [PhaseGate(2 * np.pi * 0.3 * 2**k) for k in range(3)]
    supplied = qalgos.estimate_phase(powers[0], "1", method="series", powers=powers)
    assert repeated.powers == "repeated" and supplied.series.times[-1] == 7
    np.testing.assert_allclose([repeated.phase, supplied.phase], 0.3, atol=1e-7)


def test_a_qubit_that_only_controls_is_pulsed_in_every_step():
    """Otherwise twirling would leave its coherent errors to add up, and split each frequency."""
    H = SparsePauliOp(["ZX", "IZ"], [1, 0.7])
    plan = qalgos.plan_eigenvalues(H, [1, 2, 3, 5], method="series")
    pulses = count_operations(plan.circuits[0])["sxdg"]
    assert pulses >= plan.decoder.phases.schedule.steps[0]
    np.testing.assert_allclose(qalgos.run(plan).eigenvalues, [-(1.49**0.5), 1.49**0.5], atol=1e-3)


def test_step_error_is_extrapolated_away():
    plan = qalgos.plan_eigenvalues(ising(4), "++++", precision=0.02, method="series")
    schedule, result = plan.decoder.phases.schedule, qalgos.run(plan)
    length = (schedule.powers * result.series.times[1] / 2 / schedule.steps.clip(1)).max()
    assert length > 0.25  # Such steps alone would err by 0.05.
    assert abs(result.eigenvalues[0] - weigh_spectrum(ising(4), "++++")[0][0]) < 0.002


def test_commuting_terms_take_one_step():
    H = SparsePauliOp(["ZZ", "XX", "II"], [1, 0.5, 7])
    plan = qalgos.plan_eigenvalues(H, [1, 0, 1, 0], precision=1e-5, method="series")
    assert plan.decoder.phases.schedule.steps.max() == 1
    np.testing.assert_allclose(qalgos.run(plan).eigenvalues, [5.5, 6.5, 7.5, 8.5], atol=1e-7)


@pytest.mark.parametrize("H", [np.eye(2) * 3, SparsePauliOp("II", 3)], ids=["matrix", "sum"])
def test_a_constant_is_its_own_eigenvalue(H):
    state = "0" * (1 + isinstance(H, SparsePauliOp))
    assert qalgos.estimate_eigenvalues(H, state, method="series").eigenvalues == pytest.approx([3])


def test_a_pauli_sum_is_never_made_a_matrix(monkeypatch):
    monkeypatch.setattr(SparsePauliOp, "to_matrix", None)
    monkeypatch.setattr(np.linalg, "eigh", None)
    assert qalgos.plan_eigenvalues(heisenberg(4), "0101", method="series").circuits


def test_a_drift_of_the_ancilla_is_no_energy():
    plan = qalgos.plan_eigenvalues(SparsePauliOp("Z"), "0", method="series")

    def drift(circuit):
        drifted, time = circuit.copy_empty_like(), abs(circuit.count_ops().get("close", 0))
        for item in circuit.data:
            drifted.append(item)
            if item.name == "h" and drifted.count_ops()["h"] == 1:
                drifted.rz(0.3 * time, item.qubits[0])
        return drifted

    result = qalgos.run(replace(plan, circuits=tuple(map(drift, plan.circuits))))
    assert np.abs(result.series.signal[1:]) == pytest.approx(np.cos(0.3))
    assert np.angle(result.series.signal / np.exp(1j * result.series.times)) == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize(
    "ones", mark_integration([0.5, 0.1, 0.0], [0.1, 0.0]), ids=["uniform", "biased", "stuck"]
)
@pytest.mark.parametrize("kind", ["phase", "eigenvalues"])
def test_noise_yields_nothing(kind, ones):
    rng = np.random.default_rng(1)
    build, operator = (
        (qalgos.plan_phase, PhaseGate(1)) if kind == "phase" else (qalgos.plan_eigenvalues, SPIN)
    )
    run = qalgos.run(build(operator, "1", method="series")).execution
    for _ in range(2):
        draws = rng.binomial(4096, ones, len(run.circuits)).tolist()
        outcomes = tuple(from_counts({0: 4096 - k, 1: k}) for k in draws)
        with pytest.warns(QalgosWarning, match="no frequency that noise could not explain"):
            result = replace(run, outcomes=outcomes, shots=4096).decode()
        assert not len(result.weights) and "none that noise" in repr(result)
    assert result.to_dict()["intervals"] == [] and qalgos.plots.plot(result).axes[0].has_data()


@pytest.mark.integration
def test_intervals_cover_with_shots():
    covered = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        H = random_pauli_sum(rng, 2, 4)
        run = qalgos.estimate_eigenvalues(H, "0+", method="series").execution
        for _ in range(7):
            outcomes = tuple(draw_shots(outcome, 1000, rng) for outcome in run.outcomes)
            result = replace(run, outcomes=outcomes, shots=1000).decode()
            covered.append(len(result.weights) and covers(result, weigh_spectrum(H, "0+")[0]).all())
    assert np.mean(covered) > 0.9


@pytest.mark.integration
@pytest.mark.parametrize(
    "options",
    [{}, {"twirling": False, "dynamical_decoupling": False}],
    ids=["suppressed", "bare"],
)
def test_hydrogen_on_a_device_with_hidden_errors(options):
    H = read_hydrogen()
    profile = replace(QUICK, unreported_noise=1, **options)
    result = qalgos.estimate_eigenvalues(H, "0011", precision=0.0016, backend=profile, seed=1)
    values = weigh_spectrum(H, "0011")[0]
    assert abs(result.eigenvalues[0] - values[0]) < 0.0016 and covers(result, values)[0]
    assert max(result.resources.two_qubit_gates_by_circuit) == 1 and result.total_shots <= 500_000


@pytest.mark.integration
@pytest.mark.parametrize("noise", mark_slow([0, 1], [0]))
@pytest.mark.parametrize(
    ("H", "state", "within"),
    [
        (ising(4), "++++", 0.02),
        pytest.param(ising(8), "+" * 8, 0.1, marks=pytest.mark.slow),
        pytest.param(heisenberg(4), "0101", 0.1, marks=pytest.mark.slow),
    ],
)
def test_chains_on_a_device(H, state, within, noise):
    profile = qalgos.Profile("fake_boston", unreported_noise=noise)
    result = qalgos.estimate_eigenvalues(H, state, backend=profile, seed=2)
    values = weigh_spectrum(H, state)[0]
    assert abs(result.eigenvalues[0] - values[0]) < within and covers(result, values)[0]


def test_the_method_suits_the_back_end(capsys):
    loop = qalgos.loop_phase(PhaseGate(1), "1")
    assert len(plan_for(loop, None).circuits) == 1 < len(plan_for(loop, QUICK).circuits)
    assert "Chose the method series for fake_boston" in capsys.readouterr().err
    assert len(plan_for(qalgos.loop_phase(PhaseGate(1), "1", bits=3), QUICK).circuits) == 1
    noisy = qalgos.loop_phase(random_unitary(8, seed=1), "000", bits=24)
    assert len(plan_for(noisy, QUICK).circuits) > 1


def test_a_real_device_keeps_a_clock_that_it_can_run(ibm):
    profile = qalgos.Profile("ibm_boston", seeds=1)
    assert len(plan_for(qalgos.loop_phase(PhaseGate(1), "1"), profile).circuits) == 1
    assert len(plan_for(qalgos.loop_eigenvalues(ising(4), "++++"), profile).circuits) == 96


@pytest.mark.integration
def test_a_series_is_cut_to_what_the_device_can_keep(capsys):
    plan = plan_for(qalgos.loop_eigenvalues(ising(4), "++++", precision=1e-6), QUICK)
    longest = replace(plan, circuits=plan.circuits[:1])
    with pytest.warns(QalgosWarning, match="cannot reach precision"):
        assert 0.15 < qalgos.estimate(longest, QUICK).error_free_probability < 0.35
    assert "short of the precision" in capsys.readouterr().err


def test_the_command_queues_and_plots_a_series(cli):
    words = "phase", "2 1; 1 2", "0", "--hamiltonian", "--method", "series"
    job_id = cli(*words, "--submit").stdout.strip()
    shown = cli("fetch", job_id, "--plot", "p.png").stdout
    assert "[1, 3]" in shown and "series of 24 times" in shown and Path("p.png").stat().st_size


def test_bad_requests():
    with pytest.raises(InputError, match="series"):
        qalgos.estimate_eigenvalues(SPIN, "0", method="serie")
    with pytest.raises(InputError, match="no clock"):
        qalgos.plan_phase(PhaseGate(1), "1", method="series", window="sine")
    with pytest.raises(LimitError, match="less precision"):
        qalgos.plan_eigenvalues(SPIN, "0", precision=1e-9, method="series")
    with pytest.raises(LimitError, match="less precision"):
        qalgos.plan_phase(PhaseGate(1), "1", precision=1e-30, method="series")


@pytest.mark.parametrize(("size", "precision"), [(16, 0.01), (13, None)])
def test_more_eigenvalues_than_a_series_can_fit_draw_a_warning(size, precision):
    values = np.linspace(-1, 1, size)
    with pytest.warns(QalgosWarning, match="do not fit the whole signal"):
        result = qalgos.estimate_eigenvalues(
            np.diag(values), np.ones(size), precision=precision, method="series"
        )
    assert covers(result, values).all() and not result.series.fits
