"""Iterative refinement: an exact answer from a device that solves only roughly.

Each round asks the device for d ≈ A⁻¹r, where r = b − A·x, and steps along d. That multiplies the
residual by about the device's own relative error. No earlier correction is kept.

Reference: Koska, Baboulin and Gazda, arXiv:2502.02212.
"""

import math
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear import assembly
from qalgos.algorithms.linear.assembly import LinearPlan, Problem
from qalgos.algorithms.linear.control import COMPARING, Control
from qalgos.algorithms.linear.corrections import is_signal, plan_correction
from qalgos.algorithms.linear.decoding import SolveDecoder
from qalgos.algorithms.linear.pacing import FEW_ROUNDS, Pace, choose_pace, limit_shots
from qalgos.algorithms.linear.refined import Refined
from qalgos.algorithms.linear.residuals import Iterate, measure_plain_step, start_iterate, take_step
from qalgos.circuits.transforms.encoding import encode_system
from qalgos.errors import InputError, warn
from qalgos.host.progress import note, progress, silence
from qalgos.host.storage import stored
from qalgos.numerics.estimates import Estimate
from qalgos.numerics.modes import Grid
from qalgos.numerics.vectors import compute_norm
from qalgos.runs import Accuracy, Execution, Forecast, Miss, Plan, Result, RunOptions, Step
from qalgos.runs.quoting import quote_call
from qalgos.runs.staging import OnDevice
from qalgos.runs.tuning import estimate_missed_error
from qalgos.runs.uncertainty import DEVICE_ERRS, SIGMAS, SUIT_THE_DEVICE

R = TypeVar("R", bound=Refined, covariant=True)

_MOST_ROUNDS = 2 * FEW_ROUNDS  # Or twice those that are planned, up to the next.
_ROUND_LIMIT = 40  # Even halving the residual each time then reaches round-off.
_HOPELESS = 5 * _ROUND_LIMIT  # Expected rounds. A forecast is seldom that far too gloomy.
_SPARE_SHOTS = 3  # The quote allows this many times the planned shots.
_LOOSE = 0.1  # A tol that any system takes, for finding A's scaling and bounds.
_STALLED = 0.9  # A guess in 5 unknowns leaves this share of the residual.
_BOOST = 3  # The factor on the shots after a round that leaves more.
_PATIENCE = 2  # Such rounds in a row, since one may be bad luck.


class Goal(Protocol[R]):
    """The call whose system is refined."""

    @property
    def problem(self) -> Problem: ...

    @property
    def promised(self) -> float:
        """The caller's own tol, of which the problem's may be a share."""

    def conclude(self, decoder: SolveDecoder, run: Execution) -> R:
        """Its result, from a decoder that holds the refined x."""


@progress("Planning")
def start_refining(goal: Goal[R], options: RunOptions) -> Step[R] | None:
    """The first round; or None if the call takes a single run."""
    problem, selection = goal.problem, options.select()
    obstacle = _find_obstacle(problem)
    if problem.refine is True:
        if obstacle:
            raise InputError(f"x cannot be refined: {obstacle}.", refine="leave out refine=True")
        return _plan_first_round(goal, options)
    if not problem.asked or selection.device is None:
        return None
    tol = problem.options.tol
    error = estimate_missed_error(lambda own: _plan_at(problem, own), tol, options)
    if error is None:
        return None
    wanted = problem.refine == "auto" and not (obstacle or options.shots)
    step = _plan_first_round(goal, options) if wanted else None
    if selection.link is None:
        return step
    remedy = SUIT_THE_DEVICE
    if step and isinstance(staged := step.stage(options), OnDevice):
        total = quote_call(step, staged.prepared, options)
        if (total.most.cap or 0) <= (options.profile.budget_seconds or 0):
            return step
        remedy = f"With refine=True (--refine) it can, in {total}."
    # The result will warn too, but by then it has been paid for.
    warn(str(Miss(goal.promised, error, DEVICE_ERRS, remedy, selection.name)))
    return None


def _plan_at(problem: Problem, tol: float) -> LinearPlan:
    return assembly.plan_problem(problem.change_tol(tol))


def _find_obstacle(problem: Problem) -> str | None:
    if isinstance(problem.b, Gate):
        return "b is a circuit, so no residual can be formed"
    if problem.wanted.rounds:
        return "amplification makes one long circuit, and refinement needs short ones"
    if problem.A.shape[1] == 1:
        return "with one unknown, the classical step length would solve the system by itself"
    return None


def _plan_first_round(goal: Goal[R], options: RunOptions) -> Step[R] | None:
    """None if x is 0, or if refinement was not asked for and would only get noise."""
    problem = goal.problem
    if isinstance(b := problem.b, Gate) or not b.any():
        return None
    loose = problem.change_tol(max(problem.options.tol, _LOOSE))
    system = None
    if not isinstance(problem.A, np.ndarray | Grid):
        # Its bounds are found once. Those on the norm must hold for every residual.
        system = encode_system(problem.A, b, loose.options)
        system = replace(system, norms=(1 / system.matrix.scale, 1 / system.bound.floor))
    wanted = replace(problem.wanted, entries=range(problem.A.shape[1]))
    problem = replace(problem, system=system, wanted=wanted, norm=None)

    def start(tol: float) -> Iterate:
        with silence():
            solver = assembly.build_solver(problem.change_tol(tol))
        return start_iterate(problem.A, b, solver, problem.options.rcond)

    if not (iterate := start(loose.options.tol)).first:
        return None
    reduction = iterate.estimate_reduction(problem.options.tol)
    pace = choose_pace(lambda tol: plan_correction(problem, b, tol), reduction, options)
    shots = options.shots or pace.choose_shots(reduction, FEW_ROUNDS)
    rounds = pace.count_rounds(reduction, shots)
    if (not pace.hopeful or rounds > _HOPELESS) and problem.refine is not True:
        return None
    rounds = min(rounds, _ROUND_LIMIT // 2)
    most = max(_MOST_ROUNDS, 2 * rounds)
    allowed = shots * (most if options.shots else _SPARE_SHOTS * rounds)
    note(f"Refining in about {rounds} round{'s' * (rounds > 1)} of {shots:,} shots a circuit.")
    return Round(goal, problem, start(pace.tol), pace, shots, allowed, most).plan()


@stored(eq=False)
class Round(Generic[R]):
    """Refinement, while the device solves for a correction to ``iterate``.

    Attributes:
        problem: The goal's, with all of x wanted.
        shots, allowed: Of each circuit: in this round, and in all that are left, this one included.
        errors: The certified error after each earlier round.
        stalls: How many of the last rounds gained next to nothing.
        control: How the earlier rounds compared with steps along the plain residual.
    """

    goal: Goal[R]
    problem: Problem
    iterate: Iterate
    pace: Pace
    shots: int
    allowed: int
    most_rounds: int
    errors: tuple[float, ...] = ()
    stalls: int = 0
    control: Control | None = None

    def plan(self) -> Step[R]:
        plan = plan_correction(self.problem, self.iterate.residual, self.pace.tol)
        # A plan with no error of its own is extrapolated wherever a device errs.
        accuracy = Accuracy(0, 0) if self.pace.extrapolated else None
        return Step(replace(plan, accuracy=accuracy), self, self.shots)

    def advance(self, run: Execution, options: RunOptions) -> Step[R] | R:
        correction = run.decoder.readout.direction(run.outcomes)
        iterate, pace, cause = self.iterate, self.pace, "the counts cannot be told from noise"
        # A step along noise would also shrink a small system's residual, and the device earn it.
        if is_signal(correction):
            iterate, noise = take_step(self.problem.A, self.iterate, correction)
            pace = pace.learn(iterate.size / self.iterate.size, noise, self.shots)
            cause = "the residual has stopped falling"
        stalls = self.stalls + 1 if iterate.size > _STALLED * self.iterate.size else 0
        errors, allowed = (*self.errors, iterate.error), self.allowed - self.shots
        plain_left = measure_plain_step(self.problem.A, self.iterate)
        control = (self.control or Control()).add(iterate.size / self.iterate.size, plain_left)
        after = replace(
            self, iterate=iterate, pace=pace, errors=errors, stalls=stalls, control=control
        )
        if iterate.error <= (tol := self.problem.options.tol):
            return after._conclude(run)
        if stalls == _PATIENCE:
            more = "more shots, or " if options.shots else ""
            return after._conclude(run, cause, f"Try {more}a smaller or better conditioned system.")
        few = max(FEW_ROUNDS - len(errors), 1)
        shots = pace.choose_shots(iterate.estimate_reduction(tol), few)
        shots = options.shots or limit_shots(max(shots, _BOOST * self.shots * stalls), allowed)
        if len(errors) == self.most_rounds or not shots:
            cause = "refinement has used all the rounds or shots of its quote"
            remedy = f"Pass refine=True and shots={2 * self.shots}, or loosen tol."
            return after._conclude(run, cause, remedy)
        return replace(after, shots=shots, allowed=allowed).plan()

    def forecast(self, plan: Plan[Result], options: RunOptions) -> list[Forecast]:
        if not (left := self.most_rounds - len(self.errors) - 1):
            return []
        reduction = self.iterate.estimate_reduction(self.problem.options.tol)
        expected = min(self.pace.count_rounds(reduction, self.shots) - 1, left)
        # A job's price is linear in its shots, so it does not matter which rounds spend them.
        even = max(1, math.ceil((self.allowed - self.shots) / left))
        return [
            Forecast(Step(plan, shots=self.shots), expected, 0),
            Forecast(Step(plan, shots=even), 0, left),
        ]

    def forecast_error(self, one_run: float | None) -> float:
        """The caller's tol, if the rounds that the quote allows are expected to reach it."""
        reduction = self.iterate.estimate_reduction(self.problem.options.tol)
        done = min(1, self.most_rounds / self.pace.count_rounds(reduction, self.shots))
        return min(1.0, self.goal.promised * reduction ** (done - 1))

    def _conclude(self, run: Execution, cause: str = "", remedy: str = "") -> R:
        iterate = self.iterate
        # The bound covers the last round's shots too, so their share cannot be larger.
        each = iterate.error * compute_norm(iterate.x) / math.sqrt(len(iterate.x))
        x = Estimate(iterate.x, np.minimum(iterate.stderr, each / SIGMAS))
        residual = iterate.size / iterate.first
        decoder = replace(run.decoder, error_bound=iterate.error, check=None, asked=False)
        decoder = replace(decoder, tol=self.problem.options.tol, refined=x, left=residual)
        # The bound holds whatever the device did, so its noise has nothing to add.
        result = self.goal.conclude(decoder, replace(run, measured=None, costs=None, echoes=None))
        steps = ["forming each round's residual and step length, by one product with the matrix"]
        if self.problem.options.rcond is not None:
            steps += ["projecting b on the range of A, and each correction on its row space"]
        miss = result.miss
        if cause:
            error = iterate.error * self.goal.promised / self.problem.options.tol
            miss = Miss(self.goal.promised, error, cause, remedy, run.backend)
        return replace(
            result,
            execution=run,
            miss=miss,
            classical_steps=(*result.classical_steps, *steps, COMPARING),
            rounds=len(self.errors),
            certified_error=iterate.error,
            error_by_round=self.errors,
            control=self.control,
        )
