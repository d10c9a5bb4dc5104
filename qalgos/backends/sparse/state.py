"""The state of many shots at once.

Shots that have seen the same outcomes are one branch. All branches share one list of basis states,
so a permutation, which most gates are, is applied once for all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qalgos.backends.sparse.basis import Basis, concatenate
from qalgos.backends.sparse.program import Measure, Mix, Phase
from qalgos.limits import require_memory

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
        part = State(
            basis,
            np.array(self.amplitudes[:, index], order="C"),
            self.records[index],
            self.weights[index],
        )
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

    def _paired(self, qubit: int) -> tuple[Basis, np.ndarray]:
        """The states with a qubit cleared, and their amplitudes with it at 0 and at 1."""
        branches = len(self.records)
        if self.halved and self.halved[0] == qubit:
            return self.halved[1], self.amplitudes.reshape(2, -1, branches)
        basis, group = self.basis.merged(qubit)
        self._require(2 * basis.count)
        pairs = np.zeros((2 * basis.count, branches), complex)
        pairs[group + basis.count * self.basis.bit(qubit)] = self.amplitudes
        return basis, pairs.reshape(2, -1, branches)

    def _require(self, rows: int) -> None:
        require_memory(
            rows * (48 * len(self.records) + 32 + len(self.basis.slices) // 2),
            f"A sparse state of {rows:,} basis states",
            "Use a smaller problem; estimate() and --dry-run price it unrun.",
        )

    def mix(self, step: Mix) -> None:
        if self.basis.slices[step.qubit].any():
            basis, pairs = self._paired(step.qubit)
            self.amplitudes = pairs  # Frees the old ones first.
            mixed = step.matrix @ pairs.reshape(2, -1)
        else:
            self._require(2 * self.basis.count)
            basis, mixed = self.basis, step.matrix[:, :1] * self.amplitudes.ravel()
        self.basis, self.halved = basis.doubled(step.qubit), (step.qubit, basis)
        self.amplitudes = mixed.reshape(2 * basis.count, -1)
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


def initial(qubits: int, weight: float) -> State:
    """|0> in one branch."""
    basis = Basis(np.zeros((qubits, 1), np.uint8), 1)
    return State(basis, np.ones((1, 1), complex), np.zeros(1, object), np.array([weight]))


def joined(parts: Sequence[State]) -> State:
    """The branches of several states, on one list of basis states again."""
    basis, group = concatenate([part.basis for part in parts]).merged(None)
    records = np.concatenate([part.records for part in parts])
    state = State(basis, np.empty(0), records, np.concatenate([part.weights for part in parts]))
    state._require(basis.count)
    state.amplitudes = np.zeros((basis.count, len(records)), complex)
    row = column = 0
    for part in parts:
        rows, columns = part.amplitudes.shape
        state.amplitudes[group[row : row + rows], column : column + columns] = part.amplitudes
        row, column = row + rows, column + columns
    return state
