"""HHL on the walk operator of A's block encoding.

The walk turns by θ = ±arccos(λ/scale) on each eigenvector, so phase estimation of it stands in for
that of exp(iAt), and the flag is rotated by C/cos θ.

Reference: Low and Chuang, arXiv:1610.06546.
"""

from dataclasses import replace

import numpy as np

from qalgos.algorithms.linear.routes import base, dense
from qalgos.algorithms.linear.routes.base import Options, Route, Solver, System
from qalgos.circuits.inversion.walk import WalkInversion
from qalgos.errors import InputError
from qalgos.numerics.filters import Settings, design_walk_filter

KIND = "hhl", False


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method == "hhl" and isinstance(A, System)


def respond(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    return dense.respond(route, np.arccos(eigenvalues / (route.scale or 1)))


def build(system: System, options: Options) -> Solver:
    if (settings := options.settings) != Settings(settings.clock_qubits, settings.window):
        raise InputError(
            "These settings belong to the dense HHL circuit. With a block encoding, HHL takes "
            "clock_qubits and window."
        )
    A = system.matrix
    design = design_walk_filter(system.bound.floor / A.scale, options.tol, settings)
    route = replace(
        base.describe_route(system, "hhl", design.constant * A.scale),
        clock_qubits=design.bits,
        window=str(design.window),
        evolution_time=1.0,
        amplitudes=design.amplitudes,
    )
    gates = 2 ** (design.bits + 2) * A.gates
    solver = base.build_encoded_solver(system, WalkInversion(A, design), route, options.tol, gates)
    return replace(solver, error_bound=options.tol)
