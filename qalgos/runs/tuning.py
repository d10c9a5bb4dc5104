"""Fitting a plan's ``tol`` to a noisy device, where a longer circuit can be the less accurate."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple

from qalgos.backends.cost import bound_cost
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.devices.extrapolation import estimate_bias
from qalgos.backends.profiles import Profile
from qalgos.backends.selection import BackendLike, select
from qalgos.errors import QalgosError, QalgosWarning, warn
from qalgos.host.progress import note
from qalgos.inputs import checks
from qalgos.runs.plan import Plan, R
from qalgos.runs.running import estimate

_ROUTING_GROWTH = 1.1  # Gates on the chip grow as this power of the logical ones, in trials.


class _Design(NamedTuple, Generic[R]):
    """A plan with its expected errors: in total, and from the device alone."""

    plan: Plan[R]
    tol: float
    error_free: float
    total: float
    bias: float


def plan_for_backend(
    planner: Callable[..., Plan[R]],
    tol: float | None,
    choices: Sequence[float],
    backend: BackendLike,
    shots: int | None,
) -> tuple[Plan[R], BackendLike]:
    """The plan for ``tol``, or without one the best for the back end; and that back end.

    Args:
        choices: From the loosest tol to the tightest, which is also the default without noise.
    """
    shots = None if shots is None else checks.integer(shots, "shots", 1)
    selection = None if backend is None else select(backend)
    if selection is None or selection.device is None:
        return planner(tol=choices[-1] if tol is None else tol), backend
    # From here on the device is fixed, and needs no further signing in.
    profile = replace(selection.profile, backend=selection.sampler or selection.device)
    if tol is not None:
        given = _design(plan := planner(tol=tol), tol, _error_free(plan, profile), profile, shots)
        if given.bias > tol:
            best = min([given, *_designs(planner, choices, profile, shots)], key=_badness)
            other = f" Without tol it is about {best.total:.2g}." * (best.total < given.total)
            warn(
                f"{selection.name} cannot reach tol = {tol:g}: expect an error of about "
                f"{given.total:.2g}.{other}"
            )
        return plan, profile
    if not (designs := list(_designs(planner, choices, profile, shots))):
        return planner(tol=choices[-1]), profile
    best = min(designs, key=_badness)
    note(f"Chose tol = {best.tol:g} for {selection.name}: expected error about {best.total:.2g}.")
    # Built again so that its own warnings show.
    return planner(tol=best.tol), profile


def _badness(design: _Design[R]) -> tuple[bool, float]:
    return design.error_free < NOISE_FLOOR, design.total


def _error_free(plan: Plan[R], profile: Profile) -> float:
    quick = replace(profile, seeds=min(profile.seeds, 2), extrapolation=False)
    found = estimate(replace(plan, circuits=plan.circuits[-1:], diagonals={}), quick)
    return 1.0 if found.error_free_probability is None else found.error_free_probability


def _design(
    plan: Plan[R], tol: float, error_free: float, profile: Profile, shots: int | None
) -> _Design[R]:
    assert plan.accuracy is not None
    shots = shots or profile.shots or plan.shots
    extrapolated = plan.accuracy.extrapolates(error_free, shots, profile.extrapolation)
    total = plan.accuracy.estimate_error(error_free, shots, extrapolated)
    return _Design(plan, tol, error_free, total, estimate_bias(error_free, extrapolated))


def _designs(
    planner: Callable[..., Plan[R]], choices: Sequence[float], profile: Profile, shots: int | None
) -> Iterator[_Design[R]]:
    """Tighter and tighter, until the device alone errs more than the best. None if it is ideal."""
    first, least = None, math.inf
    for tol in choices:
        try:
            with warnings.catch_warnings(action="ignore", category=QalgosWarning):
                plan = planner(tol=tol)
        except QalgosError:  # The caller's own plan then reports it, if no other tol serves.
            continue
        # Only the first is compiled; its error for each gate carries over.
        gates = bound_cost(plan.circuits[-1]).two_qubit_gates + plan.circuits[-1].num_qubits
        first = first or (_error_free(plan, profile), gates)
        if first[0] == 1:
            return
        error_free = first[0] ** ((gates / first[1]) ** _ROUTING_GROWTH)
        yield (design := _design(plan, tol, error_free, profile, shots))
        if design.bias >= (least := min(least, design.total)) or design.bias == 1:
            return
