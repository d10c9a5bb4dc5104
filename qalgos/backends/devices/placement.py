"""Finding good qubits for a circuit whose gates already follow a line or a tree."""

import heapq
import math
import statistics
from collections import Counter

import rustworkx
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qalgos.backends.devices.cost import estimate_gate_survival, estimate_idle_survival
from qalgos.backends.devices.timing import get_calibration
from qalgos.backends.lowering import list_operations

_BEAM = 400


def place_tree(circuit: QuantumCircuit, target: Target) -> list[int] | None:
    """The device qubits with the least expected error; None if the gates need routing."""
    links = Counter(
        frozenset(on) for name, on in list_operations(circuit) if len(on) > 1 and name != "barrier"
    )
    graph = rustworkx.PyGraph()
    graph.add_nodes_from(range(circuit.num_qubits))
    if not links or max(map(len, links)) > 2:
        return None
    graph.add_edges_from_no_data([(min(pair), max(pair)) for pair in links])
    if len(links) != circuit.num_qubits - 1 or not rustworkx.is_connected(graph):
        return None
    couplers, layer = _list_couplers(target)
    seconds = layer * circuit.depth(lambda item: len(item.qubits) == 2)
    ends = Counter(qubit for pair in links.elements() for qubit in pair)
    pulse = {q: _to_loss(estimate_gate_survival(target, "sx", (q,))) for q in couplers}
    reading = {q: estimate_gate_survival(target, "measure", (q,)) for q in couplers}
    rest = {q: _to_loss(reading[q] * estimate_idle_survival(target, q, seconds)) for q in couplers}
    # From the busiest qubit outwards, so that the beam keeps what matters most.
    order = [root := max(ends, key=ends.__getitem__)]
    paths: list[tuple[float, tuple[int, ...]]]
    paths = [(rest[q] + ends[root] * pulse[q], (q,)) for q in couplers]
    paths = [path for path in paths if len(couplers[path[1][0]]) >= graph.degree(root)]
    for parent, child in rustworkx.graph_dfs_edges(graph, root):
        gates, at = links[frozenset((parent, child))], order.index(parent)
        longer = (
            (loss + gates * edge + rest[q] + ends[child] * pulse[q], (*path, q))
            for loss, path in paths
            for q, edge in couplers[path[at]].items()
            if q not in path and len(couplers[q]) >= graph.degree(child)
        )
        paths = heapq.nsmallest(_BEAM, longer)
        order.append(child)
    return [paths[0][1][order.index(k)] for k in range(len(order))] if paths else None


def _list_couplers(target: Target) -> tuple[dict[int, dict[int, float]], float]:
    """The loss of a gate between each two neighbours, and the time of a typical layer."""
    losses: dict[int, dict[int, float]] = {}
    times = []
    for name in target:
        for pair in target[name]:
            if pair and len(pair) == 2:
                loss = _to_loss(estimate_gate_survival(target, name, pair))
                for a, b in (pair, pair[::-1]):
                    own = losses.setdefault(a, {})
                    own[b] = min(loss, own.get(b, loss))
                pulse = get_calibration(target, "sx", pair[:1]).duration
                times.append(get_calibration(target, name, pair).duration + pulse)
    return losses, statistics.median(times or [0.0])


def _to_loss(survival: float) -> float:
    return -math.log(max(survival, 1e-3))
