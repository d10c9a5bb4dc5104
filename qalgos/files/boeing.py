"""Harwell–Boeing and Rutherford–Boeing files. SciPy reads only the real, unsymmetric kind."""

import math
import re
from collections.abc import Iterator

import numpy as np

from qalgos.errors import InputError
from qalgos.files.numbers import read_number
from qalgos.files.sparse import from_entries
from qalgos.host.limits import require_sparse
from qalgos.inputs.text import quote

_HEAD = re.compile(
    r"(?i)\A\s*?(?:.*\n)?(?P<cards>(?: *\d+\b){4,5}) *\n *(?P<type>[rcpiq][ushzr][ae])"
    r"(?P<sizes>(?: +\d{1,18}){3,4}) *\n(?P<formats> *\(.*)\n"
)
_FORMAT = re.compile(
    r"(?i)\((?:([-+]?\d{1,2})P,?)?(\d{0,4})([IEDFG])([1-9]\d?)(?:\.(\d\d?))?[^)]*\)"
)
_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}


def match_boeing_head(text: str) -> re.Match[str] | None:
    """The format's header, if the text starts with one."""
    return _HEAD.match(text[:1000])


def read_boeing(text: str, head: re.Match[str]) -> dict[str, object]:
    """The matrix as ``A``, and a first full right side as ``b``."""
    field, symmetry, storage = list(head["type"].lower())
    if storage == "e" or field == "q":
        raise InputError(f"the type {head['type']} holds no assembled values. Assemble the matrix.")
    rows, columns, count = map(int, head["sizes"].split()[:3])
    require_sparse((rows, columns), "the matrix")
    lines = enumerate(text[head.end() :].split("\n"), head[0].count("\n") + 1)
    formats = list(_FORMAT.finditer(head["formats"].replace(" ", "")))
    cards = head["cards"].split()
    side = next(lines)[1].upper() if len(cards) == 5 and cards[4].strip("0") else ""
    if len(formats) < 2 + (field != "p"):
        raise InputError(f"cannot read the Fortran formats {quote(head['formats'])}.")

    def read_values(form: re.Match[str], count: int) -> np.ndarray:
        found = _read_fields(lines, form, count * (1 + (field == "c")))
        return found[::2] + 1j * found[1::2] if field == "c" else found

    starts = _read_fields(lines, formats[0], columns + 1)
    places = _read_fields(lines, formats[1], count)
    whole = not (starts % 1).any() and not (places % 1).any() and (np.abs(places) <= rows).all()
    if not whole or starts[0] != 1 or starts[-1] != count + 1 or (np.diff(starts) < 0).any():
        raise InputError("the column pointers and row numbers do not agree. Copy the file again.")
    entries = np.ones(count) if field == "p" else read_values(formats[2], count)
    across = np.repeat(np.arange(columns), np.diff(starts).astype(int))
    kind = _SYMMETRIES.get(symmetry, "general")
    A = from_entries(entries, places.astype(int) - 1, across, (rows, columns), kind)
    if not side:
        return {"A": A}
    if side.lstrip().startswith("F") and len(formats) > 2:
        return {"A": A, "b": read_values(formats[-1], rows)}
    refusal = InputError("its right side is stored sparse. Give b in a file of its own.")
    return {"A": A, "b": refusal}


def _read_fields(lines: Iterator[tuple[int, str]], form: re.Match[str], count: int) -> np.ndarray:
    """The next ``count`` numbers. Fields may touch; some writers also miss their widths."""
    scale, each = int(form[1] or 0), int(form[2] or 1)
    width, decimals = int(form[4]), int(form[5] or 0)
    found: list[complex] = []
    while len(found) < count:
        index, line = next(lines, (0, ""))
        wanted, cells = min(max(each, 1), count - len(found)), line.split()
        if not cells:
            raise InputError("the file ends before all its entries. Copy the whole file again.")
        if len(cells) != wanted:
            cells = [line[k * width : (k + 1) * width].replace(" ", "") for k in range(wanted)]
        for cell in cells:
            # Fortran may drop an exponent's letter, and implies a point or a scale that is absent.
            cell = re.sub(r"(?<=[\d.])(?=[-+]\d+$)", "E", cell)
            shift = decimals * ("." not in cell) + scale * (not re.search("[EeDd]", cell))
            divisor = 1.0 if form[3] in "Ii" else math.pow(10, shift)
            found.append(read_number(cell, f"line {index}") / divisor)
    if np.iscomplexobj(result := np.array(found)):
        raise InputError("an entry is no Fortran number. Copy the file again.")
    return result
