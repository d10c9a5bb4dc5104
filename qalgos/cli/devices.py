"""``qalgos run``, ``backends``, ``fetch`` and ``jobs``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import qalgos
from qalgos.cli.app import Flags, app, command
from qalgos.cli.console import print_json, print_table
from qalgos.cli.flow import check_outputs, execute, export, print_record, show
from qalgos.host.progress import note

_ID = Annotated[str, Argument(help="The id that --submit printed, its start, or IBM's id.")]
jobs = typer.Typer(
    help="List, check, resume or cancel submitted jobs.", invoke_without_command=True
)
app.add_typer(jobs, name="jobs")


@command("run")
def run(
    flags: Flags, file: Annotated[Path, Argument(help="OpenQASM 2, OpenQASM 3 or QPY.")]
) -> None:
    """Run any circuit. One without measurements has all its qubits measured."""
    check_outputs(flags)
    execute(qalgos.plan_circuit(qalgos.files.read_circuits(file)), flags)


@command("backends", only=("json",))
def backends(flags: Flags) -> None:
    """List the simulators, the fake devices, and your account's devices."""
    found = qalgos.list_backends()
    if flags.json:
        print_json([info.to_dict() for info in found])
    else:
        print_table([list(info.summary().values()) for info in found], list(found[0].summary()))


@command("fetch", only=("json", "plot", "export", "explain", "output"))
def fetch(
    flags: Flags,
    job_id: _ID,
    timeout: Annotated[float | None, Option(help="Seconds to wait. Default: until done.")] = None,
) -> None:
    """Wait for a submitted job and print its result. A loop goes on, within its quote."""
    check_outputs(flags, table=True)
    result = qalgos.fetch(job_id, timeout=timeout)
    show(result, flags)
    export(result, flags)


@command("list", jobs, only=("json",))
def list_jobs(
    flags: Flags,
    offline: Annotated[bool, Option("--offline", help="Do not ask IBM for news.")] = False,
) -> None:
    """List all jobs, newest first."""
    found = qalgos.list_jobs(refresh=not offline)
    if flags.json:
        print_json([info.to_dict() for info in found])
    elif not found:
        print("No jobs yet. Add --submit to a command to queue one.")
    else:
        rows = []
        for job in found:
            payer = f"{job.instance.name} ({job.instance.plan})" if job.instance else ""
            created, ids = job.created[:16], " ".join(job.ibm_job_ids)
            rows.append([job.job_id, job.status, job.backend, job.title, created, ids, payer])
        header = ["job", "status", "backend", "circuit", "created (UTC)", "IBM ids", "instance"]
        print_table(rows, header)
    for job in found:
        if job.status in ("NOT_POSTED", "UNCONFIRMED", "PAUSED"):
            note(job.advice)


@jobs.callback()
def _jobs(
    context: typer.Context,
    json: Annotated[bool, Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        list_jobs(context=context, debug=False, json=json)


@command("status", jobs, only=("json",))
def status(flags: Flags, job_id: _ID) -> None:
    """Show one job's state."""
    print_record(qalgos.job_status(job_id), flags)


@command("resume", jobs, only=("json", "force", "budget_seconds"))
def resume(flags: Flags, job_id: _ID) -> None:
    """Post only the parts of a job that IBM does not have, or a loop's next run."""
    print_record(
        qalgos.resume(job_id, force=flags.force, budget_seconds=flags.budget_seconds), flags
    )


@command("cancel", jobs, only=("json",))
def cancel(flags: Flags, job_id: _ID) -> None:
    """Cancel a job that has not finished."""
    print_record(qalgos.cancel(job_id), flags)
