"""Whether an N can run, and with which arithmetic."""

from qalgos.algorithms.shor import short
from qalgos.algorithms.shor.resources import factor_resources
from qalgos.backends.selection import as_profile
from qalgos.circuits.arithmetic import compact
from qalgos.errors import LimitError
from qalgos.host.limits import available_memory
from qalgos.inputs import checks
from qalgos.runs import BackendLike

MAX_RUN_BITS = 26  # The state holds up to 2N amplitudes, and every gate touches them all.
_FULL_CLOCK_BITS = 9
_BYTES_PER_N = 160
_SIGNED_BITS = 9  # Beyond, windowed arithmetic has fewer CX.
_AER_BITS = 5  # Up to here Aer follows every branch of the compact circuit at once.


def choose_arithmetic(N: int, backend: BackendLike, signed: bool = True) -> str | None:
    """The construction that suits a back end; None for the default, which has few CX.

    Args:
        signed: The problem allows x to lose its sign.
    """
    chosen = as_profile(backend).backend
    name = chosen if isinstance(chosen, str) else type(chosen).__name__
    if name in ("sparse", "SparseSampler") or (chosen is None and N.bit_length() > _AER_BITS):
        return "windowed"
    if name in ("aer", "AerSimulator", "SamplerV2"):  # Their cost doubles with each qubit.
        return "compact" if N.bit_length() <= compact.MAX_BITS else "fourier"
    # A device's best chance. Modulo 2^n − 1, though, many compact multipliers only move bits.
    noisy = chosen is not None and not name.startswith("Statevector")
    return "signed" if signed and noisy and N.bit_length() <= _SIGNED_BITS and N & (N + 1) else None


def choose_method(N: int, method: str | None) -> str:
    """Order finding, which works for any N, unless N is too large to run it."""
    if method is None:
        return "short" if MAX_RUN_BITS < N.bit_length() <= short.MAX_RUN_BITS else "order"
    return checks.choice(method, "method", ["order", "short"])


def require_runnable(N: int, recycle: bool, method: str | None = "order") -> None:
    """Refuse an N that no simulator can hold and no device can survive."""
    bits = N.bit_length()
    if method == "short" and recycle and bits <= short.MAX_RUN_BITS:
        return
    if not recycle and bits > _FULL_CLOCK_BITS:
        raise LimitError(
            f"With a full clock register the state has up to N³ amplitudes; the limit for a run is "
            f"{_FULL_CLOCK_BITS} bits. Recycle the clock qubit."
        )
    if bits > MAX_RUN_BITS or (bits > 20 and available_memory() < _BYTES_PER_N * N):
        cost = factor_resources(min(bits, 65536))
        raise LimitError(
            f"N has {bits:,} bits, which takes {cost.qubits:,} qubits and {cost.toffolis:,} "
            f"Toffoli gates. The limit for a run is {MAX_RUN_BITS} bits, with {_BYTES_PER_N}·N "
            f"bytes of free memory; or {short.MAX_RUN_BITS} bits, to factor two primes of equal "
            "length. factor_resources() and --dry-run count without running."
        )
