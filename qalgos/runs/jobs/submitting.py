"""``submit`` and ``resume``."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from qiskit.providers import BackendV2

from qalgos.backends import ibm
from qalgos.backends.devices.pricing import quote_jobs
from qalgos.backends.selection import BackendLike
from qalgos.errors import InputError, RunError, ServiceError
from qalgos.host.progress import note
from qalgos.runs.jobs import records
from qalgos.runs.jobs.records import Part, Record
from qalgos.runs.jobs.status import (
    MISSING,
    JobInfo,
    advise,
    advise_if_interrupted,
    ask,
    describe,
    sign_in,
)
from qalgos.runs.plan import Plan
from qalgos.runs.staging import Staged, describe_noise, execute, stage

T = TypeVar("T")

_SETTLE_SECONDS = 5.0  # A post that was cut off may still be listed this much later.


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
        return submit_to_ibm(staged, lambda record, _: record.id)
    done = execute(staged, seed)
    record = records.make_record(
        done.circuits,
        backend=done.backend,
        shots=done.shots,
        decoder=staged.plan.decoder,
        costs=done.costs,
        quote=done.quote,
        outcomes=(done.measured or done).outcomes,
        readout_errors=done.measured.misreads if done.measured else (),
    )
    return records.save(record).id


def submit_to_ibm(staged: Staged[Any], then: Callable[[Record, "ibm.account.Link"], T]) -> T:
    """Check the run, record it, post it, and go on with ``then``, leaving Ctrl-C no gap."""
    device, sampler = staged.selection.device, staged.selection.sampler
    assert device is not None
    compiled = (prepared := staged.prepare()).compiled
    if not staged.selection.profile.force and (warning := describe_noise(prepared, device.name)):
        raise RunError(
            f"{warning} Nothing was submitted. Use a smaller problem, or override with --force "
            "or Profile(force=True)."
        )
    record = records.make_record(
        staged.plan.circuits,
        backend=device.name,
        shots=staged.shots,
        decoder=staged.plan.decoder,
        compiled=records.pack(compiled.circuits),
        costs=prepared.costs,
        quote=prepared.quote,
        own_options=staged.own_options,
        readout_errors=prepared.misreads,
    )
    parts = tuple(Part(f"{record.id}-{k}", work) for k, work in enumerate(prepared.jobs))
    record, link = replace(record, parts=parts), ibm.account.link_of(device)
    session = getattr(getattr(sampler, "mode", None), "session_id", None)
    with advise_if_interrupted(record):
        with records.claim(record):
            try:
                record = _post(record, range(len(parts)), link, device, session)
            except _NothingPosted as error:
                with contextlib.suppress(OSError):
                    records.get_path(record).unlink()
                raise RunError(f"{error} Nothing was submitted.") from None
        return then(record, link)


def resume(job_id: str) -> JobInfo:
    """Post the parts of a job that never arrived, or that failed or were cancelled or deleted.

    Parts that are queued, running or done are left alone, so nothing is paid for twice.
    """
    record = records.load(job_id)
    if record.outcomes is not None:
        return describe(record)
    link = sign_in(record.instance)
    with advise_if_interrupted(record), records.claim(record, ibm.calls.read_timeout()) as mine:
        if not mine:
            raise RunError(
                f"Another process is still posting this job. Wait with: qalgos fetch {record.id}"
            )
        record = ask(record, link)
        if any(part.status in MISSING for part in record.parts):
            time.sleep(min(_SETTLE_SECONDS, ibm.calls.read_timeout()))
            record = ask(record, link)
        if not (missing := [k for k, part in enumerate(record.parts) if part.status in MISSING]):
            return describe(records.keep(record))
        try:
            device = ibm.account.open_device(link, record.backend)
            return describe(_post(record, missing, link, device))
        except (_NothingPosted, ServiceError) as error:
            raise RunError(f"{error} {advise(record)}") from None


class _NothingPosted(RunError):
    """The call failed before it gave IBM any job."""


def _post(
    record: Record,
    chosen: Sequence[int],
    link: "ibm.account.Link",
    device: BackendV2,
    session: str | None = None,
) -> Record:
    """Post some parts, once all of them are checked and ready, and the record is on disk."""
    requests = _requests(record, chosen, device)
    price = quote_jobs([record.parts[k].work for k in chosen])
    parts, posted, unsaved = list(record.parts), 0, None
    try:
        with contextlib.ExitStack() as stack:
            try:
                ibm.preflight.check_quota(link, price.seconds)
                ibm.preflight.check_status(link, device.name)
                if session is None:
                    session = stack.enter_context(
                        ibm.posting.open_batch(link, device.name, len(chosen))
                    )
            except RunError as error:
                raise _NothingPosted(str(error)) from None
            for k in chosen:
                parts[k] = replace(parts[k], job_id=None, status="UNCONFIRMED")
            try:
                record = records.save(replace(record, parts=tuple(parts)))
            except InputError as error:
                raise InputError(
                    f"No job can be recorded in {records.get_folder()} ({error.__cause__}). "
                    "Nothing was submitted. Make room there, or set QALGOS_HOME."
                ) from None
            for k, request in zip(chosen, requests, strict=True):
                job_id = ibm.posting.post(link, request, [record.id, parts[k].tag], session)
                parts[k], posted = replace(parts[k], job_id=job_id, status="QUEUED"), posted + 1
                try:
                    records.save(record := replace(record, parts=tuple(parts)))
                except InputError as error:
                    unsaved = error
        note(
            f"Job {record.id} is QUEUED on {device.name}, charged to the instance {link.instance}: "
            f"about {price.seconds:,.0f} s, at most {price.cap:,} s."
        )
    except ServiceError as error:
        if error.rejected and not posted:
            raise _NothingPosted(str(error)) from None
        raise RunError(
            f"{error} Do not submit it anew: `qalgos jobs status {record.id}` shows what the "
            f"instance {link.instance} has received. {advise(record)}"
        ) from None
    if unsaved:
        records.warn_unsaved(record, unsaved)
    return record


def _requests(record: Record, chosen: Sequence[int], device: BackendV2) -> list[dict[str, Any]]:
    assert record.compiled is not None and record.shots is not None
    compiled, requests = records.unpack(record.compiled), []
    for work in (record.parts[k].work for k in chosen):
        circuits = [compiled[k] for k in work.circuits]
        ibm.preflight.check_circuits(circuits, device)
        ibm.preflight.check_job(work, circuits)
        requests.append(
            ibm.programs.build_request(work, circuits, record.shots, record.own_options, device)
        )
    return requests
