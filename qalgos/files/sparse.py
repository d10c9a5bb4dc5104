"""Matrices that a file lists entry by entry."""

import numpy as np
import scipy.sparse

from qalgos.errors import InputError
from qalgos.host.limits import require_sparse


def from_entries(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shape: tuple[int, int],
    symmetry: str = "general",
) -> scipy.sparse.coo_array:
    """Positions count from 0. With a symmetry, only one triangle is listed."""
    require_sparse(shape, "the matrix")
    outside = (rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])
    if outside.any() or 0 in shape or (symmetry != "general" and shape[0] != shape[1]):
        raise InputError(f"the entries do not fit a {symmetry} {shape[0]} x {shape[1]} matrix.")
    if symmetry != "general":
        off = rows != columns
        mirrored = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}
        values = np.concatenate([values, mirrored[symmetry][off]])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return scipy.sparse.coo_array((values, (rows, columns)), shape=shape)
