"""Posting a call's runs to IBM: quoted once, checked first, and each part exactly once."""

import contextlib
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from qiskit.providers import BackendV2

from qalgos.backends import ibm
from qalgos.backends.devices.pricing import quote_jobs
from qalgos.errors import InputError, QalgosError, RunError, ServiceError
from qalgos.host.progress import note
from qalgos.runs.jobs import codec, records
from qalgos.runs.jobs.records import Call, Part, Record
from qalgos.runs.jobs.status import advise, ask
from qalgos.runs.loops import Step
from qalgos.runs.options import RunOptions
from qalgos.runs.quoting import quote_call, require_budget, warn_if_out_of_reach
from qalgos.runs.result import Result, Usage
from qalgos.runs.staging import OnDevice, describe_noise

_SETTLE_SECONDS = 5.0  # A post that was cut off may still be listed this much later.


class _MaybePosted(RunError):
    """Posting failed after IBM may have received a job."""


@contextlib.contextmanager
def say_what_was_paid(used: Usage, way_on: str = "") -> Iterator[None]:
    """End the message of an error with what the call has cost up to it."""
    try:
        yield
    except QalgosError as error:
        words = [str(error)]
        if used.job_ids and used.quote:
            words.append(
                f"The call has paid for {', '.join(used.job_ids)}: about "
                f"{used.quote.seconds:,.0f} s."
            )
        elif not isinstance(error, _MaybePosted):
            words.append("Nothing was submitted.")
        error.args = (" ".join(filter(None, [*words, way_on])),)
        raise


def post_first(job_id: str, step: Step[Result], options: RunOptions, earlier: Usage) -> Record:
    """Quote a whole call, refuse it if any of it is past a limit, and post its first run."""
    with say_what_was_paid(earlier):
        record, seconds, price = _prepare_run(job_id, step, options, earlier, None)
        with records.claim(record):
            try:
                return _post_run(
                    replace(record, borrowed=len(earlier.job_ids)), options, seconds, price
                )
            except QalgosError as error:
                if not isinstance(error, _MaybePosted):
                    with contextlib.suppress(OSError):
                        records.get_path(record).unlink()
                raise


def post_next(before: Record, used: Usage, step: Step[Result], options: RunOptions) -> Record:
    """Post a loop's next run under the same id. The caller holds the record's claim."""
    record, seconds, price = _prepare_run(before.id, step, options, used, before.call)
    record = replace(record, created=before.created, borrowed=before.borrowed)
    return _post_run(record, options, seconds, price)


def _prepare_run(
    job_id: str, step: Step[Result], options: RunOptions, used: Usage, call: Call | None
) -> tuple[Record, float, str]:
    """A step's record, the seconds that the quota must cover, and the price in words."""
    if not isinstance(staged := step.stage(options), OnDevice):
        raise InputError(f"{staged.selection.name} is no device, so nothing can be posted to it.")
    prepared, profile, name = staged.prepared, options.profile, staged.selection.name
    go_on = f"`qalgos jobs resume {job_id} --force`"
    if call is None or (cap := call.cap) is None:
        total = quote_call(step, prepared, options)
        require_budget(total.most, used, profile.budget_seconds, job_id if call else None)
        cap, seconds, price = used.cap + (total.most.cap or 0), total.most.seconds, str(total)
        if total.error is not None:
            price += f"; expected error about {total.error:.2g}"
        warn_if_out_of_reach(step.plan, total.error, name)
        checked, override = total.certain, "--force or Profile(force=True)"
    elif used.cap + (prepared.quote.cap or 0) > cap:
        raise RunError(
            f"The next run could take the call past the {cap:,} s that were quoted. {go_on} "
            "quotes the rest anew, and posts it."
        )
    else:
        seconds, price = prepared.quote.seconds, f"run {used.runs + 1}, within the call's quote"
        checked, override = (prepared,), go_on
    for own in () if profile.force else checked:
        if warning := describe_noise(own, name):
            raise RunError(f"{warning} Use a smaller problem, or override with {override}.")

    prefix, sampler = f"{job_id}-{used.runs}" if used.runs else job_id, staged.selection.sampler
    record = replace(
        records.make_record(job_id, replace(staged.describe_run(), earlier=used)),
        compiled=codec.pack(prepared.compiled.circuits),
        own_options=sampler.options.model_dump_json() if sampler else None,
        parts=tuple(Part(f"{prefix}-{k}", work) for k, work in enumerate(prepared.jobs)),
        readout_errors=prepared.misreads,
    )
    if step.then:
        record = replace(record, call=replace(records.make_call(step.then, options, name), cap=cap))
    return record, seconds, price


def _post_run(record: Record, options: RunOptions, seconds: float, price: str) -> Record:
    selection = options.select()
    if selection.link is None:
        raise InputError(f"{selection.name} is not at IBM, so nothing can be posted to it.")
    session = getattr(getattr(selection.sampler, "mode", None), "session_id", None)
    every = range(len(record.parts))
    return _post(record, every, selection.link, selection.device, seconds, price, session)


def post_missing(record: Record, link: "ibm.account.Link", states: Collection[str]) -> Record:
    """Post again those parts of the present run that are in one of these states."""
    with records.claim(record, ibm.calls.read_timeout()) as mine:
        if not mine:
            raise RunError(
                f"Another process is still posting this job. Wait with: qalgos fetch {record.id}"
            )
        if (record := records.find_latest(record)).outcomes:
            return record
        record = ask(record, link)
        if any(part.status in states for part in record.parts):
            time.sleep(min(_SETTLE_SECONDS, ibm.calls.read_timeout()))
            record = ask(record, link)
        if not (missing := [k for k, part in enumerate(record.parts) if part.status in states]):
            return records.keep(record)
        quote = quote_jobs([record.parts[k].work for k in missing])
        price = f"about {quote.seconds:,.0f} s, at most {quote.cap:,} s"
        try:
            device = ibm.account.open_device(link, record.backend)
            return _post(record, missing, link, device, quote.seconds, price)
        except _MaybePosted:
            raise
        except RunError as error:
            raise RunError(f"{error} {advise(record)}") from None


def _post(
    record: Record,
    chosen: Sequence[int],
    link: "ibm.account.Link",
    device: BackendV2,
    seconds: float,
    price: str,
    session: str | None = None,
) -> Record:
    """Post some parts, once all of them are checked and ready, and the record is on disk.

    Args:
        seconds: That the quota must cover.
        price: For the notice that the job is queued.
    """
    requests = [_build_request(record, record.parts[k], device) for k in chosen]
    ibm.preflight.check_quota(link, seconds)
    ibm.preflight.check_status(link, device.name)
    parts, posted, unsaved = list(record.parts), 0, None
    with ibm.posting.open_batch(link, device.name, 1 if session else len(chosen)) as batch:
        for k in chosen:
            parts[k] = replace(parts[k], job_id=None, status="UNCONFIRMED")
        try:
            record = records.save(replace(record, parts=tuple(parts)))
        except InputError as error:
            raise InputError(
                f"No job can be recorded in {records.get_folder()} ({error.__cause__ or error}). "
                "Make room there, or set QALGOS_HOME."
            ) from None
        for k, request in zip(chosen, requests, strict=True):
            try:
                job_id = ibm.posting.post(
                    link, request, [record.id, parts[k].tag], session or batch
                )
            except ServiceError as error:
                if error.rejected and not posted:
                    raise
                raise _MaybePosted(
                    f"{error} Do not submit it anew: `qalgos jobs status {record.id}` shows what "
                    f"the instance {link.instance} has received. {advise(record)}"
                ) from None
            parts[k], posted = replace(parts[k], job_id=job_id, status="QUEUED"), posted + 1
            try:
                records.save(record := replace(record, parts=tuple(parts)))
            except InputError as error:
                unsaved = error
    note(
        f"Job {record.id} is QUEUED on {device.name}, charged to the instance {link.instance}: "
        f"{price}."
    )
    if unsaved:
        records.warn_unsaved(record, unsaved)
    return record


def _build_request(record: Record, part: Part, device: BackendV2) -> "ibm.programs.Request":
    compiled = record.unpack_compiled()
    circuits, shots = [compiled[k] for k in part.work.circuits], record.shots or 0
    ibm.preflight.check_circuits(circuits, device)
    ibm.preflight.check_job(part.work, circuits)
    return ibm.programs.build_request(part.work, circuits, shots, record.own_options, device)
