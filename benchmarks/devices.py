"""Noisy simulation: its speed, and how well the predicted error matches it."""

import numpy as np
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Sampler

import qalgos
from benchmarks.measure import distance, table, timed
from benchmarks.systems import SYSTEMS
from qalgos.backends.lowering import drop_idle, split_measurements
from qalgos.backends.noisy import fake_backend, noise_model
from qalgos.backends.outcomes import from_sampler
from qalgos.runs.staging import stage

DEVICE, SHOTS = "fake_boston", 20_000


def speed():
    A, b = SYSTEMS["W1"]
    plan = qalgos.plan_solve(A, b)
    qalgos.run(plan, "fake_manila", shots=10)  # Pays for imports.
    circuits = stage(plan, DEVICE, SHOTS).compile().circuits
    ours, result = timed(lambda: qalgos.run(plan, DEVICE, shots=SHOTS, seed=1))
    sampler = Sampler(fake_backend(DEVICE), {"simulator": {"seed_simulator": 2}})
    theirs, results = timed(lambda: sampler.run(circuits, shots=SHOTS).result())
    chi2 = terms = 0
    for circuit, own, other in zip(circuits, result.counts, results, strict=True):
        other = from_sampler(other.data, circuit).counts
        pairs = np.array([[own.get(k, 0), other.get(k, 0)] for k in {*own, *other}])
        chi2 += (np.diff(pairs).ravel() ** 2 / pairs.sum(axis=1)).sum()
        terms += len(pairs) - 1
    gates = " and ".join(map(str, result.resources.two_qubit_gates_by_circuit))
    yield (
        gates,
        distance(result.x, np.linalg.solve(A, b)),
        theirs,
        ours,
        theirs / ours,
        chi2 / terms,
    )


def fidelities():
    device = fake_backend(DEVICE)
    for name in ("W1", "W2", "W5"):
        compiled = stage(qalgos.plan_solve(*SYSTEMS[name], readout="norm"), DEVICE, None).compile()
        small, qubits = drop_idle(compiled.circuits[0])
        body, measured = split_measurements(small)
        ideal, model = Statevector(body), noise_model(body, qubits, device)
        body.save_density_matrix()
        simulator = AerSimulator(method="density_matrix", noise_model=model)
        fidelity = state_fidelity(
            simulator.run(body).result().data()["density_matrix"], ideal, validate=False
        )
        read = np.prod(
            [1 - device.target["measure"][(qubits[q],)].error for q in measured.values()]
        )
        cost = compiled.costs[0]
        yield name, cost.two_qubit_gates, cost.error_free, fidelity * read


def main():
    header = [
        "Two-qubit gates",
        "Error of x",
        "Sampler (s)",
        "qalgos (s)",
        "Ratio",
        "χ² per degree",
    ]
    table(f"W1 on {DEVICE}, {SHOTS:,} shots a circuit", header, speed())
    header = ["System", "Two-qubit gates", "Predicted error-free", "Simulated fidelity"]
    table(f"Predicted and simulated error on {DEVICE}", header, fidelities())
