"""Columns of text in a table: the rows' names, wherever they stand, and remarks."""

import re

from qalgos.errors import warn
from qalgos.files.numbers import is_number, is_word
from qalgos.inputs.text import quote

Row = tuple[int, list[str]]
"""Cells, after their line number."""

RIGHT_SIDE = re.compile(r"rhs|right.?(hand)?.?(side)?|=|const(ants?)?", re.IGNORECASE)
INDEX = re.compile(r"i|id|idx|n|no\.?|nr\.?|node|eq(uation)?\.?", re.IGNORECASE)
CORNERS = ("", "index", "row", "#", "unnamed: 0")
_NAMES = re.compile(r"(?i)(\w+[ _])?(name|label|node|variable|unknown|equation)s?")
_REMARKS = re.compile(r"(?i)(remark|note|comment|description|unit)s?")
_SLIP = re.compile(r"[\W_]*(\d.*|[\dOolI.,]+(e[-+]?\d+)?|[OolI]*[.,]\d.*)?")  # 5 kg, ~3, l.5, ?
_PROSE_WORDS = 3  # A cell of this many words is a remark, not a name.


def arrange_columns(rows: list[Row], expected: tuple[str, ...], vector: bool) -> list[Row]:
    """The rows with their names first, and without remarks.

    Args:
        expected: The names that the rows probably have.
    """
    width = max(len(row) for _, row in rows)
    grid = [row + [""] * (width - len(row)) for _, row in rows]
    start = _find_body(grid)
    above = [row for row in grid[:start] if sum(map(bool, row)) > 1] or [[""] * width]
    head = max(reversed(above[-2:]), key=lambda row: sum(map(bool, row)))
    columns = [list(column) for column in zip(*grid[start:], strict=True)]
    if width > 2 and not head[-1] and _REMARKS.fullmatch(head[-2]) and is_number(grid[-1][-2]):
        head[:] = ["", *head[:-1]]  # R writes no heading above the names.
    texts = [k for k, cells in enumerate(columns) if _holds_text(cells, head[k])]
    if not any(texts):
        return rows

    def rank(k: int) -> tuple[bool, bool, bool, int]:
        known = set(columns[k]) <= {*head, *expected}
        return not known, not _NAMES.fullmatch(head[k]), k > 0, len("".join(columns[k]))

    fitting = (k for k in texts if _holds_names(columns[k], head[k], first=k == 0))
    names = sorted(fitting, key=rank)[:1]
    kept = [k for k in range(width) if k not in texts]
    counted = any(columns[0] == [str(n + k) for n in range(len(columns[0]))] for k in (0, 1))
    spare = len(kept) - 1 == (1 if vector else len(columns[0]))
    headed = any(head) and (head[0].lower() in CORNERS or INDEX.fullmatch(head[0]))
    if names == [1] and counted and (headed or (spare and not any(head))):
        kept = kept[1:]  # Row numbers in front of the names.
    for k in sorted({*range(width)} - {*names, *kept}):
        if not (_REMARKS.fullmatch(head[k]) or (k not in texts and headed)):
            sample = quote(head[k] or next(filter(None, columns[k])))
            warn(f"Column {k + 1} of the table ({sample}) is taken for remarks, and left out.")
    titles = [n < start and sum(map(bool, row)) < 2 for n, row in enumerate(grid)]
    return [
        (line, row if title else trim_row([cells[k] for k in names + kept]))
        for (line, row), cells, title in zip(rows, grid, titles, strict=True)
    ]


def trim_row(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_body(grid: list[list[str]]) -> int:
    """The first row that has figures in most of the places where the last row has them."""
    places = [k for k, cell in enumerate(grid[-1]) if is_number(cell) and not cell.isalpha()]
    for start, row in enumerate(grid):
        figures = sum(is_number(row[k]) and not row[k].isalpha() for k in places)
        if 2 * figures > len(places) and not any(map(_REMARKS.fullmatch, row[1:] * (not start))):
            return start
    return 0


def _holds_text(cells: list[str], heading: str) -> bool:
    """Whether a column is text. One that may hold a mistyped number is not, so it is refused."""
    filled = list(filter(None, cells))
    if _REMARKS.fullmatch(heading) or _NAMES.fullmatch(heading):
        return not all(is_number(cell) and not cell.isalpha() for cell in filled or ["i"])
    if RIGHT_SIDE.fullmatch(heading) or heading == "b":
        return False
    words = [cell for cell in filled if is_word(cell) and not _SLIP.fullmatch(cell)]
    return bool(words) and all(cell in words or cell in "ijIJloO" for cell in filled)


def _holds_names(cells: list[str], heading: str, first: bool) -> bool:
    prose = max(len(cell.split()) for cell in cells) >= _PROSE_WORDS
    distinct = len(set(cells)) == len(cells) and not prose
    meant = first or distinct or _NAMES.fullmatch(heading)
    return bool(meant) and all(cells) and not _REMARKS.fullmatch(heading)
