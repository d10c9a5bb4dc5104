"""Names of rows and columns, from a file or from pandas, and matching by them."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from qalgos.errors import InputError, warn
from qalgos.inputs import checks

Names = tuple[str, ...]


class Labelled(np.ndarray):
    """An array with an ``index`` and ``columns`` as in pandas. Results of it have none."""

    index: Names | None = None
    columns: Names | None = None

    def __array_wrap__(self, array: np.ndarray, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else np.asarray(array)


def labelled(
    array: np.ndarray, rows: Sequence[str] | None, columns: Sequence[str] | None = None
) -> np.ndarray:
    """The array with those names that it has."""
    if not (rows or columns):
        return np.asarray(array)
    named = np.asarray(array).view(Labelled)
    named.index, named.columns = (tuple(names) if names else None for names in (rows, columns))
    return named


def names_of(value: object, axis: str) -> Names | None:
    """The ``index`` or the ``columns`` of a ``Labelled``, a ``DataFrame`` or a ``Series``."""
    names = getattr(value, axis, None)
    if names is None or callable(names):  # A list's index is a method.
        return None
    return tuple(unicodedata.normalize("NFC", str(name).strip()) for name in names)


def entry_names(vector: object) -> Names | None:
    """The names along a row or a column."""
    shape = getattr(vector, "shape", ())
    return names_of(vector, "columns" if shape[:1] == (1,) and shape[1:] > (1,) else "index")


def telling(names: Names | None) -> Names | None:
    """The names, unless they only count from 0 or 1."""
    counting = [tuple(map(str, range(k, k + len(names or ())))) for k in (0, 1)]
    return None if names in counting else names


def order_of(given: Names | None, wanted: Names | None) -> list[int] | None:
    """Where each wanted name stands among the given, if they are the same in another order."""
    if not given or not wanted or given == wanted or sorted(given) != sorted(wanted):
        return None
    if len(places := {name: k for k, name in enumerate(given)}) < len(given):
        twice = next(name for k, name in enumerate(given) if places[name] != k)
        raise InputError(f"The name {twice!r} appears twice, so it cannot be matched. Rename one.")
    return [places[name] for name in wanted]


def matched(given: Names | None, wanted: Names | None, name: str, other: str) -> list[int] | slice:
    """The order that puts a vector's entries under the wanted names. Nameless ones stay put."""
    if (order := order_of(given, wanted)) is not None:
        return order
    if given and wanted and telling(given) and telling(wanted) and given != wanted:
        extra, lacking = (
            ", ".join(map(repr, sorted(set(one) - set(two))[:5])) or "none"
            for one, two in ((given, wanted), (wanted, given))
        )
        raise InputError(
            f"The names in {name} do not match {other}. Only in {name}: {extra}. Missing there: "
            f"{lacking}. Correct them, or remove them to match by position."
        )
    return slice(None)


def in_order(vector: Any, names: Names | None, name: str, other: str) -> np.ndarray:
    """A checked vector, with its entries under the names of ``other``."""
    return checks.vector(vector, name)[matched(entry_names(vector), names, name, other)]


def square_in_order(matrix: Any, names: Names | None, name: str) -> Any:
    """A matrix on the unknowns, with its rows and columns under their names."""
    for axis, own in enumerate([names_of(matrix, "index"), names_of(matrix, "columns")]):
        if isinstance(order := matched(own, names, name, "the unknowns"), list):
            matrix = np.asarray(matrix).take(order, axis)
    return np.asarray(matrix) if names and names_of(matrix, "index") else matrix


def right_side_order(A: object, b: object) -> list[int] | slice:
    """The order that puts b's entries beside A's rows."""
    rows, given = names_of(A, "index"), entry_names(b)
    if not telling(rows) and (order := order_of(given, telling(names_of(A, "columns")))):
        message = "A's rows have no names, so b is matched to the order of A's columns."
        warn(message)
        return order
    return matched(given, rows, "b", "the rows of A")
