"""A list of basis states, bit-sliced: each qubit is one packed vector across all states."""

import functools
import operator
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from qalgos.backends.simulators.sparse.program import ONES, Flip, FlipBlock, WideFlip

_AS_INTEGERS = 2**13  # Bytes of a slice up to which Python's integers beat NumPy's overhead.
_CHUNK = 2**16  # Bytes of a slice that pass through all gates together, to stay in cache.
_Slice = TypeVar("_Slice", int, np.ndarray)


class NotErased(Exception):
    """A measurement that seemed only to clear a qubit does more."""


@dataclass(eq=False)
class Basis:
    """``count`` states. Row q of ``slices`` holds qubit q; its bits past ``count`` are 0."""

    slices: np.ndarray
    count: int

    def bit(self, qubit: int) -> np.ndarray:
        """A qubit's value in each state."""
        return np.unpackbits(self.slices[qubit], count=self.count).view(bool)

    def all_of(self, qubits: Sequence[int]) -> np.ndarray:
        """Where all of some qubits are 1."""
        both = np.bitwise_and.reduce(self.slices[list(qubits)])
        return np.unpackbits(both, count=self.count).view(bool)

    def index(self, qubits: Sequence[int]) -> np.ndarray:
        """The value of up to 63 qubits in each state."""
        total = np.zeros(self.count, np.int64)
        for k, plane in enumerate(self._pack_planes(qubits)):
            total |= plane.astype(np.int64) << 8 * k
        return total

    def flip(self, qubit: int, where: np.ndarray) -> None:
        self.slices[qubit] ^= np.packbits(where)

    def permute(self, flips: list[Flip]) -> None:
        """Apply controlled flips as XOR and AND on whole slices."""
        ones, length = np.packbits(np.ones(self.count, bool)), self.slices.shape[1]
        if length <= _AS_INTEGERS:
            values = [int.from_bytes(row.tobytes()) for row in (*self.slices, ones)]
            _flip(values, flips)
            data = bytearray().join(value.to_bytes(length) for value in values[:-1])
            self.slices = np.frombuffer(data, np.uint8).reshape(len(self.slices), length)
            return
        for start in range(0, length, _CHUNK):
            _flip([row[start : start + _CHUNK] for row in (*self.slices, ones)], flips)

    def live(self, but: Collection[int] = ()) -> list[int]:
        """The qubits that are 1 in some state."""
        return [q for q in np.flatnonzero(self.slices.any(axis=1)).tolist() if q not in but]

    def _pack_planes(self, qubits: Sequence[int]) -> np.ndarray:
        """The states as bytes: row k holds qubits 8k to 8k + 7 of ``qubits``."""
        planes = np.zeros((-(-len(qubits) // 8), self.count), np.uint8)
        for k, qubit in enumerate(qubits):
            planes[k // 8] |= self.bit(qubit).view(np.uint8) * np.uint8(1 << k % 8)
        return planes

    def _rebuild(self, qubits: Sequence[int], planes: np.ndarray) -> "Basis":
        slices = np.zeros((len(self.slices), -(-planes.shape[1] // 8)), np.uint8)
        for k, qubit in enumerate(qubits):
            slices[qubit] = np.packbits(planes[k // 8] & np.uint8(1 << k % 8))
        return Basis(slices, planes.shape[1])

    def take(self, index: np.ndarray) -> "Basis":
        """Some of the states."""
        live = self.live()
        return self._rebuild(live, self._pack_planes(live).take(index, axis=1))

    def kinds(self, qubits: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """One state for each distinct value of some qubits, and each state's index among those."""
        return _group_columns(self._pack_planes(qubits), len(qubits))

    def record(self, measured: Mapping[int, int]) -> np.ndarray:
        """What {classical bit: qubit} would read in each state, as Python integers."""
        total = np.zeros(self.count, np.int64 if max(measured, default=0) < 62 else object)
        for bit, qubit in measured.items():
            total |= self.bit(qubit).astype(np.int64).astype(total.dtype) << bit
        return total.astype(object)

    def merged(self, without: Collection[int] = ()) -> tuple["Basis", np.ndarray]:
        """The distinct states once some qubits are cleared, and each state's index among them."""
        live = self.live(without)
        planes = self._pack_planes(live)
        first, group = _group_columns(planes, len(live))
        return self._rebuild(live, planes.take(first, axis=1)), group

    def doubled(self, qubit: int) -> "Basis":
        """Each state with a qubit at 0, then each with it at 1."""
        both = concatenate([self, self])
        both.slices[qubit] = np.packbits(np.repeat([False, True], self.count))
        return both

    def spanning(self, qubits: Sequence[int]) -> "Basis":
        """Each state with some cleared qubits at value 0, then each with them at 1, 2, ..."""
        return functools.reduce(Basis.doubled, qubits, Basis(self.slices.copy(), self.count))


def make_origin(qubits: int) -> Basis:
    """The state |0>."""
    return Basis(np.zeros((qubits, 1), np.uint8), 1)


def concatenate(parts: Sequence[Basis]) -> Basis:
    """The states of several lists, in order."""
    count = sum(part.count for part in parts)
    if not any(part.count % 8 for part in parts[:-1]):
        return Basis(np.hstack([part.slices for part in parts]), count)
    slices = np.zeros((len(parts[0].slices), -(-count // 8)), np.uint8)
    for qubit in {qubit for part in parts for qubit in part.live()}:
        slices[qubit] = np.packbits(np.concatenate([part.bit(qubit) for part in parts]))
    return Basis(slices, count)


def _flip(slices: list[_Slice], flips: list[Flip]) -> None:
    for flip in flips:
        if isinstance(flip, tuple):
            a, b, target = flip
            slices[target] ^= slices[a] if b == ONES else slices[a] & slices[b]
        elif isinstance(flip, FlipBlock):
            _flip_block(slices, flip)
        elif isinstance(flip, WideFlip):
            controls = map(slices.__getitem__, flip.controls)
            slices[flip.target] ^= functools.reduce(operator.and_, controls)
        elif not _is_zero(slices[flip]):
            raise NotErased


def _flip_block(slices: list[_Slice], block: FlipBlock) -> None:
    inner: list[_Slice] = list(map(slices.__getitem__, [*block.qubits, ONES]))
    _flip(inner, block.flips)
    for k, qubit in enumerate(block.qubits):
        slices[qubit] = inner[k]


def _is_zero(bits: int | np.ndarray) -> bool:
    return not (bits if isinstance(bits, int) else bits.any())


def _group_columns(planes: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """One column of each kind, and each column's kind."""
    count = planes.shape[1]
    rows = np.zeros((count, max(8, -(-len(planes) // 8) * 8)), np.uint8)
    for k, plane in enumerate(planes):
        rows[:, k] = plane
    keys = rows.view("<i8" if bits < 64 else f"V{rows.shape[1]}").ravel()
    if 2**bits > 8 * count:
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        return first, group
    table = np.full(2**bits, -1, np.int32)  # So few possible keys need no sort.
    table[keys] = np.arange(count, dtype=np.int32)
    seen = table >= 0
    first = table[seen]
    table[seen] = np.arange(len(first), dtype=np.int32)
    return first, table.take(keys)
