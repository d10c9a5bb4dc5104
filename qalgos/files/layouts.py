"""What a table stands for: a matrix, [A | b], triplets, or a matrix behind an index column."""

import itertools
import re
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array

from qalgos.errors import InputError, warn
from qalgos.files.columns import INDEX, RIGHT_SIDE
from qalgos.files.remedies import advise
from qalgos.files.sparse import from_entries
from qalgos.files.tables import Table
from qalgos.inputs.labels import attach_names

LAYOUTS = ("matrix", "augmented", "triplets", "indexed")
_SQUARE_LAYOUTS = ("triplets", "matrix")
_POSITIONS = re.compile(
    r"(i|r|rows?)(.?(index|idx|id))? (j|c|col(umn)?s?)(.?(index|idx|id))?", re.I
)


def interpret(table: Table, layout: str | None, system: bool) -> dict[str, np.ndarray | coo_array]:
    """``A``, and ``b`` if the table has it.

    Args:
        system: The table may hold b.
    """
    table = table if layout in ("matrix", "indexed") else _reorder_columns(table, system)
    values, rows, columns = table.values, table.rows, table.columns
    layout = layout or _detect_layout(table, system)
    square = len(values) == values.shape[1]
    if layout is None and square and not rows and _looks_like_triplets(values):
        warn(
            "This square table may be (row, column, value) triplets. It is read as a matrix. "
            + advise("Head triplets row,col,value, or name the rows", "layout", *_SQUARE_LAYOUTS)
        )
    if layout == "triplets":
        return {"A": _read_triplets(values)}
    if layout in ("augmented", "indexed") and values.shape[1] < 2:
        raise InputError(f"one column is too few for the layout {layout!r}.")
    if layout == "augmented":
        A = attach_names(values[:, :-1], rows, columns and columns[:-1])
        return {"A": A, "b": attach_names(values[:, -1], rows)}
    if layout == "indexed":
        rows = [f"{name:.15g}" for name in values[:, 0].real]
        values, columns = values[:, 1:], columns and columns[1:]
    return {"A": attach_names(values, rows, columns)}


def _reorder_columns(table: Table, system: bool) -> Table:
    """With headed positions first, or a headed right side last."""
    names = table.columns or []
    order, places = None, list(range(len(names)))
    if len(names) == 3 and "k" not in map(str.lower, names):
        orders = map(list, itertools.permutations(places))
        fitting = (o for o in orders if _POSITIONS.fullmatch(f"{names[o[0]]} {names[o[1]]}"))
        order = next(fitting, None)
    sides = [k for k, name in enumerate(names) if RIGHT_SIDE.fullmatch(name) or name == "b"]
    wide = len(names) == len(table.values) + 1
    if not order and system and wide and len(sides) == 1 and not {"a", "c"} & {*names}:
        order = sorted(places, key=sides.__contains__)
    if not order:
        return table
    return replace(table, values=table.values[:, order], columns=[names[k] for k in order])


def _detect_layout(table: Table, system: bool) -> str | None:
    """The layout that the headings or the form of a table leave beyond doubt."""
    values, names = table.values, table.columns or [""]
    wide = values.shape[1] == len(values) + 1
    if _POSITIONS.fullmatch(" ".join(names[:2])) and len(names) in (3, 4) and not table.rows:
        # Unknowns may be called i, j and k too.
        return "triplets" if names[2].lower() != "k" and _are_positions(values[:, :2]) else None
    if _has_sizes(values) and len(values) > 3 and _looks_like_triplets(values):
        return "triplets"
    # In a table of a, b or A, B, C the last column is just one more unknown.
    named_b = names[-1].lower() == "b" and names[-2:-1] not in (["a"], ["A"])
    headed = RIGHT_SIDE.fullmatch(names[-1]) or (named_b and len(values) != len(names))
    if table.parted or (system and headed and len(names) > 1):
        return "augmented"
    return "indexed" if wide and INDEX.fullmatch(names[0]) and _is_index(values) else None


def _are_positions(values: np.ndarray) -> bool:
    fractional = values.imag.any() or (values.real % 1).any()
    return not fractional and 0 <= values.real.min() <= values.real.max() < 2**40


def _is_index(values: np.ndarray) -> bool:
    return any(np.array_equal(np.sort(values[:, 0]), np.arange(len(values)) + k) for k in (0, 1))


def _has_sizes(values: np.ndarray) -> bool:
    """Whether the first row reads "n n entries", as in Matrix Market."""
    if values.shape[1] != 3 or len(values) < 2:
        return False
    first, places = values[0].tolist(), values[1:, :2]
    return first[0] == first[1] and first[2] == len(places) and first[0].real >= places.real.max()


def _looks_like_triplets(values: np.ndarray) -> bool:
    """Whether the first two columns name each row and each column of some square matrix."""
    if values.shape[1] not in (3, 4) or len(values) < 2 or not _are_positions(values[:, :2]):
        return False
    places = values[int(_has_sizes(values) and len(values) > 3) :, :2].real
    rows, columns = np.unique(places[:, 0]), np.unique(places[:, 1])
    counted = rows[0] <= 1 and rows[-1] - rows[0] == len(rows) - 1 > 0
    mostly_distinct = 2 * len(np.unique(places, axis=0)) > len(places)
    return bool(counted and np.array_equal(rows, columns) and mostly_distinct)


def _read_triplets(values: np.ndarray) -> coo_array:
    """Positions count from 0 if any is 0. A fourth column is the imaginary part; repeats add."""
    if values.shape[1] not in (3, 4) or not _are_positions(values[:, :2]):
        raise InputError("triplets need a whole row number, a column number and a value a line.")
    places = values[:, :2].real.astype(int)
    # As a triplet, the sizes would name an entry that is listed again or lies outside.
    misplaced = (places[1:] == places[0]).all(axis=1).any() or not places[1:].all()
    sized = _has_sizes(values) and misplaced
    places, values = places[int(sized) :], values[int(sized) :]
    rows, columns = (places - min(places.min(), 1)).T
    entries = values[:, 2] if values.shape[1] == 3 else values[:, 2] + 1j * values[:, 3]
    size = int(max(rows.max(), columns.max())) + 1
    return from_entries(entries, rows, columns, (size, size))


def list_readings(values: np.ndarray) -> list[str]:
    """What a table that is not square may be, with the option for each."""
    wide = values.shape[1] == len(values) + 1
    likely = {
        "(row, column, value) triplets: --layout triplets": _looks_like_triplets(values),
        "a matrix behind an index column: --layout indexed": wide and _is_index(values),
        "[A | b]: --layout augmented": wide,
    }
    return [text for text, fits in likely.items() if fits]
