"""Any Qiskit sampler or backend object."""

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import BaseSamplerV2, SamplerPubResult
from qiskit.providers import BackendV2

from qalgos.backends.cost import BASIS
from qalgos.backends.lowering import open_for_transpiler
from qalgos.backends.outcomes import Outcome, from_counts, from_sampler, list_shots, spawn_seeds
from qalgos.errors import RunError


@dataclass(frozen=True)
class SamplerRunner:
    """Runs circuits on the caller's sampler, whose own seed applies.

    Attributes:
        compiled: The sampler takes the circuits as they come.
    """

    sampler: BaseSamplerV2
    name: str
    compiled: bool

    def exact(self, circuit: QuantumCircuit, span: range | None) -> None:
        return None

    def translate(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit in the gates that the sampler is given."""
        if self.compiled:
            return circuit
        return transpile(open_for_transpiler(circuit), basis_gates=BASIS, optimization_level=1)

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int | Sequence[int], seed: int | None
    ) -> list[Outcome]:
        circuits = [self.translate(circuit) for circuit in circuits]
        try:
            results = self._run(circuits, list_shots(shots, len(circuits)))
        except QiskitError as error:
            raise RunError(f"{self.name} could not run the circuits: {error}") from error
        return [from_sampler(r.data, c) for r, c in zip(results, circuits, strict=True)]

    def _run(self, circuits: list[QuantumCircuit], shots: list[int]) -> list[SamplerPubResult]:
        """Run one job; or one for each number of shots, if the sampler cannot mix them."""
        if len(set(shots)) > 1:
            pubs = [(circuit, None, count) for circuit, count in zip(circuits, shots, strict=True)]
            try:
                job = self.sampler.run(pubs, shots=shots[0])
            except (QiskitError, AttributeError, TypeError):
                pass  # The Runtime client refuses this, and a simple sampler takes only circuits.
            else:
                return list(job.result())
        results: dict[int, SamplerPubResult] = {}
        for count in dict.fromkeys(shots):
            chosen = [k for k in range(len(circuits)) if shots[k] == count]
            job = self.sampler.run([circuits[k] for k in chosen], shots=count)
            results.update(zip(chosen, job.result(), strict=True))
        return [results[k] for k in range(len(circuits))]


@dataclass(frozen=True)
class BackendRunner:
    """Runs compiled circuits through a backend's own ``run``."""

    backend: BackendV2
    name: str

    def exact(self, circuit: QuantumCircuit, span: range | None) -> None:
        return None

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int | Sequence[int], seed: int | None
    ) -> list[Outcome]:
        seeded = seed is not None and hasattr(self.backend.options, "seed_simulator")
        outcomes, seeds = [], spawn_seeds(seed, len(circuits))
        for circuit, count, own_seed in zip(
            circuits, list_shots(shots, len(circuits)), seeds, strict=True
        ):
            options = {"seed_simulator": own_seed} if seeded else {}
            try:
                counts = self.backend.run(circuit, shots=count, **options).result().get_counts()
            except QiskitError as error:
                raise RunError(f"{self.name} could not run the circuit: {error}") from error
            outcomes.append(from_counts({int(k.replace(" ", ""), 2): n for k, n in counts.items()}))
        return outcomes
