"""Matrices and vectors from any supported file. The content tells the format, not the name."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from qalgos import checks
from qalgos.errors import InputError
from qalgos.files.binary import read_npy, read_npz
from qalgos.files.market import is_market, read_market
from qalgos.files.numbers import number
from qalgos.files.tables import Dialect, read_table
from qalgos.text import FileName, decode, naming, read_bytes

_MATRIX_KEYS = ("a", "matrix", "arr_0")
_VECTOR_KEYS = ("b", "rhs", "vector", "arr_1")


def read_system(
    matrix: FileName,
    rhs: FileName | None = None,
    *,
    decimal: str | None = None,
    header: bool | None = None,
) -> tuple[Any, np.ndarray | None]:
    """A, and b from its own file or from A's JSON or .npz file; b is None if neither has it.

    Args:
        decimal: The decimal mark of text tables, where they do not tell it.
        header: Whether the first row of A's table is a header, where that is all numbers.
    """
    with naming(matrix):
        content = _read(matrix, Dialect(decimal, header))
        A = _pick(content, _MATRIX_KEYS)
        if not scipy.sparse.issparse(A):
            A = checks.matrix(nested_numbers(A, 2, "A"), "A")
        if rhs is None and isinstance(content, dict) and _key(content, _VECTOR_KEYS):
            return A, _vector(content)
    return A, None if rhs is None else read_vector(rhs, decimal=decimal, length=A.shape[0])


def read_matrix(path: FileName, *, decimal: str | None = None, header: bool | None = None) -> Any:
    """A NumPy array, or a SciPy sparse matrix if the file is sparse."""
    return read_system(path, decimal=decimal, header=header)[0]


def read_vector(path: FileName, *, decimal: str | None = None, length: int = 2) -> np.ndarray:
    """A row or a column. The expected ``length`` tells whether a lone ``1,5`` is one number."""
    with naming(path):
        return _vector(_read(path, Dialect(decimal, False), length))


def _vector(content: Any) -> np.ndarray:
    return checks.vector(nested_numbers(_pick(content, _VECTOR_KEYS), 1, "b"), "the vector")


def _read(path: FileName, dialect: Dialect, length: int | None = None) -> Any:
    if dialect.decimal is not None:
        checks.choice(dialect.decimal, "decimal mark", [".", ","])
    data, suffix = read_bytes(path), Path(path).suffix.lower()
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if data.startswith(b"PK"):
        return read_npz(data)
    if data and suffix in (".npy", ".npz"):
        raise InputError("this is not a NumPy file, and pickles are never loaded. Use np.save.")
    text = decode(data)
    if is_market(text):
        return read_market(text)
    if suffix == ".mtx":
        raise InputError(
            "line 1: the banner is missing. Add one like '%%MatrixMarket matrix coordinate real "
            "general'."
        )
    if suffix == ".json" or text.lstrip()[0] in "[{":
        try:
            return json.loads(text, object_pairs_hook=_unique_keys, parse_int=float)
        except json.JSONDecodeError as error:
            if suffix == ".json" or text.lstrip()[0] == "{":
                place = f"line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: this is not valid JSON ({error.msg}).") from error
        except RecursionError as error:
            raise InputError("the JSON is nested too deeply. Give a list of rows.") from error
    return read_table(text, dialect, length)


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(result := dict(pairs)) != len(pairs):
        raise InputError("a JSON key appears twice, which is ambiguous. Keep one.")
    return result


def _key(content: dict[str, Any], wanted: tuple[str, ...]) -> str | None:
    return next((key for name in wanted for key in content if key.strip().lower() == name), None)


def _pick(content: Any, wanted: tuple[str, ...]) -> Any:
    if not isinstance(content, dict):
        return content
    if key := _key(content, wanted):
        return content[key]
    others = [key for key in content if wanted is _VECTOR_KEYS or key.lower() not in _VECTOR_KEYS]
    if len(others) != 1:
        raise InputError(
            f"the entries {list(content)[:8]} are ambiguous. Name the matrix 'A' and the right "
            "side 'b'."
        )
    return content[others[0]]


def nested_numbers(value: Any, axes: int, name: str) -> Any:
    """Lists from JSON or TOML as an array. An entry is a number, a text or ``[re, im]``."""

    def convert(item: Any, place: str, depth: int) -> Any:
        if isinstance(item, list) and depth <= axes:
            return [convert(part, f"{place}[{k}]", depth + 1) for k, part in enumerate(item)]
        if isinstance(item, dict) and set(item) in ({"re", "im"}, {"real", "imag"}):
            imag, real = (convert(item[key], place, axes + 1) for key in sorted(item))
            return real + 1j * imag
        if isinstance(item, str):
            if "," in item:
                raise InputError(f"{place} has a comma, which is ambiguous. Use a decimal point.")
            return number(item.strip(), place)
        if isinstance(item, bool) or not isinstance(item, int | float):
            raise InputError(f'{place} is not a number. Write 1.5, "1/3" or "1+2i".')
        return item

    if isinstance(value, np.ndarray) or scipy.sparse.issparse(value):
        return value
    array = checks.array(convert(value, name, 0), name)
    # One row of two is a vector of two, not one complex number.
    if array.ndim == axes + 1 and array.shape[-1] == 2 and (axes > 1 or len(array) > 1):
        return array[..., 0] + 1j * array[..., 1]
    return array
