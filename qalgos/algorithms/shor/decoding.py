"""From outcomes to an order, and from an order to factors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from qalgos.algorithms.periods.decoding import PeaksResult
from qalgos.backends.outcomes import Outcome
from qalgos.errors import RunError
from qalgos.host.storage import stored
from qalgos.numerics import number_theory
from qalgos.numerics.number_theory import as_fraction, find_prime_divisors
from qalgos.numerics.peaks import evidence
from qalgos.numerics.peaks.kernel import evaluate_kernel
from qalgos.numerics.windows import as_window
from qalgos.runs import Execution, Result, judge_evidence

NO_RUN = Execution("classical", (), (), None)


_OUTCOMES = 32
_FITTED, _FITTED_BITS = 4, 11  # Periods that are tried, and the longest clock that is fitted whole.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OrderResult(PeaksResult):
    """The smallest r > 0 with base^r ≡ 1 modulo ``modulus``.

    Attributes:
        distribution: The probability of each outcome of ``bits`` bits.
        peak_share: The share of raw shots on the outcomes nearest the multiples of 2^bits/r.
        uniform_share: What uniform noise would put there. Guessing also finds a small order, so
            only the gap between the two shows that the circuit worked.
        p_value: The chance that noise, uniform or biased toward 0, would support any of the orders
            that were tried as strongly.
        period: That the peaks show: the order, or with signed arithmetic perhaps half of it.
    """

    order: int
    base: int
    modulus: int
    bits: int
    arithmetic: str
    distribution: dict[int, float]
    period: int = 0

    def answer(self) -> dict[str, str]:
        rows = {"order": f"{self.order}, of {self.base} modulo {self.modulus}"}
        return rows | self.evidence("the order") | {"arithmetic": self.arithmetic}


@stored()
class OrderDecoder:
    """Turns outcomes near j·2^bits/r into r."""

    base: int
    modulus: int
    bits: int
    arithmetic: str

    def label(self, kind: str, value: int, width: int) -> str | None:
        if kind == "x" and self.arithmetic == "signed":
            return f"±{value + 1}"
        return as_fraction(value, width, self.modulus - 1) if kind in ("phase", "outcome") else None

    def decode(self, execution: Execution) -> OrderResult:
        if result := self.attempt(execution):
            return result
        raise RunError("The outcomes do not reveal the order. Use more shots or less noise.")

    def attempt(self, execution: Execution) -> OrderResult | None:
        """The result, or None if the outcomes do not reveal the order."""
        outcome = execution.outcomes[0]
        tried: dict[int, bool] = {}
        signed = self.arithmetic == "signed"
        candidates = self._list_candidates(outcome.likeliest(_OUTCOMES))
        if signed:  # The clock is short, and the period may be half the order.
            fitting = self._fit_periods(outcome) if self.bits <= _FITTED_BITS else candidates
            candidates = (k * r for r in fitting for k in (1, 2))
        order = next((r for r in candidates if tried.setdefault(r, self._is_period(r))), None)
        if order is None:
            return None
        order = number_theory.reduce_to_order(self.base, order, self.modulus)
        seen = dict(outcome.counts or outcome.items())
        considered = self.modulus // 2 if signed else len(tried)
        halved = signed and pow(self.base, order // 2, self.modulus) == self.modulus - 1
        period = order // 2 if halved and order > 1 else order
        support = evidence.weigh_period(seen, self.bits, period, considered)
        return OrderResult(
            execution=execution,
            miss=judge_evidence(execution, support.p_value),
            order=order,
            base=self.base,
            modulus=self.modulus,
            bits=self.bits,
            arithmetic=self.arithmetic,
            distribution=dict(outcome.items()),
            period=period,
            classical_steps=("checking each candidate r by a^r mod N",),
            **support._asdict(),
        )

    def _fit_periods(self, outcome: Outcome) -> list[int]:
        """The few periods whose ideal distributions are most like the one seen."""
        size, flat = 2**self.bits, as_window("flat")
        seen = np.bincount(outcome.values, outcome.probabilities, size)

        def likeness(period: int) -> float:
            peaks = np.arange(period)[:, None] * size / period
            kernels = evaluate_kernel(np.arange(size) - peaks, self.bits, flat)
            ideal = kernels.mean(axis=0) - 1 / size
            return -float(seen @ ideal / (np.linalg.norm(ideal) + 1e-9))

        return sorted(range(1, self.modulus // 2 + 1), key=likeness)[:_FITTED]

    def _is_period(self, exponent: int) -> bool:
        return pow(self.base, exponent, self.modulus) == 1

    def _list_candidates(self, outcomes: list[int]) -> Iterator[int]:
        """Multiples of the order, perhaps, from the most direct reading to the least."""
        N = self.modulus

        def best(outcome: int) -> int:
            return max(number_theory.list_denominators(outcome, self.bits, N - 1))

        yield from (direct := list(map(best, outcomes)))
        # j/r may have been reduced: other shots then hold the missing factors.
        joined = (math.lcm(a, b) for k, a in enumerate(direct) for b in direct[:k])
        yield from (r for r in joined if r < N)
        telling = [y for y in outcomes if y]  # Searching from outcome 0 would be guessing.
        reach = range(-(N.bit_length() // 2), N.bit_length() // 2 + 1)
        near = sorted({best(y + step) for y in telling for step in reach} - {1}, reverse=True)
        # A single shot has no others, so try small factors.
        yield from (k * r for k in range(1, N.bit_length() + 1) for r in near if k * r < N)


@stored()
class Attempt:
    """One step towards the factors.

    Attributes:
        number: What was to be split.
        classical: No circuit ran.
        note: What happened, in words.
        factors: What the number split into; empty if it did not.
        outcomes: The likeliest few.
        p_value: As for ``OrderResult``.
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
    p_value: float | None = None

    def __str__(self) -> str:
        product = " × ".join(map(str, self.factors))
        split = f"{self.number} = {product}" if self.factors else self.number
        by_circuit = not (self.classical or evidence.word_caveat(self.p_value, ""))
        return f"{split}: {self.note} ({'quantum' if by_circuit else 'classical'})"


def describe_attempt(found: OrderResult, note: str, factors: tuple[int, ...] = ()) -> Attempt:
    """The step that found an order, with a caveat if noise could explain its outcomes."""
    if doubt := evidence.word_caveat(found.p_value, "the factors" if factors else "the order"):
        note += f"; {doubt}"
    seen = tuple(found.execution.outcomes[0].likeliest(8))
    support = found.peak_share, found.uniform_share, found.p_value
    return Attempt(found.modulus, False, note, factors, found.base, seen, found.order, *support)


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
        verdict = "is prime" if self.prime else f"= {product}"
        rows = {"factors": f"{self.number} {verdict}"}
        if self.unfactored:
            rows["still composite"] = f"{', '.join(map(str, self.unfactored))}; factor it again"
        rows |= {f"step {k}": str(attempt) for k, attempt in enumerate(self.attempts, 1)}
        return rows | (self.last_order.evidence("the factors") if self.last_order else {})


def _split_easy_parts(
    numbers: Sequence[int], attempts: list[Attempt]
) -> tuple[list[int], list[int]]:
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
            note = "it is a perfect power"
            parts = next(([int(r)] * k for k, r, exact in roots if exact), [])
        if parts:
            attempts.append(Attempt(number, True, note, tuple(parts)))
        else:
            hard.append(number)
        waiting += parts
    return primes, hard


@stored()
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

    def label(self, kind: str, value: int, width: int) -> str | None:
        return self.order.label(kind, value, width)

    def decode(self, execution: Execution) -> FactorResult:
        found = self.order.attempt(execution)
        attempt = self._split(found, execution.outcomes[0])
        parts = [*self.others, *(attempt.factors or [attempt.number])]
        return collect_factors(self.number, parts, [*self.earlier, attempt], execution, found)

    def _split(self, found: OrderResult | None, outcome: Outcome) -> Attempt:
        a, N = self.order.base, self.order.modulus
        if found is None:
            note = f"base {a}; the outcomes did not reveal its order"
            return Attempt(N, False, note, (), a, tuple(outcome.likeliest(8)))
        # The textbook takes a^(r/2). Any other prime of r serves as well.
        r = found.order
        shared = ((p, math.gcd(pow(a, r // p, N) - 1, N)) for p in find_prime_divisors(r))
        p, divisor = next(((p, g) for p, g in shared if 1 < g < N), (0, 0))
        how = f"gcd({a}^{r // p} − 1, {N}) = {divisor}" if p else "no factor follows from it"
        factors = tuple(sorted((divisor, N // divisor))) if p else ()
        return describe_attempt(found, f"base {a} has order {r}, and {how}", factors)


def collect_factors(
    number: int,
    parts: Sequence[int],
    attempts: list[Attempt],
    execution: Execution = NO_RUN,
    order: OrderResult | None = None,
) -> FactorResult:
    primes, hard = _split_easy_parts(parts, attempts)
    if prime := primes == [number]:
        attempts.append(Attempt(number, True, "it passes a primality test"))
    p_values = [attempt.p_value for attempt in attempts if not attempt.classical]
    return FactorResult(
        execution=execution,
        miss=judge_evidence(execution, p_values[-1] if p_values else None),
        number=number,
        factors=sorted(primes),
        prime=prime,
        unfactored=sorted(hard),
        attempts=tuple(attempts),
        last_order=order,
    )
