"""Readout mitigation with IBM's M3, from the error rates that the device reports."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qalgos.backends.lowering import split_measurements
from qalgos.backends.outcomes import Outcome, integers
from qalgos.errors import QalgosWarning

_MOST_OUTCOMES = 20_000  # M3's time grows as their square.


Misreads = tuple[tuple[float, float], ...]
"""For each classical bit, the chances that 0 reads as 1 and that 1 reads as 0."""


def misreads(device: BackendV2, qubits: Iterable[int]) -> Misreads:
    """The reported readout errors of some qubits."""
    properties = device.properties() if hasattr(device, "properties") else None
    measure = device.target["measure"] if "measure" in device.target else {}  # noqa: SIM401
    found = []
    for qubit in qubits:
        mean = getattr(measure.get((qubit,)), "error", 0) or 0.0
        known = properties.qubit_property(qubit) if properties else {}
        up, down = (known.get(key, [mean])[0] for key in ("prob_meas1_prep0", "prob_meas0_prep1"))
        found.append((float(up), float(down)))
    return tuple(found)


def readout_errors(circuit: QuantumCircuit, device: BackendV2, twirled: bool) -> Misreads | None:
    """What ``mitigate`` needs for a compiled circuit; None if the circuit is dynamic."""
    if (parts := split_measurements(circuit)) is None:
        return None
    known = dict(zip(parts[1], misreads(device, parts[1].values()), strict=True))
    errors = [known.get(bit, (0.0, 0.0)) for bit in range(circuit.num_clbits)]
    if twirled:  # Twirling a measurement averages its two errors.
        errors = [(sum(pair) / 2, sum(pair) / 2) for pair in errors]
    return tuple(errors) if 0 < max(map(sum, errors)) < 0.8 else None


def mitigate(outcome: Outcome, errors: Misreads | None) -> Outcome:
    """Undo readout errors. The raw counts stay, and the shots are worth a little less."""
    if not errors or not outcome.counts or not 1 < len(outcome.counts) <= _MOST_OUTCOMES:
        return outcome
    try:
        import mthree
    except ImportError as error:  # Its compiled parts can fail to load; the counts still stand.
        warnings.warn(f"Readout errors are not mitigated: {error}", QalgosWarning, stacklevel=2)
        return outcome

    mitigator = mthree.M3Mitigation()
    mitigator.cals_from_matrices(
        [np.array([[1 - u, d], [u, 1 - d]], np.float32) for u, d in errors]
    )
    counts = {f"{value:0{len(errors)}b}": count for value, count in outcome.counts.items()}
    quasi = mitigator.apply_correction(counts, list(range(len(errors))))
    nearest = sorted(
        (int(k, 2), float(p)) for k, p in quasi.nearest_probability_distribution().items()
    )
    probabilities = np.array([p for _, p in nearest])
    return replace(
        outcome,
        values=integers([value for value, _ in nearest]),
        probabilities=probabilities / probabilities.sum(),
        shots=(outcome.shots or 0) * math.prod(1 - sum(pair) for pair in errors),
    )
