"""A scheme's discretisation error and stability, judged one step at a time.

Each step's operator is compared with the exact one over that step. y itself is never advanced.
The exact operator is exp(h/6·(G₀ + 4G_½ + G₁) + h²/12·[G₁, G₀]) over substeps of length h, where G
is the equation's generator at a substep's start, middle and end.

Reference: Blanes, Casas, Oteo and Ros, arXiv:0810.5488, for this Magnus expansion.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.linalg

from qalgos.numerics.stepping.history import CONSTANT, Equation, Stepper
from qalgos.numerics.stepping.schemes import Multistep

_SAMPLES = 192  # Times at which varying coefficients are looked at, however few the steps.
_MOST_ENTRIES = 2**21  # Of all steps' operators, which a decoder must hold: 32 MB with the defects.


def _compute_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2)) if np.isfinite(matrix).all() else np.inf


def _propagate_exactly(stepper: Stepper, j: int) -> np.ndarray:
    """The operator on (y, 1) over step j, by the fourth-order Magnus expansion."""
    equation = stepper.equation

    def sample_generator(position: float) -> np.ndarray:
        return stepper.length(j) * equation.generator(stepper.time(position))

    def propagate(start: float, length: float, ends: list[np.ndarray], depth: int) -> np.ndarray:
        first, last = ends
        middle = sample_generator(start + length / 2)
        # A substep that is far from straight holds a jump or a spike: halve it until that is found.
        bend = np.abs(first - 2 * middle + last)
        if depth and (bend > 0.3 * np.abs(last - first) + 1e-6 * np.abs(middle).max()).any():
            early = propagate(start, length / 2, [first, middle], depth - 1)
            return propagate(start + length / 2, length / 2, [middle, last], depth - 1) @ early
        simpson, commutator = first + 4 * middle + last, last @ first - first @ last
        return scipy.linalg.expm(length / 6 * simpson + length**2 / 12 * commutator)

    substeps = 1 if equation.constant else max(2, _SAMPLES // stepper.steps)
    ends = [sample_generator(j + k / substeps) for k in range(substeps + 1)]
    total = np.eye(equation.size + 1)
    for k in range(substeps):
        total = propagate(j + k / substeps, 1 / substeps, ends[k : k + 2], 8) @ total
    return total


def _compute_defect(stepper: Stepper, j: int, exact: list[np.ndarray]) -> np.ndarray:
    """Step j's error if all that it reads is exact, as an operator on (the oldest y, 1)."""
    size, first = stepper.equation.size, j + 1 - stepper.memory if j + 1 >= stepper.memory else j
    known = {first: np.eye(size + 1)}
    for k in range(first, j + 1):
        known[k + 1] = exact[k] @ known[k]
    rows = stepper.rows(j, itertools.count(stepper.steps + 1))
    zero = np.zeros((size, size))
    matrix = np.block([[row.get(key, zero) for key in rows] for row in rows.values()])
    sides = [
        sum(
            np.outer(part, known[first][-1]) if key == CONSTANT else part @ known[key][:-1]
            for key, part in row.items()
            if key not in rows
        )
        for row in rows.values()
    ]
    try:
        stepped = np.linalg.solve(matrix, -np.vstack(sides)).reshape(len(rows), size, -1)
    except np.linalg.LinAlgError:
        return np.full((size, size + 1), np.inf)
    defect = stepped[list(rows).index(j + 1)] - known[j + 1][:-1]
    if isinstance(stepper.method, Multistep) and j + 1 >= stepper.memory:
        return defect / abs(stepper.method.beta.sum())  # The part that lasts.
    return defect


def bound_size(equation: Equation, samples: int = _SAMPLES) -> float:
    """A lower bound on max‖y‖: over any time interval, ‖∫b‖ ≤ max‖y‖·(2 + ∫‖A‖)."""
    times = equation.times(samples)
    middles, dt = (times[1:] + times[:-1]) / 2, abs(times[1] - times[0])
    pushes = np.cumsum([0 * equation.b(times[0]), *map(equation.b, middles)], axis=0) * dt
    probes = middles[: 1 if equation.constant_A else None : samples // 48]
    rate = max(_compute_norm(equation.A(t)) for t in probes)
    forced = (
        np.linalg.norm(pushes[k:] - pushes[:-k], axis=1).max() / (2 + rate * k * dt)
        for k in np.geomspace(1, samples, 9).round().astype(int)
    )
    return float(max(np.linalg.norm(equation.y0), *forced))


def estimate_step_error(stepper: Stepper) -> float:
    """An estimate of the largest error in y, relative to the largest ‖y‖."""
    equation, steps = stepper.equation, stepper.steps
    if not (scale := bound_size(equation)):
        return 0.0
    alike = equation.constant and stepper.grid is None
    distinct = min(steps, stepper.memory) if alike else steps
    with np.errstate(all="ignore"):
        exact = [_propagate_exactly(stepper, j) for j in range(distinct)]
        defects = [_compute_defect(stepper, j, exact) for j in range(distinct)]

        def measure_defect(defect: np.ndarray) -> float:
            return _compute_norm(defect[:, :-1]) + _compute_norm(defect[:, -1:]) / scale

        if not alike:
            # Errors fade as fast as the slowest solution does, and grow no faster than y.
            error = worst = 0.0
            decay = np.eye(equation.size)
            for step, defect in zip(exact, defects, strict=True):
                own = measure_defect(defect)
                if equation.constant:  # All operators commute, so a dead mode adds no error.
                    own, decay = min(own, measure_defect(decay @ defect)), step[:-1, :-1] @ decay
                worst = max(worst, error := min(1.0, _compute_norm(step[:-1, :-1])) * error + own)
            return worst

        # After n steps the error is n·Φ^(n−1)·defect·(y0, 1), since all these commute.
        flow, defect = exact[0][:-1, :-1], defects[-1]
        first = _compute_norm(defect @ np.append(equation.y0, 1)[:, None]) / scale
        worst, faded = 0.0, np.inf
        for n in np.unique(np.geomspace(1, steps, 24).round().astype(int)).tolist():
            power = np.linalg.matrix_power(flow, n - 1)
            faded = min(faded, measure_defect(power @ defect))
            worst = max(worst, n * min(faded, _compute_norm(power) * first))
        return worst + sum(map(measure_defect, defects[:-1]))


def linearise_errors(stepper: Stepper) -> tuple[np.ndarray, np.ndarray] | None:
    """Each step's flow Φ and defect D, for ``propagate_errors``.

    None where ``estimate_step_error`` needs no check: if errors cannot outgrow y.
    """
    equation, steps = stepper.equation, stepper.steps
    if (equation.constant and stepper.grid is None) or steps * equation.size**2 > _MOST_ENTRIES:
        return None
    with np.errstate(all="ignore"):
        exact = [_propagate_exactly(stepper, j) for j in range(steps)]
        flows = np.array(exact)[:, :-1, :-1]
        if max(map(_compute_norm, flows)) <= 1:
            return None
        return flows, np.array([_compute_defect(stepper, j, exact) for j in range(steps)])


def propagate_errors(flows: np.ndarray, defects: np.ndarray, y: np.ndarray) -> float:
    """The scheme's largest error along a measured y, by e_{j+1} = Φ_j·e_j + D_j·(y_j, 1)."""
    error, worst = np.zeros(flows.shape[1]), 0.0
    for flow, defect, state in zip(flows, defects, y.T, strict=False):
        error = flow @ error + defect @ np.append(state, 1)
        worst = max(worst, _compute_norm(error[:, None]))
    return worst


def find_instability(stepper: Stepper) -> complex | None:
    """An h·λ for which the scheme blows up although the equation does not."""
    equation = stepper.equation
    times = [equation.start] if equation.constant_A else equation.times(32)
    z = stepper.h * np.concatenate([np.linalg.eigvals(equation.A(t)) for t in times])
    z = z[z.real <= 1e-9 * np.abs(z)]
    growth = stepper.method.growth(z)
    # Many good methods lie a hair outside on the imaginary axis; that counts once it doubles y.
    bad = (growth > 2 ** (1 / stepper.steps)) | ((growth > 1 + 1e-9) & (np.abs(z) > 1))
    return complex(z[bad][np.argmax(growth[bad])]) if bad.any() else None


def estimate_growth(stepper: Stepper) -> np.ndarray:
    """For each time, about the most that a solution can have grown by, from A's eigenvalues."""
    equation, lengths = stepper.equation, np.diff(stepper.times)
    middles = (stepper.times[1:] - lengths / 2)[: 1 if equation.constant_A else None]
    z = np.array([np.linalg.eigvals(equation.A(t)) for t in middles]) * lengths[:, None]
    logs = np.r_[0, np.cumsum(z.real.max(axis=1))]
    return np.exp(np.maximum.accumulate(logs - np.minimum.accumulate(logs)).clip(0, 690))


def find_fewest_steps(enough: Callable[[int], bool], most: int) -> int | None:
    """About the fewest steps that are enough; None if ``most`` are not."""
    low, high = 0, min(4, most)
    while not enough(high):
        if high == most:
            return None
        low, high = high, min(2 * high, most)
    while high - low > max(1, high // 16):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
