"""Answers on a noisy device, raw and mitigated, and the speed of its simulation."""

import warnings
from dataclasses import replace

import numpy as np
from qiskit_ibm_runtime import Sampler

import qalgos
from benchmarks.backends import FREE_DEVICES, make_free_device
from benchmarks.measure import distance, map_on_all_cores, table, timed
from benchmarks.systems import SYSTEMS
from qalgos.backends.simulators.noisy import load_fake_backend
from qalgos.host.progress import silence
from qalgos.runs import read_run_options
from qalgos.runs.staging import stage

DEVICE, SHOTS = "fake_boston", 20_000


def speed():
    plan, profile = qalgos.plan_solve(*SYSTEMS["W1"]), qalgos.Profile(DEVICE, extrapolation=False)
    plan = replace(plan, echo=False)  # The other side has no way to share out its shots.
    qalgos.run(plan, "fake_manila", shots=1000)  # Pays for imports.
    ours, _ = timed(lambda: qalgos.run(plan, profile, shots=SHOTS, seed=1))
    circuits = stage(plan, read_run_options(profile, SHOTS)).prepare().compiled.circuits
    theirs, _ = timed(
        lambda: Sampler(load_fake_backend(DEVICE)).run(circuits, shots=SHOTS).result()
    )
    yield theirs, ours, theirs / ours


def solve_raw_and_mitigated(name, case):
    """The errors of x without and with mitigation, its uncertainty, and the two-qubit gates."""
    A, b = SYSTEMS[name]
    truth = np.linalg.solve(A, b)
    plain = make_free_device(case, extrapolation=False, readout_mitigation=False)
    with silence():
        best = qalgos.solve(A, b, backend=make_free_device(case), shots=SHOTS, seed=case)
        raw = qalgos.run(qalgos.plan_solve(A, b, tol=best.tol), plain, shots=SHOTS, seed=case)
    bar = np.linalg.norm(best.uncertainty) / np.linalg.norm(truth)
    gates = max(best.resources.two_qubit_gates_by_circuit)
    return gates, distance(raw.x, truth), distance(best.x, truth), bar


def main():
    warnings.simplefilter("ignore", qalgos.QalgosWarning)
    table("Simulating W1", ["Runtime Sampler (s)", "qalgos (s)", "Ratio"], speed())
    rows, cases = [], range(len(FREE_DEVICES))
    for name in ("W1", "W2", "W5", "W3", "W6"):
        scores = map_on_all_cores(solve_raw_and_mitigated, [name] * len(cases), cases)
        rows.append((name, len(SYSTEMS[name][1]), *np.median(scores, axis=0)))
    header = ["System", "Unknowns", "Two-qubit gates", "Raw", "Mitigated", "Uncertainty"]
    table("What mitigation gains", header, rows)
