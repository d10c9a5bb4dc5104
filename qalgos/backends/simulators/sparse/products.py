"""A block's gates, multiplied out on the states that they reach.

The product is kept as a few sparse factors, since a layer of Hadamards would make it dense. A
reversible oracle whose ancillas return to 0 comes out as one diagonal.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array, diags_array

from qalgos.backends.simulators.sparse import program
from qalgos.backends.simulators.sparse.basis import Basis, make_origin
from qalgos.backends.simulators.sparse.state import State

Runner = Callable[[State, Sequence[program.Step]], None]
"""Applies unitary steps to a state, one by one."""

_OVERHEAD = 4000  # Entries of a factor that take as long as one more call to SciPy.
_DENSE_GAIN = 8  # How many times faster a dense matrix's entries are multiplied.
DENSE_ROWS = 2048
_EXACT = 1e-11  # What round-off can leave after the gates of a whole block.
_UNREACHED = 1e-13  # What round-off leaves of a probe whose amplitudes are near 1.


@contextlib.contextmanager
def renumber(holder: "State | _Trace", qubits: Sequence[int]) -> Iterator[None]:
    """For a while, number some qubits of a holder's basis from 0."""
    order = [*qubits, *sorted(set(range(len(holder.basis.slices))) - set(qubits))]
    holder.basis, holder.halved = Basis(holder.basis.slices[order], holder.basis.count), None
    yield
    back = np.argsort(order)
    holder.basis, holder.halved = Basis(holder.basis.slices[back], holder.basis.count), None


@dataclass(frozen=True)
class Product:
    """A square matrix on the values of some ``qubits``, as factors in the order of their use."""

    qubits: tuple[int, ...]
    factors: tuple[csr_array | np.ndarray, ...]

    def apply(self, columns: np.ndarray) -> np.ndarray:
        for factor in self.factors:
            columns = factor @ columns
        return columns

    def adjoint(self) -> "Product":
        factors = (factor.conj().T for factor in reversed(self.factors))
        return Product(self.qubits, tuple(map(_choose_format, factors)))

    def power(self, times: int, columns: np.ndarray) -> np.ndarray:
        """Apply it many times; by squaring, if that is less work."""
        size, count = columns.shape
        once = sum(factor.size for factor in self.factors)
        squaring = size * once + size**2 * (1.5 * math.log2(times) * size + count) / _DENSE_GAIN
        if size <= DENSE_ROWS and squaring < times * (count * once + _OVERHEAD):
            return np.linalg.matrix_power(self.apply(np.eye(size)), times) @ columns
        for _ in range(times):
            columns = self.apply(columns)
        return columns


def _choose_format(factor: csr_array | np.ndarray) -> csr_array | np.ndarray:
    factor = csr_array(factor)
    return factor.toarray() if math.prod(factor.shape) < 2 * (factor.nnz + _OVERHEAD) else factor


@dataclass(eq=False)
class _Trace:
    """The factors so far, and the states that they lead to.

    Attributes:
        probe: A random vector, taken through the factors. Where it vanishes, every vector does.
    """

    basis: Basis
    probe: np.ndarray
    run: Runner
    factors: list[csr_array] = field(default_factory=list)
    halved: None = None

    def follow(self, steps: Sequence[program.Step]) -> None:
        for step in steps:
            match step:
                case program.Permute():
                    self.basis.permute(step.flips)
                case program.Phase() | program.Table():
                    state = self._state(np.ones((self.basis.count, 1), complex))
                    self.run(state, [step])
                    self._scale(state.basis, state.amplitudes[:, 0])
                case program.Mix():
                    self._mix(step)
                case program.Keep():
                    kept = self.basis.bit(step.qubit) == step.value
                    self.extend(self.basis, csr_array(diags_array(kept * 1.0)))
                case program.Alternate():
                    self.follow([program.Call(step.unrolled(), step.qubits)])
                case program.Call() if not self._permutes(step):
                    with renumber(self, step.qubits):
                        for _ in range(step.times):
                            self.follow(step.body.steps)

    def _state(self, columns: np.ndarray) -> State:
        count = columns.shape[1]
        return State(self.basis.spanning(()), columns, np.zeros(count, object), np.ones(count))

    def _permutes(self, step: program.Call) -> bool:
        """Take a block as one factor, if it only moves the states and turns their phases."""
        count = self.basis.count
        labels = np.exp(2j * np.pi * np.arange(count) / count)
        state = self._state(np.column_stack([np.ones(count), labels, self.probe]))
        self.run(state, [step])
        reached = np.flatnonzero(np.abs(state.amplitudes).max(axis=1) > _EXACT)
        phases, labelled, probe = state.amplitudes[reached].T
        sources = np.rint(np.angle(labelled * phases.conj()) * count / (2 * np.pi)).astype(int)
        if len(probe) != count or not np.allclose(probe, phases * self.probe[sources], 0, _EXACT):
            return False
        self.extend(state.basis.take(reached), _build_selection(phases, sources % count, count))
        return True

    def _scale(self, basis: Basis, entries: np.ndarray) -> None:
        last = self.factors[-1]
        last.data = last.data * np.repeat(entries, np.diff(last.indptr))
        self.basis, self.probe = basis, self.probe * entries

    def _mix(self, step: program.Mix) -> None:
        basis, group = self.basis.merged([step.qubit])
        count, which = self.basis.count, self.basis.index([step.qubit, *step.controls])
        entries = step.matrix.swapaxes(-1, -2).reshape(-1, 2)[which]
        rows = np.column_stack([group, group + basis.count]).ravel()
        starts, shape = 2 * np.arange(count + 1), (count, 2 * basis.count)
        factor = csr_array((entries.ravel(), rows, starts), shape).T.tocsr()
        self.extend(basis.doubled(step.qubit), factor)

    def extend(self, basis: Basis, factor: csr_array, prune: bool = True) -> None:
        """Go on to ``basis``. The factor joins the last one if that leaves less to multiply."""
        probe = factor @ self.probe
        if prune and len(reached := np.flatnonzero(np.abs(probe) > _UNREACHED)) < len(probe):
            basis, probe, factor = basis.take(reached), probe[reached], factor[reached]
        self.basis, self.probe = basis, probe
        while self.factors:
            last = self.factors[-1]
            apart = factor.nnz + last.nnz + _OVERHEAD
            if np.diff(last.indptr)[factor.indices].sum() > 4 * apart:
                break
            joined = factor @ last
            joined.data[np.abs(joined.data) < program.ROUND_OFF] = 0
            joined.eliminate_zeros()
            if joined.nnz > apart:
                break
            factor = joined
            self.factors.pop()
        self.factors.append(factor)


def _build_selection(entries: np.ndarray, columns: np.ndarray, width: int) -> csr_array:
    return csr_array((entries, columns, np.arange(len(columns) + 1)), (len(columns), width))


def multiply_out(
    steps: Sequence[program.Step], width: int, qubits: Sequence[int], run: Runner
) -> Product | list[int]:
    """The steps' matrix on all values of some qubits, with the others at 0.

    If the steps leave others set, the list of all these qubits instead.
    """
    size = 2 ** len(qubits)
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(size))
    identity = _build_selection(np.ones(size, complex), np.arange(size), size)
    trace = _Trace(make_origin(width).spanning(qubits), probe, run, [identity])
    trace.follow(steps)
    if more := trace.basis.live(qubits):
        return sorted([*qubits, *more])
    ones, places = np.ones(trace.basis.count), trace.basis.index(qubits)
    trace.extend(trace.basis, _build_selection(ones, places, size).T.tocsr(), prune=False)
    return Product(tuple(qubits), tuple(map(_choose_format, trace.factors)))
