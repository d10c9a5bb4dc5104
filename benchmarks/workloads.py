"""Circuits and problems of many kinds. The tests use small ones."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_clifford_circuit
from qiskit.quantum_info import SparsePauliOp


def three_sat(variables, seed):
    """DIMACS text with 4.3 random clauses a variable, and its count by enumeration."""
    rng, solutions, lines = np.random.default_rng(seed), np.arange(2**variables), []
    for _ in range(round(4.3 * variables)):
        chosen, signs = rng.choice(variables, 3, replace=False), rng.integers(2, size=3)
        lines.append(" ".join(map(str, (chosen + 1) * (2 * signs - 1))) + " 0")
        solutions = solutions[(solutions[:, None] >> chosen & 1 == signs).any(axis=1)]
    return "\n".join([f"p cnf {variables} {len(lines)}", *lines]), len(solutions)


def ising(n):
    terms = [("ZZ", [k, k + 1], -1) for k in range(n - 1)] + [("X", [k], -1) for k in range(n)]
    return SparsePauliOp.from_sparse_list(terms, n)


def heisenberg(n):
    terms = [(letter * 2, [k, k + 1], 1) for letter in "XYZ" for k in range(n - 1)]
    return SparsePauliOp.from_sparse_list(terms, n)


def w_state(n):
    circuit = QuantumCircuit(n)
    circuit.x(0)
    for k in range(n - 1):
        circuit.cry(2 * np.arccos((n - k) ** -0.5), k, k + 1)
        circuit.cx(k + 1, k)
    return circuit


def layers(n, depth, seed=1):
    """Random rotations and CZ between neighbours."""
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(n)
    for layer in range(depth):
        for qubit in range(n):
            circuit.u(*rng.uniform(0, 6, 3), qubit)
        circuit.cz(range(layer % 2, n - 1, 2), range(layer % 2 + 1, n, 2))
    return circuit


def clifford(n, gates):
    return random_clifford_circuit(n, gates, ["h", "s", "cx"], seed=1)


def reset_ancillas(n, rounds):
    """Ancillas that are used, cleaned and reset, again and again."""
    circuit = QuantumCircuit(n + 5, n)
    circuit.h(range(6))
    for _ in range(rounds):
        for k in range(5):
            circuit.ccx(k, k + 1, n + k)
            circuit.t(n + k)
            circuit.ccx(k, k + 1, n + k)
        circuit.reset(range(n, n + 5))
    circuit.measure(range(n), range(n))
    return circuit
