"""``qalgos ode``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, command
from qalgos.cli.flow import check_outputs, execute


@command("ode")
def ode(
    flags: Flags,
    problem: Annotated[Path, Argument(help="A TOML file with A, t_span and y0.")],
    steps: Annotated[int | None, Option(help="Time steps. Default: enough for tol.")] = None,
    method: Annotated[str | None, Option(help="euler, rk4, gauss4, ab2, am3, ...")] = None,
    tol: Annotated[
        float | None, Option(help="Largest error, relative to the largest norm.")
    ] = None,
    padding: Annotated[int | None, Option(help="Copies of the final value.")] = None,
    solver: Annotated[str | None, Option(help="hhl or qsvt.")] = None,
    readout: Annotated[str | None, Option(help="trajectory, final or observable.")] = None,
    rounds: Annotated[int | None, Option(help="Amplify with this many rounds.")] = None,
    compare: Annotated[bool, Option("--compare", help="Show SciPy's answer too.")] = False,
) -> None:
    """Solve a linear differential equation y' = A(t) y + b(t). Options override the file's."""
    check_outputs(flags)
    from qalgos.algorithms.ode.planning import classical_trajectory

    given: dict[str, Any] = {
        "steps": steps,
        "method": method,
        "tol": tol,
        "padding": padding,
        "solver": solver,
        "readout": readout,
        "amplify": rounds,
    }
    arguments = qalgos.files.read_problem(problem) | {
        k: v for k, v in given.items() if v is not None
    }
    plan, reference = qalgos.plan_ode(**arguments), None
    if compare or flags.plot:
        reference = classical_trajectory(*map(arguments.get, ("A", "t_span", "y0", "b")))
    execute(plan, flags, reference)
