"""A device's noise on one circuit: gates and readout that err, and idle qubits that decay."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import UnitaryGate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qalgos.backends.devices.mitigation import Misreads
from qalgos.backends.devices.timing import get_calibration, schedule
from qalgos.backends.devices.twirling import find_free_flips, twirl
from qalgos.backends.lowering import (
    list_operations,
    replace_variants,
    split_final_measurements,
    strip_variant,
)
from qalgos.backends.outcomes import Outcome, from_probabilities
from qalgos.backends.simulators.unreported import Unreported
from qalgos.numerics.channels import Channel, simulate_channels, to_transfer_matrix, to_z_rotation

_Life = tuple[float, float]
_NO_GATES = ("barrier", "delay", "measure", "reset", "store")
_FLIP = np.array([1, 1, -1, -1])  # What an X does to I, X, Y and Z.


@dataclass(frozen=True, eq=False)
class Noise:
    """For a circuit whose qubit k is the device's ``physical[k]``."""

    target: Target
    physical: list[int]
    misreads: Misreads
    unreported: Unreported = field(default_factory=Unreported)

    def life(self, qubit: int) -> _Life:
        """T1 and T2 of a qubit of the device."""
        own = self.target.qubit_properties and self.target.qubit_properties[qubit]
        t1 = getattr(own, "t1", None) or math.inf
        t2 = min(getattr(own, "t2", None) or math.inf, 2 * t1)
        drift = self.unreported.draw_drift("decay", qubit)
        return t1 / drift, t2 / drift

    def figures(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float, tuple[_Life, ...]]:
        """The duration and error of one of the circuit's gates, and its qubits' lives."""
        places = tuple(self.physical[qubit] for qubit in qubits)
        known = get_calibration(self.target, name, places)
        error = min(known.error * self.unreported.draw_drift(name, *places), 1.0)
        return known.duration, error, tuple(map(self.life, places))


@functools.lru_cache(maxsize=2048)
def _model_gate_error(
    seconds: float, error: float, lives: tuple[_Life, ...]
) -> QuantumError | None:
    """Aer's model: decay for the gate's duration, and depolarising for the rest of its error."""
    width = len(lives)
    target = Target(num_qubits=width, qubit_properties=[QubitProperties(*own) for own in lives])
    known = {tuple(range(width)): InstructionProperties(seconds, error)}
    target.add_instruction(Gate("gate", width, []), known)
    return next((found for *_, found in basic_device_gate_errors(target=target)), None)


def _compute_decay_matrix(seconds: float, life: _Life) -> np.ndarray:
    stays, coherent = (math.exp(-seconds / time) for time in life)
    decay = np.diag([1, coherent, coherent, stays])
    decay[3, 0] = 1 - stays
    return decay


def _compute_error_matrix(seconds: float, error: float, lives: tuple[_Life, ...]) -> np.ndarray:
    """The same in closed form: with drift no figure recurs, and Aer takes 30 ms for each."""
    decay = functools.reduce(np.kron, [_compute_decay_matrix(seconds, own) for own in lives[::-1]])
    size = 2 ** len(lives)
    fidelity = (np.trace(decay) / size + 1) / (size + 1)
    rest = min(error, size / (size + 1)) - (1 - fidelity)
    mixing = min(size * rest / (size * fidelity - 1), size**2 / (size**2 - 1)) if rest > 0 else 0
    return decay * np.r_[1, np.full(size**2 - 1, 1 - mixing)]


def build_noise_model(circuit: QuantumCircuit, noise: Noise) -> NoiseModel:
    """Gate and readout noise, for Aer."""
    used = {key for key in list_operations(circuit) if strip_variant(key[0]) not in _NO_GATES}
    model = NoiseModel(basis_gates=sorted({name for name, _ in used}))
    for name, qubits in sorted(used):
        if error := _model_gate_error(*noise.figures(name, qubits)):
            model.add_quantum_error(error, name, qubits)
    for qubit, (up, down) in enumerate(noise.misreads):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model


def add_circuit_noise(circuit: QuantumCircuit, noise: Noise) -> QuantumCircuit:
    """The circuit for Aer, with what its model cannot hold: decay, detuning and over-rotation."""
    result = circuit.copy_empty_like()
    idle, busy = dict.fromkeys(noise.physical, 0.0), dict.fromkeys(noise.physical, 0.0)
    wire = dict(zip(noise.physical, circuit.qubits, strict=True))
    decay = functools.cache(lambda q, t: thermal_relaxation_error(*noise.life(q), t))
    detuning = functools.cache(noise.unreported.draw_detuning)
    for step in schedule(circuit, noise.target, noise.physical):
        for qubit, seconds in step.idle():
            idle[qubit] += seconds
        if step.item.name not in ("barrier", "delay"):
            for qubit in step.qubits:
                if seconds := round(idle[qubit], 12):
                    result.append(decay(qubit, seconds), [wire[qubit]], copy=False)
                if angle := detuning(qubit) * (idle[qubit] + busy[qubit]):
                    result.rz(angle, wire[qubit])
                idle[qubit], busy[qubit] = 0.0, 0.0 if qubit in step.resting else step.length
            _append_over_rotated(result, step.item, noise.unreported)
    return replace_variants(result)


def _append_over_rotated(
    circuit: QuantumCircuit, item: CircuitInstruction, unreported: Unreported
) -> None:
    if item.is_control_flow():
        blocks = [block.copy_empty_like() for block in item.operation.blocks]
        for block, original in zip(blocks, item.operation.blocks, strict=True):
            for inner in original.data:
                _append_over_rotated(block, inner, unreported)
        item = item.replace(operation=item.operation.replace_blocks(blocks))
    elif (excess := unreported.compute_excess(item.operation)) is not None:
        circuit._append(CircuitInstruction(UnitaryGate(excess, check_input=False), item.qubits))
    circuit._append(item)


def _compute_idle_matrix(seconds: float, qubit: int, noise: Noise) -> np.ndarray:
    decay = _compute_decay_matrix(seconds, noise.life(qubit))
    return to_z_rotation(noise.unreported.draw_detuning(qubit) * seconds) @ decay


def _compute_pulse_matrices(
    gate: Gate, qubits: tuple[int, ...], noise: Noise
) -> tuple[np.ndarray, np.ndarray]:
    """The transfer matrices of a pulse as it turns out, and of the errors that follow it."""
    unitary, figures = gate.to_matrix(), noise.figures(gate.name, qubits)
    if (excess := noise.unreported.compute_excess(gate)) is not None:
        unitary = excess @ unitary
    rates = [noise.unreported.draw_detuning(noise.physical[qubit]) for qubit in reversed(qubits)]
    detuned = functools.reduce(np.kron, [to_z_rotation(rate * figures[0]) for rate in rates])
    return to_transfer_matrix(unitary), detuned @ _compute_error_matrix(*figures)


def _list_channels(
    circuit: QuantumCircuit, noise: Noise, averaged: bool, angles: np.ndarray
) -> Iterator[Channel]:
    """A static circuit and its noise.

    Args:
        averaged: Take each error's mean over all possible twirls.
        angles: Rows of values for the circuit's parameters, which are angles of Rz gates.
    """
    free, flipping = find_free_flips(circuit) if averaged else (), set[int]()
    index = {qubit: k for k, qubit in enumerate(noise.physical)}
    columns = dict(zip(circuit.parameters, angles.T, strict=True))
    idle = functools.cache(lambda seconds, qubit: _compute_idle_matrix(seconds, qubit, noise))
    pulses: dict[tuple[object, ...], tuple[np.ndarray, np.ndarray]] = {}

    def average_over_twirls(matrix: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
        for place in (place for place, qubit in enumerate(qubits) if qubit in flipping):
            signs = _FLIP[np.arange(len(matrix)) >> 2 * place & 3]
            matrix = matrix * np.equal.outer(signs, signs)
        return matrix

    for k, step in enumerate(schedule(circuit, noise.target, noise.physical)):
        for qubit, seconds in step.idle():
            own = (index[qubit],)
            yield average_over_twirls(idle(round(seconds, 12), qubit), own), own
        item, qubits = step.item, tuple(index[qubit] for qubit in step.qubits)
        if item.name == "rz":
            angle = item.params[0]
            yield to_z_rotation(columns[angle] if item.is_parameterized() else float(angle)), qubits
        elif item.name not in _NO_GATES:
            if item.name == "sx":
                (flipping.add if k in free else flipping.discard)(qubits[0])
            if (key := (item.name, qubits, *item.params)) not in pulses:
                pulses[key] = _compute_pulse_matrices(item.operation, qubits, noise)
            pulse, error = pulses[key]
            yield average_over_twirls(error, qubits) @ pulse, qubits


def simulate_distribution(
    circuit: QuantumCircuit, noise: Noise, twirls: int = 1, twirl_seed: int = 0
) -> Outcome:
    """The probability of each outcome of a static circuit over its twirls, misreads included."""
    measured = split_final_measurements(circuit)[1]
    read = {qubit: noise.misreads[qubit] for qubit in sorted(set(measured.values()))}
    averaged, angles = twirls > 1, np.zeros((1, 0))
    if averaged and noise.unreported.level:  # What is left of a coherent error depends on the set.
        (circuit, angles), averaged = twirl(circuit, twirls, twirl_seed), False
    channels = _list_channels(circuit, noise, averaged, angles)
    return from_probabilities(simulate_channels(channels, circuit.num_qubits, read), measured)
