"""Finding the norm of x roughly, from short runs on the back end."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from qalgos.algorithms.linear.assembly import build_linear_plan
from qalgos.algorithms.linear.decoding import SolveDecoder
from qalgos.algorithms.linear.readout import Wanted
from qalgos.algorithms.linear.routes import Options, rank_solvers
from qalgos.algorithms.linear.routes.base import NormSearch, Solver, System
from qalgos.algorithms.linear.systems import MARGIN, bracket
from qalgos.backends.selection import as_profile
from qalgos.errors import NoGoodShotError
from qalgos.inputs import checks
from qalgos.runs import BackendLike, run

_LOOSE = 0.1  # The tol of these runs.
_SHOTS = 400  # These give the norm to about 5% if the guess is near.
_MOST_RUNS = 6  # With two circuits each at two thirds of the gates, under ten times the final run.
_LONGEST_STEP = 12  # Further from the guess, the filter's error hides the norm.
_TRUSTED = 3  # So near, it does not.


def searched(
    system: System, options: Options, backend: BackendLike, shots: int | None, seed: int | None
) -> System:
    """The system with its norm narrowed down, unless that could not change the route."""
    low, high = system.norms
    if high <= MARGIN**2 * low:
        return system
    at_least = rank_solvers(replace(system, norms=bracket(low)), options)
    if at_least[0].route.method != "kernel":  # Its cost is the only one that a larger x leaves.
        return system
    shots = shots or as_profile(backend).shots
    shots = shots and min(checks.integer(shots, "shots", 1), _SHOTS)
    seeds = np.random.SeedSequence(None if seed is None else [checks.integer(seed, "seed"), 1])
    loose, guess = replace(options, tol=max(options.tol, _LOOSE)), system.guess
    gates, jobs = 0, list[str | None]()
    for own_seed in seeds.generate_state(_MOST_RUNS).tolist():
        # Only the scaled system's own norm matters here.
        trial = replace(system, norms=bracket(guess), rows=None, columns=None)
        solver = _probe(rank_solvers(trial, loose), first=not jobs)
        plan = build_linear_plan(
            replace(solver, check=None), system.b, system.matrix.size, Wanted(None, False), None
        )
        assert isinstance(plan.decoder, SolveDecoder)
        found, exact, count, job = 0.0, False, shots or _SHOTS, None
        with contextlib.suppress(NoGoodShotError):
            result = run(replace(plan, shots=_SHOTS), backend, shots=shots, seed=own_seed)
            square, error = plan.decoder.readout.square(result.execution.outcomes)
            found, count, job = (
                math.sqrt(square) / solver.route.constant,
                result.shots or 1,
                result.job_id,
            )
            exact = error < 0.3 and solver.route.method != "kernel"
        jobs.append(job)
        ran = plan.circuits[: 1 if count == 1 else None]
        gates += count * len(ran) * round(solver.gates)
        step = found / guess if exact else np.clip(found / guess, 1 / _LONGEST_STEP, _LONGEST_STEP)
        last, guess = guess, float(np.clip(guess * step, low, high))
        if exact or (solver.route.method == "kernel" and 1 / _TRUSTED < guess / last < _TRUSTED):
            break
    record = NormSearch(len(jobs), gates, tuple(filter(None, jobs)))
    return replace(system, norms=bracket(guess), search=record)


def _probe(found: list[Solver], first: bool) -> Solver:
    """A far shorter circuit is tried first, since its chance of success also gives the norm."""
    kernel = next(solver for solver in found if solver.route.method == "kernel")
    shortest = min(found, key=lambda solver: solver.gates)
    return shortest if first and 2 * shortest.gates < kernel.gates else kernel
