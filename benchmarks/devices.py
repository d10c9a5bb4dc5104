"""Answers on a noisy device, raw and mitigated, and the speed of its simulation."""

import warnings

import numpy as np
from qiskit_ibm_runtime import Sampler

import qalgos
from benchmarks.measure import DOCS, distance, table, timed
from benchmarks.systems import SYSTEMS
from qalgos.backends.simulators.noisy import load_fake_backend
from qalgos.plots.figures import CLASSICAL, QUANTUM, make_panels
from qalgos.runs import read_run_options
from qalgos.runs.staging import stage

DEVICE, SHOTS = "fake_boston", 20_000


def speed():
    plan, profile = qalgos.plan_solve(*SYSTEMS["W1"]), qalgos.Profile(DEVICE, extrapolation=False)
    qalgos.run(plan, "fake_manila", shots=1000)  # Pays for imports.
    ours, _ = timed(lambda: qalgos.run(plan, profile, shots=SHOTS, seed=1))
    circuits = stage(plan, read_run_options(profile, SHOTS)).prepare().compiled.circuits
    theirs, _ = timed(
        lambda: Sampler(load_fake_backend(DEVICE)).run(circuits, shots=SHOTS).result()
    )
    yield theirs, ours, theirs / ours


def accuracy(name):
    A, b = SYSTEMS[name]
    truth = np.linalg.solve(A, b)
    best = [qalgos.solve(A, b, backend=DEVICE, shots=SHOTS, seed=seed) for seed in range(5)]
    plan = qalgos.plan_solve(A, b, tol=best[0].tol)
    plain = qalgos.Profile(DEVICE, extrapolation=False, readout_mitigation=False)
    raw = [qalgos.run(plan, plain, shots=SHOTS, seed=seed) for seed in range(5)]
    return (
        name,
        len(b),
        best[0].tol,
        " and ".join(map(str, best[0].resources.two_qubit_gates_by_circuit)),
        *(np.median([distance(result.x, truth) for result in runs]) for runs in (raw, best)),
        np.median([np.linalg.norm(r.uncertainty) for r in best]) / np.linalg.norm(truth),
    )


def draw(rows):
    figure, (panel,) = make_panels()
    places, (raw, best, bars) = np.arange(len(rows)), 100 * np.array([r[4:] for r in rows]).T
    panel.bar(places - 0.2, raw, 0.4, color=CLASSICAL, label="raw")
    panel.bar(places + 0.2, best, 0.4, color=QUANTUM, label="mitigated")
    panel.plot(places + 0.2, bars, "_", ms=22, color="black", label="reported uncertainty")
    panel.set_xticks(places, [f"{name}\n{size} × {size}" for name, size, *_ in rows])
    panel.set(ylabel="error of x (%)", title=f"{DEVICE}, {SHOTS:,} shots a circuit")
    panel.legend(frameon=False)
    figure.savefig(DOCS / "mitigation.png", dpi=110)


def main():
    warnings.simplefilter("ignore", qalgos.QalgosWarning)
    table("Simulating W1", ["Runtime Sampler (s)", "qalgos (s)", "Ratio"], speed())
    rows = [accuracy(name) for name in ("W1", "W2", "W5", "W3", "W6")]
    header = ["System", "Rows", "Chosen tol", "Two-qubit gates", "Raw", "Mitigated", "Uncertainty"]
    table(f"Error of x on {DEVICE}", header, rows)
    draw(rows)
    cost = qalgos.estimate(qalgos.plan_solve(*SYSTEMS["W2"], tol=0.01), DEVICE)
    table("W2's main circuit at tol = 0.01", ["Two-qubit gates"], [[cost.two_qubit_gates]])
