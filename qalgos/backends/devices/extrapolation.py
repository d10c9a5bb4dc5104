"""Zero-noise extrapolation, and what it leaves: from the device's counts and calibration alone.

Noise of strength s is taken to leave a share f^s of the ideal distribution, and to put the rest
into some fixed other one. Two strengths then give the ideal one, once f is known: it is how fast
the outcomes approach the uniform distribution.

Reference: Temme, Bravyi and Gambetta, arXiv:1612.02058.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qalgos.backends.devices.mitigation import Misreads, mitigate
from qalgos.backends.outcomes import Outcome, draw_shots, from_counts, from_quasi

SCALE = 3
"""The strength of the folded circuits' noise. A third strength gained 6% for half as much again."""

_RESAMPLES = 150  # A standard error is then good to 6%.
_LEAST_SHARE = 0.15  # Of f. Below it the folded outcomes hold no signal, only shot noise.

# The rest come from simulations of 74 linear systems on three devices. A circuit's loss is −ln of
# its chance of an error-free shot; many errors do an answer no harm.
_RAW_BIAS = 0.25  # Relative, for each unit of loss.
_LEFT_BIAS = 0.035  # The same after extrapolation.
_DECAY = 0.6  # −ln f for each unit of loss.
_OF_CORRECTION, _OF_DISAGREEMENT = 0.12, 0.5  # The bias that is left, as shares of these.
_OF_READOUT = 0.5  # Misreads drift by about half between calibrations.


def estimate_bias(error_free: float, extrapolated: bool) -> float:
    """The relative error that a device leaves in an answer that depends on all frequencies."""
    loss = -math.log(max(error_free, 1e-300))
    return min(1.0, loss * (_LEFT_BIAS * (1 + loss / 4) if extrapolated else _RAW_BIAS))


def estimate_shot_error_growth(error_free: float) -> float:
    """The factor by which extrapolation is expected to widen statistical errors."""
    step = _compute_step(error_free**_DECAY)
    return math.hypot(1 + step, step)


def _compute_step(share: float) -> float:
    """c such that the ideal distribution is plain + c·(plain − folded)."""
    share = min(max(share, _LEAST_SHARE), 1.0)
    return (1 - share) / (share - share**SCALE) if share < 1 else 1 / (SCALE - 1)


def _align(plain: Outcome, folded: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The outcomes that either has, and a row of frequencies for each."""
    values = np.union1d(plain.values, folded.values)
    rows = np.zeros((2, len(values)))
    for row, outcome in zip(rows, (plain, folded), strict=True):
        row[np.searchsorted(values, outcome.values)] = outcome.unbiased
    return values, rows


def _estimate_kept_share(plain: Outcome, folded: Outcome, bits: int) -> float:
    """f, from the overlaps with the plain outcomes beyond those of uniform noise."""
    (first, second), uniform = _align(plain, folded)[1], 0.5**bits
    own = first @ first - (1 - first @ first) / (plain.shots or math.inf) - uniform
    return max((first @ second - uniform) / own, 0.0) ** (1 / (SCALE - 1)) if own > 0 else 1.0


def _extrapolate(plain: Outcome, folded: Outcome, step: float) -> Outcome:
    shots = 1 / ((1 + step) ** 2 / (plain.shots or 1) + step**2 / (folded.shots or 1))
    if plain.expectations is not None and folded.expectations is not None:
        means = plain.expectations + step * (plain.expectations - folded.expectations)
        return replace(plain, shots=shots, expectations=means)
    values, (first, second) = _align(plain, folded)
    return from_quasi(plain, values, first + step * (first - second), shots)


@dataclass(frozen=True, eq=False)
class Measured:
    """What a noisy device returned.

    Attributes:
        outcomes: After readout mitigation: of the plan's circuits, then of any folded ones.
        bits: The classical bits of each of the plan's circuits.
    """

    outcomes: tuple[Outcome, ...]
    misreads: tuple[Misreads | None, ...]
    bits: tuple[int, ...]

    @property
    def extrapolated(self) -> bool:
        return len(self.outcomes) > len(self.bits)

    def best(self, straight: bool = False) -> tuple[Outcome, ...]:
        """The estimate of each circuit's noiseless outcome; or that of a ``straight`` line."""
        if not self.extrapolated:
            return self.outcomes
        found, share = [], 1.0
        for k, bits in enumerate(self.bits):
            plain, folded = self.outcomes[k], self.outcomes[k + len(self.bits)]
            if plain.counts and not straight:  # An Estimator's circuit is like the one before it.
                share = _estimate_kept_share(plain, folded, bits)
            found.append(_extrapolate(plain, folded, _compute_step(share)))
        return tuple(found)

    def alternatives(self) -> list[tuple[float, tuple[Outcome, ...]]]:
        """Other readings. How far an answer moves with each, times its weight, is likely bias."""
        unread = tuple(from_counts(o.counts) if o.counts else o for o in self.outcomes)
        found = [(_OF_READOUT, replace(self, outcomes=unread).best())]
        if self.extrapolated:
            plain = self.outcomes[: len(self.bits)]
            found += [(_OF_CORRECTION, plain), (_OF_DISAGREEMENT, self.best(straight=True))]
        return found

    def resampled(self) -> Iterator[tuple[Outcome, ...]]:
        """``best`` as other runs might have given it, drawn from the raw counts."""
        rng = np.random.default_rng(0)
        raw = [from_counts(o.counts) if o.counts else o for o in self.outcomes]
        for _ in range(_RESAMPLES):
            again = (draw_shots(o, int(o.shots or 0), rng) if o.counts else o for o in raw)
            yield replace(self, outcomes=tuple(map(mitigate, again, self.misreads))).best()
