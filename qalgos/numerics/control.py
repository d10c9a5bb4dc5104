"""The control for a loop of corrections: a step along the plain residual, with no circuit.

For a matrix near the identity, the residual r is itself near A⁻¹·r. A loop that steps along r then
converges too, and the circuit's corrections may have added nothing. So each round also tries that
step, and throws it away. The result reports how the two compared.
"""

import math

import numpy as np

from qalgos.host.storage import stored
from qalgos.numerics.vectors import compute_norm

_AS_WELL = 0.9  # Of the digits that a correction gained. Shot noise alone moves them by a tenth.
_LEAST_SHARE = 1e-16  # Of a residual. What is left below this is round-off.

COMPARING = "comparing each correction with a step along the plain residual, which is not taken"


@stored()
class Control:
    """How a loop's corrections compared with steps along the plain residual, which need no circuit.

    Attributes:
        corrections: How many were compared.
        matched: For how many the plain step would have done as well.
        digits, plain_digits: The digits by which all corrections have shrunk their residuals, and
            by which plain steps would have shrunk the same residuals.
        helped: Whether the corrections did better than plain steps, all in all.
    """

    corrections: int = 0
    matched: int = 0
    digits: float = 0.0
    plain_digits: float = 0.0

    @property
    def helped(self) -> bool:
        return self.plain_digits < _AS_WELL * self.digits

    def add(self, left: float, plain_left: float) -> "Control":
        """Count one correction, from the shares of the residual that it and a plain step leave."""
        digits, plain = (-math.log10(max(share, _LEAST_SHARE)) for share in (left, plain_left))
        return self.join(Control(1, int(plain >= _AS_WELL * digits), digits, plain))

    def join(self, other: "Control") -> "Control":
        """The tally of two loops together."""
        return Control(
            self.corrections + other.corrections,
            self.matched + other.matched,
            self.digits + other.digits,
            self.plain_digits + other.plain_digits,
        )

    def __str__(self) -> str:
        tally = (
            f"a step along the plain residual would have done as well as {self.matched} of the "
            f"{self.corrections} corrections"
        )
        if not self.helped:
            return f"the circuit did not help: {tally}"
        return f"{tally}; they gained {self.digits:.1f} digits, and it {self.plain_digits:.1f}"


def measure_step(residual: np.ndarray, image: np.ndarray) -> float:
    """The share of a residual that is left after the best step along d, whose ``image`` is A·d."""
    length, size = compute_norm(image), compute_norm(residual)
    if not (length and size):
        return 1.0
    direction = image / length
    return min(1.0, compute_norm(residual - np.vdot(direction, residual) * direction) / size)
