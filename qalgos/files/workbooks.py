"""Excel and OpenDocument workbooks, through python-calamine."""

import io
import json
import subprocess
import sys
import zipfile

from qalgos.errors import InputError, LimitError
from qalgos.host.limits import require_unpacked

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MARKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_SECONDS, _MEMORY = 120, 2**31

# The library allocates a sheet's whole rectangle, and aborts its process if that fails. One cell
# in a far corner is enough, so it gets a process of its own.
_READER = f"""
import contextlib, io, json, sys
from python_calamine import CalamineWorkbook
with contextlib.suppress(ImportError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, ({_MEMORY}, {_MEMORY}))
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
sheets = (book.get_sheet_by_name(name) for name in book.sheet_names)
json.dump({{s.name: [(s.start or [0])[0], s.to_python()] for s in sheets}}, sys.stdout, default=str)
"""

Cell = str | float | bool
Sheet = list[tuple[int, list[Cell]]]


def is_workbook(data: bytes) -> bool:
    """Also refuses an archive that is too large unpacked."""
    if not data.startswith(b"PK"):
        return data.startswith(_OLD_EXCEL)
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False
    require_unpacked(sum(member.file_size for member in members))
    return any(member.filename in _MARKS for member in members)


def read_workbook(data: bytes) -> dict[str, Sheet]:
    """Each sheet that is not empty, as rows after their numbers."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _READER], input=data, capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        done = None
    if done is None or b"memory alloc" in done.stderr or b"MemoryError" in done.stderr:
        raise LimitError("a sheet is too large. Delete any cells far from the table.")
    if done.returncode:
        raise InputError("the workbook is damaged or has a password. Save it again without one.")
    sheets = json.loads(done.stdout).items()
    return {name: list(enumerate(rows, top + 1)) for name, (top, rows) in sheets if rows}
