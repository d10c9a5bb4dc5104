"""``submit``."""

import contextlib
from dataclasses import replace
from typing import Any

from qalgos.backends.devices.compilation import Compiled
from qalgos.backends.devices.cost import device_seconds
from qalgos.backends.selection import BackendLike
from qalgos.errors import RunError
from qalgos.progress import note
from qalgos.runs.jobs import records
from qalgos.runs.jobs.records import Part, Record
from qalgos.runs.plan import Plan
from qalgos.runs.staging import Staged, execute, noise_warning, stage


def submit(
    plan: Plan[Any],
    backend: BackendLike = None,
    *,
    shots: int | None = None,
    seed: int | None = None,
) -> str:
    """Queue a plan and return the id that ``fetch`` takes, in this or any later process.

    A local back end has no queue: it runs now, and its outcomes are stored.

    Raises:
        RunError: The result would be noise (``Profile(force=True)`` overrides that), the quota is
            too small, or the service refused.
    """
    staged = stage(plan, backend, shots)
    if staged.selection.runner is None:
        return submit_to_ibm(staged).id
    done = execute(staged, seed)
    record = records.new_record(
        done.circuits,
        backend=done.backend,
        shots=done.shots,
        decoder=staged.plan.decoder,
        costs=done.costs,
        outcomes=done.outcomes,
    )
    return records.save(record).id


def submit_to_ibm(staged: Staged[Any]) -> Record:
    """Check the run, record it, and only then post it."""
    from qalgos.backends.ibm import posting, preflight

    device, profile, shots = staged.selection.device, staged.selection.profile, staged.shots
    assert device is not None
    compiled = staged.compile()
    preflight.check_circuits(compiled.circuits, device)
    if not profile.force and (warning := noise_warning(compiled, device.name)):
        raise RunError(
            f"{warning} Nothing was submitted. Use a smaller problem, or override with --force "
            "or Profile(force=True)."
        )
    groups = posting.group_circuits(compiled.circuits, shots, profile, list(_estimated(staged)))
    twirled = []
    for group in groups:
        circuits = [compiled.circuits[k] for k in group]
        preflight.check_job(
            circuits, device_seconds(tuple(compiled.costs[k] for k in group), shots)
        )
        twirled += group * posting.twirls(circuits, shots, profile)
    preflight.check_quota(device, device_seconds(compiled.costs, shots, len(groups)))

    record = records.new_record(
        staged.plan.circuits,
        backend=device.name,
        shots=shots,
        decoder=staged.plan.decoder,
        compiled=records.pack(compiled.circuits),
        costs=compiled.costs,
        instance=device._instance,
        readout_errors=staged.readout_errors(compiled, twirled),
    )
    parts = tuple(Part(f"{record.id}-{k}", tuple(group)) for k, group in enumerate(groups))
    record = replace(record, parts=parts)
    try:
        with posting.posting(device, len(parts)) as mode:
            records.save(record)
            for index in range(len(parts)):
                record = _post_part(record, index, mode, staged, compiled)
    except KeyboardInterrupt:
        note(f"Interrupted while posting {record.id}. `qalgos jobs` tells whether it arrived.")
        raise
    return record


def _estimated(staged: Staged[Any]) -> dict[int, Any]:
    """The circuits that go to the Estimator, with their observables."""
    profile = staged.selection.profile
    own_sampler = hasattr(profile.backend, "mode")
    return dict(staged.plan.diagonals) if profile.estimator and not own_sampler else {}


def _post_part(
    record: Record, index: int, mode: Any, staged: Staged[Any], compiled: Compiled
) -> Record:
    from qalgos.backends.ibm import posting
    from qalgos.backends.ibm.calls import ServiceError

    assert staged.selection.device is not None
    part, service, estimated = (
        record.parts[index],
        staged.selection.device.service,
        _estimated(staged),
    )
    circuits = [compiled.circuits[k] for k in part.circuits]
    diagonals = [estimated[k] for k in part.circuits] if part.circuits[0] in estimated else None
    tags = [record.id, part.tag]
    try:
        job_id: str | None = posting.post(
            mode, circuits, diagonals, staged.shots, tags, staged.selection.profile
        )
    except ServiceError as error:
        # The job may exist although the reply failed. Look for it; never post again.
        job_id = None
        with contextlib.suppress(ServiceError):
            job_id = None if error.rejected else posting.find_tagged(service, part.tag, tries=3)
        if job_id is None and not error.rejected:
            raise RunError(
                f"{error} The job was not found afterwards. Before you submit again, check with "
                f"`qalgos jobs status {record.id}` whether it arrived."
            ) from None
        if job_id is None and index:
            raise RunError(
                f"{error} Only {index} of the plan's {len(record.parts)} jobs were posted; stop "
                f"them with `qalgos jobs cancel {record.id}`."
            ) from None
        if job_id is None:
            records.path_of(record).unlink()
            raise RunError(f"{error} Nothing was submitted.") from None
    posted = replace(part, job_id=job_id, status="QUEUED")
    return records.save(
        replace(record, parts=(*record.parts[:index], posted, *record.parts[index + 1 :]))
    )
