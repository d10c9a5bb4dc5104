"""Each equation's solution as a sum of terms f(A)·data, where A is a stencil on the grid.

    poisson      A·u = b + g            u = A⁻¹·(b + g)
    heat         u′ = −A·u + g          u = exp(−At)·u₀ + A⁻¹(1 − exp(−At))·g
    wave         u″ = −A·u + g          u = cos(Ωt)·u₀ + Ω⁻¹sin(Ωt)·v₀ + A⁻¹(1 − cos(Ωt))·g,  Ω = √A
    advection    u′ = −A·u              u = exp(−At)·u₀

g is what the boundary values add next to the walls. It is mostly short waves, of which few shots
would be good. So where a polynomial w meets those values, the circuits solve for u − w instead.

Reference: LeVeque, Finite Difference Methods for Ordinary and Partial Differential Equations.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import Gate
from qiskit.quantum_info import Statevector
from scipy.special import exprel

from qalgos.algorithms.pde.inputs import Pde, Side
from qalgos.algorithms.pde.sampling import estimate_sampling_errors
from qalgos.circuits.transforms.fourier import Factors
from qalgos.errors import InputError, LimitError
from qalgos.numerics.filters.tables import Smoothness, measure_smoothness
from qalgos.numerics.modes import SECOND_DIFFERENCE, Axis, Grid, add_along
from qalgos.numerics.vectors import compute_norm, normalise

_ROUND_OFF = 1e-13  # Of a sum, over its terms.
_NEGLIGIBLE = 1e-9  # A source's mean or a shifted eigenvalue, over its own scale. Typing leaves it.
_CHECKED_QUBITS = 16  # Of a circuit whose mean is found by simulating it.
_FASTEST_DECAY = 700  # exp of minus this is the least that a double holds.

Response = Callable[[np.ndarray], np.ndarray]
"""f, for an array of eigenvalues."""


@dataclass(frozen=True, eq=False)
class Term:
    """f(A)·data, for the ``moment``-th time. f is ``peak`` times the product of the ``factors``.

    Attributes:
        least: A bound on ‖f(A)·data‖/(peak·‖data‖) from below.
        given: Which of the caller's data it holds: 0 for the values, 1 for the velocity. None for
            what the walls add.
    """

    moment: int
    data: np.ndarray | Gate
    respond: Response
    factors: Factors
    peak: float
    least: float = 0.0
    given: int | None = 0


def build_operator(pde: Pde) -> Grid:
    """A. Poisson's shift is part of the first axis."""

    def build_axis(side: Side, shift: float) -> Axis:
        if pde.equation == "advection":  # A central difference.
            slope = side.coefficient / (2 * side.spacing)
            return Axis(side.points, side.kind, {-1: -slope, 1: slope})
        weights = {o: a * _get_strength(pde, side) for o, a in SECOND_DIFFERENCE.items()}
        return Axis(side.points, side.kind, weights | {0: weights[0] + shift})

    return Grid(tuple(build_axis(side, pde.shift * (k == 0)) for k, side in enumerate(pde.sides)))


def _get_strength(pde: Pde, side: Side) -> float:
    return float(side.coefficient ** (2 if pde.equation == "wave" else 1) / side.spacing**2)


def lift_walls(pde: Pde) -> tuple[np.ndarray | None, np.ndarray | None]:
    """w, if it helps; and the source g − A·w that is left, if any is."""
    if not any(any(side.walls) for side in pde.sides):
        return None, None
    source = add_along([_build_wall_source(pde, side) for side in pde.sides]).ravel()
    mesh = np.meshgrid(
        *(side.list_coordinates() / side.length for side in pde.sides), indexing="ij"
    )
    shapes = [np.ones(len(source)), *(x.ravel() ** power for x in mesh for power in (1, 2))]
    plain = build_operator(replace(pde, shift=0.0))
    images = np.transpose([plain @ shape for shape in shapes])
    lift = np.linalg.lstsq(images, source, _ROUND_OFF)[0] @ shapes
    if plain.list_present().flat[0]:  # No wall fixes the constant.
        lift = lift - lift.mean()
    if (left := compute_norm(rest := source - plain @ lift)) > compute_norm(source) / 2:
        return None, source
    rest = rest * (left > _ROUND_OFF * compute_norm(source)) - pde.shift * lift
    return lift, rest if rest.any() else None


def _build_wall_source(pde: Pde, side: Side) -> np.ndarray:
    """The part of the value beyond each end that the mirror image of the inside does not give."""
    share = {"dirichlet": 2, "nodes": 1, "neumann": side.spacing, "periodic": 0}[side.kind]
    source = np.zeros(side.points, np.result_type(*side.walls))
    source[[0, -1]] = side.walls
    return share * _get_strength(pde, side) * source


def prepare_poisson(pde: Pde, source: np.ndarray | None) -> tuple[Grid, np.ndarray | Gate, float]:
    """A regular A, its right side, and its least eigenvalue in size."""
    grid, b = build_operator(pde), pde.values if source is None else pde.values + source
    sizes = np.sort(np.abs(grid.list_eigenvalues()[grid.list_present()]))
    if pde.shift and sizes[0] < max(_NEGLIGIBLE * abs(pde.shift), _ROUND_OFF * sizes[-1] / 10):
        raise InputError(
            f"The shift {pde.shift:g} is resonant: on this grid it cancels an eigenvalue of −c·Δ, "
            "so there is no unique solution. Move the shift a little."
        )
    if sizes[0]:
        return grid, b, sizes[0]
    if isinstance(b, Gate) and b.num_qubits > _CHECKED_QUBITS:
        raise LimitError(
            "With no Dirichlet boundary the source's mean must be 0, which cannot be checked for a "
            f"circuit of over {_CHECKED_QUBITS} qubits. Give an array, or a shift."
        )
    known = Statevector(b).data if isinstance(b, Gate) else b
    scale = compute_norm(known) + (0 if source is None else compute_norm(source))
    if abs(mean := known.mean()) * math.sqrt(len(known)) > _NEGLIGIBLE * scale:
        raise InputError(
            f"The source has the mean {mean:.3g}, with any flux at the walls. With no Dirichlet "
            "boundary nothing can balance that. Subtract the mean, or give a shift."
        )
    return replace(grid, level=sizes[1]), b, sizes[1]


def list_terms(pde: Pde, lift: np.ndarray | None, source: np.ndarray | None) -> list[Term]:
    """Those of an equation in time, with the last time first."""
    grid, start = build_operator(pde), pde.values if lift is None else pde.values - lift
    terms, times = [], np.zeros(0) if pde.times is None else pde.times
    for moment, time in reversed(list(enumerate(times.tolist()))):
        own = [(_oscillate if pde.equation == "wave" else _decay)(grid, moment, start, time)]
        for data, respond in _list_sources(pde, source, time) if time else ():
            given = 1 if data is pde.velocity else None
            own.append(replace(_tabulate(grid, moment, data, respond), given=given))
        # A sum may be far smaller than its terms, so then none of them is let off lightly.
        terms += own if len(own) == 1 and lift is None else [replace(t, least=0.0) for t in own]
    return terms


def _list_sources(
    pde: Pde, source: np.ndarray | None, time: float
) -> Iterator[tuple[np.ndarray | Gate, Response]]:
    def sinc(values: np.ndarray) -> np.ndarray:
        return np.sinc(np.sqrt(values) * time / np.pi)

    if pde.velocity is not None:
        yield pde.velocity, lambda values: time * sinc(values)
    if source is not None and pde.equation == "wave":
        yield source, lambda values: (time * sinc(values / 4)) ** 2 / 2
    elif source is not None and pde.equation == "heat":
        yield source, lambda values: time * exprel(-time * values)


def _tabulate(grid: Grid, moment: int, data: np.ndarray | Gate, respond: Response) -> Term:
    values = respond(grid.list_eigenvalues()) * grid.list_present()
    peak = float(np.abs(values).max())
    least = float(np.abs(values[grid.list_present()]).min()) / peak
    return Term(moment, data, respond, {tuple(range(len(grid.axes))): values / peak}, peak, least)


def _oscillate(grid: Grid, moment: int, data: np.ndarray | Gate, time: float) -> Term:
    term = _tabulate(grid, moment, data, lambda values: np.cos(np.sqrt(values) * time))
    square = 1 - time**2 * _compute_mean_eigenvalue(grid, data)  # Since cos² x ≥ 1 − x².
    return replace(term, least=max(term.least, math.sqrt(max(square, 0))))


def _decay(grid: Grid, moment: int, data: np.ndarray | Gate, time: float) -> Term:
    """exp(−At) is a product over the axes, so each has a small table of its own."""
    factors, slowest = dict[tuple[int, ...], np.ndarray](), 0.0
    for k, axis in enumerate(grid.axes):
        values, present = axis.list_eigenvalues(), axis.list_present()
        slowest += (rate := float(values[present].real.min())) * np.isrealobj(values)
        factors[k,] = np.exp(-time * (values - rate * np.isrealobj(values)) * present)
    # By Jensen's inequality, the data decay no faster than their mean eigenvalue.
    mean = _compute_mean_eigenvalue(grid, data)
    least, peak = np.exp(-np.clip([time * (mean - slowest), time * slowest], 0, _FASTEST_DECAY))
    return Term(moment, data, lambda values: np.exp(-time * values), factors, peak, least)


def _compute_mean_eigenvalue(grid: Grid, data: np.ndarray | Gate) -> float:
    """Of the real parts, as the data weigh them. Of a circuit, only the largest is known."""
    if isinstance(data, Gate):
        return float(grid.list_eigenvalues().real.max())
    return float(np.vdot(unit := normalise(data), grid @ unit).real)


def list_sampling_errors(pde: Pde) -> list[np.ndarray]:
    """How far sampling has moved each wave: of the values, and of the velocity."""
    grid = build_operator(pde)
    return [
        estimate_sampling_errors(pde.sides, grid, data, function)
        for data, function in zip((pde.values, pde.velocity), pde.functions, strict=True)
    ]


def estimate_grid_error(
    pde: Pde, data: np.ndarray | Gate, respond: Response, sampling: np.ndarray | None
) -> float:
    """About the distance of f(A)·data from the continuous solution.

    Args:
        sampling: The data's entry of ``list_sampling_errors``, if it has one.
    """
    by_stencil = _estimate_stencil_error(pde, data, respond)
    if sampling is None or not sampling.any():
        return by_stencil
    eigenvalues = build_operator(pde).list_eigenvalues()
    # Poisson's solution has no constant part where the constant's eigenvalue is 0.
    moved = (sampling > 0) & ((eigenvalues != 0) | (pde.equation != "poisson"))
    return math.hypot(by_stencil, np.linalg.norm(respond(eigenvalues[moved]) * sampling[moved]))


def _estimate_stencil_error(pde: Pde, data: np.ndarray | Gate, respond: Response) -> float:
    """About the norm by which f(A)·data would change with the true derivatives' eigenvalues."""
    grid = build_operator(pde)

    def list_true_eigenvalues(side: Side, axis: Axis) -> np.ndarray:
        angles = axis.list_angles()
        if pde.equation == "advection":
            return 1j * side.coefficient * angles / side.spacing
        return _get_strength(pde, side) * angles**2

    true = add_along(list(map(list_true_eigenvalues, pde.sides, grid.axes))) + pde.shift
    own, present = grid.list_eigenvalues(), grid.list_present()
    differs = present & (true != own) & (true != 0) & (own != 0)
    change = np.abs(respond(true[differs]) - respond(own[differs]))
    smoothness = Smoothness() if isinstance(data, Gate) else measure_smoothness(grid, data)
    size = 1.0 if isinstance(data, Gate) else compute_norm(data)
    # The most that any one wave can hold of data that smooth.
    roughness = grid.build_laplacian().list_eigenvalues()[differs]
    excess = np.maximum(roughness / smoothness.first, roughness**2 / smoothness.second)
    return size * float(np.max(change / np.maximum(excess, 1), initial=0))
