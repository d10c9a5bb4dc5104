"""What a plan costs."""

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit

from qalgos.algorithms.display import Summarised
from qalgos.backends.cost import logical_cost


@dataclass(frozen=True, repr=False)
class Resources(Summarised):
    """The cost of a run. Single figures describe the main circuit.

    Attributes:
        qubits: Qubits used.
        two_qubit_gates: CX gates with all-to-all connectivity.
        depth: Layers of gates of any kind.
        two_qubit_gates_by_circuit: The same count for each circuit.
        transpiled: False for a circuit too large to transpile, whose counts are upper bounds.
    """

    qubits: int
    two_qubit_gates: int
    depth: int
    two_qubit_gates_by_circuit: tuple[int, ...]
    transpiled: bool = True

    def summary(self) -> dict[str, str]:
        about = "" if self.transpiled else "at most "
        rows = {
            "qubits": str(self.qubits),
            "two-qubit gates": f"{about}{self.two_qubit_gates:,}",
            "depth": f"{about}{self.depth:,}",
        }
        if len(counts := self.two_qubit_gates_by_circuit) > 1:
            rows["circuits"] = f"{len(counts)}, of up to {max(counts):,} two-qubit gates"
        return rows


def count_resources(circuits: Sequence[QuantumCircuit]) -> Resources:
    """Resources with all-to-all connectivity."""
    costs = [logical_cost(circuit) for circuit in circuits]
    main, each = costs[0], tuple(cost.two_qubit_gates for cost in costs)
    return Resources(main.qubits, main.two_qubit_gates, main.depth, each, main.transpiled)
