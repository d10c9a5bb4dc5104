"""Reading OpenQASM 2, OpenQASM 3 and QPY."""

import contextlib
import io
import re

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qalgos.errors import InputError, LimitError
from qalgos.inputs.text import FileName, decode, name_errors, read_bytes

_MAX_BITS = 100_000
_DECLARATION = re.compile(r"\b(?:qubit|bit|qreg\s+\w+|creg\s+\w+)\s*\[\s*(\d{1,99})\s*\]")


def read_circuits(path: FileName) -> list[QuantumCircuit]:
    """Read the circuits in a file.

    Args:
        path: An OpenQASM 2, OpenQASM 3 or QPY file. Its content tells which.

    Returns:
        The circuits. Only QPY can hold more than one.

    Example:
        >>> from pathlib import Path
        >>> import qalgos
        >>> text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];'
        >>> _ = Path("bell.qasm").write_text(text)
        >>> (circuit,) = qalgos.files.read_circuits("bell.qasm")
        >>> [gate.name for gate in circuit.data]
        ['h', 'cx']
    """
    with name_errors(path):
        data = read_bytes(path)
        if data.startswith(b"QISKIT"):
            try:
                return qpy.load(io.BytesIO(data))
            except Exception as error:  # The reader raises whatever the damage trips over.
                raise InputError(f"the QPY data are damaged or too new ({error}).") from error
        return [_read_qasm(decode(data))]


def _read_qasm(text: str) -> QuantumCircuit:
    code = re.sub(r"//.*", "", text)
    if (bits := sum(map(int, _DECLARATION.findall(code)))) > _MAX_BITS:
        raise LimitError(
            f"the circuit declares {bits:,} bits and qubits; the limit is {_MAX_BITS:,}."
        )
    complaints = io.StringIO()
    try:
        if re.search(r"OPENQASM\s+2", code):
            own = re.findall(r"\bgate\s+(\w+)", code)
            gates = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
            return qasm2.loads(code, include_path=(), custom_instructions=gates)
        with contextlib.redirect_stderr(complaints):  # The parser prints what it finds.
            return qasm3.loads(text)
    except Exception as error:  # Each parser has its own errors, some of them private.
        cause = complaints.getvalue().partition("\n")[0] or str(error) or _locate_error(error)
        raise InputError(f"this is not valid OpenQASM: {cause[:200]}") from error


def _locate_error(error: BaseException) -> str:
    """Where ANTLR gave up, which its error holds but does not say."""
    inner = getattr(error.__cause__, "args", None)
    token = getattr(inner[0], "offendingToken", None) if inner else None
    return f"line {token.line}: unexpected {token.text!r}" if token else "check its syntax."
