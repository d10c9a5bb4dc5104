"""Kernel reflection, which makes nearly every shot good if it is given the norm of x."""

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.routes import qsvt
from qalgos.algorithms.linear.routes.base import Options, Solver, System, build_encoded_solver
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.inversion.kernel import KernelReflection
from qalgos.numerics.filters.polynomial import KernelFilter, design_inverse

KIND = "kernel", False
response = qsvt.response


def accepts(A: np.ndarray | System, options: Options) -> bool:
    if options.method != "encoded" or not isinstance(A, System) or options.amplified:
        return False
    return A.bound.dropped is None and (isinstance(A.b, Gate) or bool(A.b.any()))


def build(system: System, options: Options) -> Solver:
    matrix, b = system.matrix, system.b
    guess = float(np.clip(system.guess, 1 / matrix.scale, 1 / system.bound.floor))
    bordered = None if isinstance(b, Gate) else matrix.bordered(1 / guess)
    scale, most = (bordered or matrix).scale, system.norms[1] / guess
    # An error ε of the filter is one of ε/cos²θ in x, where tan θ = ‖x‖/guess.
    error = system.inner_tol(options.tol) / (1 + most**2)
    kernel = KernelFilter(design_inverse(system.bound.floor / scale, error))
    n = matrix.num_qubits + (not bordered)
    query = count_query_gates(bordered) if bordered else 1.6 * count_query_gates(matrix)
    query += 2 ** min(matrix.ancillas, 5) + 12 * n + (20 * n if isinstance(b, Gate) else 2**n)
    solver = build_encoded_solver(
        system,
        KernelReflection(matrix, bordered, b, guess, kernel, most),
        "kernel",
        1 / guess,
        kernel.inverse.error * (1 + most**2),
        kernel.degree * query,
        degree=kernel.degree,
        amplitudes=kernel.reflection(),
        scale=scale,
    )
    assert solver.check is not None
    # The guess is typically off by the square root of what it can be.
    success = (kernel.height * math.sin(2 * math.atan(math.sqrt(most)))) ** 2
    return replace(solver, gain=1.0, success=success, check=replace(solver.check, forward=True))
