"""What all results share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit

from qalgos.backends.devices.cost import NOISE_FLOOR, DeviceCost
from qalgos.backends.outcomes import Outcome
from qalgos.runs.display import Summarised, plain
from qalgos.runs.resources import Resources, count_resources, device_resources


@dataclass(frozen=True, eq=False)
class Execution:
    """The logical circuits that a back end ran, and what it returned for each."""

    backend: str
    circuits: tuple[QuantumCircuit, ...]
    outcomes: tuple[Outcome, ...]
    shots: int | None
    costs: tuple[DeviceCost, ...] | None = None
    job_id: str | None = None

    @property
    def mostly_noise(self) -> bool:
        """Whether too few shots are free of errors for any interval to be trusted."""
        return any(cost.error_free < NOISE_FLOOR for cost in self.costs or ())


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
        return self.execution.circuits[0] if self.execution.circuits else None

    @property
    def counts(self) -> list[Mapping[int, int]]:
        """The raw counts of each circuit, by the value of its classical bits."""
        return [o.counts for o in self.execution.outcomes if o.counts is not None]

    @property
    def job_id(self) -> str | None:
        """The id under which the run is stored, if it is."""
        return self.execution.job_id

    @property
    def device_error(self) -> float | None:
        """The share of shots expected to hold a device error, if the back end reports error rates.

        Standard errors leave it out.
        """
        costs = self.execution.costs
        return (1 - min(cost.error_free for cost in costs) or None) if costs else None

    @cached_property
    def resources(self) -> Resources:
        """The cost of the circuits, counted on first use."""
        if self.execution.costs:
            return device_resources(self.execution.costs, self.backend, self.shots or 0)
        return count_resources(self.execution.circuits)

    def answer(self) -> dict[str, str]:
        """The rows of the summary that belong to the problem."""
        raise NotImplementedError

    def summary(self) -> dict[str, str]:
        if not self.execution.circuits:
            return self.answer()
        how = "exact" if self.shots is None else f"{self.shots:,} shots a circuit"
        rows = self.answer() | {"backend": f"{self.backend}, {how}"}
        if self.device_error:
            rows["expected device error"] = (
                f"in {self.device_error:.0%} of shots; not in the error bars"
            )
        return rows | ({"job": self.job_id} if self.job_id else {})

    def to_dict(self) -> dict[str, Any]:
        names = ("backend", "shots", "job_id", "device_error", "resources", "counts")
        return super().to_dict() | {name: plain(getattr(self, name)) for name in names}
