"""Order finding: gate counts, the sparse simulator's speed, and factoring up to 24 bits."""

import statistics
import tempfile
from pathlib import Path

from qiskit import qpy, transpile

import qalgos
from benchmarks.measure import BASIS, isolated, table, timed
from benchmarks.peers import ask
from qalgos.backends.cost import count_two_qubit_gates
from qalgos.backends.lowering import lower


def gates():
    for a, N, width in ((2, 15, None), (4, 15, 18), (2, 21, None), (2, 35, None), (4, 821, 42)):
        (circuit,) = qalgos.plan_order(a, N).circuits
        flat = transpile(circuit, basis_gates=BASIS, optimization_level=1, seed_transpiler=1)
        yield (
            str(N),
            a,
            circuit.num_qubits,
            count_two_qubit_gates(flat),
            width and ask("mqt", "bench", width),
        )


def toffolis():
    sizes = (8, 16, 2048)
    for bits, theirs in zip(sizes, ask("qualtran", *sizes) or [None] * len(sizes), strict=True):
        cost = qalgos.factor_resources(bits)
        yield bits, cost.qubits, cost.toffolis, theirs, theirs and theirs / cost.toffolis


def simulators():
    (built,) = qalgos.plan_order(2, 3233).circuits
    flat = lower(built, lambda item: item.is_standard_gate())
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "circuit.qpy")).open("wb") as file:
            qpy.dump(flat, file)
        theirs = ask("mqt", "simulate", path)

    def seconds(circuit, shots):
        sampler = qalgos.SparseSampler(seed=1)
        return statistics.median(
            timed(lambda: sampler.run([circuit], shots=shots).result())[0] for _ in range(5)
        )

    for name, circuit in (
        ("in blocks, as built", built),
        (f"flat, {len(flat.data):,} gates", flat),
    ):
        one, many = seconds(circuit, 1), seconds(circuit, 1000)
        yield name, theirs, one, theirs and theirs / one, many / one


def factor(N):
    seconds, result = timed(lambda: qalgos.factor(N, seed=1))
    runs = sum(not attempt.classical for attempt in result.attempts)
    return (
        " × ".join(map(str, result.factors)),
        result.circuit.num_qubits,
        runs,
        result.shots,
        seconds,
    )


def factoring():
    for N in (3233, 64507, 1022117, 16744463):
        row, peak = isolated(factor, N)
        yield str(N), *row, peak


def main():
    table("Order finding: CX at level 1", ["N", "a", "Qubits", "CX", "MQT Bench"], gates())
    table(
        "Windowed order finding by formula",
        ["Bits", "Qubits", "Toffolis", "Qualtran", "Ratio"],
        toffolis(),
    )
    header = ["Circuit", "DDSIM, flat (s)", "Sparse (s)", "Ratio", "1,000 shots / one"]
    table("One shot for N = 3233", header, simulators())
    table(
        "Factoring", ["N", "Factors", "Qubits", "Runs", "Shots", "Seconds", "Peak MB"], factoring()
    )
