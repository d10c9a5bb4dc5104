"""What a compiled circuit costs on a device: its time, and its chance of no error."""

import math
from collections import Counter, defaultdict

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qalgos.backends.cost import Cost, count_two_qubit_gates
from qalgos.backends.devices.timing import compute_duration, get_calibration, schedule
from qalgos.backends.lowering import list_operations
from qalgos.host.storage import stored

NOISE_FLOOR = 0.1
"""With a smaller chance of an error-free shot, a result counts as noise."""


@stored(kw_only=True)
class DeviceCost(Cost):
    """A circuit's size in a device's own gates.

    Attributes:
        duration: Of one shot, in seconds.
        error_free: The chance that no gate, measurement or idle qubit errs in a shot.
    """

    duration: float
    error_free: float


def estimate_idle_survival(target: Target, qubit: int, seconds: float) -> float:
    """The chance that a waiting qubit suffers no error."""
    life = target.qubit_properties[qubit] if target.qubit_properties else None
    if not (life and life.t1 and life.t2):
        return 1.0
    return (1 + math.exp(-seconds / life.t1) + 2 * math.exp(-seconds / life.t2)) / 4


def estimate_gate_survival(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    """The chance that an operation does not err."""
    # Calibration gives a gate's average infidelity; the chance of any fault is larger.
    factor = 1 if name.startswith("measure") else 1 + 0.5 ** len(qubits)
    return max(0.0, 1 - factor * get_calibration(target, name, qubits).error)


def estimate_device_cost(circuit: QuantumCircuit, target: Target) -> DeviceCost:
    """Price a compiled circuit from the device's calibration, with conditionals as if taken."""
    steps, idle = schedule(circuit, target), defaultdict[int, float](float)
    for step in steps:
        for qubit, seconds in step.idle():
            idle[qubit] += seconds
    done = [(name, on) for name, on in list_operations(circuit) if name not in ("barrier", "delay")]
    survival = math.prod(
        estimate_gate_survival(target, *key) ** n for key, n in Counter(done).items()
    )
    survival *= math.prod(estimate_idle_survival(target, *pair) for pair in idle.items())
    used = len({qubit for _, qubits in done for qubit in qubits})
    gates, seconds = count_two_qubit_gates(circuit), compute_duration(steps)
    return DeviceCost(used, gates, circuit.depth(), duration=seconds, error_free=survival)
