"""Block encodings: gates beside Qrisp's, and growth with N and κ."""

import numpy as np
import scipy.sparse
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import spsolve

import qalgos
from benchmarks.measure import DOCS, distance, isolated, table, timed
from benchmarks.peers import ask
from benchmarks.systems import SYSTEMS, diffusion, poisson, wave
from qalgos.backends.cost import bound_cost, count_logical_cost
from qalgos.plots.figures import make_panels


def gates():
    for name, (A, b) in {
        **{k: SYSTEMS[k] for k in ("W2", "W3", "W4", "W5")},
        "Poisson 64": poisson(64),
    }.items():
        result = qalgos.solve(A, b, method="encoded")
        cx, p = result.resources.two_qubit_gates, result.success_probability
        peer = ask("qrisp", A.tolist(), b.tolist()) if len(b) == 4 else None
        theirs, their_error = peer or (None, None)
        yield (
            name,
            result.route.method,
            result.route.degree,
            cx,
            p,
            cx / p,
            distance(result.x, np.linalg.solve(A, b)),
            theirs,
            their_error,
            theirs and theirs * p / cx,
        )


def solve_large(name):
    A, b = {
        "Poisson on 1,024 points": lambda: poisson(1024),
        "Poisson on a 10 × 10 grid": lambda: (qalgos.poisson((10, 10)), np.ones(100)),
        "Varying diffusion on 32 × 32": lambda: diffusion(32),
    }[name]()
    seconds, result = timed(lambda: qalgos.solve(A, b, method="encoded"))
    truth = np.linalg.solve(A if isinstance(A, np.ndarray) else A.toarray(), b)
    cost = result.resources.two_qubit_gates / result.success_probability
    return result.route.degree, cost, distance(result.x, truth), seconds


def grids():
    for name in (
        "Poisson on 1,024 points",
        "Poisson on a 10 × 10 grid",
        "Varying diffusion on 32 × 32",
    ):
        row, peak = isolated(solve_large, name)
        yield name, *row, peak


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
            count_logical_cost(
                qalgos.circuits.ode_block_encoding([[0, 1], [-1, 0]], 1 / steps, steps)
            ).two_qubit_gates,
        )


CURVES = {
    "dense HHL": "hhl",
    "HHL on the walk": "hhl",
    "QSVT": "qsvt",
    "kernel reflection": "kernel",
    "shifted inversion": "shifted",
}


def count_method_gates(name, n, kappa):
    A, method = qalgos.tridiagonal(n, (kappa + 1) / (kappa - 1), -0.5), CURVES[name]
    norm = 1 / np.sqrt(A.floor() * A.scale) if method == "kernel" else None
    A = A.toarray() if name == "dense HHL" else A
    plan = qalgos.plan_solve(A, wave(n), method=method, norm=norm, readout="norm")
    return bound_cost(plan.circuits[0]).two_qubit_gates


def draw(path):
    figure, (left, right) = make_panels(2)
    kappas = [2, 4, 8, 16, 32, 64]
    for name in CURVES:
        widths = [2, 4, 6, 8, 10] if name == "dense HHL" else [2, 4, 6, 8, 10, 15, 20, 30]
        by_size = [count_method_gates(name, n, 5) for n in widths]
        left.loglog(2.0 ** np.array(widths), by_size, "o-", label=name)
        right.loglog(kappas, [count_method_gates(name, 6, kappa) for kappa in kappas], "o-")
    left.set(xlabel="N", ylabel="CX of a shot", title="Tridiagonal, κ up to 5, tol = 0.01")
    right.set(xlabel="κ", ylabel="CX", title="N = 64")
    right.set_xticks(kappas, map(str, kappas))
    right.minorticks_off()
    left.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main():
    header = ["System", "Method", "Degree", "CX", "p", "CX/p", "Error"]
    header += ["Qrisp's CX/p", "Its error", "Ratio"]
    table('method="encoded" at tol = 1e-2', header, gates())
    table(
        "Grids at tol = 1e-2", ["System", "Degree", "CX/p", "Error", "Seconds", "Peak MB"], grids()
    )
    header = ["N", "Qubits", "CX", "Error", "Seconds", "Peak MB"]
    table("tridiag(−1/3, 1, −1/3) by QSVT at tol = 1e-3", header, sizes())
    table("One query to the oscillator's Euler history matrix", ["Steps", "CX"], queries())
    draw(DOCS / "routes.png")
