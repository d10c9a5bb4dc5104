"""QSVT: a polynomial for 1/x in A's block encoding."""

import numpy as np
from numpy.polynomial import chebyshev

from qalgos.algorithms.linear.routes.base import (
    Options,
    Route,
    Solver,
    System,
    build_encoded_solver,
)
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.inversion.qsvt import QsvtInversion
from qalgos.numerics.filters.polynomial import MAX_FLOOR, InversePolynomial, design_pseudo_inverse

KIND = "qsvt", False


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method in ("qsvt", "encoded")


def response(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    assert route.scale and route.bound and route.degree
    if route.amplitudes is not None:
        return chebyshev.chebval((eigenvalues - route.shift) / route.scale, route.amplitudes)
    # Records of version 1 hold no coefficients.
    polynomial = InversePolynomial(min(route.bound / route.scale, MAX_FLOOR), route.degree)
    return polynomial.constant * polynomial(eigenvalues / route.scale)


def build(system: System, options: Options) -> Solver:
    matrix, bound = system.matrix, system.bound
    # Half of tol, since this error is largest just where x is: at the smallest value.
    half, scale = system.inner_tol(options.tol) / 2, matrix.scale
    leak = half * system.norms[0] * scale  # The other half, for what least squares drops.
    coefficients, constant = design_pseudo_inverse(
        (bound.dropped or 0) / scale, bound.floor / scale, half, leak
    )
    degree, error = len(coefficients) - 1, half * (2 if bound.dropped else 1)
    inversion, gates = QsvtInversion(matrix, coefficients), degree * count_query_gates(matrix)
    return build_encoded_solver(
        system,
        inversion,
        "qsvt",
        constant * scale,
        error,
        gates,
        degree=degree,
        amplitudes=coefficients,
    )
