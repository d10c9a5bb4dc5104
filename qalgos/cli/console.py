"""Printing. Results go to stdout and all else to stderr; no text is read as markup."""

import json
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table


def _safe(text: str, stream: Any) -> str:
    """Text without control characters, in what the stream can encode."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(_safe(text, sys.stderr), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, allow_nan=False))


def print_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    rows = [[_safe(cell, sys.stdout) for cell in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD if header else None,
        show_header=bool(header),
        show_edge=False,
        pad_edge=False,
    )
    for k, name in enumerate(header or ("", "")):
        table.add_column(
            _safe(name, sys.stdout), overflow="fold", style="bold" if not (k or header) else ""
        )
    for row in rows:
        table.add_row(*row)
    # In a pipe, a row stays on one line.
    width = None if sys.stdout.isatty() else 400
    console = Console(markup=False, highlight=False, emoji=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_summary(rows: Mapping[str, str]) -> None:
    print_table(rows.items())
