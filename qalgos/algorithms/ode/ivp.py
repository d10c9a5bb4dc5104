"""``solve_ivp``: SciPy's call, as a loop over the plans of ``solve_ode``."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qalgos.algorithms.ode.assembly import OdeOptions
from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.algorithms.ode.inputs import read_span
from qalgos.algorithms.ode.pieces import Piece, Runs
from qalgos.algorithms.ode.restarts import DEVICE_TOL
from qalgos.algorithms.ode.segments import Chain, chain
from qalgos.algorithms.ode.steps import choose_scheme, choose_steps, include_times
from qalgos.algorithms.ode.structure import Field, read_field
from qalgos.errors import InputError
from qalgos.host.progress import progress
from qalgos.inputs import checks
from qalgos.inputs.labels import Names, drop_counting_names, get_entry_names
from qalgos.numerics.stepping.accuracy import linearise_errors, propagate_errors
from qalgos.numerics.stepping.grids import Scan
from qalgos.numerics.stepping.history import Equation
from qalgos.numerics.stepping.schemes import Method, MethodLike, Pade, read_method
from qalgos.numerics.vectors import compute_norm
from qalgos.runs import BackendLike, Miss, judge_noise, read_run_options

_SCIPY_METHODS = ("RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA")
_HINTS = ("atol", "first_step", "max_step", "min_step", "jac", "jac_sparsity", "lband", "uband")
_SEGMENTS = 60  # The first try gives each segment this share of tol, since errors add and grow.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IvpResult(OdeResult):
    """Has the fields of SciPy's result too. Those on circuits describe the last segment's run.

    Attributes:
        order: Carleman's, the highest degree of the monomials kept; 1 for a linear equation.
        segments: Stretches that were solved one after another, each from the state last measured.
        runs: Of a history system, those that were rejected included.
        sol: With ``dense_output``, y as a function of t.
        nfev: Calls of ``fun``. They find its coefficients, and never advance y.
    """

    order: int
    segments: int
    runs: int
    nfev: int
    message: str
    sol: Callable[[ArrayLike], np.ndarray] | None = field(default=None, repr=False)
    t_events: None = None
    y_events: None = None
    njev: int = 0
    nlu: int = 0
    status: int = 0
    success: bool = True

    def answer(self) -> dict[str, str]:
        first, *rest = super().answer().items()
        return dict([first, ("equation", self.message), *rest])


def solve_ivp(
    fun: Callable[..., ArrayLike],
    t_span: ArrayLike,
    y0: ArrayLike | Mapping[str, complex],
    method: MethodLike | None = None,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: None = None,
    vectorized: bool = False,
    args: Sequence[object] | None = None,
    *,
    tol: float | None = None,
    solver: str = "hhl",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
    **options: Any,
) -> IvpResult:
    """Solve y′ = fun(t, y), where ``fun`` is linear or a polynomial in y.

    Args:
        fun, t_span: As in SciPy.
        y0: A vector, or the starting values by name.
        method: For a linear equation, a method of ``solve_ode``. By default, and for SciPy's
            names, the cheapest.
        t_eval, dense_output, vectorized, args: As in SciPy.
        events: Not supported.
        tol: On an exact run, bounds the error at each time, relative to the largest ‖y‖. The
            default is ``rtol`` if that is given, or else 0.001. On a noisy back end, a linear
            equation is refined to a ``tol`` that is given, and otherwise takes what suits it.
        solver: ``hhl``, or ``encoded``, which does not diagonalise the history matrix.
        backend, shots, seed: As for ``run``.
        options: SciPy's. Apart from ``rtol`` they tune its own steps, and have no effect.

    Returns:
        The fields of SciPy's result, with error bars and the cost.

    Raises:
        InputError: ``fun`` is no polynomial in y. The message names the term.
        RunError: The solution blows up.

    Example:
        >>> import qalgos
        >>> qalgos.solve_ivp(lambda t, y: -y, (0, 1), [1]).y[:, -1].round(2)
        array([0.37])
    """
    for name in options:
        checks.choice(name, "option", ("rtol", *_HINTS))
    if events is not None or not callable(fun):
        raise InputError("solve_ivp needs a function fun(t, y), and does not support events.")
    if not isinstance(args, Sequence | np.ndarray | None):
        raise InputError(f"args must be a tuple, such as args=({args!r},).")
    asked = tol is not None or "rtol" in options
    tol = checks.between(options.get("rtol", 1e-3) if tol is None else tol, "tol", 0, 1)
    first, labels = _read_start(y0)
    span, calls = read_span(t_span), [0]
    times = None if t_eval is None else _read_times(t_eval, *span)

    def call_and_count(t: float, y: np.ndarray) -> ArrayLike:
        calls[0] += 1
        return fun(t, y[:, None] if vectorized else y, *(() if args is None else args))

    request = OdeOptions(tol, checks.choice(solver, "solver", ["hhl", "encoded"]))
    running = read_run_options(backend, shots, seed)
    runs = Runs(request, running, np.random.default_rng(running.seed))
    scheme = None if method is None or method in _SCIPY_METHODS else read_method(method)
    with progress("Planning"):
        names = labels or tuple(f"y[{k}]" for k in range(len(first)))
        right = read_field(call_and_count, first, *span, names)
        fitted = right.degree <= 1 and scheme is None and running.select().device is not None
        if right.degree > 1:
            found = _solve_polynomial(right, first, span, runs)
        elif fitted:
            found = _solve_on_device(right.linear(first, *span), tol if asked else None, runs)
            tol = found.pieces[0].result.tol or tol
        else:
            scheme = scheme or (read_method("pade8") if dense_output else None)
            found = _solve_linear(right.linear(first, *span), scheme, times, runs)
    grid = np.concatenate([piece.stepper.times for piece in found.pieces])
    right.confirm(grid, _evaluate_pieces(found.pieces, grid))
    result = _collect_result(found, times, tol, calls[0])
    if not fitted:  # SciPy's users read no error bars, so even the default tol is held to.
        result = replace(result, miss=_find_miss(result, tol))
    dense = functools.partial(_evaluate_pieces, found.pieces) if dense_output else None
    return replace(result, labels=labels, sol=dense).warn_if_missed()


def _read_start(y0: ArrayLike | Mapping[str, complex]) -> tuple[np.ndarray, Names | None]:
    """The starting values, and their names if they have any."""
    if isinstance(y0, Mapping):
        return checks.vector(list(y0.values()), "y0"), tuple(map(str, y0))
    return checks.vector(y0, "y0"), drop_counting_names(get_entry_names(y0))


def _read_times(t_eval: ArrayLike, start: float, stop: float) -> np.ndarray:
    times = checks.vector(t_eval, "t_eval")
    if np.iscomplexobj(times) or times.min() < min(start, stop) or times.max() > max(start, stop):
        raise InputError(f"t_eval must lie within t_span, from {start:g} to {stop:g}.")
    if (np.diff(times) * (stop - start) <= 0).any():
        raise InputError("t_eval must be sorted in the direction of t_span, with no repeats.")
    return times


def _solve_linear(
    equation: Equation, scheme: tuple[Method, str] | None, times: np.ndarray | None, runs: Runs
) -> Chain:
    tol, room = runs.request.tol, runs.request.room(equation.size)
    allowed = tol / 2
    for count in (1, 2, 3):
        if scheme:
            steps = include_times(choose_steps(equation, *scheme, allowed, room), times)
        else:
            steps = choose_scheme(equation, allowed, room, times)
        piece = runs.solve(steps, tol / 3)
        largest = max(map(compute_norm, piece.y(steps.stepper.times).T))
        error = steps.error * largest
        if isinstance(steps.stepper.method, Pade):
            error = _propagate_defects(piece, steps.stepper.method)
        elif propagation := linearise_errors(steps.stepper):
            error = max(error, propagate_errors(*propagation, piece.z))
        if error <= tol * largest * 2 / 3 or count == 3:
            break
        allowed *= tol * largest / error / 4
    return Chain([piece], 1, [error], [0.0], count)


def _solve_on_device(equation: Equation, tol: float | None, runs: Runs) -> Chain:
    """Padé's scheme needs the fewest unknowns, and gives y between its steps too."""
    room = runs.request.room(equation.size)
    steps = choose_steps(equation, *read_method("pade8"), (tol or DEVICE_TOL) / 2, room)
    piece = runs.solve_on_device(steps, tol and tol / 3)
    return Chain([piece], 1, [steps.error * max(map(compute_norm, piece.z.T))], [0.0], 1)


def _propagate_defects(piece: Piece, method: Pade) -> float:
    """The scheme's largest error, from each step's own error at the measured state."""
    stepper, z = piece.stepper, piece.z
    scan, error, most = Scan(stepper.equation, method), np.zeros(len(z) + 1), 0.0
    for j in range(stepper.steps):
        flow, defect = scan.step(*stepper.times[j : j + 2])
        most = max(most, compute_norm(error := flow @ error + defect @ np.append(z[:, j], 1)))
    return most


def _solve_polynomial(right: Field, y0: np.ndarray, span: tuple[float, float], runs: Runs) -> Chain:
    each, spent = runs.request.tol / _SEGMENTS, 0
    for _ in range(2):
        found = chain(right, y0, *span, each, runs)
        spent += found.runs
        largest = max(compute_norm(y) for p in found.pieces for y in p.y(p.stepper.times).T)
        excess = max(found.errors) / (runs.request.tol * largest or 1)
        if excess <= 1 or runs.options.shots or found.pieces[0].result.shots:
            break
        each = max(each / (3 * excess), 1e-9)
    return found._replace(runs=spent)


def _evaluate_pieces(pieces: list[Piece], t: ArrayLike) -> np.ndarray:
    times = np.atleast_1d(np.asarray(t, float))
    ends = np.array([piece.stepper.times[-1] for piece in pieces])
    sign = np.sign(pieces[0].stepper.h)
    which = np.searchsorted(sign * ends, sign * times).clip(0, len(pieces) - 1)
    parts = [pieces[k].y(times[which == k]) for k in np.unique(which)]
    y = np.hstack(parts)[:, np.argsort(np.argsort(which, kind="stable"))]
    return y if np.ndim(t) else y[:, 0]


def _collect_result(found: Chain, times: np.ndarray | None, tol: float, calls: int) -> IvpResult:
    pieces, last = found.pieces, found.pieces[-1].result
    grid = np.concatenate([piece.stepper.times[bool(k) :] for k, piece in enumerate(pieces)])
    times, sign = grid if times is None else times, np.sign(pieces[0].stepper.h)

    def bars(name: str, carried: list[float]) -> np.ndarray:
        """A piece's own, and what the earlier ones left."""
        own = [np.hypot(p.bars(name), carried[k])[:, bool(k) :] for k, p in enumerate(pieces)]
        return np.array([np.interp(sign * times, sign * grid, row) for row in np.hstack(own)])

    error = max(found.errors) / (max(map(compute_norm, _evaluate_pieces(pieces, grid).T)) or 1)
    message = "linear"
    if found.order > 1:
        message = f"Carleman linearisation of order {found.order}, in one segment"
    if len(pieces) > 1:
        message = message.replace("one segment", f"{len(pieces)} segments")
        message += "; restarts from a measured state forgo any quantum speed-up"
    noises = [0.0, *found.noises]
    whole = replace(
        last,
        t=times,
        y=_evaluate_pieces(pieces, times),
        stderr=bars("stderr", noises),
        uncertainty=bars("uncertainty", list(np.hypot(noises[:-1], np.divide(found.errors, 2)))),
        steps=len(grid) - 1,
        discretisation_error=error,
        tol=tol,
    )
    own = "reading the coefficients of fun", "interpolating y between the steps"
    whole = replace(whole, classical_steps=last.classical_steps + own)
    shared = {f.name: getattr(whole, f.name) for f in fields(whole)}
    order, runs, count = found.order, found.runs, len(pieces)
    return IvpResult(order=order, segments=count, runs=runs, nfev=calls, message=message, **shared)


def _find_miss(result: OdeResult, tol: float) -> Miss | None:
    if (error := result.discretisation_error) > tol and not result.shots:
        return Miss(tol, error, "this equation magnifies small errors", "Use a shorter span.")
    spread, largest = (
        np.linalg.norm(np.asarray(v), axis=0).max() for v in (result.uncertainty, result.y)
    )
    return judge_noise(result.execution, tol, min(error, tol), spread / (largest or 1))


def solve_classically(
    fun: Callable[..., ArrayLike], t_span: ArrayLike, y0: ArrayLike | Mapping[str, complex]
) -> tuple[np.ndarray, np.ndarray]:
    """Times and values by SciPy. They are only ever shown beside a result, as a comparison."""
    import scipy.integrate

    first, _ = _read_start(y0)
    times = np.linspace(*read_span(t_span), 401)
    first = first + 0 * np.asarray(fun(times[0], first))
    steps = {"rtol": 1e-8, "atol": 1e-11, "max_step": abs(times[1] - times[0])}
    solved = scipy.integrate.solve_ivp(fun, times[[0, -1]], first, t_eval=times, **steps)
    return solved.t, solved.y
