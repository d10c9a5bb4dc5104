"""``count`` and ``plan_count``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qalgos import checks
from qalgos.algorithms.counting.inputs import grover_circuit
from qalgos.algorithms.phase.mixture import Histogram, likelihood_drop
from qalgos.algorithms.phase.planning import estimation_plan
from qalgos.backends.selection import BackendLike
from qalgos.circuits.phase.powers import repeated
from qalgos.numerics.windows import as_window
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

_NOISE_LEVELS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)
_CANDIDATES = 1025


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountResult(Result):
    """How many of ``total`` states are marked.

    Attributes:
        count: The most likely number.
        interval: Holds it with ``confidence``, ends included.
        distribution: The probability of each outcome, as a phase of the Grover operator.
    """

    count: int
    interval: tuple[int, int]
    confidence: float
    total: int
    bits: int
    distribution: dict[float, float]

    def answer(self) -> dict[str, str]:
        low, high = self.interval
        return {
            "count": f"{self.count} of {self.total}",
            "interval": f"{low} to {high} ({self.confidence:.0%})",
        }


@dataclass(frozen=True)
class CountDecoder:
    """Finds the M for which the phases ±θ/2π, with sin²(θ/2) = M/total, fit best."""

    total: int
    bits: int
    confidence: float

    def decode(self, execution: Execution) -> CountResult:
        outcome, size = execution.outcomes[0], 2**self.bits
        data = Histogram(outcome, self.bits, as_window("flat"))
        low, high = 0, self.total
        while True:  # Each pass narrows the range to the counts that are still plausible.
            counts = np.unique(np.linspace(low, high, _CANDIDATES).round())
            if high - low >= _CANDIDATES:  # Also try the count that each outcome suggests.
                hints = (
                    self.total
                    * np.sin(np.pi * (data.cells[:8, None] + np.linspace(-1, 1, 33)) / size) ** 2
                )
                counts = np.union1d(counts, np.clip(hints.round(), low, high))
            cells = size / np.pi * np.arcsin(np.sqrt(counts / self.total))
            shapes = (data.shapes(cells) + data.shapes(-cells)) / 2
            levels = _NOISE_LEVELS[: None if execution.costs else 3 if outcome.shots else 1]
            losses = np.min(
                [data.misfit((1 - e) * shapes + e * data.uniform).sum(axis=1) for e in levels],
                axis=0,
            )
            # What the model fails to explain widens the interval.
            drop = likelihood_drop(self.confidence) * max(1.0, 2 * losses.min() / len(data.seen))
            inside = np.flatnonzero(losses <= losses.min() + drop)
            if high - low < _CANDIDATES:
                low, high = int(counts[inside[0]]), int(counts[inside[-1]])
                break
            ends = counts[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(counts) - 1)]
            width, (low, high) = high - low, map(int, ends)
            if 2 * (high - low) > width:
                break
        return CountResult(
            execution=execution,
            count=int(counts[np.argmin(losses)]),
            interval=(0, self.total) if execution.mostly_noise else (low, high),
            confidence=self.confidence,
            total=self.total,
            bits=self.bits,
            distribution={y / size: p for y, p in outcome.items()},
        )


def plan_count(
    oracle: Any,
    *,
    num_qubits: int | None = None,
    bits: int | None = None,
    confidence: float = 0.95,
    method: str = "qft",
) -> Plan[CountResult]:
    """The circuit of ``count``, unrun."""
    confidence = checks.between(confidence, "confidence", 0, 1)
    step, n = grover_circuit(oracle, num_qubits, controlled=True)
    bits = (n + 1) // 2 + 2 if bits is None else checks.integer(bits, "bits", 1)
    flat = QuantumCircuit(step.num_qubits - 1)
    flat.h(range(n))
    decoder = CountDecoder(2**n, bits, confidence)
    return estimation_plan(
        repeated(step, "repeated"), flat, decoder, bits, as_window("flat"), method, name="count"
    )


def count(
    oracle: Any,
    *,
    num_qubits: int | None = None,
    bits: int | None = None,
    confidence: float = 0.95,
    method: str = "qft",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> CountResult:
    """Count marked states by phase estimation of the Grover operator.

    Args:
        oracle: Marked integers, a Boolean expression such as ``"a & (b | ~c)"``, the path or text
            of a DIMACS CNF file, or a circuit that flips the sign of the marked states.
        num_qubits: The searched qubits; by default as few as the oracle needs. A circuit's
            further qubits are clean ancillas.
        bits: Size of the clock; by default ⌈num_qubits/2⌉ + 2.
        confidence, method: As for ``estimate_phase``.
        backend, shots, seed: As for ``run``.
    """
    plan = plan_count(
        oracle, num_qubits=num_qubits, bits=bits, confidence=confidence, method=method
    )
    return run(plan, backend, shots=shots, seed=seed)
