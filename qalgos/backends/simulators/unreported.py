"""The errors of a chip that its calibration does not report.

A pulse G becomes G^(1+ε), a qubit turns by Rz(2π·δ·t) in a time t, and in each job every error
rate is multiplied by a log-normal factor. The first two are coherent, so they can add up in
amplitude, where the reported ones add up in probability.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Gate

from qalgos.backends.devices.mitigation import Misreads

# At a level of 1.
_OVER_ROTATION = 0.01
_DETUNING_HERTZ = 5e3
_DRIFT = 0.3

# Each of these gates has two eigenvalues: 1, and this phase.
_PHASES = {"sx": math.pi / 2, "x": math.pi, "cz": math.pi, "cx": math.pi, "ecr": math.pi}
_FRACTIONAL = ("rx", "rzz")


@dataclass(frozen=True)
class Unreported:
    """The hidden errors of one job. At a ``level`` of 0 there are none.

    Attributes:
        device: Its name, which fixes each qubit's detuning.
        job_seed: Fixes the drift.
    """

    level: float = 0.0
    device: str = ""
    job_seed: int = 0

    def compute_excess(self, gate: Gate) -> np.ndarray | None:
        """The unitary by which a pulse overshoots, if it does."""
        if not self.level:
            return None
        share = self.level * _OVER_ROTATION
        if gate.name in _FRACTIONAL:
            return gate.base_class(share * float(gate.params[0])).to_matrix()
        if (phase := _PHASES.get(gate.name)) is None:
            return None
        identity = np.eye(2**gate.num_qubits)
        turning = (gate.to_matrix() - identity) / np.expm1(1j * phase)  # A projector.
        return identity + np.expm1(1j * phase * share) * turning

    def draw_detuning(self, qubit: int) -> float:
        """How fast a qubit of the device turns about Z, in radians a second."""
        rng = _make_generator(self.device, qubit)
        hertz = _DETUNING_HERTZ * rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        return 2 * math.pi * self.level * hertz

    def draw_drift(self, name: str, *qubits: int) -> float:
        """The true rate of an error over the reported one. A coupler's has no direction."""
        if not self.level:
            return 1.0
        rng = _make_generator(name, self.job_seed, *sorted(qubits))
        return (1 + self.level * _DRIFT) ** rng.normal()

    def drift_misreads(self, reported: Misreads, qubits: list[int]) -> Misreads:
        """The true chances of misreading some qubits. None drifts past a coin's."""

        def drift(chance: float, qubit: int) -> float:
            return min(chance * self.draw_drift("measure", qubit), max(chance, 0.5))

        pairs = zip(reported, qubits, strict=True)
        return tuple((drift(up, qubit), drift(down, qubit)) for (up, down), qubit in pairs)


def _make_generator(name: str, *numbers: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), *numbers])
