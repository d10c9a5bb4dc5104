"""``solve_ode`` and ``plan_ode``."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qalgos import checks
from qalgos.algorithms.linear.observables import read_observable
from qalgos.algorithms.linear.planning import linear_plan, read_rounds
from qalgos.algorithms.linear.readout import Wanted
from qalgos.algorithms.linear.routes.dense import Solver, dense_solver, encoded_solver
from qalgos.algorithms.ode.accuracy import discretisation_error, fewest_steps, instability
from qalgos.algorithms.ode.decoding import OdeDecoder, OdeResult
from qalgos.algorithms.ode.history import History, Stepper, assemble
from qalgos.algorithms.ode.inputs import read_equation
from qalgos.backends.selection import BackendLike
from qalgos.circuits.encodings.history import history_matrix, step_matrix
from qalgos.circuits.encodings.paulis import MAX_DENSE
from qalgos.circuits.encodings.recognition import structured
from qalgos.errors import InputError, LimitError, QalgosWarning
from qalgos.limits import MAX_DENSE_SIZE
from qalgos.numerics.filters.settings import Settings
from qalgos.numerics.stepping.schemes import Tableau, read_method
from qalgos.runs.plan import Plan
from qalgos.runs.running import run

_MAX_ENCODED_SIZE = 2**16


def plan_ode(
    A: Any,
    t_span: Any,
    y0: Any,
    *,
    b: Any = None,
    steps: int | None = None,
    method: Any = "rk4",
    padding: int | None = None,
    solver: str = "hhl",
    tol: float = 1e-3,
    observable: Any = None,
    readout: str | None = None,
    amplify: int = 0,
) -> Plan[OdeResult]:
    """The circuits of ``solve_ode``, unrun."""
    equation, (scheme, name) = read_equation(A, t_span, y0, b), read_method(method)
    checks.choice(solver, "solver", ["hhl", "qsvt"])
    tol, rounds = checks.between(tol, "tol", 0, 1), read_rounds(amplify)
    readout = readout or ("trajectory" if observable is None else "observable")
    checks.choice(readout, "readout", ["trajectory", "final", "observable"])
    names = tuple(map(str, observable)) if isinstance(observable, Mapping) else None
    given = [] if observable is None else observable.values() if names is not None else [observable]
    observables = tuple(read_observable(M, equation.size) for M in given)
    if readout == "observable" and not observables:
        raise InputError("readout='observable' needs an observable. Pass one.")
    encoded = solver == "qsvt"
    if encoded and not (equation.constant_A and isinstance(scheme, Tableau) and scheme.explicit):
        raise InputError(
            "solver='qsvt' needs a constant A and an explicit Runge–Kutta method. Use solver='hhl'."
        )
    # Observables and encodings act on y's own qubits, so each block must then fill them.
    stride = 2 ** checks.qubits_for(equation.size) if observables or encoded else equation.size
    most = _MAX_ENCODED_SIZE if encoded else MAX_DENSE_SIZE

    stepper = Stepper(equation, scheme, 1 if steps is None else checks.integer(steps, "steps", 1))
    if steps is None:
        stepper, tol = _enough_steps(stepper, name, tol / 2, stride, most), tol / 2
    steps = stepper.steps
    fill = encoded or (padding is None and readout == "final")
    padding = checks.integer(0 if padding is None else padding, "padding")
    if fill:
        padding = 2 ** checks.qubits_for(steps + 1 + padding) - steps - 1
    blocks = steps + 1 + padding + stepper.stages
    if blocks * stride > most:
        raise LimitError(
            f"The history has {blocks:,} blocks of {stride}, so {blocks * stride:,} unknowns; the "
            f"limit is {most:,}. Use fewer steps, a higher order or a shorter span."
        )
    _warn_if_unstable(stepper, name)

    history = assemble(stepper, padding, stride)
    # The solver's error is relative to the whole history; tol is to hold at each time.
    inner = tol / math.sqrt(blocks)
    inversion = (
        _encoded_solver(stepper, blocks, inner) if encoded else _dense_solver(history, inner)
    )
    final = range(steps * stride, (steps + 1 + padding) * stride)
    entries = {"trajectory": range(final.start + stride), "final": final}.get(readout)
    real = not (np.iscomplexobj(history.matrix) or np.iscomplexobj(history.rhs))
    linear = linear_plan(
        inversion, history.rhs, blocks * stride, Wanted(entries, real, observables, rounds)
    )
    linear.circuits[0].name = "ode"
    decoder = OdeDecoder(
        linear=linear.decoder,  # type: ignore[arg-type]
        times=equation.times(steps),
        dimension=equation.size,
        stride=stride,
        padding=padding,
        final_only=readout == "final",
        names=names,
        method=name,
        discretisation_error=discretisation_error(stepper),
    )
    return Plan(linear.circuits, decoder, linear.shots, linear.amplitudes, linear.exact_circuits)


def _dense_solver(history: History, tol: float) -> Solver:
    matrix = checks.matrix(history.matrix, "The history matrix")
    rows = 1 / np.maximum(1, np.abs(matrix).max(axis=1) / 2)  # Stiff rows are long.
    try:
        return replace(
            dense_solver(rows[:, None] * matrix, tol, None, Settings(), False), rows=rows
        )
    except InputError as error:
        raise InputError(
            "The history matrix is singular: an implicit step has no solution at this step size, "
            "or y grows past floating point. Change the steps, or shorten the span."
        ) from error
    except LimitError as error:
        raise LimitError(
            "The history matrix is too ill-conditioned to invert at this tol. That happens when y "
            "can grow by a huge factor, in the equation or through an unstable step. Use a shorter "
            "span, more steps, an implicit method or a looser tol."
        ) from error


def _encoded_solver(stepper: Stepper, blocks: int, tol: float) -> Solver:
    tableau = stepper.method
    assert isinstance(tableau, Tableau)
    if stepper.equation.size > MAX_DENSE:
        A: Any = structured(stepper.equation.A(0))
    else:
        A = stepper.equation.A(0)
    # One step multiplies y by a polynomial in hA, with these coefficients.
    terms = [
        tableau.b @ np.linalg.matrix_power(tableau.a, k).sum(axis=1) for k in range(len(tableau.b))
    ]
    step = step_matrix(A, stepper.h, [1.0, *np.trim_zeros(terms, "b")])
    return encoded_solver(
        history_matrix(step, stepper.steps, checks.qubits_for(blocks)),
        "qsvt",
        tol,
        None,
        Settings(),
    )


def _enough_steps(one: Stepper, name: str, tol: float, stride: int, unknowns: int) -> Stepper:
    def enough(steps: int) -> bool:
        stepper = replace(one, steps=steps)
        return instability(stepper) is None and discretisation_error(stepper) <= tol

    room = unknowns // stride - 1
    most = room * room // max(1, room + replace(one, steps=room).stages)
    if most < 1 or (steps := fewest_steps(enough, most)) is None:
        raise LimitError(
            f"{name} needs more than {max(most, 0):,} steps for this tol, and so more than "
            f"{unknowns:,} unknowns. Loosen tol, shorten the span, give steps, or use a "
            "method of higher order ('gauss4' for a stiff equation). If A or b jumps, split the "
            "span there."
        )
    return replace(one, steps=steps)


def _warn_if_unstable(stepper: Stepper, name: str) -> None:
    if (z := instability(stepper)) is None:
        return
    steps = fewest_steps(
        lambda n: instability(replace(stepper, steps=stepper.steps + n)) is None, 10**7
    )
    enough = replace(stepper, steps=stepper.steps + (steps or 0))
    finer = f"at least {enough.steps:,} steps (h = {abs(enough.h):.3g}), or " if steps else ""
    warnings.warn(
        f"h·λ = {z if z.imag else z.real:.3g} lies outside the stability region of {name}, so "
        f"errors will grow. Use {finer}the method 'gauss4' or 'backward_euler'.",
        QalgosWarning,
        stacklevel=4,
    )


def solve_ode(
    A: Any,
    t_span: Any,
    y0: Any,
    *,
    b: Any = None,
    steps: int | None = None,
    method: Any = "rk4",
    padding: int | None = None,
    solver: str = "hhl",
    tol: float = 1e-3,
    observable: Any = None,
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
            ``lobatto4``, ``ab2`` to ``ab4``, ``am2`` to ``am4``, a ``Tableau`` or a ``Multistep``.
        padding: Copies of the final value. By default they fill the time register if only that
            value is wanted.
        solver: ``hhl``; or ``qsvt``, on a block encoding of the history matrix, for a constant A
            and an explicit Runge–Kutta method. Its padding always fills the time register.
        tol: On an exact run, bounds the error at each time, relative to the largest ‖y‖. With
            ``steps`` given, that is the distance from the scheme's own solution.
        observable: A Hermitian M, for y†My at each time; or several by name.
        readout: ``trajectory``, ``final``, or ``observable`` (the default if there is one), which
            spends no shots on y.
        amplify: Rounds of amplitude amplification.
        backend, shots, seed: As for ``run``.
    """
    plan = plan_ode(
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
    return run(plan, backend, shots=shots, seed=seed)


def classical_trajectory(
    A: Any, t_span: Any, y0: Any, b: Any = None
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
