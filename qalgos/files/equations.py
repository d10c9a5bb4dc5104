"""Linear equations written out, one to a line."""

import functools
import re

import numpy as np

from qalgos.errors import InputError
from qalgos.files.numbers import detect_decimal_mark, read_number
from qalgos.host.limits import require_dense
from qalgos.inputs import checks
from qalgos.inputs.labels import attach_names
from qalgos.inputs.notation import parse_linear_terms
from qalgos.inputs.text import quote

# "eq 1:", "1)", "1. " or "(1) " in front, or "(1)" behind.
_NUMBERING = re.compile(
    r"^\s*(?:\w[\w ]*:|\d+\)|(?:\d+\.|\(\d+\))\s|[⎧⎨⎩•])|(?<=[\w)])\s+\(\d+\)\s*$"
)


def _split_equations(text: str) -> list[tuple[int, str]]:
    bare = (re.sub(r"^\s*(%|```).*|(#|//).*", "", line) for line in text.split("\n"))
    parts = ((k, part) for k, line in enumerate(bare, 1) for part in re.split(r";|,\s", line))
    return [(k, own) for k, part in parts if (own := part.strip(' \t,"{}'))]


def is_equations(text: str) -> bool:
    """Whether the last line has an unknown and an equals sign, and is no matrix."""
    matrix_or_formula = r"(?m)=\s*([\w.]+\()?\[|(^|[,;\t])\"?=[\"\d]"
    remark = r"(?m)^(?:[^=\n]*[,;\t])?(?: *-?[\d.]+ *[,;\t]){2}.*="  # After cells of numbers.
    if (
        "=" not in text
        or re.search(remark, text)
        or '":' in text
        or re.search(matrix_or_formula, text)
    ):
        return False
    last = _split_equations(text)[-1:]
    return any("=" in line and re.search(r"[^\W\d]", line) for _, line in last)


def _use_decimal_point(where: str, decimal: str, figure: re.Match[str]) -> str:
    if decimal == "." and "," not in figure[0]:
        return figure[0]
    read_number(figure[0], where, decimal)  # Refuses marks in the wrong places.
    return figure[0].replace("," if decimal == "." else ".", "").replace(",", ".")


def read_equations(text: str, decimal: str | None) -> dict[str, np.ndarray]:
    """``A``, whose columns are the unknowns in alphabetical order, and ``b``."""
    lines = _split_equations(text)
    while "=" not in lines[0][1] and re.search(r"[^\W\d]{3}", lines[0][1]):  # A title.
        del lines[0]
    figures = re.compile(r"(?<![\w.,])\d[\d.,]*\d")
    cells = ((k, cell) for k, line in lines for cell in figures.findall(line))
    decimal = decimal or detect_decimal_mark(cells, " ")
    rows = []
    for index, line in lines:
        where = f"line {index}: {quote(line)}"
        line = figures.sub(functools.partial(_use_decimal_point, where, decimal), line)
        if len(sides := re.split("==?", _NUMBERING.sub("", line))) != 2:
            raise InputError(f"{where} needs one equals sign. Give one equation on each line.")
        try:
            left, right = map(parse_linear_terms, sides)
        except InputError as error:
            raise InputError(f"{where}: {error} Write terms like 2x, -0.5*y or z/3.") from None
        rows.append({key: left.get(key, 0) - right.get(key, 0) for key in left | right})
    names = {name for row in rows for key in row for name in key}
    if "e" in names and (doubt := re.search(r"\de[-+]\d", text)):
        raise InputError(
            f"{doubt[0]!r} is ambiguous: an exponent, or the unknown e? Write 2*e, or 0.002."
        )
    order = sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))
    require_dense((len(rows), len(order)), "the system")
    A = checks.array([[row.get((name,), 0) for name in order] for row in rows], "A")
    return {"A": attach_names(A, None, order), "b": -np.array([row.get((), 0) for row in rows])}
