"""Posting jobs exactly once, and reading them back."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.runtime_job_v2 import API_TO_JOB_STATUS

from qalgos.backends.ibm.account import Link
from qalgos.backends.ibm.calls import call, call_once, read_timeout, redact
from qalgos.backends.ibm.programs import Request
from qalgos.backends.outcomes import FAILED, Outcome, from_sampler
from qalgos.errors import ServiceError

_RAN_TOO_LONG = 1305  # IBM's reason code.
_LOOKING_PAUSES = (0, 1, 2)  # Seconds before each look for a new job, which may be listed late.
_BYTES_A_WAIT = 2e6  # Of a request, for each further QALGOS_TIMEOUT: a slow line's upload.


@contextlib.contextmanager
def open_batch(link: Link, device: str, jobs: int) -> Iterator[str | None]:
    """The id of a Batch if there are several jobs, so that they queue only once."""
    if jobs < 2:
        yield None
        return
    create = link.client.create_session
    opened = call("opening a batch", lambda: create(device, link.instance.crn, mode="batch")["id"])
    try:
        yield opened
    finally:
        with contextlib.suppress(ServiceError):  # An idle batch closes by itself.
            call_once("closing the batch", lambda: link.client.close_session(opened))


def post(link: Link, request: Request, tags: list[str], session: str | None) -> str:
    """Post one job and return its id. If the reply fails, look for the job; never post again."""
    arguments = request | {"job_tags": request["job_tags"] + tags, "session_id": session}
    seconds = read_timeout() * (1 + len(str(request["params"])) / _BYTES_A_WAIT)
    try:
        reply = call_once("posting the job", lambda: link.client.program_run(**arguments), seconds)
    except ServiceError as error:
        for pause in () if error.rejected else _LOOKING_PAUSES:
            time.sleep(pause)
            try:
                job_id, state = find_tagged(link, tags[-1])
            except ServiceError:
                break
            if job_id and state not in FAILED:
                return job_id
        raise
    if not isinstance(reply, dict) or not reply.get("id"):
        raise ServiceError("IBM's reply to the job holds no id.", 502)
    return str(reply["id"])


def _ran_too_long(state: Mapping[str, Any]) -> bool:
    return (state.get("reason_code") or state.get("reasonCode")) == _RAN_TOO_LONG


def _read_status(job: Mapping[str, Any]) -> str:
    state = job["state"]
    if _ran_too_long(state):
        return "ERROR"
    return redact(API_TO_JOB_STATUS.get(word := state["status"].upper(), word))


def find_tagged(link: Link, tag: str) -> tuple[str | None, str]:
    """The id and status of the job with this tag; of several, one that has not failed."""

    def look() -> tuple[str | None, str]:
        # One page: the client would ask for ever while a page holds fewer jobs than its count.
        page = link.client.jobs_get(limit=50, job_tags=[tag])
        tagged = (job for job in page["jobs"] if tag in job.get("tags", ()))
        found = [(job["id"], _read_status(job)) for job in tagged]
        best = min(found, key=lambda pair: pair[1] in FAILED, default=(None, "NOT_POSTED"))
        if page["count"] > len(page["jobs"]) and best[1] in (*FAILED, "NOT_POSTED"):
            raise ServiceError("IBM's list of jobs is incomplete. Try again later.", 502)
        return best

    return call("looking for the job", look)


def ask_status(link: Link, job_id: str) -> str:
    try:
        return call("reading the job's status", lambda: _read_status(link.client.job_get(job_id)))
    except ServiceError as error:
        if error.code == 404:
            return "DELETED"
        raise


def ask_failure(link: Link, job_id: str) -> str:
    """Why a job failed."""
    state = call("reading the job's error", lambda: link.client.job_get(job_id)["state"])
    if _ran_too_long(state):
        return "It ran into its time cap, which a profile's time_margin raises."
    if reason := state.get("reason"):
        return redact(reason)
    return redact(call("reading the job's error", lambda: link.service.job(job_id).error_message()))


def cancel(link: Link, job_id: str) -> None:
    """Cancel a job, unless it has just ended."""
    try:
        call("cancelling the job", lambda: link.client.job_cancel(job_id))
    except ServiceError as error:
        if error.code not in (404, 409):
            raise


def download_outcomes(
    link: Link, job_id: str, circuits: Mapping[int, QuantumCircuit], shots: int
) -> dict[int, Outcome] | None:
    """A finished job's outcome for each of its circuits; None if the reply is empty."""

    def download() -> dict[int, Outcome] | None:
        if not (results := link.service.job(job_id).result()) or len(results) != len(circuits):
            return None
        return {
            index: Outcome(np.zeros(0, int), np.zeros(0), shots, expectations=result.data.evs)
            if isinstance(getattr(result.data, "evs", None), np.ndarray)
            else from_sampler(result.data, circuit)
            for (index, circuit), result in zip(circuits.items(), results, strict=True)
        }

    timeout = read_timeout() * (1 + shots * len(circuits) / 2e5)
    return call("downloading the result", download, timeout)
