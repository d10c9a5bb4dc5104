"""Taking a state through a circuit's steps, within a limit on the work."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qalgos.backends.simulators.sparse import program
from qalgos.backends.simulators.sparse.forecast import Forecast, forecast
from qalgos.backends.simulators.sparse.products import renumber
from qalgos.backends.simulators.sparse.repeats import alternate, repeat
from qalgos.backends.simulators.sparse.state import State, join_states, make_initial
from qalgos.host.limits import require_time
from qalgos.host.progress import Task

_BATCH = 2**23  # Amplitudes above which the branches go on in two batches.
_SHARED = 4  # A batch may be so much larger, to keep so many branches on one basis.


_EXACT_BRANCHES = 2**13


class Scattered(Exception):
    """An exact run has too many branches to follow. Resets make them too."""


class Abandoned(Exception):
    """An attempt would take longer than it was allowed."""


@dataclass(eq=False)
class Run:
    """One circuit's run. Its seconds are modelled, so that all machines decide alike.

    Attributes:
        rng: Splits the shots at a measurement; None follows every branch exactly.
        allowed: The seconds past which the run is abandoned.
        force: Go on past the limit on time.
    """

    rng: np.random.Generator | None
    task: Task
    allowed: float = math.inf
    force: bool = False
    spent: float = 0.0
    depth: int = 0

    def start(self, steps: Sequence[program.Step], qubits: int, weight: float) -> Iterator[State]:
        """The final states from |0>, one batch of branches at a time."""
        state, ahead = make_initial(qubits, weight), forecast(steps, from_zero=True)
        self.check(ahead.seconds(0, 1), qubits)
        state.require(int(ahead.growth))
        return self._run_batches(state, steps, ahead)

    def resume(self, state: State, steps: Sequence[program.Step]) -> State:
        """The state after more steps, for a run that has one branch."""
        (state,) = self._run_batches(state, steps, forecast(steps))
        return state

    def check(self, left: float, qubits: int) -> None:
        """Give up, refuse or go on, with so many seconds ahead."""
        if self.spent + left > self.allowed:
            raise Abandoned
        require_time(left, f"Simulating {qubits} qubits", self.force)
        if not self.depth:
            self.task.expect(left)

    def _run_batches(
        self, state: State, steps: Sequence[program.Step], ahead: Forecast
    ) -> Iterator[State]:
        waiting = [(state, 0)]
        while waiting:
            state, start = waiting.pop()
            for index in range(start, len(steps)):
                most = min(max(_BATCH, _SHARED * state.basis.count), _SHARED * _BATCH)
                while state.amplitudes.size > most and (half := len(state.records) // 2):
                    waiting.append((state.columns(slice(half, None)), index))
                    state = state.columns(slice(half))
                later = sum(ahead.seconds(k, other.amplitudes.size) for other, k in waiting)
                state = self._run_metered(state, steps, index, ahead, later)
            yield state

    def _run_metered(
        self,
        state: State,
        steps: Sequence[program.Step],
        index: int,
        ahead: Forecast,
        later: float = 0,
    ) -> State:
        size = state.amplitudes.size
        self.check(later + (left := ahead.seconds(index, size)), len(state.basis.slices))
        total = self.spent + max(0, left - ahead.seconds(index + 1, size))
        state = self._apply_step(state, steps, index)
        if self.rng is None and len(state.records) > _EXACT_BRANCHES:
            raise Scattered
        self.spent = max(self.spent, total)  # A block has counted its own steps.
        return state

    def _run_unitary(self, state: State, steps: Sequence[program.Step]) -> None:
        ahead = forecast(steps, rows=state.basis.count)
        self.depth += 1
        for index in range(len(steps)):
            self._run_metered(state, steps, index, ahead)
        self.depth -= 1

    def _apply_step(self, state: State, steps: Sequence[program.Step], index: int) -> State:
        match step := steps[index]:
            case program.Permute():
                state.halved = None
                state.basis.permute(step.flips)
            case program.Phase():
                state.phase(step)
            case program.Table():
                state.table(step)
            case program.Mix():
                state.mix(step)
            case program.Dense():
                basis, rows = state.grouped(step.qubits)
                state.ungroup(basis, step.qubits, step.matrix @ rows.reshape(len(rows), -1))
            case program.Keep():
                state.keep(step)
            case program.Measure():
                state.measure(step, self.rng)
            case program.Coin():
                state.toss(step, self.rng)
            case program.Call(body=body):
                with renumber(state, step.qubits):
                    repeat(state, body, step.times, self._run_unitary)
            case program.Alternate():
                kept = itertools.takewhile(
                    lambda s: isinstance(s, program.Keep), steps[index + 1 :]
                )
                cleared = [s.qubit for s in kept if isinstance(s, program.Keep) and not s.value]
                with renumber(state, step.qubits):
                    alternate(state, step, cleared, self._run_unitary)
            case program.Branch():
                taken, self.depth = step.condition(state.records), self.depth + 1
                sides = zip((taken, ~taken), step.bodies, strict=True)
                runs = (
                    self._run_batches(state.columns(s), b, forecast(b)) for s, b in sides if s.any()
                )
                state = join_states([end for run in runs for end in run])
                self.depth -= 1
        return state
