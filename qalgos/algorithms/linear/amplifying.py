"""Choose the rounds of amplitude amplification from a first, plain run.

If a shot succeeds with probability sin²θ, then after k rounds it is with sin²((2k + 1)θ). That is
nearest to 1 for k = π/4θ − ½.

Reference: Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055.
"""

import math
from dataclasses import replace

from qalgos.algorithms.linear.assembly import Problem, plan_problem
from qalgos.algorithms.linear.decoding import SolveResult
from qalgos.algorithms.linear.readout import Wanted
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.errors import NoGoodShotError
from qalgos.host.storage import stored
from qalgos.runs import Execution, Forecast, Plan, Result, RunOptions, Step
from qalgos.runs.staging import estimate_error_free

MAX_ROUNDS = 1000
_LEAST_SUCCESS = 1e-6  # Keeps the rounds below their limit.


def plan_pilot(problem: Problem, options: RunOptions) -> Step[SolveResult]:
    """The run that measures the probability of success."""
    plain, most = plan_problem(problem), MAX_ROUNDS
    error_free = estimate_error_free(plain, options)
    if error_free < 1:
        # Each round repeats the circuit twice; stop well before the result turns to noise.
        while most and error_free ** (3 * most + 1) < 2 * NOISE_FLOOR:
            most -= 1
    pilot = plan_problem(replace(problem, wanted=Wanted(None, problem.wanted.real)))
    seed = None if options.seed is None else options.seed + 2**40  # Apart from the main run's.
    return Step(pilot, Pilot(problem, most, plain.success), seed=seed)


@stored(eq=False)
class Pilot:
    """A problem while its plain run is under way, with the success that is expected of that."""

    problem: Problem
    most_rounds: int
    success: float

    def advance(self, run: Execution, options: RunOptions) -> Step[SolveResult]:
        try:
            return self._amplify(run.decode().success_probability)
        except NoGoodShotError:
            return self._amplify(1 / (run.shots or 1))

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        # With rounds, a plan runs the plain circuit too.
        return [Forecast(self._amplify(self.success), 1, 1, extra_circuits=1, certain=True)]

    def _amplify(self, success: float) -> Step[SolveResult]:
        theta = math.asin(math.sqrt(min(max(success, _LEAST_SUCCESS), 1.0)))
        rounds = min(max(0, round(math.pi / (4 * theta) - 0.5)), self.most_rounds)
        options = replace(self.problem.options, amplified=bool(rounds))
        wanted = replace(self.problem.wanted, rounds=rounds)
        return Step(plan_problem(replace(self.problem, options=options, wanted=wanted)))
