"""Dynamical decoupling: two pulses in a long wait undo a qubit's slow drift in phase.

    Rz(φ/4)·X†·Rz(φ/2)·X·Rz(φ/4) = I

The second pulse turns the other way, so it also takes back whatever the first one overshot.
"""

import math

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qalgos.backends.devices.cost import estimate_gate_survival, estimate_idle_survival
from qalgos.backends.devices.timing import get_calibration, schedule

# Devices report only the decay that an echo leaves. The drift that it removes is taken to be half
# as large, so a wait must cost twice what the pulses do.
_DRIFT = 0.5


def decouple(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Fill each wait that is long enough to gain, in dynamic circuits too. No gate moves."""
    if not (target.dt and all(name in target for name in ("x", "rz", "delay"))):
        return circuit
    tick = math.lcm(target.granularity, target.pulse_alignment)
    result, zero = circuit.copy_empty_like(), set[int]()
    for step in schedule(circuit, target):
        for qubit, seconds in step.waits.items():
            spare = seconds - 2 * get_calibration(target, "x", (qubit,)).duration
            quarter = tick * math.floor(spare / target.dt / 4 / tick + 1e-6)
            gain = _DRIFT * (1 - estimate_idle_survival(target, qubit, seconds))
            worth = gain > 1 - estimate_gate_survival(target, "x", (qubit,)) ** 2
            if worth and quarter >= target.min_length and qubit not in zero:
                result.delay(quarter, qubit)
                result.x(qubit)
                result.delay(2 * quarter, qubit)
                result.rz(math.pi, qubit)
                result.x(qubit)
                result.rz(-math.pi, qubit)
                result.delay(quarter, qubit)
        result._append(step.item)
        if step.item.name.startswith(("measure", "reset")):  # These leave no phase to lose.
            zero.update(step.qubits)
        elif step.item.name not in ("barrier", "delay"):
            zero.difference_update(step.qubits)
    return result
