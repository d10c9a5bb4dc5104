"""Checks that come before a job is posted. The client makes none of them."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qalgos.backends.devices import pricing
from qalgos.backends.ibm.account import Link
from qalgos.backends.ibm.calls import call, redact
from qalgos.errors import InputError, LimitError, RunError, warn


def check_circuits(circuits: Sequence[QuantumCircuit], device: IBMBackend) -> None:
    """Refuse circuits that the device cannot execute."""
    try:
        validate_isa_circuits(circuits, device.target)
        for circuit in circuits:
            device.check_faulty(circuit)
    except (QiskitError, ValueError) as error:
        raise InputError(f"The compiled circuit does not fit {device.name}: {error}") from error
    for item in (item for circuit in circuits for item in circuit.data if item.is_control_flow()):
        inner = [step for block in item.operation.blocks for step in block.data]
        measuring = any(s.name.startswith(("measure", "reset")) for s in inner)
        plain = not (measuring or any(s.is_control_flow() for s in inner))
        if item.name != "if_else" or not plain or len(item.clbits) > 32:
            raise InputError(
                "IBM runs only unnested `if` on up to 32 bits, with no measurement or reset "
                f"inside. Rewrite the circuit's {item.name}, or use a simulator."
            )


def check_job(work: pricing.Work, circuits: Sequence[QuantumCircuit]) -> None:
    """Refuse a job that is past a limit of the service."""
    if (count := sum(map(pricing.count_transfers, circuits))) > pricing.MAX_TRANSFERS:
        raise LimitError(
            f"The job's conditionals need {count:,.0f} transfers of one bit; IBM allows about "
            f"{pricing.MAX_TRANSFERS:,}. Test fewer measured bits, or use a static circuit."
        )
    if work.executions > pricing.MAX_EXECUTIONS:
        raise LimitError(
            f"The job has {work.executions:,} shots with its calibration; IBM allows "
            f"{pricing.MAX_EXECUTIONS:,}. Use fewer shots."
        )
    if work.seconds > pricing.MAX_JOB_SECONDS:
        raise LimitError(
            f"The job would take {work.seconds / 3600:.1f} hours; IBM allows 3. Use fewer shots."
        )


def check_quota(link: Link, seconds: float) -> None:
    """Refuse a run that the remaining device time does not cover."""
    usage = call("reading the quota", link.client.cloud_usage)
    limit = usage.get("usage_limit_seconds") or usage.get("usage_allocation_seconds") or math.inf
    used = limit if usage.get("usage_limit_reached") else usage.get("usage_consumed_seconds") or 0
    if seconds > (left := 0 if used >= limit else limit - used):
        raise RunError(
            f"The call may need {seconds:.0f} s of device time, and {left:.0f} s of the quota "
            f"of {link.instance.name} are left. Use fewer shots, or wait for the quota."
        )


def check_status(link: Link, name: str) -> None:
    """Warn of a device that is not at work, as during maintenance."""
    state = call("reading the device's status", lambda: link.client.backend_status(name))
    if (word := state.get("status_msg", "active")) != "active" or not state.get("operational", 1):
        message = f"{name} is not running jobs now ({redact(word)}), so this one may wait long."
        warn(message)
