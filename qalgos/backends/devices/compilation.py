"""Compiling circuits for a device."""

import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from qalgos.backends.cost import block_cost
from qalgos.backends.devices.cost import DeviceCost, device_cost
from qalgos.backends.lines import line_layout
from qalgos.backends.profiles import Profile
from qalgos.errors import InputError, LimitError

_DEAD = 0.25  # A coupler that errs this often is avoided.
_COMPILE_UP_TO = 200_000  # Two-qubit gates before routing.
_ROUTING = 2.5  # The usual growth of a large circuit on a heavy-hex lattice.


@dataclass(frozen=True, eq=False)
class Compiled:
    """Circuits in a device's own gates, and what each costs."""

    circuits: tuple[QuantumCircuit, ...]
    costs: tuple[DeviceCost, ...]


def working_target(backend: BackendV2) -> Target:
    """The device without its dead couplers and faulty qubits."""
    source = backend.target
    if source.build_coupling_map() is None:
        return source
    properties = backend.properties() if hasattr(backend, "properties") else None
    faulty = set(properties.faulty_qubits()) if properties else set()
    target = Target(
        num_qubits=source.num_qubits, dt=source.dt, qubit_properties=source.qubit_properties
    )
    for name in source.operation_names:
        operation = source.operation_from_name(name)
        if isinstance(operation, type):
            target.add_instruction(operation, name=name)
        elif not name.startswith(("measure_", "reset_")):  # Variants that Aer cannot run.
            places = {
                qubits: known
                for qubits, known in source[name].items()
                if qubits is None
                or len(qubits) == 1
                or (faulty.isdisjoint(qubits) and (getattr(known, "error", 0) or 0) < _DEAD)
            }
            target.add_instruction(operation, places, name=name)
    return target


def missing_features(
    circuits: Sequence[QuantumCircuit], available: Collection[str] | None
) -> list[str]:
    """The dynamic operations that the circuits use and that are not available."""
    if available is None:
        return []
    used = {name for circuit in circuits for name in circuit.count_ops()}
    return sorted((used & {"reset", *CONTROL_FLOW_OP_NAMES}) - set(available))


def compile_all(circuits: Sequence[QuantumCircuit], target: Target, profile: Profile) -> Compiled:
    """The best compilation of each circuit."""
    best = [_compile(circuit, target, profile) for circuit in circuits]
    return Compiled(tuple(circuit for circuit, _ in best), tuple(cost for _, cost in best))


def price(circuit: QuantumCircuit, target: Target, profile: Profile) -> DeviceCost:
    """A circuit's cost on a device; extrapolated if the circuit is too large to compile."""
    _require_width(circuit, target)
    bound = block_cost(circuit)
    if bound.two_qubit_gates <= _COMPILE_UP_TO:
        return _compile(circuit, target, profile)[1]
    pairs = [known for name in target for q, known in target[name].items() if known and len(q) == 2]
    error = statistics.median([known.error or 0.0 for known in pairs] or [0.0])
    duration = statistics.median([known.duration or 0.0 for known in pairs] or [0.0])
    gates, depth = int(_ROUTING * bound.two_qubit_gates), int(_ROUTING * bound.depth)
    return DeviceCost(
        bound.qubits,
        gates,
        depth,
        False,
        duration=depth * duration / 2,
        error_free=(1 - error) ** gates,
    )


def _require_width(circuit: QuantumCircuit, target: Target) -> None:
    if target.num_qubits and circuit.num_qubits > target.num_qubits:
        raise LimitError(
            f"The circuit has {circuit.num_qubits} qubits and the device {target.num_qubits}. Use "
            "a smaller problem or a larger device."
        )


def _compile(
    circuit: QuantumCircuit, target: Target, profile: Profile
) -> tuple[QuantumCircuit, DeviceCost]:
    _require_width(circuit, target)
    gates = block_cost(circuit).two_qubit_gates
    if gates > _COMPILE_UP_TO:
        raise LimitError(
            f"The circuit has about {gates:,} two-qubit gates, so a device would return noise. "
            f"The limit for compiling is {_COMPILE_UP_TO:,}. Use a smaller problem or a noiseless "
            "simulator."
        )
    # No choice of seed rescues a large circuit.
    tries = max(1, min(profile.seeds, 150 * profile.seeds // (gates + 1)))
    candidates = []
    coupled = target.build_coupling_map() is not None
    line = line_layout(circuit, target) if coupled else None
    for seed, layout in enumerate(
        [line] * bool(line) + [None] * (tries if coupled and not line else 1)
    ):
        manager = generate_preset_pass_manager(
            profile.optimization_level, target=target, seed_transpiler=seed, initial_layout=layout
        )
        try:
            compiled = manager.run(circuit)
        except TranspilerError as error:
            raise InputError(f"The circuit cannot be compiled for this device: {error}") from error
        candidates.append((compiled, device_cost(compiled, target)))
    return max(candidates, key=lambda pair: (pair[1].error_free, -pair[1].two_qubit_gates))
