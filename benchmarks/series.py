"""Energies from a time series on a fake device, beside qiskit-algorithms' estimator."""

import contextlib
import importlib.util
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from qiskit import transpile
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector

import qalgos
from benchmarks.backends import make_free_device
from benchmarks.measure import map_on_all_cores, table
from benchmarks.workloads import heisenberg, ising
from qalgos.algorithms.phase import eigenvalues
from qalgos.backends.simulators.noisy import load_fake_backend
from qalgos.host.progress import silence
from qalgos.inputs import operators

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(H, state, case, precision=None):
    with silence():
        return qalgos.estimate_eigenvalues(
            H, state, precision=precision, backend=make_free_device(case), seed=case
        )


def find_held(H, state):
    """The eigenvalues in which a state has any weight."""
    values, vectors = np.linalg.eigh(H.to_matrix() if isinstance(H, SparsePauliOp) else H)
    vector = Statevector.from_label(state).data if isinstance(state, str) else state
    return values[np.abs(vectors.conj().T @ vector) > 1e-3]


def list_problems():
    """By name: H, a state, the precision, and how many devices to run it on."""
    hydrogen = qalgos.files.read_matrix(EXAMPLES / "h2.txt")
    ion = qalgos.files.read_matrix(EXAMPLES / "h3_plus.fcidump")
    return {
        "H₂": (hydrogen, "0011", 0.0016, 3),
        "H₂, not tapered": (hydrogen, "0011", 0.0016, 3),
        "H₃⁺": (ion, "".join(str(int(k in ion.occupied)) for k in range(5, -1, -1)), 0.0016, 1),
        "Ising chain, 4 spins": (ising(4), "++++", 0.02, 3),
        "Ising chain, 8 spins": (ising(8), "+" * 8, 0.1, 1),
        "Heisenberg chain, 4 spins": (heisenberg(4), "0101", 0.1, 1),
    }


def find_ground_energy(name, case):
    """The circuit's size, the errors of the starting state and of the result, and the interval."""
    H, state, precision, _ = list_problems()[name]
    as_given = mock.patch.object(eigenvalues, "_taper", lambda problem: problem)
    with as_given if "not tapered" in name else contextlib.nullcontext():
        result = run(H, state, case, precision)
    paulis = operators.read_operator(H, "H")
    lowest, resources = find_held(paulis, state)[0], result.resources
    start = Statevector.from_label(state).expectation_value(paulis).real
    error = np.abs(result.eigenvalues - lowest).min(initial=np.inf)
    reach = result.reach[np.abs(result.eigenvalues - lowest).argmin()] if error < np.inf else error
    gates = max(resources.two_qubit_gates_by_circuit)
    return resources.qubits, gates, start - lowest, error, reach, bool(result.miss)


def ground_energies():
    problems = list_problems()
    cases = [(name, case) for name, (*_, count) in problems.items() for case in range(count)]
    scores = map_on_all_cores(find_ground_energy, *zip(*cases, strict=True))
    for name, (_, _, precision, count) in problems.items():
        rows = [score for (other, _), score in zip(cases, scores, strict=True) if other == name]
        yield name, precision, count, *np.max(rows, axis=0)[:-1], sum(row[-1] for row in rows)


def draw_problem(rng):
    """A Pauli sum of 2 to 6 terms or a dense matrix, on up to 3 qubits, and a state."""
    width, kind = int(rng.integers(1, 4)), rng.integers(4)
    if kind == 3:
        half = rng.normal(size=(2**width, 2**width))
        H = half + half.T
    else:
        width = int(rng.integers(2, 4)) if kind else width
        labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(rng.integers(2, 7))]
        H = SparsePauliOp(labels, rng.normal(size=len(labels)))
    state = "".join(rng.choice(list("01+-"), width))
    if rng.random() < 0.4:
        state = rng.normal(size=2**width)
        state /= np.linalg.norm(state)
    return H, state


class Recorder(StatevectorSampler):
    """A sampler without noise, which keeps the last circuit that it ran."""

    def run(self, pubs, **options):
        self.circuit = SamplerPub.coerce(pubs[0]).circuit
        return super().run(pubs, **options)


def peer():
    """On the tapered problem that qalgos runs, with the peer's one first-order step for U."""
    from qiskit_algorithms import HamiltonianPhaseEstimation

    H = qalgos.files.read_matrix(EXAMPLES / "h2.txt")
    problem = qalgos.loop_eigenvalues(H, "0011").problem
    for bits in (3, 6, 9):
        estimator = HamiltonianPhaseEstimation(bits, sampler := Recorder(seed=1))
        energy = (
            problem.centre + estimator.estimate(problem.H, problem.state).most_likely_eigenvalue
        )
        flat = transpile(sampler.circuit, load_fake_backend("fake_fez"), seed_transpiler=1)
        yield bits, abs(energy - find_held(H, "0011")[0]), flat.count_ops()["cz"]


def main():
    header = ["H", "precision", "Runs", "Qubits", "Two-qubit gates", "Starting state's error"]
    table("Ground energies", [*header, "Worst error", "Interval, ±", "Warn"], ground_energies())
    if importlib.util.find_spec("qiskit_algorithms"):
        with warnings.catch_warnings(action="ignore"):
            header = ["Bits", "Error without noise", "Two-qubit gates"]
            table("Tapered H₂ by qiskit-algorithms", header, peer())
