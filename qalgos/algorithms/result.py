"""What all results share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit

from qalgos.algorithms.display import Summarised
from qalgos.algorithms.resources import Resources, count_resources
from qalgos.backends.outcomes import Outcome


@dataclass(frozen=True, eq=False)
class Execution:
    """The logical circuits that a back end ran, and what it returned for each."""

    backend: str
    circuits: tuple[QuantumCircuit, ...]
    outcomes: tuple[Outcome, ...]
    shots: int | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Summarised):
    """An answer, with the run that it was decoded from."""

    execution: Execution = field(repr=False)

    @property
    def backend(self) -> str:
        """Name of the back end that ran the circuits."""
        return self.execution.backend

    @property
    def shots(self) -> int | None:
        """Shots of each circuit; None for an exact run."""
        return self.execution.shots

    @property
    def circuit(self) -> QuantumCircuit:
        """The main logical circuit."""
        return self.execution.circuits[0]

    @property
    def counts(self) -> list[Mapping[int, int]]:
        """The raw counts of each circuit, by the value of its classical bits."""
        return [o.counts for o in self.execution.outcomes if o.counts is not None]

    @cached_property
    def resources(self) -> Resources:
        """The cost of the circuits, counted on first use."""
        return count_resources(self.execution.circuits)

    def answer(self) -> dict[str, str]:
        """The rows of the summary that belong to the problem."""
        raise NotImplementedError

    def summary(self) -> dict[str, str]:
        how = "exact" if self.shots is None else f"{self.shots:,} shots a circuit"
        return self.answer() | {"backend": f"{self.backend}, {how}"}

    def to_dict(self) -> dict[str, Any]:
        run = {"backend": self.backend, "shots": self.shots, "resources": self.resources.to_dict()}
        return super().to_dict() | run
