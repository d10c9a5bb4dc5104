"""``qalgos ode``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, command
from qalgos.cli.flow import check_outputs, execute, export, show


@command("ode")
def ode(
    flags: Flags,
    problem: Annotated[Path, Argument(help="A TOML file with A or equations, t_span and y0.")],
    steps: Annotated[int | None, Option(help="Time steps. Default: enough for tol.")] = None,
    method: Annotated[str | None, Option(help="euler, rk4, pade8, ab2, am3, ...")] = None,
    tol: Annotated[
        float | None, Option(help="Largest error, relative to the largest norm.")
    ] = None,
    padding: Annotated[int | None, Option(help="Copies of the final value.")] = None,
    solver: Annotated[str | None, Option(help="hhl, encoded or qsvt.")] = None,
    readout: Annotated[str | None, Option(help="trajectory, final or observable.")] = None,
    rounds: Annotated[int | None, Option(help="Amplify with this many rounds.")] = None,
    compare: Annotated[bool, Option("--compare", help="Show SciPy's answer too.")] = False,
) -> None:
    """Solve a linear or polynomial differential equation. Options override the file's."""
    check_outputs(flags, table=True)
    from qalgos.algorithms.ode.planning import fitted_plan, solve_classically
    from qalgos.inputs.checks import forward

    given = {"steps": steps, "method": method, "tol": tol, "padding": padding}
    given |= {"solver": solver, "readout": readout, "amplify": rounds}
    arguments = qalgos.files.read_problem(problem)
    arguments |= {name: value for name, value in given.items() if value is not None}
    if "fun" in arguments:
        return _by_name(flags, arguments, compare)
    unrun = flags.dry_run or flags.submit
    plan, backend = fitted_plan(arguments, **flags.running, search=not unrun)
    reference = forward(solve_classically, arguments)() if compare or flags.plot else None
    return execute(plan, flags, reference, backend)


def _by_name(flags: Flags, arguments: dict[str, Any], compare: bool) -> None:
    from qalgos.algorithms.ode.ivp import solve_classically
    from qalgos.inputs.checks import forward

    if (
        flags.dry_run
        or flags.submit
        or arguments.keys() & {"steps", "padding", "readout", "amplify"}
    ):
        raise qalgos.InputError(
            "Equations by name are solved in a loop of runs, which chooses its own steps and "
            "cannot be priced or queued. For that, give a linear equation by A and b."
        )
    result = qalgos.solve_ivp(**arguments, **flags.running)
    export(result, flags)
    show(result, flags, forward(solve_classically, arguments)() if compare or flags.plot else None)
