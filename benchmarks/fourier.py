"""The QFT and phase estimation on a device, beside Qiskit's own."""

import statistics

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PhaseGate, QFTGate, phase_estimation
from qiskit.synthesis import synth_qft_line

import qalgos
from benchmarks.measure import table, timed
from qalgos.backends.simulators.noisy import load_fake_backend

DEVICE = "fake_fez"


def size(circuit):
    flat = transpile(circuit, load_fake_backend(DEVICE), optimization_level=3, seed_transpiler=1)
    return f"{flat.count_ops()['cz']:,} / {flat.depth(lambda item: len(item.qubits) == 2)}"


def transforms():
    for n in (8, 16, 32):
        textbook = QuantumCircuit(n)
        textbook.append(QFTGate(n), range(n))
        yield (
            n,
            size(textbook),
            size(synth_qft_line(n)),
            size(qalgos.circuits.qft(n, layout="line")),
        )


def estimations():
    for bits in (8, 12, 16):
        forms = ({"layout": "full"}, {}, {"layout": "measured"}, {"method": "iterative"})
        plans = [qalgos.plan_phase(PhaseGate(1.0), "1", bits=bits, **form) for form in forms]
        ours = [qalgos.estimate(plan, DEVICE).two_qubit_gates for plan in plans]
        yield bits, size(phase_estimation(bits, PhaseGate(1.0))).split()[0], *ours


def speed():
    U = QuantumCircuit(1)
    U.p(1.0, 0)
    theirs = timed(lambda: phase_estimation(16, U))[0]
    for method in ("qft", "iterative"):

        def ours(method=method):
            return qalgos.estimate(qalgos.plan_phase(U, "1", bits=16, method=method), DEVICE)

        median = statistics.median(timed(ours)[0] for _ in range(3))
        yield method, theirs, median, theirs / median


def main():
    header = ["Qubits", "QFTGate", "synth_qft_line", 'qft(layout="line")']
    table(f"QFT on {DEVICE} at level 3: two-qubit gates / their depth", header, transforms())
    header = ["Bits", "Qiskit", "full", "line", "measured", "iterative"]
    table(f"Two-qubit gates to estimate a one-qubit phase on {DEVICE}", header, estimations())
    header = ["Method", "Qiskit builds (s)", "qalgos builds and compiles (s)", "Ratio"]
    table("16 bits, with U given as a circuit", header, speed())
