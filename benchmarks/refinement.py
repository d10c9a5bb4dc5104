"""What it costs a noisy device to keep tol."""

import math
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import qalgos
from benchmarks.backends import FREE_DEVICES, make_free_device
from benchmarks.measure import distance, map_on_all_cores, table
from benchmarks.trials import draw_matrix_and_side
from qalgos.host.progress import silence

EQUATIONS = {
    "y″ = −y on (0, 3)": {"A": [[0, 1], [-1, 0]], "t_span": (0, 3), "y0": [1, 0]},
    "y′ = −y + sin t on (0, 2)": {
        "A": [[-1]],
        "t_span": (0, 2),
        "y0": [1],
        "b": lambda t: [np.sin(t)],
    },
}
PRICE = ["Rounds", "Total shots", "Device seconds"]


def price(result):
    return result.rounds, result.total_shots, result.resources.device_seconds


def measure_error(result, equation):
    """Against SciPy, relative to the largest norm."""
    A, b = np.array(equation["A"]), equation.get("b", lambda t: 0)
    truth = solve_ivp(
        lambda t, y: A @ y + b(t), equation["t_span"], equation["y0"], t_eval=result.t, rtol=1e-10
    ).y
    return np.linalg.norm(result.y - truth, axis=0).max() / np.linalg.norm(truth, axis=0).max()


def solve_equation(name, tol, case):
    with silence():
        result = qalgos.solve_ode(
            **EQUATIONS[name], tol=tol, backend=make_free_device(case), seed=1
        )
    return measure_error(result, EQUATIONS[name]), *price(result)


def equations():
    cases = range(len(FREE_DEVICES))
    for name in EQUATIONS:
        for tol in (None, 1e-2):
            scores = map_on_all_cores(partial(solve_equation, name, tol), cases)
            yield name, tol, *np.median(scores, axis=0)


def refine_random_system(case, largest=8, device=None):
    """At tol = 1e-3: the unknowns, the error, the certified error, the gates, and the price."""
    A, b = draw_matrix_and_side(np.random.default_rng([17, case]), largest)
    with silence():
        backend = device or make_free_device(case, seeds=1)
        result = qalgos.solve(A, b, tol=1e-3, refine=True, backend=backend, seed=case)
    error, gates = distance(result.x, np.linalg.solve(A, b)), result.resources.two_qubit_gates
    return len(b), error, result.certified_error or math.inf, gates, *price(result)


def random_systems(count=18):
    scores = np.array(map_on_all_cores(refine_random_system, range(count)))
    for name, chosen in (("2 to 4", scores[:, 0] <= 4), ("5 to 8", scores[:, 0] > 4)):
        _, errors, bounds, *costs = scores[chosen].T
        held, reached = int((errors <= bounds).sum()), int((bounds <= 1e-3).sum())
        yield name, len(errors), held, reached, *np.median(costs, axis=1), costs[-1].max()


def main():
    header = ["Unknowns", "Systems", "Bound holds", "Reach tol", "Two-qubit gates", *PRICE]
    table("Random systems at tol = 1e-3", [*header, "Most seconds"], random_systems())
    table("Equations on a device", ["Equation", "tol", "Error", *PRICE], equations())
