"""What goes to a back end and what comes back."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin

from qalgos.host.storage import stored

FAILED = ("ERROR", "CANCELLED", "DELETED")
"""The states of a job that has ended without outcomes."""

_ROUND_OFF = 1e-22  # A smaller probability stands for 0.


@stored(eq=False)
class Outcome:
    """The result of one circuit. Bit k of a value is the circuit's classical bit k.

    Attributes:
        values: The outcomes seen, as integers.
        probabilities: Their frequencies, after any mitigation, or their exact probabilities.
        shots: Independent samples that the frequencies are worth; None if they are exact.
        counts: The raw counts.
        amplitudes: The amplitudes of ``values``, if those were asked for.
        expectations: In place of all else, what an Estimator measured.
        quasi: Mitigated frequencies before they were made a distribution. Some may be negative,
            but their sums are unbiased.
    """

    values: np.ndarray
    probabilities: np.ndarray
    shots: float | None = None
    counts: Mapping[int, int] | None = None
    amplitudes: np.ndarray | None = None
    expectations: np.ndarray | None = None
    quasi: np.ndarray | None = None

    @property
    def unbiased(self) -> np.ndarray:
        return self.probabilities if self.quasi is None else self.quasi

    def items(self) -> list[tuple[int, float]]:
        """Each outcome with its probability."""
        pairs = zip(self.values.tolist(), self.probabilities.tolist(), strict=True)
        return [pair for pair in pairs if pair[1] > 0]

    def likeliest(self, most: int) -> list[int]:
        """Up to ``most`` outcomes, likeliest first."""
        top = np.argsort(-self.probabilities.round(12), kind="stable")[:most]
        return self.values[top[self.probabilities[top] > 0]].tolist()


def as_integers(values: Sequence[int]) -> np.ndarray:
    """An array of outcomes; Python integers where 63 bits are too few."""
    return np.array(values, dtype=np.int64 if max(values, default=0) < 2**63 else object)


def from_counts(counts: Mapping[int, int]) -> Outcome:
    """The outcome of a run with shots."""
    ordered = dict(sorted(counts.items()))
    shots = sum(ordered.values())
    frequencies = np.array(list(ordered.values())) / shots
    return Outcome(as_integers(list(ordered)), frequencies, shots, ordered)


def from_quasi(raw: Outcome, values: np.ndarray, quasi: np.ndarray, shots: float) -> Outcome:
    """A corrected outcome. Its probabilities are the distribution nearest to ``quasi``."""
    falling = np.sort(quasi)[::-1]
    shift = np.max((np.cumsum(falling) - 1) / np.arange(1, len(quasi) + 1))
    return Outcome(values, np.maximum(quasi - shift, 0), shots, raw.counts, quasi=quasi)


def from_probabilities(probabilities: np.ndarray, measured: Mapping[int, int]) -> Outcome:
    """An exact outcome, from the distribution of the measured qubits and {classical bit: qubit}."""
    qubits, seen = sorted(set(measured.values())), np.flatnonzero(probabilities > _ROUND_OFF)
    values = np.zeros(len(seen), np.int64 if max(measured, default=0) < 62 else object)
    for bit, qubit in measured.items():
        values |= (seen >> qubits.index(qubit) & 1).astype(values.dtype) << bit
    order = np.argsort(values)
    return Outcome(values[order], probabilities[seen][order])


def draw_shots(source: Outcome, shots: int, seed: int | np.random.Generator) -> Outcome:
    """Shots drawn from an outcome's probabilities."""
    shares = source.probabilities / source.probabilities.sum()
    counts = np.random.default_rng(seed).multinomial(shots, shares)
    values, counts = source.values[counts > 0], counts[counts > 0]
    seen = dict(zip(values.tolist(), counts.tolist(), strict=True))
    return Outcome(values, counts / shots, shots, seen)


def from_amplitudes(span: range, amplitudes: np.ndarray) -> Outcome:
    """The outcome of an exact run that read the basis states in ``span``."""
    return Outcome(np.arange(span.start, span.stop), np.abs(amplitudes) ** 2, amplitudes=amplitudes)


def from_sampler(data: DataBin, circuit: QuantumCircuit) -> Outcome:
    """The outcome in a sampler's data, which holds one bit array for each register."""
    shots = data.size * data[circuit.cregs[0].name].num_shots  # Of all twirls together.
    bits = np.zeros((shots, circuit.num_clbits), bool)
    for register in filter(len, circuit.cregs):
        columns = [circuit.find_bit(bit).index for bit in register]
        bits[:, columns] = data[register.name].to_bool_array(order="little").reshape(shots, -1)
    rows, counts = np.unique(np.packbits(bits, 1, "little"), axis=0, return_counts=True)
    values = [int.from_bytes(row.tobytes(), "little") for row in rows]
    return from_counts(dict(zip(values, counts.tolist(), strict=True)))


def list_shots(shots: int | Sequence[int], count: int) -> list[int]:
    """The shots of each of ``count`` circuits, from one number for all or one for each."""
    return list(shots) if isinstance(shots, Sequence) else [shots] * count


def spawn_seeds(seed: int | None, count: int) -> list[int]:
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
