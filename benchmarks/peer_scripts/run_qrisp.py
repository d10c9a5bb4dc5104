"""Qrisp's CX for each good sample of ``BlockEncoding.inv``, asked for 1e-2, and its error."""

import json
import sys

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qrisp import QuantumFloat, prepare
from qrisp.block_encodings import BlockEncoding

A, b = (np.array(json.loads(text)) for text in sys.argv[1:])
b /= np.linalg.norm(b)
inverse = BlockEncoding.from_array(A).inv(0.01, float(np.linalg.cond(A)))
operand = QuantumFloat(len(A).bit_length() - 1)
prepare(operand, b)
inverse.apply(operand)
circuit = operand.qs.compile().to_qiskit()
flat = transpile(
    circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=2, seed_transpiler=1
)
success = (np.linalg.norm(np.linalg.solve(A, b)) / float(inverse.alpha)) ** 2
# The operand is the lowest qubits, and a good shot has all others at 0.
x, truth = Statevector(flat).data[: len(b)] * float(inverse.alpha), np.linalg.solve(A, b)
x *= np.exp(-1j * np.angle(np.vdot(truth, x)))  # Compiling drops the global phase.
error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
print(json.dumps([flat.count_ops()["cx"] / success, error]))
