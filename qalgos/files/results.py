"""Saving a result: any as JSON, and x, a trajectory or a field as CSV or .npy."""

import csv
import io
import json
from pathlib import Path

import numpy as np

from qalgos.algorithms.evolution.decoding import EvolutionResult
from qalgos.algorithms.linear.decoding import SolveResult
from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.algorithms.pde.decoding import PdeResult
from qalgos.errors import InputError
from qalgos.host.storage import write_atomically
from qalgos.inputs.text import FileName
from qalgos.runs import Result

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_NO_ARRAY = "This result has no x and no trajectory. Save it as .json."


def write_result(result: Result, path: FileName) -> None:
    """Save a result, in the format that the file's name asks for.

    Args:
        result: What a call returned. CSV and ``.npy`` need an x, a trajectory or a u.
        path: Ends in ``.json`` (all of ``to_dict``), ``.csv``, or ``.npy`` (x; u; or t above
            the rows of y or of an evolution's expectation values).

    Example:
        >>> import numpy as np
        >>> import qalgos
        >>> qalgos.files.write_result(qalgos.solve([[2, 0], [0, 1]], [1, 1]), "x.npy")
        >>> np.load("x.npy").round(1).tolist()
        [0.5, 1.0]
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        data = json.dumps(result.to_dict(), allow_nan=False).encode()
    elif suffix == ".npy":
        np.save(buffer := io.BytesIO(), _get_array(result), allow_pickle=False)
        data = buffer.getvalue()
    elif suffix == ".csv":
        columns = _list_columns(result)
        csv.writer(text := io.StringIO()).writerows(
            [_escape_formula(cell) if isinstance(cell, str) else cell for cell in row]
            for row in [[name for name, _ in columns], *zip(*(c for _, c in columns), strict=True)]
        )
        # Without the mark, Excel takes names for a legacy code page.
        data = text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")
    else:
        raise InputError(f"Cannot tell the format of {path}. End its name in .csv, .json or .npy.")
    write_atomically(Path(path), data)


def _escape_formula(name: str) -> str:
    return "'" + name if name.startswith(_STARTS_A_FORMULA) else name


def _get_array(result: Result) -> np.ndarray:
    if isinstance(result, SolveResult) and result.x is not None:
        return result.x
    if isinstance(result, PdeResult):
        return result.u
    if isinstance(result, OdeResult) and result.y is not None:
        return np.vstack([result.t, result.y])
    if isinstance(result, EvolutionResult):
        return np.vstack([result.t, _get_curves(result)])
    raise InputError(_NO_ARRAY)


def _get_curves(result: EvolutionResult) -> np.ndarray:
    return np.asarray(result.y if result.expectation is None else result.expectation)


def _list_columns(result: Result) -> list[tuple[str, list[object]]]:
    def split(name: str, values: np.ndarray, errors: np.ndarray) -> list[tuple[str, list[object]]]:
        found = {f"Re {name}": values.real, f"Im {name}": values.imag}
        found = found if np.iscomplexobj(values) else {name: values}
        found |= {f"uncertainty of {name}": errors} if result.shots else {}
        return [(own, column.tolist()) for own, column in found.items()]

    if isinstance(result, SolveResult) and result.x is not None and result.uncertainty is not None:
        names = [("name", list[object](result.labels))] if result.labels else []
        if result.x.ndim == 1:
            return names + split("x", result.x, result.uncertainty)
        pairs = enumerate(zip(result.x.T, result.uncertainty.T, strict=True))
        return names + [column for k, pair in pairs for column in split(f"x{k}", *pair)]
    if isinstance(result, PdeResult):
        fields, bars = map(result.split_by_time, (result.u, result.uncertainty))
        points = [(name, own.tolist()) for name, own in result.list_points().items()]
        return points + [
            c for name in fields for c in split(name, fields[name].ravel(), bars[name].ravel())
        ]
    if isinstance(result, EvolutionResult):
        values = _get_curves(result)
        labels = result.names or [f"y[{k}]" for k in range(len(values))]
        curves = zip(labels, values, result.uncertainty, strict=True)
        return [("t", result.t.tolist()), *(column for curve in curves for column in split(*curve))]
    if not isinstance(result, OdeResult) or result.y is None or result.uncertainty is None:
        raise InputError(_NO_ARRAY)
    rows = zip(map(result.name, range(len(result.y))), result.y, result.uncertainty, strict=True)
    every = [*rows, *((name, *both) for name, both in result.observables().items())]
    return [("t", result.t.tolist()), *(column for row in every for column in split(*row))]
