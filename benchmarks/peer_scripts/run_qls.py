"""The CX for each good sample of quantum-linear-solvers' HHL, if x's direction is right."""

import json
import sys

import numpy as np
from linear_solvers import HHL
from qiskit import transpile
from qiskit_aer import AerSimulator

A, b = (np.array(json.loads(text)) for text in sys.argv[1:])
b /= np.linalg.norm(b)
truth, costs = np.linalg.solve(A, b), []
for signed in (False, True):
    circuit = HHL(epsilon=1e-2).construct_circuit(A, b, neg_vals=signed)
    flat = transpile(
        circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=2, seed_transpiler=1
    )
    gates = flat.count_ops()["cx"]
    flat.save_statevector()
    state = np.asarray(AerSimulator().run(flat).result().get_statevector()).reshape(2, -1, len(A))
    overlap = abs(np.vdot(state[1, 0], truth)) / np.linalg.norm(state[1, 0]) / np.linalg.norm(truth)
    if 1 - overlap**2 < 0.015**2:
        costs.append(gates / np.linalg.norm(state[1]) ** 2)
        break
print(json.dumps(min(costs, default=None)))
