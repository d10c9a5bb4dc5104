"""The Aer back end."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import DiagonalGate, Initialize, MCPhaseGate, MCXGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit_aer import AerSimulator
from qiskit_aer.library import (
    SaveAmplitudes,
    SaveProbabilities,
    SaveStatevector,
    SaveUnitary,
    SetStatevector,
)

from qalgos import checks
from qalgos.backends.deferral import defer_measurements
from qalgos.backends.lowering import drop_idle, lower, merge_phases, peel, split_measurements
from qalgos.backends.outcomes import Outcome, from_amplitudes, from_counts, seeds
from qalgos.errors import InputError, LimitError, QalgosWarning, RunError
from qalgos.limits import format_bytes, require_memory
from qalgos.progress import note

_GATES = {
    *("id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "sxdg", "rx", "ry", "rz", "p", "u"),
    *("cx", "cy", "cz", "cp", "swap", "ecr", "rxx", "ryy", "rzz", "ccx", "cswap"),
}
_SET_ELSEWHERE = {"shots", "seed_simulator", "noise_model", "executor"}
_DRAWN_ONE_BY_ONE = 50_000  # More shots are drawn at once from Aer's exact probabilities.
_DEFERRED_QUBITS = 20
_AMPLITUDES_A_SECOND = 7e8  # Through one gate, on two cores.
_WHOLE_STATE = ("automatic", "statevector")


def is_native(item: CircuitInstruction) -> bool:
    """Whether Aer's statevector method applies an instruction as it is."""
    if item.is_standard_gate():
        return item.name in _GATES
    gate = item.operation
    if isinstance(gate, MCXGate | MCPhaseGate):
        return gate.name in ("mcx", "mcphase")  # Open controls change the name.
    return isinstance(gate, UnitaryGate | DiagonalGate)


def fuse(block: QuantumCircuit) -> QuantumCircuit:
    """A narrow block as the product of its gates, if that is cheaper to apply than they are."""
    size, names = 2**block.num_qubits, block.count_ops()
    if size > 256 or block.num_clbits or "reset" in names:
        return merge_phases(block)
    if len(block.data) < max(8, size // 8) and names.get("unitary", 0) < 2:
        return block
    fused = block.copy_empty_like()
    fused.global_phase = 0
    block.append(SaveUnitary(block.num_qubits), block.qubits)
    product = AerSimulator(method="unitary").run(block, shots=1).result().data(0)["unitary"]
    fused.append(UnitaryGate(np.asarray(product), check_input=False), fused.qubits, copy=False)
    return fused


def _is_elementary(item: CircuitInstruction) -> bool:
    return item.is_standard_gate() and item.name in _GATES and item.name not in ("cswap", "ecr")


@dataclass(frozen=True)
class AerRunner:
    """Runs circuits on an ``AerSimulator`` that has no device's gate set or coupling."""

    simulator: AerSimulator = field(default_factory=AerSimulator)
    name: str = "aer"

    def exact(self, circuit: QuantumCircuit, span: range | None) -> Outcome | None:
        circuit = circuit if span else drop_idle(circuit)[0]
        parts = split_measurements(circuit)
        if (
            parts is None
            and span is None
            and (static := defer_measurements(circuit, _DEFERRED_QUBITS))
        ):
            parts = split_measurements(static)
        if parts is None or self.simulator.options.method not in (
            *_WHOLE_STATE,
            "matrix_product_state",
        ):
            return None
        body, measured = self._lowered(parts[0]), parts[1]
        if span is not None:
            options = self.simulator.options
            if options.precision != "double" or options.method not in _WHOLE_STATE:
                message = "These Aer options add an error of about 1e-6 to the promised bound."
                warnings.warn(message, QalgosWarning, stacklevel=2)
            return from_amplitudes(span, self._amplitudes(body, span))
        qubits = sorted(set(measured.values()))
        body.append(SaveProbabilities(len(qubits)), qubits, copy=False)
        probabilities = self._run(body, shots=1, enable_truncation=False)["probabilities"]
        seen = np.flatnonzero(probabilities > 1e-22)
        values = np.zeros(len(seen), np.int64 if circuit.num_clbits < 63 else object)
        for bit, qubit in measured.items():
            values |= (seen >> qubits.index(qubit) & 1).astype(values.dtype) << bit
        order = np.argsort(values)
        return Outcome(values[order], probabilities[seen][order])

    def _amplitudes(self, body: QuantumCircuit, span: range) -> np.ndarray:
        """What acts on the lowest qubits alone, at either end, runs on a small state."""
        width, tail = (len(span) - 1).bit_length(), None
        if (
            _worth_peeling(body, width)
            and span.start % 2**width == 0
            and self.simulator.options.method in _WHOLE_STATE
        ):
            head, body, tail = peel(body, width)
            body.data.insert(
                0,
                CircuitInstruction(
                    Initialize(self._state(head), normalize=True), body.qubits[:width]
                ),
            )
        body.append(SaveAmplitudes(body.num_qubits, list(span)), body.qubits, copy=False)
        amplitudes = np.asarray(self._run(body, shots=1, enable_truncation=False)["amplitudes"])
        if tail is None or not (norm := np.linalg.norm(amplitudes)):
            return amplitudes
        tail.data.insert(0, CircuitInstruction(SetStatevector(amplitudes / norm), tail.qubits))
        return norm * self._state(tail)

    def _state(self, circuit: QuantumCircuit) -> np.ndarray:
        circuit.append(SaveStatevector(circuit.num_qubits), circuit.qubits, copy=False)
        return np.asarray(self._run(circuit, shots=1, enable_truncation=False)["statevector"])

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        outcomes, seed = [], self.simulator.options.seed_simulator if seed is None else seed
        for circuit, own_seed in zip(circuits, seeds(seed, len(circuits)), strict=True):
            circuit = drop_idle(circuit)[0]
            if shots > max(_DRAWN_ONE_BY_ONE, 2**circuit.num_clbits) and (
                exact := self.exact(circuit, None)
            ):
                drawn = np.random.default_rng(own_seed).multinomial(
                    shots, exact.probabilities / exact.probabilities.sum()
                )
                seen = zip(exact.values.tolist(), drawn.tolist(), strict=True)
                outcomes.append(from_counts({value: count for value, count in seen if count}))
            else:
                outcomes.append(self.counts(self._lowered(circuit), shots, own_seed))
        return outcomes

    def counts(self, circuit: QuantumCircuit, shots: int, seed: int, **options: Any) -> Outcome:
        """Sample a circuit that is already in Aer's gates and has no idle qubit."""
        if (
            "noise_model" not in options
            and sys.platform != "darwin"
            and circuit.has_control_flow_op()
        ):
            # Shots share a state until a measurement parts them. Aer calls this unstable on macOS.
            options |= {"shot_branching_enable": True, "shot_branching_sampling_enable": True}
        # Aer's own removal of idle qubits fails on some conditionals.
        data = self._run(
            circuit, shots=shots, seed_simulator=seed, enable_truncation=False, **options
        )
        return from_counts({int(value, 16): count for value, count in data["counts"].items()})

    def _lowered(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self.simulator.options.method not in _WHOLE_STATE:
            return lower(circuit, _is_elementary)
        require_statevector(circuit.num_qubits)
        return merge_phases(lower(circuit, is_native, fuse=fuse))

    def _run(self, circuit: QuantumCircuit, **options: Any) -> dict[str, Any]:
        if circuit.num_qubits < 12 and options["shots"] == 1:
            options["max_parallel_threads"] = 1  # Waking threads would take longer than the job.
        if self.simulator.options.method in _WHOLE_STATE and circuit.num_qubits > 12:
            _check_time(circuit, options["shots"])
        try:
            result = self.simulator.run(circuit, **options).result()
        except (QiskitError, RuntimeError, TypeError) as error:
            raise RunError(f"Aer could not run the circuit: {error}") from error
        if not result.success:
            raise RunError(f"Aer could not run the circuit: {result.status}")
        return result.data(0)


def _check_time(circuit: QuantumCircuit, shots: int) -> None:
    """Announce a long run, and refuse one of hours."""
    passes = sum(
        2 ** len(item.qubits) / 2 if item.name == "unitary" else 1 for item in circuit.data
    )
    passes *= min(shots, 100) if circuit.has_control_flow_op() else 1
    seconds = passes * 2.0 ** min(circuit.num_qubits, 200) / _AMPLITUDES_A_SECOND
    job = f"{len(circuit.data):,} gates on {circuit.num_qubits} qubits"
    if seconds > 2 * 3600:
        raise LimitError(
            f"Aer would take hours over {job}. Use a smaller problem, or for arithmetic "
            "backend='sparse'."
        )
    if seconds > 45:
        memory = format_bytes(16 * 2**circuit.num_qubits)
        note(f"Simulating {job} takes about {seconds / 60:.0f} min and {memory}.")


def _worth_peeling(body: QuantumCircuit, width: int) -> bool:
    """A dense unitary on w qubits costs 2^w operations for each amplitude of the whole state."""
    dense = any(item.name == "unitary" and len(item.qubits) == width for item in body.data)
    return dense and body.num_qubits + width >= 28


def require_statevector(qubits: int) -> None:
    """Refuse a simulation whose state does not fit in memory."""
    require_memory(
        16 * 2**qubits,
        f"Simulating {qubits} qubits",
        "Use a smaller problem or a looser accuracy; estimate() and --dry-run price it unrun.",
    )


def aer_simulator(options: Mapping[str, Any]) -> AerSimulator:
    """An ``AerSimulator`` with a profile's options."""
    for name in options:
        checks.choice(name, "Aer option", sorted(set(AerSimulator().options) - _SET_ELSEWHERE))
    try:
        return AerSimulator(**options)
    except (QiskitError, TypeError, ValueError) as error:
        raise InputError(f"Aer does not accept the profile's options: {error}") from error
