"""Checks that come before a job is posted. The client makes none of them."""

from collections.abc import Sequence

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.utils import validate_isa_circuits

from qalgos.backends.ibm.calls import call
from qalgos.errors import InputError, LimitError, RunError

MAX_EXECUTIONS = 10_000_000
MAX_CONDITIONS = 2400
MAX_JOB_SECONDS = 3 * 3600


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
        plain = not any(s.is_control_flow() or s.name in ("measure", "reset") for s in inner)
        if item.name != "if_else" or not plain or len(item.clbits) > 32:
            raise InputError(
                "IBM runs only unnested `if` on up to 32 bits, with no measurement or reset "
                f"inside. Rewrite the circuit's {item.name}, or use a simulator."
            )


def conditions(circuit: QuantumCircuit) -> int:
    """Transfers of condition data in one shot."""
    return circuit.count_ops().get("if_else", 0)


def check_job(circuits: Sequence[QuantumCircuit], seconds: float) -> None:
    """Refuse a job that is past a limit of the service."""
    if (count := sum(map(conditions, circuits))) > MAX_CONDITIONS:
        raise LimitError(
            f"The job has {count:,} conditionals; IBM allows about {MAX_CONDITIONS:,}. Use fewer "
            "bits or a static circuit."
        )
    if seconds > MAX_JOB_SECONDS:
        raise LimitError(
            f"The job would take {seconds / 3600:.1f} hours; IBM allows 3. Use fewer shots."
        )


def check_quota(device: IBMBackend, seconds: float) -> None:
    """Refuse a run that the remaining device time does not cover."""

    def usage() -> dict[str, float]:
        # The client reports on whichever instance it used last.
        device.service._get_or_create_cloud_client(device._instance)
        return device.service.usage()

    left = call("reading the quota", usage)
    remaining = 0 if left.get("usage_limit_reached") else left.get("usage_remaining_seconds")
    if remaining is not None and seconds > remaining:
        raise RunError(
            f"The run needs about {seconds:.0f} s of device time, and {remaining:.0f} s of the "
            "quota are left. Nothing was submitted. Use fewer shots, or wait for the quota."
        )
