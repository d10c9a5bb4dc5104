"""``factor`` and ``plan_factor``."""

import functools
import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from qalgos import checks
from qalgos.algorithms.shor.planning import (
    OrderDecoder,
    OrderResult,
    arithmetic_for,
    peaks_text,
    plan_order,
    prime_divisors,
    require_runnable,
)
from qalgos.backends.selection import BackendLike, as_profile, check_name
from qalgos.circuits.arithmetic.modular import CONSTRUCTIONS
from qalgos.errors import InputError, RunError
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

NO_RUN = Execution("classical", (), (), None)
_MOST_ATTEMPTS, _MOST_ON_A_DEVICE = 20, 3


@dataclass(frozen=True)
class Attempt:
    """One step towards the factors.

    Attributes:
        number: What was to be split.
        classical: No circuit ran.
        note: What happened, in words.
        factors: What the number split into; empty if it did not.
        outcomes: The likeliest few.
    """

    number: int
    classical: bool
    note: str
    factors: tuple[int, ...] = ()
    base: int | None = None
    outcomes: tuple[int, ...] = ()
    order: int | None = None
    peak_share: float | None = None
    uniform_share: float | None = None

    def __str__(self) -> str:
        split = (
            f"{self.number} = {' × '.join(map(str, self.factors))}" if self.factors else self.number
        )
        return f"{split}: {self.note} ({'classical' if self.classical else 'quantum'})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorResult(Result):
    """A number's factors. ``circuit`` is the last attempt's, and None if none was needed.

    Attributes:
        factors: The primes, sorted, with repeats.
        unfactored: Composite parts that a single planned attempt left. ``factor`` leaves none.
        attempts: Every step, in order.
    """

    number: int
    factors: list[int]
    prime: bool
    unfactored: list[int]
    attempts: tuple[Attempt, ...]
    last_order: OrderResult | None = field(default=None, repr=False)

    def answer(self) -> dict[str, str]:
        product = " × ".join(map(str, self.factors + self.unfactored))
        rows = {
            "factors": f"{self.number} is prime" if self.prime else f"{self.number} = {product}"
        }
        if self.unfactored:
            rows["still composite"] = f"{', '.join(map(str, self.unfactored))}; factor it again"
        rows |= {f"step {k}": str(attempt) for k, attempt in enumerate(self.attempts, 1)}
        if last := self.last_order:
            rows["on the peaks"] = peaks_text(last.peak_share, last.uniform_share)
        return rows


def _reduce(numbers: Sequence[int], attempts: list[Attempt]) -> tuple[list[int], list[int]]:
    """The primes, and the parts that need a circuit, after the steps that are classically easy."""
    from sympy import integer_nthroot, isprime

    primes, hard, waiting = [], [], list(numbers)
    while waiting:
        if isprime(number := waiting.pop()):
            primes.append(number)
            continue
        if twos := (number & -number).bit_length() - 1:
            note, parts = "it is even", [2] * twos + [number >> twos] * (number >> twos > 1)
        else:
            roots = ((k, *integer_nthroot(number, k)) for k in range(2, number.bit_length()))
            note, parts = (
                "it is a perfect power",
                next(([int(r)] * k for k, r, exact in roots if exact), []),
            )
        if parts:
            attempts.append(Attempt(number, True, note, tuple(parts)))
        else:
            hard.append(number)
        waiting += parts
    return primes, hard


@dataclass(frozen=True)
class FactorDecoder:
    """Splits one hard part of ``number`` by the order that the outcomes reveal.

    Attributes:
        others: The rest of the number, as factors.
        earlier: The steps that led here.
    """

    number: int
    order: OrderDecoder
    others: tuple[int, ...] = ()
    earlier: tuple[Attempt, ...] = ()

    def decode(self, execution: Execution) -> FactorResult:
        a, N, found = self.order.base, self.order.modulus, self.order.attempt(execution)
        seen = tuple(execution.outcomes[0].likeliest(8))
        attempt = Attempt(N, False, f"base {a}; the outcomes did not reveal its order", (), a, seen)
        if found:
            # The textbook takes a^(r/2). Any other prime of r serves as well.
            r = found.order
            shared = ((p, math.gcd(pow(a, r // p, N) - 1, N)) for p in prime_divisors(r))
            p, divisor = next(((p, g) for p, g in shared if 1 < g < N), (0, 0))
            how = f"gcd({a}^{r // p} − 1, {N}) = {divisor}" if p else "no factor follows from it"
            attempt = replace(
                attempt,
                note=f"base {a} has order {r}, and {how}",
                factors=tuple(sorted((divisor, N // divisor))) if p else (),
                order=r,
                peak_share=found.peak_share,
                uniform_share=found.uniform_share,
            )
        parts = [*self.others, *(attempt.factors or [N])]
        return _result(self.number, parts, [*self.earlier, attempt], execution, found)


def _result(
    number: int,
    parts: Sequence[int],
    attempts: list[Attempt],
    execution: Execution = NO_RUN,
    order: OrderResult | None = None,
) -> FactorResult:
    primes, hard = _reduce(parts, attempts)
    if prime := primes == [number]:
        attempts.append(Attempt(number, True, "it passes a primality test"))
    return FactorResult(
        execution=execution,
        number=number,
        factors=sorted(primes),
        prime=prime,
        unfactored=sorted(hard),
        attempts=tuple(attempts),
        last_order=order,
    )


def _start(N: int, base: int | None) -> tuple[FactorResult, int | None]:
    """The classical steps, and the given base unless those have used it up."""
    N = checks.integer(N, "N", 2)
    state = _result(N, [N], [])
    if base is None or not state.unfactored:
        return state, None
    base, hard = checks.integer(base, "base", 2), state.unfactored[-1]
    if (shared := math.gcd(base, hard)) == 1:
        return state, base
    if shared == hard:
        raise InputError(
            f"The base {base} is a multiple of {hard}. Choose one from 2 to {hard - 1}."
        )
    lucky = Attempt(
        hard, True, f"base {base} shares a factor with it", (shared, hard // shared), base
    )
    parts = [*state.factors, *state.unfactored[:-1], *lucky.factors]
    return _result(N, parts, [*state.attempts, lucky]), None


def _plan(
    state: FactorResult, base: int, arithmetic: str | None, recycle: bool
) -> Plan[FactorResult]:
    inner = plan_order(base, state.unfactored[-1], arithmetic=arithmetic, recycle=recycle)
    assert isinstance(inner.decoder, OrderDecoder)
    others = (*state.factors, *state.unfactored[:-1])
    decoder = FactorDecoder(state.number, inner.decoder, others, state.attempts)
    static = functools.partial(_plan, state, base, arithmetic, False) if recycle else None
    return Plan(inner.circuits, decoder, inner.shots, static=static)


def _draw(N: int, rng: random.Random) -> int:
    """A random base. One that shares a factor with N would split it by luck, and is passed over."""
    while math.gcd(base := rng.randrange(2, N - 1), N) != 1:
        pass
    return base


def _generator(seed: int | None) -> random.Random:
    return random.Random(None if seed is None else checks.integer(seed, "seed"))


def plan_factor(
    N: int,
    *,
    base: int | None = None,
    arithmetic: str | None = None,
    recycle: bool = True,
    seed: int | None = None,
) -> Plan[FactorResult]:
    """One attempt of ``factor``, unrun. Its result may leave parts ``unfactored``."""
    state, base = _start(N, base)
    if not state.unfactored:
        raise InputError(f"{state.answer()['factors']}, so there is no circuit to plan.")
    return _plan(state, base or _draw(state.unfactored[-1], _generator(seed)), arithmetic, recycle)


def factor(
    N: int,
    *,
    base: int | None = None,
    arithmetic: str | None = None,
    recycle: bool = True,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> FactorResult:
    """Factor N into primes with Shor's algorithm.

    Args:
        base: For the first attempt. Other bases are drawn at random.
        arithmetic, recycle: As for ``find_order``.
        backend, shots, seed: As for ``run``. The seed also draws the bases.

    Raises:
        LimitError: N is too large to run. The message has its resource counts.
        RunError: Too many attempts failed: 3 in a row on a real device, 20 elsewhere.
    """
    state, base = _start(N, base)
    rng, failures = _generator(seed), 0
    if not state.unfactored:  # No circuit will run, but a wrong option is still wrong.
        check_name(as_profile(backend).backend)
        checks.choice(arithmetic or "compact", "arithmetic", CONSTRUCTIONS)
        checks.integer(1 if shots is None else shots, "shots", 1)
    while state.unfactored:
        require_runnable(hard := state.unfactored[-1], recycle)
        plan = _plan(
            state, base or _draw(hard, rng), arithmetic or arithmetic_for(hard, backend), recycle
        )
        before, base = state.unfactored, None
        state = run(plan, backend, shots=shots, seed=rng.getrandbits(63))
        failures = failures + 1 if state.unfactored == before else 0
        if failures == (_MOST_ON_A_DEVICE if state.job_id else _MOST_ATTEMPTS):
            raise RunError(
                f"{failures} attempts in a row did not split {hard}; the last: "
                f"{state.attempts[-1].note}. Use more shots or less noise."
            )
    return state
