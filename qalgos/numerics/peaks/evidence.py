"""Whether noise alone could have put so many shots on a period's peaks.

Noise may favour 0 in every bit, by any amount. Outcomes with the same number of 1s are then still
equally likely, so each shot is compared only with those. A stuck device repeats one outcome,
so the commonest counts no more often than the next.

The p-value is the tail P(Binomial(shots, q) ≥ hits), where q is the shots' mean chance of lying on
a peak, times the number of candidates tried (Bonferroni's correction).

Reference: Hoeffding, "On the distribution of the number of successes in independent trials" (1956).
"""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from scipy.special import bdtrc

SIGNIFICANT = 0.01
"""Above this p-value, the outcomes are no evidence for an answer."""

_REACHES = (0, 2, 16)  # Outcomes on each side of a peak: one shot often lands beside it.
_MOST_LISTED = 2**17
_SAMPLES = 1000  # These find a share of a sixteenth, the largest that is not listed, to 12%.
_EXACT_SHOTS = 10**6  # What an exact distribution counts as.


class Evidence(NamedTuple):
    """The share of shots on the peaks, what uniform noise would put there, and the p-value."""

    peak_share: float
    uniform_share: float
    p_value: float


def weigh_peaks(
    seen: Mapping[int, float],
    bits: int,
    on_peak: Callable[[int], bool],
    count: float,
    peaks: Callable[[], Iterable[int]],
) -> Evidence:
    """For one candidate, whose peaks hold about ``count`` outcomes. ``peaks`` lists them."""
    share = min(1.0, count / 2**bits)
    if count > _MOST_LISTED:  # Mostly they lie evenly. Sampling shows where they do not.
        told = {ones for y in seen if (ones := y.bit_count()) >= bits // 4}
        chances = {ones: max(share, _sample_chance(on_peak, bits, ones)) for ones in told}
    else:
        listed = Counter(y.bit_count() for y in peaks())
        chances = {ones: listed[ones] / math.comb(bits, ones) for ones in range(bits + 1)}
    return _weigh_shots(seen, on_peak, chances, share)


def _sample_chance(on_peak: Callable[[int], bool], bits: int, ones: int) -> float:
    """The share of random outcomes with so many 1s that lie on a peak."""
    rng = random.Random(0)
    drawn = (sum(1 << k for k in rng.sample(range(bits), ones)) for _ in range(_SAMPLES))
    return sum(map(on_peak, drawn)) / _SAMPLES


def weigh_period(seen: Mapping[int, float], bits: int, period: int, tried: int) -> Evidence:
    """For peaks at the multiples of 2^bits/period, the best of ``tried`` candidates.

    Args:
        seen: Raw counts, or exact probabilities.
    """
    size = 2**bits

    def weigh_within(reach: int) -> Evidence:
        def is_near(y: int) -> bool:
            return (2 * y * period + span) % (2 * size) < 2 * span

        def list_peaks() -> set[int]:
            centres = [(2 * j * size + period - 1) // (2 * period) for j in range(period)]
            return {(y + k) % size for y in centres for k in range(-reach, reach + 1)}

        span = (2 * reach + 1) * period
        return weigh_peaks(seen, bits, is_near, span, list_peaks)

    found = list(map(weigh_within, _REACHES))
    return found[0]._replace(p_value=min(1.0, tried * len(found) * min(e.p_value for e in found)))


def weigh_xor_period(seen: Mapping[int, float], bits: int, period: int) -> Evidence:
    """For outcomes that share an even number of 1s with the period, the best of all periods."""
    own = period.bit_count()

    def compute_chance(ones: int) -> float:
        even = (math.comb(own, k) * math.comb(bits - own, ones - k) for k in range(0, ones + 1, 2))
        return sum(even) / math.comb(bits, ones)

    chances = {ones: compute_chance(ones) for ones in range(bits + 1)}
    found = _weigh_shots(seen, lambda y: (y & period).bit_count() % 2 == 0, chances, 0.5)
    return found._replace(p_value=min(1.0, 2**bits * found.p_value))


def _weigh_shots(
    seen: Mapping[int, float],
    on_peak: Callable[[int], bool],
    chances: Mapping[int, float],
    uniform: float,
) -> Evidence:
    total = sum(seen.values())
    scale = 1 if all(isinstance(n, int) for n in seen.values()) else _EXACT_SHOTS / total
    shots, hits, expected = 0, 0, 0.0
    most = sorted([1 / scale, 1 / scale, *seen.values()])[-2]
    for y, n in seen.items():
        if 0 < (chance := chances.get(y.bit_count(), 1.0)) < 1:  # Other shots can tell nothing.
            count = round(min(n, most) * scale)
            shots, hits = shots + count, hits + count * on_peak(y)
            expected += count * chance
    p = expected / hits if hits else 1.0  # Markov's bound; Hoeffding's holds only further out.
    if hits >= expected + 1:
        p = min(p, float(bdtrc(hits - 1, shots, expected / shots)))
    return Evidence(sum(n for y, n in seen.items() if on_peak(y)) / total, uniform, min(p, 1.0))


def word_caveat(p_value: float | None, what: str) -> str:
    """What must be said of an answer that noise could explain; else nothing."""
    if p_value is None or p_value <= SIGNIFICANT:
        return ""
    return f"noise could explain these outcomes, so {what} came from post-processing alone"
