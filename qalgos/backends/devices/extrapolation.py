"""Zero-noise extrapolation, and what it leaves: from the device's counts and calibration alone.

Noise of strength s is taken to leave a share f^s of the ideal distribution, and to put the rest
into some fixed other one. Two strengths then give the ideal one, once f is known: it is how fast
the outcomes approach the uniform distribution.

Reference: Temme, Bravyi and Gambetta, arXiv:1612.02058.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qalgos.backends.devices.mitigation import Misreads, mitigate
from qalgos.backends.devices.model import MODEL
from qalgos.backends.outcomes import Outcome, draw_shots, from_counts, from_quasi

SCALE = 3
"""The strength of the folded circuits' noise. A third strength gained 6% for half as much again."""

_RESAMPLES = 150  # A standard error is then good to 6%.
_LEAST_SHARE = 0.15  # Of f. Below it the folded outcomes hold no signal, only shot noise.
# The reading that undoes flips takes only this share of the errors, so that its effect is linear.
_FLIPPING = 0.25
_MOST_FLIPS = 0.3  # Of each bit. At ½ no flip can be undone.


def estimate_shot_error_growth(error_free: float) -> float:
    """The factor by which extrapolation is expected to widen statistical errors."""
    step = _compute_step(error_free**MODEL.decay)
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


def estimate_kept_share(plain: Outcome, folded: Outcome, bits: int) -> float:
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


def _undo_flips(raw: Outcome, bits: int, error_free: float) -> Outcome:
    """Correct the counts as if some of the errors flipped the measured bits, each equally often."""
    chance = min(1 - error_free ** (_FLIPPING / bits), _MOST_FLIPS)
    return mitigate(raw, ((chance, chance),) * bits) if chance else raw


class Alternatives(NamedTuple):
    """Other readings of a run. How far an answer moves with each is a clue to its bias.

    Attributes:
        misread: Without readout mitigation.
        plain, straight: Without extrapolation, and extrapolated in a straight line. Both are None
            for a run that was not extrapolated.
        unflipped: For such a run, with some errors undone as if they flipped bits. It shows how
            much a rare outcome may owe to noise.
    """

    misread: tuple[Outcome, ...]
    plain: tuple[Outcome, ...] | None = None
    straight: tuple[Outcome, ...] | None = None
    unflipped: tuple[Outcome, ...] | None = None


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
                share = estimate_kept_share(plain, folded, bits)
            found.append(_extrapolate(plain, folded, _compute_step(share)))
        return tuple(found)

    def list_alternatives(self, error_free: Sequence[float]) -> Alternatives:
        """``error_free`` is the share of error-free shots of each of the plan's circuits."""
        raw = tuple(from_counts(o.counts) if o.counts else o for o in self.outcomes)
        misread = replace(self, outcomes=raw).best()
        if self.extrapolated:
            return Alternatives(misread, self.outcomes[: len(self.bits)], self.best(straight=True))
        return Alternatives(misread, unflipped=tuple(map(_undo_flips, raw, self.bits, error_free)))

    @cached_property
    def resampled(self) -> list[tuple[Outcome, ...]]:
        """``best`` as other runs might have given it, drawn from the raw counts."""
        rng, runs = np.random.default_rng(0), []
        raw = [from_counts(o.counts) if o.counts else o for o in self.outcomes]
        for _ in range(_RESAMPLES):
            again = (draw_shots(o, int(o.shots or 0), rng) if o.counts else o for o in raw)
            runs.append(replace(self, outcomes=tuple(map(mitigate, again, self.misreads))).best())
        return runs
