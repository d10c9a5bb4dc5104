"""HHL on the walk operator of A's block encoding."""

from dataclasses import replace

import numpy as np

from qalgos.algorithms.linear.routes import dense
from qalgos.algorithms.linear.routes.base import (
    Options,
    Route,
    Solver,
    System,
    build_encoded_solver,
)
from qalgos.circuits.inversion.walk import WalkInversion
from qalgos.errors import InputError
from qalgos.numerics.filters import Settings, design_walk_filter

KIND = "hhl", False


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method == "hhl" and isinstance(A, System)


def response(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    return dense.response(route, np.arccos(eigenvalues / (route.scale or 1)))


def build(system: System, options: Options) -> Solver:
    if (settings := options.settings) != Settings(settings.clock_qubits, settings.window):
        raise InputError(
            "These settings belong to the dense HHL circuit. With a block encoding, HHL takes "
            "clock_qubits and window."
        )
    A = system.matrix
    design = design_walk_filter(system.bound.floor / A.scale, options.tol, settings)
    solver = build_encoded_solver(
        system,
        WalkInversion(A, design),
        "hhl",
        design.constant * A.scale,
        options.tol,
        2 ** (design.bits + 2) * A.gates,
        clock_qubits=design.bits,
        window=str(design.window),
        evolution_time=1.0,
        amplitudes=design.amplitudes,
    )
    return replace(solver, error_bound=options.tol)
