"""What goes into a route, and what comes out."""

import math
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import Gate

from qalgos.algorithms.linear.readout import Inversion
from qalgos.algorithms.linear.routes.bounds import Bound, ResidualCheck
from qalgos.circuits.encodings import Structured
from qalgos.errors import LimitError
from qalgos.host.storage import stored
from qalgos.numerics.filters import Settings
from qalgos.numerics.filters.polynomial import MAX_DEGREE
from qalgos.numerics.filters.tables import Band
from qalgos.numerics.modes import Grid
from qalgos.numerics.spectrum import list_dropped

_LOOSEST = 0.9  # A tol that is advised stays below 1 when it is rounded up.
_NAMES = {"qsvt": "QSVT", "kernel": "kernel reflection", "shifted": "shifted inversion"}


@stored()
class Options:
    """The checked arguments of ``solve`` that decide how A is inverted."""

    tol: float
    method: str = "hhl"
    rcond: float | None = None
    bounds: np.ndarray | None = None
    equilibrate: bool = False
    settings: Settings = field(default_factory=Settings)
    amplified: bool = False


@stored()
class NormSearch:
    """The runs that found ‖x‖ roughly, before the final circuit was built.

    Attributes:
        gates: About the CX times shots, over all their circuits. An exact run counts as one shot.
        job_ids: At IBM.
    """

    runs: int
    gates: int
    job_ids: tuple[str, ...] = ()


@stored(eq=False)
class System:
    """diag(rows)·A·diag(columns) as a block encoding, with what is known before a run.

    Attributes:
        b: With its rows scaled too.
        norms: The range in which ‖solution‖/‖b‖ of this system lies, or is taken to.
        grid: The same matrix, if it is one that the Fourier route takes.
    """

    matrix: Structured
    bound: Bound
    b: np.ndarray | Gate
    norms: tuple[float, float]
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    search: NormSearch | None = None
    grid: Grid | None = None

    @property
    def stretch(self) -> float:
        """The most that undoing the column scaling can magnify a relative error."""
        return 1.0 if self.columns is None else float(self.columns.max() / self.columns.min())

    @property
    def guess(self) -> float:
        return math.sqrt(self.norms[0]) * math.sqrt(self.norms[1])

    def inner_tol(self, tol: float) -> float:
        """For this system's own solution, less some round-off; or a refusal."""
        condition = min(self.matrix.scale / self.bound.floor, 1e8)  # More needs too high a degree.
        least = self.stretch * max(1e-10, 1e-12 * condition)
        if tol < least:
            reached = (
                least < _LOOSEST and condition * math.log(4 * self.stretch / least) < MAX_DEGREE
            )
            raise LimitError(
                f"tol = {tol:.2g} is lost in round-off, which may be {least:.2g}.",
                tol=f"use a tol of at least {1.05 * least:.2g}" if reached else "",
                size="" if reached else "try a better conditioned system",
            )
        return (tol - least / 10) / self.stretch


@stored(eq=False)
class Route:
    """How a system was solved.

    Attributes:
        method: ``hhl``, ``qsvt``, ``kernel`` (reflection), ``shifted`` (inversion) or
            ``fourier``.
        constant: C. A good shot holds about C·A⁻¹b/‖b‖; for ``kernel``, 1/C is the norm's guess.
        condition_number: Of the matrix that the circuit inverts, after any equilibration. For a
            block encoding, its scale over the bound.
        diagonalised: A was diagonalised classically to build the circuit, which costs as much
            as solving the system.
        equilibrated: Rows or columns of A were scaled first.
        clock_qubits, window, evolution_time: The phase estimation's parameters.
        degree: Of QSVT's polynomial, and so the number of queries.
        scale: Of the block encoding.
        bound: The lower bound on its singular values.
        bound_source: ``analytic``, ``given`` or ``estimated``.
        bound_products: Classical products of A and a vector that were spent on the bound.
        encoding: Its form, in words.
        reason: Why this route, if there was a choice.
        search: What it cost to find the norm, if ``solve`` did.
        dropped: The singular values that ``rcond`` has dropped although they are not 0, largest
            first. Of a block encoding, only the largest is known.
    """

    method: str
    constant: float
    condition_number: float
    diagonalised: bool
    equilibrated: bool = False
    clock_qubits: int | None = None
    window: str | None = None
    evolution_time: float | None = None
    degree: int | None = None
    scale: float | None = None
    bound: float | None = None
    bound_source: str | None = None
    shift: float = field(default=0.0, repr=False)
    amplitudes: np.ndarray | None = field(default=None, repr=False)
    eigenvalues: np.ndarray | None = field(default=None, repr=False)
    bound_products: int = 0
    encoding: str | None = None
    reason: str | None = None
    search: NormSearch | None = None
    dropped: tuple[float, ...] = ()

    @property
    def floor(self) -> float:
        """A lower bound on the singular values that the circuit inverts."""
        values = np.abs(np.array([self.bound]) if self.eigenvalues is None else self.eigenvalues)
        return float(values[values > 0].min())

    def response(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The factor, about C/λ, by which a good shot multiplies each eigenvector."""
        from qalgos.algorithms.linear.routes import ROUTES  # They import this module.

        own = next(route for route in ROUTES if (self.method, self.diagonalised) == route.KIND)
        return own.respond(self, eigenvalues)

    def __str__(self) -> str:
        if self.method == "fourier":
            return "fourier: a QFT along each axis, and eigenvalues in closed form"
        if self.degree:
            parts = [f"{_NAMES[self.method]} of degree {self.degree}"]
        else:
            parts = [f"HHL with {self.clock_qubits} clock qubits, {self.window} window"]
        if self.scale:
            form = f" from {self.encoding}" if self.encoding else ""
            work = f", {self.bound_products:,} classical products" * bool(self.bound_products)
            parts.append(
                f"block encoding of scale {self.scale:.4g}{form}, "
                f"singular values from {self.bound:.4g} ({self.bound_source}{work})"
            )
        parts += ["A equilibrated"] * self.equilibrated
        parts += ["circuit built from a classical diagonalisation of A"] * self.diagonalised
        return "; ".join(parts)


@dataclass(frozen=True, eq=False)
class Solver:
    """An inversion of diag(rows)·A·diag(columns), with what is known of it.

    Attributes:
        gain: The largest amplitude of success.
        error_bound: On the relative error of x.
        gates, success: About the CX of a shot, and the chance that it is good, if they are known.
        least: The ‖y‖ of a good shot for which ``error_bound`` is stated, if it depends on that.
        band: The waves that x can hold, if those are not all.
    """

    inversion: Inversion
    route: Route
    gain: float
    error_bound: float
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    check: ResidualCheck | None = None
    gates: float = 0.0
    success: float | None = None
    least: float = 0.0
    band: Band | None = None


def describe_route(system: System, method: str, constant: float) -> Route:
    """What every route says that reaches A only through its block encoding."""
    matrix, bound = system.matrix, system.bound
    dropped = bound.dropped if bound.dropped and bound.source != "given" else 0.0
    return Route(
        method,
        constant,
        condition_number=matrix.scale / bound.floor,
        diagonalised=False,
        equilibrated=system.rows is not None,
        scale=matrix.scale,
        bound=bound.floor,
        bound_source=bound.source,
        bound_products=bound.products,
        encoding=matrix.form,
        search=system.search,
        dropped=list_dropped(np.array([dropped]), matrix.scale),
    )


def build_encoded_solver(
    system: System, inversion: Inversion, route: Route, error: float, gates: float
) -> Solver:
    """The solver of such a route. ``error`` is that of the scaled system's solution."""
    bound, forward = system.bound, route.method == "kernel"
    proven = bound.source == "analytic"
    check = ResidualCheck(system.matrix, None, bound.floor, proven, 2 * error, system.rows, forward)
    return Solver(
        inversion,
        route,
        min(1.0, route.constant / bound.floor),
        error * system.stretch + 1e-13 * route.condition_number * system.stretch,
        system.rows,
        system.columns,
        check if bound.dropped is None else None,
        gates,
        min(1.0, route.constant * system.guess) ** 2,
    )
