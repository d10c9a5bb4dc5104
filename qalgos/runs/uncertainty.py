"""How far shots and a noisy device may have moved an answer."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qalgos.backends.devices.mitigation import DENSE_BITS
from qalgos.backends.devices.model import compute_loss
from qalgos.backends.outcomes import Outcome
from qalgos.errors import NoGoodShotError
from qalgos.host.limits import MAX_SHOTS
from qalgos.numerics.estimates import Estimate
from qalgos.numerics.peaks.evidence import SIGNIFICANT
from qalgos.numerics.vectors import compute_norm
from qalgos.runs.display import format_percent
from qalgos.runs.result import Execution, Miss

Answer = Callable[[Execution], np.ndarray]

SIGMAS = 2  # An error passes twice its uncertainty in at most one run in twenty.
LEEWAY = 1.1  # Some routes spend all of tol on their bound, which would leave no room for shots.
_SPARE_SHOTS = 1.5  # An uncertainty from few shots is itself uncertain.
_LEAST_LEFT = 0.25  # Of an answer. A run that leaves less counts as noise anyway.
_MOST_UNCERTAINTY = 0.15  # Relative. Past it, an error of 30% lies within the error bars.
_MOSTLY_CLEAN = 0.5  # With this share of error-free shots, weak evidence is not the noise's fault.
DEVICE_ERRS = "it has gate noise and shot noise"
LESS_NOISE = "Try a smaller problem, or a backend with less noise."
LESS_PRECISION = "Try a less noisy backend, or ask for less precision."
TRY_REFINEMENT = (
    "Try refinement, which corrects the answer in rounds of short circuits: pass refine=True "
    "(--refine) and a tol."
)
SUIT_THE_DEVICE = (
    "Given arrays, solve, solve_ode and solve_pde's Poisson equation can reach it with "
    "refine=True. Without tol, each call chooses the one that suits the device."
)


def add_errors(
    measured: Estimate, answer: Answer, execution: Execution, bound: np.ndarray | float
) -> Estimate:
    """Add the errors of mitigation, of the algorithm and of the device to a measured answer.

    Args:
        measured: The answer, with the standard error that it would have from plain counts.
        answer: Decodes the same answer from a variant of the run.
        bound: The algorithm's own error.
    """
    stderr = _estimate_standard_error(answer, execution, measured.stderr)
    systematic = np.hypot(bound, _estimate_device_bias(answer, execution))
    return Estimate(measured.value, stderr, systematic)


def keeps_tol(tol: float, bound: float, noise: float) -> bool:
    """Whether an algorithm's ``bound``, with one sigma of ``noise``, is likely to keep ``tol``."""
    return math.hypot(bound, SIGMAS * noise) <= LEEWAY * max(tol, bound)


def judge_noise(
    execution: Execution,
    tol: float | None,
    bound: float,
    spread: float,
    remedy: str = TRY_REFINEMENT,
    evidence: str = "",
) -> Miss | None:
    """Say whether noise may have taken a vector past ``tol``, or with no ``tol`` have swamped it.

    Args:
        tol: The relative error that the caller asked for, if any.
        bound: The bound on the algorithm's own error, on the scale of ``tol``.
        spread: The answer's whole uncertainty, on that scale.
        remedy: What would work in place of a result that is mostly noise.
        evidence: A test that the answer has failed, which may show noise that the echoes did not.
    """
    if not execution.shots:
        return None
    noise = math.sqrt(max(spread**2 - bound**2, 0))
    if tol is None or keeps_tol(tol, bound, noise):
        # A rough circuit alone is no noise. Records from before the echoes have only their floor.
        swamped = spread > _MOST_UNCERTAINTY and SIGMAS * noise > bound
        if (swamped and tol is None and execution.echoes) or execution.mostly_noise:
            return report_noise(execution, remedy, spread, evidence)
        return None
    if execution.mostly_noise:
        cause = f"{_describe_errors(execution)}, so the result is mostly noise"
        return Miss(tol, spread, cause, remedy, execution.backend)
    if execution.error_free < 1 or evidence:
        return Miss(tol, spread, evidence or DEVICE_ERRS, SUIT_THE_DEVICE, execution.backend)
    room = math.sqrt((LEEWAY * max(tol, bound)) ** 2 - bound**2)
    shots = _SPARE_SHOTS * execution.shots * (SIGMAS * noise / room) ** 2
    remedy = f"Use {float(f'{shots:.2g}'):,.0f} shots." if shots < MAX_SHOTS else "Loosen tol."
    return Miss(tol, spread, f"it has only {execution.shots:,} shots a circuit", remedy)


def judge_precision(execution: Execution, precision: float | None, reach: float) -> Miss | None:
    """Say whether an interval of ±``reach`` is wider than the ``precision`` that was asked for."""
    if precision is None or reach <= precision:
        return None
    if execution.error_free < 1:
        cause = f"the device errs in about {format_percent(1 - execution.error_free)} of its shots"
        remedy = LESS_PRECISION
    elif execution.shots:
        cause, remedy = "its shots are few or noisy", "Try more shots, or less precision."
    else:
        cause, remedy = "other values may lie too near to tell apart", "Try a finer precision."
    return Miss(precision, float(reach), cause, remedy, execution.backend, "precision")


def judge_evidence(execution: Execution, p_value: float | None) -> Miss | None:
    """Say whether a whole-number answer came from noise, by the answer's own p-value."""
    convincing = p_value is not None and p_value <= SIGNIFICANT
    if convincing or execution.error_free >= _MOSTLY_CLEAN:
        return None
    return report_noise(execution, LESS_NOISE)


def report_noise(
    execution: Execution, remedy: str, error: float = math.inf, evidence: str = ""
) -> Miss:
    """The warning of a result that may be mostly noise, where no tolerance was named."""
    if evidence:
        cause = evidence
    elif execution.error_free < _MOSTLY_CLEAN:
        cause = _describe_errors(execution)
    else:  # The backend is mostly clean, so too few shots are the likelier cause.
        cause = f"it has only {execution.shots:,} shots a circuit"
        if execution.error_free < 1:
            cause += f", and {_describe_errors(execution)}"
        remedy = f"Try more shots. {remedy}"
    return Miss(0.0, error, cause, remedy, execution.backend, "")


def _describe_errors(execution: Execution) -> str:
    share = 1 - execution.error_free
    amount = "over 99%" if share > 0.99 else f"about {format_percent(share)}"
    return f"{amount} of its shots hold an error"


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
    answers = [_try_answer(answer, execution, own) for own in measured.resampled]
    # An Estimator leaves no counts to resample, and a few shots may happen to agree.
    counted = all(outcome.counts for outcome in measured.outcomes)
    unit = np.abs(answers).max() or 1.0  # Squares of the answers themselves may overflow.
    scatter = unit * np.std(np.divide(answers, unit), axis=0)
    return np.maximum(scatter, by_formula * (0.5 if counted else 1))


def list_signs_of_bias(answer: Answer, execution: Execution) -> dict[str, np.ndarray]:
    """What hints at a bias in each entry of a vector, by the name of its weight in the model."""
    if not (measured := execution.measured):
        return {}
    value = answer(execution)
    readings = measured.list_alternatives(execution.error_free_by_circuit.tolist())
    misread, plain, straight, unflipped = (
        np.abs(_try_answer(answer, execution, outcomes) - value if outcomes else 0 * value)
        for outcomes in readings
    )
    # Folding does not magnify every kind of noise, and none that has already done its worst.
    share = min(1.0, execution.model.raw_bias * compute_loss(execution.error_free))
    size = compute_norm(np.ravel(value)) or 1.0
    found = (compute_norm(np.ravel(misread)) + compute_norm(np.ravel(plain))) / size
    # Noise mostly shrinks an answer, so the share is one of the size that it would have had.
    unexplained = max(share - found, 0) / max(1 - share + min(found, share), _LEAST_LEFT)
    return {
        "readout_share": misread,
        "correction_share": plain,
        "curvature_share": straight,
        "flip_share": unflipped,
        "unexplained_share": unexplained * np.abs(value),
    }


def _estimate_device_bias(answer: Answer, execution: Execution) -> np.ndarray:
    """One sigma for each entry of a vector, for what mitigation has left of the device's errors."""
    signs = list_signs_of_bias(answer, execution)
    bias = np.zeros(())
    for name, sign in signs.items():
        bias = np.hypot(bias, getattr(execution.model, name) * sign)
    # The bias need not point the way that a correction did, so half of it is spread evenly.
    even = compute_norm(np.ravel(bias)) / math.sqrt(bias.size)
    return np.hypot(bias, even) / math.sqrt(2)
