"""Noisy local simulation of IBM's device snapshots."""

import functools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qalgos.backends.devices.mitigation import get_misreads
from qalgos.backends.devices.target import build_working_target
from qalgos.backends.devices.twirling import twirl
from qalgos.backends.lowering import drop_idle, split_measurements
from qalgos.backends.outcomes import Outcome, draw_shots, from_counts, list_shots, spawn_seeds
from qalgos.backends.simulators.aer import AerRunner, require_statevector
from qalgos.backends.simulators.noise import (
    Noise,
    add_circuit_noise,
    build_noise_model,
    simulate_distribution,
)
from qalgos.backends.simulators.unreported import Unreported
from qalgos.host.limits import require_time
from qalgos.host.progress import progress
from qalgos.inputs import checks

_SECONDS_FOR_WORK = 1.8e-9  # For each amplitude and noisy gate, on two cores.
_MIXED_QUBITS = 12  # Their density matrix takes 64 MB, and 30 ms a gate.


def list_fake_classes() -> dict[str, type[BackendV2]]:
    """The snapshots that the installed Runtime client ships, by name."""
    from qiskit_ibm_runtime import fake_provider

    classes = [getattr(fake_provider, name) for name in dir(fake_provider) if name[:4] == "Fake"]
    named = {getattr(kind, "backend_name", None): kind for kind in classes}
    return {name: named[name] for name in sorted(filter(None, named))}


@functools.cache
def load_fake_backend(name: str) -> BackendV2:
    """A snapshot by its name, such as ``fake_fez``."""
    classes = list_fake_classes()
    kind = classes[checks.choice(name, "fake device", classes)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        device = kind()
    # A snapshot never changes, yet would parse its calibration at each call, in 40 ms or more.
    device.properties = functools.cache(device.properties)
    return device


@dataclass(frozen=True)
class NoisyRunner:
    """Runs compiled circuits with the noise of the qubits that they use.

    Attributes:
        aer_only: The user has set options of Aer, so it must do the work.
        unreported_noise: The level of the errors that the calibration does not report.
        twirls: For each circuit, how many twirls a real device would run. The default is 1.
    """

    device: BackendV2
    aer: AerRunner
    aer_only: bool = False
    unreported_noise: float = 0.0
    twirls: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.device.name

    def exact(self, circuit: QuantumCircuit, span: range | None) -> None:
        return None

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int | Sequence[int], seed: int | None
    ) -> list[Outcome]:
        target, twirls = build_working_target(self.device), self.twirls or [1] * len(circuits)
        *seeds, job_seed = spawn_seeds(seed, len(circuits) + 1)
        unreported = Unreported(self.unreported_noise, self.name, job_seed)
        qubits = list(range(self.device.num_qubits))
        misreads = unreported.drift_misreads(get_misreads(self.device, qubits), qubits)
        whole = Noise(target, qubits, misreads, unreported)
        shots = list_shots(shots, len(circuits))
        runs = [
            self._prepare_run(circuit, k, whole, twirls[k], shots[k])
            for k, circuit in enumerate(circuits)
        ]
        outcomes = []
        with progress(f"Simulating {self.name}", len(runs)) as task:
            for run, own_seed in zip(runs, seeds, strict=True):
                outcomes.append(run(own_seed))
                task.advance()
        return outcomes

    def _prepare_run(
        self, circuit: QuantumCircuit, position: int, whole: Noise, twirls: int, shots: int
    ) -> Callable[[int], Outcome]:
        """The cheapest way to run a circuit, as a function of the seed; or a refusal.

        Args:
            position: The circuit's in its plan, which seeds its twirls, as for a real device.
            whole: The noise of all the device's qubits.
        """
        small, physical = drop_idle(circuit, keep_barriers=True)
        size, static = 2**small.num_qubits, split_measurements(small) is not None
        require_statevector(small.num_qubits)
        noise = replace(
            whole, physical=physical, misreads=tuple(whole.misreads[q] for q in physical)
        )
        task = (
            f"Simulating {small.num_qubits} noisy qubits, {len(small.data):,} gates and "
            f"{shots:,} shots"
        )
        if static and small.num_qubits <= _MIXED_QUBITS and not self.aer_only:
            work = small.num_nonlocal_gates() * size**2 * (twirls if self.unreported_noise else 1)
            require_time(work * _SECONDS_FOR_WORK, task, self.aer.force)
            return lambda seed: draw_shots(
                simulate_distribution(small, noise, twirls, position), shots, seed
            )
        mixed = static and size < min(4 * shots / twirls, 2**14)
        work = len(small.data) * size * (size * twirls if mixed else 4 * shots)
        require_time(seconds := work * _SECONDS_FOR_WORK, task, self.aer.force)
        options = {"noise_model": build_noise_model(small, noise)}
        if self.aer.simulator.options.method == "automatic":
            options["method"] = "density_matrix" if mixed else "statevector"

        def run(seed: int) -> Outcome:
            instances, counts = [small], Counter[int]()
            if twirls > 1:
                template, rows = twirl(small, twirls, position)
                instances = [template.assign_parameters(row) for row in rows]
            for instance, own in zip(instances, spawn_seeds(seed, twirls), strict=True):
                erring, each = add_circuit_noise(instance, noise), math.ceil(shots / twirls)
                seen = self.aer.counts(erring, each, own, seconds / twirls, **options)
                counts.update(seen.counts)
            return from_counts(counts)

        return run
