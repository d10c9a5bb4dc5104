"""The parts of the HHL circuit that a caller can set by hand."""

from qalgos.errors import LimitError
from qalgos.host.limits import MAX_CLOCK_QUBITS
from qalgos.host.storage import stored
from qalgos.inputs import checks
from qalgos.numerics.windows import Window, WindowLike, as_window


@stored()
class Settings:
    """Choices made by hand. What is left as None is chosen from ``tol``.

    Attributes:
        clock_qubits: Size of the clock.
        window: The clock's starting state.
        evolution_time: t in exp(iAt).
        angles: ``fitted`` fits the filter to C/λ; ``textbook`` gives clock value y C/λ_y.
        constant: |C|.
    """

    clock_qubits: int | None = None
    window: Window | None = None
    evolution_time: float | None = None
    angles: str = "fitted"
    constant: float | None = None


def read_settings(
    clock_qubits: int | None,
    window: WindowLike | None,
    evolution_time: float | None,
    angles: str,
    constant: float | None,
) -> Settings:
    """Check the arguments that set the circuit by hand."""
    if clock_qubits is not None:
        clock_qubits = checks.integer(clock_qubits, "clock_qubits", 1)
        if clock_qubits > MAX_CLOCK_QUBITS:
            raise LimitError(
                f"A clock of {clock_qubits} qubits needs 2^{clock_qubits} rotation angles. The "
                f"limit is {MAX_CLOCK_QUBITS} qubits."
            )
    return Settings(
        clock_qubits,
        None if window is None else as_window(window),
        None if evolution_time is None else checks.between(evolution_time, "evolution_time"),
        checks.choice(angles, "angles", ("fitted", "textbook")),
        None if constant is None else checks.between(constant, "constant"),
    )
