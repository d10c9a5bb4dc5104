"""Time evolution of the Ising chain: gates, a long chain, and the free devices."""

import numpy as np
import scipy.sparse.linalg
import scipy.special
from qiskit.quantum_info import SparsePauliOp

import qalgos
from benchmarks.backends import FREE_DEVICES, make_free_device
from benchmarks.measure import map_on_all_cores, table, timed
from benchmarks.workloads import ising
from qalgos.host.progress import silence

TIMES = [0.5, 1, 1.5, 2]


def average(letter, sites, width):
    return SparsePauliOp.from_sparse_list([(letter, [k], 1 / len(sites)) for k in sites], width)


def compute_means(width, observables, times):
    """From all zeros, by SciPy."""
    H, start = ising(width).to_matrix(sparse=True), np.eye(2**width)[0]
    states = [scipy.sparse.linalg.expm_multiply(-1j * time * H, start) for time in times]
    matrices = [M.to_matrix(sparse=True) for M in observables]
    return np.array([[np.vdot(state, M @ state).real for state in states] for M in matrices])


def measure_without_noise():
    mean_z, middle_x = average("Z", range(4), 4), average("X", [50], 100)
    free_fermions = 0.5 + scipy.special.j1(8) / 8
    for name, width, letter, time, observable, truth in [
        ("Mean Z of 4 spins at t = 2", 4, "0", 2, mean_z, compute_means(4, [mean_z], [2]).item()),
        ("X in the middle of 100 spins at t = 1", 100, "+", 1, middle_x, free_fermions),
    ]:
        arguments = ising(width), letter * width, time
        seconds, result = timed(
            lambda arguments=arguments, M=observable: qalgos.evolve(*arguments, observables=M)
        )
        size = result.circuit.num_qubits, result.steps[0], result.resources.two_qubit_gates
        yield name, *size, abs(result.expectation.item() - truth), seconds


def measure_on_device(case, width=8):
    observables = [average(letter, range(width), width) for letter in "ZX"]
    device = make_free_device(case)
    with silence():
        result = qalgos.evolve(
            ising(width), "0" * width, TIMES, observables=observables, backend=device, seed=case
        )
    errors = np.abs(result.expectation - compute_means(width, observables, TIMES))
    gates = max(result.resources.two_qubit_gates_by_circuit)
    covered = f"{(errors <= 2 * result.uncertainty).sum()} of {errors.size}"
    return device.backend, gates, errors.max(), result.uncertainty.max(), covered


def main():
    header = ["Observable", "Qubits", "Trotter steps", "CX", "Error", "Seconds"]
    table("Observables without noise, at tol = 0.01", header, measure_without_noise())
    header = ["Device", "Two-qubit gates", "Worst error", "Largest uncertainty", "Within 2σ"]
    rows = map_on_all_cores(measure_on_device, range(len(FREE_DEVICES)))
    table("Mean Z and mean X of 8 spins, at four times up to t = 2", header, rows)
