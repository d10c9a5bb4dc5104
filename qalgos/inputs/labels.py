"""Names of rows and columns, from a file or from pandas, and matching by them."""

import unicodedata
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from qalgos.errors import InputError, warn
from qalgos.inputs import checks

T = TypeVar("T")
Names = tuple[str, ...]


class Labelled(np.ndarray):
    """An array with an ``index`` and ``columns`` as in pandas. Results of it have none."""

    index: Names | None = None
    columns: Names | None = None

    def __array_wrap__(self, array: np.ndarray, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else np.asarray(array)


def attach_names(
    array: np.ndarray, rows: Sequence[str] | None, columns: Sequence[str] | None = None
) -> np.ndarray:
    """The array with those names that it has."""
    if not (rows or columns):
        return np.asarray(array)
    named = np.asarray(array).view(Labelled)
    named.index, named.columns = (tuple(names) if names else None for names in (rows, columns))
    return named


def get_names(value: object, axis: str) -> Names | None:
    """The ``index`` or the ``columns`` of a ``Labelled``, a ``DataFrame`` or a ``Series``."""
    names = getattr(value, axis, None)
    if names is None or callable(names):  # A list's index is a method.
        return None
    return tuple(unicodedata.normalize("NFC", str(name).strip()) for name in names)


def get_entry_names(vector: object) -> Names | None:
    """The names along a row or a column."""
    shape = getattr(vector, "shape", ())
    return get_names(vector, "columns" if shape[:1] == (1,) and shape[1:] > (1,) else "index")


def drop_counting_names(names: Names | None) -> Names | None:
    """The names, unless they only count from 0 or 1."""
    counting = [tuple(map(str, range(k, k + len(names or ())))) for k in (0, 1)]
    return None if names in counting else names


def find_permutation(given: Names | None, wanted: Names | None) -> list[int] | None:
    """Where each wanted name stands among the given, if they are the same in another order."""
    if not given or not wanted or given == wanted or sorted(given) != sorted(wanted):
        return None
    if len(places := {name: k for k, name in enumerate(given)}) < len(given):
        twice = next(name for k, name in enumerate(given) if places[name] != k)
        raise InputError(f"The name {twice!r} appears twice, so it cannot be matched. Rename one.")
    return [places[name] for name in wanted]


def match_names(
    given: Names | None, wanted: Names | None, name: str, other: str
) -> list[int] | slice:
    """The order that puts a vector's entries under the wanted names. Nameless ones stay put."""
    if (order := find_permutation(given, wanted)) is not None:
        return order
    given, wanted = drop_counting_names(given), drop_counting_names(wanted)
    if given and wanted and given != wanted:
        extra, lacking = (
            ", ".join(map(repr, sorted(set(one) - set(two))[:5])) or "none"
            for one, two in ((given, wanted), (wanted, given))
        )
        raise InputError(
            f"The names in {name} do not match {other}. Only in {name}: {extra}. Missing there: "
            f"{lacking}. Correct them, or remove them to match by position."
        )
    return slice(None)


def align_vector(vector: Any, names: Names | None, name: str, other: str) -> np.ndarray:
    """A checked vector, with its entries under the names of ``other``."""
    return checks.vector(vector, name)[match_names(get_entry_names(vector), names, name, other)]


def align_matrix(matrix: T, names: Names | None, name: str) -> T | np.ndarray:
    """A matrix on the unknowns, with its rows and columns under their names."""
    aligned: T | np.ndarray = matrix
    for axis, own in enumerate([get_names(matrix, "index"), get_names(matrix, "columns")]):
        if isinstance(order := match_names(own, names, name, "the unknowns"), list):
            aligned = np.asarray(aligned).take(order, axis)
    return np.asarray(aligned) if names and get_names(aligned, "index") else aligned


def match_right_side(A: object, b: object) -> list[int] | slice:
    """The order that puts b's entries beside A's rows."""
    rows, given = get_names(A, "index"), get_entry_names(b)
    columns = drop_counting_names(get_names(A, "columns"))
    if not drop_counting_names(rows) and (order := find_permutation(given, columns)):
        warn("A's rows have no names, so b is matched to the order of A's columns.")
        return order
    return match_names(given, rows, "b", "the rows of A")
