"""Notes and progress bars, on stderr."""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

T = TypeVar("T")
_QUIET_SECONDS = 1.5


def printable(text: str, stream: Any) -> str:
    """Text without control characters, in what the stream can encode."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(text, sys.stderr), file=sys.stderr, flush=True)


def tracked(items: Iterable[T], label: str, total: int) -> Iterator[T]:
    """The items, with a bar in a terminal or notebook once they have taken a while."""
    console, start = Console(stderr=True), time.monotonic()
    visible = console.is_terminal or console.is_jupyter
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    try:
        for item in items:
            if visible and time.monotonic() - start > _QUIET_SECONDS:
                bar.start()
            yield item
            bar.advance(task)
    finally:
        if bar.live.is_started:
            bar.stop()
