"""The state whose phases are estimated."""

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

from qalgos.circuits.gates import CircuitLike, prepare_state
from qalgos.errors import InputError
from qalgos.inputs import checks
from qalgos.numerics.vectors import pad


def read_state(state: CircuitLike, width: int, size: int | None = None) -> QuantumCircuit:
    """The preparation of a vector, a bit string or a circuit, on ``width`` qubits.

    Args:
        size: The operator's dimension, if that is not 2^width.
    """
    size = size or 2**width
    circuit = QuantumCircuit(width)
    if isinstance(state, str):
        if len(state) != width or set(state) - set("01+-"):
            raise InputError(
                f"The state {state!r} must be {width} of the characters 0, 1, + and -, with "
                "qubit 0 last."
            )
        if int(state.translate(str.maketrans("+-", "11")), 2) >= size:
            raise InputError(f"The state {state!r} lies outside the operator's {size} dimensions.")
        for qubit, label in enumerate(reversed(state)):
            if label in "1-":
                circuit.x(qubit)
            if label in "+-":
                circuit.h(qubit)
    elif isinstance(state, QuantumCircuit | Instruction):
        if state.num_qubits != width:
            raise InputError(f"The state has {state.num_qubits} qubits, but the operator {width}.")
        if isinstance(state, Instruction):
            circuit.append(state, circuit.qubits)
        for item in getattr(state, "data", ()):
            if item.clbits:
                raise InputError("The state's circuit has measurements. Remove them.")
            circuit.append(item.operation, [state.find_bit(qubit).index for qubit in item.qubits])
        if circuit.parameters:
            raise InputError("The state has unbound parameters. Assign them first.")
    else:
        vector = checks.vector(state, "The state")
        if len(vector) != size:
            raise InputError(f"The state has {len(vector)} entries, but the operator needs {size}.")
        return prepare_state(pad(vector, width))
    return circuit
