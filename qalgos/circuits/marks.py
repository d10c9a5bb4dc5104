"""Stages that builders mark in a circuit's metadata, for ``explain`` to show."""

from collections.abc import Iterable
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction


class Mark(NamedTuple):
    """A stage, which ends before instruction ``stop``.

    Attributes:
        reads: For some registers, what their values then stand for, such as ``phase``. A leading
            minus says that the register's bits are in reverse order.
    """

    stop: int
    name: str
    text: str
    reads: dict[str, str]


def list_marks(circuit: QuantumCircuit) -> list[Mark]:
    found = circuit.metadata.get("qalgos_stages", ())
    return [Mark(*own) for own in found if own[0] <= len(circuit.data)]


def _store_marks(circuit: QuantumCircuit, found: Iterable[Mark]) -> None:
    circuit.metadata = circuit.metadata | {"qalgos_stages": [list(own) for own in found]}


def mark(circuit: QuantumCircuit, name: str, text: str, **reads: str) -> None:
    """End a stage here."""
    _store_marks(circuit, [*list_marks(circuit), Mark(len(circuit.data), name, text, reads)])


def prepend(
    circuit: QuantumCircuit,
    part: QuantumCircuit | Instruction,
    qubits: Iterable[int],
    name: str,
    text: str,
    **reads: str,
) -> None:
    """Put a circuit or gate in front, as a stage of its own."""
    later, before = list_marks(circuit), len(circuit.data)
    circuit.compose(part, list(qubits), front=True, inplace=True, copy=False)
    moved = len(circuit.data) - before
    shifted = [own._replace(stop=own.stop + moved) for own in later]
    _store_marks(circuit, [Mark(moved, name, text, reads), *shifted])
