"""``fetch``, and listing and cancelling jobs."""

import functools
import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

from qalgos import checks
from qalgos.backends.devices.mitigation import mitigate
from qalgos.errors import QalgosError, QalgosWarning, RunError
from qalgos.progress import note
from qalgos.runs.display import Summarised
from qalgos.runs.jobs import records
from qalgos.runs.jobs.records import Record
from qalgos.runs.result import Execution

# A plan is as far along as its worst part.
_WORST_FIRST = ("ERROR", "CANCELLED", "NOT_POSTED", "UNCONFIRMED", "INITIALIZING", "QUEUED")
_ENDED = ("DONE", "ERROR", "CANCELLED")


@dataclass(frozen=True, repr=False)
class JobInfo(Summarised):
    """A stored job.

    Attributes:
        status: QUEUED, RUNNING, DONE, ERROR or CANCELLED; UNCONFIRMED while IBM has not been
            asked whether a post arrived, and NOT_POSTED if it has not; DAMAGED for a bad record.
        fetched: The outcomes are stored locally.
        ibm_job_ids: The ids of its jobs at IBM.
    """

    job_id: str
    status: str
    backend: str = ""
    title: str = ""
    created: str = ""
    fetched: bool = False
    ibm_job_ids: tuple[str, ...] = ()

    def summary(self) -> dict[str, str]:
        rows = {"job": self.job_id, "status": self.status, "backend": self.backend}
        return rows | {"created": self.created, "IBM ids": ", ".join(self.ibm_job_ids)}


def _status(record: Record) -> str:
    states = {part.status for part in record.parts} - {"DONE"}
    return next((state for state in _WORST_FIRST if state in states), min(states, default="DONE"))


def _info(record: Record) -> JobInfo:
    ids = tuple(part.job_id for part in record.parts if part.job_id)
    fetched = record.outcomes is not None
    return JobInfo(
        record.id, _status(record), record.backend, record.title, record.created, fetched, ids
    )


def _connect(instance: str | None) -> Any:
    from qalgos.backends.ibm.calls import connect

    return connect(instance)


def _is_open(record: Record) -> bool:
    return any(part.status not in _ENDED for part in record.parts)


def _refresh(record: Record, service: Any, jobs: dict[str, Any]) -> Record:
    """Ask IBM about each part. ``jobs`` keeps the client's job objects between calls."""
    from qalgos.backends.ibm import posting

    parts = []
    for part in record.parts:
        job_id = part.job_id or posting.find_tagged(service, part.tag)
        if job_id and job_id not in jobs:
            jobs[job_id] = posting.open_job(service, job_id)
        status = posting.status(jobs[job_id]) if job_id else "NOT_POSTED"
        parts.append(replace(part, job_id=job_id, status=status))
    if tuple(parts) == record.parts:
        return record
    # Another process may have fetched the outcomes meanwhile.
    stored = records.read(records.path_of(record))
    return stored if stored.outcomes else records.save(replace(record, parts=tuple(parts)))


def job_status(job_id: str) -> JobInfo:
    """A job's present state."""
    record = records.load(job_id)
    return _info(_refresh(record, _connect(record.instance), {}) if _is_open(record) else record)


def list_jobs(*, refresh: bool = True) -> list[JobInfo]:
    """Every stored job, newest first. With ``refresh``, IBM is asked about unfinished ones."""
    connect, infos = functools.cache(_connect), []
    for path in records.stored_paths():
        try:
            record = records.read(path)
        except RunError as error:
            warnings.warn(str(error), QalgosWarning, stacklevel=2)
            infos.append(JobInfo(path.stem, "DAMAGED"))
            continue
        if refresh and _is_open(record):
            service = None
            try:
                service = connect(record.instance)
                record = _refresh(record, service, {})
            except QalgosError as error:
                warnings.warn(
                    f"{error} The last known state is shown.", QalgosWarning, stacklevel=2
                )
                # One missing job says nothing of the others; an outage does.
                refresh = service is not None and getattr(error, "rejected", False)
        infos.append(_info(record))
    return sorted(infos, key=lambda info: info.created, reverse=True)


def cancel(job_id: str) -> JobInfo:
    """Cancel what has not finished of a job."""
    from qalgos.backends.ibm import posting

    record, jobs = records.load(job_id), dict[str, Any]()
    if _is_open(record):
        record = _refresh(record, service := _connect(record.instance), jobs)
    running = [part.job_id for part in record.parts if part.job_id and part.status not in _ENDED]
    if not running:
        raise RunError(f"Job {record.id} is {_status(record)}, so there is nothing to cancel.")
    for ibm_id in running:
        posting.cancel(jobs[ibm_id])
    return _info(_refresh(record, service, jobs))


def fetch(job_id: str, *, timeout: float | None = None) -> Any:
    """The result of a submitted plan, the same as ``run`` would give.

    It waits for the job, for at most ``timeout`` seconds. The outcomes are then stored, so later
    calls need no network.
    """
    if timeout:
        timeout = checks.between(timeout, "timeout")
    return fetch_record(records.load(job_id), timeout)


def fetch_record(record: Record, timeout: float | None = None, service: Any = None) -> Any:
    """Wait for a record's outcomes and decode them."""
    if record.outcomes is None:
        try:
            record = _download(record, service or _connect(record.instance), timeout)
        except KeyboardInterrupt:
            note(f"Stopped waiting; the job goes on. Get it later with: qalgos fetch {record.id}")
            raise
    assert record.outcomes is not None
    circuits = records.unpack(record.circuits)
    execution = Execution(
        record.backend, circuits, record.outcomes, record.shots, record.costs, record.id
    )
    return record.decoder.decode(execution)


def _download(record: Record, service: Any, timeout: float | None) -> Record:
    from qalgos.backends.ibm import posting
    from qalgos.backends.ibm.calls import ServiceError

    later = f"The job is kept: qalgos fetch {record.id}"
    jobs: dict[str, Any] = {}
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    shown, pause = None, 0.2
    try:
        while (status := _status(record := _refresh(record, service, jobs))) not in (
            *_ENDED,
            "NOT_POSTED",
        ):
            if (left := deadline - time.monotonic()) <= 0:
                raise RunError(f"The job is still {status}. {later}")
            if status != shown:
                note(f"Job {record.id} on {record.backend}: {(shown := status)}")
            time.sleep(min(pause := min(1.3 * pause, 15), left))
        if status == "ERROR":
            failed = next(part.job_id for part in record.parts if part.status == "ERROR")
            raise RunError(f"Job {record.id} failed at IBM. {posting.failure(jobs[str(failed)])}")
        if status != "DONE":
            what = "was cancelled" if status == "CANCELLED" else "did not reach IBM in full"
            raise RunError(f"Job {record.id} {what}, so it has no result. Submit it again.")
        assert record.compiled is not None and record.shots is not None
        circuits, raw = records.unpack(record.compiled), dict[int, Any]()
        for part in record.parts:
            own = {k: circuits[k] for k in part.circuits}
            if not (found := posting.outcomes(jobs[str(part.job_id)], own, record.shots)):
                raise RunError(f"IBM returned an empty result; it may come later. {later}")
            raw |= found
    except ServiceError as error:
        raise RunError(f"{error} {later}") from None
    outcomes = tuple(mitigate(raw[k], errors) for k, errors in enumerate(record.readout_errors))
    return records.save(replace(record, outcomes=outcomes))
