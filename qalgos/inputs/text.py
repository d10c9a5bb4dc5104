"""The one place where files become bytes and bytes become text."""

import codecs
import contextlib
import gzip
import io
import re
import tomllib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from qalgos.errors import InputError, LimitError
from qalgos.host.limits import MAX_FILE_BYTES, format_bytes

FileName: TypeAlias = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", None)
    | dict.fromkeys("\u201c\u201d", '"')
    | {chr(ord(c) + 0xFEE0): c for c in "0123456789.,;+()"}  # Full-width forms.
    | {"\u2044": "/", "\u2019": "'"}
)


@dataclass(frozen=True)
class Typed:
    """What was typed or piped in, which can stand for a file."""

    name: str
    data: bytes

    def __fspath__(self) -> str:
        return self.name

    __str__ = __fspath__


@contextlib.contextmanager
def name_errors(path: FileName) -> Iterator[None]:
    """Put the file's name in front of any error about its content."""
    try:
        yield
    except (InputError, LimitError) as error:
        raise type(error)(f"{path}: {error}") from error.__cause__


def read_bytes(path: FileName) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    try:
        with io.BytesIO(path.data) if isinstance(path, Typed) else Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from error
    if data[:2] == b"\x1f\x8b" and len(data) <= MAX_FILE_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError("the gzip data are damaged. Copy the file again.") from error
    if len(data) > MAX_FILE_BYTES:
        raise LimitError(f"the file is larger than the limit of {format_bytes(MAX_FILE_BYTES)}.")
    return data


def simplify_typography(text: str) -> str:
    """With plain blanks, quotes and minus signs."""
    return text.translate(_TYPOGRAPHY)


def decode(data: bytes) -> str:
    """Text with ``\\n`` line ends, plain blanks and minus signs, whatever saved it."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page; only titles can come out wrong.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError("this is not a text file. Save it as plain text.")
    text = re.sub(r"\r+\n|[\r\x85\u2028\u2029]", "\n", simplify_typography(text.rstrip("\0")))
    if not text.strip():
        raise InputError("the file is empty. Check that it was saved.")
    return text


def read_text(path: FileName) -> str:
    """A text file's content."""
    return decode(read_bytes(path))


def quote(text: str) -> str:
    """A piece of a file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def read_toml(path: FileName) -> dict[str, Any]:
    """A TOML file's tables."""
    return parse_toml(read_text(path))


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"this is not valid TOML: {error}.") from error
    except RecursionError as error:
        raise InputError("the TOML is nested too deeply.") from error
