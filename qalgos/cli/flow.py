"""What every command does with its plan: export, price or run it, then show the result."""

from pathlib import Path
from typing import Any

import qalgos
from qalgos.cli.app import Flags
from qalgos.cli.console import print_json, print_summary
from qalgos.cli.views import print_result
from qalgos.errors import InputError
from qalgos.progress import note


def check_outputs(flags: Flags) -> None:
    """Refuse a file that cannot be written, before any time is spent."""
    for path, flag, suffixes in (
        (flags.plot, "--plot", (".png", ".svg", ".pdf", ".jpg")),
        (flags.export, "--export", (".qasm", ".qasm3", ".qpy")),
    ):
        if path and path.suffix.lower() not in suffixes:
            raise InputError(f"{flag} cannot write {path}. End its name in {', '.join(suffixes)}.")
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} cannot write {path}. Name a file in an existing folder.")


def export(circuits: Any, flags: Flags) -> None:
    if flags.export:
        qalgos.files.write_circuits(circuits, flags.export)
        note(f"Wrote {flags.export}.")


def execute(plan: "qalgos.Plan[Any]", flags: Flags, reference: Any = None) -> None:
    """Do with a plan what the flags ask."""
    export(plan.circuits, flags)
    if flags.dry_run:
        print_record(qalgos.estimate(plan, flags.profile, shots=flags.shots), flags)
    elif flags.submit:
        job_id = qalgos.submit(plan, flags.profile, shots=flags.shots, seed=flags.seed)
        print_json({"job_id": job_id}) if flags.json else print(job_id)
        note(f"Submitted. Get the result with: qalgos fetch {job_id}")
    else:
        show(qalgos.run(plan, flags.profile, shots=flags.shots, seed=flags.seed), flags, reference)
    if flags.plot and (flags.dry_run or flags.submit):
        save_plot(plan.circuits[0], flags.plot)


def show(result: "qalgos.Result", flags: Flags, reference: Any = None) -> None:
    """Print a result and save its plot. ``reference`` is a classical answer for comparison."""
    if flags.json:
        from qalgos.runs.display import plain

        print_json(
            result.to_dict() | ({} if reference is None else {"classical": plain(reference)})
        )
    else:
        print_result(result, reference)
    if flags.plot:
        save_plot(result, flags.plot, reference)


def print_record(record: Any, flags: Flags) -> None:
    """Print anything that has a summary."""
    if flags.json:
        print_json(record.to_dict())
    else:
        print_summary(record.summary())


def save_plot(subject: Any, path: Path, reference: Any = None) -> None:
    try:
        qalgos.plots.plot(subject, reference).savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}).") from error
    note(f"Wrote {path}.")
