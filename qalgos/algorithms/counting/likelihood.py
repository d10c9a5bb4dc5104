"""The result of ``estimate_amplitude``, and its decoder. The fit is in ``numerics.amplitudes``."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.devices.model import MODEL
from qalgos.backends.outcomes import Outcome
from qalgos.circuits.search.grover import Verdict
from qalgos.host.storage import stored
from qalgos.numerics.amplitudes import AngleFit, fit_angle
from qalgos.runs import (
    LESS_NOISE,
    Execution,
    Result,
    format_number,
    format_percent,
    judge_precision,
    report_noise,
)

_EXACT_SHOTS = 1e12  # What an exact run is worth, well above its round-off.
_REJECTED = 1e-3  # A model that fits with a smaller p-value gives way to one with any decay.
# The visibility is the chance of no error to some power: these as calibrated, or else any.
_CALIBRATED_POWERS, _ANY_POWERS = np.geomspace(0.25, 2, 12), np.geomspace(0.01, 30, 24)
_WIDEST = 0.25  # An interval that reaches further to each side says next to nothing.
_MISFIT = "the shares of successful shots fit no Grover rotation"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AmplitudeResult(Result):
    """The probability that a circuit's outcome is good.

    Attributes:
        interval: Holds it with ``confidence``.
        oracle_calls: In all shots: one for each Grover step, and one to tell whether the shot is
            good. An exact run counts each circuit once.
        depths, shares: The Grover steps of each circuit, and the share of its shots that were good.
        visibilities, floor: The noise that was fitted: the part of each share that it leaves, and
            the share that it leads to.
    """

    probability: float
    interval: tuple[float, float]
    confidence: float
    oracle_calls: int
    depths: tuple[int, ...]
    shares: tuple[float, ...]
    visibilities: np.ndarray
    floor: float

    def answer(self) -> dict[str, str]:
        reach = (self.interval[1] - self.interval[0]) / 2
        low, high = (format_number(end, reach) for end in self.interval)
        return {
            "probability": format_number(self.probability, reach),
            "interval": f"{low} to {high} ({format_percent(self.confidence)})",
        } | describe_effort(self.depths, self.oracle_calls)


def describe_effort(depths: tuple[int, ...], oracle_calls: int) -> dict[str, str]:
    """Rows of a summary that say how deep a call went."""
    depth = f"up to {max(depths):,}" if any(depths) else "0, which is plain sampling"
    return {"Grover steps": depth, "oracle calls": f"{oracle_calls:,}"}


@stored()
class AmplitudeDecoder:
    """Fits sin²θ to the shares of good shots.

    Attributes:
        precision: If the caller asked for one.
        earlier: The shares at the first depths, if earlier runs have measured those.
        earlier_error_free: The share of error-free shots at those depths.
    """

    depths: tuple[int, ...]
    verdict: Verdict
    confidence: float
    precision: float | None = None
    earlier: tuple[float, ...] = ()
    earlier_error_free: tuple[float, ...] = ()

    def decode(self, execution: Execution) -> AmplitudeResult:
        shares = self.earlier + tuple(map(self._measure_share, execution.outcomes))
        error_free = self.list_error_free(execution)
        fit, fits = self._fit(shares, error_free, execution)
        stray = execution.model.angle_error if error_free.min() < 1 else 0.0
        low, high = np.sin(np.clip([fit.low - stray, fit.high + stray], 0, np.pi / 2)) ** 2
        if error_free[0] < NOISE_FLOOR or (execution.noisy and not fits):
            low, high = 0, 1
        reach = float(high - low) / 2
        miss = judge_precision(execution, self.precision, reach)
        if miss is None and execution.noisy and reach > _WIDEST:
            miss = report_noise(execution, LESS_NOISE, evidence="" if fits else _MISFIT)
        return AmplitudeResult(
            execution=execution,
            miss=miss,
            probability=float(np.sin(fit.angle) ** 2),
            interval=(float(low), float(high)),
            confidence=self.confidence,
            oracle_calls=(execution.shots or 1) * sum(depth + 1 for depth in self.depths),
            depths=self.depths,
            shares=shares,
            visibilities=fit.visibilities,
            floor=float(fit.floor),
        )

    def list_error_free(self, execution: Execution) -> np.ndarray:
        """The share of error-free shots at each depth. Older records hold none for earlier runs."""
        earlier = self.earlier_error_free or np.ones(len(self.earlier))
        return np.concatenate([earlier, execution.error_free_by_circuit])

    def forecast_error(self, error_free: np.ndarray, shots: float) -> float:
        """The standard error of θ, which that of sin²θ cannot exceed."""
        slopes = (2 * np.array(self.depths) + 1) * error_free**MODEL.decay
        variances = 1 / shots + (2 * MODEL.share_error * (1 - error_free)) ** 2
        information = 4 * np.sum(slopes**2 / np.maximum(variances, 1 / _EXACT_SHOTS))
        stray = MODEL.angle_error / 2 if error_free.min() < 1 else 0.0
        return min(math.hypot(1 / math.sqrt(information or 1), stray), 0.5)

    def _measure_share(self, outcome: Outcome) -> float:
        return min(1.0, sum((p for y, p in outcome.items() if self.verdict.accepts(y)), 0.0))

    def _fit(
        self, shares: tuple[float, ...], error_free: np.ndarray, execution: Execution
    ) -> tuple[AngleFit, bool]:
        """Fit with the decay that the noise suggests, or with any if the shares contradict that.

        Returns:
            The fit, and whether its deviance passes a χ² test.
        """
        depths = np.array(self.depths)
        shots = min(outcome.shots or _EXACT_SHOTS for outcome in execution.outcomes)

        def fit_with(error_free: np.ndarray, powers: np.ndarray) -> AngleFit:
            # The model is only rough where errors are many, however many shots there are.
            worth = 1 / (1 / shots + (2 * execution.model.share_error * (1 - error_free)) ** 2)
            decays = error_free ** powers[:, None]
            return fit_angle(depths, np.array(shares), worth, decays, self.confidence)

        if error_free.min() < 1:
            fit = fit_with(error_free, _CALIBRATED_POWERS)
        else:
            fit = fit_with(error_free, np.ones(1))
            error_free = 0.5 ** ((2 * depths + 1) / (2 * depths.max() + 1))  # A guess.
        most = chdtri(len(depths), _REJECTED)
        if fit.deviance > most:
            fit = fit_with(error_free, _ANY_POWERS)
        return fit, bool(fit.deviance <= most)
