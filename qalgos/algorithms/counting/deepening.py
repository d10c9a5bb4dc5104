"""How deep amplitude estimation goes.

A device runs a few shallow circuits, as far as its noise allows. Without noise, a first run finds θ
roughly, and each later one adds the depth that the precision still needs. Of such depths it takes
one where sin²((2k + 1)θ) is steep, since at a peak it could not tell θ + δ from θ − δ.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from qiskit.circuit import Gate

from qalgos.algorithms.counting.likelihood import AmplitudeDecoder, AmplitudeResult
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.circuits.search.grover import build_grover_powers
from qalgos.circuits.search.oracles import Marking
from qalgos.host.storage import stored
from qalgos.numerics.amplitudes import choose_depths, choose_next_depth
from qalgos.runs import Execution, Forecast, Loop, Plan, Result, RunOptions, Step
from qalgos.runs.staging import estimate_error_free
from qalgos.runs.tuning import list_error_free

_SHOTS, _DEVICE_SHOTS = 100, 4096  # Without noise, depth is a cheaper way to precision than shots.
_DEFAULT_PRECISION = 0.01
_DEVICE_DEPTHS = (0, 1, 2, 3, 5)  # Enough to tell θ from the decay and the floor.
_SPARE = 1.3  # A single run aims this much finer, since its width depends on θ and on chance.
_ROUGH = 4  # A first run aims at this many times the precision, which one more depth can make up.
_DEEPENED_ABOVE = 0.7  # Error-free shots. The next circuit may be four times as long.
_MOST_DEPTHS = 24  # Of a whole call. The deepest circuit that is allowed needs 18.


def suit_device(
    planner: Callable[[int], Plan[Result]], depths: Sequence[int], options: RunOptions, assume: bool
) -> list[int] | None:
    """Depth 0, and the others as far as a device's noise allows. None if there is no noise.

    Args:
        assume: As for ``estimate_error_free``.
    """
    if options.select().device is None:
        return None
    suited = [0]
    for depth, _, error_free in list_error_free(planner, depths[1:], options, assume):
        if error_free == 1:
            return None
        if error_free < 2 * NOISE_FLOOR:
            break
        suited.append(depth)
    # Those figures are extrapolated, and the compiler spends less effort on a long circuit.
    while suited[-1] and estimate_error_free(planner(suited[-1]), options, assume) < NOISE_FLOOR:
        suited.pop()
    return suited


@stored(eq=False)
class AmplitudeLoop(Loop[AmplitudeResult]):
    """``estimate_amplitude``, with its arguments checked. It is also its own state between runs."""

    preparation: Gate
    marking: Marking
    precision: float | None
    confidence: float

    def plan(self, depths: Sequence[int] = (), shots: int = _SHOTS) -> Plan[AmplitudeResult]:
        """One run; by default of depths that reach the precision alone if there is no noise."""
        depths = depths or choose_depths(self.aim / _SPARE, self.confidence, shots)
        circuits, verdict = build_grover_powers(self.preparation, self.marking, depths)
        decoder = AmplitudeDecoder(tuple(depths), verdict, self.confidence, self.precision)
        return Plan(circuits, decoder, shots)

    @property
    def aim(self) -> float:
        return self.precision or _DEFAULT_PRECISION

    def plan_for_device(self, options: RunOptions) -> Plan[AmplitudeResult] | None:
        """The one run of a noisy device. None for any other back end."""
        depths = suit_device(lambda depth: self.plan([depth]), _DEVICE_DEPTHS, options, assume=True)
        return self.plan(depths, _DEVICE_SHOTS) if depths else None

    def start(self, options: RunOptions) -> Step[AmplitudeResult]:
        if plan := self.plan_for_device(options):
            return Step(plan)
        depths = choose_depths(_ROUGH * self.aim, self.confidence, options.shots or _SHOTS)
        return Step(self.plan(depths), self)

    def advance(
        self, run: Execution, options: RunOptions
    ) -> Step[AmplitudeResult] | AmplitudeResult:
        found: AmplitudeResult = run.decode()
        reach = (found.interval[1] - found.interval[0]) / 2
        if run.error_free < 1:  # No further depth would take this part of the interval away.
            reach -= run.model.angle_error
        finished = reach <= self.aim or not run.shots or len(found.depths) >= _MOST_DEPTHS
        if finished or run.error_free < _DEEPENED_ABOVE:
            return found
        plan = self.plan([depth := choose_next_depth(found.depths, found.interval, self.aim)])
        decoder = replace(run.decoder, depths=(*found.depths, depth), earlier=found.shares)
        decoder = replace(decoder, earlier_error_free=tuple(run.decoder.list_error_free(run)))
        return Step(replace(plan, decoder=decoder), self, run.shots)

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        deepest = choose_depths(self.aim, self.confidence, options.shots or _SHOTS)[-1:]
        return [Forecast(Step(self.plan(deepest)), 1, _MOST_DEPTHS - len(plan.circuits))]

    def forecast_error(self, one_run: float | None) -> float:
        """It goes on until its interval, of about two standard errors, is narrow enough."""
        return self.aim / 2
