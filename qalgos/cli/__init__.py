"""The ``qalgos`` command. Commands import Qiskit only when they run."""

from qalgos.cli import devices, linear, phases
from qalgos.cli.app import app

__all__ = ["app", "devices", "linear", "main", "phases"]


def main() -> None:
    """Run the command line."""
    app(prog_name="qalgos")
