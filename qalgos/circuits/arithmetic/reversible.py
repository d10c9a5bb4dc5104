"""Lists of bit flips as gates, and clearing a qubit by measuring it (Gidney, arXiv:1709.06648)."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp, Instruction
from qiskit.circuit.library import CCXGate, CXGate, CZGate, XGate, ZGate

from qalgos.circuits.gates.blocks import wrap

_FLIPS, _SIGNS = (XGate(), CXGate(), CCXGate()), (ZGate(), CZGate())


class Erase(NamedTuple):
    """Clear a qubit that holds the XOR of some ``products``, each of one or two qubits."""

    target: int
    products: tuple[tuple[int, ...], ...]


Flip = tuple[int, ...] | Erase
"""Controls, then the target."""


def undo(a: int, b: int, target: int, measured: bool) -> Flip:
    """Clear a qubit that holds a AND b."""
    return Erase(target, ((a, b),)) if measured else (a, b, target)


def load(value: int, register: Sequence[int], *control: int) -> list[Flip]:
    return [(*control, qubit) for k, qubit in enumerate(register) if value >> k & 1]


def as_instruction(flips: Sequence[Flip], width: int, name: str) -> Instruction:
    """With one classical bit, if it erases. That bit is left random."""
    circuit = QuantumCircuit(width, int(any(isinstance(flip, Erase) for flip in flips)))
    qubits = list(circuit.qubits)

    @functools.cache
    def made(flip: Flip) -> CircuitInstruction:
        if not isinstance(flip, Erase):
            return CircuitInstruction(_FLIPS[len(flip) - 1], [qubits[k] for k in flip])
        used = list(dict.fromkeys([flip.target, *(k for own in flip.products for k in own)]))
        products = tuple(tuple(map(used.index, own)) for own in flip.products)
        return CircuitInstruction(_erasure(products), [qubits[k] for k in used], circuit.clbits)

    for flip in flips:
        circuit._append(made(flip))
    return wrap(circuit, name)


@functools.lru_cache(maxsize=4096)
def _erasure(products: tuple[tuple[int, ...], ...]) -> Instruction:
    """Measure qubit 0 in the X basis. Outcome 1 leaves a sign where it was 1, which CZs repair."""
    circuit = QuantumCircuit(1 + max(map(max, products)), 1)
    repair, qubits = circuit.copy_empty_like(), list(circuit.qubits)
    for own in products:
        repair._append(CircuitInstruction(_SIGNS[len(own) - 1], [qubits[k] for k in own]))
    repair.x(0)
    circuit.h(0)
    circuit.measure(0, 0)
    circuit._append(
        CircuitInstruction(IfElseOp((circuit.clbits[0], 1), repair), qubits, circuit.clbits)
    )
    return wrap(circuit, "erase")
