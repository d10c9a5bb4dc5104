"""From a checked system to its plan."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit import QuantumCircuit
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

_SHOTS = 10_000  # These read a small system to about 1%.
_FOR_PREPARING = 0.5  # Of the tol that a solver leaves. The rest is room for shots.


@stored(eq=False)
class Problem:
    """A·x = b, checked, with how to invert A and what to read out.

    Attributes:
        A: An array is diagonalised, a grid is transformed by the QFT, and any other form is
            block-encoded.
        norm: The caller's guess of ‖x‖.
        system: A and b as they are encoded, once runs have narrowed down the norm.
        asked: The caller named ``tol``.
        refine: As for ``solve``.
        tunable: A noisy backend may choose another tol than that of ``options``.
        amplify: A first run chooses the rounds of amplitude amplification.
        promised: The caller's own tol, if that of ``options`` is only a share of it.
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
    tunable: bool = False
    amplify: bool = False
    promised: float | None = None

    def change_tol(self, tol: float) -> "Problem":
        return replace(self, options=replace(self.options, tol=tol))


@dataclass(frozen=True, eq=False, repr=False)
class LinearPlan(Plan[SolveResult]):
    """A plan with the success probability that is expected before any amplification."""

    decoder: SolveDecoder
    success: float = 1.0


def build_solver(problem: Problem) -> Solver:
    """Design the solver with the fewest expected CX gates for each successful shot."""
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
    """Build the plan that solves a problem in one run."""
    return plan_with_solver(problem, build_solver(problem))


def plan_with_solver(problem: Problem, solver: Solver) -> LinearPlan:
    """The same, for a solver that has been designed already."""
    A, b, options = problem.A, problem.b, problem.options
    # In least squares, an error in b may be large beside the part of b that counts.
    rough = options.rcond is None
    plan = build_linear_plan(
        solver, b, A.shape[1], problem.wanted, options.tol, problem.labels, rough
    )
    equations = None
    if not isinstance(b, Gate) and getattr(A, "computable", True):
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
    observables = tuple(matrix.carry_over(solver.columns) for matrix in wanted.observables)
    wanted = replace(wanted, observables=observables)
    # The circuit multiplies an error in b by at most the gain, and b itself by at least gain/κ.
    magnification = 1 if solver.columns is None else solver.columns.max() / solver.columns.min()
    growth = 1 / solver.least if solver.least else solver.route.condition_number * magnification
    spare = _FOR_PREPARING * max(tol - solver.error_bound, 0) if tol and rough else 0.0
    circuits, readout, preparation_error = build_readout_circuits(
        solver.transform, b, solver.gain, wanted, spare / growth
    )
    readout = replace(readout, least=solver.least)
    error_bound = solver.error_bound + growth * preparation_error
    decoder = SolveDecoder(
        readout=readout,
        size=size,
        scale=scale,
        columns=solver.columns,
        error_bound=error_bound,
        route=solver.route,
        check=check,
        tol=tol,
        labels=labels,
        band=solver.band,
    )
    # The success probability lies between (gain/κ)² and gain²; for most b it is near this.
    success = solver.success or (solver.gain / solver.route.condition_number**0.25) ** 2
    amplitude = min(1, (2 * wanted.rounds + 1) * math.sqrt(success))
    unknowns = 1
    if wanted.entries:
        unknowns = solver.band.count_waves() if solver.band else len(wanted.entries)
    return LinearPlan(
        circuits,
        decoder,
        shots=_SHOTS,
        amplitudes=readout.span,
        exact_circuits=readout.exact_circuits,
        diagonals=readout.diagonals(),
        accuracy=Accuracy(error_bound, math.sqrt(unknowns) / amplitude / 2, tol),
        success=success,
    )


def join_circuits(
    groups: Sequence[Sequence[QuantumCircuit]], exact: int
) -> tuple[tuple[QuantumCircuit, ...], list[tuple[int, ...]]]:
    """The circuits of all groups, and the places that each group's circuits have among them.

    The first ``exact`` circuits of every group come first, since an exact run needs only those.
    """
    circuits = [circuit for group in groups for circuit in group[:exact]]
    places, later = [], itertools.count(len(circuits))
    for k, group in enumerate(groups):
        circuits += group[exact:]
        first = range(k * exact, (k + 1) * exact)
        places.append((*first, *itertools.islice(later, len(group) - exact)))
    return tuple(circuits), places


def join_plans(plans: Sequence[LinearPlan]) -> tuple[Plan[SolveResult], list[tuple[int, ...]]]:
    """One plan with the circuits of several, and the places that each one's circuits have in it.

    The plans must share their layout of qubits. The caller replaces the decoder by one that decodes
    each plan from its places.
    """
    exact = plans[0].decoder.readout.exact_circuits
    circuits, places = join_circuits([plan.circuits for plan in plans], exact)
    accuracies = [plan.accuracy for plan in plans if plan.accuracy]
    accuracy = Accuracy(
        bound=max(accuracy.bound for accuracy in accuracies),
        one_shot=max(accuracy.one_shot for accuracy in accuracies),
        tol=accuracies[0].tol,
    )
    joined = Plan(
        circuits,
        plans[0].decoder,
        shots=plans[0].shots,
        amplitudes=plans[0].amplitudes,
        exact_circuits=exact * len(plans),
        accuracy=accuracy,
    )
    return joined, places
