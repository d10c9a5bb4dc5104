"""A device's noise on one circuit: gates and readout that err, and idle qubits that decay."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qalgos.backends.devices.mitigation import Misreads
from qalgos.backends.devices.timing import get_calibration, schedule
from qalgos.backends.devices.twirling import find_free_flips
from qalgos.backends.lowering import (
    list_operations,
    replace_variants,
    split_final_measurements,
    strip_variant,
)
from qalgos.backends.outcomes import Outcome, from_probabilities
from qalgos.numerics.channels import Channel, simulate_channels, to_transfer_matrix

_Life = tuple[float, float]
_NO_GATES = ("barrier", "delay", "measure", "reset", "store")
_FLIP = np.array([1, 1, -1, -1])  # What an X does to I, X, Y and Z.


@dataclass(frozen=True, eq=False)
class Noise:
    """For a circuit whose qubit k is the device's ``physical[k]``."""

    target: Target
    physical: list[int]
    misreads: Misreads

    def life(self, qubit: int) -> _Life:
        """T1 and T2 of a qubit of the device."""
        own = self.target.qubit_properties and self.target.qubit_properties[qubit]
        t1 = getattr(own, "t1", None) or math.inf
        return t1, min(getattr(own, "t2", None) or math.inf, 2 * t1)

    def figures(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float, tuple[_Life, ...]]:
        """The duration and error of one of the circuit's gates, and its qubits' lives."""
        places = tuple(self.physical[qubit] for qubit in qubits)
        known = get_calibration(self.target, name, places)
        return known.duration, known.error, tuple(map(self.life, places))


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


@functools.lru_cache(maxsize=2048)
def _compute_error_matrix(seconds: float, error: float, lives: tuple[_Life, ...]) -> np.ndarray:
    found = _model_gate_error(seconds, error, lives)
    return PTM(found.to_quantumchannel()).data.real if found else np.eye(4 ** len(lives))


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


def add_decay(circuit: QuantumCircuit, noise: Noise) -> QuantumCircuit:
    """The circuit for Aer, with the decay of each qubit's idle time before its next operation."""
    result, idle = circuit.copy_empty_like(), dict.fromkeys(noise.physical, 0.0)
    wire = dict(zip(noise.physical, circuit.qubits, strict=True))
    decay = functools.cache(lambda q, t: thermal_relaxation_error(*noise.life(q), t))
    for step in schedule(circuit, noise.target, noise.physical):
        for qubit, seconds in step.idle():
            idle[qubit] += seconds
        if step.item.name not in ("barrier", "delay"):
            for qubit in step.qubits:
                if seconds := round(idle[qubit], 12):
                    result.append(decay(qubit, seconds), [wire[qubit]], copy=False)
                idle[qubit] = 0.0
            result._append(step.item)
    return replace_variants(result)


def list_channels(circuit: QuantumCircuit, noise: Noise, twirled: bool) -> Iterator[Channel]:
    """A static circuit and its noise. If ``twirled``, the noise is the mean over the twirls."""
    free, flipping = find_free_flips(circuit) if twirled else (), set[int]()
    index = {qubit: k for k, qubit in enumerate(noise.physical)}

    def average_over_twirls(matrix: np.ndarray, qubits: tuple[int, ...]) -> Channel:
        for place in (place for place, qubit in enumerate(qubits) if qubit in flipping):
            signs = _FLIP[np.arange(len(matrix)) >> 2 * place & 3]
            matrix = matrix * np.equal.outer(signs, signs)
        return matrix, qubits

    for k, step in enumerate(schedule(circuit, noise.target, noise.physical)):
        for qubit, seconds in step.idle():
            stays, coherent = (math.exp(-seconds / life) for life in noise.life(qubit))
            decay = np.diag([1, coherent, coherent, stays])
            decay[3, 0] = 1 - stays
            yield average_over_twirls(decay, (index[qubit],))
        if (name := step.item.name) not in _NO_GATES:
            qubits = tuple(index[qubit] for qubit in step.qubits)
            yield to_transfer_matrix(step.item.operation.to_matrix()), qubits
            if name == "sx":
                (flipping.add if k in free else flipping.discard)(qubits[0])
            if name != "rz":
                yield average_over_twirls(
                    _compute_error_matrix(*noise.figures(name, qubits)), qubits
                )


def simulate_distribution(circuit: QuantumCircuit, noise: Noise, twirled: bool) -> Outcome:
    """The probability of each outcome of a static circuit, misreads included."""
    measured = split_final_measurements(circuit)[1]
    read = {qubit: noise.misreads[qubit] for qubit in sorted(set(measured.values()))}
    channels = list_channels(circuit, noise, twirled)
    return from_probabilities(simulate_channels(channels, circuit.num_qubits, read), measured)
