"""Writing a file so that it is whole or absent."""

import os
import uuid
from pathlib import Path

from qalgos.errors import InputError


def write_atomically(path: Path, data: bytes) -> None:
    """Replace ``path`` by ``data``. An interruption leaves the old content."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}). Choose another place."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
