"""Starting states for a clock register, which shape the tails of phase estimation."""

import math
from typing import TypeAlias

import numpy as np

from qalgos.errors import InputError, LimitError
from qalgos.host.limits import MAX_CLOCK_QUBITS
from qalgos.host.storage import stored
from qalgos.inputs import checks

_DEFAULT_SHAPES = {"flat": 0.0, "sine": 1.0, "kaiser": 9.0}


@stored()
class Window:
    """A symmetric window on T clock values.

    Attributes:
        name: ``flat``; ``sine``, sin(π(k+½)/T) to the power ``shape``; or ``kaiser``.
        shape: The sine's power or Kaiser's β. Larger values trade a wider peak for lower tails.
    """

    name: str
    shape: float

    def __str__(self) -> str:
        plain = self.shape == _DEFAULT_SHAPES[self.name]
        return self.name if plain else f"{self.name}:{self.shape:g}"

    def amplitudes(self, bits: int) -> np.ndarray:
        """The normalised amplitude of each clock value."""
        if bits > MAX_CLOCK_QUBITS + 4:
            raise LimitError(f"A table of the {self} window on {bits} qubits is too large.")
        size = 2**bits
        if self.name == "kaiser":
            values = np.kaiser(size, self.shape)
        else:
            values = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** self.shape
        return values / np.linalg.norm(values)

    def cx_count(self, bits: int) -> int:
        """An upper bound on the CX gates that prepare it."""
        if self.name == "flat":
            return 0
        top = self.fourier_qubits(bits)
        if top is None:
            return 2**bits - bits - 1
        return 2**top - top - 1 + (bits - top) * (2 * top - 1) + top * (top - 1)

    def fourier_qubits(self, bits: int) -> int | None:
        """Qubits that index the window's harmonics, if building from those is cheaper."""
        top = int(self.shape).bit_length()
        return top if self.name == "sine" and bits > top + 1 else None


WindowLike: TypeAlias = Window | str | tuple[str, float]


def as_window(window: WindowLike) -> Window:
    """Read ``"sine"``, ``"kaiser:6"`` or ``("sine", 3)``."""
    if isinstance(window, Window):
        return window
    parts = list(map(str, window)) if isinstance(window, tuple | list) else str(window).split(":")
    name = checks.choice(parts[0] if parts else "", "window", _DEFAULT_SHAPES)
    try:
        (shape,) = [float(part) for part in parts[1:]] or [_DEFAULT_SHAPES[name]]
    except (TypeError, ValueError):
        shape = math.nan
    valid = {"flat": shape == 0, "sine": shape in range(1, 32), "kaiser": 0 <= shape <= 100}
    if not valid[name]:
        raise InputError(
            f"Cannot read the window {window!r}. Use 'flat', 'sine:P' with a whole power P from "
            "1 to 31, or 'kaiser:B' with β = B from 0 to 100."
        )
    return Window(name, shape)
