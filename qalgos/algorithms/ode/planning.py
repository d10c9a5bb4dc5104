"""``solve_ode`` and ``plan_ode``."""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qalgos.algorithms.linear.observables import read_observable
from qalgos.algorithms.linear.planning import read_rounds
from qalgos.algorithms.linear.search import searched
from qalgos.algorithms.ode.assembly import MAX_UNKNOWNS, Request, Search, plan_history, require_room
from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.algorithms.ode.inputs import Coefficient, get_state_names, read_equation
from qalgos.algorithms.ode.steps import choose_steps, take_steps
from qalgos.backends.selection import select
from qalgos.errors import InputError
from qalgos.host.progress import progress
from qalgos.inputs import checks, operators
from qalgos.inputs.checks import MatrixLike, forward
from qalgos.inputs.labels import align_matrix
from qalgos.numerics.stepping.history import History, Stepper, assemble
from qalgos.numerics.stepping.schemes import MethodLike, Tableau, read_method
from qalgos.runs import BackendLike, Plan, plan_for_backend, run

TOLS = (0.5, 0.3, 0.2, 0.1, 0.05, 0.03, 0.01, 0.003, 0.001)
"""For a device to choose from."""


@progress("Planning")
def plan_ode(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    b: Coefficient | None = None,
    steps: int | None = None,
    method: MethodLike = "rk4",
    padding: int | None = None,
    solver: str = "hhl",
    tol: float = 1e-3,
    observable: MatrixLike | Mapping[str, MatrixLike] | None = None,
    readout: str | None = None,
    amplify: int = 0,
) -> Plan[OdeResult]:
    """The circuits of ``solve_ode``, unrun."""
    return _plan(locals(), None)


def _plan(given: Mapping[str, Any], search: Search | None) -> Plan[OdeResult]:
    """From the arguments of ``plan_ode``."""
    equation, (scheme, name) = forward(read_equation, given)(), read_method(given["method"])
    request, steps = _request(given, equation.size, search), given["steps"]
    explicit = isinstance(scheme, Tableau) and scheme.explicit
    if request.solver == "qsvt" and not (equation.constant_A and explicit):
        raise InputError(
            "solver='qsvt' needs a constant A and an explicit Runge–Kutta method. Use "
            "solver='encoded'."
        )
    if steps is None:
        chosen = choose_steps(equation, scheme, name, request.tol / 2, request.room(equation.size))
        return plan_history(chosen, request, request.tol / 2)
    require_room((steps := checks.integer(steps, "steps", 1)) + 1, request, equation.size)
    return plan_history(take_steps(equation, scheme, name, steps), request, request.tol)


def _request(given: Mapping[str, Any], size: int, search: Search | None) -> Request:
    observable, padding = given["observable"], given["padding"]
    readout = given["readout"] or ("trajectory" if observable is None else "observable")
    checks.choice(readout, "readout", ["trajectory", "final", "observable"])
    labels, several = get_state_names(given["A"], given["y0"]), isinstance(observable, Mapping)
    # A dict of labels and numbers is one Pauli sum, unless y is a single number.
    several = several and (size == 1 or not operators.read_pauli_pairs(observable))
    named = observable if several else {} if observable is None else {"": observable}
    matrices = (align_matrix(M, labels, "the observable") for M in named.values())
    if (
        not (observables := tuple(read_observable(M, size) for M in matrices))
        and readout == "observable"
    ):
        raise InputError("readout='observable' needs an observable. Pass one.")
    return Request(
        checks.between(given["tol"], "tol", 0, 1),
        checks.choice(given["solver"], "solver", MAX_UNKNOWNS),
        readout,
        None if padding is None else checks.integer(padding, "padding"),
        observables,
        tuple(map(str, named)) if several else None,
        labels,
        read_rounds(given["amplify"]),
        search,
    )


def solve_ode(
    A: Coefficient,
    t_span: ArrayLike,
    y0: ArrayLike,
    *,
    b: Coefficient | None = None,
    steps: int | None = None,
    method: MethodLike = "rk4",
    padding: int | None = None,
    solver: str = "hhl",
    tol: float | None = None,
    observable: MatrixLike | Mapping[str, MatrixLike] | None = None,
    readout: str | None = None,
    amplify: int = 0,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> OdeResult:
    """Solve y′ = A(t)·y + b(t) by solving for all time steps at once with a quantum circuit.

    Args:
        A, b: Constant, or functions of t.
        t_span: The start and the end, which may come first.
        steps: By default enough for ``tol``, by an estimate of the discretisation error.
        method: ``euler``, ``backward_euler``, ``midpoint``, ``rk4``, ``rk38``, ``gauss4``,
            ``lobatto4``, ``pade8``, ``ab2`` to ``ab4``, ``am2`` to ``am4``, a ``Tableau`` or a
            ``Multistep``. Without ``steps``, ``pade8`` takes uneven ones.
        padding: Copies of the final value. By default they fill the time register if only that
            value is wanted.
        solver: ``hhl``; ``encoded``, which does not diagonalise the history matrix; or ``qsvt``,
            which also keeps its structure, for a constant A and an explicit Runge–Kutta method.
            Its padding always fills the time register.
        tol: On an exact run, bounds the error at each time, relative to the largest ‖y‖. With
            ``steps`` given, that is the distance from the scheme's own solution. The default is
            0.001; on a noisy back end, whichever gives the least expected error.
        observable: A Hermitian M, for y†My at each time; or several by name.
        readout: ``trajectory``, ``final``, or ``observable`` (the default if there is one), which
            spends no shots on y.
        amplify: Rounds of amplitude amplification.
        backend, shots, seed: As for ``run``.
    """
    plan, backend = fitted_plan(locals(), backend, shots, seed)
    return run(plan, backend, shots=shots, seed=seed)


def fitted_plan(
    arguments: Mapping[str, Any],
    backend: BackendLike,
    shots: int | None,
    seed: int | None,
    search: bool = True,
) -> tuple[Plan[OdeResult], BackendLike]:
    """As for ``solve``: the plan that suits a back end, and the back end, now chosen."""
    planner, tol = forward(plan_ode, arguments), arguments.get("tol")
    if not (search and arguments.get("solver") == "encoded"):
        return plan_for_backend(planner, tol, TOLS, backend, shots)
    if backend is not None and select(backend).device is not None:
        plan, backend = plan_for_backend(planner, tol, TOLS, backend, shots)
        tol = plan.decoder.linear.tol  # type: ignore[attr-defined]
    defaults = {name: own.default for name, own in inspect.signature(plan_ode).parameters.items()}
    given = defaults | dict(arguments) | {"tol": TOLS[-1] if tol is None else tol}
    with progress("Planning"):
        finder = functools.partial(searched, backend=backend, shots=shots, seed=seed)
        return _plan(given, finder), backend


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

    The arguments are those of ``solve_ode``. For Euler's method block row 0 reads y_0 = y(t_0),
    row j + 1 reads −(I + hA(t_j))·y_j + y_{j+1} = h·b(t_j), and a padding row −y_j + y_{j+1} = 0.
    """
    stepper = Stepper(
        read_equation(A, t_span, y0, b), read_method(method)[0], checks.integer(steps, "steps", 1)
    )
    return assemble(stepper, checks.integer(padding, "padding"))
