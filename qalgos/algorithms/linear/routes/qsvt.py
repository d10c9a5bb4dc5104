"""QSVT: a polynomial for 1/x in A's block encoding.

An odd polynomial P of degree d takes d queries, and maps each singular value σ to P(σ/scale). With
P(x) ≈ C/x from the smallest σ on, that inverts A; d grows as κ·log(1/tol).

Reference: Gilyén, Su, Low and Wiebe, arXiv:1806.01838.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from qalgos.algorithms.linear.routes import base
from qalgos.algorithms.linear.routes.base import Options, Route, Solver, System
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.inversion.qsvt import QsvtInversion
from qalgos.numerics.filters.polynomial import MAX_FLOOR, InversePolynomial, design_pseudo_inverse

KIND = "qsvt", False


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method in ("qsvt", "encoded")


def respond(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    scale = route.scale or 1.0
    if route.amplitudes is not None:
        return chebyshev.chebval((eigenvalues - route.shift) / scale, route.amplitudes)
    # Records of version 1 hold no coefficients.
    polynomial = InversePolynomial(min(1 / route.condition_number, MAX_FLOOR), route.degree or 1)
    return polynomial.constant * polynomial(eigenvalues / scale)


def build(system: System, options: Options) -> Solver:
    matrix, bound = system.matrix, system.bound
    # Half of tol, since this error is largest just where x is: at the smallest value.
    half, scale = system.inner_tol(options.tol) / 2, matrix.scale
    leak = half * system.norms[0] * scale  # The other half, for what least squares drops.
    dropped = (bound.dropped or 0) / scale
    coefficients, constant = design_pseudo_inverse(dropped, bound.floor / scale, half, leak)
    degree, error = len(coefficients) - 1, half * (2 if bound.dropped else 1)
    inversion, gates = QsvtInversion(matrix, coefficients), degree * count_query_gates(matrix)
    route = base.describe_route(system, "qsvt", constant * scale)
    route = replace(route, degree=degree, amplitudes=coefficients)
    return base.build_encoded_solver(system, inversion, route, error, gates)
