"""Partial differential equations: gates, answers on a fake device, and a large simulation."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.fft

import qalgos
from benchmarks.backends import make_free_device
from benchmarks.measure import distance, map_on_all_cores, table, timed
from benchmarks.trials import draw_field, run_problem
from qalgos.backends.cost import count_logical_cost


def bump(*coordinates):
    return np.exp(-50 * sum((x - 0.4) ** 2 for x in coordinates))


def sample(function, *shape):
    return function(*np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij"))


def solve_by_transform(values, time=None):
    """Poisson's equation, or heat at a time, between Dirichlet walls."""
    parts = [(2 * n * np.sin(np.pi * np.arange(1, n + 1) / (2 * n))) ** 2 for n in values.shape]
    rates = sum(np.meshgrid(*parts, indexing="ij"))
    return scipy.fft.idstn(scipy.fft.dstn(values) * (np.exp(-time * rates) if time else 1 / rates))


def costs():
    for name, values, time in (
        ("Poisson, 1,024 points, b = [1, 2, ...]", np.arange(1.0, 1025), None),
        ("Poisson, 32 × 32, a bump", sample(bump, 32, 32), None),
        ("Poisson, 32 × 32, b = 1", np.ones((32, 32)), None),
        ("Poisson, 65,536 points, a bump", sample(bump, 2**16), None),
        ("Heat, 256 × 256, a bump", sample(bump, 256, 256), 0.01),
    ):
        equation = "heat" if time else "poisson"
        seconds, result = timed(lambda: qalgos.solve_pde(equation, values, t_eval=time))  # noqa: B023
        classical, truth = timed(lambda: solve_by_transform(values, time))  # noqa: B023
        gates, good = count_logical_cost(result.circuit).two_qubit_gates, result.success_probability
        error = distance(result.u.reshape(truth.shape), truth)
        yield name, result.circuit.num_qubits, gates, gates / good, error, seconds, classical


def solve_on_device(equation, points, case):
    """A random bump: its circuit's size, the waves kept, and its errors with and without those."""
    problem = draw_field(np.random.default_rng([case, points]), points, equation)
    trial = run_problem(equation, problem, make_free_device(case), case)
    run = trial.result.execution
    (part,) = run.decoder.parts
    waves = part.decoder.band.count_waves() if part.decoder.band else points
    whole = replace(part, decoder=replace(part.decoder, band=None))
    unprojected = problem.score(replace(run.decoder, parts=(whole,)).decode(run))[0]
    longest = max(run.costs, key=lambda cost: cost.two_qubit_gates)
    sizes = longest.qubits, longest.two_qubit_gates, waves
    return *sizes, trial.error, unprojected, trial.sigma, trial.warned


def on_device():
    for equation, points in (("heat", 32), ("heat", 64), ("poisson", 32), ("wave", 32)):
        scores = map_on_all_cores(partial(solve_on_device, equation, points), range(3))
        yield equation, points, *np.median(scores, axis=0)[:-1], sum(row[-1] for row in scores)


def main():
    header = ["Problem", "Qubits", "CX", "CX for each good sample", "Error", "Seconds", "SciPy's"]
    table("Without noise, at tol = 0.01", header, costs())
    header = ["Equation", "Points", "Qubits", "Two-qubit gates", "Waves kept", "Error"]
    table("Random bumps", [*header, "With all waves", "Uncertainty", "Warn"], on_device())
