"""What a compiled circuit costs on a device: its time, and its chance of no error."""

import math
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import Bit
from qiskit.transpiler import Target

from qalgos.backends.cost import Cost, two_qubit_gates

NOISE_FLOOR = 0.1
"""With a smaller chance of an error-free shot, a result counts as noise."""

_JOB_SECONDS = 2.0
_REPETITION_SECONDS = 250e-6


@dataclass(frozen=True, kw_only=True)
class DeviceCost(Cost):
    """A circuit's size in a device's own gates.

    Attributes:
        duration: Of one shot, in seconds.
        error_free: The chance that no gate, measurement or idle qubit errs in a shot.
    """

    duration: float
    error_free: float


def device_seconds(costs: tuple[DeviceCost, ...], shots: int, jobs: int = 1) -> float:
    """IBM's rule of thumb for the time that it charges."""
    return jobs * _JOB_SECONDS + shots * sum(c.duration + _REPETITION_SECONDS for c in costs)


def device_cost(circuit: QuantumCircuit, target: Target) -> DeviceCost:
    """Price a compiled circuit from the device's calibration, with conditionals as if taken."""
    free: dict[Bit | int, float] = {}  # When each qubit or bit is next free.
    busy: dict[int, float] = {}
    first: dict[int, float] = {}
    survival = 1.0

    def walk(block: QuantumCircuit, places: list[int]) -> None:
        nonlocal survival
        where = dict(zip(block.qubits, places, strict=True))
        for item in block.data:
            qubits = tuple(where[qubit] for qubit in item.qubits)
            wires = [*qubits, *item.clbits]
            start = max((free.get(wire, 0.0) for wire in wires), default=0.0)
            if item.is_directive() or item.name == "delay":
                continue
            if item.is_control_flow():
                free.update(dict.fromkeys(wires, start))
                walk(item.operation.blocks[0], list(qubits))
                continue
            known = target[item.name].get(qubits) if item.name in target else None
            duration, error = (known.duration or 0.0, known.error or 0.0) if known else (0.0, 0.0)
            # Calibration gives average infidelities; the chance of any fault is larger.
            survival *= max(0.0, 1 - error * (1 if item.clbits else 1 + 0.5 ** len(qubits)))
            free.update(dict.fromkeys(wires, start + duration))
            for qubit in qubits:
                busy[qubit] = busy.get(qubit, 0.0) + duration
                if len(qubits) > 1 or item.clbits:  # Earlier gates are scheduled just in time.
                    first.setdefault(qubit, start + duration - busy[qubit])

    walk(circuit, list(range(circuit.num_qubits)))
    for qubit, start in first.items():
        life = target.qubit_properties[qubit] if target.qubit_properties else None
        if life and life.t1 and life.t2:
            idle = max(0.0, free[qubit] - start - busy[qubit])
            survival *= (1 + math.exp(-idle / life.t1) + 2 * math.exp(-idle / life.t2)) / 4
    return DeviceCost(
        len(busy),
        two_qubit_gates(circuit),
        circuit.depth(),
        duration=max(free.values(), default=0.0),
        error_free=survival,
    )
