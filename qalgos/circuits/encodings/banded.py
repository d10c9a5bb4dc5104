"""Toeplitz and circulant matrices, as sums of shifts.

A = Σ_k a_k·S^k, where S shifts the index by one. That is a linear combination of unitaries, so the
block encoding's scale is Σ_k |a_k|.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import BlockEncoding, Interval, Split
from qalgos.circuits.encodings.kronecker import encode_kronecker_sum
from qalgos.circuits.encodings.shifts import count_subtraction_gates, subtract
from qalgos.circuits.gates import flip_from, select
from qalgos.circuits.gates.select import Controls, Wires
from qalgos.errors import InputError, LimitError
from qalgos.host.storage import stored
from qalgos.inputs import checks

MAX_QUBITS = 48  # The smallest angles of a shift must still fit in a double.
MAX_BANDS = 256
_SAMPLES = 2**13


@stored(eq=False, repr=False)
class Banded(BlockEncoding):
    """The matrix with values[k] at (i, i + offsets[k]). Offsets ascend, and wrap if ``cyclic``."""

    rows: int
    offsets: np.ndarray
    values: np.ndarray
    cyclic: bool = False

    @property
    def size(self) -> int:
        return self.rows

    @property
    def scale(self) -> float:
        return float(np.abs(self.values).sum())

    @property
    def _overflow(self) -> int:
        """A shift past the end of a Toeplitz matrix lands on this ancilla, and so drops out."""
        return int(not self.cyclic and self.offsets.any())

    @property
    def ancillas(self) -> int:
        padded = self.rows < 2**self.num_qubits
        return select.count_index_qubits(len(self.values)) + self._overflow + 2 * padded

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def form(self) -> str:
        return f"{len(self.values)} constant bands"

    @property
    def gates(self) -> float:
        n, slots = self.num_qubits, 2 ** select.count_index_qubits(len(self.values))
        shift = count_subtraction_gates(n + self._overflow, slots) if self.offsets.any() else 0
        return shift + 2 * slots + 4 * n * n * (self.rows < 2**n)

    def split(self) -> Split | None:
        if not (self._hermitian and (off := self.offsets != 0).any()):
            return None
        rest = Banded(self.rows, self.offsets[off], self.values[off], self.cyclic)
        return float(self.values[~off].real.sum()), rest

    def adjoint(self) -> BlockEncoding:
        return Banded(self.rows, -self.offsets[::-1], self.values[::-1].conj(), self.cyclic)

    def apply(self, columns: np.ndarray) -> np.ndarray:
        total = np.zeros(columns.shape, np.result_type(columns, self.values))
        for offset, value in zip(self.offsets.tolist(), self.values, strict=True):
            moved = np.roll(columns, -offset, axis=0)
            if offset and not self.cyclic:
                moved[slice(-offset, None) if offset > 0 else slice(-offset)] = 0
            total += value * moved
        return total

    def _sample_symbol(self) -> tuple[np.ndarray, float]:
        """Samples of Σ values·exp(i·offsets·θ), and how far it can stray between them."""
        exact = self.cyclic and self.rows <= _SAMPLES
        count = self.rows if exact else _SAMPLES
        column = np.zeros(count, complex)
        np.add.at(column, self.offsets % count, self.values)
        slack = 0.0 if exact else np.abs(self.offsets * self.values).sum() * np.pi / count
        return count * np.fft.ifft(column), float(slack)

    def _find_cosine_form(self) -> tuple[float, float] | None:
        """(d, r) if the eigenvalues are d + r·cos(kπ/(N + 1))."""
        if self.cyclic or np.abs(self.offsets).max() > 1 or not self._hermitian:
            return None
        off = self.offsets != 0
        return float(self.values[~off].real.sum()), float(np.abs(self.values[off]).sum())

    @property
    def _hermitian(self) -> bool:
        symmetric = np.array_equal(self.offsets, -self.offsets[::-1])
        return symmetric and np.array_equal(self.values, self.values[::-1].conj())

    def interval(self) -> Interval | None:
        if not self._hermitian:
            return None
        if form := self._find_cosine_form():
            middle, radius = form
            gap = 2 * radius * math.sin(math.pi / (2 * self.rows + 2)) ** 2
            return middle - radius + gap, middle + radius - gap
        samples, slack = self._sample_symbol()
        return float(samples.real.min() - slack), float(samples.real.max() + slack)

    def floor(self) -> float:
        if form := self._find_cosine_form():
            middle, radius = form
            if abs(middle) >= radius:
                return super().floor()
            step = math.pi / (self.rows + 1)
            k = np.clip(math.floor(math.acos(-middle / radius) / step) + np.arange(2), 1, self.rows)
            return float(np.abs(middle + radius * np.cos(k * step)).min())
        samples, slack = self._sample_symbol()
        # A Toeplitz matrix's numerical range lies in the hull of its symbol.
        nearest = (
            np.abs(samples) if self.cyclic else (samples * np.sign(samples.mean()).conj()).real
        )
        return max(0.0, float(nearest.min()) - slack)

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        count = select.count_index_qubits(len(self.values))
        index, register = ancillas[:count], [*system, *ancillas[count : count + self._overflow]]
        # If the offsets go on evenly, each phase below is linear in the index, and cheap.
        step = self.offsets[-1] - self.offsets[-2] if count else 0
        further = self.offsets[-1] + step * np.arange(1, 2**count - len(self.offsets) + 1)
        offsets = np.r_[self.offsets, further]
        phases = np.resize(np.angle(self.values), 2**count)
        if cut := self.rows < 2 ** len(system):
            flip_from(circuit, system, self.rows, ancillas[-1], controls)
        with select.prepare_weights(circuit, index, self.values):
            subtract(circuit, register, offsets, index, controls, phases)
        if cut:
            flip_from(circuit, system, self.rows, ancillas[-2], controls)


def read_banded(size: int, diagonals: Mapping[int, complex], cyclic: bool) -> Banded:
    """A checked ``Banded``."""
    if not isinstance(diagonals, Mapping) or not diagonals:
        raise InputError("diagonals must map each offset to its value, as in {-1: 1, 0: -2, 1: 1}.")
    merged: dict[int, complex] = {}
    for offset, value in diagonals.items():
        if abs(offset := checks.integer(offset, "An offset", -math.inf)) < size or cyclic:
            key = (offset + size // 2) % size - size // 2 if cyclic else offset
            if (entry := checks.array(value, "A diagonal's value")).size > 1:
                raise InputError(
                    "Each diagonal takes one number. For entries that vary, pass the whole matrix."
                )
            merged[key] = merged.get(key, 0) + entry.item()
    offsets = sorted(offset for offset, value in merged.items() if value)
    if not offsets:
        raise InputError("The matrix is zero. Give a diagonal that is not.")
    if len(offsets) > MAX_BANDS:
        raise LimitError(f"The matrix has {len(offsets):,} diagonals; the limit is {MAX_BANDS}.")
    values = checks.array([merged[k] for k in offsets], "The diagonals")
    return Banded(size, np.array(offsets), values, cyclic)


def _read_size(num_qubits: int) -> int:
    if checks.integer(num_qubits, "num_qubits", 1) > MAX_QUBITS:
        raise LimitError(
            f"num_qubits is {num_qubits}, for 2^{num_qubits} rows; the limit is {MAX_QUBITS}."
        )
    return 2 ** int(num_qubits)


def toeplitz(num_qubits: int, diagonals: Mapping[int, complex]) -> BlockEncoding:
    """The matrix of 2^num_qubits rows with diagonals[k] at each (i, i + k).

    Args:
        num_qubits: For 2^num_qubits rows.
        diagonals: The value on each diagonal, by its offset. Positive offsets lie above.

    Returns:
        The matrix, which is never stored entry by entry.

    Example:
        >>> import qalgos
        >>> qalgos.toeplitz(1, {0: 2, 1: 5}).toarray().tolist()
        [[2.0, 5.0], [0.0, 2.0]]
    """
    return read_banded(_read_size(num_qubits), diagonals, cyclic=False)


def circulant(num_qubits: int, diagonals: Mapping[int, complex]) -> BlockEncoding:
    """The matrix of 2^num_qubits rows with diagonals[k] at each (i, i + k), wrapping round.

    Args:
        num_qubits: For 2^num_qubits rows.
        diagonals: The value on each diagonal, by its offset. Positive offsets lie above.

    Returns:
        The matrix, which is never stored entry by entry.

    Example:
        >>> import qalgos
        >>> qalgos.circulant(2, {0: 2, 1: 5}).toarray()[-1].tolist()
        [5.0, 0.0, 0.0, 2.0]
    """
    return read_banded(_read_size(num_qubits), diagonals, cyclic=True)


def tridiagonal(num_qubits: int, diagonal: complex, off_diagonal: complex) -> BlockEncoding:
    """The matrix of 2^num_qubits rows with the same ``off_diagonal`` above and below.

    Args:
        num_qubits: For 2^num_qubits rows.
        diagonal: The value on the main diagonal.
        off_diagonal: The value next to it.

    Returns:
        The matrix, which is never stored entry by entry.

    Example:
        >>> import qalgos
        >>> qalgos.tridiagonal(2, 3, -1).toarray()[1].tolist()
        [-1.0, 3.0, -1.0, 0.0]
    """
    return toeplitz(num_qubits, {-1: off_diagonal, 0: diagonal, 1: off_diagonal})


def identity(num_qubits: int) -> BlockEncoding:
    """The identity of 2^num_qubits rows.

    Args:
        num_qubits: For 2^num_qubits rows.

    Returns:
        The matrix, which is never stored entry by entry.

    Example:
        >>> import qalgos
        >>> (3 * qalgos.identity(1)).toarray().tolist()
        [[3.0, 0.0], [0.0, 3.0]]
    """
    return toeplitz(num_qubits, {0: 1})


def poisson(num_qubits: int | Sequence[int], dimensions: int = 1) -> BlockEncoding:
    """The negative Laplacian on a unit grid, with zero boundaries.

    Args:
        num_qubits: For 2^num_qubits points a side. Or the grid's shape, such as (10, 12), whose
            points are numbered as NumPy's ``ravel`` does.
        dimensions: Of the grid, from 1 to 3, if ``num_qubits`` is a number.

    Returns:
        The matrix, which is never stored entry by entry.

    Example:
        >>> import qalgos
        >>> qalgos.poisson(1, dimensions=2).toarray()[0].tolist()
        [4.0, -1.0, -1.0, 0.0]
    """
    if not isinstance(num_qubits, Iterable):
        shape = [_read_size(num_qubits)] * checks.integer(dimensions, "dimensions", 1, 3)
    elif dimensions != 1 or not (shape := list(num_qubits)):
        raise InputError(
            "Give either the grid's shape, such as (10, 12), or qubits and dimensions."
        )
    sides = (checks.integer(side, "A side of the grid", 1, 2**MAX_QUBITS) for side in shape)
    return encode_kronecker_sum(
        [read_banded(side, {-1: -1, 0: 2, 1: -1}, cyclic=False) for side in sides]
    )
