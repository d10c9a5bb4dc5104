"""``solve_ode``, with its plan and its loop."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qalgos.algorithms.linear import (
    read_refine,
    read_rounds,
)
from qalgos.algorithms.ode import assembly
from qalgos.algorithms.ode.assembly import HistoryLoop, OdeOptions
from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.algorithms.ode.inputs import Coefficient, get_state_names, read_equation
from qalgos.algorithms.ode.restarts import DEVICE_TOL, TOLS, fit_to_device
from qalgos.algorithms.ode.steps import choose_scheme, choose_steps, take_steps
from qalgos.circuits.observables import Observable, read_observable
from qalgos.errors import InputError
from qalgos.host.progress import progress
from qalgos.inputs import checks, operators
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.labels import Names, align_matrix
from qalgos.numerics.stepping.accuracy import linearise_errors
from qalgos.numerics.stepping.history import Equation, History, Stepper, assemble
from qalgos.numerics.stepping.schemes import METHODS, Method, MethodLike, Tableau, read_method
from qalgos.runs import (
    BackendLike,
    Loop,
    Plan,
    RunOptions,
    Step,
    choose_tol,
    run,
)


@dataclass(frozen=True, eq=False, repr=False)
class OdeLoop(Loop[OdeResult]):
    """The arguments of ``solve_ode``, checked. A ``tol`` of None is left to the backend.

    Attributes:
        free: No scheme was named, so a noisy backend may take another.
    """

    equation: Equation
    scheme: Method
    name: str
    steps: int | None
    tol: float | None
    options: OdeOptions
    free: bool = False

    def start(self, options: RunOptions) -> Step[OdeResult]:
        tol = self.options.tol if self.options.refine is True else self.tol
        if self.free and options.select().device is not None:
            return self._fit_to_device(tol, options).start(options)
        tol = choose_tol(lambda choice: self.discretise(choice).plan(), tol, TOLS, options)
        return self.discretise(tol).start(options)

    @progress("Planning")
    def _fit_to_device(self, tol: float | None, options: RunOptions) -> Loop[OdeResult]:
        """Padé's scheme mostly needs the fewest unknowns, and so the shortest circuits."""
        equation, request = self.equation, self.options
        if self.steps is None:
            room = request.room(equation.size)
            steps = choose_scheme(equation, (tol or DEVICE_TOL) / 2, room, None)
            tol = tol and tol / 2
        else:
            assembly.require_room(self.steps + 1, request, equation.size)
            steps = take_steps(equation, METHODS["pade8"], "pade8", self.steps)
        return fit_to_device(steps, request, tol, options)

    @progress("Planning")
    def discretise(self, tol: float) -> HistoryLoop:
        equation, options = self.equation, replace(self.options, tol=tol)
        if self.steps is None:
            room = options.room(equation.size)
            # The schemes that a refusal may advise are implicit, which qsvt does not take.
            also = " and solver='encoded'" if options.form.structured else ""
            steps = choose_steps(equation, self.scheme, self.name, tol / 2, room, also)
        else:
            assembly.require_room(self.steps + 1, options, equation.size)
            steps = take_steps(equation, self.scheme, self.name, self.steps)
        history = assembly.assemble_history(steps, options, tol / 2 if options.chosen else tol)
        return replace(history, propagation=linearise_errors(steps.stepper))


def loop_ode(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    b: Coefficient | None = None,
    steps: int | None = None,
    method: MethodLike | None = None,
    padding: int | None = None,
    solver: str = "hhl",
    tol: float | None = None,
    observable: MatrixLike | Mapping[str, MatrixLike] | None = None,
    readout: str | None = None,
    amplify: int = 0,
    refine: bool | str = "auto",
) -> OdeLoop:
    """All of ``solve_ode``, not yet begun, so that a call of several runs can be priced or queued.

    Args:
        A, t_span, y0, b, steps, method, padding, solver, tol: As for ``solve_ode``.
        observable, readout, amplify, refine: Likewise.

    Returns:
        A loop for ``estimate``, ``submit`` or ``run``.

    Example:
        >>> import qalgos
        >>> loop = qalgos.loop_ode([[-1]], (0, 1), [1], solver="encoded")
        >>> qalgos.fetch(qalgos.submit(loop)).y[:, -1].round(2)
        array([0.37])
    """
    equation = read_equation(A, t_span, y0, b)
    scheme, name = read_method("rk4" if method is None else method)
    readout = readout or ("trajectory" if observable is None else "observable")
    checks.choice(readout, "readout", ["trajectory", "final", "observable"])
    labels = get_state_names(A, y0)
    observables, names = _read_observables(observable, labels, equation.size)
    if readout == "observable" and not observables:
        raise InputError("readout='observable' needs an observable. Pass one.")
    tol = None if tol is None else checks.between(tol, "tol", 0, 1)
    options = OdeOptions(
        tol=tol or TOLS[-1],
        solver=checks.choice(solver, "solver", assembly.FORMS),
        readout=readout,
        padding=None if padding is None else checks.integer(padding, "padding"),
        observables=observables,
        names=names,
        labels=labels,
        rounds=read_rounds(amplify),
        asked=tol is not None,
        chosen=steps is None,
        refine=read_refine(refine),
    )
    explicit = isinstance(scheme, Tableau) and scheme.explicit
    if options.form.structured and not (equation.constant_A and explicit):
        raise InputError(
            "solver='qsvt' needs a constant A and an explicit Runge–Kutta method. Use "
            "solver='encoded'."
        )
    steps = None if steps is None else checks.integer(steps, "steps", 1)
    free = method is None and not options.form.structured
    return OdeLoop(equation, scheme, name, steps, tol, options, free)


def _read_observables(
    given: MatrixLike | Mapping[str, MatrixLike] | None, labels: Names | None, size: int
) -> tuple[tuple[Observable, ...], Names | None]:
    """The observables, and their names if they have any."""
    matrices: list[Any] = [] if given is None else [given]
    names = None
    # A dict of labels and numbers is one Pauli sum, unless y is a single number.
    if isinstance(given, Mapping) and (size == 1 or not operators.read_pauli_pairs(given)):
        matrices, names = list(given.values()), tuple(map(str, given))
    aligned = (align_matrix(M, labels, "the observable") for M in matrices)
    return tuple(read_observable(M, size) for M in aligned), names


def plan_ode(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    b: Coefficient | None = None,
    steps: int | None = None,
    method: MethodLike | None = None,
    padding: int | None = None,
    solver: str = "hhl",
    tol: float | None = None,
    observable: MatrixLike | Mapping[str, MatrixLike] | None = None,
    readout: str | None = None,
    amplify: int = 0,
) -> Plan[OdeResult]:
    """Build the circuits of ``solve_ode``, and run nothing.

    Args:
        A, t_span, y0, b, steps, method, padding, solver, tol: As for ``solve_ode``.
        observable, readout, amplify: Likewise.

    Returns:
        One plan, so no norm is searched for.

    Example:
        >>> import qalgos
        >>> plan = qalgos.plan_ode([[-1]], (0, 1), [1], steps=2, method="euler")
        >>> qalgos.run(plan).y.round(2)
        array([[1.  , 0.5 , 0.25]])
    """
    loop = loop_ode(
        A,
        t_span,
        y0,
        b=b,
        steps=steps,
        method=method,
        padding=padding,
        solver=solver,
        tol=tol,
        observable=observable,
        readout=readout,
        amplify=amplify,
    )
    return loop.discretise(loop.options.tol).plan()


def solve_ode(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    b: Coefficient | None = None,
    steps: int | None = None,
    method: MethodLike | None = None,
    padding: int | None = None,
    solver: str = "hhl",
    tol: float | None = None,
    observable: MatrixLike | Mapping[str, MatrixLike] | None = None,
    readout: str | None = None,
    amplify: int = 0,
    refine: bool | str = "auto",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> OdeResult:
    """Solve y′ = A(t)·y + b(t) by solving for all time steps at once with a quantum circuit.

    Args:
        A, b: Constant, or functions of t.
        t_span: The start and the end, which may come first.
        y0: The value at the start.
        steps: By default enough for ``tol``, by an estimate of the discretisation error.
        method: ``euler``, ``backward_euler``, ``midpoint``, ``rk4``, ``rk38``, ``gauss4``,
            ``lobatto4``, ``pade8``, ``ab2`` to ``ab4``, ``am2`` to ``am4``, a ``Tableau`` or a
            ``Multistep``. Without ``steps``, ``pade8`` takes uneven ones. The default is ``rk4``;
            on a noisy backend, the scheme and the restarts with the least expected error.
        padding: Copies of the final value. By default they fill the time register if only that
            value is wanted.
        solver: ``hhl``; ``encoded``, which does not diagonalise the history matrix; or ``qsvt``,
            which also keeps its structure, for a constant A and an explicit Runge–Kutta method.
            Its padding always fills the time register.
        tol: On an exact run, bounds the error at each time, relative to the largest ‖y‖. With
            ``steps`` given, that is the distance from the scheme's own solution. The default is
            0.001; on a noisy backend, whichever gives the least expected error.
        observable: A Hermitian M, for y†My at each time; or several by name.
        readout: ``trajectory``, ``final``, or ``observable`` (the default if there is one), which
            spends no shots on y.
        amplify: Rounds of amplitude amplification.
        refine: As for ``solve``.
        backend, shots, seed: As for ``run``.

    Returns:
        y at each step's time, with its error bars.

    Example:
        >>> import qalgos
        >>> qalgos.solve_ode([[0, 1], [-1, 0]], (0, 3), [1, 0]).y[:, -1].round(2)  # cos 3, −sin 3
        array([-0.99, -0.14])
    """
    loop = loop_ode(
        A,
        t_span,
        y0,
        b=b,
        steps=steps,
        method=method,
        padding=padding,
        solver=solver,
        tol=tol,
        observable=observable,
        readout=readout,
        amplify=amplify,
        refine=refine,
    )
    return run(loop, backend, shots=shots, seed=seed)


def solve_classically(
    A: Coefficient, t_span: ArrayLike, y0: ArrayLike, b: Coefficient | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Times and values by SciPy. They are only ever shown beside a result, as a comparison."""
    from scipy.integrate import solve_ivp

    equation = read_equation(A, t_span, y0, b)
    times = equation.times(400)
    complex_ = any(np.iscomplexobj(f(t)) for f in (equation.A, equation.b) for t in times[::20])
    solved = solve_ivp(
        lambda t, y: equation.A(t) @ y + equation.b(t),
        times[[0, -1]],
        equation.y0 + (0j if complex_ else 0),
        method="BDF",
        t_eval=times,
        rtol=1e-8,
        atol=1e-10 * (np.abs(equation.y0).max() or 1),
    )
    return solved.t, solved.y


def history_system(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    steps: int,
    b: Coefficient | None = None,
    method: MethodLike = "rk4",
    padding: int = 0,
) -> History:
    """The sparse matrix and right side whose solution holds y at every step.

    For Euler's method block row 0 reads y_0 = y(t_0),
    row j + 1 reads −(I + hA(t_j))·y_j + y_{j+1} = h·b(t_j), and a padding row −y_j + y_{j+1} = 0.

    Args:
        A, t_span, y0, steps, b, method, padding: As for ``solve_ode``.

    Returns:
        The ``matrix`` and the ``rhs``.

    Example:
        >>> import qalgos
        >>> qalgos.history_system([[-1]], (0, 1), [1], steps=2, method="euler").matrix.toarray()
        array([[ 1. ,  0. ,  0. ],
               [-0.5,  1. ,  0. ],
               [ 0. , -0.5,  1. ]])
    """
    equation, (scheme, _) = read_equation(A, t_span, y0, b), read_method(method)
    stepper = Stepper(equation, scheme, checks.integer(steps, "steps", 1))
    return assemble(stepper, checks.integer(padding, "padding"))
