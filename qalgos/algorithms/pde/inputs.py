"""The arguments of ``solve_pde``, checked and put on a grid."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction

import qalgos
from qalgos.circuits.gates import CircuitLike
from qalgos.circuits.transforms.inputs import read_right_side
from qalgos.errors import InputError, LimitError
from qalgos.inputs import checks
from qalgos.numerics.modes import MAX_POINTS

Data: TypeAlias = CircuitLike | Callable[..., ArrayLike] | str | PathLike[str]
"""Values on a grid: an array, a function of the coordinates, a file's path, or a circuit."""

EQUATIONS = ("poisson", "heat", "wave", "advection")
_BOUNDARIES = ("dirichlet", "neumann", "periodic")
_MOST_AXES = 3
_MOST_TIMES = 200  # Each has circuits of its own.


@dataclass(frozen=True)
class Side:
    """One axis of the domain.

    Attributes:
        kind: As in ``numerics.modes``.
        walls: The value, or the outward derivative, at its two ends.
    """

    points: int
    kind: str
    length: float
    coefficient: float
    walls: tuple[complex, complex]

    @property
    def spacing(self) -> float:
        return self.length / (self.points + (self.kind == "nodes"))

    def list_coordinates(self) -> np.ndarray:
        return self.spacing * (np.arange(self.points) + (1 if self.kind == "nodes" else 0.5))


@dataclass(frozen=True, eq=False)
class Pde:
    """An equation, with its data as flat vectors or as circuits. Poisson's has no ``times``.

    Attributes:
        functions: What ``values`` and ``velocity`` were sampled from, where that was a function.
    """

    equation: str
    sides: tuple[Side, ...]
    values: np.ndarray | Gate
    velocity: np.ndarray | Gate | None
    times: np.ndarray | None
    shift: float
    functions: tuple[Callable | None, Callable | None] = (None, None)


def read_pde(
    equation: str,
    values: Data,
    *,
    length: ArrayLike,
    points: int | Sequence[int] | None,
    boundary: str | Sequence[str],
    t_eval: ArrayLike | None,
    coefficient: ArrayLike,
    boundary_values: object,
    shift: float,
    velocity: Data | None,
) -> Pde:
    checks.choice(equation, "equation", EQUATIONS)
    shift = checks.between(shift, "shift", -math.inf)
    for name, given, owner in (
        ("shift", shift, "poisson"),
        ("velocity", velocity is not None, "wave"),
    ):
        if given and equation != owner:
            raise InputError(f"{name} belongs to the {owner} equation. Leave it out.")
    times, values = _read_times(equation, t_eval), _load(values, "values")
    shape = _read_shape(values, points, length, boundary)
    count = len(shape)
    lengths = [checks.between(own, "length") for own in _spread(length, count, "length")]
    kinds = _read_kinds(boundary, shape, values)
    coefficients = _read_coefficients(equation, coefficient, count)
    sides = tuple(
        map(_read_side, shape, kinds, lengths, coefficients, _read_walls(boundary_values, count))
    )
    if equation == "advection" and any(s.coefficient and s.kind != "periodic" for s in sides):
        raise InputError(
            "Advection needs boundary='periodic' along each axis of the flow, since at a wall it "
            "has no waves as eigenvectors. For an inflow, give its matrix to solve_ode."
        )
    start = sample(values, sides, "values")
    if isinstance(start, Gate) and any(any(side.walls) for side in sides):
        raise InputError("With boundary values, the data must be an array or a function.")
    speed = None if velocity is None else sample(_load(velocity, "velocity"), sides, "velocity")
    functions = (values if callable(values) else None, velocity if callable(velocity) else None)
    return Pde(equation, sides, start, speed, times, shift, functions)


def _read_times(equation: str, t_eval: ArrayLike | None) -> np.ndarray | None:
    if equation == "poisson":
        if t_eval is not None:
            raise InputError("Poisson's equation has no time. Leave out t_eval.")
        return None
    if t_eval is None:
        raise InputError(f"The {equation} equation needs t_eval: a time, or a list of times.")
    if np.iscomplexobj(times := checks.vector(t_eval, "t_eval")):
        raise InputError("t_eval must hold real times.")
    if equation == "heat" and times.min() < 0:
        raise InputError(
            f"Heat cannot run backwards to the negative time {times.min():g}: short waves would "
            "grow without bound. Give times from 0 on."
        )
    if len(times) > _MOST_TIMES:
        raise LimitError(
            f"t_eval has {len(times):,} times; the limit is {_MOST_TIMES}. Give fewer."
        )
    return times


def _load(values: Data, name: str) -> Any:
    """An array, unless it is a function or a circuit."""
    if isinstance(values, str | PathLike):
        return np.asarray(qalgos.files.read_grid(values))
    if callable(values) or isinstance(values, QuantumCircuit | Instruction):
        return values
    return checks.array(values, name).squeeze()  # No axis has one point, so a column is a line.


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _spread(value: Any, count: int, name: str) -> list[Any]:
    """An entry for each axis."""
    if _is_list(value) and len(value) != count:
        raise InputError(
            f"{name} has {len(value)} entries, but the grid has {count} ax{'ie'[count > 1]}s. Give "
            "one for each axis, or one for all."
        )
    return list(value) if _is_list(value) else [value] * count


def _read_shape(values: Any, points: Any, *by_axis: Any) -> tuple[int, ...]:
    if points is None and isinstance(values, np.ndarray) and values.ndim:
        points = values.shape
    elif points is None and hasattr(values, "num_qubits"):
        points = (2**values.num_qubits,)
    elif points is None:
        raise InputError(
            "Give points: how many the grid has along each axis, such as 32 or (16, 8)."
        )
    counts = [len(own) for own in (points, *by_axis) if _is_list(own)]
    count = counts[0] if counts else _count_coordinates(values)
    if not 1 <= count <= _MOST_AXES:
        raise InputError(f"The grid has {count} axes. Give it one, two or three.")
    shape = tuple(checks.integer(own, "points", 1) for own in _spread(points, count, "points"))
    if math.prod(shape) > MAX_POINTS:
        raise LimitError(f"The grid has {math.prod(shape):,} points; the limit is {MAX_POINTS:,}.")
    return shape


def _count_coordinates(values: Any) -> int:
    """The axes of an array, or the arguments that a function needs."""
    if isinstance(values, np.ndarray | np.ufunc):
        return max(values.ndim, 1) if isinstance(values, np.ndarray) else values.nin
    try:
        parameters = inspect.signature(values).parameters.values()
    except (TypeError, ValueError):  # A circuit, or a function in C.
        return 1
    return (
        sum(own.default is own.empty and own.kind < own.VAR_POSITIONAL for own in parameters) or 1
    )


def _read_kinds(boundary: Any, shape: tuple[int, ...], values: Any) -> list[str]:
    given, count = list(boundary) if _is_list(boundary) else [], len(shape)
    if callable(values):
        on_a_line = count == 1 or not _takes(values, count)
    else:
        on_a_line = getattr(values, "shape", None) == shape[:1]
    if any(map(_is_list, given)) or (len(given) == 2 and given[0] != given[1] and on_a_line):
        raise InputError(
            "boundary takes one kind for each axis, which holds at both its ends. For ends of "
            "two kinds, build the matrix, and give that to solve or solve_ode."
        )
    kinds = _spread(boundary, count, "boundary")
    return [checks.choice(own, "boundary", _BOUNDARIES) for own in kinds]


def _read_coefficients(equation: str, coefficient: Any, count: int) -> list[float]:
    if callable(coefficient) or np.shape(checks.array(coefficient, "coefficient")) not in (
        (),
        (count,),
    ):
        raise InputError(
            "coefficient must be a number, or one for each axis. One that varies has no waves as "
            "eigenvectors: build its matrix, and give that to solve or solve_ode."
        )
    low = -math.inf if equation == "advection" else 0
    if equation == "advection" and not _is_list(coefficient):
        coefficient = [coefficient] + [0] * (count - 1)
    return [
        checks.between(own, "coefficient", low)
        for own in _spread(coefficient, count, "coefficient")
    ]


def _read_walls(given: Any, count: int) -> list[tuple[complex, complex]]:
    given = [given] if count == 1 and _is_list(given) and len(given) == 2 else given
    ends = [
        own if callable(own) else checks.vector(own, "boundary_values")
        for own in _spread(given, count, "boundary_values")
    ]
    if any(callable(own) or len(own) > 2 for own in ends):
        raise InputError(
            "boundary_values must be constant: for each axis a number, or a pair for its two ends."
        )
    return [(own[0].item(), own[-1].item()) for own in ends]


def _read_side(
    points: int, kind: str, length: float, coefficient: float, walls: tuple[complex, complex]
) -> Side:
    powers = 2 ** np.arange(1, MAX_POINTS.bit_length())
    allowed = np.union1d(powers, powers[1:] - 1) if kind == "dirichlet" else powers
    if points not in allowed:
        nearest = sorted(allowed, key=lambda own: (abs(own - points), -own))
        sizes = "2ⁿ or 2ⁿ − 1" if kind == "dirichlet" else "2ⁿ"
        raise InputError(
            f"The transform cannot take {points} points on a {kind} axis, only {sizes}. The "
            f"nearest are {nearest[0]} and {nearest[1]}."
        )
    if kind == "periodic" and any(walls):
        raise InputError("A periodic axis has no boundary. Give it 0 in boundary_values.")
    return Side(points, "nodes" if points % 2 else kind, length, coefficient, walls)


def sample(values: Any, sides: tuple[Side, ...], name: str) -> np.ndarray | Gate:
    """The data as a flat vector with a value for each point, or as a gate."""
    shape = tuple(side.points for side in sides)
    size, text = math.prod(shape), " x ".join(map(str, shape))
    if isinstance(values, QuantumCircuit | Instruction):
        if 2**values.num_qubits != size:
            raise InputError(
                f"The circuit for {name} has {2**values.num_qubits} amplitudes, but the grid is "
                f"{text}. Give it one for each point."
            )
        return read_right_side(values, (size, size))
    if callable(values):
        mesh = np.meshgrid(*(side.list_coordinates() for side in sides), indexing="ij")
        values = checks.array(_call_on_grid(values, mesh, name), name)
    if values.shape not in ((), shape, (size,)):
        raise InputError(f"{name} has the shape {values.shape}, but the grid is {text}.")
    return np.resize(values, size)


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # It has no signature.
        pass
    return True


def _call_on_grid(function: Callable[..., Any], mesh: Sequence[np.ndarray], name: str) -> Any:
    if not _takes(function, len(mesh)):
        raise InputError(f"The function for {name} must take {len(mesh)} coordinates.")
    try:
        return function(*mesh)
    except (TypeError, ValueError):  # It takes one point at a time, as with math or an if.
        return np.vectorize(function, otypes=[complex])(*mesh)
