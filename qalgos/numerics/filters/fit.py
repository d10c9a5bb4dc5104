"""The filter that phase estimation and a clock-controlled rotation apply, and its fit to 1/λ.

Positions are in clock cells: an eigenvalue at position u reads as y with probability P(y|u), and
is multiplied by f(u) = Σ_y P(y|u)·g_y. That is a trigonometric polynomial, linear in g.

Reference: Lawson and Hanson, "Solving Least Squares Problems", chapter 23, for the fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.optimize

_OVERSAMPLING = 16
_BETWEEN_SAMPLES = 1.03  # The most that a peak of the error can rise between two such samples.
_AT_THE_ENDS = 0.15  # Of tol: a band's ends are eigenvalues, and the smallest usually dominates x.
# The rest come from trials. They cost gain or time if wrong, since each fit is checked.
_MARGINS, _DENSE_MARGINS = (0.65, 0.4), (0.95, 0.7)  # Of tol, at the samples; on 8 cells or fewer.
_PEAK_WEIGHT = 60  # Of the largest amplitude, against the step from the least-squares fit.
_STEP_SCALE = 100  # Keeps the least-distance problem's columns of one size.
_LEAST_DISTANCE = 0.02  # Below it there is no solution, or one of too small a gain to use.


@dataclass(frozen=True)
class Target:
    """Where the filter must equal C/λ.

    Attributes:
        band: An interval of positions.
        eigenvalue: λ at given positions, in units of the smallest |λ|.
        mirror: If set, g is odd about position mirror/2, so f is too and is 0 there.
    """

    band: tuple[float, float]
    eigenvalue: Callable[[np.ndarray], np.ndarray]
    mirror: int | None = None


def _compute_coefficients(window: np.ndarray, g: np.ndarray) -> np.ndarray:
    """c such that f(u) = Re Σ_d c_d·exp(2πi·d·u/T), for each row of g."""
    size = len(window)
    overlap = scipy.fft.irfft(np.abs(scipy.fft.rfft(window, 2 * size)) ** 2)[:size]
    overlap[1:] *= 2
    return scipy.fft.fft(g) * (overlap / size)


def compute_response(window: np.ndarray, g: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """f at each position; for several rows of g, one column each."""
    size = len(window)
    coefficients = _compute_coefficients(window, g).T
    # exp(i(a + b)) = exp(ia)·exp(ib) needs only 2√T exponentials for each position.
    step = 2 ** (size.bit_length() // 2)
    parts = []
    for chunk in np.array_split(positions, 1 + len(positions) * size // 2**22):
        turn = 2j * np.pi / size * chunk[:, None]
        coarse, fine = np.exp(turn * np.arange(0, size, step)), np.exp(turn * np.arange(step))
        waves = (coarse[:, :, None] * fine[:, None, :]).reshape(len(chunk), size)
        parts.append((waves @ coefficients).real)
    return np.concatenate(parts)


def find_worst_error(window: np.ndarray, g: np.ndarray, gain: float, target: Target) -> float:
    """The largest |f·λ/gain − 1| on the band, from a fine grid and a finer one at its ends."""
    count = _OVERSAMPLING * len(window)
    coefficients = _compute_coefficients(window, g)
    coefficients[0] *= 2
    on_grid = scipy.fft.irfft(coefficients, count) * (count / 2)
    low, high = target.band
    steps = np.arange(math.ceil(low * _OVERSAMPLING), math.floor(high * _OVERSAMPLING) + 1)
    near = min(1.5, (high - low) / 2) * np.linspace(0, 1, 20) ** 2
    ends = np.concatenate([low + near, high - near])
    values = np.concatenate([on_grid[steps % count], compute_response(window, g, ends)])
    values *= target.eigenvalue(np.concatenate([steps / _OVERSAMPLING, ends]))
    return _BETWEEN_SAMPLES * np.abs(values / gain - 1).max()


def fit(window: np.ndarray, target: Target, tol: float) -> tuple[np.ndarray, float] | None:
    """Amplitudes |g| ≤ 1 with the largest gain such that f = gain/λ within ``tol``, if any."""
    digits = -math.log10(tol)
    edge = round(4 + 2 * digits)
    basis, distinct = _build_basis(len(window), target, edge, np.arange(-3 - round(digits), 2))
    positions = _place_samples(*target.band, edge + 3)
    allowed = np.r_[_AT_THE_ENDS, _AT_THE_ENDS, np.ones(len(positions) - 2)] * tol
    rows = compute_response(window, basis, positions) * target.eigenvalue(positions)[:, None]
    for margin in _DENSE_MARGINS if len(window) <= 8 else _MARGINS:
        weights = _minimise_peak(rows, allowed * margin, basis[:, distinct].T)
        if weights is None:
            return None
        g = weights @ basis
        gain = 1 / np.abs(g).max()
        if find_worst_error(window, g, 1.0, target) <= tol:
            return g * gain, float(gain)
    return None


def _place_samples(low: float, high: float, edge: float) -> np.ndarray:
    """Positions at which to fit a band, its two ends first."""
    half = (high - low) / 2
    reach = min(half, edge)
    near = [np.array([0.0, 0.06, 0.2]) * min(1.0, half), np.arange(0.4, reach, 0.35)]
    if half < 2:
        near = [half * (1 - np.cos(np.linspace(0, np.pi / 2, 9)))]
    if half > reach:
        # What is left there varies slowly, but for a ripple of one cell.
        far = np.geomspace(reach, half, 2 + int(3 * math.log2(half / reach)))
        near += [far, far - 0.33, far - 0.67]
    offsets = np.concatenate(near)
    return np.stack([low + offsets, high - offsets], axis=1).ravel()


def _build_basis(
    size: int, target: Target, edge: int, powers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows that span the amplitudes worth trying, and the cells at which these can peak.

    Within ``edge`` cells of the end of a band every amplitude is free. Further in, g is a sum of
    powers of λ, so the number of unknowns does not grow with the clock.
    """
    (low, high), free = target.band, np.zeros(size, bool)
    for end in (low, high):
        free[np.arange(round(end) - edge, round(end) + edge + 1) % size] = True
    inner = np.arange(math.ceil(low), math.floor(high) + 1)
    inner = inner[~free[inner % size]]
    if len(inner) <= len(powers):
        free[inner % size] = True
        smooth, probes = np.zeros((0, size)), inner[:0]
    else:
        smooth, values = np.zeros((len(powers), size)), target.eigenvalue(inner)
        smooth[:, inner % size] = np.linalg.qr(values[:, None] ** powers.astype(float))[0].T
        probes = inner[np.linspace(0, len(inner) - 1, len(powers)).astype(int)] % size
    cells = np.flatnonzero(free)
    if target.mirror is not None:
        cells = cells[(2 * cells > target.mirror) & (2 * cells < target.mirror + size)]
    units = np.zeros((len(cells), size))
    units[np.arange(len(cells)), cells] = 1
    basis = np.concatenate([units, smooth])
    if target.mirror is not None:
        basis = basis - basis[:, (target.mirror - np.arange(size)) % size]
    return basis, np.concatenate([cells, probes])


def _minimise_peak(rows: np.ndarray, allowed: np.ndarray, peaks: np.ndarray) -> np.ndarray | None:
    """The w with |rows·w − 1| ≤ allowed that makes max|peaks·w| smallest.

    This linear programme is posed as a least-distance problem around the least-squares fit
    (Lawson and Hanson, chapter 23). One NNLS call solves that, well conditioned at any tolerance
    and many times faster than a general solver.
    """
    count = len(rows)
    stacked = np.concatenate([rows / allowed[:, None], peaks])
    q, r = scipy.linalg.qr(stacked, mode="economic", check_finite=False)
    wanted = np.concatenate([1 / allowed, np.zeros(len(peaks))])
    centre = q.T @ wanted
    residual = q @ centre - wanted
    if residual @ residual > count + 100 * len(peaks):
        return None
    # Unknowns: the step from the centre, and the peak, which weighs far more.
    peak = np.r_[np.zeros(count), np.full(len(peaks), 1 / _PEAK_WEIGHT)]
    slack = np.r_[np.ones(count), np.zeros(len(peaks))]
    sides = [np.column_stack([-s * q, peak, (s * residual - slack) / _STEP_SCALE]) for s in (1, -1)]
    system = np.concatenate(sides).T
    unit = np.eye(len(system))[-1]
    try:
        multipliers, distance = scipy.optimize.nnls(system, unit)
    except RuntimeError:
        return None
    if distance < _LEAST_DISTANCE:
        return None
    gap = system @ multipliers - unit
    step = _STEP_SCALE * gap[:-2] / gap[-1]
    return scipy.linalg.solve_triangular(r, centre - step, check_finite=False)
