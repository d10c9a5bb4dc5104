"""Differential equations as TOML."""

from pathlib import Path
from typing import Any

from qalgos import checks
from qalgos.errors import InputError
from qalgos.files.expressions import read_expression
from qalgos.files.matrices import read_matrix, read_vector
from qalgos.text import FileName, naming, read_toml

_REQUIRED = ("A", "t_span", "y0")
_OPTIONAL = ("b", "steps", "method", "padding", "solver", "tol", "observable", "readout", "amplify")


def read_problem(path: FileName) -> dict[str, Any]:
    """The arguments of ``solve_ode`` from a TOML file."""
    with naming(path):
        problem = read_toml(path)
        for key in problem:
            checks.choice(key, "key", _REQUIRED + _OPTIONAL)
        if missing := [key for key in _REQUIRED if key not in problem]:
            raise InputError(f"{missing[0]} is missing. Add it above any [table].")
        folder = Path(path).parent
        for key in problem.keys() & {"A", "b", "y0", "t_span", "observable"}:
            problem[key] = _array(problem[key], key, folder)
        if isinstance(problem.get("method"), dict):
            problem["method"] = _array(problem["method"], "method", folder)
        return problem


def _array(value: Any, name: str, folder: Path) -> Any:
    """Numbers, a function of t, a file's content, or a table of these."""
    if isinstance(value, dict):
        return {key: _array(item, f"{name}.{key}", folder) for key, item in value.items()}
    if isinstance(value, str) and Path(value).suffix[1:2].isalpha():
        return (read_vector if name in ("b", "y0", "t_span") else read_matrix)(folder / value)
    entries = _parsed(value, name)
    if not _varies(entries):
        return checks.array(entries, name)
    if name not in ("A", "b"):
        raise InputError(f"{name} cannot depend on t. Only A and b can.")
    return lambda t: _at(entries, t)


def _parsed(value: Any, place: str) -> Any:
    if isinstance(value, list):
        return [_parsed(item, f"{place}[{k}]") for k, item in enumerate(value)]
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f'{place} must be a number, or an expression in quotes such as "sin(t)".')
    return read_expression(value, place) if isinstance(value, str) else value


def _varies(entries: Any) -> bool:
    return any(map(_varies, entries)) if isinstance(entries, list) else callable(entries)


def _at(entries: Any, t: float) -> Any:
    if isinstance(entries, list):
        return [_at(entry, t) for entry in entries]
    return entries(t) if callable(entries) else entries
