"""Block encodings as circuits."""

import math

from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.encodings.history import encode_history, encode_step
from qalgos.circuits.encodings.paulis import MAX_DENSE
from qalgos.circuits.encodings.recognition import structured
from qalgos.circuits.gates import make_circuit
from qalgos.errors import InputError
from qalgos.inputs import checks, operators


def build_query(matrix: Structured, controls: tuple[int, ...] = ()) -> QuantumCircuit:
    """The encoding on system and ancillas, then control qubits that must have the given values."""
    n, width = matrix.num_qubits, matrix.num_qubits + matrix.ancillas
    circuit = QuantumCircuit(width + len(controls))
    matrix.encode(circuit, list(range(n)), list(range(n, width)), dict(enumerate(controls, width)))
    return circuit


def block_encoding(A: checks.MatrixLike) -> QuantumCircuit:
    """A circuit whose top-left block is A/``metadata["scale"]``.

    The registers are ``system`` and ``ancilla``; the block is where the ancillas start and end
    at 0. A is anything that ``qalgos.structured`` takes.
    """
    matrix = structured(A)
    circuit = make_circuit("block_encoding", system=matrix.num_qubits, ancilla=matrix.ancillas)
    circuit.metadata = {"scale": matrix.scale}
    circuit.compose(build_query(matrix), inplace=True, copy=False)
    return circuit


def ode_block_encoding(
    A: checks.MatrixLike, h: float, steps: int, *, order: int = 1, padding: int = 0
) -> QuantumCircuit:
    """The block encoding of the history matrix of y′ = A·y + b, as ``block_encoding`` gives it.

    The system is y's qubits, then the time register.

    Args:
        h: The time step.
        order: Of the step matrix Σ (hA)^k/k!. 1 is Euler's method and 4 is ``rk4``.
        padding: The least number of copies of the final value. More fill the time register.
    """
    steps, order = checks.integer(steps, "steps", 1), checks.integer(order, "order", 1, 8)
    if not checks.between(h, "h", -math.inf):
        raise InputError("h is 0. Give the length of one time step.")
    A = operators.read_operator(A, "A")
    rows = getattr(A, "shape", (2 ** getattr(A, "num_qubits", 0),))[0]
    dense = None if isinstance(A, Structured) or rows > MAX_DENSE else operators.read_dense(A, "A")
    if dense is not None and dense.shape[0] != dense.shape[1]:
        raise InputError(f"A must be square, not {dense.shape[0]} x {dense.shape[1]}.")
    taylor = [1 / math.factorial(k) for k in range(order + 1)]
    matrix = structured(A) if dense is None or len(dense) > MAX_DENSE else dense
    step = encode_step(matrix, h, taylor)
    time_qubits = checks.count_qubits(steps + 1 + checks.integer(padding, "padding"))
    return block_encoding(encode_history(step, steps, time_qubits))
