"""HHL with exp(iAt) synthesised from a classical decomposition of A.

Phase estimation writes each eigenvalue λ into a clock, whose value y turns a flag to the amplitude
g_y. Post-selection leaves f(A)·b, with f(λ) = Σ_y P(y|λ)·g_y, and the g_y are fitted to f = C/λ.

Reference: Harrow, Hassidim and Lloyd, arXiv:0811.3171.
"""

import numpy as np

from qalgos.algorithms.linear.routes.base import Options, Route, Solver, System
from qalgos.circuits.inversion.dense import DenseInversion
from qalgos.errors import InputError, LimitError, warn
from qalgos.numerics.filters import ClockFilter, count_hhl_gates, design_filter, find_smallest_tol
from qalgos.numerics.scaling import scale
from qalgos.numerics.spectrum import require_solvable
from qalgos.numerics.windows import as_window
from qalgos.runs import Miss

KIND = "hhl", True  # Route.method and Route.diagonalised.


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method == "hhl" and not isinstance(A, System)


def respond(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    if not (route.window and route.evolution_time) or route.amplitudes is None:
        raise InputError("This route has no clock, so it has no filter of HHL's.")
    window, time = as_window(route.window), route.evolution_time
    clock = ClockFilter(window, time, route.shift, route.amplitudes, route.constant)
    return clock.response(eigenvalues)


def build(A: np.ndarray, options: Options) -> Solver:
    tol, rcond, settings = options.tol, options.rcond, options.settings
    if A.any() and not 1e-290 < np.abs(A).max() < 1e290:
        raise InputError("A's entries lie at the edge of floating point. Change its units.")
    # A time or a constant is given in A's own units, and the textbook does not scale.
    textbook = settings.angles == "textbook"
    as_given = textbook or settings.evolution_time or settings.constant
    scaled = scale(A, tol, rcond, options.equilibrate and not as_given)
    spectrum = scaled.spectrum
    require_solvable(spectrum, rcond)
    bounds = spectrum.bounds
    floor = scaled.stretch * find_smallest_tol(bounds.condition_number)
    if scaled.stretch > 1 and tol < floor:
        raise LimitError(
            f"A's columns differ in scale by {scaled.stretch:.2g}, so tol = {tol:g} is lost in "
            "round-off.",
            tol=f"use a tol of at least {1.05 * floor:.2g}" if floor < 0.9 else "",
            units="change the units of the unknowns",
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
        remedy = "Leave the settings to be chosen."
        warn(str(Miss(tol, error_bound, "the clock was set by hand", remedy)))
    mirrored = -values if spectrum.dilated else np.zeros(0)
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
        eigenvalues=np.concatenate([spectrum.values, mirrored]),
        dropped=spectrum.dropped,
    )
    return Solver(
        DenseInversion(spectrum, design),
        route,
        min(1.0, design.constant / bounds.low),
        error_bound,
        scaled.rows,
        scaled.columns if (scaled.columns != 1).any() else None,
        gates=count_hhl_gates(spectrum.width, design.bits, design.window),
    )
