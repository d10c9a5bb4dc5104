"""What every method of applying a function of a matrix provides."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from qiskit import QuantumCircuit

from qalgos.circuits.encodings import BlockEncoding, structured
from qalgos.circuits.transforms.bounds import ResidualCheck
from qalgos.circuits.transforms.route import Route
from qalgos.circuits.transforms.system import Options, System
from qalgos.numerics.filters.tables import Band
from qalgos.numerics.postselection import Readout

_ROUND_OFF = 1e-13  # The relative error of x from round-off, for each unit of κ.


class Switchable(abc.ABC):
    """A circuit that leaves a vector on its system, and that a reference qubit can switch off.

    That is all that is needed to read the vector out with its signs.

    Attributes:
        takes_input: It acts on any input state, so that it is a block encoding. Otherwise b is
            built into its gates, and it starts from |0>.
        width: The system's qubits, which are the lowest.
        success_value: The value that the other qubits show in a successful shot.
    """

    takes_input: ClassVar[bool] = True

    width: int
    success_value: int = 0

    @abc.abstractmethod
    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """Build the circuit. With ``reference``, a last qubit switches it off when it is 0."""

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        """The input that comes out as ``output`` when the circuit is switched off."""
        return output

    def build_extra_circuits(self) -> list[QuantumCircuit]:
        """The circuits that its read-out needs beyond the usual ones. They come last in a plan."""
        return []

    def adapt_readout(self, readout: Readout) -> Readout:
        """Its own read-out, if plain post-selection is not enough."""
        return readout


class Transform(Switchable):
    """One method of applying f to a matrix. An instance is its circuit for one matrix.

    The class says which problems the method accepts, designs a circuit with its cost and error
    bound, and describes a ``Route`` that it has made. Other modules ask the class; they never test
    which method they have.

    Attributes:
        name: As ``solve(method=)`` and ``Route.method`` spell it.
        diagonalises: It takes A's entries and diagonalises them, in place of a block encoding.
        competes: ``method="encoded"`` may choose it.
        takes_settings: It has a phase register, which the caller may set by hand.
        takes_scaling: It may pay to scale the rows and columns of A first.
        needs_grid: It needs A as stencils on a grid.
        needs_norm: Its circuit depends on a guess of ‖x‖, which short runs can find.
    """

    name: ClassVar[str]
    diagonalises: ClassVar[bool] = False
    competes: ClassVar[bool] = True
    takes_settings: ClassVar[bool] = False
    takes_scaling: ClassVar[bool] = False
    needs_grid: ClassVar[bool] = False
    needs_norm: ClassVar[bool] = False

    @classmethod
    def encode(cls, A: BlockEncoding | scipy.sparse.csr_array) -> BlockEncoding:
        """The block encoding of A that suits the method, when the caller has named it."""
        return structured(A)

    @classmethod
    def find_obstacle(cls, A: Any, options: Options) -> str | None:
        """Why the method does not fit a problem, as a clause; or None if it does."""
        return None

    @classmethod
    @abc.abstractmethod
    def design_inverse(cls, A: Any, options: Options) -> "Solver":
        """Design the circuit for A⁻¹. A is an array if the method diagonalises, else a System."""

    @classmethod
    @abc.abstractmethod
    def respond(cls, route: Route, eigenvalues: np.ndarray) -> np.ndarray:
        """The factor by which the circuit of a route multiplies each eigenvector."""

    @classmethod
    def compute_target(cls, route: Route, eigenvalues: np.ndarray) -> np.ndarray | None:
        """The response C/λ that the circuit aims for; None if it aims for no such thing."""
        return route.constant / eigenvalues

    @classmethod
    @abc.abstractmethod
    def describe(cls, route: Route) -> str:
        """The method and its parameters, in words."""

    @classmethod
    def list_classical_steps(cls, name: str) -> tuple[str, ...]:
        """What the method itself computes classically, for a matrix of this name."""
        return ()

    @classmethod
    def label_phase(cls, route: Route, value: int, width: int) -> str | None:
        """The eigenvalue that a value of its phase register stands for, if it has one."""
        return None


@dataclass(frozen=True, eq=False)
class Solver:
    """A transform of diag(rows)·A·diag(columns), with what is known of it before a run.

    Attributes:
        gain: The largest amplitude of success.
        error_bound: A bound on the relative error of x.
        check: Tests x against the bound on the singular values that the circuit rests on.
        gates: About the CX gates of one shot.
        success: The expected success probability, if it is known.
        least: The ‖y‖ of a successful shot for which ``error_bound`` is stated, if it depends on
            that.
        band: The waves that x can hold, if it cannot hold all.
    """

    transform: Transform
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

    @property
    def cost(self) -> float:
        """About the CX gates for each successful shot."""
        return self.gates / max(self.success or self.gain**2, 1e-300)


def build_encoded_solver(
    system: System, transform: Transform, route: Route, error: float, gates: float
) -> Solver:
    """The solver of a method on a block encoding. ``error`` is that of the scaled system."""
    bound, check = system.bound, None
    if bound.dropped is None and system.matrix.computable:
        proven = bound.source == "analytic"
        check = ResidualCheck(system.matrix, None, bound.floor, proven, 2 * error, system.rows)
    return Solver(
        transform,
        route,
        gain=min(1.0, route.constant / bound.floor),
        error_bound=(error + _ROUND_OFF * route.condition_number) * system.magnification,
        rows=system.rows,
        columns=system.columns,
        check=check,
        gates=gates,
        success=min(1.0, route.constant * system.guess) ** 2,
    )
