"""Lists of bit flips as gates, and clearing an ancilla by measuring it.

An ancilla that holds f(x) is measured in the X basis. Outcome 1 leaves the sign (−1)^f(x), which CZ
gates repair, so uncomputing an AND takes no Toffoli.

Reference: Gidney, arXiv:1709.06648.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp, Measure, Qubit
from qiskit.circuit.library import CCXGate, CXGate, CZGate, HGate, XGate, ZGate

from qalgos.circuits.gates.blocks import Block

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


def build_block(flips: Iterable[Flip], width: int, name: str) -> Block:
    """Flips that erase nothing, as one gate."""
    circuit = QuantumCircuit(width)
    append_flips(circuit, flips, list(circuit.qubits))
    return Block(circuit, name)


def append_flips(
    circuit: QuantumCircuit,
    flips: Iterable[Flip],
    qubits: Sequence[Qubit],
    scratch: Clbit | None = None,
) -> None:
    """Append flips on ``qubits``. Each erasure measures into ``scratch``, and leaves it random.

    Erasures stand in the circuit itself, never in a block: Qiskit can neither transpile a block
    that holds a conditional, nor write one that measures as OpenQASM.
    """

    @functools.cache
    def list_instructions(flip: Flip) -> list[CircuitInstruction]:
        if not isinstance(flip, Erase):
            return [CircuitInstruction(_FLIPS[len(flip) - 1], [qubits[k] for k in flip])]
        used = list(dict.fromkeys([flip.target, *(k for own in flip.products for k in own)]))
        repair = _build_repair(tuple(tuple(map(used.index, own)) for own in flip.products), scratch)
        return [
            CircuitInstruction(HGate(), [qubits[flip.target]]),
            CircuitInstruction(Measure(), [qubits[flip.target]], [scratch]),
            CircuitInstruction(repair, [qubits[k] for k in used], [scratch]),
        ]

    for flip in flips:
        for instruction in list_instructions(flip):
            circuit._append(instruction)


@functools.lru_cache(maxsize=256)
def _build_repair(products: tuple[tuple[int, ...], ...], outcome: Clbit) -> IfElseOp:
    """If qubit 0 was measured as 1: undo the sign of each product, and flip that qubit back."""
    qubits = [Qubit() for _ in range(1 + max(map(max, products)))]
    repair = QuantumCircuit(qubits, [outcome])
    for product in products:
        repair._append(CircuitInstruction(_SIGNS[len(product) - 1], [qubits[k] for k in product]))
    repair._append(CircuitInstruction(XGate(), qubits[:1]))
    return IfElseOp((outcome, 1), repair)
