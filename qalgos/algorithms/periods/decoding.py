"""The result of period finding, and its decoders.

An outcome y on n bits has y/2^n ≈ k/p, so continued fractions give divisors of the period p, and
least common multiples join them. In Simon's problem each outcome is one equation y·s = 0 mod 2.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qalgos.backends.outcomes import Outcome
from qalgos.errors import InputError, QalgosError, RunError
from qalgos.host.storage import stored
from qalgos.numerics.number_theory import as_fraction, list_denominators
from qalgos.numerics.peaks import evidence
from qalgos.runs import Execution, Result, format_percent, judge_evidence

_OUTCOMES = 24  # Only the likeliest suggest candidates; trying more would be a classical search.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeaksResult(Result):
    """An answer that was read from peaks among the outcomes, with the evidence for it."""

    peak_share: float = 0.0
    uniform_share: float = 0.0
    p_value: float = 1.0

    def evidence(self, what: str) -> dict[str, str]:
        """The rows that say how well the outcomes support something found from the peaks."""
        shares = map(format_percent, (self.peak_share, self.uniform_share))
        chance = "below 1e-300" if self.p_value < 1e-300 else f"{self.p_value:.2g}"
        rows = {"on the peaks": "{} (uniform noise: {}); p-value {}".format(*shares, chance)}
        caveat = evidence.word_caveat(self.p_value, what)
        return rows | ({"note": caveat} if caveat else {})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodResult(PeaksResult):
    """A function's period.

    Attributes:
        period: The smallest p with f(x + p) = f(x), or under ``xor`` with f(x ⊕ p) = f(x).
        distribution: The probability of each outcome.
        peak_share, uniform_share, p_value: The evidence, as for ``OrderResult``.
    """

    period: int
    xor: bool
    bits: int
    distribution: dict[int, float]

    def answer(self) -> dict[str, str]:
        text = f"{self.period}" + f" = {self.period:0{self.bits}b}" * self.xor
        return {"period": text} | self.evidence("the period")


def _conclude(execution: Execution, period: int, bits: int, tried: int | None) -> PeriodResult:
    """The result for the best of ``tried`` integer periods, or without that for an XOR period."""
    outcome = execution.outcomes[0]
    seen = dict(outcome.counts or outcome.items())
    if tried is None:
        found = evidence.weigh_xor_period(seen, bits, period)
    else:
        found = evidence.weigh_period(seen, bits, period, tried)
    return PeriodResult(
        execution=execution,
        miss=judge_evidence(execution, found.p_value),
        period=period,
        xor=tried is None,
        bits=bits,
        distribution=dict(outcome.items()),
        classical_steps=("checking candidates against the values of f",),
        **found._asdict(),
    )


def _explain_no_period(execution: Execution, what: str) -> QalgosError:
    """The error for outcomes that reveal no period."""
    if execution.noisy or (execution.shots or math.inf) < 100:
        return RunError(f"The outcomes show no {what}. Use more shots or less noise, or check f.")
    return InputError(f"f has no {what} that the outcomes show. Check f, or raise num_qubits.")


@stored(eq=False)
class PeriodDecoder:
    """Takes candidates from the outcomes, and checks them on f's table.

    Without a table, a second circuit has sampled pairs (x, f(x)).
    """

    bits: int
    table: np.ndarray | None

    def label(self, kind: str, value: int, width: int) -> str | None:
        if kind not in ("phase", "outcome"):
            return None
        return as_fraction(value, width, 2 ** (width // 2 + 1))

    def decode(self, execution: Execution) -> PeriodResult:
        outcome, size = execution.outcomes[0], 2**self.bits
        candidates = {1}
        for y in outcome.likeliest(_OUTCOMES):
            # A long period shows as its lowest frequency, too coarsely for continued fractions.
            low = min(y, size - y)
            near = range(math.ceil(size / (low + 0.5)), size * 2 // (2 * low - 1) + 1)[:64]
            found = {*list_denominators(y, self.bits, size // 2)}
            multiples = {math.lcm(a, b) for a in found for b in candidates}
            candidates |= {p for p in multiples if p**2 <= size}
            candidates |= found | {p for p in near if 2 * p <= size}
        for tried, period in enumerate(sorted(candidates), 1):
            if self._holds(period, execution):
                divisors = (p for p in range(1, period + 1) if period % p == 0)
                least = next(p for p in divisors if self._holds(p, execution))
                return _conclude(execution, least, self.bits, tried)
        raise _explain_no_period(execution, f"period of at most {size // 2}")

    def _holds(self, period: int, execution: Execution) -> bool:
        if self.table is not None:
            return bool((self.table[period:] == self.table[:-period]).all())
        pairs = execution.outcomes[1]
        best = self._measure_agreement(pairs, 2**self.bits)  # Below 1 only if there is noise.
        return self._measure_agreement(pairs, period) >= best - max(1e-9, 0.3 * (1 - best))

    def _measure_agreement(self, pairs: Outcome, period: int) -> float:
        """The share of pairs whose value is the commonest for their x mod period."""
        shares: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for pair, share in pairs.items():
            value, x = divmod(pair, 2**self.bits)
            shares[x % period][value] += share
        return sum(max(values.values()) for values in shares.values())


@stored(eq=False)
class XorDecoder:
    """Solves y·s = 0 over GF(2) for the outcomes y, likeliest first, so that noise comes last."""

    bits: int
    table: np.ndarray | None

    def decode(self, execution: Execution) -> PeriodResult:
        outcome = execution.outcomes[0]
        masks = [1 << k for k in range(self.bits)]  # A basis of what is orthogonal so far.
        for y in outcome.likeliest(len(outcome.values)):
            odd = [mask for mask in masks if (mask & y).bit_count() % 2]
            if odd and len(masks) > 1:
                masks = [mask ^ odd[0] if mask in odd else mask for mask in masks if mask != odd[0]]
        period = masks[0]
        if self.table is not None:
            holds = (self.table[np.arange(len(self.table)) ^ period] == self.table).all()
        else:
            wrong = sum(p for y, p in outcome.items() if (y & period).bit_count() % 2)
            enough = (outcome.shots or np.inf) >= self.bits + 10
            holds = enough and wrong <= (0.35 if execution.error_free < 1 else 1e-9)
        if not holds:
            raise _explain_no_period(execution, "XOR period")
        return _conclude(execution, period, self.bits, tried=None)
