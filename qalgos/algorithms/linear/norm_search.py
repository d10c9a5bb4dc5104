"""Estimate ‖x‖ from short runs, for kernel reflection.

With a guess t, the circuit succeeds with probability sin²(2θ), where tan θ = ‖x‖/t. So each run
measures ‖x‖/t, and the next one starts from that value.

Reference: Dalzell, arXiv:2406.12086.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from qalgos.algorithms.linear.assembly import Problem, build_linear_plan
from qalgos.algorithms.linear.decoding import SolveDecoder, SolveResult
from qalgos.algorithms.linear.readout import Wanted
from qalgos.algorithms.linear.solving import solve_once
from qalgos.circuits.transforms.base import Solver
from qalgos.circuits.transforms.encoding import encode_system
from qalgos.circuits.transforms.selection import list_methods, rank_solvers
from qalgos.circuits.transforms.system import NORM_MARGIN, NormSearch, Options, System, bracket_norm
from qalgos.errors import NoGoodShotError
from qalgos.host.progress import progress
from qalgos.host.storage import stored
from qalgos.runs import Execution, Forecast, Plan, Result, RunOptions, Step

_LOOSE = 0.1  # The tol of these runs.
_SHOTS = 400  # These give the norm to about 5% if the guess is near.
_MOST_RUNS = 6  # With two circuits each at two thirds of the gates, under ten times the final run.
_EXPECTED_RUNS = 1.5  # The first run mostly settles it, and seldom more than three are needed.
_LONGEST_STEP = 12  # Further from the guess, the filter's error hides the norm.
_TRUSTED = 3  # So near, it does not.
_PRECISE = 0.3  # A relative error of ‖x‖² that keeps ‖x‖ well within the margin.


@progress("Planning")
def encode_problem(problem: Problem) -> Problem:
    """The problem with its system encoded once, if a search for the norm may follow."""
    methods = list_methods(problem.options.method)
    if problem.norm is not None or not any(method.needs_norm for method in methods):
        return problem
    system = encode_system(problem.A, problem.b, problem.options, searching=True)
    return replace(problem, system=system)


@progress("Planning")
def needs_norm_search(problem: Problem) -> bool:
    """Whether the norm is so uncertain that knowing it could change the circuit."""
    system = problem.system
    if system is None or system.norms[1] <= NORM_MARGIN**2 * system.norms[0]:
        return False
    # A method that needs the norm is the only one whose cost does not fall as x grows.
    smallest = replace(system, norms=bracket_norm(system.norms[0]))
    return rank_solvers(smallest, problem.options)[0].transform.needs_norm


@progress("Planning")
def search_norm(problem: Problem, options: RunOptions) -> Step[SolveResult]:
    """The first run of the search, for a problem that has been encoded."""
    system = cast(System, problem.system)
    return _plan_probe(
        replace(problem, system=None), system, system.guess, NormSearch(0, 0), options
    )


def _plan_probe(
    problem: Problem, system: System, guess: float, done: NormSearch, options: RunOptions
) -> Step[SolveResult]:
    # Only the scaled system's own norm matters here.
    trial = replace(system, norms=bracket_norm(guess), rows=None, columns=None)
    solver = replace(_choose_probe(trial, problem.options, first=not done.runs), check=None)
    plan = build_linear_plan(solver, system.b, system.matrix.size, Wanted(None, False), None)
    probe = NormProbe(problem, system, guess, round(solver.gates), done)
    return Step(replace(plan, shots=_SHOTS), probe, options.shots and min(options.shots, _SHOTS))


def _choose_probe(system: System, options: Options, first: bool) -> Solver:
    """A far shorter circuit is tried first, since its chance of success also gives the norm."""
    solvers = rank_solvers(system, replace(options, tol=max(options.tol, _LOOSE)))
    guessing = next(solver for solver in solvers if solver.transform.needs_norm)
    shortest = min(solvers, key=lambda solver: solver.gates)
    return shortest if first and 2 * shortest.gates < guessing.gates else guessing


@stored(eq=False)
class NormProbe:
    """The search, while a circuit of about ``gates`` CX tests a guess of ‖x‖/‖b‖."""

    problem: Problem
    system: System
    guess: float
    gates: int
    done: NormSearch

    def advance(self, run: Execution, options: RunOptions) -> Step[SolveResult]:
        guess, settled = self._improve_guess(run)
        gates = self.done.gates + (run.shots or 1) * len(run.circuits) * self.gates
        done = NormSearch(self.done.runs + 1, gates, self.done.job_ids + run.ibm_job_ids)
        if settled or done.runs == _MOST_RUNS:
            return self._solve(guess, done, options)
        return _plan_probe(self.problem, self.system, guess, done, options)

    def _improve_guess(self, run: Execution) -> tuple[float, bool]:
        """The norm that a run has measured, and whether that is good enough to stop."""
        decoder: SolveDecoder = run.decoder
        try:
            square, error = decoder.readout.square(run.outcomes)
        except NoGoodShotError:
            square, error = 0.0, math.inf
        ratio = math.sqrt(square) / decoder.route.constant / self.guess
        used_guess = decoder.route.transform.needs_norm
        if error < _PRECISE and not used_guess:
            return float(np.clip(self.guess * ratio, *self.system.norms)), True
        ratio = float(np.clip(ratio, 1 / _LONGEST_STEP, _LONGEST_STEP))
        guess = float(np.clip(self.guess * ratio, *self.system.norms))
        return guess, used_guess and 1 / _TRUSTED < guess / self.guess < _TRUSTED

    def _solve(
        self, norm: float, search: NormSearch | None, options: RunOptions
    ) -> Step[SolveResult]:
        system = replace(self.system, norms=bracket_norm(norm), search=search)
        return solve_once(replace(self.problem, system=system), options)

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        later = replace(self.done, runs=self.done.runs + 1)
        probe = _plan_probe(self.problem, self.system, self.guess, later, options)
        likely = self._solve(self.guess, None, options)
        shortest = self._solve(self.system.norms[1], None, options)  # From the largest norm.
        return [
            Forecast(replace(probe, then=None), _EXPECTED_RUNS - 1, _MOST_RUNS - later.runs),
            Forecast(shortest, 0, 0, certain=True, last=True),
            Forecast(likely, 1, 1, extra_circuits=1, last=True),  # It may also test a sign.
        ]
