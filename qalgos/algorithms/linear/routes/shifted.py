"""Shifted inversion of A = c·I + B, where B is Hermitian and its encoding's scale at most |c|.

With x = −B/scale, 1/A is proportional to 1/(pole − x). That pole lies just past the end of
[−1, 1], where a polynomial is steepest, so the degree grows only as √κ.

Reference: Orsucci and Dunjko, arXiv:2101.11868.
"""

from dataclasses import replace

import numpy as np

from qalgos.algorithms.linear.routes import base, qsvt
from qalgos.algorithms.linear.routes.base import Options, Solver, System
from qalgos.algorithms.linear.routes.bounds import find_dominant_sign
from qalgos.circuits.encodings.recognition import count_query_gates
from qalgos.circuits.inversion.qsvt import QsvtInversion
from qalgos.errors import InputError
from qalgos.numerics.filters.shifted import design_shifted_inverse

KIND = "shifted", False
respond = qsvt.respond
_FARTHEST = 1e4  # A pole further off leaves a fit no digits. Such an A is nearly c·I.


def accepts(A: np.ndarray | System, options: Options) -> bool:
    if options.method != "encoded" or not isinstance(A, System) or A.bound.dropped is not None:
        return False
    split = A.matrix.split()
    near = split and abs(split[0]) < _FARTHEST * split[1].scale
    return bool(near and find_dominant_sign(A.matrix))


def build(system: System, options: Options) -> Solver:
    if (split := system.matrix.split()) is None:
        raise InputError("Shifted inversion needs a matrix of the form c·I + B.")
    (shift, rest), sign = split, np.sign(split[0])
    pole = max(1.0, abs(shift) / rest.scale)
    top = float(np.clip(pole - system.bound.floor / rest.scale, 0, 1))
    bottom = float(np.clip(pole - system.bound.ceiling / rest.scale, -1, -0.5))
    fit = design_shifted_inverse(pole, bottom, top, system.inner_tol(options.tol))
    # With x = −sign·B/scale, A is sign·scale·(pole − x).
    coefficients = sign * fit.coefficients * (-sign) ** np.arange(len(fit.coefficients))
    degree = len(coefficients) - 1
    route = replace(
        base.describe_route(system, "shifted", fit.constant * rest.scale),
        degree=degree,
        amplitudes=coefficients,
        shift=shift,
        scale=rest.scale,
        encoding=f"{rest.form}, less {shift:.4g}·I",
    )
    gates = (degree + 1) * (count_query_gates(rest) + 2 ** min(rest.ancillas, 5))
    inversion = QsvtInversion(rest, coefficients)
    return base.build_encoded_solver(system, inversion, route, fit.error, gates)
