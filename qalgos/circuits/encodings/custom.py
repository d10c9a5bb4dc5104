"""A block encoding from a circuit: a user's own, or one that a builder has returned."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.transpiler import Target

from qalgos.circuits.encodings.base import BlockEncoding, Interval
from qalgos.circuits.gates.controlling import append_controlled
from qalgos.circuits.gates.select import Controls, Wires
from qalgos.circuits.gates.settling import settle_circuit
from qalgos.errors import InputError, LimitError
from qalgos.host.storage import stored
from qalgos.inputs import checks

# A circuit is simulated to find its block only if that takes a few seconds at most.
_MOST_QUBITS = 22  # Those of the circuit, and as many again as the system has.
_MOST_GATES = 100_000
_MOST_WORK = 2**32  # Two-qubit gates times amplitudes.
_ROUND_OFF = 1e-10  # Of an entry of the block.
_TOLERANCE = 1e-6  # Of the scale. It lets through angles that were typed with seven digits.


@stored(eq=False, repr=False)
class CircuitEncoding(BlockEncoding):
    """The top-left block of ``gate``, times ``factor``. The system is on the low qubits.

    Attributes:
        matrix: The same matrix for classical products, if it is known.
    """

    gate: Gate
    rows: int
    factor: float
    matrix: np.ndarray | BlockEncoding | None = None

    @property
    def size(self) -> int:
        return self.rows

    @property
    def scale(self) -> float:
        return self.factor

    @property
    def ancillas(self) -> int:
        return self.gate.num_qubits - self.num_qubits

    @property
    def real(self) -> bool:
        if isinstance(self.matrix, BlockEncoding):
            return self.matrix.real
        return self.matrix is not None and np.isrealobj(self.matrix)

    @property
    def computable(self) -> bool:
        return self.matrix is not None

    @property
    def form(self) -> str:
        return f"a circuit of {self.gate.num_qubits} qubits"

    @property
    def gates(self) -> float:
        return self._gates

    @cached_property
    def _gates(self) -> float:
        return _count_gates(self.gate, {})

    def adjoint(self) -> BlockEncoding:
        matrix = self.matrix
        if matrix is not None:
            matrix = matrix.adjoint() if isinstance(matrix, BlockEncoding) else matrix.conj().T
        return replace(self, gate=self.gate.inverse(), matrix=matrix)

    def apply(self, columns: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            raise LimitError(
                f"The block encoding's circuit of {self.gate.num_qubits} qubits is too large to "
                "simulate, so nothing is known of its matrix.",
                bounds="give bounds",
                matrix="pass matrix= to BlockEncoding.from_circuit",
            )
        if isinstance(self.matrix, BlockEncoding):
            return self.matrix.apply(columns)
        return self.matrix @ columns

    def interval(self) -> Interval | None:
        return self.matrix.interval() if isinstance(self.matrix, BlockEncoding) else None

    def floor(self) -> float:
        return self.matrix.floor() if isinstance(self.matrix, BlockEncoding) else 0.0

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        append_controlled(circuit, self.gate, [*system, *ancillas[: self.ancillas]], controls)


def _count_gates(gate: Gate, known: dict[int, tuple[Gate, float]]) -> float:
    """About the CX of a gate. ``known`` keeps a block that repeats from being opened again."""
    if gate.num_qubits < 2:
        return 0
    if gate.name == "unitary":
        return 4**gate.num_qubits / 2
    if id(gate) not in known:
        body, repeats = gate.period() if hasattr(gate, "period") else (gate.definition, 1)
        inside = (
            [1] if body is None else [_count_gates(item.operation, known) for item in body.data]
        )
        known[id(gate)] = gate, repeats * sum(inside)
    return known[id(gate)][1]


def is_built_encoding(value: object) -> bool:
    """Whether a value is a circuit that one of our builders has marked as a block encoding."""
    return isinstance(value, QuantumCircuit) and {"scale", "size"} <= value.metadata.keys()


def read_circuit(
    circuit: QuantumCircuit | Gate,
    ancillas: int | None = None,
    scale: float | None = None,
    size: int | None = None,
    matrix: BlockEncoding | None = None,
) -> CircuitEncoding:
    """Check the arguments of ``BlockEncoding.from_circuit``."""
    if not isinstance(circuit, QuantumCircuit | Gate):
        raise InputError("circuit must be a QuantumCircuit. For a matrix, use qalgos.structured.")
    if isinstance(circuit, Gate):
        alone = QuantumCircuit(circuit.num_qubits)
        alone.append(circuit, alone.qubits)
        circuit = alone
    _require_system_first(circuit)
    gate, cut = settle_circuit(circuit, "The block encoding"), size is not None
    size = _read_size(circuit, ancillas, size, matrix)
    encoding = CircuitEncoding(gate, size, _read_scale(circuit, scale), matrix)
    qubits = gate.num_qubits + encoding.num_qubits
    if qubits > _MOST_QUBITS or encoding.gates > min(_MOST_GATES, _MOST_WORK / 2**qubits):
        return encoding
    columns = _simulate_block(gate, encoding.num_qubits)[:, :size]
    if np.abs(columns).max() < _ROUND_OFF:
        raise InputError(
            f"The circuit's block is zero where its last {encoding.ancillas} qubits are 0. Check "
            "ancillas, and that the system is on the lowest qubits."
        )
    if matrix is not None:
        _require_same_matrix(columns, encoding.scale, matrix.toarray())
        return encoding
    if cut and np.abs(columns[size:]).max(initial=0) > _TOLERANCE:
        raise InputError(
            f"size = {size} is wrong: the block mixes those rows with later ones. Leave size out."
        )
    block = columns.real if np.abs(columns.imag).max() < _ROUND_OFF else columns
    return replace(encoding, matrix=encoding.scale * block[:size])


def _require_system_first(circuit: QuantumCircuit) -> None:
    """Refuse a circuit whose layout or registers show that the system is not on the low qubits."""
    layout, in_order = circuit.layout, list(range(circuit.num_qubits))
    if layout and not layout.initial_index_layout() == layout.routing_permutation() == in_order:
        raise InputError(
            "The block encoding has been transpiled, which has moved its qubits. Pass the circuit "
            "as it was before; it is compiled when it runs."
        )
    system = [register for register in circuit.qregs if register.name == "system"]
    misplaced = bool(system) and system[0][0] != circuit.qubits[0]
    if misplaced or circuit.qubits[:1] == circuit.ancillas[:1]:
        raise InputError(
            "The block encoding's registers put its ancillas before its system. Build the circuit "
            "with the system's register first."
        )


def _read_size(
    circuit: QuantumCircuit, ancillas: int | None, size: int | None, matrix: BlockEncoding | None
) -> int:
    """The rows of the matrix, from whatever tells them. All that do must agree."""
    total, sizes = circuit.num_qubits, {}
    if is_built_encoding(circuit):
        sizes["the builder of the circuit"] = circuit.metadata["size"]
    if matrix is not None:
        sizes["matrix"] = matrix.size
    if size is not None:
        sizes[f"size = {size}"] = checks.integer(size, "size", 1)
    if ancillas is not None:
        if checks.integer(ancillas, "ancillas") >= total:
            raise InputError(
                f"ancillas = {ancillas} leaves none of the circuit's {total} qubits for the "
                f"system. Give at most {total - 1}."
            )
        sizes[f"ancillas = {ancillas}"] = 2 ** (total - ancillas)
    if not sizes and circuit.qregs and circuit.qregs[0].name == "system":
        return 2 ** circuit.qregs[0].size
    if not sizes and circuit.ancillas:
        return 2 ** (total - circuit.num_ancillas)
    if not sizes:
        raise InputError(
            "Nothing tells which qubits hold the system. Give ancillas: the number of qubits, "
            "after the system's, that start and end at 0."
        )
    (source, rows), *others = sizes.items()
    width = checks.count_qubits(rows)
    if width > total:
        raise InputError(
            f"{rows} rows are too many for a circuit of {total} qubits. Check {source}."
        )
    for other, other_size in others:
        if checks.count_qubits(other_size) != width:
            raise InputError(
                f"By {other} the matrix has {other_size} rows, but by {source} it has {rows}, "
                f"which leaves {total - width} ancillas. Correct one of them."
            )
    return rows


def _read_scale(circuit: QuantumCircuit, scale: float | None) -> float:
    built = circuit.metadata["scale"] if is_built_encoding(circuit) else None
    if scale is None and built is None:
        raise InputError(
            "Nothing tells the scale of the block encoding. Give scale: the matrix is the block "
            "times that number, which is 1 if the block itself is meant."
        )
    scale = checks.between(built if scale is None else scale, "scale")
    if built is not None and abs(scale / built - 1) > _TOLERANCE:
        raise InputError(
            f"scale = {scale:g} is wrong: the circuit was built with the scale {built:.7g}. Leave "
            "scale out, and multiply the encoding if you want a multiple of it."
        )
    return scale


def _simulate_block(gate: Gate, width: int) -> np.ndarray:
    """All columns of the block in one run, in which further qubits hold each column's index."""
    from qiskit_aer import AerSimulator

    circuit = QuantumCircuit(gate.num_qubits + width)
    for qubit in range(width):
        circuit.h(qubit)
        circuit.cx(qubit, gate.num_qubits + qubit)
    circuit.append(gate, range(gate.num_qubits), copy=False)
    # Matrices stay whole, since their synthesis would cost digits.
    target = Target.from_configuration(
        ["cx", "ccx", "u", "unitary"], custom_name_mapping={"unitary": UnitaryGate}
    )
    flat = transpile(circuit, target=target, optimization_level=0, qubits_initially_zero=False)
    flat.save_statevector()
    state = AerSimulator(method="statevector").run(flat).result().get_statevector().data
    return 2 ** (width / 2) * state.reshape(2**width, -1)[:, : 2**width].T


def _require_same_matrix(columns: np.ndarray, scale: float, matrix: np.ndarray) -> None:
    """Refuse a block that is not the matrix over the scale, and say what would mend that."""
    wanted = np.pad(matrix, ((0, len(columns) - len(matrix)), (0, 0)))
    gap = np.abs(scale * columns - wanted).max()
    if gap <= _TOLERANCE * scale:
        return
    best = np.vdot(columns, wanted) / np.vdot(columns, columns)
    if np.abs(best * columns - wanted).max() > _TOLERANCE * abs(best):
        raise InputError(
            f"The circuit does not encode matrix: an entry is off by {gap:.2g}, and no scale would "
            "mend that. Check that the system is on the lowest qubits, with qubit 0 as its lowest "
            "bit, and that no gate is only approximated, as a time evolution is."
        )
    if abs(np.angle(best)) > _TOLERANCE:
        raise InputError(
            f"The circuit encodes matrix only up to a phase. Add {np.angle(best):.7g} to its "
            f"global_phase, and give scale={abs(best):.7g}."
        )
    raise InputError(f"scale = {scale:g} is wrong for this matrix. Give scale={best.real:.7g}.")
