"""``solve_pde``, with its plan and its loop."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate

from qalgos.algorithms.linear import (
    LinearPlan,
    Problem,
    SolveResult,
    Wanted,
    build_linear_plan,
    join_plans,
    plan_problem,
    plan_refinement,
    read_refine,
    restate_refined,
)
from qalgos.algorithms.pde import equations
from qalgos.algorithms.pde.decoding import PdeDecoder, PdePart, PdeResult
from qalgos.algorithms.pde.equations import Term
from qalgos.algorithms.pde.inputs import Data, read_pde
from qalgos.circuits.observables import read_observable
from qalgos.circuits.transforms.fourier import TYPICAL_AMPLITUDE, build_filter
from qalgos.circuits.transforms.inputs import is_real
from qalgos.circuits.transforms.system import Options
from qalgos.errors import InputError
from qalgos.host.progress import progress
from qalgos.host.storage import stored
from qalgos.inputs import checks
from qalgos.inputs.checks import MatrixLike
from qalgos.numerics.modes import Grid
from qalgos.numerics.vectors import compute_norm
from qalgos.runs import (
    Accuracy,
    BackendLike,
    Loop,
    Plan,
    Result,
    RunOptions,
    State,
    Step,
    Wrapper,
    choose_tol,
    run,
)

_TOLS = (0.8, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01)  # For a device to choose from.
_SHOTS = 24_576  # One time's two circuits, plain and folded, then take just under 100,000.
_EXACT = 1e-9  # A tol at which next to nothing is left out.
_OF_BOUND = 0.25  # The error of a rough circuit, in trials. Its bound is for the worst data.


class PdeLoop(Loop[PdeResult]):
    """The arguments of ``solve_pde``, checked. ``frame`` is its decoder, but for the parts."""

    frame: PdeDecoder

    def start(self, options: RunOptions) -> Step[PdeResult]:
        # On a device every gate counts, so u is taken to be of a typical size. The run will tell.
        typical = options.select().device is not None
        asked = self.frame.tol if self.frame.asked else None
        tol = choose_tol(lambda tol: self.plan(tol, typical), asked, _TOLS, options)
        return Step(self.plan(tol, typical))

    @abc.abstractmethod
    def plan(self, tol: float, typical: bool) -> Plan[PdeResult]:
        """Its circuits, which keep ``tol`` for any data, or only if u is of a ``typical`` size."""

    def _join(
        self, tol: float, plans: Sequence[LinearPlan], about: Sequence[tuple[int, float]]
    ) -> Plan[PdeResult]:
        """One plan from several, each with its moment and grid error. Main circuits come first."""
        joined, places = join_plans(plans)
        parts = []
        for plan, circuits, (moment, grid_error) in zip(plans, places, about, strict=True):
            plan.circuits[0].name = self.frame.equation
            parts.append(PdePart(plan.decoder, circuits, moment, grid_error))
        accuracy = cast(Accuracy, joined.accuracy)
        return Plan(
            joined.circuits,
            replace(self.frame, tol=tol, parts=tuple(parts)),
            shots=_SHOTS,
            amplitudes=joined.amplitudes,
            exact_circuits=joined.exact_circuits,
            accuracy=Accuracy(_OF_BOUND * accuracy.bound, accuracy.one_shot, tol),
        )


@dataclass(frozen=True, eq=False, repr=False)
class EvolutionLoop(PdeLoop):
    """An equation in time, as ``terms``, each with its grid error."""

    frame: PdeDecoder
    grid: Grid
    terms: tuple[tuple[Term, float], ...]
    wanted: Wanted

    @progress("Planning")
    def plan(self, tol: float, typical: bool) -> Plan[PdeResult]:
        plans = []
        for term, _ in self.terms:
            least = max(term.least, TYPICAL_AMPLITUDE * typical)
            solver = build_filter(self.grid, term.factors, term.data, 1 / term.peak, tol, least)
            wanted = replace(self.wanted, real=is_real(term.data))
            plans.append(build_linear_plan(solver, term.data, self.grid.shape[0], wanted, tol))
        return self._join(tol, plans, [(term.moment, error) for term, error in self.terms])


@stored(eq=False, repr=False)
class PoissonLoop(PdeLoop, Wrapper[PdeResult]):
    """A linear system, which refinement may take over.

    Attributes:
        typical: A guess of ‖x‖ for smooth data.
    """

    frame: PdeDecoder
    problem: Problem
    grid_error: float
    typical: float
    inner: State[Result] | None = None

    def start(self, options: RunOptions) -> Step[PdeResult]:
        problem = self.problem if options.select().device is None else self._guess()
        first_round = plan_refinement(problem, options)
        if first_round is not None:
            return self.follow(first_round)
        return super().start(options)

    def _guess(self) -> Problem:
        return replace(self.problem, norm=self.typical)

    def plan(self, tol: float, typical: bool) -> Plan[PdeResult]:
        # With a lift, u may be far smaller than the part that the circuit finds.
        exact = self.frame.lift is not None and not typical
        problem = (self._guess() if typical else self.problem).change_tol(
            min(tol, _EXACT) if exact else tol
        )
        return self._join(
            tol, [plan_problem(replace(problem, asked=False))], [(0, self.grid_error)]
        )

    def restate_plan(self, plan: LinearPlan) -> Plan[PdeResult]:
        return self._join(self.frame.tol, [plan], [(0, self.grid_error)])

    def restate_result(self, result: SolveResult) -> PdeResult:
        run = result.execution
        part = PdePart(run.decoder, tuple(range(len(run.circuits))), 0, self.grid_error)
        return restate_refined(result, replace(self.frame, asked=False, parts=(part,)))


@progress("Planning")
def loop_pde(
    equation: str,
    values: Data,
    *,
    length: ArrayLike = 1.0,
    points: int | Sequence[int] | None = None,
    boundary: str | Sequence[str] = "dirichlet",
    t_eval: ArrayLike | None = None,
    coefficient: ArrayLike = 1.0,
    tol: float | None = None,
    boundary_values: ArrayLike = 0.0,
    shift: float = 0.0,
    velocity: Data | None = None,
    observable: MatrixLike | None = None,
    refine: bool | str = "auto",
) -> PdeLoop:
    """All of ``solve_pde``, not yet begun, so that it can be fitted to a device, priced or queued.

    Args:
        equation, values, length, points, boundary, t_eval, coefficient, tol: As for ``solve_pde``.
        boundary_values, shift, velocity, observable, refine: Likewise.

    Returns:
        A loop for ``estimate``, ``submit`` or ``run``.

    Example:
        >>> import qalgos
        >>> loop = qalgos.loop_pde("poisson", [1, 2, 2, 1])
        >>> qalgos.estimate(loop, "fake_boston").qubits  # Two for the points, a mirror and a flag.
        4
    """
    asked, refine = tol is not None, read_refine(refine)
    tol = _TOLS[-1] if tol is None else checks.between(tol, "tol", 0, 1)
    pde = read_pde(
        equation,
        values,
        length=length,
        points=points,
        boundary=boundary,
        t_eval=t_eval,
        coefficient=coefficient,
        boundary_values=boundary_values,
        shift=shift,
        velocity=velocity,
    )
    grid, (lift, source) = equations.build_operator(pde), equations.lift_walls(pde)
    observables = () if observable is None else (read_observable(observable, grid.shape[0]),)
    coordinates = tuple(side.list_coordinates() for side in pde.sides)
    frame = PdeDecoder(equation, coordinates, pde.times, lift, tol, asked)
    frame = replace(frame, from_function=any(pde.functions))
    terms = equations.list_terms(pde, lift, source)
    if observables and (lift is not None or len(terms) > len({term.moment for term in terms})):
        frame, observables = replace(frame, observable=observables[0]), ()
    wanted = Wanted(range(grid.shape[0]), True, observables)
    sampling = equations.list_sampling_errors(pde)
    if equation != "poisson":
        if refine is True:
            raise InputError(
                "Only Poisson's equation has a residual to refine by. Leave out refine."
            )
        if equation == "wave":  # It may pass through 0 at the very times that were asked for.
            size = 1.0 if isinstance(pde.values, Gate) else compute_norm(pde.values)
            frame = replace(frame, starting_norm=size)
        errors = (
            equations.estimate_grid_error(
                pde, term.data, term.respond, None if term.given is None else sampling[term.given]
            )
            for term in terms
        )
        return EvolutionLoop(frame, grid, tuple(zip(terms, errors, strict=True)), wanted)
    grid, b, floor = equations.prepare_poisson(pde, source)
    problem = Problem(
        grid, b, Options(tol), replace(wanted, real=is_real(b)), asked=asked, refine=refine
    )
    typical = TYPICAL_AMPLITUDE * (1 if isinstance(b, Gate) else compute_norm(b)) / floor
    grid_error = equations.estimate_grid_error(pde, b, np.reciprocal, sampling[0])
    return PoissonLoop(frame, problem, grid_error, typical)


def plan_pde(
    equation: str,
    values: Data,
    *,
    length: ArrayLike = 1.0,
    points: int | Sequence[int] | None = None,
    boundary: str | Sequence[str] = "dirichlet",
    t_eval: ArrayLike | None = None,
    coefficient: ArrayLike = 1.0,
    tol: float | None = None,
    boundary_values: ArrayLike = 0.0,
    shift: float = 0.0,
    velocity: Data | None = None,
    observable: MatrixLike | None = None,
) -> Plan[PdeResult]:
    """Build the circuits of ``solve_pde``, and run nothing.

    Args:
        equation, values, length, points, boundary, t_eval, coefficient, tol: As for ``solve_pde``.
        boundary_values, shift, velocity, observable: Likewise.

    Returns:
        One plan, which keeps ``tol`` for any data. For a device, ``loop_pde`` gives a shorter one.

    Example:
        >>> import qalgos
        >>> plan = qalgos.plan_pde("heat", [0, 1, 0], t_eval=[0.01])
        >>> qalgos.run(plan).u[:, 0].round(1).tolist()
        [0.1, 0.7, 0.1]
    """
    loop = loop_pde(
        equation,
        values,
        length=length,
        points=points,
        boundary=boundary,
        t_eval=t_eval,
        coefficient=coefficient,
        tol=tol,
        boundary_values=boundary_values,
        shift=shift,
        velocity=velocity,
        observable=observable,
    )
    return loop.plan(loop.frame.tol, typical=False)


def solve_pde(
    equation: str,
    values: Data,
    *,
    length: ArrayLike = 1.0,
    points: int | Sequence[int] | None = None,
    boundary: str | Sequence[str] = "dirichlet",
    t_eval: ArrayLike | None = None,
    coefficient: ArrayLike = 1.0,
    tol: float | None = None,
    boundary_values: ArrayLike = 0.0,
    shift: float = 0.0,
    velocity: Data | None = None,
    observable: MatrixLike | None = None,
    refine: bool | str = "auto",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PdeResult:
    """Solve a partial differential equation on a uniform grid of one to three axes, by the QFT.

    Args:
        equation: With c the coefficient, ``poisson`` is −c·Δu + shift·u = values, ``heat`` is
            u_t = c·Δu, ``wave`` is u_tt = c²·Δu, and ``advection`` is u_t + c·u_x = 0.
        values: Poisson's source, or else u at time 0: an array, a function of the coordinates,
            a file's path, or a circuit whose amplitudes they are, in the order of ``ravel``.
        length: Of the domain, which starts at 0. Like the next two and ``coefficient``, it is one
            value for all axes or a list with one for each.
        points: 2ⁿ, at the centres of the cells; or on a Dirichlet axis 2ⁿ − 1, at the inner nodes.
            An array's shape tells them.
        boundary: ``dirichlet``, ``neumann`` or ``periodic``. Advection must flow along periodic
            axes.
        t_eval: The times, each of which has its own circuits.
        coefficient: For advection, a single number is the speed along the first axis.
        tol: On an exact run, bounds the distance from the discrete equation's solution at each
            time, relative to its norm. The default is 0.01; on a noisy backend, whichever gives
            the least expected error.
        boundary_values: u on a Dirichlet wall, and its outward derivative on a Neumann one. For
            each axis a number, or a pair for its two ends.
        shift: For Helmholtz's equation with the wave number k, −k².
        velocity: u_t at time 0 of a wave, in any form of ``values``. The default is rest.
        observable: A Hermitian matrix or Pauli sum M, for u†Mu with u flattened.
        refine: For Poisson's equation, as for ``solve``.
        backend, shots, seed: As for ``run``.

    Returns:
        ``u`` on the ``grid`` with its ``uncertainty``, and apart from that the ``grid_error``.

    Example:
        >>> import qalgos
        >>> result = qalgos.solve_pde("poisson", lambda x: 8, points=3)  # u = 4x(1 − x)
        >>> result.grid[0].tolist(), result.u.round(2).tolist()
        ([0.25, 0.5, 0.75], [0.75, 1.0, 0.75])
    """
    loop = loop_pde(
        equation,
        values,
        length=length,
        points=points,
        boundary=boundary,
        t_eval=t_eval,
        coefficient=coefficient,
        tol=tol,
        boundary_values=boundary_values,
        shift=shift,
        velocity=velocity,
        observable=observable,
        refine=refine,
    )
    return run(loop, backend, shots=shots, seed=seed)
