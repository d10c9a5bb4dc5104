"""The stored record of a job: all that another process needs to find and decode it."""

import contextlib
import hashlib
import io
import json
import os
import uuid
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import filelock
import platformdirs
from qiskit import QuantumCircuit, qpy

from qalgos.backends.devices.cost import DeviceCost
from qalgos.backends.devices.mitigation import Misreads
from qalgos.backends.devices.pricing import Instance, Quote, Work
from qalgos.backends.outcomes import Outcome
from qalgos.errors import InputError, RunError, warn
from qalgos.host.storage import stored, write_atomically
from qalgos.runs.display import as_json
from qalgos.runs.jobs import codec
from qalgos.runs.jobs.migrations import migrate
from qalgos.runs.plan import Decoder

VERSION = 2


@stored(eq=False)
class Part:
    """One job at IBM.

    Attributes:
        tag: Unique, so the job is found even if its id never arrived.
    """

    tag: str
    work: Work
    job_id: str | None = None
    status: str = "UNCONFIRMED"


@stored(eq=False, repr=False)
class Record:
    """A submitted plan.

    Attributes:
        circuits, compiled: The logical circuits and those that were posted, as compressed QPY.
            Folded ones for extrapolation follow the others, here and in the last two fields.
        quote: The price, with the IBM instance that holds the parts.
        own_options: Of the user's own Sampler, as JSON.
        readout_errors: For each circuit, what mitigation needs.
        outcomes: Kept once fetched, after mitigation and with the raw counts.
    """

    id: str
    created: str
    title: str
    backend: str
    shots: int | None
    decoder: Decoder[Any]
    circuits: bytes
    compiled: bytes | None = None
    costs: tuple[DeviceCost, ...] | None = None
    quote: Quote | None = None
    own_options: str | None = None
    parts: tuple[Part, ...] = ()
    readout_errors: tuple[Misreads | None, ...] = ()
    outcomes: tuple[Outcome, ...] | None = None

    @property
    def instance(self) -> Instance:
        assert self.quote and self.quote.instance
        return self.quote.instance


def make_record(circuits: Sequence[QuantumCircuit], **fields: Any) -> Record:
    """A record with a fresh id."""
    return Record(
        id=f"qalgos-{uuid.uuid4().hex[:12]}",
        created=datetime.now(UTC).isoformat(timespec="milliseconds"),
        title=circuits[0].name,
        circuits=pack(circuits),
        **fields,
    )


def as_qpy(circuits: Sequence[QuantumCircuit]) -> bytes:
    """Circuits in Qiskit's own format. Metadata that JSON cannot hold are kept as text."""

    class Lenient(json.JSONEncoder):
        def encode(self, metadata: object) -> str:
            return json.dumps(as_json(metadata), default=str)

    qpy.dump(list(circuits), buffer := io.BytesIO(), metadata_serializer=Lenient)
    return buffer.getvalue()


def pack(circuits: Sequence[QuantumCircuit]) -> bytes:
    return zlib.compress(as_qpy(circuits))


def unpack(data: bytes) -> tuple[QuantumCircuit, ...]:
    return tuple(qpy.load(io.BytesIO(zlib.decompress(data))))


def get_folder() -> Path:
    """Where records are kept."""
    home = os.environ.get("QALGOS_HOME") or platformdirs.user_data_dir("qalgos", appauthor=False)
    return Path(home).expanduser() / "jobs"


def get_path(record: Record) -> Path:
    return get_folder() / f"{record.id}.json"


def list_paths() -> list[Path]:
    return sorted(get_folder().glob("*.json"))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(record: Record) -> Record:
    """Write a record whole or not at all."""
    try:
        get_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {get_folder()} ({error.strerror}). Set QALGOS_HOME to a folder for "
            "jobs."
        ) from error
    content = codec.encode(record)
    document = {"version": VERSION, "sha256": _digest(content), "content": content}
    write_atomically(get_path(record), json.dumps(document).encode())
    return record


def keep(record: Record) -> Record:
    """Save news of a job that exists whether or not the disk takes them."""
    try:
        save(record)
    except InputError as error:
        warn_unsaved(record, error)
    return record


def warn_unsaved(record: Record, error: Exception) -> None:
    ids = ", ".join(part.job_id for part in record.parts if part.job_id)
    message = f"{error} Job {record.id} (at IBM: {ids}) is not lost: IBM finds it by that id."
    warn(message)


@contextlib.contextmanager
def claim(record: Record, seconds: float = 0.0) -> Iterator[bool]:
    """Whether this process has a job to itself. The claim ends with the process, if it dies."""
    lock = filelock.FileLock(get_folder() / "locks" / record.id, timeout=seconds)
    try:
        lock.acquire()
        mine = True
    except OSError as error:  # Where no lock can be made, no record can be written either.
        mine = not isinstance(error, filelock.Timeout)
    try:
        yield mine
    finally:
        lock.release()


def read(path: Path) -> Record:
    """The record in a file."""
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > VERSION:
            raise RunError(f"The record {path} was written by a newer qalgos. Upgrade to open it.")
        if document["sha256"] != _digest(document["content"]):
            raise ValueError("checksum")
        return codec.decode(migrate(document["content"], document["version"]))
    except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
        raise RunError(
            f"The record {path} is damaged. Restore it from a backup; IBM keeps the job's raw "
            f"result under the tag {path.stem}."
        ) from error


def load(job_id: str) -> Record:
    """The record with this id, with an id that starts so, or with a part of this IBM id."""
    job_id, paths = str(job_id).strip(), list_paths()
    starts = (job_id, f"qalgos-{job_id}")
    matches = [path for path in paths if job_id and path.stem.startswith(starts)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} jobs start with {job_id!r}. Give more of the id.")
    quoted = f'"job_id": {json.dumps(job_id)}'.encode()
    matches = matches or [path for path in paths if quoted in path.read_bytes()]
    if not matches:
        raise InputError(
            f"No job {job_id!r} is recorded in {get_folder()}. `qalgos jobs` lists them."
        )
    return read(matches[0])
