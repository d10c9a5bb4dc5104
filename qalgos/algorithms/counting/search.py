"""Find a marked input when their number M among N is unknown.

The best depth is near (π/4)·√(N/M). Depths that grow geometrically come near it whatever M is, and
take O(√(N/M)) oracle calls in all. Several depths share a job, since each job waits in a queue.
Every shot ends by asking the oracle, and a last job checks the inputs that it accepted most often.

Reference: Boyer, Brassard, Høyer and Tapp, arXiv:quant-ph/9605034.
"""

import math
from collections import defaultdict
from dataclasses import replace

from qalgos.algorithms.counting.checking import SearchDecoder, SearchResult
from qalgos.algorithms.counting.deepening import suit_device
from qalgos.algorithms.counting.inputs import Oracle, read_oracle
from qalgos.circuits.search.grover import Verdict, build_checks, build_grover_powers, prepare_flat
from qalgos.circuits.search.oracles import Marking
from qalgos.host.storage import stored
from qalgos.runs import BackendLike, Execution, Forecast, Loop, Plan, Result, RunOptions, Step, run
from qalgos.runs.raw import plan_circuit

_GROWTH = 1.5  # Some depth then succeeds in most of its shots, for any M up to N/2.
_DEPTHS_IN_A_JOB = 6  # Beside depth 0. One job then searches 8 qubits.
_SHOTS, _DEVICE_SHOTS = 32, 1024  # The first is also the least with which a check convinces.
_ENOUGH = 5  # Without noise. All of them miss at that depth less than once in 30 times.
_CANDIDATES = 3  # Noise may put an unmarked input ahead.


@stored(eq=False)
class SearchLoop(Loop[SearchResult]):
    """``search``, before its first run or during a run that looks for candidates.

    Attributes:
        depths, verdict: Of that run.
        later: The depths that are left to try.
        oracle_calls: Of the runs before it.
    """

    marking: Marking
    later: tuple[int, ...]
    depths: tuple[int, ...] = ()
    verdict: Verdict | None = None
    oracle_calls: int = 0

    def start(self, options: RunOptions) -> Step[SearchResult]:
        suited = suit_device(
            lambda depth: self._look((depth,), 1).plan, (0, *self.later), options, assume=False
        )
        later, shots = (tuple(suited[1:]), _DEVICE_SHOTS) if suited else (self.later, _SHOTS)
        return self._look(later, options.shots or shots)

    def _look(self, left: tuple[int, ...], shots: int) -> Step[SearchResult]:
        """A run of the next depths. Depth 0 is always among them, to compare them with."""
        depths, later = (0, *left[:_DEPTHS_IN_A_JOB]), left[_DEPTHS_IN_A_JOB:]
        flat = prepare_flat(self.marking.n)
        circuits, verdict = build_grover_powers(flat, self.marking, depths, inputs=True)
        state = replace(self, later=later, depths=depths, verdict=verdict)
        return Step(replace(plan_circuit(circuits), enough=_ENOUGH, echo=True), state, shots)

    def _check(self, decoder: SearchDecoder, shots: int) -> Step[SearchResult]:
        circuits = build_checks(self.marking, list(decoder.candidates))
        return Step(Plan(circuits, decoder, enough=1), shots=max(shots, _SHOTS))

    def advance(self, run: Execution, options: RunOptions) -> Step[SearchResult] | SearchResult:
        shots, seen = run.shots or 1, defaultdict[int, list[int]](lambda: [0] * len(self.depths))
        for k, outcome in enumerate(run.outcomes):
            for value, times in (outcome.counts or {}).items():
                if self.verdict and self.verdict.accepts(value):
                    seen[value % 2**self.marking.n][k] += times
        calls = self.oracle_calls + shots * sum(depth + 1 for depth in self.depths)
        if not seen and self.later:
            return replace(self, oracle_calls=calls)._look(self.later, shots)
        best = sorted(seen, key=lambda x: -sum(seen[x]))[:_CANDIDATES]
        decoder = SearchDecoder(self.depths, {x: tuple(seen[x]) for x in best}, len(seen), calls)
        return self._check(decoder, shots) if seen else decoder.decode(run)

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        shots = options.shots or _DEVICE_SHOTS
        guesses = dict.fromkeys(range(min(_CANDIDATES, 2**self.marking.n)), ())
        check = Forecast(self._check(SearchDecoder((), guesses, 0, 0), shots), 1, 1, certain=True)
        if not self.later:
            return [check]
        deepest = replace(self._look(self.later[-_DEPTHS_IN_A_JOB:], shots), then=None)
        return [Forecast(deepest, 0.5, math.ceil(len(self.later) / _DEPTHS_IN_A_JOB)), check]


def loop_search(oracle: Oracle, *, num_qubits: int | None = None) -> Loop[SearchResult]:
    """Give the whole call of ``search``, not yet begun.

    Args:
        oracle, num_qubits: As for ``count``.

    Returns:
        A loop for ``run``, ``estimate`` or ``submit``.

    Example:
        >>> import qalgos
        >>> qalgos.estimate(qalgos.loop_search("a & ~b & c")).max_runs
        2
    """
    marking, depths = read_oracle(oracle, num_qubits), [1]
    deepest = math.floor(math.pi / 4 * math.sqrt(2**marking.n))  # The best for one marked input.
    while depths[-1] < deepest:
        depths.append(min(math.ceil(_GROWTH * depths[-1]), deepest))
    return SearchLoop(marking, tuple(depths))


def search(
    oracle: Oracle,
    *,
    num_qubits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> SearchResult:
    """Find an input that an oracle marks, however many there are.

    Args:
        oracle, num_qubits: As for ``count``.
        backend, seed: As for ``run``.
        shots: Of each circuit: by default 32, or 1,024 on a noisy device. A search is never exact.

    Returns:
        The input that was ``found`` and that the oracle's own circuit confirmed, or None; and the
        ``oracle_calls``.

    Example:
        >>> import qalgos
        >>> qalgos.search("a & ~b & c", seed=1).found
        5
    """
    return run(loop_search(oracle, num_qubits=num_qubits), backend, shots=shots, seed=seed)
