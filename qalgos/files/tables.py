"""CSV, TSV and blank-separated tables."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from qalgos.errors import InputError
from qalgos.files.numbers import decimal_mark, is_number, number
from qalgos.text import quoted

_Row = tuple[int, list[str]]
_Line = tuple[int, str]
_MATLAB_SCALE = re.compile(r"\s*[\d.,]+e[-+]?\d+\s*\*\s*")
_COMMENT = re.compile(r"\s*(%|//|```|#(?![\w/]+[!?]|N/A))")


@dataclass(frozen=True)
class Dialect:
    """What the user says about a table. None means that the file must tell.

    Attributes:
        decimal: ``.`` or ``,``.
        header: Whether a first row of numbers is a header.
    """

    decimal: str | None = None
    header: bool | None = None


def read_table(text: str, dialect: Dialect, length: int | None = None) -> np.ndarray:
    """The numbers in a table, without titles, headers and row labels.

    Args:
        length: The table is a vector, probably of this length.
    """
    if (plain := _plain_table(text, dialect)) is not None:
        return plain
    lines = _lines(text)
    if scale := next((line for line in lines if _MATLAB_SCALE.fullmatch(line[1])), None):
        raise InputError(
            f"line {scale[0]}: {quoted(scale[1])} is the scale of a rounded MATLAB display. Save "
            "the numbers themselves, with writematrix."
        )
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    delimiter = declared[1] if declared else _delimiter(lines, dialect, length)
    rows = _body([(index, _split(line, delimiter, index)) for index, line in lines], dialect)
    cells = ((index, cell) for index, row in rows for cell in row)
    decimal = dialect.decimal or decimal_mark(cells, delimiter)
    values = [
        [number(cell, f"line {index}, column {k}", decimal) for k, cell in enumerate(row, 1)]
        for index, row in rows
    ]
    for index, row in rows:
        if len(row) != len(rows[0][1]):
            raise InputError(
                f"ragged rows: line {index} has {len(row)} numbers, but line {rows[0][0]} has "
                f"{len(rows[0][1])}. Give every row the same length, with 0 for zeros."
            )
    return np.array(values)


def _plain_table(text: str, dialect: Dialect) -> np.ndarray | None:
    """A large square of plain numbers has only one reading, which NumPy finds much faster."""
    if len(text) < 20_000 or dialect != Dialect() or not re.fullmatch(r"[-+.,\deE \t\n]*", text):
        return None
    try:
        table = np.loadtxt(io.StringIO(text), delimiter="," if "," in text else None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == table.shape[1] and np.isfinite(table).all() else None


def _lines(text: str) -> list[_Line]:
    """The rows after their line numbers. Inside brackets, `;` and `],[` also end a row."""
    literal = re.search(r"^\s*(\w+\s*=\s*)?([\w.]+\()?\[", text, re.MULTILINE)
    lines = []
    for index, line in enumerate(text.split("\n"), 1):
        if _COMMENT.match(line):
            continue
        rows = [line := re.sub(r" +#\s.*", "", line)]
        if literal:
            line = re.sub(r"^\s*(\w+\s*=\s*)?([\w.]+\()?(?=\[)|(?<=\])\)", "", line)
            rows = [re.sub(r"[\[\]]", "", row) for row in re.split(r";|\][\s,]*\[", line)]
        lines += [(index, row.strip(" ")) for row in rows if row.strip(' \t,;"')]
    return lines


def _delimiter(lines: list[_Line], dialect: Dialect, length: int | None) -> str:
    """The separator of the lines that hold numbers; NUL for a single column."""
    numeric = [(i, line) for i, line in lines if re.search(r"\d[ij)\s\"',;|]*$", line)]
    pure = [(i, line) for i, line in numeric if not re.search(r"[^\W\deEdDijIJ]", line)]
    sample = (pure or numeric or lines)[-200:]
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" \t,;|") for _, line in sample]
    whole = "\n".join(bare)
    for mark in ";|":
        if mark in whole:
            return mark
    if "\t" in whole and not re.search(r",\s|\t,", whole):
        # Blanks may align columns, but a single one before three digits groups thousands.
        return " " if re.search(r"\d +[-+]?[\d.]", re.sub(r" \d{3}\b", "", whole)) else "\t"
    if "," not in whole:
        padded = [
            mark for mark in ";," if any(mark in re.sub(r'"[^"]*"', "", t) for _, t in sample)
        ]
        return padded[0] if padded and not re.search(r"\d\s+[-+]?\d", whole) else " "
    if re.search(r"\d +[-+]?\d", whole) and not re.search(r", ", whole):
        return " "  # Blanks between numbers with decimal commas.
    column = all(re.fullmatch(r"[^,. ]+(,\d[^,. ]*)?", line) for line in bare)
    # A heading such as "node,b" or pandas' ",0" shows that the comma parts two columns.
    above = [line for i, line in lines if i <= sample[0][0]][-2:]
    headed = any(re.fullmatch(r"[^\d\s,+-][^,]*,\S[^,]*|,\w+", line) for line in above)
    if (
        column
        and not (headed and whole.count(",") >= len(bare) - 1)
        and dialect.decimal != "."
        and (dialect.decimal or (length and len(bare) > 1) or length == 1)
    ):
        # A spreadsheet's column of decimal commas has no semicolon to give it away.
        starts = [line.split(",")[0] for line in bare]
        if (
            not dialect.decimal
            and len(bare) > 1
            and whole.count(",") == len(bare)
            and _counts_up(starts)
        ):
            raise InputError(
                f"line {sample[0][0]}: {quoted(bare[0])} is ambiguous: a row number and a value, "
                "or a decimal comma? Remove the row numbers, or pass --decimal ,"
            )
        return "\0"
    return ","


def _split(line: str, delimiter: str, index: int) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(?<=\d)\s*([+-])\s+(?=\S*\d[ij]\b)", r"\1", line)
        cells = re.findall(r'"[^"]*"|\S+', line.rstrip(";,"))
    elif delimiter == "\0":
        cells = [line.strip(";\t")]
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {index} cannot be split into cells ({error}).") from error
    cells = [cell.strip().removeprefix("=").strip("\"'; ") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _is_word(cell: str) -> bool:
    """Text that is no mistyped number."""
    return not is_number(cell) and not re.match(
        r"[-+(.]*\d\S*$|-?(sqrt|exp|pi\b|sin|cos|[√π])", cell
    )


def _body(rows: list[_Row], dialect: Dialect) -> list[_Row]:
    """The rows of numbers, without what stands above them and to their left."""
    rows = [(index, row) for index, row in rows if row]
    if not any(is_number(cell) for _, row in rows for cell in row):
        raise InputError("no numbers found. Give one row of the matrix on each line.")
    while not any(row[0] for _, row in rows):
        rows = [(index, row[1:]) for index, row in rows]
    last = rows[-1][1]
    labelled = len(last) > 1 and _is_word(last[0]) and all(map(is_number, last[1:]))
    # A lone word in front of a row, among rows without one, is a slip.
    labelled = labelled and not any(is_number(row[0]) for _, row in rows)

    def is_heading(row: list[str]) -> bool:
        if not row[0] and _counts_up(row[1:]) and _counts_up([r[0] for _, r in rows[start + 1 :]]):
            return True  # pandas' numbered columns and rows.
        if sorted(row) == ["i", "j"] or row[0].endswith(","):
            return True  # Column names that read as √-1, or a title with a comma.
        if len(row) == len(last) > 1 and all(map(is_number, row[1:])):
            return False  # A labelled row, or a slip in its first cell.
        filled = [cell for cell in row if cell]
        words = sum(map(_is_word, filled))
        if len(row) != len(last) or _is_word(filled[0]):
            return words > 0 and (_is_word(filled[0]) or 2 * words >= len(filled))
        return words == len(filled) - 1 > 0 and filled[0] in "ijIJ"  # Columns i, j, ...

    start = 0
    while start < len(rows) - 1 and is_heading(rows[start][1]):
        start += 1
    header, rows = rows[start - 1][1] if start else None, rows[start:]
    first = rows[0][1]
    if header is None and dialect.header:
        rows = rows[1:] or rows
    elif (
        header is None
        and dialect.header is None
        and len(rows) == len(first) + 1 > 2
        and first == [str(k) for k in range(len(first))]
    ):
        raise InputError(
            f"line {rows[0][0]} is ambiguous: column numbers or a row of the matrix? Pass "
            "--header or --no-header."
        )
    if header and len(header) == len(first) + 1 > 2 and len(rows) == len(header):
        raise InputError(f"column {len(header)} has a heading but no numbers. Fill it in.")
    if labelled:
        return [(index, row[1:]) for index, row in rows]
    if header and len(first) > 1 and _counts_up([row[0] for _, row in rows]):
        corner = header[0].lower() in ("", "index", "row", "#") and len(header) == len(first)
        if corner:
            return [(index, row[1:]) for index, row in rows]
    return rows
