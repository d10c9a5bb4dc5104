"""Phase estimation."""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qalgos import checks
from qalgos.circuits.evolution import controlled_powers
from qalgos.circuits.fourier import qft
from qalgos.circuits.windows import WindowLike, prepare_window
from qalgos.errors import InputError


def phase_estimation(U: ArrayLike, bits: int, *, window: WindowLike = "flat") -> QuantumCircuit:
    """For U|u> = exp(2πiφ)|u> on ``system``, leave ``clock`` near φ·2^bits, lowest bit first."""
    matrix = checks.matrix(U, "U")
    if not np.allclose(matrix.conj().T @ matrix, np.eye(len(matrix))):
        raise InputError("U is not unitary.")
    triangle, vectors = scipy.linalg.schur(matrix, output="complex")
    circuit = controlled_powers(vectors, np.angle(np.diag(triangle)), bits)
    circuit.compose(prepare_window(bits, window), circuit.qregs[1], front=True, inplace=True)
    circuit.compose(qft(bits, sign=-1), circuit.qregs[1], inplace=True)
    return circuit
