"""Folding: the same circuit with more noise, since G·G†·G does what G does.

Reference: Giurgica-Tiron et al., arXiv:2005.10921.
"""

import math

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate, XGate

_UNFOLDED = ("rz", "u1")  # These take no time.


def fold(circuit: QuantumCircuit, scale: int) -> QuantumCircuit:
    """Every pulse and delay ``scale`` times, for an odd scale, so that waits grow alike."""
    result = circuit.copy_empty_like()
    for item in circuit.data:
        result._append(item)
        if item.name == "delay" or (item.is_standard_gate() and item.name not in _UNFOLDED):
            for step in [*_invert(item), item] * (scale // 2):
                result._append(step)
    return result


def _invert(item: CircuitInstruction) -> list[CircuitInstruction]:
    """The inverse, in gates that the device has."""
    if item.name in ("sx", "rzz"):
        gate = RZGate(math.pi) if item.name == "sx" else XGate()
        around = CircuitInstruction(gate, item.qubits[:1])
        return [around, item, around]
    return [item.replace(operation=item.operation.inverse())]
