"""Deferred measurement, which gives a small dynamic circuit its exact distribution."""

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Gate, Qubit


def defer_measurements(circuit: QuantumCircuit, most_qubits: int) -> QuantumCircuit | None:
    """A static circuit with the same outcomes, with one more qubit for each measurement.

    None if it would be too wide, or if the circuit does more than measure, reset what it has
    just measured, and apply gates on the condition of one bit.
    """
    if circuit.num_qubits + circuit.count_ops().get("measure", 0) > most_qubits:
        return None
    result = circuit.copy_empty_like()
    record: dict[Clbit, Qubit] = {}
    copied: dict[Qubit, Qubit] = {}  # Qubits that still equal their record.
    for item in circuit.data:
        if item.name == "measure":
            result.add_bits([fresh := Qubit()])
            result.cx(item.qubits[0], fresh)
            record[item.clbits[0]] = copied[item.qubits[0]] = fresh
            continue
        if item.name == "reset" and item.qubits[0] in copied:
            result.cx(copied[item.qubits[0]], item.qubits[0])
        elif item.name == "if_else":
            condition, (body, *otherwise) = item.operation.condition, item.operation.blocks
            simple = isinstance(condition, tuple) and condition[0] in record and not otherwise
            if not simple or not all(isinstance(step.operation, Gate) for step in body.data):
                return None
            outer = dict(zip(body.qubits, item.qubits, strict=True))
            for step in body.data:
                gate = step.operation.control(1, ctrl_state=int(condition[1]), annotated=False)
                result.append(gate, [record[condition[0]], *(outer[q] for q in step.qubits)])
        elif item.clbits or item.is_control_flow() or item.name in ("reset", "initialize"):
            return None
        else:
            result._append(item)
        for qubit in item.qubits:
            copied.pop(qubit, None)
    for bit, qubit in record.items():
        result.measure(qubit, bit)
    return result
