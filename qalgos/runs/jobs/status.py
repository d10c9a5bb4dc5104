"""Where a job stands: asking IBM, listing and cancelling."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from qalgos.backends import ibm
from qalgos.backends.devices.pricing import Instance
from qalgos.backends.outcomes import FAILED
from qalgos.errors import QalgosError, RunError, ServiceError, warn
from qalgos.host.progress import note
from qalgos.runs.display import Summarised
from qalgos.runs.jobs import records
from qalgos.runs.jobs.records import Part, Record

MISSING = (*FAILED, "NOT_POSTED")
"""A part in one of these states gives no result unless it is posted again."""

# A plan is as far along as its worst part.
_WORST_FIRST = ("POSTING", *MISSING, "UNCONFIRMED", "INITIALIZING", "QUEUED")


@dataclass(frozen=True, repr=False)
class JobInfo(Summarised):
    """A stored job.

    Attributes:
        status: POSTING, QUEUED, RUNNING, DONE, ERROR, CANCELLED or DELETED; UNCONFIRMED while IBM
            has not said whether a post arrived, and NOT_POSTED if it has not; PAUSED for a loop
            between two runs; DAMAGED for a bad record.
        fetched: The outcomes of its last run are stored locally.
        ibm_job_ids: The ids of its jobs at IBM.
        instance: The one that pays.
        advice: What to do about a job that will not finish by itself.
    """

    job_id: str
    status: str
    backend: str = ""
    title: str = ""
    created: str = ""
    fetched: bool = False
    ibm_job_ids: tuple[str, ...] = ()
    instance: Instance | None = None
    advice: str = ""

    def summary(self) -> dict[str, str]:
        rows = {"job": self.job_id, "status": self.status, "backend": self.backend}
        rows |= {"created": self.created, "IBM ids": ", ".join(self.ibm_job_ids)}
        more = {"instance": str(self.instance or ""), "advice": self.advice}
        return rows | {name: text for name, text in more.items() if text}


def get_run_status(record: Record) -> str:
    """Of the present run."""
    states = {part.status for part in record.parts} - {"DONE"}
    return next((state for state in _WORST_FIRST if state in states), min(states, default="DONE"))


def get_status(record: Record) -> str:
    """Of the whole call."""
    if (status := get_run_status(record)) == "DONE" and record.call and not record.call.finished:
        return "CANCELLED" if record.cancelled else "ERROR" if record.call.failure else "PAUSED"
    return status


def advise(record: Record) -> str:
    """The way on that pays for nothing twice."""
    if get_status(record) == "PAUSED":
        return f"`qalgos fetch {record.id}` goes on with the next run, if one is needed."
    if get_run_status(record) not in (*MISSING, "UNCONFIRMED"):
        return record.call.failure if record.call else ""
    command, total = f"`qalgos jobs resume {record.id}`", len(record.parts)
    if not (kept := sum(part.status not in (*MISSING, "UNCONFIRMED") for part in record.parts)):
        return f"{command} posts what IBM does not have."
    return f"IBM has {kept} of its {total} parts. {command} posts only those that are missing."


@contextlib.contextmanager
def advise_if_interrupted(job_id: str) -> Iterator[None]:
    """After Ctrl-C, say how to go on with the job as it then stands."""
    try:
        yield
    except KeyboardInterrupt:
        with contextlib.suppress(QalgosError, OSError):  # With no record, nothing was posted.
            later = f"The job goes on. Get the result with: qalgos fetch {job_id}"
            note(f"Interrupted. {advise(records.load(job_id)) or later}")
        raise


def describe(record: Record) -> JobInfo:
    return JobInfo(
        record.id,
        get_status(record),
        record.backend,
        record.title,
        record.created,
        record.finished,
        record.all_job_ids,
        record.quote.instance if record.quote else None,
        advise(record),
    )


def sign_in(instance: Instance) -> "ibm.account.Link":
    return ibm.account.open_link(ibm.account.connect(instance.crn), instance.crn)


def ask(record: Record, link: "ibm.account.Link") -> Record:
    """The record with IBM's word on each part."""

    def update(part: Part) -> Part:
        status = ibm.posting.ask_status(link, part.job_id) if part.job_id else "NOT_POSTED"
        if status in MISSING:  # A post, or a resumed one, may have arrived unrecorded.
            job_id, found = ibm.posting.find_tagged(link, part.tag)
            if job_id and (found not in FAILED or not part.job_id):
                return replace(part, job_id=job_id, status=found)
        return replace(part, status=status)

    return replace(record, parts=tuple(map(update, record.parts)))


def refresh(record: Record, link: "ibm.account.Link") -> Record:
    """Ask IBM, and store the news unless another process is at work on the job."""
    with records.claim(record) as mine:
        if (record := records.find_latest(record)).outcomes:
            return record
        news = ask(record, link)
        if not mine:
            parts = [replace(p, status="POSTING") if p.status in MISSING else p for p in news.parts]
            return replace(news, parts=tuple(parts))
        before, after = ([(p.job_id, p.status) for p in r.parts] for r in (record, news))
        return news if before == after else records.keep(news)


def _is_open(record: Record) -> bool:
    return record.outcomes is None and any(part.status not in FAILED for part in record.parts)


def job_status(job_id: str) -> JobInfo:
    """Ask where a job stands.

    Args:
        job_id: The id that ``submit`` returned, its start, or IBM's id of one of its jobs.

    Returns:
        The job's state, and advice if it will not finish by itself.

    Example:
        >>> import qalgos
        >>> qalgos.job_status(qalgos.submit(qalgos.plan_order(2, 15))).status
        'DONE'
    """
    record = records.load(job_id)
    return describe(refresh(record, sign_in(record.instance)) if _is_open(record) else record)


def list_jobs(*, refresh: bool = True) -> list[JobInfo]:
    """List the stored jobs. A call of several runs is one of them.

    Args:
        refresh: Ask IBM about those that have not been fetched.

    Returns:
        The jobs, newest first.

    Example:
        >>> import qalgos
        >>> _ = qalgos.submit(qalgos.plan_order(2, 15), "aer")
        >>> [(job.backend, job.status) for job in qalgos.list_jobs()]
        [('aer', 'DONE')]
    """
    infos, ask_ibm = [], _make_refresher() if refresh else None
    for path in records.list_paths():
        try:
            record = records.read(path)
        except RunError as error:
            warn(str(error))
            infos.append(JobInfo(path.stem, "DAMAGED"))
        else:
            infos.append(describe(ask_ibm(record) if ask_ibm and _is_open(record) else record))
    return sorted(infos, key=lambda info: info.created, reverse=True)


def _make_refresher() -> Callable[[Record], Record]:
    """``refresh`` for many records, which signs in once and gives up on an instance once."""
    connect, silent = functools.cache(sign_in), set[Instance]()

    def ask_ibm(record: Record) -> Record:
        try:
            if record.instance not in silent:
                return refresh(record, connect(record.instance))
        except QalgosError as error:
            warn(f"{error} The last known state is shown.")
            silent.add(record.instance)
        return record

    return ask_ibm


def cancel(job_id: str) -> JobInfo:
    """Cancel what has not finished of a job.

    Args:
        job_id: As for ``job_status``.

    Returns:
        The job's new state.

    Example:
        >>> import qalgos
        >>> qalgos.cancel(qalgos.submit(qalgos.plan_order(2, 15)))  # A local job ends at once.
        Traceback (most recent call last):
        qalgos.errors.RunError: Job qalgos-... is DONE, so there is nothing to cancel.
    """
    record, problems = records.load(job_id), []
    if looping := bool(record.call) and not (record.finished or record.cancelled):
        record = _stop_loop(record)
    if _is_open(record):
        record = refresh(record, link := sign_in(record.instance))
    if (status := get_status(record)) == "POSTING":
        problems.append("Another process is still posting it.")
    live = [p.job_id for p in record.parts if p.job_id and p.status not in (*FAILED, "DONE")]
    if not (live or problems):
        if looping:
            return describe(record)
        raise RunError(f"Job {record.id} is {status}, so there is nothing to cancel.")
    for ibm_id in live:
        try:
            ibm.posting.cancel(link, ibm_id)
        except ServiceError as error:
            problems.append(f"{ibm_id}: {error}")
    if problems:
        raise RunError(
            f"Not all of job {record.id} is cancelled. {' '.join(problems)} Repeat "
            f"`qalgos jobs cancel {record.id}`."
        )
    return describe(refresh(record, link))


def _stop_loop(record: Record) -> Record:
    """Keep every process from posting a further run."""
    with records.claim(record, ibm.calls.read_timeout()) as mine:
        if not mine:
            raise RunError(f"Another process is posting. Repeat `qalgos jobs cancel {record.id}`.")
        call = (record := records.find_latest(record)).call
        return records.save(replace(record, call=call and replace(call, cancelled=True)))
