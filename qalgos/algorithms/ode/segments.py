"""A polynomial equation as a chain of linear ones, each starting from the state last measured."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qalgos.algorithms.ode.pieces import Piece, Runs
from qalgos.algorithms.ode.steps import Steps, find_steps
from qalgos.algorithms.ode.structure import Field
from qalgos.errors import LimitError, RunError
from qalgos.host.progress import progress
from qalgos.numerics.stepping import carleman
from qalgos.numerics.stepping.accuracy import estimate_growth
from qalgos.numerics.stepping.carleman import Linearised
from qalgos.numerics.stepping.history import SCAN
from qalgos.numerics.stepping.schemes import METHODS
from qalgos.numerics.vectors import compute_norm

_MONOMIALS = 20  # Sets the order. More make each run longer than the restarts that they save.
_UNKNOWNS = 128  # Of one run, unless two blocks are already more.
_HIGHEST = 4  # With restarts, whose error goes as the length to twice the order.
_NOISE_GROWTH = 3  # The most by which a segment may magnify the noise of its own shots.
_MOST_RUNS = 2000
_SHORTEST = 1e-6  # A segment's share of the span, below which y is taken to blow up.


class Chain(NamedTuple):
    """The pieces of a solution.

    Attributes:
        errors, noises: At the end of each piece, the estimated error and the part from shots.
        runs: Those that were rejected included.
    """

    pieces: list[Piece]
    order: int
    errors: list[float]
    noises: list[float]
    runs: int


def chain(
    field: Field, y0: np.ndarray, start: float, stop: float, each: float, runs: Runs
) -> Chain:
    """Segments that err by about ``each`` of the largest ‖y‖ so far."""
    size, span = len(y0), stop - start
    fitting = [k for k in range(2, _HIGHEST + 1) if carleman.count_monomials(size, k) <= _MONOMIALS]
    order, pieces, errors, noises = max(fitting, default=2), list[Piece](), [], []
    t, y, largest, h = start, y0, compute_norm(y0), math.inf
    spreads = np.zeros((2, size, size))  # Of the errors and of the noise, as covariances.
    sampled = bool(runs.options.shots)
    order = 2 if sampled else order  # Shots spent on higher monomials would only add noise.
    whole = _linearise_whole_span(field, y0, span, each)
    with progress("Integrating") as task:
        for count in itertools.count(1):
            local, h = (
                (whole, abs(span)) if whole else _linearise_about(field, t, y, h, stop, order)
            )
            if h < _SHORTEST * abs(span) or count > _MOST_RUNS:
                raise RunError(
                    f"The solution blows up, or turns too stiff, near t = {t:.6g}, where its norm "
                    f"is {compute_norm(y):.3g}. End the span before that."
                )
            end = stop if h >= abs(stop - t) * (1 - 1e-9) else t + math.copysign(h, span)
            whole, scale = None, largest or _find_top_speed(field, t, end, y) * h or 1.0
            inner = min(0.01, each * scale / local.radius / 4)
            scan = max(64, round(SCAN * h / abs(span) / 4))
            steps = _fit_steps(local, y, t, end, inner, runs, scan)
            if not steps or (sampled and estimate_growth(steps.stepper)[-1] > _NOISE_GROWTH):
                h /= 2
                continue
            piece = replace(runs.solve(steps, inner), centre=local.centre, radius=local.radius)
            error = _estimate_truncation(local, piece)
            noise = compute_norm(piece.bars("stderr")[:, -1])
            sampled |= bool(piece.result.shots)
            if not error <= (allowed := each * scale + 3 * noise):
                h *= max(0.3, 0.85 * (allowed / error) ** (0.5 / order))
                continue
            flow = _compute_flow(field, piece)
            added = np.array([error + inner * local.radius / 2, noise])[:, None, None] ** 2
            spreads = flow @ spreads @ flow.conj().T + added * np.eye(size)
            errors.append(math.sqrt((len(pieces) + 1) * np.linalg.norm(spreads[0], 2)))
            noises.append(math.sqrt(np.linalg.norm(spreads[1], 2)))
            pieces.append(piece)
            states = piece.y(piece.stepper.times)
            t, y, largest = end, states[:, -1], max(largest, *map(compute_norm, states.T))
            if t == stop:
                return Chain(pieces, local.order, errors, noises, count)
            h *= min(2.0, 0.85 * (allowed / (error or 1e-300)) ** (0.5 / order))
            task.total, task.done = count * span / (t - start), count - 1
            task.advance()
    raise AssertionError


def _linearise_whole_span(
    field: Field, y0: np.ndarray, span: float, tol: float
) -> Linearised | None:
    """The linearisation for the whole span, if damping outweighs the rest (Liu et al.'s R < 1)."""
    if not (field.steady and field.steady_constant and (radius := compute_norm(y0))):
        return None
    parts = carleman.bound_parts(terms := field.terms(field.inside))
    linear = math.copysign(1, span) * carleman.differentiate(terms, 0 * y0)
    damping = -np.linalg.eigvalsh(linear + linear.conj().T)[-1] / 2
    rest = (np.polyval(parts[::-1], radius) - parts[1] * radius) / radius
    if not 0 < rest < damping:
        return None
    order = max(2, math.ceil((field.degree - 1) * math.log(tol) / math.log(rest / damping)))
    few = carleman.count_monomials(len(y0), order) <= _MONOMIALS
    return Linearised(field.terms, True, 0 * y0, 2 * radius, order) if few else None


def _find_top_speed(field: Field, start: float, stop: float, y: np.ndarray) -> float:
    return max(compute_norm(field.call(t, y)) for t in np.linspace(start, stop, 9))


def _linearise_about(
    field: Field, t: float, y: np.ndarray, h: float, stop: float, order: int
) -> tuple[Linearised, float]:
    """The linearisation about a state, and a length for which it can converge."""
    h, constant = min(h, abs(stop - t)), field.steady and field.steady_constant
    times = t + math.copysign(h, stop - t) * np.linspace(0, 1, 1 if constant else 9)
    each = [carleman.bound_parts(carleman.recentre(field.terms(own), y)) for own in times]
    parts = np.max([np.pad(own, (0, field.degree + 1 - len(own))) for own in each], axis=0)
    push = max(parts[0], 1e-12 * (compute_norm(y) or 1) / h)
    # At this distance the nonlinear terms grow as large as the constant one.
    reach = min((push / (parts[d] or 1e-300)) ** (1 / d) for d in range(2, len(parts)))
    if h > (longest := 1.5 * reach / push):
        return _linearise_about(field, t, y, max(0.99 * longest, h / 4), stop, order)
    return Linearised(field.terms, constant, y, min(reach, 3 * push * h), order), h


def _fit_steps(
    local: Linearised, y: np.ndarray, start: float, stop: float, tol: float, runs: Runs, scan: int
) -> Steps | None:
    """None if the segment has too many unknowns."""
    size = carleman.count_monomials(len(y), local.order)
    if (room := runs.request.room(size)) < 2:
        raise LimitError(
            f"With {len(y)} unknowns, even Carleman's second order has {size:,} monomials, which "
            "is too many. Use fewer unknowns."
        )
    most = min(room, max(2, _UNKNOWNS // size))
    return find_steps(local.equation(y, start, stop, scan), METHODS["pade8"], "pade8", tol, most)


def _estimate_truncation(local: Linearised, piece: Piece) -> float:
    """The integral of the measured solution's residual, which the dropped monomials cause."""
    start, stop = piece.stepper.times[[0, -1]]
    nodes, weights = np.polynomial.legendre.leggauss(2 * piece.stepper.steps + 4)
    times = start + (stop - start) * (nodes + 1) / 2
    sizes = list(map(compute_norm, map(local.residual, times, piece.whole(times).T)))
    return float(weights @ sizes) * abs(stop - start) / 2


def _compute_flow(field: Field, piece: Piece) -> np.ndarray:
    """What becomes of a small error along a piece, by the Jacobian at the measured states."""
    edges = np.linspace(piece.stepper.times[0], piece.stepper.times[-1], 9)
    middles, flow = (edges[1:] + edges[:-1]) / 2, np.eye(len(piece.centre))
    for t, y in zip(middles, piece.y(middles).T, strict=True):
        jacobian = carleman.differentiate(field.terms(t), y)
        flow = scipy.linalg.expm((edges[1] - edges[0]) * jacobian) @ flow
    return flow
