"""Finding the structure of a matrix that is given entry by entry."""

from typing import Any

import numpy as np
import scipy.sparse
from qiskit.quantum_info import SparsePauliOp

from qalgos import checks
from qalgos.circuits.encodings.banded import MAX_BANDS, banded, identity
from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.encodings.paulis import MAX_DENSE, dense_block, pauli_sum
from qalgos.errors import InputError, LimitError
from qalgos.limits import MAX_DENSE_SIZE, format_bytes, require_sparse


def structured(A: Any) -> Structured:
    """A Pauli sum, a sparse matrix or an array as a structured matrix.

    Toeplitz and circulant bands are recognised, and sums I ⊗ B + C ⊗ I of these, as in Poisson
    problems. Anything else, up to 64 rows, is written as a Pauli sum.
    """
    if isinstance(A, Structured):
        return A
    if isinstance(A, SparsePauliOp):
        return pauli_sum(A)
    if not scipy.sparse.issparse(A):
        A = checks.matrix(A, "A")
    require_sparse(A.shape, "A")
    if A.shape[0] != A.shape[-1] or len(A.shape) != 2:
        raise InputError(
            f"A block encoding needs a square matrix, not {A.shape}. Use method='hhl' with rcond."
        )
    A = scipy.sparse.csr_array(A, copy=True)
    A.sum_duplicates()
    A.eliminate_zeros()
    if not A.nnz:
        raise InputError("A is zero, so there is nothing to invert. Check the matrix.")
    A = scipy.sparse.csr_array((checks.array(A.data, "A's entries"), A.indices, A.indptr), A.shape)
    if (found := _recognise(A)) is None:
        size = A.shape[0]
        raise LimitError(
            f"A has {size:,} rows and no structure that is recognised: Toeplitz or circulant "
            f"bands, or Kronecker sums of them. Other matrices are encoded up to {MAX_DENSE} rows, "
            f"and diagonalised by method='hhl' up to {MAX_DENSE_SIZE:,}; this one would need "
            f"{format_bytes(16 * size**2)}."
        )
    return found


def _recognise(A: scipy.sparse.csr_array) -> Structured | None:
    size = A.shape[0]
    whole_qubits = size == 2 ** checks.qubits_for(size)
    found = (_bands(A, cyclic=True) if whole_qubits else None) or _bands(A, cyclic=False)
    found = found or (_kronecker_sum(A) if whole_qubits else None)
    return found or (dense_block(A.toarray()) if size <= MAX_DENSE else None)


def _bands(A: scipy.sparse.csr_array, cyclic: bool) -> Structured | None:
    entries, size = A.tocoo(), A.shape[0]
    offsets = entries.col.astype(np.int64) - entries.row
    offsets, first, which, counts = np.unique(
        offsets % size if cyclic else offsets,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    full = (counts == (size if cyclic else size - np.abs(offsets))).all()
    values = entries.data[first]
    if (
        not full
        or len(offsets) > MAX_BANDS
        or not np.allclose(entries.data, values[which], rtol=1e-14, atol=0)
    ):
        return None
    return banded(size, dict(zip(offsets.tolist(), values.tolist(), strict=True)), cyclic)


def _kronecker_sum(A: scipy.sparse.csr_array) -> Structured | None:
    n = checks.qubits_for(A.shape[0])
    for low in range(n - 1, 0, -1):
        inner, outer = A[: 2**low, : 2**low], A[:: 2**low, :: 2**low]
        outer = outer - A[0, 0] * scipy.sparse.eye_array(outer.shape[0], format="csr")
        outer.eliminate_zeros()
        if not (inner.nnz and outer.nnz) or inner.nnz * 2 ** (n - low) > A.nnz:
            continue
        if abs(scipy.sparse.kronsum(inner, outer) - A).max() <= 1e-14 * abs(A).max():
            first, second = _recognise(inner), _recognise(outer)
            if first and second:
                return identity(n - low).tensor(first) + second.tensor(identity(low))
    return None
