"""Running and pricing any plan."""

from qalgos import checks
from qalgos.algorithms.plan import Plan, R
from qalgos.algorithms.resources import Resources, count_resources
from qalgos.algorithms.result import Execution
from qalgos.backends.selection import BackendLike, select
from qalgos.errors import LimitError
from qalgos.limits import MAX_SHOTS


def run(
    plan: Plan[R], backend: BackendLike = None, *, shots: int | None = None, seed: int | None = None
) -> R:
    """Run a plan's circuits and decode their outcomes.

    Args:
        backend: A name or a Qiskit backend or sampler. None is noiseless and local.
        shots: Shots of each circuit. None is exact where the back end and the circuits allow.
        seed: Makes a simulation repeatable.
    """
    if shots is not None and (shots := checks.integer(shots, "shots", 1)) > MAX_SHOTS:
        raise LimitError(f"{shots:,} shots are too many. The limit is {MAX_SHOTS:,} a circuit.")
    seed = None if seed is None else checks.integer(seed, "seed")
    runner = select(backend)
    if shots is None:
        circuits = plan.circuits[: plan.exact_circuits]
        exact = [o for c in circuits if (o := runner.exact(c, plan.amplitudes))]
        if len(exact) == len(circuits):
            return plan.decoder.decode(Execution(runner.name, circuits, tuple(exact), None))
    shots = shots or plan.shots
    outcomes = runner.sample(plan.circuits, shots, seed)
    return plan.decoder.decode(Execution(runner.name, plan.circuits, tuple(outcomes), shots))


def estimate(plan: Plan[R], backend: BackendLike = None) -> Resources:
    """What a plan would cost, without running it."""
    select(backend)
    return count_resources(plan.circuits)
