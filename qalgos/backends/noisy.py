"""Noisy local simulation of IBM's device snapshots."""

import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors

from qalgos import checks
from qalgos.backends.aer import AerRunner, require_statevector
from qalgos.backends.devices.mitigation import misreads
from qalgos.backends.lowering import drop_idle, split_measurements
from qalgos.backends.outcomes import Outcome, seeds
from qalgos.errors import LimitError

_MOST_WORK = 5e11  # Amplitudes times gates: roughly a quarter of an hour.


def fake_classes() -> dict[str, type[BackendV2]]:
    """The snapshots that the installed Runtime client ships, by name."""
    from qiskit_ibm_runtime import fake_provider

    classes = [getattr(fake_provider, name) for name in dir(fake_provider) if name[:4] == "Fake"]
    named = {getattr(kind, "backend_name", None): kind for kind in classes}
    return {name: named[name] for name in sorted(filter(None, named))}


@functools.cache
def fake_backend(name: str) -> BackendV2:
    """A snapshot by its name, such as ``fake_fez``."""
    classes = fake_classes()
    kind = classes[checks.choice(name, "fake device", classes)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return kind()


@dataclass(frozen=True)
class NoisyRunner:
    """Runs compiled circuits on Aer, with the noise of the qubits that they use."""

    device: BackendV2
    aer: AerRunner

    @property
    def name(self) -> str:
        return self.device.name

    def exact(self, circuit: QuantumCircuit, span: range | None) -> None:
        return None

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        jobs = [drop_idle(circuit) for circuit in circuits]
        methods = [_method(small, shots) for small, _ in jobs]
        outcomes = []
        for (small, qubits), method, own_seed in zip(
            jobs, methods, seeds(seed, len(jobs)), strict=True
        ):
            options = {"method": method} if self.aer.simulator.options.method == "automatic" else {}
            model = noise_model(small, qubits, self.device)
            outcomes.append(self.aer.counts(small, shots, own_seed, noise_model=model, **options))
        return outcomes


def _method(circuit: QuantumCircuit, shots: int) -> str:
    """The cheaper of one density matrix and one state for each shot."""
    size = 2**circuit.num_qubits
    require_statevector(circuit.num_qubits)
    mixed = split_measurements(circuit) is not None and size < min(4 * shots, 2**14)
    if (work := len(circuit.data) * size * (size if mixed else 4 * shots)) > _MOST_WORK:
        raise LimitError(
            f"A noisy simulation of {circuit.num_qubits} qubits, {len(circuit.data):,} gates and "
            f"{shots:,} shots would take about {work / _MOST_WORK / 4:.2g} hours. Use fewer shots, "
            "a smaller problem, or a noiseless back end."
        )
    return "density_matrix" if mixed else "statevector"


def _operations(
    circuit: QuantumCircuit, places: Sequence[int]
) -> Iterator[tuple[str, tuple[int, ...]]]:
    where = dict(zip(circuit.qubits, places, strict=True))
    for item in circuit.data:
        qubits = tuple(where[qubit] for qubit in item.qubits)
        if item.is_control_flow():
            for block in item.operation.blocks:
                yield from _operations(block, qubits)
        else:
            yield item.name, qubits


def noise_model(circuit: QuantumCircuit, physical: list[int], backend: BackendV2) -> NoiseModel:
    """Gate and readout noise for a circuit whose qubit k is the device's ``physical[k]``."""
    device = backend.target
    used = sorted(set(_operations(circuit, range(circuit.num_qubits))))
    lives = device.qubit_properties and [device.qubit_properties[qubit] for qubit in physical]
    target = Target(num_qubits=len(physical), qubit_properties=lives)
    for name in sorted({name for name, _ in used} & set(device) - {"delay"}):
        places = {q: device[name].get(tuple(physical[k] for k in q)) for n, q in used if n == name}
        target.add_instruction(device.operation_from_name(name), places)
    model = NoiseModel(basis_gates=list(target))
    for name, qubits, error in basic_device_gate_errors(
        target=target, thermal_relaxation=bool(lives)
    ):
        model.add_quantum_error(error, name, qubits)
    for qubit, (up, down) in enumerate(misreads(backend, physical)):
        model.add_readout_error([[1 - up, up], [down, 1 - down]], [qubit])
    return model
