"""When each instruction of a compiled circuit runs, and how long its qubits wait."""

from collections.abc import Iterable
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Bit, CircuitInstruction
from qiskit.transpiler import InstructionProperties, Target

FEED_FORWARD_SECONDS = 600e-9
"""From a condition to its branch. Devices report no figure; this is the order that IBM gives."""

_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


class Step(NamedTuple):
    """One instruction in time. A qubit counts only from its first operation to its last.

    Attributes:
        waits: For how long each qubit has been idle when the instruction starts.
        resting: The qubits that do nothing while it lasts: a delay's, or all during a conditional.
    """

    item: CircuitInstruction
    qubits: tuple[int, ...]
    start: float
    length: float
    waits: dict[int, float]
    resting: tuple[int, ...]

    def idle(self) -> list[tuple[int, float]]:
        """The qubits that do nothing just before or during the step, and for how long."""
        return [*self.waits.items(), *((qubit, self.length) for qubit in self.resting)]


def get_calibration(target: Target, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
    """An operation's duration and error; 0 where the target has none."""
    known = target[name].get(qubits) if name in target else None
    return InstructionProperties(*(getattr(known, key, 0) or 0.0 for key in ("duration", "error")))


def schedule(circuit: QuantumCircuit, target: Target, places: Iterable[int] = ()) -> list[Step]:
    """Each instruction as late as possible, as IBM schedules them. A conditional halts all qubits.

    Args:
        places: The device's qubit for each of the circuit's, if they differ.
    """
    where = dict(zip(circuit.qubits, places or range(circuit.num_qubits), strict=True))
    items = [(item, tuple(where[qubit] for qubit in item.qubits)) for item in circuit.data]
    last = {q: k for k, (item, on) in enumerate(items) if item.name != "barrier" for q in on}
    left: dict[Bit | int, float] = {}  # From each wire's next instruction to the end.
    spans = []
    for item, qubits in reversed(items):
        wires = [*(last if item.is_control_flow() else qubits), *item.clbits]
        length = compute_length(item, qubits, target)
        before = length + max((left.get(wire, 0.0) for wire in wires), default=0.0)
        left.update(dict.fromkeys(wires, before))
        spans.append((before, length))
    total, steps, free = max(left.values(), default=0.0), [], dict[int, float]()
    for k, ((item, qubits), (before, length)) in enumerate(zip(items, spans[::-1], strict=True)):
        start, halts = total - before, item.is_control_flow()
        live = tuple(q for q in (free if halts else qubits) if q in free and last[q] >= k)
        waits = {q: start - free[q] for q in live if start - free[q] > 1e-12}
        passive = item.name in ("barrier", "delay")
        free.update(dict.fromkeys(live if passive else (*live, *qubits), start + length))
        steps.append(Step(item, qubits, start, length, waits, live if halts or passive else ()))
    return steps


def compute_duration(steps: list[Step]) -> float:
    return max((step.start + step.length for step in steps), default=0.0)


def compute_length(item: CircuitInstruction, qubits: tuple[int, ...], target: Target) -> float:
    """The seconds that an instruction takes on these qubits of the device."""
    if item.is_control_flow():
        operation = item.operation
        longest = max(
            compute_duration(schedule(block, target, qubits)) for block in operation.blocks
        )
        rounds = len(operation.params[0]) if item.name == "for_loop" else 1
        return rounds * (FEED_FORWARD_SECONDS + longest)
    if item.name == "delay":
        # A stretch only fills time that passes anyway.
        unit = (_UNITS | {"dt": target.dt or 0.0}).get(item.operation.unit)
        return unit * item.operation.duration if unit else 0.0
    return get_calibration(target, item.name, qubits).duration
