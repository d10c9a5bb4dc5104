"""What ``apply_function`` costs without noise, and how it fares on the free devices."""

import numpy as np

import qalgos
from benchmarks.backends import make_free_device
from benchmarks.measure import distance, map_on_all_cores, table, timed
from benchmarks.trials import run_trial

POINTS = 64
FUNCTIONS = {
    "exp(−200λ)": lambda x: np.exp(-200 * x),
    "exp(−10iλ)": lambda x: np.exp(-10j * x),
    "√λ": np.sqrt,
    "log λ": np.log,
    "1/(λ + i)": lambda x: 1 / (x + 1j),
}


def measure_cost(name):
    A, f = qalgos.poisson((POINTS,)), FUNCTIONS[name]
    b = np.exp(-50 * (np.linspace(0, 1, POINTS) - 0.4) ** 2)
    values, vectors = np.linalg.eigh(A.toarray())
    seconds, result = timed(lambda: qalgos.apply_function(f, A, b))
    error = distance(result.x, vectors @ (f(values) * (vectors.T @ b)))
    gates = result.resources.two_qubit_gates
    return name, result.route.degree, gates, result.success_probability, error, seconds


def try_free_device(case):
    trial = run_trial("function", case, make_free_device(case))
    gates = max(trial.result.resources.two_qubit_gates_by_circuit)
    return gates, trial.error, trial.sigma, trial.covered, trial.warned


def main(count=30):
    header = ["f", "Degree", "CX", "p", "Error", "Seconds"]
    table("A bump on 64 points, at tol = 0.01", header, map(measure_cost, FUNCTIONS))
    scores = np.array(map_on_all_cores(try_free_device, range(count)))
    row = *np.median(scores[:, :3], axis=0), *scores[:, 3:].sum(axis=0).astype(int).tolist()
    header = ["Two-qubit gates", "Error", "Uncertainty", "Within 2σ", "Warn"]
    table(f"{count} random functions of a 2 × 2 matrix", header, [row])
