"""``solve`` and ``plan_solve``."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from qiskit.circuit import Gate

from qalgos.algorithms.linear.assembly import build_linear_plan
from qalgos.algorithms.linear.decoding import SolveDecoder, SolveResult
from qalgos.algorithms.linear.inputs import align_system, is_real, is_too_large, read_right_side
from qalgos.algorithms.linear.observables import read_observable
from qalgos.algorithms.linear.readout import Wanted
from qalgos.algorithms.linear.routes import Options, choose_solver
from qalgos.algorithms.linear.routes.base import System
from qalgos.algorithms.linear.search import searched
from qalgos.algorithms.linear.systems import encode_system, read_encodable
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.selection import select
from qalgos.circuits.encodings import Structured
from qalgos.circuits.gates import CircuitLike
from qalgos.errors import InputError, NoGoodShotError
from qalgos.host.progress import progress
from qalgos.inputs import checks, operators
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.labels import Names, align_matrix
from qalgos.numerics.filters import read_settings
from qalgos.numerics.windows import WindowLike
from qalgos.runs import BackendLike, Plan, estimate, plan_for_backend, run

_MAX_ROUNDS = 1000
_TOLS = (0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01)  # For a device to choose from.


@progress("Planning")
def plan_solve(
    A: MatrixLike,
    b: CircuitLike,
    *,
    tol: float = 1e-2,
    method: str = "hhl",
    observable: MatrixLike | None = None,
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
    norm: float | None = None,
) -> Plan[SolveResult]:
    """The circuits of ``solve``, unrun. ``amplify`` must be a number of rounds."""
    options, A, b, labels = _read(locals())
    rounds, size = read_rounds(amplify), A.shape[1]
    readout = readout or ("x" if observable is None else "observable")
    checks.choice(readout, "readout", ["x", "norm", "observable"])
    if readout == "observable" and observable is None:
        raise InputError("readout='observable' needs an observable. Pass one, or use 'x'.")
    observable = align_matrix(observable, labels, "the observable")
    if isinstance(norm, System):  # From the search in solve.
        solver = choose_solver(norm, options)
    else:
        norm = None if norm is None else checks.between(norm, "norm")
        dense = isinstance(A, np.ndarray)
        solver = choose_solver(A if dense else encode_system(A, b, options, norm), options)
    observables = () if observable is None else (read_observable(observable, size, solver.columns),)
    real = (A.real if isinstance(A, Structured) else A.dtype.kind != "c") and is_real(b)
    return build_linear_plan(
        solver,
        b,
        size,
        Wanted(range(size) if readout == "x" else None, real, observables, rounds),
        options.tol,
        labels,
    )


def _read(given: Mapping[str, Any]) -> tuple[Options, Any, np.ndarray | Gate, Names | None]:
    """From the arguments: the options, A (an array only for the dense route), b and x's names."""
    method, rcond, bounds = given["method"], given["rcond"], given["bounds"]
    checks.choice(method, "method", ["hhl", "encoded", "qsvt"])
    tol = checks.between(given["tol"], "tol", 0, 1)
    rcond = None if rcond is None else checks.between(rcond, "rcond", 0, 1)
    by_hand = ("clock_qubits", "window", "evolution_time", "angles", "constant")
    settings = read_settings(*(given[name] for name in by_hand))
    A, b, labels = align_system(given["A"], given["b"])
    encoded = method != "hhl" or isinstance(A, Structured) or (is_too_large(A) and rcond is None)
    A = read_encodable(A) if encoded else operators.read_dense(A, "A")
    b = read_right_side(b, A.shape)
    if encoded and method == "hhl" and rcond is not None:
        raise InputError("HHL on a structured matrix takes no rcond. Use method='encoded'.")
    if bounds is not None and not encoded:
        raise InputError("bounds is for block encodings. Leave it out, or use method='encoded'.")
    if given["norm"] is not None and method != "encoded":
        raise InputError("norm is for method='encoded'. Use that, or leave it out.")
    # Scaling rows would change b, which a circuit does not allow.
    equilibrate = given["equilibrate"] and not isinstance(b, Gate)
    amplified = given["amplify"] is not True and bool(given["amplify"])
    return Options(tol, method, rcond, bounds, equilibrate, settings, amplified), A, b, labels


def read_rounds(amplify: int) -> int:
    """Check a number of rounds of amplification."""
    if amplify is True:
        raise InputError("A plan cannot measure how many rounds it needs. Give amplify a number.")
    return checks.integer(amplify or 0, "amplify", 0, _MAX_ROUNDS)


def solve(
    A: MatrixLike,
    b: CircuitLike,
    *,
    tol: float | None = None,
    method: str = "hhl",
    observable: MatrixLike | None = None,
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
    norm: float | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> SolveResult:
    """Solve A·x = b with a quantum circuit.

    Args:
        A: A list of rows, an array, a ``DataFrame``, a SciPy sparse matrix, a Qiskit operator, a
            Pauli sum such as ``{"IZ": 1, "XX": 0.5}``, or a structured matrix.
        b: The right side, or a circuit that prepares it. Named entries go to A's rows by name.
        tol: On an exact run, ‖x − A⁻¹b‖ ≤ tol·‖A⁻¹b‖. The default is 0.01; on a noisy back end,
            whichever gives the least expected error.
        method: ``hhl``, which diagonalises A unless that is structured or too large;
            ``encoded``, the cheapest of the routes that use only a block encoding; or ``qsvt``,
            which is one of those.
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
        norm: For ``encoded``, a guess of ‖x‖ to within 40%. By default short runs find one.
        backend, shots, seed: As for ``run``.

    Raises:
        InputError: The input is malformed, or A is singular and there is no ``rcond``.
        LimitError: The job is too large.
        RunError: No shot succeeded.
    """
    if backend is None and shots is None and readout is None:
        readout = "norm"  # The run will be exact, so the main circuit alone gives x.
    plan, backend = fitted_plan(locals(), backend, shots, seed)
    return run(plan, backend, shots=shots, seed=seed)


def fitted_plan(
    arguments: Mapping[str, Any],
    backend: BackendLike,
    shots: int | None,
    seed: int | None,
    search: bool = True,
) -> tuple[Plan[SolveResult], BackendLike]:
    """The plan that suits a back end, from ``solve``'s arguments; and the back end, now chosen.

    Args:
        search: Circuits may be run to find the norm.
    """
    planner, tol = checks.forward(plan_solve, arguments), arguments["tol"]
    if search and arguments["method"] == "encoded" and arguments["norm"] is None:
        with progress("Finding the norm"):
            options, A, b, _ = _read({**arguments, "tol": _TOLS[-1] if tol is None else tol})
            system = encode_system(A, b, options, searching=True)
            planner = functools.partial(
                planner, norm=searched(system, options, backend, shots, seed)
            )
    if measure := arguments["amplify"] is True:
        planner = functools.partial(planner, amplify=0)
    by_hand = any(arguments[name] for name in ("clock_qubits", "evolution_time", "constant"))
    plan, backend = plan_for_backend(planner, tol, _TOLS[-1:] if by_hand else _TOLS, backend, shots)
    if measure:
        assert isinstance(plan.decoder, SolveDecoder)
        planner = functools.partial(planner, tol=plan.decoder.tol)
        plan = _amplified(planner, plan, backend, shots, seed)
    return plan, backend


def _amplified(
    planner: Callable[..., Plan[SolveResult]],
    plain: Plan[SolveResult],
    backend: BackendLike,
    shots: int | None,
    seed: int | None,
) -> Plan[SolveResult]:
    """The plan with the rounds that suit the success probability measured in a first run."""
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


def solve_classically(A: MatrixLike, b: np.ndarray, rcond: float | None) -> np.ndarray:
    """NumPy's answer. It is only ever shown beside a result, as a labelled comparison."""
    A, b, _ = align_system(A, b)
    if is_too_large(A):
        return scipy.sparse.linalg.spsolve(scipy.sparse.csc_array(A), b)
    A = operators.read_dense(A, "A")
    try:
        return np.linalg.solve(A, b) if rcond is None else np.linalg.lstsq(A, b, rcond=rcond)[0]
    except np.linalg.LinAlgError as error:
        raise InputError("A is singular. Pass --rcond 1e-8 for least squares.") from error
