"""A and b as ``solve`` takes them, with their rows matched by name."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction

from qalgos.circuits.gates import CircuitLike
from qalgos.circuits.transforms.inputs import Matrix, read_matrix, read_right_side
from qalgos.inputs import checks, labels, operators
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.labels import Names, get_entry_names, get_names


def read_system(
    A: MatrixLike, b: CircuitLike, method: str, rcond: float | None
) -> tuple[Matrix, np.ndarray | Gate, Names | None]:
    """A in the form that the method needs, b, and the names of the unknowns."""
    A, b, names = align_system(A, b)
    matrix = read_matrix(A, method, rcond)
    return matrix, read_right_side(b, (matrix.shape[0], matrix.shape[1])), names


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
            checks.require_same_length(len(b := checks.vector(b, "b")), A.shape)
            A, b = A[order], b[order]  # This restores the diagonal, and any symmetry.
    size = (getattr(A, "shape", None) or (len(given or ()),))[-1]
    candidates = filter(None, map(labels.drop_counting_names, (columns, rows, given)))
    return A, b, next((names for names in candidates if len(names) == size), None)
