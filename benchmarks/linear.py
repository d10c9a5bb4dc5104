"""Dense HHL: gates for each good sample, speed and memory."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import (
    ExactReciprocalGate,
    HamiltonianGate,
    StatePreparation,
    phase_estimation,
)
from qiskit_aer import AerSimulator

import qalgos
from benchmarks.measure import BASIS, DOCS, beside_aer, distance, isolated, race, table
from benchmarks.peers import ask
from benchmarks.systems import SYSTEMS, poisson


def library_hhl(A, b, bits):
    """The baseline: HHL from Qiskit's library gates, transpiled, on Aer."""
    width, size = len(A).bit_length() - 1, 2**bits
    time = 2 * np.pi * (size - 1) / size / np.linalg.eigvalsh(A)[-1]
    estimation = phase_estimation(bits, HamiltonianGate(A, -time))
    circuit = QuantumCircuit(bits + width + 1)
    circuit.append(StatePreparation(b / np.linalg.norm(b)), range(bits, bits + width))
    circuit.compose(estimation, inplace=True)
    circuit.append(ExactReciprocalGate(bits, 1 / size), [*reversed(range(bits)), bits + width])
    circuit.compose(estimation.inverse(), inplace=True)
    flat = transpile(circuit, basis_gates=BASIS, optimization_level=2, seed_transpiler=1)
    flat.save_statevector()
    state = np.asarray(AerSimulator().run(flat).result().get_statevector())
    return state.reshape(2, len(A), size)[1, :, 0] * np.linalg.norm(b) * time * size / (2 * np.pi)


def gates():
    for name, (A, b) in SYSTEMS.items():
        result = qalgos.solve(A, b)
        cx, p = result.resources.two_qubit_gates, result.success_probability
        error = distance(result.x, np.linalg.solve(A, b))
        # The peer's old transpiler takes many minutes over a larger system.
        theirs = ask("qls", A.tolist(), b.tolist()) if len(A) <= 4 else None
        yield (
            name,
            result.resources.qubits,
            cx,
            p,
            error,
            cx / p,
            theirs,
            theirs and theirs * p / cx,
        )


def tolerances():
    A, b = SYSTEMS["W3"]
    for tol in (1e-1, 1e-2, 1e-4, 1e-6, 1e-8):
        result = qalgos.solve(A, b, tol=tol)
        route, error = result.route, distance(result.x, np.linalg.solve(A, b))
        yield tol, route.clock_qubits, route.window, result.resources.two_qubit_gates, error


def speed():
    A, b = SYSTEMS["W3"]
    truth = np.linalg.solve(A, b)
    bits = next(t for t in range(4, 12) if distance(library_hhl(A, b, t), truth) <= 1e-2)
    for name, cold in (("a new spectrum", True), ("a new b for the same A", False)):
        theirs, ours = race(lambda: library_hhl(A, b, bits), lambda: qalgos.solve(A, b), cold=cold)
        yield name, bits, theirs, ours, theirs / ours


def large(name):
    if name.startswith("Poisson"):
        A, b = poisson(64)
    else:
        rng = np.random.default_rng(1)
        left, right = (np.linalg.qr(rng.normal(size=(256, 256)))[0] for _ in range(2))
        A = left * np.linspace(1, 30, 256) @ (right if "general" in name else left).T
        b = rng.normal(size=256)
    ratio, total, aer, result = beside_aer(lambda backend: qalgos.solve(A, b, backend=backend), 7)
    return result.circuit.num_qubits, distance(result.x, np.linalg.solve(A, b)), total, aer, ratio


def sizes():
    for name in (
        "256 × 256 definite, κ = 30",
        "256 × 256 general, κ = 30",
        "Poisson 64, κ = 1,712",
    ):
        row, peak = isolated(large, name)
        yield name, *row, peak


def draw(path):
    """The README's picture."""
    A, b = [[2, 1, 0], [0, 3, 1], [1, 0, -2]], [2, -1, 3]
    result = qalgos.solve(A, b, shots=4000, seed=1)
    qalgos.plots.plot(result, np.linalg.solve(A, b)).savefig(path, dpi=80)


def main():
    draw(DOCS / "solve.png")
    table(
        "HHL at tol = 1e-2",
        ["System", "Qubits", "CX", "p", "Error", "CX/p", "Peer's CX/p", "Ratio"],
        gates(),
    )
    table("W3 by tolerance", ["tol", "Clock qubits", "Window", "CX", "Error"], tolerances())
    table(
        "Time to solve W3",
        ["Case", "Baseline clock", "Baseline (s)", "qalgos (s)", "Ratio"],
        speed(),
    )
    header = ["System", "Qubits", "Error", "Total (s)", "Aer (s)", "Ratio", "Peak MB"]
    table("Large systems", header, sizes())
