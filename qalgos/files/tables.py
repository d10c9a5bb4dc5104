"""CSV, TSV and blank-separated tables."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qalgos.errors import InputError
from qalgos.files.columns import CORNERS, Row, arrange_columns, trim_row
from qalgos.files.numbers import detect_decimal_mark, is_number, is_word, read_number
from qalgos.files.remedies import advise
from qalgos.inputs.text import quote, simplify_typography

_Line = tuple[int, str]
_MATLAB_SCALE = re.compile(r"\s*[\d.,]+e[-+]?\d+\s*\*\s*")
_BARRED = re.compile(r"[^|]*\d[ ,;\t]+[-+]?[\d.][^|]*\|[ ,;\t]*[-+]?[\d.][^|\s]*")  # 2 1 | 5
_LARGE_TEXT = 20_000  # Characters from which NumPy's reader is worth a try.
_COMMENT = re.compile(r"\s*(%|//|```|#(?![\w/]+[!?]|N/A))")


@dataclass(frozen=True)
class Dialect:
    """What the user says about a table. None means that the file must tell.

    Attributes:
        decimal: ``.`` or ``,``.
        header: Whether a first row of numbers is a header.
        length: The table is a vector, probably of this length.
        names: That its entries probably have.
        sheet_option: The option that chooses its sheet.
    """

    decimal: str | None = None
    header: bool | None = None
    length: int | None = None
    names: tuple[str, ...] = ()
    sheet_option: str = "sheet"


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers, and what stood around them.

    Attributes:
        parted: A bar, an equals sign or an empty column set the last column apart.
    """

    values: np.ndarray
    rows: list[str] | None = None
    columns: list[str] | None = None
    parted: bool = False


def read_table(text: str, dialect: Dialect) -> Table:
    """The table in a text, below any titles."""
    if (plain := _read_plain_table(text, dialect)) is not None:
        return Table(plain)
    lines = _split_lines(text)
    if scale := next((line for line in lines if _MATLAB_SCALE.fullmatch(line[1])), None):
        raise InputError(
            f"line {scale[0]}: {quote(scale[1])} is the scale of a rounded MATLAB display. Save "
            "the numbers themselves, with writematrix."
        )
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    if barred := bool(lines) and bool(_BARRED.fullmatch(lines[-1][1])):
        gap = next((mark for mark in (";", "\t", ", ") if mark in lines[-1][1]), " ")
        gap = "," if " " not in lines[-1][1].partition("|")[0].strip() and gap == " " else gap
        lines = [(index, re.sub(r"[ \t,;]*\|[ \t,;]*", gap, line)) for index, line in lines]
    delimiter = declared[1] if declared else _detect_delimiter(lines, dialect)
    rows = [(index, _split_cells(line, delimiter, index)) for index, line in lines]
    table = _build_table(rows, dialect, delimiter)
    return replace(table, parted=True) if barred else table


def read_sheet(sheet: Sequence[tuple[int, Sequence[object]]], dialect: Dialect) -> Table:
    """The table in a workbook's cells, some of which may hold numbers as text."""
    cells = ((k, cell) for k, row in sheet for cell in row)
    texts = [(k, simplify_typography(cell).strip()) for k, cell in cells if isinstance(cell, str)]
    mark = dialect.decimal or detect_decimal_mark(texts, "\t")

    def format_cell(cell: object) -> str:
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return simplify_typography(str(cell)).strip()

    rows = [(index, trim_row(list(map(format_cell, row)))) for index, row in sheet]
    return _build_table(rows, replace(dialect, decimal=mark), "\t")


def _build_table(rows: list[Row], dialect: Dialect, delimiter: str) -> Table:
    rows, names, header = _split_off_names(rows, dialect)
    width = len(rows[0][1])
    parted = width > 2 and all(row[-2:-1] in ([""], ["="], ["|"]) for _, row in rows)
    if parted and width - 2 <= len(rows):
        rows = [(index, row[:-2] + row[-1:]) for index, row in rows]
        header = header and [name for name in header if name not in ("", "=", "|")]
        width -= 1
    cells = ((index, cell) for index, row in rows for cell in row)
    decimal = dialect.decimal or detect_decimal_mark(cells, delimiter)
    values = [
        [read_number(cell, f"line {index}, column {k}", decimal) for k, cell in enumerate(row, 1)]
        for index, row in rows
    ]
    for index, row in rows:
        if len(row) != width:
            raise InputError(
                f"ragged rows: line {index} has {len(row)} numbers, but line {rows[0][0]} has "
                f"{width}. Give every row the same length, with 0 for zeros."
            )
    if names and len(names) > 2 and re.fullmatch(r"(?i)(grand )?total|sum|summe", names[-1]):
        total = np.sum(values[:-1], axis=0)
        if np.allclose(values[-1], total) and names[-1] not in (header or ()):
            raise InputError(f"line {rows[-1][0]} is the total of the rows above. Remove it.")
    columns = header if header and len(header) == width else None
    return Table(np.array(values), names, columns, parted)


def _read_plain_table(text: str, dialect: Dialect) -> np.ndarray | None:
    """A large square of plain numbers has only one reading, which NumPy finds much faster."""
    told = dialect.decimal or dialect.header is not None
    if len(text) < _LARGE_TEXT or told or not re.fullmatch(r"[-+.,\deE \t\n]*", text):
        return None
    try:
        table = np.loadtxt(io.StringIO(text), delimiter="," if "," in text else None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == table.shape[1] and np.isfinite(table).all() else None


def _split_lines(text: str) -> list[_Line]:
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


def _detect_delimiter(lines: list[_Line], dialect: Dialect) -> str:
    """The separator of the lines that hold numbers; NUL for a single column."""
    numeric = [(i, line) for i, line in lines if re.search(r"\d[-ij)\s\"',;|$€£¥]*$", line)]
    pure = [(i, line) for i, line in numeric if not re.search(r"[^\W\deEdDijIJ]", line)]
    sample = (pure or numeric or lines)[-200:]
    if lines and lines[-1] not in sample + numeric:  # It ends in a name or a remark.
        sample = [*sample, lines[-1]]
    hidden = r'"[^"]*"|(?<=[^\W\d]{2})([,;] |\t)(?=[^\W\d]{2})'  # Quotes, and marks in prose.
    bare = [re.sub(hidden, "0", line).strip(" \t,;|") for _, line in sample]
    whole = "\n".join(bare)
    for mark in ";|":
        if mark in whole:
            return mark
    if "\t" in whole and not re.search(r",\s|\t,", whole):
        # Blanks may align columns, but a single one before three digits groups thousands.
        return " " if re.search(r"\d +[-+]?[\d.]", re.sub(r" \d{3}\b", "", whole)) else "\t"
    if "," not in whole:
        unquoted = "".join(re.sub(r'"[^"]*"', "", line) for _, line in sample)
        padded = [mark for mark in ";," if mark in unquoted]
        return padded[0] if padded and not re.search(r"\d\s+[-+]?\d", whole) else " "
    if re.search(r"\d +[-+]?\d", whole) and not re.search(r", ", whole):
        return " "  # Blanks between numbers with decimal commas.
    column = all(re.fullmatch(r"[^,. ]+(,\d[^,. ]*)?", line) for line in bare)
    # A heading such as "node,b" or pandas' ",0" shows that the comma parts two columns.
    above = [line for i, line in lines if i <= sample[0][0]][-2:]
    headed = any(re.fullmatch(r"[^\d\s,+-][^,]*,\S[^,]*|,\w+", line) for line in above)
    two_columns = headed and whole.count(",") >= len(bare) - 1
    expected = dialect.decimal or (dialect.length and len(bare) > 1) or dialect.length == 1
    if column and expected and not two_columns and dialect.decimal != ".":
        # A spreadsheet's column of decimal commas has no semicolon to give it away.
        starts, paired = [line.split(",")[0] for line in bare], whole.count(",") == len(bare) > 1
        if paired and (sorted(starts) == sorted(dialect.names) or any(map(is_word, starts))):
            return ","
        if not dialect.decimal and paired and _counts_up(sorted(starts, key=lambda s: (len(s), s))):
            raise InputError(
                f"line {sample[0][0]}: {quote(bare[0])} is ambiguous: a row number and a value, "
                "or a decimal comma? "
                + advise("Remove the row numbers, or use decimal points", "decimal", ",")
            )
        return "\0"
    return ","


def _split_cells(line: str, delimiter: str, index: int) -> list[str]:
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
    # Excel keeps a number as text in the form ="1.5".
    cells = [re.sub(r'^=(?=["\d]|-\d)', "", cell.strip()).strip("\"'; ") for cell in cells]
    return trim_row(cells)


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _split_off_names(
    rows: list[Row], dialect: Dialect
) -> tuple[list[Row], list[str] | None, list[str] | None]:
    """The rows of numbers, the names to their left, and the names above them."""
    rows = [(index, row) for index, row in rows if row]
    if not any(is_number(cell) for _, row in rows for cell in row):
        raise InputError("no numbers found. Give one row of the matrix on each line.")
    while not any(row[0] for _, row in rows):
        rows = [(index, row[1:]) for index, row in rows]
    rows = arrange_columns(rows, dialect.names, vector=dialect.length is not None)
    rows = [(index, row) for index, row in rows if row]
    last = rows[-1][1]

    def is_heading(row: list[str]) -> bool:
        below = [own[0] for _, own in rows[start + 1 :]]
        if not is_number(row[0]) and len(row) > 2 and sorted(row[1:]) == sorted(below):
            return True  # The columns are named as the rows are, even if by numbers.
        if not row[0] and _counts_up(row[1:]) and all(below) and len(set(below)) == len(below):
            return True  # pandas' numbered columns.
        if sorted(row) == ["i", "j"] or row[0].endswith(","):
            return True  # Column names that read as √-1, or a title with a comma.
        if len(row) == len(last) > 1 and all(map(is_number, row[1:])):
            return False  # A labelled row, or a slip in its first cell.
        named = row[0] and len(last) > 1 and is_word(last[0]) and is_word(row[0])
        figures = [cell for cell in row[1:] if is_number(cell) and not cell.isalpha()]
        under = start and len(rows[start - 1][1]) == len(last)
        if named and figures and (under or len(figures) == len(last) - 2):
            return False  # A labelled row with a slip or a gap.
        filled = [cell for cell in row if cell]
        words = sum(map(is_word, filled))
        if len(row) != len(last) or is_word(filled[0]):
            return words > 0 and (is_word(filled[0]) or 2 * words >= len(filled))
        # Columns i, j, ...
        return words > 0 and all(is_word(cell) or cell in "ijIJ" for cell in filled)

    start = 0
    while start < len(rows) - 1 and is_heading(rows[start][1]):
        start += 1
    header, rows = _choose_header([row for _, row in rows[:start]]), rows[start:]
    first = rows[0][1]
    numbered = len(rows) == len(first) + 1 > 2 and first == [str(k) for k in range(len(first))]
    if header is None and dialect.header:
        header, rows = (first, rows[1:]) if len(rows) > 1 else (None, rows)
    elif header is None and dialect.header is None and numbered:
        raise InputError(
            f"line {rows[0][0]} is ambiguous: column numbers or a row of the matrix? "
            + advise("Remove column numbers, or put a row of names above", "header", True, False)
        )
    if header and len(header) == len(first) + 1 > 2 and len(rows) == len(header):
        raise InputError(f"column {len(header)} has a heading but no numbers. Fill it in.")
    names = [row[0] for _, row in rows]
    # A lone word in front of a row, among rows without one, is a slip. i and j may be names.
    words = any(map(is_word, names)) and not any(is_number(n) and not n.isalpha() for n in names)
    cornered = header and len(header) == len(rows[0][1]) and _heads_names(header, names)
    known = len(rows[0][1]) == 2 and sorted(names) == sorted(dialect.names)
    if len(rows[0][1]) < 2 or not all(names) or not (words or cornered or known):
        return rows, None, header
    header = header[1:] if header and len(header) == len(rows[0][1]) else header
    return [(index, row[1:]) for index, row in rows], names, header


def _choose_header(headings: list[list[str]]) -> list[str] | None:
    """The row that names the columns: the last, unless that holds units below the names."""
    if len(headings) < 2 or len(headings[-2]) < max(2, len(headings[-1])):
        return headings[-1] if headings else None
    names = headings[-2]
    return names if all(names[1:]) and len(set(names)) == len(names) else headings[-1]


def _heads_names(header: list[str], first: list[str]) -> bool:
    """Whether a header shows that the first column holds names, even if they are numbers."""
    if len(set(first)) < len(first) or any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in first):
        return False
    return header[0].lower() in CORNERS or (len(first) > 1 and sorted(header[1:]) == sorted(first))
