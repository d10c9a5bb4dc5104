"""What Shor's algorithm costs, by formula, for an N of any size."""

from dataclasses import dataclass

from qalgos import checks
from qalgos.circuits.arithmetic import lookups as windowed
from qalgos.circuits.arithmetic import narrow
from qalgos.circuits.arithmetic.order import order_toffolis
from qalgos.runs.display import Summarised


@dataclass(frozen=True, repr=False)
class FactorResources(Summarised):
    """One run of order finding with windowed arithmetic, before error correction.

    Attributes:
        toffolis: CCX and CSWAP gates, those that uncompute included.
        exponent_window, multiplier_window: Bits of the exponent and of x that address a lookup.
        narrowest_qubits: Qubits with Fourier arithmetic instead.
    """

    bits: int
    qubits: int
    toffolis: int
    clock_bits: int
    exponent_window: int
    multiplier_window: int
    narrowest_qubits: int

    def summary(self) -> dict[str, str]:
        return {
            "bits of N": f"{self.bits:,}",
            "qubits": f"{self.qubits:,}",
            "Toffoli gates": f"{self.toffolis:,}",
            "windows": f"{self.exponent_window} exponent bits, {self.multiplier_window} of x",
            "qubits of the narrowest circuit": f"{self.narrowest_qubits:,}",
        }


def factor_resources(bits: int, *, exponent_window: int | None = None) -> FactorResources:
    """Count qubits and Toffolis for an N of ``bits`` bits, with no circuit built.

    By default the exponent window is the one with the fewest Toffolis.
    """
    n = checks.integer(bits, "bits", 2, 65536)
    windows = range(1, min(n // 2, 8) + 1)
    if exponent_window is None:
        exponent_window = min(windows, key=lambda window: order_toffolis(n, 2 * n, window))
    window = checks.integer(exponent_window, "exponent_window", 1, windows[-1])
    return FactorResources(
        bits=n,
        qubits=window + n + windowed.ancillas(n),
        toffolis=order_toffolis(n, 2 * n, window),
        clock_bits=2 * n,
        exponent_window=window,
        multiplier_window=windowed.best_window(n, window),
        narrowest_qubits=1 + n + narrow.ancillas(n),
    )
