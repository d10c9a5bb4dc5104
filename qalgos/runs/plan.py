"""A plan: circuits, and the data that turns their outcomes into an answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np
from qiskit import QuantumCircuit

from qalgos.runs.result import Execution, Result

R = TypeVar("R", bound=Result, covariant=True)


class Decoder(Protocol[R]):
    """A frozen dataclass of plain data, so that another process can decode a stored run."""

    def decode(self, execution: Execution) -> R: ...


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Generic[R]):
    """A problem, ready to price, draw, export or run.

    Attributes:
        circuits: Ordinary circuits with measurements; the first is the main one.
        decoder: Turns their outcomes into the result.
        shots: Shots of each circuit, where a run is not exact and the caller names no count.
        amplitudes: Basis states whose amplitudes an exact run reads. None reads probabilities.
        exact_circuits: How many of the circuits an exact run needs. None means all.
        diagonals: For a circuit of which the decoder needs only a few means, one row of weights
            over its outcomes for each mean. An Estimator can then stand in for the counts.
        static: Builds the same plan without dynamic circuits. A ``functools.partial`` of plain
            data, so that the plan can go to another process.
    """

    circuits: tuple[QuantumCircuit, ...]
    decoder: Decoder[R]
    shots: int = 4096
    amplitudes: range | None = None
    exact_circuits: int | None = None
    diagonals: Mapping[int, np.ndarray] = field(default_factory=dict)
    static: "Callable[[], Plan[R]] | None" = None

    def __repr__(self) -> str:
        names = ", ".join(f"{c.name} ({c.num_qubits} qubits)" for c in self.circuits[:4])
        return f"Plan({names}{', ...' * (len(self.circuits) > 4)})"
