"""From a solver and b to a plan."""

import math
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.decoding import SolveDecoder, SolveResult
from qalgos.algorithms.linear.readout import Wanted, build_readout_circuits
from qalgos.algorithms.linear.routes.base import Solver
from qalgos.errors import InputError
from qalgos.inputs.labels import Names
from qalgos.numerics.vectors import compute_norm
from qalgos.runs import Accuracy, Plan


def build_linear_plan(
    solver: Solver,
    b: np.ndarray | Gate,
    size: int,
    wanted: Wanted,
    tol: float | None,
    labels: Names | None = None,
) -> Plan[SolveResult]:
    """The plan that applies a solver to b and reads out what is wanted of ``size`` unknowns."""
    check, scale = solver.check, 1 / solver.route.constant
    if not isinstance(b, Gate):
        b = b if solver.rows is None else b * solver.rows
        check, scale = check and replace(check, b=b), compute_norm(b) / solver.route.constant
    if not math.isfinite(scale):
        raise InputError("x would overflow floating point. Change the units of A or b.")
    circuits, layout = build_readout_circuits(solver.inversion, b, solver.gain, wanted)
    decoder = SolveDecoder(
        layout, size, scale, solver.columns, solver.error_bound, solver.route, check, tol, labels
    )
    # The chance of success lies between (gain/κ)² and gain²; for most b it is near this.
    typical = solver.gain / solver.route.condition_number**0.25
    amplitude = min(1, (2 * wanted.rounds + 1) * math.sqrt(solver.success or typical**2))
    read = len(wanted.entries) if wanted.entries else 1
    accuracy = Accuracy(solver.error_bound, math.sqrt(read) / amplitude / 2)
    exact = layout.span, layout.exact_circuits
    return Plan(circuits, decoder, 10_000, *exact, layout.diagonals(), accuracy=accuracy)
