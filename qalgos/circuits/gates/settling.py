"""A user's circuit with one fixed meaning for every gate.

Qiskit leaves the synthesis of some operations open. The inverse of a ``PauliEvolutionGate``, for
one, is synthesised anew and does not undo the gate's Trotter steps. And a simulator takes a gate
that is merely named ``swap`` for the real one. QSVT needs a query and its exact inverse.
"""

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ControlledGate, Operation
from qiskit.circuit.library import Initialize, UnitaryGate, XGate
from qiskit.transpiler import TranspilerError

from qalgos.circuits.gates.blocks import Block
from qalgos.errors import InputError

_LEFT_OUT = ("barrier", "delay")


def settle_circuit(circuit: QuantumCircuit, name: str) -> Block:
    """A unitary circuit as a block of standard gates, matrices and our own gates."""
    if circuit.parameters:
        raise InputError(f"{name} has unbound parameters. Assign them first.")
    known: dict[int, tuple[Operation, Block]] = {}  # Holding the operation keeps its id from reuse.

    def settle(source: QuantumCircuit) -> Block:
        body = QuantumCircuit(source.qubits, global_phase=source.global_phase)
        for item in source.data:
            operation = item.operation
            if item.name in _LEFT_OUT:
                continue
            if isinstance(operation, Initialize):
                raise InputError(
                    f"{name} is not unitary: initialize resets its qubits. Use prepare_state."
                )
            if item.clbits or item.name == "reset" or item.is_control_flow():
                raise InputError(f"{name} is not unitary: it has a {item.name}. Remove that.")
            if not (item.is_standard_gate() or _is_settled(operation)):
                if id(operation) not in known:
                    known[id(operation)] = operation, settle(_open(operation, name))
                operation = known[id(operation)][1]
            body.append(operation, item.qubits, copy=False)
        return Block(body, "encoding")

    return settle(circuit)


def _is_settled(operation: Operation) -> bool:
    ours = type(operation).__module__.startswith("qalgos.")
    flip = isinstance(operation, ControlledGate) and isinstance(operation.base_gate, XGate)
    return ours or flip or isinstance(operation, UnitaryGate)


def _open(operation: Operation, name: str) -> QuantumCircuit:
    """One level of an operation's decomposition."""
    definition = getattr(operation, "definition", None)
    if definition is not None:
        return definition
    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    try:
        return transpile(
            alone, basis_gates=["cx", "u"], optimization_level=0, qubits_initially_zero=False
        )
    except TranspilerError as error:
        raise InputError(
            f"{name} has a gate {operation.name!r} with no definition. Give it one."
        ) from error
