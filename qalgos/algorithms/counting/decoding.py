"""The result of ``count``, and its decoders.

On a clock, M marked states among N give two equal peaks, at the phases ±arcsin(√(M/N))/π. The count
is the M of the greatest likelihood, and the interval holds those that a likelihood-ratio test
accepts.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from qalgos.algorithms.counting.likelihood import AmplitudeResult, describe_effort
from qalgos.host.storage import stored
from qalgos.numerics.peaks.mixture import Histogram, bound_likelihood_drop
from qalgos.numerics.windows import as_window
from qalgos.runs import Decoder, Execution, Result, format_percent, report_noise

_NOISE_LEVELS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)
_CANDIDATES = 1025
_PEAK_PREVAILS = 0.5  # With fewer error-free shots, the highest peak may be one of noise.
_CHANCE = 3  # Standard errors by which an outcome may be rarer than its probability.
_TRY_LIKELIHOOD = 'Try method="likelihood", whose circuits are far shorter.'


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountResult(Result):
    """How many of ``total`` states are marked.

    Attributes:
        count: The most likely number.
        interval: Holds it with ``confidence``, ends included.
        distribution: The probability of each outcome, as a phase of the Grover operator.
        amplitude: With ``method="likelihood"``, the estimate of count/total, with its depths and
            oracle calls. There is then no clock, so no ``bits`` and no ``distribution``.
    """

    count: int
    interval: tuple[int, int]
    confidence: float
    total: int
    bits: int = 0
    distribution: dict[float, float] = field(default_factory=dict)
    amplitude: AmplitudeResult | None = None

    def answer(self) -> dict[str, str]:
        low, high = self.interval
        interval = f"{low} to {high} ({format_percent(self.confidence)})"
        rows = {"count": f"{self.count} of {self.total}", "interval": interval}
        if self.amplitude:
            rows |= describe_effort(self.amplitude.depths, self.amplitude.oracle_calls)
        return rows


@stored()
class LikelihoodCountDecoder:
    """Turns the probability that a state of ``total`` is marked into whole numbers."""

    total: int
    amplitude: Decoder[AmplitudeResult]

    def decode(self, execution: Execution) -> CountResult:
        found = self.amplitude.decode(execution)
        count, (low, high) = round(self.total * found.probability), found.interval
        low, high = math.ceil(self.total * low), math.floor(self.total * high)
        return CountResult(
            execution=execution,
            miss=found.miss if found.miss and not found.miss.option else None,
            count=count,
            interval=(min(low, count), max(high, count)),
            confidence=found.confidence,
            total=self.total,
            amplitude=found,
        )


@stored()
class CountDecoder:
    """Finds the M for which the phases ±θ/2π, with sin²(θ/2) = M/total, fit best."""

    total: int
    bits: int
    confidence: float

    def label(self, kind: str, value: int, width: int) -> str | None:
        phase = value / 2**width
        text = f"φ = {phase:.4g}, so {self.total * np.sin(np.pi * phase) ** 2:.3g} marked"
        return text if kind in ("phase", "outcome") else None

    def decode(self, execution: Execution) -> CountResult:
        outcome, size = execution.outcomes[0], 2**self.bits
        flat = as_window("flat")
        data = Histogram(outcome.values, outcome.probabilities, outcome.shots, self.bits, flat)
        low, high = 0, self.total
        while True:  # Each pass narrows the range to the counts that are still plausible.
            counts = np.unique(np.linspace(low, high, _CANDIDATES).round())
            if high - low >= _CANDIDATES:  # Also try the count that each outcome suggests.
                nearby = data.cells[:8, None] + np.linspace(-1, 1, 33)
                hints = self.total * np.sin(np.pi * nearby / size) ** 2
                counts = np.union1d(counts, np.clip(hints.round(), low, high))
            shapes = self._list_shapes(data, counts)
            levels = _NOISE_LEVELS[: None if execution.noisy else 3 if outcome.shots else 1]
            models = ((1 - level) * shapes + level * data.uniform for level in levels)
            losses = np.min([data.misfit(model).sum(axis=1) for model in models], axis=0)
            # What the model fails to explain widens the interval.
            overdispersion = max(1.0, 2 * losses.min() / len(data.seen))
            drop = bound_likelihood_drop(self.confidence) * overdispersion
            inside = np.flatnonzero(losses <= losses.min() + drop)
            if high - low < _CANDIDATES:
                low, high = int(counts[inside[0]]), int(counts[inside[-1]])
                break
            ends = counts[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(counts) - 1)]
            width, (low, high) = high - low, map(int, ends)
            if 2 * (high - low) > width:
                break
        if reach := np.pi * execution.stray_cells / size:
            angles = np.arcsin(np.sqrt(np.r_[low, high] / self.total)) + np.r_[-reach, reach]
            low, high = map(round, self.total * np.sin(angles.clip(0, np.pi / 2)) ** 2)
        if execution.error_free < _PEAK_PREVAILS:
            hidden = self._list_hidden_counts(data, execution.error_free)
            low, high = min([low, *hidden]), max([high, *hidden])
        if execution.mostly_noise:
            low, high = 0, self.total
        miss = None
        if execution.error_free < _PEAK_PREVAILS and 2 * (high - low) > self.total:
            miss = report_noise(execution, _TRY_LIKELIHOOD)
        return CountResult(
            execution=execution,
            miss=miss,
            count=int(counts[np.argmin(losses)]),
            interval=(low, high),
            confidence=self.confidence,
            total=self.total,
            bits=self.bits,
            distribution={y / size: p for y, p in outcome.items()},
        )

    def _list_hidden_counts(self, data: Histogram, error_free: float) -> list[int]:
        """The counts whose peaks fit under the outcomes, if the shots that err may lie anywhere.

        Errors are not uniform. They take the state out of the plane of rotation, where the Grover
        operator's phase is 0 or ½, and so feign a count of none or of all.
        """
        counts = np.unique(np.linspace(0, self.total, _CANDIDATES).round())
        expected = error_free * self._list_shapes(data, counts)
        fitting = expected <= data.seen + _CHANCE * np.sqrt(expected / data.shots)
        return counts[fitting.all(axis=1)].astype(int).tolist()

    def _list_shapes(self, data: Histogram, counts: np.ndarray) -> np.ndarray:
        """The distribution that each count gives without noise."""
        cells = 2**self.bits / np.pi * np.arcsin(np.sqrt(counts / self.total))
        return (data.shapes(cells) + data.shapes(-cells)) / 2
