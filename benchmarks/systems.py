"""The six small linear systems on which solvers are compared."""

import numpy as np
from qiskit import QuantumCircuit


def poisson(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1), np.arange(1.0, size + 1)


def indefinite(size):
    rng = np.random.default_rng(7)
    q = np.linalg.qr(rng.normal(size=(size, size)))[0]
    values = np.linspace(0.2, 1, size) * (-1) ** np.arange(size)
    return q @ np.diag(values) @ q.T, rng.normal(size=size)


def wave(n):
    """A right side as a circuit."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    circuit.ry(0.7, 0)
    circuit.cz(0, n - 1)
    return circuit


SYSTEMS = {
    "W1": (np.array([[1, -1 / 3], [-1 / 3, 1]]), np.array([1.0, 0.0])),
    "W2": poisson(4),
    "W3": poisson(8),
    "W4": poisson(16),
    "W5": indefinite(4),
    "W6": indefinite(8),
}
