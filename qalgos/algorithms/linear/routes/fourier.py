"""The Fourier route: where A is a stencil on a grid, the QFT diagonalises it.

Its eigenvalues λ_k have a closed form, so no clock has to estimate them. A flag is turned to the
amplitude λ_min/λ_k, or to any other function of them that is at most 1.

Reference: Wright, Mc Keever, First, Johnston, Tillay, Chaney, Rosenkranz and Lubasch,
arXiv:2402.19247.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.routes.base import Options, Route, Solver, System
from qalgos.circuits.inversion.fourier import FourierFilter
from qalgos.errors import InputError
from qalgos.numerics.filters.tables import Band, Smoothness, design_table, measure_smoothness
from qalgos.numerics.modes import Grid
from qalgos.numerics.spectrum import list_dropped
from qalgos.numerics.vectors import compute_norm, normalise

KIND = "fourier", False
MAX_POINTS = 2**22
"""Of a grid, whose waves are listed."""

TYPICAL_AMPLITUDE = 0.6
"""‖y‖ for smooth data: from 0.45 to 0.95 for bumps, ramps and constants."""

# Of the error. Preparing b takes what the tables and the transforms leave.
_TABLE_SHARE, _TRANSFORM_SHARE = 0.5, 0.05
_ROUND_OFF = 1e-14  # Of an amplitude after the whole circuit.
_CLEAR = 4  # Times round-off, which leaves room for that of preparing b.
SINGULAR = 1e-14  # A smaller eigenvalue, over the largest, is 0.

Factors = Mapping[tuple[int, ...], np.ndarray]
"""A function of the waves as a product: for some groups of axes, its values along them."""


def accepts(A: np.ndarray | System, options: Options) -> bool:
    return options.method == "encoded" and isinstance(A, System) and A.grid is not None


def respond(route: Route, eigenvalues: np.ndarray) -> np.ndarray:
    return (route.constant / eigenvalues).clip(-1, 1)


def build(system: System, options: Options) -> Solver:
    least = system.norms[0] if options.rcond is None else 0
    solver = invert_grid(system.grid or Grid(()), system.b, options, least)
    success = min(1.0, solver.route.constant * system.guess) ** 2
    return replace(solver, route=replace(solver.route, search=system.search), success=success)


def invert_grid(grid: Grid, b: np.ndarray | Gate, options: Options, least: float) -> Solver:
    """The solver of A·x = b, if ‖x‖ is at least ``least`` times ‖b‖."""
    values, present = grid.list_eigenvalues(), grid.list_present()
    largest = float(np.abs(values[present]).max())
    kept = present & (np.abs(values) > largest * (options.rcond or SINGULAR))
    if options.rcond is None and (kept != present).any():
        raise InputError("A is singular.", rcond="pass rcond=1e-8 (--rcond 1e-8) for least squares")
    floor = float(np.abs(values[kept]).min())
    if options.rcond is None:
        definite = np.isrealobj(values) and not np.ptp(np.sign(values[present]))
        least = max(least, _bound_solution(grid, b, definite), 1 / largest)
    inverse = np.divide(floor, values, out=np.zeros_like(values), where=kept)
    solver = build_filter(
        grid, {tuple(range(len(grid.axes))): inverse}, b, floor, options.tol, floor * least
    )
    route = replace(solver.route, condition_number=largest / floor, bound=floor, scale=largest)
    dropped = list_dropped(np.abs(values[present & ~kept]), largest)
    return replace(solver, route=replace(route, dropped=dropped))


def _bound_solution(grid: Grid, b: np.ndarray | Gate, definite: bool) -> float:
    """On ‖x‖/‖b‖ from below, by one product: b†b = (A†b)†x, or Jensen's inequality."""
    if isinstance(b, Gate):
        return 0.0
    image = grid @ (unit := normalise(b))
    return 1 / (abs(np.vdot(unit, image)) if definite else compute_norm(image))


def build_filter(
    grid: Grid, factors: Factors, b: np.ndarray | Gate, constant: float, tol: float, least: float
) -> Solver:
    """A circuit for x = f(A)·b, whose good shots hold y = constant·x/‖b‖.

    Args:
        factors: Of constant·f, each at most 1 in size.
        least: A bound on ‖y‖ from below. With 0, nothing is left out of the circuit.
    """
    smoothness = Smoothness() if isinstance(b, Gate) else measure_smoothness(grid, b)
    error, transforms = tol * least, 2 * len(grid.axes)
    each = _TABLE_SHARE * error / max(len(factors), 1)
    tables = [design_table(grid, *factor, smoothness, each) for factor in factors.items()]
    longest = {
        own.place: k
        for table in tables
        for own, k in zip(table.lookups, table.longest, strict=True)
    }
    band = Band(grid, tuple(longest.get(k, side) for k, side in enumerate(grid.sides)))
    needed = (own for own in tables if own.cut or own.angles is not None or own.phases is not None)
    inversion = FourierFilter(grid, tuple(needed), _TRANSFORM_SHARE * error / transforms)
    # Where nothing is known of ‖y‖, it is taken to stand clear of round-off. The run will tell.
    least = max(least, _CLEAR * _ROUND_OFF / tol)
    spent = sum(table.error for table in tables) + _TRANSFORM_SHARE * error + _ROUND_OFF
    route = Route("fourier", constant, 1.0, diagonalised=False, bound_source="analytic")
    narrow = band.count_waves() < grid.shape[0]
    return Solver(
        inversion,
        route,
        1.0,
        spent / least,
        gates=inversion.count_gates(),
        success=max(least, TYPICAL_AMPLITUDE) ** 2,
        least=least,
        band=band if narrow else None,
    )
