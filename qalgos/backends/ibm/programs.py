"""Turning compiled circuits into the request for one job. Nothing here contacts IBM."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter
from qiskit.circuit.library import RZGate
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
        observed = list(map(_build_estimator_pub, circuits, work.diagonals))
        program, executor = prepare_estimator(observed, options, backend=device)
        program._semantic_role = "estimator_v2"
        return program, executor
    pubs = []
    slices = work.slices or work.list_twirls()
    for circuit, position, twirls, count in zip(
        circuits, work.circuits, work.list_twirls(), slices, strict=True
    ):
        pubs.append(twirl(circuit, twirls, position) if twirls > 1 else _repeat(circuit, count))
    sampler = SamplerOptions.model_validate_json(own or "{}")
    each = work.slice_shots or math.ceil(shots / work.twirls)
    program, executor = prepare_sampler(pubs, sampler, each, backend=device)
    program._semantic_role = "sampler_v2"
    return program, executor


def _repeat(circuit: QuantumCircuit, times: int) -> tuple[QuantumCircuit, np.ndarray | None]:
    """A circuit with the rows of angles that make the service run it several times.

    The service runs a circuit once for each row, so this one gets an Rz whose angle is always 0.
    """
    if times == 1:
        return circuit, None
    qubit = next(item.qubits[0] for item in circuit.data if item.name.startswith("measure"))
    circuit.data.insert(0, CircuitInstruction(RZGate(Parameter("repeat")), (qubit,)))
    return circuit, np.zeros((times, 1))


def find_shot_granule(sampler: Sampler) -> int | None:
    """A user's own Sampler leaves multiples of this many shots as they are; None if it fixes them.

    Its twirling rounds the shots up to at most 32 equal runs of at least 64.
    """
    twirling = sampler.options.twirling
    if not (twirling.enable_gates or twirling.enable_measure):
        return 1
    automatic = twirling.num_randomizations == twirling.shots_per_randomization == "auto"
    return 64 if automatic else None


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
