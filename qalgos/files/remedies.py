"""The options that an error may advise: a call's keywords, or the flags that a command has."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_FLAGS: ContextVar[tuple[str, ...] | None] = ContextVar("flags", default=None)


@contextlib.contextmanager
def offer_flags(*flags: str) -> Iterator[None]:
    """Let the readers advise these flags only, and no keywords."""
    token = _FLAGS.set(flags)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def spell_option(option: str, *values: str | bool) -> str:
    """An option with each value, as this caller gives it. Empty if the caller lacks it."""
    flag, offered = "--" + option.replace("_", "-"), _FLAGS.get()
    if offered is None:
        return " or ".join(f"{option}={value!r}" for value in values) or f"{option}="
    switches: dict[str | bool, str] = {True: flag, False: f"--no-{option}"}
    spelled = " or ".join(switches.get(value, f"{flag} {value}") for value in values) or flag
    return spelled if flag in offered else ""


def advise(edit: str, option: str, *values: str | bool) -> str:
    """A change to the file, which helps every caller, and the option if this caller has it."""
    spelled = spell_option(option, *values)
    return f"{edit}; or pass {spelled}" if spelled else f"{edit}."
