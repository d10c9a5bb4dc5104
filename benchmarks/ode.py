"""Large history matrices: time beside Aer's own, and memory."""

import numpy as np
from scipy.sparse.linalg import spsolve

import qalgos
from benchmarks.measure import beside_aer, distance, isolated, table
from benchmarks.systems import poisson

PROBLEMS = {
    "Oscillator, 255 steps": ([[0, 1], [-1, 0]], (0, 2 * np.pi), [1, 0], 255),
    "Heat on 8 points, 63 steps": (-81 * poisson(8)[0], (0, 0.05), [1, 1, 1, 1, 0, 0, 0, 0], 63),
}


def solve(name):
    *problem, steps = PROBLEMS[name]
    ratio, total, aer, result = beside_aer(
        lambda backend: qalgos.solve_ode(*problem, steps=steps, backend=backend), 1
    )
    error = distance(result.y.T.ravel(), spsolve(*qalgos.history_system(*problem, steps=steps)))
    return result.circuit.num_qubits, result.condition_number, error, total, aer, ratio


def rows():
    for name in PROBLEMS:
        row, peak = isolated(solve, name)
        yield name, *row, peak


def main():
    header = ["Problem", "Qubits", "κ", "Error", "Total (s)", "Aer (s)", "Ratio", "Peak MB"]
    table("rk4 at tol = 1e-3", header, rows())
