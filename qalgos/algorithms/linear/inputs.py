"""A and b as ``solve`` takes them, with their rows matched by name."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction

from qalgos.circuits.encodings.custom import CircuitEncoding, is_built_encoding, read_circuit
from qalgos.circuits.gates import CircuitLike
from qalgos.circuits.transforms.inputs import Matrix, read_matrix, read_right_side
from qalgos.errors import InputError, LimitError
from qalgos.inputs import checks, labels, operators
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.labels import Names, get_entry_names, get_names

MAX_COLUMNS = 1024
"""Right sides of one call. Each adds at least one circuit to the plan."""


def read_system(
    A: MatrixLike, b: CircuitLike, method: str, rcond: float | None
) -> tuple[Matrix, list[np.ndarray | Gate], Names | None]:
    """A in the form that the method needs, each right side, and the names of the unknowns."""
    given, columns = A, _split_columns(b)
    if is_built_encoding(A) and not _fills_whole_circuit(A, columns[0]):
        A = read_circuit(A)
    aligned, *others = (align_system(A, side) for side in columns)
    A, first, names = aligned
    matrix = read_matrix(A, method, rcond)
    shape = (matrix.shape[0], matrix.shape[1])
    sides = [first, *(side for _, side, _ in others)]
    _require_matching_circuit(given, shape, first)
    return matrix, [read_right_side(side, shape) for side in sides], names


def _count_entries(b: Any) -> int:
    if isinstance(b, QuantumCircuit | Instruction):
        return 2**b.num_qubits
    return max(checks.array(b, "b").shape, default=1)


def _fills_whole_circuit(A: Any, b: CircuitLike) -> bool:
    """Whether b has an entry for each state of the ancillas too, and so A's unitary is meant."""
    return A.metadata["size"] * 2 <= _count_entries(b) == 2**A.num_qubits


def _require_matching_circuit(A: Any, shape: tuple[int, int], b: CircuitLike) -> None:
    """Where A comes from a circuit, a b of another length points to a wrong count of ancillas."""
    plain = isinstance(A, QuantumCircuit | Gate) and not is_built_encoding(A)
    if not (plain or isinstance(A, CircuitEncoding)) or _count_entries(b) == shape[0]:
        return
    qubits = A.num_qubits if plain else A.gate.num_qubits
    ancillas = qubits - checks.count_qubits(_count_entries(b))
    remedy = "Give one for each row."
    if not plain and ancillas == A.ancillas:
        remedy = f"If its last rows are padding, pass size={_count_entries(b)} to from_circuit."
    elif ancillas >= 0:
        remedy = (
            f"If the circuit is a block encoding with {ancillas} ancillas, pass "
            f"BlockEncoding.from_circuit(circuit, ancillas={ancillas}, scale=...)."
        )
    raise InputError(
        f"b has {_count_entries(b)} entries, but A's circuit gives a matrix of {shape[0]} x "
        f"{shape[1]}. {remedy}"
    )


def _split_columns(b: Any) -> list[Any]:
    """Each column of a table of right sides. A single row or column is one right side."""
    if isinstance(b, QuantumCircuit | Instruction):
        return [b]
    table = checks.array(b, "b")
    if table.ndim != 2 or min(table.shape) == 1:
        return [b]
    if table.shape[1] > MAX_COLUMNS:
        raise LimitError(
            f"b has {table.shape[1]:,} columns, each with circuits of its own; the limit is "
            f"{MAX_COLUMNS:,}. Solve for fewer at a time."
        )
    if hasattr(b, "iloc"):  # A DataFrame's columns keep the names of its rows.
        return [b.iloc[:, k] for k in range(table.shape[1])]
    return list(table.T)


def align_system(A: MatrixLike, b: CircuitLike) -> tuple[Any, Any, Names | None]:
    """A and b with their rows matched by name, and the unknowns' names. x follows A's columns."""
    rows, columns, given = get_names(A, "index"), get_names(A, "columns"), get_entry_names(b)
    if given:
        b = checks.vector(b, "b")[labels.match_right_side(A, b)]
    if not (rows or columns):
        A = operators.read_operator(A, "A")
    else:
        A = np.asarray(A)
        order = labels.find_permutation(rows, columns)
        if order and not isinstance(b, QuantumCircuit | Instruction):
            b = checks.vector(b, "b")
            checks.require_same_length(len(b), A.shape)
            A, b = A[order], b[order]  # This restores the diagonal, and any symmetry.
    size = (getattr(A, "shape", None) or (len(given or ()),))[-1]
    candidates = filter(None, map(labels.drop_counting_names, (columns, rows, given)))
    return A, b, next((names for names in candidates if len(names) == size), None)
