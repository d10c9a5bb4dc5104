"""Equilibration: scaling rows and columns so that a badly scaled matrix needs a small clock.

With diagonal R and C, A·x = b becomes (R·A·C)·y = R·b, and x = C·y.

References: Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices"
(2001); Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination" (1972).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from qalgos.inputs import checks
from qalgos.numerics.filters import find_smallest_tol
from qalgos.numerics.spectrum import Spectrum, decompose

_BADLY_SCALED = 16.0  # Ratio of the largest to the smallest row or column.
_UNEVEN = 1.25  # The same, for a block encoding, whose scale is set by the largest.
_BALANCED = 1.2  # The same, at which Ruiz's iteration stops.


@dataclass(frozen=True, eq=False)
class Scaled:
    """The system diag(rows)·A·diag(columns)·y = rows·b, with x = columns·y."""

    spectrum: Spectrum
    rows: np.ndarray
    columns: np.ndarray

    @property
    def magnification(self) -> float:
        """The most that undoing the column scaling can magnify a relative error."""
        return float(self.columns.max() / self.columns.min())

    @property
    def equilibrated(self) -> bool:
        return bool((self.rows != 1).any() or (self.columns != 1).any())


def scale(A: np.ndarray, tol: float, rcond: float | None, equilibrate: bool) -> Scaled:
    """A as it is, or the scaling of it that needs the smallest clock for the same tol in x."""
    ones = np.ones(len(A))
    plain = Scaled(decompose(A, rcond), ones, np.ones(A.shape[1]))
    # Scaling would change which least-squares solution has the minimum norm.
    truncated = rcond is not None and not plain.spectrum.invertible
    if not equilibrate or truncated or A.shape[0] != A.shape[1]:
        return plain
    size = np.abs(A)
    by_row, by_column = size.max(axis=1), size.max(axis=0)
    smallest = min(by_row.min(), by_column.min())
    if smallest == 0 or smallest * _BADLY_SCALED > size.max():
        return plain
    # Scaling rows alone leaves x as it is; scaling both sides keeps a Hermitian A Hermitian.
    both = _balance(size)
    if checks.is_hermitian(A):
        both = (both[0], both[0])
    options = [
        Scaled(decompose(rows[:, None] * A * columns), rows, columns)
        for rows, columns in (both, (1 / by_row, ones))
    ]
    best = min(options, key=lambda option: _estimate_cells(option, tol))
    if not plain.spectrum.invertible:
        return best if best.spectrum.invertible else plain
    return best if 2 * _estimate_cells(best, tol) < _estimate_cells(plain, tol) else plain


def propose_scalings(A: csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    """Factors for the rows and columns that may make a square A cheaper to invert."""
    size, ones = abs(A), np.ones(A.shape[0])
    by_row, sums = size @ ones, np.r_[size @ ones, ones @ size]
    if not sums.all() or sums.max() < _UNEVEN * sums.min():
        return []
    found = [_balance(size)]
    if sums.max() > _BADLY_SCALED * sums.min():
        # On a nearly triangular A, Ruiz's iteration undoes a change of units only slowly.
        rows, columns = _centre_logarithms(size)
        more = _balance(size * rows[:, None] * columns, 4)
        found.append((rows * more[0], columns * more[1]))
    if abs(A - A.conj().T).max() <= 1e-14 * size.max():
        found = [(both := np.sqrt(rows * columns), both) for rows, columns in found]
    return [*found, (1 / by_row, ones)]


def _centre_logarithms(size: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Curtis and Reid's scaling, which brings the logarithms of the entries nearest to 0."""
    entries, count = size.tocoo(), size.shape[0]
    logs, lines, shifts = np.log(entries.data), (entries.row, entries.col), np.zeros((2, count))
    for k in [0, 1] * 100:
        rest = logs + shifts[1 - k][lines[1 - k]]
        shifts[k] = -np.bincount(lines[k], rest) / np.bincount(lines[k])
    return np.exp(shifts[0]), np.exp(shifts[1])


def _balance(size: np.ndarray | csr_array, rounds: int = 40) -> tuple[np.ndarray, np.ndarray]:
    """Ruiz's iteration, which brings every row and column sum of |A| near 1."""
    rows, columns = np.ones((2, size.shape[0]))
    for _ in range(rounds):
        by_row, by_column = rows * (size @ columns), columns * (rows @ size)
        if max(by_row.max(), by_column.max()) < _BALANCED * min(by_row.min(), by_column.min()):
            break
        rows, columns = rows / np.sqrt(by_row), columns / np.sqrt(by_column)
    return rows, columns


def _estimate_cells(scaled: Scaled, tol: float) -> float:
    """Roughly the clock size that a scaling needs."""
    if not scaled.spectrum.invertible:
        return math.inf
    bounds, inner = scaled.spectrum.bounds, tol / scaled.magnification
    cells = bounds.condition_number * (1 + (bounds.signs == "mixed")) * -math.log10(inner)
    return cells if inner >= find_smallest_tol(bounds.condition_number) else 1e20 * cells
