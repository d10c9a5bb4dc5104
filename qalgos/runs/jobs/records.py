"""The stored record of a job: all that another process needs to find and decode it."""

import hashlib
import io
import json
import os
import uuid
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import platformdirs
from qiskit import QuantumCircuit, qpy

from qalgos.backends.devices.cost import DeviceCost
from qalgos.backends.devices.mitigation import Misreads
from qalgos.backends.outcomes import Outcome
from qalgos.errors import InputError, RunError
from qalgos.runs.jobs import codec
from qalgos.runs.plan import Decoder
from qalgos.storage import write_atomically

VERSION = 1


@dataclass(frozen=True)
class Part:
    """One job at IBM.

    Attributes:
        tag: Unique, so the job is found even if its id never arrived.
        circuits: Indices into the plan's circuits.
    """

    tag: str
    circuits: tuple[int, ...]
    job_id: str | None = None
    status: str = "UNCONFIRMED"


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A submitted plan.

    Attributes:
        circuits, compiled: The logical circuits and those that were posted, as compressed QPY.
        instance: The IBM instance that holds the parts.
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
    instance: str | None = None
    parts: tuple[Part, ...] = ()
    readout_errors: tuple[Misreads | None, ...] = ()
    outcomes: tuple[Outcome, ...] | None = None


def new_record(circuits: Sequence[QuantumCircuit], **fields: Any) -> Record:
    """A record with a fresh id."""
    return Record(
        id=f"qalgos-{uuid.uuid4().hex[:12]}",
        created=datetime.now(UTC).isoformat(timespec="milliseconds"),
        title=circuits[0].name,
        circuits=pack(circuits),
        **fields,
    )


def pack(circuits: Sequence[QuantumCircuit]) -> bytes:
    qpy.dump(list(circuits), buffer := io.BytesIO())
    return zlib.compress(buffer.getvalue())


def unpack(data: bytes) -> tuple[QuantumCircuit, ...]:
    return tuple(qpy.load(io.BytesIO(zlib.decompress(data))))


def folder() -> Path:
    """Where records are kept."""
    home = os.environ.get("QALGOS_HOME") or platformdirs.user_data_dir("qalgos", appauthor=False)
    return Path(home).expanduser() / "jobs"


def path_of(record: Record) -> Path:
    return folder() / f"{record.id}.json"


def stored_paths() -> list[Path]:
    return sorted(folder().glob("*.json"))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def save(record: Record) -> Record:
    """Write a record whole or not at all."""
    try:
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create {folder()} ({error.strerror}). Set QALGOS_HOME to a folder for jobs."
        ) from error
    content = codec.encode(record)
    document = {"version": VERSION, "sha256": _digest(content), "content": content}
    write_atomically(path_of(record), json.dumps(document).encode())
    return record


def read(path: Path) -> Record:
    """The record in a file."""
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > VERSION:
            raise RunError(f"The record {path} was written by a newer qalgos. Upgrade to open it.")
        if document["sha256"] != _digest(document["content"]):
            raise ValueError("checksum")
        return codec.decode(document["content"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise RunError(
            f"The record {path} is damaged. Restore it from a backup; IBM keeps the job's raw "
            f"result under the tag {path.stem}."
        ) from error


def load(job_id: str) -> Record:
    """The record with this id, with an id that starts so, or with a part of this IBM id."""
    job_id, paths = str(job_id).strip(), stored_paths()
    starts = (job_id, f"qalgos-{job_id}")
    matches = [path for path in paths if job_id and path.stem.startswith(starts)]
    if len(matches) > 1:
        raise InputError(f"{len(matches)} jobs start with {job_id!r}. Give more of the id.")
    quoted = f'"job_id": {json.dumps(job_id)}'.encode()
    matches = matches or [path for path in paths if quoted in path.read_bytes()]
    if not matches:
        raise InputError(f"No job {job_id!r} is recorded in {folder()}. `qalgos jobs` lists them.")
    return read(matches[0])
