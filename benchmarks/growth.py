"""Time and memory at a usual size and at about ten times that."""

import tempfile
from pathlib import Path

import numpy as np
from qiskit.circuit.library import PhaseGate

import qalgos
from benchmarks.measure import isolated, table, timed
from benchmarks.systems import SYSTEMS, poisson


def dense(size):
    q = np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
    A = q * np.linspace(1, 10, size) @ q.T
    return lambda: qalgos.solve((A + A.T) / 2, np.ones(size))


def reading(size):
    folder = tempfile.TemporaryDirectory()
    np.savetxt(Path(folder.name, "a.csv"), poisson(size)[0] + 0.5, delimiter=",")
    return lambda: qalgos.files.read_matrix(Path(folder.name, "a.csv"))


JOBS = {
    "solve, rows": (dense, 50, 500),
    "solve, shots": (lambda n: lambda: qalgos.solve(*SYSTEMS["W3"], shots=n, seed=1), 10**5, 10**6),
    "read CSV, rows": (reading, 100, 1000),
    "solve_ode, steps": (
        lambda n: lambda: qalgos.solve_ode([[0, 1], [-1, 0]], (0, 6), [1, 0], steps=n),
        15,
        150,
    ),
    "factor, N": (lambda N: lambda: qalgos.factor(N, seed=1), 101 * 997, 1009 * 1013),
    "count, states": (lambda n: lambda: qalgos.count([3], num_qubits=n.bit_length() - 1), 32, 256),
    "iterative phase, bits": (
        lambda n: (
            lambda: qalgos.estimate_phase(
                PhaseGate(1), "1", bits=n, method="iterative", shots=1000, seed=1
            )
        ),
        4,
        40,
    ),
    "qft, qubits": (lambda n: lambda: qalgos.circuits.qft(n), 100, 1000),
}


def measure(name, size):
    make, usual, _ = JOBS[name]
    make(usual)()  # Pays for imports.
    return timed(make(size))[0]


def rows():
    for name, (_, *sizes) in JOBS.items():
        (small, small_peak), (large, large_peak) = (isolated(measure, name, size) for size in sizes)
        yield name, " → ".join(f"{size:,}" for size in sizes), small, large, small_peak, large_peak


def main():
    table("Ten times the size", ["Job", "Size", "Seconds", "Then", "Peak MB", "Then"], rows())
