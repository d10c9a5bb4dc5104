"""A circuit under the control of other qubits, with as few controlled gates as possible.

In V†·W·V only W needs the controls, since V† undoes V when they do not hold. Block encodings are
full of such pairs, as in PREPARE†·SELECT·PREPARE.
"""

from collections.abc import Hashable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate

from qalgos.circuits.gates.blocks import Block
from qalgos.circuits.gates.multiplexer import Multiplexer
from qalgos.circuits.gates.select import Controls, Wires, select_phase, select_turn

_MOST_TABLE_CONTROLS = 3  # Each control doubles a multiplexer. More are left to Qiskit.


def append_controlled(
    circuit: QuantumCircuit, gate: Gate, qubits: Wires, controls: Controls
) -> None:
    """Append a gate that acts only where each control qubit has its value."""
    few = len(controls) <= _MOST_TABLE_CONTROLS
    if not controls:
        circuit.append(gate, qubits, copy=False)
    elif isinstance(gate, Multiplexer) and gate.cx is None and few:
        select_turn(circuit, qubits[0], gate.angles, qubits[1:], controls, gate.axis)
    elif few and (isinstance(gate, Block) or hasattr(gate, "period")):
        _append_controlled_body(circuit, gate.definition, qubits, controls)
    else:
        state = sum(value << k for k, value in enumerate(controls.values()))
        controlled = gate.control(len(controls), ctrl_state=state, annotated=False)
        circuit.append(controlled, [*controls, *qubits], copy=False)


def _append_controlled_body(
    circuit: QuantumCircuit, body: QuantumCircuit, qubits: Wires, controls: Controls
) -> None:
    wires = dict(zip(body.qubits, qubits, strict=True))
    paired = _find_cancelling_pairs(body)
    for k, item in enumerate(body.data):
        needed = {} if k in paired else controls
        append_controlled(circuit, item.operation, [wires[qubit] for qubit in item.qubits], needed)
    select_phase(circuit, np.array([float(body.global_phase)]), [], controls)


def _find_cancelling_pairs(body: QuantumCircuit) -> set[int]:
    """The places of gates that nest like brackets with their inverses, and so multiply to I."""
    paired: set[int] = set()
    waiting: list[tuple[Hashable, int]] = []  # What would undo each unpaired gate, and its place.
    for k, item in enumerate(body.data):
        name = _identify(item, item.operation)
        if name is None:
            continue
        depth = next((j for j in reversed(range(len(waiting))) if waiting[j][0] == name), None)
        if depth is None:
            waiting.append((_identify(item, item.operation.inverse()), k))
        else:
            paired |= {waiting[depth][1], k}
            del waiting[depth:]
    return paired


def _identify(item: CircuitInstruction, gate: Gate) -> Hashable:
    """A value that is equal only for equal gates on an item's qubits; None if that is unknown."""
    if isinstance(gate, Multiplexer):
        return item.qubits, gate.axis, gate.cx, (gate.angles + 0.0).tobytes()
    if isinstance(gate, Block):
        return item.qubits, id(gate)
    if item.is_standard_gate():
        return item.qubits, gate.name, tuple(gate.params)
    return None
