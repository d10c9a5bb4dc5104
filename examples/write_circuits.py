"""Write the ready-made OpenQASM 3 examples into a folder. `make circuits` runs this."""

import math
import sys
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.circuit.library import PhaseGate

import qalgos


def examples():
    """For each file, its circuit and what to expect of it."""
    comb = QuantumCircuit(3)
    comb.h([1, 2])
    transformed = comb.compose(qalgos.circuits.qft(3)).measure_all(inplace=False)
    yield "qft", transformed, "The QFT of a comb of period 2: outcomes 0 and 4, equally often."
    plan = qalgos.plan_phase(PhaseGate(2 * math.pi * 5 / 16), "1", bits=4, layout="full")
    yield "phase_estimation", plan.circuits[0], "The phase 5/16 on four bits: always outcome 5."
    plan = qalgos.plan_count("a & b", bits=3)
    yield "counting", plan.circuits[0], "Counts a & b: outcomes y have 4 sin^2(pi y/8) near 1."
    plan = qalgos.plan_order(2, 15)
    yield "shor_15", plan.circuits[0], "The order of 2 modulo 15: multiples of 256/4."
    plan = qalgos.plan_solve([[1, -1 / 3], [-1 / 3, 1]], [1, 0])
    yield "hhl_2x2", plan.circuits[0], good_shots(plan, "[[1, -1/3], [-1/3, 1]] x = [1, 0]")
    plan = qalgos.plan_ode([[-1]], (0, 1), [1], steps=3, method="euler", tol=0.05)
    yield "euler", plan.circuits[0], good_shots(plan, "Three Euler steps of y' = -y")


def good_shots(plan, title):
    return f"{title}: outcome {plan.amplitudes.start} + k occurs as entry k squared."


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for name, circuit, comment in examples():
        qalgos.files.write_circuits(circuit, path := folder / f"{name}.qasm")
        path.write_text(f"// {comment}\n{path.read_text()}")
