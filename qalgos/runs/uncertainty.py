"""How far shots and a noisy device may have moved an answer."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qalgos.backends.devices.extrapolation import estimate_bias
from qalgos.backends.devices.mitigation import DENSE_BITS
from qalgos.backends.outcomes import Outcome
from qalgos.errors import NoGoodShotError
from qalgos.runs.result import Execution

Answer = Callable[[Execution], np.ndarray]


def estimate_errors(
    answer: Answer, execution: Execution, by_formula: np.ndarray, bound: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """An answer's standard error, and its uncertainty with the algorithm's bound and the device.

    Args:
        by_formula: The standard error if the outcomes were plain counts.
    """
    stderr = _estimate_standard_error(answer, execution, by_formula)
    return stderr, np.hypot(np.hypot(stderr, bound), _estimate_device_bias(answer, execution))


def _try_answer(answer: Answer, execution: Execution, outcomes: tuple[Outcome, ...]) -> np.ndarray:
    """The answer from other outcomes; 0 if they hold none, so that its whole size is in doubt."""
    with contextlib.suppress(NoGoodShotError):
        return answer(replace(execution, outcomes=outcomes))
    return 0 * answer(execution)


def _estimate_standard_error(
    answer: Answer, execution: Execution, by_formula: np.ndarray
) -> np.ndarray:
    """Mitigation magnifies shot noise unevenly, so its effect is found by resampling the counts."""
    measured = execution.measured
    if not measured or max(measured.bits) > DENSE_BITS:
        return by_formula
    if not (measured.extrapolated or any(measured.misreads)):
        return by_formula
    answers = [_try_answer(answer, execution, own) for own in measured.resampled()]
    # An Estimator leaves no counts to resample, and a few shots may happen to agree.
    counted = all(outcome.counts for outcome in measured.outcomes)
    return np.maximum(np.std(answers, axis=0), by_formula * (0.5 if counted else 1))


def _estimate_device_bias(answer: Answer, execution: Execution) -> np.ndarray:
    """One sigma for each entry of a vector, for what mitigation has left of the device's errors."""
    if not (measured := execution.measured):
        return np.zeros(())
    value = answer(execution)
    squares = sum(
        np.abs(weight * (_try_answer(answer, execution, outcomes) - value)) ** 2
        for weight, outcomes in measured.alternatives()
    )
    if not measured.extrapolated:  # Only the calibration can tell.
        share = estimate_bias(execution.error_free, extrapolated=False)
        squares = squares + np.abs(value * share / max(1 - share, 0.25)) ** 2
    # The bias need not point the way that a correction did, so half of it is spread evenly.
    return np.sqrt((squares + np.mean(squares)) / 2)
