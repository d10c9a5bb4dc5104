"""Any Qiskit sampler or backend object."""

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2

from qalgos.backends.cost import BASIS
from qalgos.backends.outcomes import Outcome, from_sampler


@dataclass(frozen=True)
class SamplerRunner:
    """Runs circuits on a sampler that belongs to no device. Its own seed applies."""

    sampler: BaseSamplerV2
    name: str

    def exact(self, circuit: QuantumCircuit, span: range | None) -> None:
        return None

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        flat = [transpile(c, basis_gates=BASIS, optimization_level=1) for c in circuits]
        results = self.sampler.run(flat, shots=shots).result()
        return [from_sampler(r.data, c) for r, c in zip(results, flat, strict=True)]
