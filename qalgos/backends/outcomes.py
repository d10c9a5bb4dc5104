"""What goes to a back end and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of one circuit. Bit k of a value is the circuit's classical bit k.

    Attributes:
        values: The outcomes seen, as integers.
        probabilities: Their frequencies, after any mitigation, or their exact probabilities.
        shots: Independent samples that the frequencies are worth; None if they are exact.
        counts: The raw counts.
        amplitudes: The amplitudes of ``values``, if those were asked for.
        expectations: In place of all else, what an Estimator measured.
    """

    values: np.ndarray
    probabilities: np.ndarray
    shots: float | None = None
    counts: Mapping[int, int] | None = None
    amplitudes: np.ndarray | None = None
    expectations: np.ndarray | None = None

    def items(self) -> list[tuple[int, float]]:
        """Each outcome with its probability."""
        return list(zip(self.values.tolist(), self.probabilities.tolist(), strict=True))

    def likeliest(self, most: int) -> list[int]:
        """Up to ``most`` outcomes, likeliest first."""
        return self.values[np.argsort(-self.probabilities.round(12), kind="stable")[:most]].tolist()


def integers(values: Sequence[int]) -> np.ndarray:
    """An array of outcomes; Python integers where 63 bits are too few."""
    return np.array(values, dtype=np.int64 if max(values, default=0) < 2**63 else object)


def from_counts(counts: Mapping[int, int]) -> Outcome:
    """The outcome of a run with shots."""
    ordered = dict(sorted(counts.items()))
    shots = sum(ordered.values())
    return Outcome(
        integers(list(ordered)), np.array(list(ordered.values())) / shots, shots, ordered
    )


def from_amplitudes(span: range, amplitudes: np.ndarray) -> Outcome:
    """The outcome of an exact run that read the basis states in ``span``."""
    return Outcome(np.arange(span.start, span.stop), np.abs(amplitudes) ** 2, amplitudes=amplitudes)


def from_sampler(data: DataBin, circuit: QuantumCircuit) -> Outcome:
    """The outcome in a sampler's data, which holds one bit array for each register."""
    bits = np.zeros((data[circuit.cregs[0].name].num_shots, circuit.num_clbits), bool)
    for register in circuit.cregs:
        columns = [circuit.find_bit(bit).index for bit in register]
        bits[:, columns] = data[register.name].to_bool_array(order="little")
    rows, counts = np.unique(np.packbits(bits, 1, "little"), axis=0, return_counts=True)
    values = [int.from_bytes(row.tobytes(), "little") for row in rows]
    return from_counts(dict(zip(values, counts.tolist(), strict=True)))


def seeds(seed: int | None, count: int) -> list[int]:
    """Widely spaced seeds: in Aer, nearby seeds replay each other's shots."""
    return (np.random.SeedSequence(seed).generate_state(count) >> 1).tolist()


class Runner(Protocol):
    """A back end."""

    @property
    def name(self) -> str: ...

    def exact(self, circuit: QuantumCircuit, span: range | None) -> Outcome | None:
        """The amplitudes in ``span``, or without it the probabilities; None if it cannot."""

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        """Run each circuit ``shots`` times."""
