"""Writing circuits as OpenQASM 3 or QPY."""

from collections.abc import Sequence
from pathlib import Path

from qiskit import QuantumCircuit, qasm3

from qalgos.backends.cost import bound_cost
from qalgos.backends.lowering import lower
from qalgos.errors import InputError, LimitError
from qalgos.host.storage import write_atomically
from qalgos.inputs.text import FileName
from qalgos.runs.jobs.codec import as_qpy

SUFFIXES = (".qasm", ".qasm3", ".qpy")
_MAX_GATES = 2_000_000
_STANDARD_LIBRARY = {
    *("x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "rx", "ry", "rz", "p", "u"),
    *("cx", "cy", "cz", "cp", "swap", "ccx", "cswap"),
}


def write_circuits(circuits: QuantumCircuit | Sequence[QuantumCircuit], path: FileName) -> None:
    """Write circuits as QPY or OpenQASM 3.

    Args:
        circuits: One circuit, or several, such as a plan's.
        path: A ``.qpy`` file gets all circuits, and a ``.qasm`` or ``.qasm3`` file the first.

    Example:
        >>> from pathlib import Path
        >>> import qalgos
        >>> qalgos.files.write_circuits(qalgos.circuits.qft(2), "qft.qasm")
        >>> Path("qft.qasm").read_text().splitlines()[0]
        'OPENQASM 3.0;'
    """
    circuits = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End its name in .qasm or .qpy.")
    if (gates := bound_cost(circuits[0]).two_qubit_gates) > _MAX_GATES:
        raise LimitError(
            f"The circuit has up to {gates:,} two-qubit gates; the limit for export is "
            f"{_MAX_GATES:,}."
        )
    if suffix == ".qpy":
        write_atomically(Path(path), as_qpy(circuits))
    else:
        flat = lower(circuits[0], lambda i: i.is_standard_gate() and i.name in _STANDARD_LIBRARY)
        # By default the exporter rounds angles that are near a fraction of π.
        write_atomically(Path(path), qasm3.dumps(flat, disable_constants=True).encode())
