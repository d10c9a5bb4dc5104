"""What it costs a noisy device to keep tol."""

import warnings

import numpy as np
from scipy.integrate import solve_ivp

import qalgos
from benchmarks.measure import distance, table
from benchmarks.systems import SYSTEMS
from tests.helpers import KINDS, random_matrix, random_vector

TARGETS = {"W2": 1e-4, "W5": 1e-4, "W6": 1e-4, "W3": 1e-2}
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


def make_device(unreported):
    return qalgos.Profile("fake_boston", unreported_noise=unreported)


def systems(unreported):
    for name, tol in TARGETS.items():
        A, b = SYSTEMS[name]
        result = qalgos.solve(A, b, tol=tol, backend=make_device(unreported), seed=1)
        error = distance(result.x, np.linalg.solve(A, b))
        yield name, unreported, tol, error, result.certified_error, *price(result)


def measure_error(result, equation):
    """Against SciPy, relative to the largest norm."""
    A, b = np.array(equation["A"]), equation.get("b", lambda t: 0)
    truth = solve_ivp(
        lambda t, y: A @ y + b(t), equation["t_span"], equation["y0"], t_eval=result.t, rtol=1e-10
    ).y
    return np.linalg.norm(result.y - truth, axis=0).max() / np.linalg.norm(truth, axis=0).max()


def equations(unreported):
    for name, equation in EQUATIONS.items():
        for tol in (None, 1e-2):
            result = qalgos.solve_ode(**equation, tol=tol, backend=make_device(unreported), seed=1)
            yield name, unreported, tol, measure_error(result, equation), *price(result)


def trials(count, unreported):
    """For each random system at tol = 1e-3: its error, the certified one, and the price."""
    rng = np.random.default_rng(17)
    device = qalgos.Profile("fake_boston", unreported_noise=unreported, seeds=1)
    for k in range(count):
        size, kappa = int(rng.integers(2, 9)), rng.uniform(1.5, 10)
        A, b = random_matrix(rng, size, kappa, KINDS[k % 4]), random_vector(rng, size)
        with warnings.catch_warnings(action="ignore", category=qalgos.QalgosWarning):
            result = qalgos.solve(A, b, tol=1e-3, backend=device, seed=k)
        yield distance(result.x, np.linalg.solve(A, b)), result.certified_error, *price(result)


def summarise(unreported):
    errors, bounds, *prices = np.array(list(trials(50, unreported))).T
    held, reached = int((errors <= bounds).sum()), int((bounds <= 1e-3).sum())
    return unreported, held, reached, *np.median(prices, axis=1)


def main():
    header = ["System", "Unreported noise", "tol", "Error", "Certified", *PRICE]
    table("Refined systems", header, [*systems(0), *systems(1)])
    header = ["Equation", "Unreported noise", "tol", "Error", *PRICE]
    table("Equations on a device", header, [*equations(0), *equations(1)])
    header = ["Unreported noise", "Bound holds", "Reach tol", *PRICE]
    table("50 random systems at tol = 1e-3, with median prices", header, map(summarise, (0, 1)))
