"""From what a user gives as ``backend`` to something that runs circuits."""

from os import PathLike
from typing import TypeAlias

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from qalgos import checks
from qalgos.backends.aer import AerRunner
from qalgos.backends.generic import SamplerRunner
from qalgos.backends.outcomes import Runner

BackendLike: TypeAlias = str | PathLike[str] | BackendV2 | BaseSamplerV2 | None


def select(backend: BackendLike) -> Runner:
    """The runner for a name, a Qiskit backend or a sampler."""
    if isinstance(backend, AerSimulator):
        return AerRunner(backend, backend.name)
    if isinstance(backend, BackendV2):
        return SamplerRunner(BackendSamplerV2(backend=backend), backend.name)
    if isinstance(backend, BaseSamplerV2):
        return SamplerRunner(backend, type(backend).__name__)
    checks.choice(backend or "aer", "backend", ["aer"])
    return AerRunner()
