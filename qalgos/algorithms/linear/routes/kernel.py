"""Kernel reflection, which makes nearly every shot good if it is given the norm of x.

For a guess t of ‖x‖, the vector (x, t) spans the kernel of (1 − b·b†)·diag(A, 1/t). Reflecting
e = (0, 1) about it gives cos 2θ·e + sin 2θ·x/‖x‖, where tan θ = ‖x‖/t.

Reference: Dalzell, arXiv:2406.12086.
"""

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.routes import base, qsvt
from qalgos.algorithms.linear.routes.base import Options, Solver, System
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.inversion.kernel import KernelReflection
from qalgos.numerics.filters.polynomial import KernelFilter, design_inverse

KIND = "kernel", False
respond = qsvt.respond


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
    route = base.describe_route(system, "kernel", 1 / guess)
    route = replace(route, degree=kernel.degree, amplitudes=kernel.reflection(), scale=scale)
    inversion = KernelReflection(matrix, bordered, b, guess, kernel, most)
    error = kernel.inverse.error * (1 + most**2)
    solver = base.build_encoded_solver(system, inversion, route, error, kernel.degree * query)
    # The guess is typically off by the square root of what it can be.
    success = (kernel.height * math.sin(2 * math.atan(math.sqrt(most)))) ** 2
    return replace(solver, gain=1.0, success=success)
