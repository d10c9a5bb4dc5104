"""Block encodings: gates beside Qrisp's, and growth with N and κ."""

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import spsolve

import qalgos
from benchmarks.measure import DOCS, distance, isolated, table, timed
from benchmarks.peers import ask
from benchmarks.systems import SYSTEMS, wave
from qalgos.backends.cost import logical_cost
from qalgos.plots.figures import panels


def gates():
    for name in ("W2", "W3", "W5"):
        A, b = SYSTEMS[name]
        result = qalgos.solve(A, b, method="qsvt")
        cx, p = result.resources.two_qubit_gates, result.success_probability
        theirs = ask("qrisp", A.tolist(), b.tolist())
        yield name, result.route.degree, cx, p, cx / p, theirs, theirs and theirs * p / cx


def large(n):
    plan = qalgos.plan_solve(qalgos.tridiagonal(n, 1, -1 / 3), wave(n), method="qsvt", tol=1e-3)
    cost, error, seconds = qalgos.estimate(plan), None, None
    if n <= 16:
        seconds, result = timed(lambda: qalgos.run(plan))
        A = scipy.sparse.diags_array([-1 / 3, 1, -1 / 3], offsets=[-1, 0, 1], shape=(2**n, 2**n))
        error = distance(result.x, spsolve(A.tocsc(), Statevector(wave(n)).data.real))
    return cost.qubits, cost.two_qubit_gates, error, seconds


def sizes():
    for n in (15, 16, 30):
        row, peak = isolated(large, n)
        yield f"2^{n}", *row, peak


def queries():
    for steps in (64, 4096):
        yield (
            steps,
            logical_cost(
                qalgos.circuits.ode_block_encoding([[0, 1], [-1, 0]], 1 / steps, steps)
            ).two_qubit_gates,
        )


def route_gates(route, n, kappa):
    A = qalgos.tridiagonal(n, (kappa + 1) / (kappa - 1), -0.5)
    A, method = A.toarray() if route == "dense HHL" else A, "qsvt" if route == "QSVT" else "hhl"
    return qalgos.estimate(
        qalgos.plan_solve(A, wave(n), method=method, readout="norm")
    ).two_qubit_gates


def draw(path):
    figure, (left, right) = panels(2)
    for route, most in (("dense HHL", 10), ("QSVT", 30), ("HHL on the walk", 30)):
        widths, kappas = (
            [n for n in (2, 4, 6, 8, 10, 15, 20, 30) if n <= most],
            [2, 4, 8, 16, 32, 64],
        )
        left.loglog(
            2.0 ** np.array(widths), [route_gates(route, n, 5) for n in widths], "o-", label=route
        )
        right.loglog(kappas, [route_gates(route, 6, kappa) for kappa in kappas], "o-", label=route)
    left.set(xlabel="N", ylabel="CX", title="Tridiagonal, κ up to 5, tol = 0.01")
    right.set(xlabel="κ", ylabel="CX", title="N = 64")
    right.set_xticks(kappas, map(str, kappas))
    right.minorticks_off()
    left.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main():
    header = ["System", "Degree", "CX", "p", "CX/p", "Qrisp's CX/p", "Ratio"]
    table("QSVT at tol = 1e-2", header, gates())
    header = ["N", "Qubits", "CX", "Error", "Seconds", "Peak MB"]
    table("tridiag(−1/3, 1, −1/3) at tol = 1e-3", header, sizes())
    table("One query to the oscillator's Euler history matrix", ["Steps", "CX"], queries())
    draw(DOCS / "routes.png")
