"""Any sparse matrix, from its entries (after Gilyén et al., arXiv:1806.01838).

R spreads column j over cells, one for each of its entries, with the amplitudes √(|a|/‖A‖₁). L does
the same for rows, with ‖A‖∞. A permutation takes each entry's cell of R to its cell of L, so
L†·permutation·R holds A/√(‖A‖₁‖A‖∞). What a short column or row has left goes to a cell that the
other side leaves empty.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import BlockEncoding, Split
from qalgos.circuits.encodings.shifts import count_subtraction_gates, subtract
from qalgos.circuits.gates import Block, select
from qalgos.circuits.gates.permutations import build_permutation, complete_permutation
from qalgos.circuits.gates.select import Controls, Wires
from qalgos.errors import LimitError
from qalgos.host.storage import stored

MAX_CELL_QUBITS = 24  # Each cell has an angle.
_FULL = 1e-14  # What is left of a row whose sum is the largest, but for round-off.


class _Side(NamedTuple):
    """The amplitudes of R or L: of each entry, and what each column or row has left."""

    lines: np.ndarray
    entries: np.ndarray
    rests: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """For each line, the power of two that holds its entries and its rest."""
        cells = np.bincount(self.lines, minlength=len(self.rests)) + (self.rests > 0)
        return 2 ** np.frexp(cells - 1)[1].astype(int)


@stored(eq=False, repr=False)
class Entries(BlockEncoding):
    """The matrix with values[k] at (i[k], j[k]).

    Attributes:
        by_diagonals: A cell is a diagonal and a column, so that the permutation is an addition.
            Otherwise the cells are packed, and gates grow with the entries however they lie.
    """

    rows: int
    i: np.ndarray
    j: np.ndarray
    values: np.ndarray
    by_diagonals: bool

    @property
    def size(self) -> int:
        return self.rows

    @cached_property
    def _sparse(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array((self.values, (self.i, self.j)), self.shape)

    @cached_property
    def scale(self) -> float:
        sums = (np.bincount(lines, np.abs(self.values)).max() for lines in (self.i, self.j))
        return math.prod(map(math.sqrt, sums))

    @cached_property
    def _sides(self) -> tuple[_Side, _Side]:
        def build_side(lines: np.ndarray) -> _Side:
            sums = np.bincount(lines, sizes := np.abs(self.values), 2**self.num_qubits)
            left = 1 - sums / sums.max()
            return _Side(lines, np.sqrt(sizes / sums.max()), np.sqrt(left * (left > _FULL)))

        return build_side(self.j), build_side(self.i)

    @cached_property
    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonals, which wrap round, and each entry's."""
        half = 2**self.num_qubits // 2
        return np.unique((self.j - self.i + half) % (2 * half) - half, return_inverse=True)

    @cached_property
    def ancillas(self) -> int:
        if not self.by_diagonals:
            used = len(self.values) + sum(np.count_nonzero(side.rests) for side in self._sides)
            cells = max(used, *(side.widths.sum() for side in self._sides))
            return select.count_index_qubits(int(cells)) - self.num_qubits
        least = max(1, select.count_index_qubits(len(self._offsets[0])))
        roomy = len(self._offsets[0]) + 2 <= 2**least or least + self.num_qubits > MAX_CELL_QUBITS
        return least if roomy else next(k for k in range(least, least + 3) if self._build_tables(k))

    @property
    def real(self) -> bool:
        return not np.iscomplexobj(self.values)

    @property
    def form(self) -> str:
        if self.by_diagonals:
            return f"{len(self._offsets[0]):,} varying bands"
        return f"{len(self.values):,} entries"

    @property
    def gates(self) -> float:
        width = self.num_qubits + self.ancillas
        if self.by_diagonals:
            shift = count_subtraction_gates(self.num_qubits, 2**self.ancillas)
            return (3 - self.real) * 2**width + shift
        return (3 * width + 4) * 2**width

    def adjoint(self) -> BlockEncoding:
        return replace(self, i=self.j, j=self.i, values=self.values.conj())

    def apply(self, columns: np.ndarray) -> np.ndarray:
        return self._sparse @ columns

    def floor(self) -> float:
        """By Varah's bound, if the diagonal dominates both rows and columns."""
        twice = 2 * np.abs(self._sparse.diagonal())
        sums = (np.bincount(lines, np.abs(self.values), self.rows) for lines in (self.i, self.j))
        return math.prod(math.sqrt(max(0.0, (twice - total).min())) for total in sums)

    def split(self) -> Split | None:
        A = self._sparse
        if abs(A - A.conj().T).max() > _FULL * self.scale:
            return None
        constant = max(A.diagonal().real, key=abs)
        rest = A - constant * scipy.sparse.eye_array(self.rows)
        return (float(constant), encode_entries(rest)) if rest.count_nonzero() else None

    def bordered(self, value: float) -> BlockEncoding | None:
        if (last := self.rows) == 2**self.num_qubits:
            return None
        i, j, values = np.r_[self.i, last], np.r_[self.j, last], np.r_[self.values, value]
        return Entries(last + 1, i, j, values, self.by_diagonals)

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        if len(system) + len(ancillas) > MAX_CELL_QUBITS:
            raise LimitError(
                f"Encoding {len(self.values):,} entries takes about {self.gates:.1g} gates, and "
                f"over 2^{MAX_CELL_QUBITS} angles.",
                matrix="use a structured matrix, such as poisson()",
            )
        encode = self._encode_diagonals if self.by_diagonals else self._encode_packed
        encode(circuit, system, ancillas, controls)

    def _build_tables(self, qubits: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The offsets, and R and L by line and diagonal; None if the rests find no empty cells."""
        (offsets, slot), size = self._offsets, 2**self.num_qubits
        offsets = np.pad(offsets, (0, 2**qubits - len(offsets)))
        taken, tables = np.zeros((size, len(offsets)), bool), []
        taken[self.j, slot] = True
        for moved, side in enumerate(self._sides):
            short = np.flatnonzero(side.rests)
            columns = (short[:, None] + moved * offsets) % size
            free = ~taken[columns, np.arange(len(offsets))]
            if not free.any(axis=1).all():
                return None
            spare = len(offsets) - 1 - free[:, ::-1].argmax(axis=1)
            taken[columns[np.arange(len(short)), spare], spare] = True
            tables.append(table := np.zeros(taken.shape))
            table[side.lines, slot], table[short, spare] = side.entries, side.rests[short]
        return offsets, tables[0], tables[1]

    def _encode_diagonals(
        self, circuit: QuantumCircuit, system: Wires, index: Wires, controls: Controls
    ) -> None:
        if (tables := self._build_tables(len(index))) is None:
            raise ValueError(f"The diagonals need {self.ancillas} ancillas, not {len(index)}.")
        (offsets, right, left), cells = tables, [*index, *system]
        phases, place = np.zeros(right.shape), (self.j, self._offsets[1])
        if self.real:
            right[place] *= np.sign(self.values)
        else:
            phases[place] = np.angle(self.values)
        widths = np.full(right.size, len(offsets))
        circuit.compose(_spread(circuit, right.ravel(), widths, cells, controls), inplace=True)
        select.select_phase(circuit, phases.ravel(), cells, controls)
        subtract(circuit, system, offsets, index, controls)
        gather = _spread(circuit, left.ravel(), widths, cells, controls).inverse()
        circuit.compose(gather, inplace=True, copy=False)

    def _encode_packed(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        cells, size = [*system, *ancillas], 2 ** (len(system) + len(ancillas))

        def move(target: QuantumCircuit, sources: np.ndarray, targets: np.ndarray) -> None:
            images = complete_permutation(size, sources, targets)
            moves = build_permutation(images, list(controls.values()))
            target.append(Block(moves, "permute"), [*controls, *cells], copy=False)

        def load(side: _Side) -> tuple[QuantumCircuit, np.ndarray, np.ndarray]:
            """The circuit, each entry's cell, and the rests' cells."""
            widths, counts = side.widths, np.bincount(side.lines, minlength=len(side.rests))
            order = np.argsort(-widths, kind="stable")  # The widest first keeps all aligned.
            starts, own = np.empty_like(widths), np.empty_like(side.lines)
            starts[order] = np.cumsum(widths[order]) - widths[order]
            ranks = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
            own[np.argsort(side.lines, kind="stable")] = np.repeat(starts, counts) + ranks
            amplitudes, rests = np.zeros(size), (starts + counts)[side.rests > 0]
            amplitudes[own], amplitudes[rests] = side.entries, side.rests[side.rests > 0]
            spans = np.pad(np.repeat(widths[order], widths[order]), (0, size - widths.sum()))
            move(part := QuantumCircuit(circuit.num_qubits), np.arange(len(starts)), starts)
            return part.compose(_spread(circuit, amplitudes, spans, cells, controls)), own, rests

        (right, sources, rests), (left, targets, taken) = map(load, self._sides)
        empty, phases = np.setdiff1d(np.arange(size), np.r_[targets, taken]), np.zeros(size)
        phases[sources] = np.angle(self.values)
        circuit.compose(right, inplace=True, copy=False)
        select.select_phase(circuit, phases, cells, controls)
        move(circuit, np.r_[sources, rests], np.r_[targets, empty[: len(rests)]])
        circuit.compose(left.inverse(), inplace=True, copy=False)


def _spread(
    like: QuantumCircuit,
    amplitudes: np.ndarray,
    widths: np.ndarray,
    cells: Wires,
    controls: Controls,
) -> QuantumCircuit:
    """Prepare each line's amplitudes from its first cell. ``widths`` gives each cell's line's."""
    turns = []
    for level in range(int(widths.max()).bit_length() - 1):
        low, high = amplitudes[::2], amplitudes[1::2]
        turns.append(2 * np.arctan2(high, low) * (widths[:: 2 << level] > 2**level))
        amplitudes = np.hypot(low, high)
    circuit = QuantumCircuit(like.num_qubits)
    for level in reversed(range(len(turns))):
        select.select_turn(circuit, cells[level], turns[level], cells[level + 1 :], controls, "y")
    return circuit


def encode_entries(A: scipy.sparse.sparray) -> Entries:
    """The cheaper of the two encodings of a square matrix that has no duplicate entries."""
    A = scipy.sparse.coo_array(A)
    kept = A.data != 0
    parts = A.shape[0], A.row[kept].astype(np.int64), A.col[kept].astype(np.int64), A.data[kept]
    return min((Entries(*parts, True), Entries(*parts, False)), key=lambda form: form.gates)
