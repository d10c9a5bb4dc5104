"""Fitting a plan's ``tol`` to a noisy device, where a longer circuit can be the less accurate."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from qalgos.backends.cost import bound_cost
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.devices.extrapolation import estimate_bias
from qalgos.errors import QalgosError, warn
from qalgos.host.progress import note, silence
from qalgos.runs.options import RunOptions
from qalgos.runs.plan import Accuracy, Plan
from qalgos.runs.result import Miss, Result
from qalgos.runs.staging import estimate_error_free

_ROUTING_GROWTH = 1.1  # Gates on the chip grow as this power of the logical ones, in trials.


Planner = Callable[[float], Plan[Result]]
"""Builds a problem's plan for a ``tol``."""


class _Design(NamedTuple):
    """A tol with its expected errors: in total, and from the device alone."""

    tol: float
    error_free: float
    error: float
    bias: float


def choose_tol(
    planner: Planner, tol: float | None, choices: Sequence[float], options: RunOptions
) -> float:
    """The caller's ``tol``, or without one that with the least expected error on the back end.

    Args:
        choices: From the loosest tol to the tightest, which is also the default without noise.
    """
    if (selection := options.select()).device is None:
        return tol or choices[-1]
    if tol is not None:
        if selection.link:  # The result will warn too, but by then it has been paid for.
            _warn_if_out_of_reach(planner, tol, options)
        return tol
    if not (designs := list(_list_designs(planner, choices, options))):
        return choices[-1]
    best = _pick_best(designs)
    note(f"Chose tol = {best.tol:g} for {selection.name}: expected error about {best.error:.2g}.")
    return best.tol


def _warn_if_out_of_reach(planner: Planner, tol: float, options: RunOptions) -> None:
    with silence():
        plan = planner(tol)
    if (given := _rate_design(plan, tol, _probe_error_free(plan, options), options)).bias > tol:
        remedy = "Without tol, solve and solve_ode choose the one that suits the device."
        warn(str(Miss(tol, given.error, "its gates err", remedy, options.select().name)))


def _pick_best(designs: list[_Design]) -> _Design:
    """The least expected error, among those that are not noise if there are any."""
    return min(designs, key=lambda design: (design.error_free < NOISE_FLOOR, design.error))


def _probe_error_free(plan: Plan[Result], options: RunOptions) -> float:
    """From a quick compilation of the last circuit, which is the longest."""
    quick = replace(options.profile, seeds=min(options.profile.seeds, 2), extrapolation=False)
    longest = replace(plan, circuits=plan.circuits[-1:], diagonals={})
    return estimate_error_free(longest, replace(options, profile=quick))


def _rate_design(plan: Plan[Result], tol: float, error_free: float, options: RunOptions) -> _Design:
    accuracy, shots = plan.accuracy or Accuracy(tol, 0), options.shots or plan.shots
    extrapolated = accuracy.extrapolates(error_free, shots, options.profile.extrapolation)
    error = accuracy.estimate_error(error_free, shots, extrapolated)
    return _Design(tol, error_free, error, estimate_bias(error_free, extrapolated))


def _list_designs(
    planner: Planner, choices: Sequence[float], options: RunOptions
) -> Iterator[_Design]:
    """Tighter and tighter, until the device alone errs more than the best. None if it is ideal."""
    first, least = None, math.inf
    for tol in choices:
        try:
            with silence():
                plan = planner(tol)
        except QalgosError:  # The caller's own plan then reports it, if no other tol serves.
            continue
        # Only the first is compiled; its error for each gate carries over.
        gates = bound_cost(plan.circuits[-1]).two_qubit_gates + plan.circuits[-1].num_qubits
        first = first or (_probe_error_free(plan, options), gates)
        if first[0] == 1:
            return
        error_free = first[0] ** ((gates / first[1]) ** _ROUTING_GROWTH)
        yield (design := _rate_design(plan, tol, error_free, options))
        if design.bias >= (least := min(least, design.error)) or design.bias == 1:
            return
