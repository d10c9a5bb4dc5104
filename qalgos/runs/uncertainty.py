"""How far shots and a noisy device may have moved an answer."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qalgos.backends.devices.extrapolation import estimate_bias
from qalgos.backends.devices.mitigation import DENSE_BITS
from qalgos.backends.outcomes import Outcome
from qalgos.errors import NoGoodShotError
from qalgos.host.limits import MAX_SHOTS
from qalgos.runs.result import Execution, Miss

Answer = Callable[[Execution], np.ndarray]

SIGMAS = 2  # An error passes twice its uncertainty in at most one run in twenty.
LEEWAY = 1.1  # Some routes spend all of tol on their bound, which would leave no room for shots.
_SPARE_SHOTS = 1.5  # An uncertainty from few shots is itself uncertain.
DEVICE_ERRS = "its gates err and its shots are few"
SUIT_THE_DEVICE = (
    "Given arrays, solve, solve_ode and solve_pde's Poisson equation can reach it with "
    "refine=True. Without tol, each call chooses the one that suits the device."
)


def estimate_errors(
    answer: Answer, execution: Execution, by_formula: np.ndarray, bound: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """An answer's standard error, and its uncertainty with the algorithm's bound and the device.

    Args:
        by_formula: The standard error if the outcomes were plain counts.
    """
    stderr = _estimate_standard_error(answer, execution, by_formula)
    return stderr, np.hypot(np.hypot(stderr, bound), _estimate_device_bias(answer, execution))


def keeps_tol(tol: float, bound: float, noise: float) -> bool:
    """Whether an algorithm's ``bound``, with one sigma of ``noise``, is likely to keep ``tol``."""
    return math.hypot(bound, SIGMAS * noise) <= LEEWAY * max(tol, bound)


def judge_noise(execution: Execution, tol: float, bound: float, spread: float) -> Miss | None:
    """Whether shots or a device may have taken an answer past a ``tol`` that was asked for.

    Args:
        bound: On the algorithm's own error, on the scale of ``tol``.
        spread: The answer's whole uncertainty, on that scale.
    """
    noise = math.sqrt(max(spread**2 - bound**2, 0))
    if not execution.shots or keeps_tol(tol, bound, noise):
        return None
    if execution.error_free < 1:
        return Miss(tol, spread, DEVICE_ERRS, SUIT_THE_DEVICE, execution.backend)
    room = math.sqrt((LEEWAY * max(tol, bound)) ** 2 - bound**2)
    shots = _SPARE_SHOTS * execution.shots * (SIGMAS * noise / room) ** 2
    remedy = f"Use {float(f'{shots:.2g}'):,.0f} shots." if shots < MAX_SHOTS else "Loosen tol."
    return Miss(tol, spread, f"it has only {execution.shots:,} shots a circuit", remedy)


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
