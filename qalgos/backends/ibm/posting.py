"""Posting jobs exactly once, and reading them back."""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import (
    Batch,
    Estimator,
    IBMBackend,
    QiskitRuntimeService,
    RuntimeJobV2,
    Sampler,
)
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from qalgos.backends.ibm.calls import ServiceError, call, keep_secret, patience, redacted
from qalgos.backends.ibm.preflight import MAX_CONDITIONS, MAX_EXECUTIONS, conditions
from qalgos.backends.lowering import split_measurements
from qalgos.backends.outcomes import Outcome, from_sampler
from qalgos.backends.profiles import Profile


def _is_static(circuit: QuantumCircuit) -> bool:
    return split_measurements(circuit) is not None


def twirls(circuits: Sequence[QuantumCircuit], shots: int, profile: Profile) -> bool:
    """Whether a job of these circuits is twirled."""
    if isinstance(profile.backend, Sampler):
        return bool(profile.backend.options.twirling.enable_measure)
    permitted = all(_is_static(c) and not {"rx", "rzz"} & set(c.count_ops()) for c in circuits)
    # Twirling rounds shots up, which must not carry the job past the service's limit.
    return profile.twirling and permitted and 1.01 * shots * len(circuits) < MAX_EXECUTIONS


def group_circuits(
    circuits: Sequence[QuantumCircuit], shots: int, profile: Profile, estimated: Sequence[int]
) -> list[list[int]]:
    """The circuits of each job. Those of one job share a primitive and its options."""
    most = min(profile.circuits_per_job or len(circuits), max(1, MAX_EXECUTIONS // shots))
    kinds: dict[tuple[bool, bool], list[list[int]]] = {}
    for index, circuit in enumerate(circuits):
        groups = kinds.setdefault((index in estimated, _is_static(circuit)), [[]])
        load = sum(conditions(circuits[k]) for k in [*groups[-1], index])
        if groups[-1] and (len(groups[-1]) == most or load > MAX_CONDITIONS):
            groups.append([])
        groups[-1].append(index)
    return [group for groups in kinds.values() for group in groups]


@contextlib.contextmanager
def posting(device: IBMBackend, jobs: int) -> Iterator[IBMBackend | Batch]:
    """The mode to post in: the device, or a Batch for several jobs. No POST is repeated."""
    keep_secret(device.service.active_account().get("token"))
    # The client repeats a POST after a 5xx reply, and each repeat can be a new, paid job.
    session = device._api_client._session
    adapters = session.adapters.copy()
    retry = Retry(total=3, backoff_factor=0.5, status_forcelist=(500, 502, 503, 504))
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry))
    batch = None
    try:
        batch = call("opening a batch", lambda: Batch(device)) if jobs > 1 else None
        yield batch or device
    finally:
        session.adapters = adapters
        if batch:
            with contextlib.suppress(ServiceError):  # An idle batch closes by itself.
                call("closing the batch", batch.close)


def post(
    mode: IBMBackend | Batch,
    circuits: Sequence[QuantumCircuit],
    diagonals: Sequence[np.ndarray] | None,
    shots: int,
    tags: list[str],
    profile: Profile,
) -> str:
    """Post one job and return its id. With ``diagonals``, the Estimator measures those."""
    static = all(map(_is_static, circuits))
    twirl = twirls(circuits, shots, profile)
    options: dict[str, Any] = {
        "dynamical_decoupling": {"enable": profile.dynamical_decoupling and static},
        "twirling": {"enable_gates": twirl, "enable_measure": twirl},
        "environment": {"job_tags": tags},
    }

    def send() -> str:
        if diagonals is not None:
            level = {"resilience_level": int(profile.readout_mitigation and twirl)}
            estimator = Estimator(mode, options | level | {"default_shots": shots})
            return estimator.run(list(map(_estimator_pub, circuits, diagonals))).job_id()
        if isinstance(own := profile.backend, Sampler):
            sampler = Sampler(own.mode or mode, own.options.model_copy(deep=True))
            sampler.options.environment.job_tags = [*own.options.environment.job_tags, *tags]
        else:
            sampler = Sampler(mode, options)
        return sampler.run(circuits, shots=shots).job_id()

    # The client twirls and encodes the circuits before it posts them.
    gates = sum(len(circuit.data) for circuit in circuits)
    return call("posting the job", send, patience() * (1 + gates / 2000) + 5)


def _estimator_pub(
    circuit: QuantumCircuit, diagonals: np.ndarray
) -> tuple[QuantumCircuit, list[SparsePauliOp]]:
    parts = split_measurements(circuit)
    assert parts is not None
    body = QuantumCircuit(*circuit.qregs)
    for item in parts[0].data:
        body._append(item)
    qubits = [parts[1][bit] for bit in range(circuit.num_clbits)]
    sums = [SparsePauliOp.from_operator(np.diag(row), atol=1e-12, rtol=1e-12) for row in diagonals]
    return body, [paulis.apply_layout(qubits, circuit.num_qubits) for paulis in sums]


def find_tagged(service: QiskitRuntimeService, tag: str, tries: int = 1) -> str | None:
    """The id of the job with this tag. A new job may take a moment to be listed."""
    for attempt in range(tries):
        time.sleep(attempt)
        jobs = call("looking for the job", lambda: service.jobs(job_tags=[tag], limit=10))
        if ids := [job.job_id() for job in jobs if tag in (job.tags or ())]:
            return ids[0]
    return None


def open_job(service: QiskitRuntimeService, job_id: str) -> RuntimeJobV2:
    return call("looking up the job", lambda: service.job(job_id))


def status(job: RuntimeJobV2) -> str:
    return redacted(call("reading the job's status", job.status))


def failure(job: RuntimeJobV2) -> str:
    """Why a job failed."""
    return redacted(call("reading the job's error", job.error_message))


def cancel(job: RuntimeJobV2) -> None:
    call("cancelling the job", job.cancel)


def outcomes(
    job: RuntimeJobV2, circuits: Mapping[int, QuantumCircuit], shots: int
) -> dict[int, Outcome] | None:
    """A finished job's outcome for each of its circuits; None if the reply is empty."""

    def download() -> dict[int, Outcome] | None:
        if not (results := job.result()) or len(results) != len(circuits):
            return None
        return {
            index: Outcome(np.zeros(0, int), np.zeros(0), shots, expectations=result.data.evs)
            if isinstance(getattr(result.data, "evs", None), np.ndarray)
            else from_sampler(result.data, circuit)
            for (index, circuit), result in zip(circuits.items(), results, strict=True)
        }

    return call("downloading the result", download, patience() * (1 + shots * len(circuits) / 2e5))
