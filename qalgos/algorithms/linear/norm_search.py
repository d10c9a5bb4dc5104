"""Estimate ‖x‖ from short runs, for the kernel route.

With a guess t, the route succeeds with probability sin²(2θ), where tan θ = ‖x‖/t. So each run
measures ‖x‖/t, and the next one starts from that value.

Reference: Dalzell, arXiv:2406.12086.
"""

import math
from dataclasses import replace
from typing import Generic, Protocol

import numpy as np

from qalgos.algorithms.linear.assembly import Problem, build_linear_plan
from qalgos.algorithms.linear.decoding import SolveDecoder
from qalgos.algorithms.linear.readout import Wanted
from qalgos.circuits.transforms.base import Solver
from qalgos.circuits.transforms.encoding import encode_system
from qalgos.circuits.transforms.selection import list_methods, rank_solvers
from qalgos.circuits.transforms.system import NORM_MARGIN, NormSearch, Options, System, bracket_norm
from qalgos.errors import NoGoodShotError
from qalgos.host.progress import progress
from qalgos.host.storage import stored
from qalgos.runs import Execution, Forecast, Plan, R, Result, RunOptions, Step

_LOOSE = 0.1  # The tol of these runs.
_SHOTS = 400  # These give the norm to about 5% if the guess is near.
_MOST_RUNS = 6  # With two circuits each at two thirds of the gates, under ten times the final run.
_EXPECTED_RUNS = 1.5  # The first run mostly settles it, and seldom more than three are needed.
_LONGEST_STEP = 12  # Further from the guess, the filter's error hides the norm.
_TRUSTED = 3  # So near, it does not.
_PRECISE = 0.3  # A relative error of ‖x‖² that keeps ‖x‖ well within the margin.


class Goal(Protocol[R]):
    """The call that needs the norm."""

    @property
    def problem(self) -> Problem: ...

    def finish(self, system: System | None, options: RunOptions) -> Step[R]:
        """Its next step, for the system with its norm as far as that is known."""


@progress("Planning")
def search_norm(goal: Goal[R], options: RunOptions) -> Step[R]:
    """The first run of the search; or the goal's own, if the norm could not change its route."""
    problem = goal.problem
    if (
        not any(m.needs_norm for m in list_methods(problem.options.method))
        or problem.norm is not None
    ):
        return goal.finish(None, options)
    system = encode_system(problem.A, problem.b, problem.options, searching=True)
    low, high = system.norms
    if high <= NORM_MARGIN**2 * low:
        return goal.finish(system, options)
    # The kernel route's cost is the only one that a larger x does not lower.
    at_least = rank_solvers(replace(system, norms=bracket_norm(low)), problem.options)
    if not at_least[0].transform.needs_norm:
        return goal.finish(system, options)
    return _plan_probe(goal, system, system.guess, NormSearch(0, 0), options)


def _plan_probe(
    goal: Goal[R], system: System, guess: float, done: NormSearch, options: RunOptions
) -> Step[R]:
    # Only the scaled system's own norm matters here.
    trial = replace(system, norms=bracket_norm(guess), rows=None, columns=None)
    solver = replace(_choose_probe(trial, goal.problem.options, first=not done.runs), check=None)
    plan = build_linear_plan(solver, system.b, system.matrix.size, Wanted(None, False), None)
    probe = NormProbe(goal, system, guess, round(solver.gates), done)
    return Step(replace(plan, shots=_SHOTS), probe, options.shots and min(options.shots, _SHOTS))


def _choose_probe(system: System, options: Options, first: bool) -> Solver:
    """A far shorter circuit is tried first, since its chance of success also gives the norm."""
    solvers = rank_solvers(system, replace(options, tol=max(options.tol, _LOOSE)))
    kernel = next(solver for solver in solvers if solver.transform.needs_norm)
    shortest = min(solvers, key=lambda solver: solver.gates)
    return shortest if first and 2 * shortest.gates < kernel.gates else kernel


@stored(eq=False)
class NormProbe(Generic[R]):
    """The search, while a circuit of about ``gates`` CX tests a guess of ‖x‖/‖b‖."""

    goal: Goal[R]
    system: System
    guess: float
    gates: int
    done: NormSearch

    def advance(self, run: Execution, options: RunOptions) -> Step[R]:
        decoder: SolveDecoder = run.decoder
        try:
            square, error = decoder.readout.square(run.outcomes)
        except NoGoodShotError:
            square, error = 0.0, math.inf
        ratio = math.sqrt(square) / decoder.route.constant / self.guess
        kernel = decoder.route.transform.needs_norm
        if not (settled := error < _PRECISE and not kernel):
            ratio = float(np.clip(ratio, 1 / _LONGEST_STEP, _LONGEST_STEP))
        guess = float(np.clip(self.guess * ratio, *self.system.norms))
        settled |= kernel and 1 / _TRUSTED < guess / self.guess < _TRUSTED

        gates = self.done.gates + (run.shots or 1) * len(run.circuits) * self.gates
        done = NormSearch(self.done.runs + 1, gates, self.done.job_ids + run.ibm_job_ids)
        if settled or done.runs == _MOST_RUNS:
            system = replace(self.system, norms=bracket_norm(guess), search=done)
            return self.goal.finish(system, options)
        return _plan_probe(self.goal, self.system, guess, done, options)

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        later = replace(self.done, runs=self.done.runs + 1)
        probe = replace(_plan_probe(self.goal, self.system, self.guess, later, options), then=None)
        likely, largest = (
            self.goal.finish(replace(self.system, norms=bracket_norm(norm)), options)
            for norm in (self.guess, self.system.norms[1])
        )
        return [
            Forecast(probe, _EXPECTED_RUNS - 1, _MOST_RUNS - later.runs),
            Forecast(largest, 0, 0, certain=True),  # The largest norm takes the shortest circuit.
            Forecast(likely, 1, 1, extra_circuits=1),  # The kernel route also tests a sign.
        ]
