"""From a checked system to its plan."""

import math
from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.decoding import SolveDecoder, SolveResult
from qalgos.algorithms.linear.evidence import Equations
from qalgos.algorithms.linear.readout import Wanted, build_readout_circuits
from qalgos.circuits.transforms import fourier
from qalgos.circuits.transforms.base import Solver
from qalgos.circuits.transforms.encoding import encode_system
from qalgos.circuits.transforms.inputs import Matrix
from qalgos.circuits.transforms.selection import choose_solver
from qalgos.circuits.transforms.system import Options, System
from qalgos.errors import InputError
from qalgos.host.progress import progress
from qalgos.host.storage import stored
from qalgos.inputs.labels import Names
from qalgos.numerics.modes import Grid
from qalgos.numerics.vectors import compute_norm
from qalgos.runs import Accuracy, Plan

_FOR_PREPARING = 0.5  # Of the tol that a solver leaves. The rest is room for shots.


@stored(eq=False)
class Problem:
    """A·x = b, checked, with how to invert A and what to read out.

    Attributes:
        A: An array for the dense route, and a grid for the Fourier route; else it is
            block-encoded.
        norm: The caller's guess of ‖x‖.
        system: A and b as they are encoded, once runs have narrowed down the norm.
        asked: The caller named ``tol``.
        refine: As for ``solve``.
    """

    A: Matrix
    b: np.ndarray | Gate
    options: Options
    wanted: Wanted
    labels: Names | None = None
    norm: float | None = None
    system: System | None = None
    asked: bool = False
    refine: bool | str = False

    def change_tol(self, tol: float) -> "Problem":
        return replace(self, options=replace(self.options, tol=tol))


@dataclass(frozen=True, eq=False, repr=False)
class LinearPlan(Plan[SolveResult]):
    """With the chance of a good shot that is expected before any amplification."""

    decoder: SolveDecoder
    success: float = 1.0


def build_solver(problem: Problem) -> Solver:
    """That of the cheapest route."""
    A, options = problem.A, problem.options
    if isinstance(A, np.ndarray):
        return choose_solver(A, options)
    if isinstance(A, Grid):
        size = 1 if isinstance(problem.b, Gate) else compute_norm(problem.b) or 1
        return fourier.invert_grid(A, problem.b, options, (problem.norm or 0) / size)
    system = problem.system or encode_system(A, problem.b, options, problem.norm)
    return choose_solver(system, options)


@progress("Planning")
def plan_problem(problem: Problem) -> LinearPlan:
    """The plan of the cheapest route."""
    A, b, options, solver = problem.A, problem.b, problem.options, build_solver(problem)
    # In least squares, an error in b may be large beside the part of b that counts.
    rough = options.rcond is None
    plan = build_linear_plan(
        solver, b, A.shape[1], problem.wanted, options.tol, problem.labels, rough
    )
    equations = None
    if not isinstance(b, Gate):
        equations = Equations(A, b, solver.rows, solver.columns, solver.route.floor, not rough)
    return replace(plan, decoder=replace(plan.decoder, asked=problem.asked, equations=equations))


def build_linear_plan(
    solver: Solver,
    b: np.ndarray | Gate,
    size: int,
    wanted: Wanted,
    tol: float | None,
    labels: Names | None = None,
    rough: bool = True,
) -> LinearPlan:
    """The plan that applies a solver to b and reads out what is wanted of ``size`` unknowns.

    Args:
        rough: Preparing b may use some of the ``tol`` that the solver leaves.
    """
    check, scale = solver.check, 1 / solver.route.constant
    if not isinstance(b, Gate):
        b = b if solver.rows is None else b * solver.rows
        check, scale = check and replace(check, b=b), compute_norm(b) / solver.route.constant
    if not math.isfinite(scale):
        raise InputError("x would overflow floating point. Change the units of A or b.")
    observables = tuple(o.carry_over(solver.columns) for o in wanted.observables)
    wanted = replace(wanted, observables=observables)
    # A good shot multiplies an error in b by at most the gain, and b itself by at least gain/κ.
    stretch = 1 if solver.columns is None else solver.columns.max() / solver.columns.min()
    growth = 1 / solver.least if solver.least else solver.route.condition_number * stretch
    spare = _FOR_PREPARING * max((tol or 0) * rough - solver.error_bound, 0)
    circuits, layout, error = build_readout_circuits(
        solver.transform, b, solver.gain, wanted, spare / growth
    )
    layout, bound = replace(layout, least=solver.least), solver.error_bound + growth * error
    decoder = SolveDecoder(
        layout,
        size,
        scale,
        solver.columns,
        bound,
        solver.route,
        check,
        tol,
        labels,
        band=solver.band,
    )
    # The chance of success lies between (gain/κ)² and gain²; for most b it is near this.
    success = solver.success or (solver.gain / solver.route.condition_number**0.25) ** 2
    amplitude = min(1, (2 * wanted.rounds + 1) * math.sqrt(success))
    read = (
        (solver.band.count_waves() if solver.band else len(wanted.entries)) if wanted.entries else 1
    )
    return LinearPlan(
        circuits,
        decoder,
        shots=10_000,
        amplitudes=layout.span,
        exact_circuits=layout.exact_circuits,
        diagonals=layout.diagonals(),
        accuracy=Accuracy(bound, math.sqrt(read) / amplitude / 2, tol),
        success=success,
    )
