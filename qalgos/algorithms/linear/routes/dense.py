"""From a checked matrix to the circuit that inverts it."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qalgos.algorithms.linear.readout import Inversion
from qalgos.algorithms.linear.routes.base import Route
from qalgos.algorithms.linear.routes.bounds import ResidualCheck, singular_floor
from qalgos.circuits.encodings.base import Structured
from qalgos.circuits.inversion.dense import DenseInversion
from qalgos.circuits.inversion.qsvt import QsvtInversion
from qalgos.circuits.inversion.walk import WalkInversion, walk_filter
from qalgos.errors import InputError, LimitError, QalgosWarning
from qalgos.numerics.filters.design import design_filter, smallest_tol
from qalgos.numerics.filters.polynomial import MAX_DEGREE, inverse_polynomial, phases_of
from qalgos.numerics.filters.settings import Settings
from qalgos.numerics.scaling import scale
from qalgos.numerics.spectrum import require_solvable


@dataclass(frozen=True, eq=False)
class Solver:
    """An inversion of diag(rows)·A·diag(columns), with what is known of it.

    Attributes:
        gain: The largest amplitude of success.
        error_bound: On the relative error of x.
    """

    inversion: Inversion
    route: Route
    gain: float
    error_bound: float
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    check: ResidualCheck | None = None


def dense_solver(
    A: np.ndarray, tol: float, rcond: float | None, settings: Settings, equilibrate: bool
) -> Solver:
    """HHL with exp(iAt) synthesised from a decomposition of A."""
    if A.any() and not 1e-290 < np.abs(A).max() < 1e290:
        raise InputError("A's entries lie at the edge of floating point. Change its units.")
    # A time or a constant is given in A's own units, and the textbook does not scale.
    textbook = settings.angles == "textbook"
    as_given = textbook or settings.evolution_time or settings.constant
    scaled = scale(A, tol, rcond, equilibrate and not as_given)
    spectrum = scaled.spectrum
    require_solvable(spectrum, rcond)
    bounds = spectrum.bounds
    if scaled.stretch > 1 and tol < (
        floor := scaled.stretch * smallest_tol(bounds.condition_number)
    ):
        way_out = (
            f"Use a tol of at least {1.05 * floor:.2g}, or change" if floor < 0.9 else "Change"
        )
        raise LimitError(
            f"A's columns differ in scale by {scaled.stretch:.2g}, so tol = {tol:g} is lost in "
            f"round-off. {way_out} the units of the unknowns."
        )
    if settings.constant and settings.constant < 1e-6 * bounds.low:
        raise InputError(
            f"With constant below {1e-6 * bounds.low:.2g}, no shot would succeed. Raise it."
        )
    design = design_filter(bounds, tol / scaled.stretch, spectrum.width, settings)

    # The eigenvalues only sharpen the reported bound; the angles are already fixed.
    values = spectrum.nonzero
    error = np.abs(design.response(values) * (values / design.constant) - 1).max()
    error_bound = scaled.stretch * float(error + 1e-14 * bounds.high / design.constant)
    if error_bound > tol and not textbook:
        warnings.warn(
            f"These settings bound the error by {error_bound:.2g}, not by tol = {tol:g}. Use more "
            "clock qubits, or leave the settings to be chosen.",
            QalgosWarning,
            stacklevel=4,
        )
    route = Route(
        method="hhl",
        constant=design.constant,
        condition_number=bounds.condition_number,
        diagonalised=True,
        equilibrated=scaled.equilibrated,
        clock_qubits=design.bits,
        window=str(design.window),
        evolution_time=design.time,
        shift=design.shift,
        amplitudes=design.amplitudes,
        eigenvalues=np.concatenate([spectrum.values, -values])
        if spectrum.dilated
        else spectrum.values,
    )
    return Solver(
        DenseInversion(spectrum, design),
        route,
        min(1.0, design.constant / bounds.low),
        error_bound,
        scaled.rows,
        scaled.columns if (scaled.columns != 1).any() else None,
    )


def encoded_solver(
    matrix: Structured, method: str, tol: float, bounds: Any, settings: Settings
) -> Solver:
    """QSVT, or HHL on the walk operator. A is reached only through its block encoding."""
    allowed = Settings() if method == "qsvt" else Settings(settings.clock_qubits, settings.window)
    if settings != allowed:
        raise InputError(
            "These settings belong to the dense HHL circuit. With a block encoding, QSVT takes "
            "none, and HHL takes clock_qubits and window."
        )
    bound, source = singular_floor(matrix, bounds, math.log(4 / tol) / (MAX_DEGREE + 500))
    floor = bound / matrix.scale
    inversion: Inversion
    if method == "qsvt":
        # Half of tol, since this error is largest just where x is: at the smallest value.
        polynomial = inverse_polynomial(floor, tol / 2)
        if tol < (least := max(1e-10, 1e-12 / floor)):
            raise LimitError(
                f"tol = {tol:.2g} is lost in round-off. Use at least {1.05 * least:.2g}."
            )
        inversion, error = (
            QsvtInversion(matrix, phases_of(polynomial)),
            polynomial.error + least / 2,
        )
        route = Route(
            method, polynomial.constant * matrix.scale, 1 / floor, False, degree=polynomial.degree
        )
    else:
        design = walk_filter(floor, tol, settings)
        inversion, error = WalkInversion(matrix, design), tol
        route = Route(
            method,
            design.constant * matrix.scale,
            1 / floor,
            False,
            False,
            design.bits,
            str(design.window),
            1.0,
            amplitudes=design.amplitudes,
        )
    return Solver(
        inversion,
        replace(route, scale=matrix.scale, bound=bound, bound_source=source),
        min(1.0, route.constant / bound),
        error,
        check=ResidualCheck(matrix, None, bound, source == "analytic", tol),
    )
