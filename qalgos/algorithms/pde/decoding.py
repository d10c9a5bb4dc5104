"""The result of ``solve_pde``, and its decoder, which adds up the terms of each time."""

import math
from dataclasses import dataclass

import numpy as np

from qalgos.algorithms.linear import (
    Refined,
    SolveDecoder,
    SolveResult,
)
from qalgos.circuits.observables import Observable
from qalgos.circuits.transforms.route import Route
from qalgos.host.storage import stored
from qalgos.numerics.vectors import compute_norm, pad
from qalgos.runs import (
    LESS_NOISE,
    TRY_REFINEMENT,
    Execution,
    Miss,
    format_number,
    format_numbers,
    format_share,
    format_tol,
    judge_noise,
    tabulate_errors,
)

_LIFTING = "subtracting a polynomial that meets the boundary values, and adding it back"
_RESAMPLING = "comparing the data with a finer sample, only to estimate the grid's error"
_FROM_U = "computing the observable from the measured u, since that is a sum of several terms"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PdeResult(Refined):
    """The solution of a partial differential equation on a grid.

    ``error_bound`` is relative to ‖u‖ at each time, and ``grid_error`` to the largest ‖u‖.

    Attributes:
        u: With the grid's shape, and time as a last axis if there is any.
        stderr: Of each value, from shots alone.
        uncertainty: One sigma from the shots, the circuit and the device; not from the grid.
        grid: For each axis, the coordinates of its points.
        t: The times; None for Poisson's equation.
        error_bound: On the distance from the discrete equation's solution, without noise or shots.
        grid_error: An estimate of that solution's distance from the continuous one.
        success_probability: The share of the main circuit's shots that succeed. That is the
            circuit of the last time.
        expectation, expectation_uncertainty: u†Mu for the observable M, at each time.
    """

    equation: str
    u: np.ndarray
    stderr: np.ndarray
    uncertainty: np.ndarray
    grid: tuple[np.ndarray, ...]
    t: np.ndarray | None
    error_bound: float
    grid_error: float
    success_probability: float
    route: Route
    expectation: np.ndarray | float | None = None
    expectation_uncertainty: np.ndarray | float | None = None

    def split_by_time(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """An array like ``u`` as one for each time, by a name such as ``u(0.1)``."""
        if self.t is None:
            return {"u": values}
        return {f"u({time:.6g})": values[..., k] for k, time in enumerate(self.t)}

    def list_points(self) -> dict[str, np.ndarray]:
        """The coordinates of every point, in the order of ``ravel``, by the axis's name."""
        mesh = np.meshgrid(*self.grid, indexing="ij")
        return dict(zip("xyz", map(np.ravel, mesh), strict=False))

    def answer(self) -> dict[str, str]:
        (name, last), (_, bars) = (
            [*self.split_by_time(values).items()][-1] for values in (self.u, self.uncertainty)
        )
        points = " x ".join(str(len(axis)) for axis in self.grid)
        rows = {name: format_numbers(last.ravel(), bars.ravel())}
        rows |= {"equation": f"{self.equation}, on {points} points"}
        rows |= tabulate_errors(self.stderr, self.uncertainty)
        if self.expectation is not None and self.expectation_uncertainty is not None:
            value, bar = (
                np.ravel(values)[-1] for values in (self.expectation, self.expectation_uncertainty)
            )
            rows[f"{name}†M{name}"] = format_number(value, bar, bool(self.shots))
        bound = {"error bound": f"{self.error_bound:.2g} of the norm{format_tol(self.tol)}"}
        return rows | {
            **(self.tabulate_refinement("the discrete equation") or bound),
            "grid error": f"about {self.grid_error:.1g} of the largest norm",
            "success probability": format_share(self.success_probability, self.shots),
            "method": str(self.route),
        }


@stored(eq=False)
class PdePart:
    """One term of the ``moment``-th time, and the places of its ``circuits`` in the plan.

    Attributes:
        grid_error: The error of this term from the grid, as a norm.
    """

    decoder: SolveDecoder
    circuits: tuple[int, ...]
    moment: int
    grid_error: float


@stored(eq=False)
class PdeDecoder:
    """u is the ``lift``, if there is one, plus the parts of each time.

    Attributes:
        asked: The caller named ``tol``.
        observable: If the parts' own circuits cannot measure it.
        starting_norm: A wave's ‖u‖ at time 0, which counts towards its largest norm.
        from_function: The data were sampled from a function.
    """

    equation: str
    grid: tuple[np.ndarray, ...]
    times: np.ndarray | None
    lift: np.ndarray | None
    tol: float
    asked: bool
    observable: Observable | None = None
    parts: tuple[PdePart, ...] = ()
    starting_norm: float = 0.0
    from_function: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grid))

    def label(self, kind: str, value: int, width: int) -> str | None:
        if kind != "entry" or value >= math.prod(self.shape):
            return None
        places = zip("xyz", self.grid, np.unravel_index(value, self.shape), strict=False)
        return ", ".join(f"{name} = {axis[k]:.4g}" for name, axis, k in places)

    def decode(self, execution: Execution) -> PdeResult:
        terms = [part.decoder.decode(execution.select(part.circuits)) for part in self.parts]

        def add_up(values: list[object], power: int = 1) -> np.ndarray:
            """From a value for each part, a row for each time. Errors add up as squares."""
            rows = np.array(values)
            total = np.zeros(
                (1 if self.times is None else len(self.times), *rows.shape[1:]), rows.dtype
            )
            (np.add if power == 1 else np.hypot).at(
                total, [part.moment for part in self.parts], rows
            )
            return total

        u = add_up([term.x for term in terms]) + (0 if self.lift is None else self.lift)
        stderr = add_up([term.stderr for term in terms], 2)
        uncertainty = add_up([term.uncertainty for term in terms], 2)
        norms = np.array([compute_norm(row) or math.inf for row in u])
        bound = float(np.max(add_up([term.error_bound * term.norm for term in terms]) / norms))
        spread = float(np.max([compute_norm(row) for row in uncertainty] / norms))
        largest = max(self.starting_norm, *map(compute_norm, u)) or math.inf
        # With no tol to keep at each time, a wave that passes through 0 is no sign of noise.
        spread = spread if self.asked else max(map(compute_norm, uncertainty)) / largest
        means = None
        if self.observable:
            means = _compute_means(self.observable, u, uncertainty)
        elif terms[0].expectation is not None:
            means = (
                add_up([term.expectation for term in terms]),
                add_up([term.expectation_uncertainty for term in terms]),
            )
        return PdeResult(
            execution=execution,
            miss=self._find_miss(execution, bound, spread),
            classical_steps=self._list_classical_steps(terms),
            equation=self.equation,
            u=self._arrange(u),
            stderr=self._arrange(stderr),
            uncertainty=self._arrange(uncertainty),
            grid=self.grid,
            t=self.times,
            tol=self.tol,
            error_bound=bound,
            grid_error=float(np.max(add_up([part.grid_error for part in self.parts])) / largest),
            success_probability=terms[0].success_probability,
            route=terms[0].route,
            expectation=means and (float(means[0][0]) if self.times is None else means[0]),
            expectation_uncertainty=means
            and (float(means[1][0]) if self.times is None else means[1]),
        )

    def _arrange(self, rows: np.ndarray) -> np.ndarray:
        return rows.T.reshape(self.shape + (() if self.times is None else (len(rows),)))

    def _list_classical_steps(self, terms: list[SolveResult]) -> tuple[str, ...]:
        steps = [step for term in terms for step in term.classical_steps]
        if self.lift is not None:
            steps.append(_LIFTING)
        if self.observable:
            steps.append(_FROM_U)
        if self.from_function:
            steps.append(_RESAMPLING)
        return tuple(dict.fromkeys(steps))

    def _find_miss(self, execution: Execution, bound: float, spread: float) -> Miss | None:
        if bound > self.tol and (self.asked or not execution.shots):
            cause = "u turned out far smaller than the data could have made it"
            return Miss(self.tol, bound, cause, "Try a smaller tol, or a noiseless backend.")
        remedy = TRY_REFINEMENT if self.times is None else LESS_NOISE
        return judge_noise(execution, self.tol if self.asked else None, bound, spread, remedy)


def _compute_means(
    observable: Observable, u: np.ndarray, uncertainty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """u†Mu at each time. An error δ of u moves it by up to 2‖M‖‖u‖δ."""
    means = observable.expectation(np.array([pad(row, observable.width) for row in u]))
    matrix = observable.matrix
    size = np.abs(observable.paulis.coeffs).sum() if matrix is None else np.linalg.norm(matrix, 1)
    return means, 2 * size * np.linalg.norm(u, axis=1) * np.linalg.norm(uncertainty, axis=1)
