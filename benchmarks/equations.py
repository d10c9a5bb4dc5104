"""Differential equations as SciPy's users write them, and SciPy's own solutions."""

import numpy as np
import scipy.integrate


def burgers(t, u):
    """With viscosity 0.05, on 8 inner points of [0, 1]."""
    left, right = np.r_[0, u[:-1]], np.r_[u[1:], 0]
    return 0.05 * 81 * (left - 2 * u + right) - 9 * u * (right - left) / 2


def epidemic(t, y):
    return [-3 * y[0] * y[1], 3 * y[0] * y[1] - y[1], y[1]]


LINEAR = {
    "y′ = 2y": (lambda t, y: 2 * y, (0, 4), [1]),
    "y″ = y": (lambda t, y: [y[1], y[0]], (0, 8), [1, 0]),
    "A narrow pulse": (lambda t, y: 20 * np.exp(-(((t - 3.37) / 0.02) ** 2)) - y, (0, 10), [0]),
    "A switch": (lambda t, y: (t > 1.234) - y, (0, 4), [0]),
    "Ten periods": (lambda t, y: [y[1], -y[0]], (0, 20 * np.pi), [1, 0]),
}
POLYNOMIAL = {
    "Logistic": (lambda t, y: y * (1 - y), (0, 6), [0.1]),
    "SIR, R₀ = 3": (epidemic, (0, 6), [0.99, 0.01, 0]),
    "Lotka–Volterra": (lambda t, y: [y[0] - y[0] * y[1], y[0] * y[1] - y[1]], (0, 6.6), [2, 1]),
    "Van der Pol": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], (0, 5), [2, 0]),
    "Burgers, 8 points": (burgers, (0, 1), np.sin(2 * np.pi * np.arange(1, 9) / 9)),
}


def random_linear(seed):
    """Growing or decaying; with a forcing, a varying A or a jump for some seeds."""
    rng = np.random.default_rng(seed)
    size, stop = int(rng.integers(1, 5)), rng.uniform(0.5, 4) * (-1 if seed % 7 == 0 else 1)
    (A, B), (b, c, y0) = rng.normal(size=(2, size, size)), rng.normal(size=(3, size))

    def fun(t, y):
        push = b * np.cos(3 * t) * (seed % 2) + c * (abs(t) > 0.4) * (seed % 5 == 0)
        return (A + B * np.sin(t) * (seed % 3 == 0)) @ y + push

    return fun, (0, stop), y0


def random_quadratic(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 4))
    A, F = rng.normal(size=(size, size)) - np.eye(size) / 2, rng.normal(size=(size,) * 3) / 2
    b, y0 = rng.normal(size=(2, size)) / 2
    return (lambda t, y: b + A @ y + F @ y @ y), (0, rng.uniform(0.5, 2)), y0


def error(result, fun, span, y0):
    """The largest, relative to the largest norm."""
    options = {"rtol": 1e-11, "atol": 1e-13, "max_step": abs(span[1] - span[0]) / 500}
    truth = scipy.integrate.solve_ivp(fun, span, y0, dense_output=True, **options)
    gaps = np.linalg.norm(truth.sol(result.t) - result.y, axis=0)
    return gaps.max() / np.linalg.norm(truth.y, axis=0).max()
