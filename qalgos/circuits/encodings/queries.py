"""Block encodings as circuits: unitaries U with (<0| ⊗ I)·U·(|0> ⊗ I) = A/scale.

Reference: Gilyén et al., arXiv:1806.01838.
"""

import math

from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import BlockEncoding
from qalgos.circuits.encodings.history import encode_history, encode_step
from qalgos.circuits.encodings.paulis import MAX_DENSE
from qalgos.circuits.encodings.recognition import read_operator, structured
from qalgos.circuits.gates import make_circuit
from qalgos.errors import InputError
from qalgos.inputs import checks, operators


def build_query(matrix: BlockEncoding, controls: tuple[int, ...] = ()) -> QuantumCircuit:
    """The encoding on system and ancillas, then control qubits that must have the given values."""
    n, width = matrix.num_qubits, matrix.num_qubits + matrix.ancillas
    circuit = QuantumCircuit(width + len(controls))
    matrix.encode(circuit, list(range(n)), list(range(n, width)), dict(enumerate(controls, width)))
    return circuit


def block_encoding(A: checks.MatrixLike) -> QuantumCircuit:
    """A circuit whose top-left block is A/``metadata["scale"]``.

    The registers are ``system`` and ``ancilla``; the block is where the ancillas start and end
    at 0.

    Args:
        A: Anything that ``qalgos.structured`` takes.

    Returns:
        The circuit, with its ``scale`` and the ``size`` of A in ``metadata``.

    Example:
        >>> import qalgos
        >>> from qiskit.quantum_info import Operator
        >>> circuit = qalgos.circuits.block_encoding([[2, 1], [1, 3]])
        >>> (Operator(circuit).data[:2, :2].real * circuit.metadata["scale"]).round(6).tolist()
        [[2.0, 1.0], [1.0, 3.0]]
    """
    matrix = structured(A)
    circuit = make_circuit("block_encoding", system=matrix.num_qubits, ancilla=matrix.ancillas)
    circuit.metadata = {"scale": matrix.scale, "size": matrix.size}
    circuit.compose(build_query(matrix), inplace=True, copy=False)
    return circuit


def ode_block_encoding(
    A: checks.MatrixLike, h: float, steps: int, *, order: int = 1, padding: int = 0
) -> QuantumCircuit:
    """The block encoding of the history matrix of y′ = A·y + b, as ``block_encoding`` gives it.

    The system is y's qubits, then the time register.

    Args:
        A: The square matrix of coefficients.
        h: The time step.
        steps: How many time steps.
        order: Of the step matrix Σ (hA)^k/k!. 1 is Euler's method and 4 is ``rk4``.
        padding: The least number of copies of the final value. More fill the time register.

    Returns:
        The circuit, with its scale in ``metadata``.

    Example:
        >>> import qalgos
        >>> from qiskit.quantum_info import Statevector
        >>> circuit = qalgos.circuits.ode_block_encoding([[-1, 0], [0, -2]], h=0.25, steps=1)
        >>> column = Statevector(circuit).data.real * circuit.metadata["scale"]
        >>> column[[0, 2]].round(6).tolist()  # y_0 stands in its own row, and in Euler's step.
        [1.0, -0.75]
    """
    steps, order = checks.integer(steps, "steps", 1), checks.integer(order, "order", 1, 8)
    if not checks.between(h, "h", -math.inf):
        raise InputError("h is 0. Give the length of one time step.")
    A = read_operator(A)
    rows = getattr(A, "shape", (2 ** getattr(A, "num_qubits", 0),))[0]
    dense = (
        None if isinstance(A, BlockEncoding) or rows > MAX_DENSE else operators.read_dense(A, "A")
    )
    if dense is not None and dense.shape[0] != dense.shape[1]:
        raise InputError(f"A must be square, not {dense.shape[0]} x {dense.shape[1]}.")
    taylor = [1 / math.factorial(k) for k in range(order + 1)]
    matrix = structured(A) if dense is None or len(dense) > MAX_DENSE else dense
    step = encode_step(matrix, h, taylor)
    time_qubits = checks.count_qubits(steps + 1 + checks.integer(padding, "padding"))
    return block_encoding(encode_history(step, steps, time_qubits))
