"""``fetch``."""

import math
import time
from dataclasses import replace
from typing import Any

from qalgos.backends import ibm
from qalgos.backends.devices.mitigation import mitigate
from qalgos.backends.outcomes import Outcome
from qalgos.errors import RunError, ServiceError
from qalgos.host.progress import note
from qalgos.inputs import checks
from qalgos.runs.jobs import records
from qalgos.runs.jobs.records import Record
from qalgos.runs.jobs.status import (
    MISSING,
    advise,
    advise_if_interrupted,
    get_status,
    refresh,
    sign_in,
)
from qalgos.runs.plan import decode_run
from qalgos.runs.result import Execution

_LONGEST_PAUSE = 15.0  # Seconds between two looks at a queue that takes hours.
_OUTAGE = 4  # A wait rides out failed replies for this many times QALGOS_TIMEOUT.
_ENDINGS = {
    "CANCELLED": "was cancelled",
    "DELETED": "has been deleted at IBM",
    "NOT_POSTED": "did not reach IBM in full",
}


def fetch(job_id: str, *, timeout: float | None = None) -> Any:
    """The result of a submitted plan, the same as ``run`` would give.

    It waits for the job, for at most ``timeout`` seconds. The outcomes are then stored, so later
    calls need no network.
    """
    if timeout:
        timeout = checks.between(timeout, "timeout")
    with advise_if_interrupted(record := records.load(job_id)):
        return fetch_record(record, None, timeout)


def fetch_record(
    record: Record, link: "ibm.account.Link | None", timeout: float | None = None
) -> Any:
    """Wait for a record's outcomes and decode them."""
    if record.outcomes is None:
        try:
            link = link or sign_in(record.instance)
            record = _download(_wait(record, link, timeout), link)
        except ServiceError as error:
            raise RunError(f"{error} {_later(record)}") from None
    assert record.outcomes is not None
    ran = record.backend, records.unpack(record.circuits), record.outcomes, record.shots
    done = Execution(*ran, record.costs, record.id, record.quote)
    return decode_run(
        record.decoder, done.mitigated(record.readout_errors) if record.costs else done
    )


def _later(record: Record) -> str:
    return f"The job is kept: qalgos fetch {record.id}"


def _wait(record: Record, link: "ibm.account.Link", timeout: float | None) -> Record:
    """The record once all its parts are done."""
    heard = time.monotonic()
    deadline, shown, pause = heard + (math.inf if timeout is None else timeout), None, 0.2
    while True:
        try:
            record, heard = refresh(record, link), time.monotonic()
        except ServiceError as error:
            end = min(deadline, heard + _OUTAGE * ibm.calls.read_timeout())
            if not error.passing or time.monotonic() > end:
                raise
        else:
            if (status := get_status(record)) == "DONE":
                return record
            if status in MISSING:
                raise RunError(f"Job {record.id} {_ending(record, link)} {advise(record)}")
            if time.monotonic() >= deadline:
                raise RunError(f"The job is still {status}. {_later(record)}")
            if status != shown:
                note(f"Job {record.id} on {record.backend}: {(shown := status)}")
        pause = min(1.3 * pause, _LONGEST_PAUSE)
        time.sleep(max(0, min(pause, deadline - time.monotonic())))


def _ending(record: Record, link: "ibm.account.Link") -> str:
    if (status := get_status(record)) != "ERROR":
        return f"{_ENDINGS[status]}, so it has no result."
    failed = next(part.job_id for part in record.parts if part.status == "ERROR")
    return f"failed at IBM. {ibm.posting.ask_failure(link, str(failed)).rstrip('.')}."


def _download(record: Record, link: "ibm.account.Link") -> Record:
    if record.outcomes is not None:  # Another process was quicker.
        return record
    assert record.compiled is not None and record.shots is not None
    circuits, raw = records.unpack(record.compiled), dict[int, Outcome]()
    for part in record.parts:
        own = {k: circuits[k] for k in part.work.circuits}
        if not (found := ibm.posting.download_outcomes(link, str(part.job_id), own, record.shots)):
            raise RunError(f"IBM returned an empty result; it may come later. {_later(record)}")
        raw |= found
    outcomes = tuple(mitigate(raw[k], errors) for k, errors in enumerate(record.readout_errors))
    return records.keep(replace(record, outcomes=outcomes))
