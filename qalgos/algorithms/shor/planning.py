"""``find_order`` and ``plan_order``."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from qalgos import checks
from qalgos.algorithms.shor.resources import factor_resources
from qalgos.backends.selection import BackendLike, as_profile
from qalgos.circuits.arithmetic import compact
from qalgos.circuits.arithmetic.modular import read_base, read_modulus
from qalgos.circuits.arithmetic.order import order_finding
from qalgos.errors import LimitError, RunError
from qalgos.limits import available_memory
from qalgos.numerics.number_theory import denominators
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

MAX_RUN_BITS = 26  # The state holds up to 2N amplitudes, and every gate touches them all.
_FULL_CLOCK_BITS = 9
_BYTES_PER_N = 160
_AER_BITS = 5  # Up to here Aer follows every branch of the compact circuit at once.
_OUTCOMES = 32


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OrderResult(Result):
    """The smallest r > 0 with base^r ≡ 1 modulo ``modulus``.

    Attributes:
        distribution: The probability of each outcome of ``bits`` bits.
        peak_share: The share of raw shots on the outcomes nearest the multiples of 2^bits/r.
        uniform_share: What uniform noise would put there. Guessing also finds a small order, so
            only the gap between the two shows that the circuit worked.
    """

    order: int
    base: int
    modulus: int
    bits: int
    arithmetic: str
    peak_share: float
    uniform_share: float
    distribution: dict[int, float]

    def answer(self) -> dict[str, str]:
        return {
            "order": f"{self.order}, of {self.base} modulo {self.modulus}",
            "on the peaks": peaks_text(self.peak_share, self.uniform_share),
            "arithmetic": self.arithmetic,
        }


def peaks_text(share: float, uniform: float) -> str:
    return f"{share:.0%} (uniform noise: {100 * uniform:.2g}%)"


def prime_divisors(order: int) -> Iterator[int]:
    """Of an order, by trial division. N itself is never treated so."""
    divisor = 2
    while divisor * divisor <= order:
        if order % divisor == 0:
            yield divisor
            while order % divisor == 0:
                order //= divisor
        divisor += 1
    if order > 1:
        yield order


@dataclass(frozen=True)
class OrderDecoder:
    """Turns outcomes near j·2^bits/r into r."""

    base: int
    modulus: int
    bits: int
    arithmetic: str

    def decode(self, execution: Execution) -> OrderResult:
        if result := self.attempt(execution):
            return result
        raise RunError("The outcomes do not reveal the order. Use more shots or less noise.")

    def attempt(self, execution: Execution) -> OrderResult | None:
        """The result, or None if the outcomes do not reveal the order."""
        outcome, size = execution.outcomes[0], 2**self.bits
        order = next(filter(self._is_period, self._candidates(outcome.likeliest(_OUTCOMES))), None)
        if order is None:
            return None
        for prime in prime_divisors(order):
            while order % prime == 0 and self._is_period(order // prime):
                order //= prime
        seen = dict(outcome.counts or outcome.items())
        on_peaks = sum(
            n for y, n in seen.items() if (2 * y * order + order) % (2 * size) < 2 * order
        )
        return OrderResult(
            execution=execution,
            order=order,
            base=self.base,
            modulus=self.modulus,
            bits=self.bits,
            arithmetic=self.arithmetic,
            peak_share=on_peaks / sum(seen.values()),
            uniform_share=min(1.0, order / size),
            distribution=dict(outcome.items()),
        )

    def _is_period(self, exponent: int) -> bool:
        return pow(self.base, exponent, self.modulus) == 1

    def _candidates(self, outcomes: list[int]) -> Iterator[int]:
        """Multiples of the order, perhaps, from the most direct reading to the least."""
        N = self.modulus

        def best(outcome: int) -> int:
            return max(denominators(outcome, self.bits, N - 1))

        yield from (direct := list(map(best, outcomes)))
        # j/r may have been reduced: other shots then hold the missing factors.
        yield from (
            r for k, a in enumerate(direct) for b in direct[:k] if (r := math.lcm(a, b)) < N
        )
        telling = [y for y in outcomes if y]  # Searching from outcome 0 would be guessing.
        reach = range(-(N.bit_length() // 2), N.bit_length() // 2 + 1)
        near = sorted({best(y + step) for y in telling for step in reach} - {1}, reverse=True)
        # A single shot has no others, so try small factors.
        yield from (k * r for k in range(1, N.bit_length() + 1) for r in near if k * r < N)


def plan_order(
    a: int,
    N: int,
    *,
    arithmetic: str | None = None,
    recycle: bool = True,
    bits: int | None = None,
    exponent_window: int = 1,
) -> Plan[OrderResult]:
    """The circuit of ``find_order``, unrun. The arguments are those of ``order_finding``."""
    N, arithmetic = read_modulus(N, arithmetic)
    form = {"arithmetic": arithmetic, "bits": bits, "exponent_window": exponent_window}
    circuit = order_finding(a, N, recycle=recycle, **form)  # type: ignore[arg-type]
    decoder = OrderDecoder(read_base(a, N), N, circuit.num_clbits, arithmetic)
    static = functools.partial(plan_order, a, N, recycle=False, **form) if recycle else None  # type: ignore[arg-type]
    # One shot nearly always suffices, and each further one of a large N takes long to simulate.
    return Plan((circuit,), decoder, shots=max(1, min(1024, 2**19 // N)), static=static)


def arithmetic_for(N: int, backend: BackendLike) -> str | None:
    """The construction that suits a back end; None for the one with the fewest CX."""
    chosen = as_profile(backend).backend
    name = chosen if isinstance(chosen, str) else type(chosen).__name__
    if name in ("sparse", "SparseSampler") or (chosen is None and N.bit_length() > _AER_BITS):
        return "windowed"
    if name in ("aer", "AerSimulator", "SamplerV2"):  # Their cost doubles with each qubit.
        return "compact" if N.bit_length() <= compact.MAX_BITS else "fourier"
    return None


def require_runnable(N: int, recycle: bool) -> None:
    """Refuse an N that no simulator can hold and no device can survive."""
    bits = N.bit_length()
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
            "bytes of free memory. factor_resources() and --dry-run count without running."
        )


def find_order(
    a: int,
    N: int,
    *,
    arithmetic: str | None = None,
    recycle: bool = True,
    bits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> OrderResult:
    """Find the smallest r > 0 with a^r ≡ 1 (mod N).

    Args:
        arithmetic: ``compact``, ``windowed`` or ``fourier``; by default what suits the back end.
        recycle: Use one clock qubit again and again, instead of a register.
        bits: Of the clock; by default the fewest with 2^bits ≥ N².
        backend, shots, seed: As for ``run``. A simulation without ``shots`` is repeated if its
            outcomes happen to tell nothing.
    """
    read_base(a, N := checks.integer(N, "N", 2))
    require_runnable(N, recycle)
    plan = plan_order(
        a, N, arithmetic=arithmetic or arithmetic_for(N, backend), recycle=recycle, bits=bits
    )
    few = shots is None and plan.shots < 16 and as_profile(backend).backend in (None, "sparse")
    for retry in range(1, 8 if few else 1):
        try:
            return run(
                plan,
                backend,
                seed=None if seed is None else checks.integer(seed, "seed") + (retry << 40),
            )
        except RunError:
            continue
    return run(plan, backend, shots=shots, seed=seed)
