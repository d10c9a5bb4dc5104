"""``solve`` and ``plan_solve``."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from qiskit.circuit import Gate

from qalgos import checks
from qalgos.algorithms.linear.decoding import SolveDecoder, SolveResult
from qalgos.algorithms.linear.inputs import is_real, right_side, too_large
from qalgos.algorithms.linear.observables import read_observable
from qalgos.algorithms.linear.readout import Wanted, length, readout_circuits
from qalgos.algorithms.linear.routes.dense import Solver, dense_solver, encoded_solver
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.selection import BackendLike, select
from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.encodings.recognition import structured
from qalgos.errors import InputError, NoGoodShotError
from qalgos.numerics.filters.settings import read_settings
from qalgos.numerics.windows import WindowLike
from qalgos.runs.plan import Plan
from qalgos.runs.running import estimate, run

_MAX_ROUNDS = 1000


def plan_solve(
    A: Any,
    b: Any,
    *,
    tol: float = 1e-2,
    method: str = "hhl",
    observable: Any = None,
    rcond: float | None = None,
    bounds: tuple[float, float] | float | None = None,
    readout: str | None = None,
    amplify: int = 0,
    equilibrate: bool = True,
    clock_qubits: int | None = None,
    window: WindowLike | None = None,
    evolution_time: float | None = None,
    angles: str = "fitted",
    constant: float | None = None,
) -> Plan[SolveResult]:
    """The circuits of ``solve``, unrun. ``amplify`` must be a number of rounds."""
    checks.choice(method, "method", ["hhl", "qsvt"])
    tol = checks.between(tol, "tol", 0, 1)
    rcond = None if rcond is None else checks.between(rcond, "rcond", 0, 1)
    rounds = read_rounds(amplify)
    readout = readout or ("x" if observable is None else "observable")
    checks.choice(readout, "readout", ["x", "norm", "observable"])
    if readout == "observable" and observable is None:
        raise InputError("readout='observable' needs an observable. Pass one, or use 'x'.")
    settings = read_settings(clock_qubits, window, evolution_time, angles, constant)
    encoded = method == "qsvt" or isinstance(A, Structured) or (too_large(A) and rcond is None)
    A = structured(A) if encoded else checks.matrix(A, "A")
    b, size = right_side(b, A.shape), A.shape[1]
    if encoded and rcond is not None:
        raise InputError("rcond needs the dense route. Pass A as an array, with method='hhl'.")
    if bounds is not None and not encoded:
        raise InputError("bounds is for block encodings. Leave it out, or use method='qsvt'.")
    if encoded:
        solver = encoded_solver(A, method, tol, bounds, settings)
    else:  # Scaling rows would change b, which a circuit does not allow.
        solver = dense_solver(A, tol, rcond, settings, equilibrate and not isinstance(b, Gate))
    observables = () if observable is None else (read_observable(observable, size, solver.columns),)
    real = (A.real if encoded else not np.iscomplexobj(A)) and is_real(b)
    return linear_plan(
        solver, b, size, Wanted(range(size) if readout == "x" else None, real, observables, rounds)
    )


def read_rounds(amplify: int) -> int:
    """Check a number of rounds of amplification."""
    if amplify is True:
        raise InputError("A plan cannot measure how many rounds it needs. Give amplify a number.")
    return checks.integer(amplify or 0, "amplify", 0, _MAX_ROUNDS)


def linear_plan(
    solver: Solver, b: np.ndarray | Gate, size: int, wanted: Wanted
) -> Plan[SolveResult]:
    """The plan that applies a solver to b and reads out what is wanted of ``size`` unknowns."""
    check, scale = solver.check, 1 / solver.route.constant
    if not isinstance(b, Gate):
        b = b if solver.rows is None else b * solver.rows
        check, scale = check and replace(check, b=b), length(b) / solver.route.constant
    if not math.isfinite(scale):
        raise InputError("x would overflow floating point. Change the units of A or b.")
    circuits, layout = readout_circuits(solver.inversion, b, solver.gain, wanted)
    decoder = SolveDecoder(
        layout, size, scale, solver.columns, solver.error_bound, solver.route, check
    )
    return Plan(circuits, decoder, 10_000, layout.span, layout.exact_circuits, layout.diagonals())


def solve(
    A: Any,
    b: Any,
    *,
    tol: float = 1e-2,
    method: str = "hhl",
    observable: Any = None,
    rcond: float | None = None,
    bounds: tuple[float, float] | float | None = None,
    readout: str | None = None,
    amplify: int | bool = 0,
    equilibrate: bool = True,
    clock_qubits: int | None = None,
    window: WindowLike | None = None,
    evolution_time: float | None = None,
    angles: str = "fitted",
    constant: float | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> SolveResult:
    """Solve A·x = b with a quantum circuit.

    Args:
        A: A list of rows, an array, a SciPy sparse matrix, a ``SparsePauliOp``, or a
            structured matrix such as ``tridiagonal(...)``.
        b: The right side, or a circuit that prepares it.
        tol: On an exact run, ‖x − A⁻¹b‖ ≤ tol·‖A⁻¹b‖.
        method: ``hhl``, which diagonalises A unless that is structured or too large; or
            ``qsvt``, which uses only a block encoding.
        observable: A Hermitian matrix or Pauli sum M, for x†Mx.
        rcond: Treat singular values below ``rcond`` times the largest as 0, and give the
            least-squares solution of minimum norm. Needed for a singular or rectangular A.
        bounds: For a block encoding, the smallest and largest singular value of A. By default
            they come from a formula or an iteration.
        readout: What shots are spent on: ``x`` (everything), ``observable`` or ``norm``. The
            default is ``observable`` if there is one, else ``x``. An exact run always gives x.
        amplify: Rounds of amplitude amplification. True chooses them from a first, plain run.
        equilibrate: Scale the rows and columns of a badly scaled A.
        clock_qubits, window, evolution_time, angles, constant: Set the circuit by hand. The
            window is ``flat``, ``sine``, ``sine:P`` or ``kaiser:B``; ``angles="textbook"`` gives
            C/λ with C = ``constant``. The result's ``error_bound`` says what they achieve.
        backend, shots, seed: As for ``run``.

    Raises:
        InputError: The input is malformed, or A is singular and there is no ``rcond``.
        LimitError: The job is too large.
        RunError: No shot succeeded.
    """
    options: dict[str, Any] = {
        "tol": tol,
        "method": method,
        "rcond": rcond,
        "bounds": bounds,
        "equilibrate": equilibrate,
        "clock_qubits": clock_qubits,
        "window": window,
        "evolution_time": evolution_time,
        "angles": angles,
        "constant": constant,
    }
    if backend is None and shots is None and readout is None:
        readout = "norm"  # The run will be exact, so the main circuit alone gives x.
    planner = functools.partial(plan_solve, A, b, observable=observable, readout=readout, **options)
    plan = (
        amplified_plan(planner, backend, shots, seed)
        if amplify is True
        else planner(amplify=amplify)
    )
    return run(plan, backend, shots=shots, seed=seed)


def amplified_plan(
    planner: Callable[..., Plan[SolveResult]],
    backend: BackendLike,
    shots: int | None,
    seed: int | None,
) -> Plan[SolveResult]:
    """The plan with the rounds that suit the success probability measured in a first run."""
    plain = planner()  # Checks all input before anything is spent.
    # A seed of its own keeps the first run's shots apart from the main run's.
    seed = None if seed is None else checks.integer(seed, "seed") + 2**40
    try:
        p = run(
            planner(observable=None, readout="norm"), backend, shots=shots, seed=seed
        ).success_probability
    except NoGoodShotError:
        p = 1 / (shots or plain.shots)
    theta = math.asin(math.sqrt(min(max(p, 1e-6), 1.0)))
    rounds = max(0, round(math.pi / (4 * theta) - 0.5))
    if select(backend).device is not None:
        # Each round repeats the circuit twice; stop well before the result turns to noise.
        clean = estimate(plain, backend).error_free_probability
        while rounds and clean is not None and clean ** (3 * rounds + 1) < 2 * NOISE_FLOOR:
            rounds -= 1
    return planner(amplify=rounds) if rounds else plain


def classical_solution(A: Any, b: Any, rcond: float | None) -> np.ndarray:
    """NumPy's answer. It is only ever shown beside a result, as a labelled comparison."""
    if too_large(A):
        return scipy.sparse.linalg.spsolve(scipy.sparse.csc_array(A), b)
    A = checks.matrix(A, "A")
    try:
        return np.linalg.solve(A, b) if rcond is None else np.linalg.lstsq(A, b, rcond=rcond)[0]
    except np.linalg.LinAlgError as error:
        raise InputError("A is singular. Pass --rcond 1e-8 for least squares.") from error
