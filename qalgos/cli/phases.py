"""``qalgos phase`` and ``qalgos count``."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, command
from qalgos.cli.flow import check_outputs, execute
from qalgos.progress import note

_CIRCUITS = (".qasm", ".qasm2", ".qasm3", ".qpy")
_METHOD = Annotated[str, Option(help="qft, or iterative on one recycled qubit.")]
_CONFIDENCE = Annotated[float, Option(help="Of the interval.")]
_BITS = Annotated[int | None, Option(help="Size of the clock.")]


def _circuit(name: str | Path) -> Any:
    """The circuit in a file; None if the name is not that of a circuit file."""
    return qalgos.files.read_circuits(name)[0] if str(name).lower().endswith(_CIRCUITS) else None


@command("phase")
def phase(
    flags: Flags,
    operator: Annotated[Path, Argument(help="U: a matrix file, OpenQASM or QPY.")],
    state: Annotated[
        str | None, Argument(help="Bits such as 01, or a vector or circuit file. Default: zeros.")
    ] = None,
    bits: _BITS = None,
    precision: Annotated[float | None, Option(help="Choose the clock for this precision.")] = None,
    confidence: _CONFIDENCE = 0.95,
    method: _METHOD = "qft",
    window: Annotated[str | None, Option(help="flat, sine, sine:POWER or kaiser:BETA.")] = None,
    layout: Annotated[
        str | None, Option(help="Of the inverse QFT: full, line or measured.")
    ] = None,
    hamiltonian: Annotated[
        bool, Option("--hamiltonian", help="The matrix is Hermitian: estimate its eigenvalues.")
    ] = False,
    decimal: Annotated[str | None, Option(help="Decimal mark of text tables: . or ,")] = None,
) -> None:
    """Estimate the eigenphases of a unitary, or the eigenvalues of a Hamiltonian."""
    check_outputs(flags)
    from qalgos.checks import qubits_for

    if (U := _circuit(operator)) is None:
        U = qalgos.files.read_matrix(operator, decimal=decimal)
    start: Any = state
    if state is None:
        start = "0" * (getattr(U, "num_qubits", None) or qubits_for(U.shape[0]))
        note(f"No state was given, so it is {start}.")
    elif not re.fullmatch("[01+-]+", state) and (start := _circuit(state)) is None:
        start = qalgos.files.read_vector(state, decimal=decimal)
    options: dict[str, Any] = {"precision": precision, "confidence": confidence, "method": method}
    clock = {
        k: v for k, v in {"bits": bits, "window": window, "layout": layout}.items() if v is not None
    }
    if hamiltonian and clock:
        raise qalgos.InputError("--hamiltonian chooses its own clock. Give --precision instead.")
    plan = qalgos.plan_eigenvalues if hamiltonian else qalgos.plan_phase
    execute(plan(U, start, **options, **clock), flags)  # type: ignore[arg-type]


@command("count")
def count(
    flags: Flags,
    oracle: Annotated[
        str,
        Argument(help="Integers (1,5,6), an expression ('a & ~b'), or a CNF or circuit file."),
    ],
    num_qubits: Annotated[
        int | None, Option("--num-qubits", "--qubits", help="Searched qubits.")
    ] = None,
    bits: _BITS = None,
    confidence: _CONFIDENCE = 0.95,
    method: _METHOD = "qft",
) -> None:
    """Count the states that an oracle marks."""
    check_outputs(flags)
    marked: Any = oracle
    if re.fullmatch(r"[\d,\s\[\]{}]*", oracle):
        marked = [int(word) for word in re.findall(r"\d+", oracle)]
    elif (circuit := _circuit(oracle)) is not None:
        marked = circuit
    elif re.fullmatch(r"[^&|^~]*[./\\][^&|^~]*", oracle):  # No expression looks like a path.
        marked = Path(oracle)
    execute(
        qalgos.plan_count(
            marked, num_qubits=num_qubits, bits=bits, confidence=confidence, method=method
        ),
        flags,
    )
