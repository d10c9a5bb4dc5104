"""Matrix Market files.

SciPy's reader takes ``1,5`` for 1 and doubles entries that a symmetric file gives twice, so the
entries are read here, where an error can also name its line.
"""

import re

import numpy as np
import scipy.sparse

from qalgos.errors import InputError
from qalgos.files.numbers import read_number
from qalgos.files.sparse import from_entries
from qalgos.host.limits import require_dense, require_sparse
from qalgos.inputs.text import quote

_FIELDS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_BANNER = re.compile(r"^[ \t]*%[% ]*matrixmarket|\A\s*matrixmarket", re.IGNORECASE | re.MULTILINE)


def is_market(text: str) -> bool:
    """Whether a text has the format's banner, which must not pass for a comment."""
    return bool(_BANNER.search(text[:10_000]))


def read_market(text: str) -> np.ndarray | scipy.sparse.coo_array:
    """A matrix or vector in coordinate or array form, of any field and symmetry."""
    lines = [(k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = lines[next(n for n, (_, c) in enumerate(lines) if is_market(" ".join(c))) :]
    banner = " ".join(lines[0][1]).lower().lstrip("% ").split()[1:]
    kind, form, field, symmetry = (*banner, "general", "", "", "")[:4]
    known = kind in ("matrix", "vector") and form in ("coordinate", "array") and field in _FIELDS
    if not known or symmetry not in _SYMMETRIES or (form, field) == ("array", "pattern"):
        raise InputError(
            f"line {lines[0][0]}: cannot read the banner. It should be like '%%MatrixMarket "
            "matrix coordinate real general'."
        )
    lines = [(k, cells) for k, cells in lines if not cells[0].startswith("%")]
    if not lines:
        raise InputError("there is no size line after the banner. The file may be cut short.")
    (size_line, size_cells), *entries = lines
    axes, sparse = 1 + (kind == "matrix"), form == "coordinate"
    sizes = _read_integers(size_line, size_cells, axes + sparse, "the size line")
    shape = (sizes[0], sizes[1] if axes == 2 else 1)
    if 0 in shape or (symmetry != "general" and shape[0] != shape[1]):
        raise InputError(
            f"line {size_line}: a {symmetry} matrix cannot be {shape[0]} x {shape[1]}."
        )
    (require_sparse if sparse or 1 in shape else require_dense)(shape, "the matrix")

    if sparse:
        expected = sizes[-1]
    elif symmetry == "general":  # Values run down the columns.
        expected = shape[0] * shape[1]
        columns, rows = np.divmod(np.arange(expected), shape[0])
    else:  # Likewise, over the lower triangle.
        columns, rows = np.triu_indices(shape[0], int(symmetry == "skew-symmetric"))
        expected = len(rows)
    if len(entries) != expected:
        raise InputError(
            f"line {size_line} announces {expected} entries, but {len(entries)} lines follow. "
            "Correct the size line, or copy the whole file again."
        )
    skip, parts = axes * sparse, _FIELDS[field]
    values = np.array([_read_value(k, cells, skip, parts) for k, cells in entries])
    if sparse:
        places = [_read_position(k, cells[:axes], shape) for k, cells in entries]
        rows, columns = np.array(places, dtype=np.int64).reshape(-1, 2).T
    if symmetry != "general":
        _refuse_both_triangles(rows, columns, [k for k, _ in entries], symmetry)
    matrix = from_entries(values, rows, columns, shape, symmetry)
    return matrix if sparse else matrix.toarray()


def _read_integers(line: int, cells: list[str], count: int, what: str) -> list[int]:
    if len(cells) != count or not all(cell.isdecimal() and len(cell) < 100 for cell in cells):
        raise InputError(
            f"line {line}: {what} must be {count} whole numbers, not {quote(' '.join(cells))}."
        )
    return [int(cell) for cell in cells]


def _read_position(line: int, cells: list[str], shape: tuple[int, int]) -> tuple[int, int]:
    row, column = (*_read_integers(line, cells, len(cells), "the position"), 1)[:2]
    if not (1 <= row <= shape[0] and 1 <= column <= shape[1]):
        raise InputError(
            f"line {line}: ({row}, {column}) is outside the {shape[0]} x {shape[1]} matrix. "
            "Rows and columns count from 1."
        )
    return row - 1, column - 1


def _read_value(line: int, cells: list[str], skip: int, parts: int) -> complex:
    if len(cells) != skip + parts:
        raise InputError(
            f"line {line} has {len(cells)} fields, but the banner calls for {skip + parts}. "
            "Correct the line or the banner."
        )
    if any("," in cell for cell in cells):
        raise InputError(f"line {line} has a comma. Matrix Market needs decimal points and blanks.")
    values = [read_number(cell, f"line {line}") for cell in cells[skip:]] or [1.0]
    return values[0] + 1j * values[1] if parts == 2 else values[0]


def _refuse_both_triangles(
    rows: np.ndarray, columns: np.ndarray, lines: list[int], symmetry: str
) -> None:
    lower = set(zip(rows[rows > columns].tolist(), columns[rows > columns].tolist(), strict=True))
    for k in np.flatnonzero(rows < columns):
        if (columns[k], rows[k]) in lower:
            raise InputError(
                f"line {lines[k]} repeats an entry of the other triangle, which is ambiguous in a "
                f"{symmetry} file. Keep one triangle, or change the banner to 'general'."
            )
