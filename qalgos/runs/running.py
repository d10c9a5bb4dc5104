"""Running and pricing any plan."""

from qalgos.backends.selection import BackendLike
from qalgos.runs.jobs.fetching import fetch_record
from qalgos.runs.jobs.submitting import submit_to_ibm
from qalgos.runs.plan import Plan, R, decode_run
from qalgos.runs.resources import Resources, count_resources, price_resources
from qalgos.runs.staging import execute, stage


def run(
    plan: Plan[R], backend: BackendLike = None, *, shots: int | None = None, seed: int | None = None
) -> R:
    """Run a plan's circuits, wait, and decode their outcomes.

    Args:
        backend: A name (``aer``, ``sparse``, ``fake_fez``, ``ibm_fez``, ``least_busy``), a
            ``Profile`` or its path, or a Qiskit backend or sampler. None is noiseless and local.
        shots: Shots of each circuit. None is exact where the back end and the circuits allow.
        seed: Makes a simulation repeatable.
    """
    staged = stage(plan, backend, shots)
    if staged.selection.runner is not None:
        return decode_run(staged.plan.decoder, execute(staged, seed))
    return submit_to_ibm(staged, fetch_record)


def estimate(plan: Plan[R], backend: BackendLike = None, *, shots: int | None = None) -> Resources:
    """What a plan would cost, without running it. A fake device needs no account."""
    staged = stage(plan, backend, shots)
    if staged.target is None:
        return count_resources(staged.plan.circuits)
    prepared, name = staged.prepare(rough=True), staged.selection.name
    return price_resources(prepared.costs, prepared.quote, name, staged.shots)
