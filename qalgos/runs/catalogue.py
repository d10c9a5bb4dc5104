"""The back ends that can be named."""

import warnings
from dataclasses import dataclass

from qiskit.providers import BackendV2

from qalgos.backends import ibm
from qalgos.backends.simulators.noisy import list_fake_classes, load_fake_backend
from qalgos.errors import QalgosError, warn
from qalgos.runs.display import Summarised


@dataclass(frozen=True, repr=False)
class BackendInfo(Summarised):
    """A back end.

    Attributes:
        kind: ``simulator``, ``fake`` or ``device``.
        dynamic: It runs circuits with conditionals.
        queue: Jobs that wait for a device.
    """

    name: str
    kind: str
    qubits: int | None
    dynamic: bool
    queue: int | None = None

    def summary(self) -> dict[str, str]:
        return {
            "name": self.name,
            "kind": self.kind,
            "qubits": str(self.qubits or "by memory"),
            "dynamic": "yes" if self.dynamic else "no",
            "queue": "" if self.queue is None else str(self.queue),
        }


def _describe(device: BackendV2, kind: str, queue: int | None = None) -> BackendInfo:
    # Unlike the target, the configuration needs no calibration data, which are slow to load.
    about = device.configuration()
    dynamic = "if_else" in getattr(about, "supported_instructions", ())
    return BackendInfo(device.name, kind, about.n_qubits, dynamic, queue)


def _describe_devices(devices: list[BackendV2]) -> list[BackendInfo]:
    return [_describe(device, "device", device.status().pending_jobs) for device in devices]


def list_backends() -> list[BackendInfo]:
    """List the back ends. Without an IBM account, this warns that real devices are left out.

    Returns:
        The simulators, the account's devices, and the fake devices.

    Example:
        >>> import qalgos, warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     [info.name for info in qalgos.list_backends() if info.kind == "simulator"]
        ['aer', 'sparse']
    """
    found = [BackendInfo(name, "simulator", None, True) for name in ("aer", "sparse")]
    try:
        service = ibm.account.connect()
        found += ibm.calls.call("listing devices", lambda: _describe_devices(service.backends()))
    except QalgosError as error:
        warn(f"Real devices are not listed. {error}")
    with warnings.catch_warnings(action="ignore"):  # Some snapshots warn of their own data.
        fakes = [_describe(load_fake_backend(name), "fake") for name in list_fake_classes()]
    return found + sorted(fakes, key=lambda info: -(info.qubits or 0))
