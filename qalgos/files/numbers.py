"""Numbers as people write them: ``-1.5e3``, ``1,5``, ``1/3``, ``1+2i``, ``(300.00)``."""

import cmath
import re
from collections.abc import Iterable

from qalgos.errors import InputError
from qalgos.files.remedies import advise
from qalgos.inputs.text import quote

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
_REAL = rf"{_DECIMAL}(?:/{_DECIMAL})?"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_REAL})?(?:(?P<imag>(?(real)[+-]|[+-]?)(?:{_REAL})?)\*?(?:im|[ijIJ]))?"
)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity|∞|na|n/a|null|none)|#[\w/]+[!?]?", re.IGNORECASE)
_CURRENCY = re.compile(r"[$€£¥] *(?=[-(\d.])|(?<=[\d)-]) *[$€£¥]")
_OWED = re.compile(r"\( *([\d.][\d.,' ]*)\)|([\d.][\d.,' ]*)-")  # An accountant's negative.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def parse(cell: str, decimal: str = ".") -> complex | float | None:
    """The value of a cell, NaN for a spelling of "no number", or None for other text."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if _NOT_FINITE.fullmatch(cell):
        return cmath.nan
    cell = _CURRENCY.sub("", cell)
    if owed := _OWED.fullmatch(cell):
        size = parse((owed[1] or owed[2]).strip(), decimal)
        return None if size is None else -size
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell:
        return None
    cell = re.sub(r" *([+/*-]) *", r"\1", cell.replace(decimal, ".")).replace("+-", "-")
    # NumPy brackets complex numbers.
    cell = re.sub(r"^\((.*[ij])\)$", r"\1", cell)
    if not cell or not (match := _NUMBER.fullmatch(cell)):
        return None
    real, imag = match["real"] or "0", match["imag"]
    if imag is None:
        return _parse_fraction(real)
    imag = imag + "1" if imag in ("", "+", "-") else imag
    return complex(_parse_fraction(real), _parse_fraction(imag))


def _parse_fraction(text: str) -> float:
    top, _, bottom = text.lower().replace("d", "e").partition("/")
    return float(top) / divisor if (divisor := float(bottom or 1)) else cmath.inf


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse(cell) is not None or parse(cell, ",") is not None


def is_word(cell: str) -> bool:
    """Whether a cell is text that is no mistyped number."""
    numeric_start = r"[-+(.]*\d\S*$|-?(sqrt|exp|pi\b|sin|cos|[√π])"
    return not is_number(cell) and not re.match(numeric_start, cell)


def read_number(cell: str, place: str, decimal: str = ".") -> complex | float:
    """The finite value of a cell at a ``place`` such as ``line 3, column 2``."""
    if not cell:
        raise InputError(f"{place} is empty. Write 0 for a zero.")
    value = parse(cell, decimal)
    if value is None and is_number(cell):
        raise InputError(
            f"{place}: {quote(cell)} does not use the decimal mark {decimal!r}. Use one mark "
            "throughout."
        )
    if value is None:
        raise InputError(
            f"{place}: {quote(cell)} is not a number. Write numbers like -1.5e3, 1/3 or 1+2i."
        )
    if not cmath.isfinite(value):
        raise InputError(f"{place}: {quote(cell)} is NaN or infinite. Give a finite number.")
    return value


def detect_decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark that cells, each after its line number, were written with."""
    doubtful = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
            if point is not None and ("," in cell) != (delimiter == ";"):
                doubtful = doubtful or (line, cell, point, comma)
    if doubtful:
        line, cell, point, comma = doubtful
        edit = "Write thousands without a mark, and decimals with a fourth digit"
        raise InputError(
            f"line {line}: {quote(cell)} is ambiguous: {point:g} or {comma:g}? "
            + advise(edit, "decimal", ".", ",")
        )
    return "," if delimiter == ";" else "."
