"""Finding a good line of qubits for a circuit that couples only neighbours."""

import heapq
import math

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

_BEAM = 400


def line_layout(circuit: QuantumCircuit, target: Target) -> list[int] | None:
    """Device qubits for a circuit whose gates couple only k and k + 1; None for any other."""
    load = [0] * circuit.num_qubits  # Gates between each qubit and the one before it.
    for item in circuit.data:
        if len(item.qubits) > 1 and not item.is_directive():
            low, *_, high = sorted(circuit.find_bit(qubit).index for qubit in item.qubits)
            if high - low != 1:
                return None
            load[high] += 1
    if not any(load):
        return None
    neighbours: dict[int, dict[int, float]] = {}
    for name in target:
        for pair, known in target[name].items():
            if pair and len(pair) == 2:
                for a, b in (pair, pair[::-1]):
                    neighbours.setdefault(a, {})[b] = _loss(known)
    measure = target["measure"] if "measure" in target else {}  # noqa: SIM401
    reading = {qubit: _loss(measure.get((qubit,))) for qubit in neighbours}
    paths: list[tuple[float, tuple[int, ...]]] = [
        (loss, (qubit,)) for qubit, loss in reading.items()
    ]
    for gates in load[1:]:
        longer = (
            (loss + gates * edge + reading[qubit], (*path, qubit))
            for loss, path in paths
            for qubit, edge in neighbours[path[-1]].items()
            if qubit not in path
        )
        paths = heapq.nsmallest(_BEAM, longer)
    return list(paths[0][1]) if paths else None


def _loss(known: object) -> float:
    return -math.log1p(-min(getattr(known, "error", 0) or 0.0, 0.999))
