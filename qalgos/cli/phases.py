"""``qalgos phase``, ``evolve`` and ``period``."""

import re
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, command
from qalgos.cli.flow import check_outputs, execute
from qalgos.cli.sources import offer_flags, read_circuit, read_source
from qalgos.host.progress import note

if TYPE_CHECKING:
    from qalgos.algorithms.phase.inputs import StateLike

_METHOD = Option(
    help="qft; iterative, on one recycled qubit; or series, from many short circuits. Default: "
    "qft, or on a noisy device what errs least."
)
_CONFIDENCE = Annotated[float, Option(help="Of the interval.")]
_BITS = Annotated[int | None, Option(help="Size of the clock.")]
_LAYOUT = Annotated[str | None, Option(help="Of the inverse QFT: full, line or measured.")]
_FUNCTION = Annotated[str, Argument(help="f(0), f(1), ...: a file or a list; or a circuit file.")]
_STATE = Argument(
    help="Bits such as 01, with qubit 0 last; the qubits that are 1, such as '[0, 1]'; or a vector "
    "or circuit file. Default: a molecule's Hartree-Fock state, or zeros."
)
_OBSERVABLE = Option(help="A Pauli sum or a matrix; may be repeated. Default: the whole state.")
_HAMILTONIAN = Option("--hamiltonian", help="The matrix is Hermitian: estimate its eigenvalues.")


@command("phase")
def phase(
    flags: Flags,
    operator: Annotated[str, Argument(help="A matrix, Pauli sum, molecule or circuit.")],
    state: Annotated[str | None, _STATE] = None,
    bits: _BITS = None,
    precision: Annotated[float | None, Option(help="Size the circuits for this precision.")] = None,
    confidence: _CONFIDENCE = 0.95,
    method: Annotated[str | None, _METHOD] = None,
    window: Annotated[str | None, Option(help="flat, sine, sine:POWER or kaiser:BETA.")] = None,
    layout: _LAYOUT = None,
    hamiltonian: Annotated[bool, _HAMILTONIAN] = False,
    decimal: Annotated[str | None, Option(help="Decimal mark of text tables: . or ,")] = None,
    sheet: Annotated[str | None, Option(help="The matrix's sheet or variable.")] = None,
) -> None:
    """Estimate the eigenphases of a unitary, or the eigenvalues of a Hamiltonian."""
    check_outputs(flags)
    if (U := read_circuit(operator)) is None:
        with offer_flags("--decimal", "--sheet"):
            U = qalgos.files.read_matrix(read_source(operator), decimal=decimal, sheet=sheet)
    if hasattr(U, "occupied") and not hamiltonian:
        raise qalgos.InputError("An FCIDUMP holds a Hamiltonian. Add --hamiltonian.")
    size = 2**U.num_qubits if hasattr(U, "num_qubits") else U.shape[0]
    start = _read_start(state, size, getattr(U, "occupied", None), decimal)
    loop: qalgos.Loop[qalgos.Result]
    if not hamiltonian:
        loop = qalgos.loop_phase(
            U,
            start,
            bits=bits,
            method=method,
            precision=precision,
            confidence=confidence,
            window="flat" if window is None else window,
            layout="line" if layout is None else layout,
        )
    elif bits is None and window is None and layout is None:
        loop = qalgos.loop_eigenvalues(
            U, start, precision=precision, confidence=confidence, method=method
        )
    else:
        raise qalgos.InputError(
            "--hamiltonian chooses its own clock, from --precision. Leave out --bits, --window "
            "and --layout."
        )
    execute(loop, flags)


@command("evolve")
def evolve(
    flags: Flags,
    operator: Annotated[str, Argument(help="H: a Pauli sum, a molecule or a small matrix.")],
    times: Annotated[str, Option("--times", "--t-eval", help="Such as 0,0.5,1.")],
    state: Annotated[str | None, _STATE] = None,
    observable: Annotated[list[str] | None, _OBSERVABLE] = None,
    tol: Annotated[float | None, Option(help="Absolute error from the Trotter steps.")] = None,
    decimal: Annotated[str | None, Option(help="Decimal mark of text tables: . or ,")] = None,
    sheet: Annotated[str | None, Option(help="The matrix's sheet or variable.")] = None,
) -> None:
    """Evolve a state under a Hamiltonian, and measure observables at some times."""
    check_outputs(flags, table=True)
    from qalgos.algorithms.evolution.planning import read_call

    try:
        moments = [float(word) for word in re.split(r"[,;\s]+", times.strip())]
    except ValueError:
        raise qalgos.InputError("--times takes numbers between commas, such as 0,0.5,1.") from None
    with offer_flags("--decimal", "--sheet"):
        H = qalgos.files.read_matrix(read_source(operator), decimal=decimal, sheet=sheet)
        observables = {
            text: qalgos.files.read_matrix(read_source(text), decimal=decimal)
            for text in observable or ()
        }
    size = 2**H.num_qubits if hasattr(H, "num_qubits") else H.shape[0]
    start = _read_start(state, size, getattr(H, "occupied", None), decimal)
    execute(read_call(H, start, moments, observables or None, tol), flags)


def _read_start(
    state: str | None, size: int, occupied: frozenset[int] | None, decimal: str | None
) -> "StateLike":
    """The state that an argument stands for. A note says which qubits of a bit string are 1."""
    from qalgos.algorithms.phase.inputs import read_ones
    from qalgos.inputs.checks import count_qubits

    width = count_qubits(size)
    if state is None:
        state = read_ones(occupied or set(), width, size) or ""
        note(f"No state was given, so it is {'the Hartree-Fock state ' * bool(occupied)}{state}.")
    elif re.fullmatch(r"\s*[\[{][\d,\s]*[\]}]\s*", state):
        listed = [int(word) for word in re.findall(r"\d+", state)]
        state = read_ones(set(listed) if "{" in state else listed, width, size) or state
    if re.fullmatch("[01+-]+", state):
        ones = [qubit for qubit, label in enumerate(reversed(state)) if label == "1"]
        if len(state) == width:
            note(f"The qubits that are 1 in {state}: {ones or 'none'}. Qubit 0 is written last.")
        return state
    if (start := read_circuit(state)) is None:
        with offer_flags("--decimal"):
            start = qalgos.files.read_vector(read_source(state), decimal=decimal)
    return start


@command("period")
def period(
    flags: Flags,
    function: _FUNCTION,
    num_qubits: Annotated[int | None, Option(help="Bits of x. A table's length tells it.")] = None,
    xor: Annotated[bool, Option("--xor", help="Simon's problem: f(x XOR p) = f(x).")] = False,
) -> None:
    """Find the period of a function."""
    check_outputs(flags)
    if (f := read_circuit(function)) is None:
        with offer_flags():
            f = qalgos.files.read_vector(read_source(function)).tolist()
    build_plan = qalgos.plan_xor_period if xor else qalgos.plan_period
    execute(build_plan(f, num_qubits=num_qubits), flags)
