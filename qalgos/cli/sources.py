"""Arguments that stand for numbers: a file, standard input, or the numbers themselves."""

import os
import re
import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import qalgos
from qalgos.host.limits import MAX_FILE_BYTES
from qalgos.host.progress import note
from qalgos.inputs.text import FileName, Typed

_CIRCUITS = (".qasm", ".qasm2", ".qasm3", ".qpy")
_LIKE_A_NAME = re.compile(r".*\.[A-Za-z]\w*|[^=*;,]*[A-HK-Wa-df-hk-z_~\\][^=*;,]*", re.DOTALL)


def read_source(argument: str) -> FileName:
    """A path; ``-`` for standard input; or rows such as ``2 1; 1 3``, with decimal points."""
    if argument == "-":
        return Typed("standard input", sys.stdin.buffer.read(MAX_FILE_BYTES + 1))
    if os.path.exists(argument) or _LIKE_A_NAME.fullmatch(argument):  # noqa: PTH110 - any text.
        return Path(argument)
    text = argument if "[" in argument else argument.replace(";", "\n")
    # In the shell a comma always parts two numbers.
    return Typed(repr(argument.strip()), re.sub(r",(?=\S)", ", ", text).encode(errors="replace"))


def offer_flags(*flags: str) -> AbstractContextManager[None]:
    """Let an error about a file advise these flags, which are those that act on it."""
    from qalgos.files import remedies

    return remedies.offer_flags(*flags)


def read_circuit(argument: str) -> Any:
    """The circuit in a file, without final measurements; None if the name is no circuit file's."""
    if not argument.lower().endswith(_CIRCUITS):
        return None
    circuit = qalgos.files.read_circuits(argument)[0]
    bare = circuit.remove_final_measurements(inplace=False)
    if bare.count_ops().get("measure") != circuit.count_ops().get("measure"):
        note(f"The final measurements of {argument} are left out.")
    return bare
