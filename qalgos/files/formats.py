"""Telling a file's format from its content, and picking one entry of a file that has several."""

import functools
import json
import re
from pathlib import Path

from qalgos.errors import InputError
from qalgos.files.binary import read_npy, read_npz
from qalgos.files.boeing import match_boeing_head, read_boeing
from qalgos.files.equations import is_equations, read_equations
from qalgos.files.fcidump import is_fcidump, read_fcidump
from qalgos.files.market import is_market, read_market
from qalgos.files.matlab import is_mat, is_octave, read_mat, read_octave
from qalgos.files.remedies import advise, spell_option
from qalgos.files.tables import Dialect, read_sheet, read_table
from qalgos.files.workbooks import is_workbook, read_workbook
from qalgos.inputs import checks, operators
from qalgos.inputs.notation import looks_like_paulis, parse_pauli_terms
from qalgos.inputs.openfermion import read_openfermion, split_terms
from qalgos.inputs.text import FileName, decode, read_bytes

MATRIX_KEYS = ("a", "matrix", "arr_0")
VECTOR_KEYS = ("b", "rhs", "vector", "arr_1")
# Formats that hold no matrix: a line that marks each, and the ends of its files' names.
_OTHER_FORMATS = {
    "an OpenQASM circuit, which `qalgos run` takes, and `qalgos phase` if its name ends in .qasm": (
        r'OPENQASM\s+\d|include\s*"\w+\.inc"|(qreg\s+\w+\s*|qubit\s*)\[\d+\].*;',
        (".qasm", ".qasm2", ".qasm3"),
    ),
    "a DIMACS formula, which `qalgos count` takes": (r"p\s+w?cnf\b", (".cnf", ".dimacs")),
    "a DIMACS graph": (r"p\s+(edge|col|sp|max|min)\s+\d+\s+\d+\s*\n\s*[acen]\s", ()),
    "a PEM key or certificate": (r"-+ ?(BEGIN|END) [A-Z\d ]+-", (".pem",)),
}


def read_content(path: FileName, dialect: Dialect) -> object:
    """An array, a ``Table``, JSON data or a Pauli sum; or several by name, each made on demand."""
    if dialect.decimal is not None:
        checks.choice(dialect.decimal, "decimal mark", [".", ","])
    data, suffix = read_bytes(path), Path(path).suffix.lower()
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if is_workbook(data):
        sheets = read_workbook(data).items()
        return {name: functools.partial(read_sheet, cells) for name, cells in sheets}
    if data.startswith(b"PK"):
        return read_npz(data)
    if data and suffix in (".npy", ".npz"):
        raise InputError("this is not a NumPy file, and pickles are never loaded. Use np.save.")
    if is_mat(data) or (suffix == ".mat" and b"\0\0" in data[:4]):  # Version 4 has no mark.
        return read_mat(data)
    text = decode(data)
    if is_market(text):
        return read_market(text)
    if suffix == ".mtx":
        raise InputError(
            "line 1: the banner is missing. Add one like '%%MatrixMarket matrix coordinate real "
            "general'."
        )
    _refuse_other_formats(text, suffix)
    if (operator := _read_fermions(text, suffix)) is not None:
        if dialect.length is not None:
            raise InputError("this is an FCIDUMP or OpenFermion operator. Give a vector here.")
        return operator
    if is_octave(text):
        return read_octave(text)
    if head := match_boeing_head(text):
        return read_boeing(text, head)
    if dialect.length is None and (paulis := _read_paulis(text)) is not None:
        return paulis
    if is_equations(text) and suffix != ".json":
        return read_equations(text, dialect.decimal)
    if suffix == ".json" or text.lstrip()[0] in "[{":
        try:
            return json.loads(text, object_pairs_hook=_require_unique_keys, parse_int=float)
        except json.JSONDecodeError as error:
            if suffix == ".json" or text.lstrip()[0] == "{":
                place = f"line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: this is not valid JSON ({error.msg}).") from error
        except RecursionError as error:
            raise InputError("the JSON is nested too deeply. Give a list of rows.") from error
    return read_table(text, dialect)


def _refuse_other_formats(text: str, suffix: str) -> None:
    for name, (mark, suffixes) in _OTHER_FORMATS.items():
        if (found := re.search(rf"(?im)^[ \t]*(?:{mark})", text)) or suffix in suffixes:
            line = text.count("\n", 0, found.start() if found else 0) + 1
            raise InputError(f"line {line}: this is {name}. Give a file of numbers here.")


def _read_fermions(text: str, suffix: str) -> object:
    return (
        read_fcidump(text) if suffix == ".fcidump" or is_fcidump(text) else read_openfermion(text)
    )


def _read_paulis(text: str) -> object:
    if not re.search("[XYZ]|II", text):
        return None
    try:
        return operators.read_operator(parse_pauli_terms(text), "the sum")
    except InputError as error:
        if looks_like_paulis(text) and not is_equations(text):
            if re.search(r"(?m)^\S+ \[[XYZ]\d.*\] \+ *$", text):
                split_terms(text, "Qubit")  # Names the line, if one is damaged.
            raise InputError(f"as a Pauli sum, {error}") from None
        return None


def _require_unique_keys(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(result := dict(pairs)) != len(pairs):
        raise InputError("a JSON key appears twice, which is ambiguous. Keep one.")
    return result


def find_key(content: object, wanted: tuple[str, ...]) -> str | None:
    """The first wanted name that a file has; a capital A or a small b before the other case."""
    names = content if isinstance(content, dict) else ()
    keys = sorted(names, key=lambda key: key not in ("A", "b"))
    return next((key for name in wanted for key in keys if key.strip().lower() == name), None)


def pick(content: object, wanted: tuple[str, ...], sheet: str | None, dialect: Dialect) -> object:
    """The entry that the user names, or that has a usual name, or the only one."""
    if not isinstance(content, dict):
        if sheet is not None:
            option = spell_option(dialect.sheet_option)
            raise InputError(f"this file has no sheets or variables. Leave out {option}")
        return content
    if sheet is not None:
        numbered = {str(k): name for k, name in enumerate(content, 1)}
        name = sheet if sheet in content else numbered.get(sheet, sheet)
        key = checks.choice(name, "sheet", content)
    elif not (key := find_key(content, wanted) or ""):
        others = [k for k in content if wanted is VECTOR_KEYS or k.lower() not in VECTOR_KEYS]
        others = [k for k in others if not isinstance(content[k], InputError)] or others[:1]
        if not others:
            raise InputError("it holds no matrix. Check that it was saved.")
        if len(others) > 1:
            edit = "Name the vector 'b'" if wanted is VECTOR_KEYS else "Name the matrix 'A'"
            remedy = advise(edit, dialect.sheet_option)
            raise InputError(f"the entries {list(content)[:8]} are ambiguous. {remedy}")
        key = others[0]
    if isinstance(entry := content[key], InputError):
        raise entry
    return entry(dialect) if callable(entry) else entry
