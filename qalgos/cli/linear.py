"""``qalgos solve``."""

import functools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, command
from qalgos.cli.flow import check_outputs, execute
from qalgos.progress import note


def _by_hand(text: str) -> Any:
    return Option(help=text, rich_help_panel="Setting the circuit by hand")


@command("solve")
def solve(
    flags: Flags,
    matrix: Annotated[Path, Argument(help="A: Matrix Market, .npy, .npz, JSON, CSV or text.")],
    rhs: Annotated[Path | None, Argument(help="b, as a row or a column. Default: ones.")] = None,
    tol: Annotated[float, Option(help="Largest relative error of x on an exact run.")] = 1e-2,
    method: Annotated[str, Option(help="hhl, or qsvt on a block encoding.")] = "hhl",
    rcond: Annotated[
        float | None,
        Option(help="Least squares: drop singular values below this share of the largest."),
    ] = None,
    bounds: Annotated[
        float | None, Option(help="For a block encoding: the smallest singular value.")
    ] = None,
    observable: Annotated[
        Path | None, Option(help="Hermitian M, for x†Mx.", metavar="FILE")
    ] = None,
    readout: Annotated[str | None, Option(help="Spend shots on: x, observable or norm.")] = None,
    amplify: Annotated[
        bool, Option("--amplify", help="Amplify, with rounds from a first run.")
    ] = False,
    rounds: Annotated[int, Option(help="Amplify with this many rounds.")] = 0,
    compare: Annotated[bool, Option("--compare", help="Show NumPy's answer too.")] = False,
    decimal: Annotated[str | None, Option(help="Decimal mark of text tables: . or ,")] = None,
    header: Annotated[
        bool | None, Option(help="Whether A's first row of numbers is a header.")
    ] = None,
    equilibrate: Annotated[bool, _by_hand("Scale a badly scaled matrix first.")] = True,
    clock_qubits: Annotated[int | None, _by_hand("Size of the clock.")] = None,
    window: Annotated[str | None, _by_hand("flat, sine, sine:POWER or kaiser:BETA.")] = None,
    evolution_time: Annotated[float | None, _by_hand("t in exp(iAt).")] = None,
    angles: Annotated[str, _by_hand("fitted or textbook.")] = "fitted",
    constant: Annotated[float | None, _by_hand("C in the amplitudes C/λ.")] = None,
) -> None:
    """Solve the linear system A x = b."""
    check_outputs(flags)
    import numpy as np

    from qalgos.algorithms.linear.planning import amplified_plan, classical_solution

    A, b = qalgos.files.read_system(matrix, rhs, decimal=decimal, header=header)
    if b is None:
        b = np.ones(A.shape[0])
        note("No right side was given, so b is all ones.")
    planner = functools.partial(
        qalgos.plan_solve,
        A,
        b,
        tol=tol,
        method=method,
        observable=observable and qalgos.files.read_matrix(observable, decimal=decimal),
        rcond=rcond,
        bounds=bounds,
        readout=readout,
        equilibrate=equilibrate,
        clock_qubits=clock_qubits,
        window=window,
        evolution_time=evolution_time,
        angles=angles,
        constant=constant,
    )
    if rounds or not amplify:
        plan = planner(amplify=rounds)
    elif flags.dry_run or flags.submit:
        raise qalgos.InputError("--amplify needs a first run. Give --rounds N instead.")
    else:
        plan = amplified_plan(planner, flags.profile, flags.shots, flags.seed)
    execute(plan, flags, classical_solution(A, b, rcond) if compare or flags.plot else None)
