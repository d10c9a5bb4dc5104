"""``fetch`` and ``resume``: taking a recorded call on from wherever it stands."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from qalgos.backends import ibm
from qalgos.backends.devices.mitigation import mitigate
from qalgos.backends.outcomes import Outcome
from qalgos.backends.selection import Selection
from qalgos.errors import QalgosError, RunError, ServiceError
from qalgos.host.progress import note, progress
from qalgos.inputs import checks
from qalgos.runs.jobs import records, status
from qalgos.runs.jobs.records import Call, Record
from qalgos.runs.jobs.status import JobInfo
from qalgos.runs.jobs.submitting import post_missing, post_next, say_what_was_paid
from qalgos.runs.loops import Step
from qalgos.runs.options import RunOptions
from qalgos.runs.result import Result

_LONGEST_PAUSE = 15.0  # Seconds between two looks at a queue that takes hours.
_OUTAGE = 4  # A wait rides out failed replies for this many times QALGOS_TIMEOUT.
_ENDINGS = {
    "CANCELLED": "was cancelled",
    "DELETED": "has been deleted at IBM",
    "NOT_POSTED": "did not reach IBM in full",
}


def fetch(job_id: str, *, timeout: float | None = None) -> Any:
    """Wait for a submitted call. A loop goes on from its last finished job, within its quote.

    The outcomes are then stored, so later calls need no network.

    Args:
        job_id: The id that ``submit`` returned, its start, or IBM's id of one of its jobs.
        timeout: The most seconds to wait.

    Returns:
        The result, the same as ``run`` would give.

    Example:
        >>> import qalgos
        >>> qalgos.fetch(qalgos.submit(qalgos.plan_order(2, 15))).order
        4
    """
    if timeout:
        timeout = checks.between(timeout, "timeout")
    if (record := records.load(job_id)).finished:
        return _decode(record).warn_if_missed()
    with status.advise_if_interrupted(record.id):
        with _keep_job(record):
            link = status.sign_in(record.instance)
        return follow(record, link, None, timeout).warn_if_missed()


def resume(job_id: str, *, force: bool = False, budget_seconds: float | None = None) -> JobInfo:
    """Post what a job needs next, and wait for nothing.

    That is its parts that never arrived, or that failed or were cancelled or deleted; or the next
    run of a loop. Parts that are queued, running or done are left alone, so nothing is paid twice.

    Args:
        job_id: As for ``fetch``.
        force: Post a loop's next run even if it would be noise, under a new quote for the rest.
        budget_seconds: A new budget for that quote.

    Returns:
        The job's new state.

    Example:
        >>> import qalgos
        >>> qalgos.resume(qalgos.submit(qalgos.plan_order(2, 15))).status  # Nothing is missing.
        'DONE'
    """
    if (record := records.load(job_id)).finished:
        return status.describe(record)
    link = status.sign_in(record.instance)
    with status.advise_if_interrupted(record.id):
        if record.call and record.cancelled:
            record = records.save(replace(record, call=replace(record.call, cancelled=False)))
        record = post_missing(record, link, status.MISSING)
        if (call := record.call) and status.get_run_status(record) == "DONE":
            if force:
                budget = budget_seconds or call.profile.budget_seconds
                profile = replace(call.profile, force=True, budget_seconds=budget)
                call = replace(call, cap=None, profile=profile)
            record = _go_on(_download(record, link), call, _reopen(record, call, link))[0]
    return status.describe(record)


def follow(
    record: Record,
    link: "ibm.account.Link",
    options: RunOptions | None,
    timeout: float | None = None,
) -> Any:
    """Wait for each run of a call and post the next, until there is a result.

    Args:
        options: The call's own, if it began in this process.
    """
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    with progress("Running") if record.call else contextlib.nullcontext():
        while not record.finished:
            if record.outcomes is None:
                with _keep_job(record):
                    record = _download(_wait(record, link, deadline), link)
            elif call := record.call:
                options = options or _reopen(record, call, link)
                record, result = _go_on(record, call, options)
                if result is not None:
                    return result
    return _decode(record)


def _decode(record: Record) -> Result:
    """The result of a finished call."""
    if (call := record.call) is None:
        return record.unpack_run().decode()
    options = RunOptions(call.profile, call.shots, call.seed)
    if isinstance(result := call.state.advance(record.unpack_run(), options), Step):
        raise RunError(f"The record of job {record.id} is damaged: it ends before its loop does.")
    return result


def _reopen(record: Record, call: Call, link: "ibm.account.Link") -> RunOptions:
    """The options of a call that another process began."""
    with _keep_job(record):
        device = ibm.account.open_device(link, record.backend)
    own = record.own_options and ibm.programs.rebuild_sampler(record.own_options, device)
    profile = replace(call.profile, backend=own or device)
    return RunOptions(profile, call.shots, call.seed, [Selection(profile, None, device, link)])


def _go_on(record: Record, call: Call, options: RunOptions) -> tuple[Record, Result | None]:
    """From a fetched run, post the next or find the result, unless another process does."""
    with records.claim(record, ibm.calls.read_timeout()) as mine:
        if (latest := records.find_latest(record)) is not record:
            return latest, None
        if not mine:
            raise RunError(f"Another process is posting the next run. {_advise_later(record)}")
        run = record.unpack_run()
        with say_what_was_paid(run.usage):
            try:
                following = call.state.advance(run, options)
            except QalgosError as error:
                records.keep(replace(record, call=replace(call, failure=str(error))))
                raise
        if isinstance(following, Step) and record.cancelled:
            raise RunError(f"The call was cancelled. `qalgos jobs resume {record.id}` goes on.")
        if isinstance(following, Step):
            with say_what_was_paid(run.usage, _advise_later(record)):
                return post_next(replace(record, call=call), run.usage, following, options), None
        return records.keep(replace(record, call=replace(call, finished=True))), following


def _advise_later(record: Record) -> str:
    return f"The job is kept: qalgos fetch {record.id}"


@contextlib.contextmanager
def _keep_job(record: Record) -> Iterator[None]:
    """If the service fails, say that the job is not lost."""
    try:
        yield
    except ServiceError as error:
        raise RunError(f"{error} {_advise_later(record)}") from None


def _wait(record: Record, link: "ibm.account.Link", deadline: float) -> Record:
    """The record once all parts of its present run are done."""
    heard, shown, pause = time.monotonic(), None, 0.2
    while True:
        try:
            record, heard = status.refresh(record, link), time.monotonic()
        except ServiceError as error:
            end = min(deadline, heard + _OUTAGE * ibm.calls.read_timeout())
            if not error.passing or time.monotonic() > end:
                raise
        else:
            if (state := status.get_run_status(record)) == "DONE":
                return record
            if (
                state == "NOT_POSTED"
                and (record.call or record.earlier.runs)
                and not record.cancelled
            ):
                record = post_missing(record, link, [state])  # A loop was cut off while posting.
            elif state in status.MISSING:
                raise RunError(
                    f"Job {record.id} {_describe_end(record, link)} {status.advise(record)}"
                )
            elif time.monotonic() >= deadline:
                raise RunError(f"The job is still {state}. {_advise_later(record)}")
            elif state != shown:
                note(f"Job {record.id} on {record.backend}: {(shown := state)}")
        pause = min(1.3 * pause, _LONGEST_PAUSE)
        time.sleep(max(0, min(pause, deadline - time.monotonic())))


def _describe_end(record: Record, link: "ibm.account.Link") -> str:
    if (state := status.get_run_status(record)) != "ERROR":
        return f"{_ENDINGS[state]}, so it has no result."
    failed = next(part.job_id for part in record.parts if part.status == "ERROR")
    return f"failed at IBM. {ibm.posting.ask_failure(link, str(failed)).rstrip('.')}."


def _download(record: Record, link: "ibm.account.Link") -> Record:
    """The record with the outcomes of its present run, or of a later one."""
    if record.outcomes is not None:  # Another process was quicker.
        return record
    circuits, raw = record.unpack_compiled(), dict[int, Outcome]()
    for part in record.parts:
        own = {k: circuits[k] for k in part.work.circuits}
        found = ibm.posting.download_outcomes(link, str(part.job_id), own, record.shots or 0)
        if not found:
            later = _advise_later(record)
            raise RunError(f"IBM returned an empty result; it may come later. {later}")
        raw |= found
    outcomes = tuple(mitigate(raw[k], errors) for k, errors in enumerate(record.readout_errors))
    echoed = [raw[k] for k in range(len(outcomes), len(circuits))]
    echoes = record.echoes and record.echoes.add_outcomes(echoed)
    record = replace(record, outcomes=outcomes, echoes=echoes)
    with records.claim(record, ibm.calls.read_timeout()) as mine:
        # A run that another process has already followed up must not come back.
        return records.keep(record) if mine and records.find_latest(record) is record else record
