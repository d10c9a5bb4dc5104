"""Notes and progress bars, on stderr."""

import contextlib
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.progress import Progress

_SHOWING = threading.Lock()
_QUIET_SECONDS = 1.5


def printable(text: str, stream: Any) -> str:
    """Text without control characters, in what the stream can encode."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(text, sys.stderr), file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A function that advances a bar, which shows in a terminal or notebook after a while."""
    console, start = Console(stderr=True), time.monotonic()
    # Of nested bars only the outermost shows.
    outermost = _SHOWING.acquire(blocking=False)
    visible = outermost and (console.is_terminal or console.is_jupyter)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task, done = bar.add_task(label, total=total), 0.0

    def advance(amount: float) -> None:
        nonlocal done
        done += amount
        if visible and time.monotonic() - start > _QUIET_SECONDS:
            bar.start()
            bar.update(task, completed=done)

    try:
        yield advance
    finally:
        if outermost:
            _SHOWING.release()
        if bar.live.is_started:
            bar.stop()
