"""The circuit, shots and extrapolation that make refinement take the least device time.

If the noise in A·d is n times its signal, a round leaves the share n/√(1 + n²) of the residual.
Here n² = floor² + one_shot²/shots, where the floor comes from the circuit and the device. A longer
circuit or more shots save rounds, and each round costs a job's overhead.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from qalgos.algorithms.linear.assembly import LinearPlan
from qalgos.algorithms.linear.residuals import estimate_gain
from qalgos.backends.devices import extrapolation
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.devices.model import MODEL
from qalgos.backends.devices.pricing import JOB_SECONDS
from qalgos.host.storage import stored
from qalgos.runs import RunOptions
from qalgos.runs.tuning import list_error_free

_TOLS = (0.5, 0.3, 0.1, 0.03)  # Of a round's circuit. A device's own errors exceed the last.
_SHOTS = tuple(k * 2**power for power in range(9, 16) for k in (2, 3))  # Twirls share these evenly.
_SHOT_SECONDS = 270e-6  # The usual pause between two shots, and a circuit that is not yet noise.
_CLEAR = 0.25  # With more shot noise than this, a correction may fail the test against pure noise.
FEW_ROUNDS = 6
"""Each round also waits in a queue, so more than these are planned only if shots cannot help."""


@stored()
class Pace:
    """How fast a circuit makes the residual fall.

    Attributes:
        tol: The tolerance that the circuit is built for.
        circuits: Of a round, with any folded ones.
        hopeful: The circuit is not mostly noise.
    """

    tol: float
    floor: float
    one_shot: float
    circuits: int
    extrapolated: bool
    hopeful: bool

    def count_rounds(self, reduction: float, shots: int) -> int:
        """To multiply the residual by ``reduction``."""
        square = self.floor**2 + self.one_shot**2 / shots
        return max(1, math.ceil(-2 * math.log(reduction) / math.log1p(1 / square)))

    def rate(self, reduction: float, shots: int, few: int) -> tuple[int, float]:
        """The rounds, if they are more than ``few``, and then the seconds. Less is better."""
        rounds = self.count_rounds(reduction, shots)
        return max(rounds, few), rounds * (JOB_SECONDS + self.circuits * shots * _SHOT_SECONDS)

    def choose_shots(self, reduction: float, few: int) -> int:
        clear = [shots for shots in _SHOTS if self.one_shot <= _CLEAR * math.sqrt(shots)]
        return min(clear or _SHOTS[-1:], key=lambda shots: self.rate(reduction, shots, few))

    def learn(self, left: float, noise: float, shots: int) -> "Pace":
        """Move halfway to a round that ``left`` a share of the residual, with this ``noise``."""
        whole = left**2 / max(1 - left**2, 1 / shots)
        floor = math.sqrt((self.floor**2 + max(whole - noise**2, 0)) / 2)
        return replace(self, floor=floor, one_shot=(self.one_shot + noise * math.sqrt(shots)) / 2)


def limit_shots(wanted: int, allowed: int) -> int:
    """A round that would use up the allowance gets half, since it may not be the last."""
    if wanted < allowed:
        return wanted
    return max((shots for shots in _SHOTS if 2 * shots <= allowed), default=allowed)


def choose_pace(
    planner: Callable[[float], LinearPlan], reduction: float, options: RunOptions
) -> Pace:
    """The best of the circuits that ``planner`` builds for some loose tols."""
    wanted = options.profile.extrapolation
    choices = (False, True) if wanted == "auto" else (bool(wanted),)

    def rate(pace: Pace) -> tuple[bool, int, float]:
        shots = options.shots or pace.choose_shots(reduction, FEW_ROUNDS)
        return not pace.hopeful, *pace.rate(reduction, shots, FEW_ROUNDS)

    designs = list_error_free(planner, _TOLS, options)
    paces = (_predict(*design, extrapolated) for design in designs for extrapolated in choices)
    return min(paces, key=rate)


def _predict(tol: float, plan: LinearPlan, error_free: float, extrapolated: bool) -> Pace:
    decoder, circuits = plan.decoder, len(plan.circuits)
    bias = MODEL.forecast_bias(error_free, extrapolated)
    if not extrapolated:
        bias *= MODEL.correction_bias
    floor = math.hypot(MODEL.correction_bound * min(decoder.error_bound, tol), bias)
    # The entries of the post-selected y have the variance N/(4·(1 − share)·shots) in all.
    spread = math.sqrt(circuits * decoder.size / (1 - decoder.readout.reference_share)) / 2
    condition = decoder.route.condition_number
    one_shot = spread * condition * estimate_gain(condition) / max(error_free, NOISE_FLOOR**2)
    if extrapolated:
        one_shot *= extrapolation.estimate_shot_error_growth(error_free)
        circuits *= 2
    return Pace(tol, floor, one_shot, circuits, extrapolated, error_free >= NOISE_FLOOR)
