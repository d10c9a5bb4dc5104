"""Turning compiled circuits into the request for one job. Nothing here contacts IBM."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import IBMBackend, Sampler, SamplerOptions
from qiskit_ibm_runtime.executor_estimator.prepare import prepare as prepare_estimator
from qiskit_ibm_runtime.executor_sampler.prepare import prepare as prepare_sampler
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qalgos.backends.devices.pricing import Work
from qalgos.backends.devices.twirling import twirl
from qalgos.backends.ibm.calls import redact
from qalgos.backends.lowering import split_final_measurements
from qalgos.errors import InputError

_SCHEMA = "v2.0"

Request = dict[str, Any]
"""The arguments of the POST of a job."""


def _build_estimator_pub(
    circuit: QuantumCircuit, diagonals: np.ndarray
) -> tuple[QuantumCircuit, list[SparsePauliOp]]:
    unitary, measured = split_final_measurements(circuit)
    body = QuantumCircuit(*circuit.qregs)
    for item in unitary.data:
        body._append(item)
    qubits = [measured[bit] for bit in range(circuit.num_clbits)]
    sums = [SparsePauliOp.from_operator(np.diag(row), atol=1e-12, rtol=1e-12) for row in diagonals]
    return body, [paulis.apply_layout(qubits, circuit.num_qubits) for paulis in sums]


def _build_program(
    work: Work, circuits: Sequence[QuantumCircuit], shots: int, own: str | None, device: IBMBackend
) -> tuple[runtime.QuantumProgram, runtime.ExecutorOptions]:
    """What the client's Sampler or Estimator would hand to its Executor."""
    circuits = [circuit.copy() for circuit in circuits]
    for circuit in circuits:
        circuit.metadata = {}  # The record keeps it; the client takes only JSON.
    if work.diagonals is not None:
        level = int(work.calibrated)
        options = runtime.EstimatorOptions(resilience_level=level, default_shots=shots)
        pubs = list(map(_build_estimator_pub, circuits, work.diagonals))
        program, executor = prepare_estimator(pubs, options, backend=device)
        program._semantic_role = "estimator_v2"
        return program, executor
    if work.twirls > 1:
        circuits = [twirl(c, work.twirls, k) for c, k in zip(circuits, work.circuits, strict=True)]
    sampler = SamplerOptions.model_validate_json(own or "{}")
    each = math.ceil(shots / work.twirls)
    program, executor = prepare_sampler(circuits, sampler, each, backend=device)
    program._semantic_role = "sampler_v2"
    return program, executor


@contextlib.contextmanager
def _explain_local_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # The client's passes raise errors of many unrelated classes.
        raise InputError(
            f"The job cannot be prepared ({type(error).__name__}: {redact(error)}). Change the "
            "circuit, or the sampler's options."
        ) from error


def build_request(
    work: Work, circuits: Sequence[QuantumCircuit], shots: int, own: str | None, device: IBMBackend
) -> Request:
    """The arguments of a job's POST.

    Args:
        own: The options of the user's own Sampler, as JSON.
    """
    with _explain_local_errors():
        program, options = _build_program(work, circuits, shots, own, device)
        encoded = QUANTUM_PROGRAM_PARAMS_CONVERTERS[_SCHEMA].encoder(program, options)
        environment = options.environment
        return {
            "program_id": "executor",
            "backend_name": device.name,
            "params": encoded.model_dump(mode="json"),
            "image": environment.image,
            "log_level": environment.log_level,
            "job_tags": list(environment.job_tags or ()),
            "max_execution_time": options.max_execution_time or work.cap,
            "private": environment.private,
            "calibration_id": device.calibration_id,
        }


def as_posted(
    circuit: QuantumCircuit, shots: int, own: str | None, device: IBMBackend
) -> tuple[QuantumCircuit, int]:
    """What a user's own Sampler makes of a circuit and its shots, by twirling and decoupling."""
    with _explain_local_errors():
        program, _ = _build_program(Work((0,), 0, 0, 0), [circuit], shots, own, device)
    return program.items[0].circuit, program.shots * program.items[0].size()


def rebuild_sampler(own: str, device: IBMBackend) -> Sampler:
    """A user's own Sampler, from its options as JSON."""
    return Sampler(device, SamplerOptions.model_validate_json(own))
