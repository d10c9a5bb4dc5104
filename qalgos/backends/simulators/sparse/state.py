"""The state of many shots at once.

Shots that have seen the same outcomes are one branch. All branches share one list of basis states,
so a permutation, which most gates are, is applied once for all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qalgos.backends.simulators.sparse.basis import Basis, concatenate, make_origin
from qalgos.backends.simulators.sparse.program import Coin, Keep, Measure, Mix, Phase, Table
from qalgos.host.limits import require_memory

_NEGLIGIBLE = 1e-26  # A probability that is only round-off.


@dataclass(eq=False)
class State:
    """A column of ``amplitudes`` for each branch, and a row for each basis state.

    Attributes:
        records: Each branch's classical bits, as a Python integer.
        weights: Each branch's shots or, in an exact run, its probability.
        halved: A qubit and a basis, if the rows are that basis with the qubit at 0, then at 1.
    """

    basis: Basis
    amplitudes: np.ndarray
    records: np.ndarray
    weights: np.ndarray
    halved: tuple[int, Basis] | None = None

    def columns(self, index: np.ndarray | slice) -> "State":
        """Some of the branches."""
        basis = Basis(self.basis.slices.copy(), self.basis.count)
        amplitudes = np.array(self.amplitudes[:, index], order="C")
        part = State(basis, amplitudes, self.records[index], self.weights[index])
        part.prune()
        return part

    def prune(self) -> None:
        """Forget the basis states that no branch holds."""
        parts = self.amplitudes.view(float)
        held = np.einsum("ij,ij->i", parts, parts) > _NEGLIGIBLE
        if not held.all():
            self.basis, self.halved = self.basis.take(np.flatnonzero(held)), None
            self.amplitudes = self.amplitudes[held]

    def phase(self, step: Phase) -> None:
        angles = sum(angle * (test(self.records) if test else 1) for test, angle in step.angles)
        rows = self.basis.all_of(step.qubits)[:, None] if step.qubits else True
        np.multiply(self.amplitudes, np.exp(1j * angles), out=self.amplitudes, where=rows)

    def table(self, step: Table) -> None:
        values = self.basis.index(step.qubits)
        self.amplitudes *= step.entries[values, None]
        if step.flips is not None:
            self.basis.flip(step.qubits[0], step.flips[values])
            self.halved = None

    def keep(self, step: Keep) -> None:
        if not (kept := self.basis.bit(step.qubit) == step.value).all():
            self.basis, self.halved = self.basis.take(np.flatnonzero(kept)), None
            self.amplitudes = self.amplitudes[kept]

    def grouped(self, qubits: Sequence[int]) -> tuple[Basis, np.ndarray]:
        """The states with some qubits cleared, and their amplitudes for each value of those."""
        basis, group = self.basis.merged(qubits)
        self.require(basis.count << len(qubits))
        rows = np.zeros((2 ** len(qubits), basis.count, len(self.records)), complex)
        # Moving each row as one item is faster than indexing by two arrays.
        row, places = f"V{16 * len(self.records)}", self.basis.index(qubits) * basis.count + group
        rows.view(row).ravel()[places] = np.ascontiguousarray(self.amplitudes).view(row).ravel()
        return basis, rows

    def ungroup(self, basis: Basis, qubits: Sequence[int], rows: np.ndarray) -> None:
        """Take the form that ``grouped`` gives."""
        self.basis, self.halved = basis.spanning(qubits), None
        self.amplitudes = np.ascontiguousarray(rows).reshape(-1, len(self.records))
        self.prune()

    def _paired(self, qubit: int) -> tuple[Basis, np.ndarray]:
        """The states with a qubit cleared, and their amplitudes with it at 0 and at 1."""
        branches = len(self.records)
        if self.halved and self.halved[0] == qubit:
            return self.halved[1], self.amplitudes.reshape(2, -1, branches)
        return self.grouped([qubit])

    def require(self, rows: int) -> None:
        """Refuse to grow past the memory."""
        require_memory(
            rows * (48 * len(self.records) + 32 + len(self.basis.slices) // 2),
            f"Simulating {len(self.basis.slices)} qubits in {rows:,} basis states",
            "Use a smaller problem.",
        )

    def mix(self, step: Mix) -> None:
        if self.basis.slices[step.qubit].any():
            basis, pairs = self._paired(step.qubit)
            self.amplitudes = pairs  # Frees the old ones first.
        else:
            self.require(2 * self.basis.count)
            basis, pairs = self.basis, self.amplitudes[None]
        matrix = step.matrix[..., : len(pairs)]
        if step.matrix.ndim == 2:
            mixed = matrix @ pairs.reshape(len(pairs), -1)
        else:
            mixed = np.einsum("iuv,vij->uij", matrix[basis.index(step.controls)], pairs, order="C")
        self.basis, self.halved = basis.doubled(step.qubit), (step.qubit, basis)
        self.amplitudes = mixed.reshape(2 * basis.count, len(self.records))
        self.prune()

    def measure(self, step: Measure, rng: np.random.Generator | None) -> None:
        """Split each branch by the outcome: its shots at random, or its probability exactly."""
        basis, pairs = self._paired(step.qubit)
        parts = pairs.view(float)
        chances = np.einsum("vij,vij->vj", parts, parts).reshape(2, -1, 2).sum(axis=2)
        shares = chances / chances.sum(axis=0)
        if rng is None:
            weights = self.weights * shares
        else:
            ones = rng.binomial(self.weights, shares[1])
            weights = np.stack([self.weights - ones, ones])
        value, branch = np.nonzero(weights > 1e-22)
        kept = np.hstack([pairs[v].take(branch[value == v], axis=1) for v in (0, 1)])
        kept *= 1 / np.sqrt(chances[value, branch])
        self.weights, self.records = weights[value, branch], self.records[branch]
        if step.bit is not None:
            self.records = self.records & ~(1 << step.bit) | value.astype(object) << step.bit
        if step.reset:
            self.basis, self.amplitudes = basis, kept
        else:
            self.basis = basis.doubled(step.qubit)
            self.amplitudes = np.vstack([kept * (value == 0), kept * (value == 1)])
        self.halved = None
        self.prune()

    def toss(self, step: Coin, rng: np.random.Generator | None) -> None:
        ones = self.weights / 2 if rng is None else rng.binomial(self.weights, 0.5)
        value, branch = np.nonzero(weights := np.stack([self.weights - ones, ones]))
        self.amplitudes, self.weights = self.amplitudes.take(branch, axis=1), weights[value, branch]
        self.records = self.records[branch] & ~(1 << step.bit) | value.astype(object) << step.bit


def make_initial(qubits: int, weight: float) -> State:
    """|0> in one branch."""
    return State(
        make_origin(qubits), np.ones((1, 1), complex), np.zeros(1, object), np.array([weight])
    )


def join_states(parts: Sequence[State]) -> State:
    """The branches of several states, on one list of basis states again."""
    basis, group = concatenate([part.basis for part in parts]).merged()
    records = np.concatenate([part.records for part in parts])
    state = State(basis, np.empty(0), records, np.concatenate([part.weights for part in parts]))
    state.require(basis.count)
    state.amplitudes = np.zeros((basis.count, len(records)), complex)
    row = column = 0
    for part in parts:
        rows, columns = part.amplitudes.shape
        state.amplitudes[group[row : row + rows], column : column + columns] = part.amplitudes
        row, column = row + rows, column + columns
    return state
