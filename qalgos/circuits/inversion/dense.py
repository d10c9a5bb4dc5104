"""The HHL circuit.

Phase estimation writes each eigenvalue λ_j into a clock, a flag turns to the amplitude C/λ_j, and
the estimation is undone. Post-selection on the flag leaves Σ_j (C/λ_j)·β_j|u_j> = C·A⁻¹b, for
b = Σ_j β_j|u_j>.

Reference: Harrow, Hassidim and Lloyd, arXiv:0811.3171.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate

from qalgos.circuits import gates
from qalgos.circuits.gates import Multiplexer
from qalgos.circuits.marks import mark
from qalgos.circuits.phase.clock import prepare_window
from qalgos.circuits.phase.evolution import PhaseKicks
from qalgos.circuits.phase.fourier import qft
from qalgos.errors import InputError
from qalgos.inputs import checks, operators
from qalgos.numerics.filters import ClockFilter, design_filter, read_settings
from qalgos.numerics.spectrum import Spectrum, decompose, require_solvable
from qalgos.numerics.vectors import pad
from qalgos.numerics.windows import Window, WindowLike


def reciprocal_rotation(amplitudes: ArrayLike) -> QuantumCircuit:
    """Rotate a flag qubit by an amount that the clock selects.

    Maps |y>|0> to |y>(sqrt(1 − g_y²)|0> + g_y|1>). Clock qubit 0 is the lowest bit of y.

    Args:
        amplitudes: g_y for each clock value, each in [−1, 1].

    Returns:
        A circuit with the registers ``clock`` and ``flag``.

    Example:
        >>> import qalgos
        >>> from qiskit.quantum_info import Statevector
        >>> circuit = qalgos.circuits.reciprocal_rotation([0, 1, 1 / 2, 1 / 3])
        >>> state = Statevector.from_label("0" + "10").evolve(circuit)  # y = 2
        >>> state.probabilities([2]).round(3).tolist()
        [0.75, 0.25]
    """
    g = checks.vector(amplitudes, "amplitudes")
    bits = checks.count_qubits(len(g))
    if len(g) != 2**bits or np.iscomplexobj(g) or np.abs(g).max() > 1:
        raise InputError("amplitudes must be 2, 4, 8, ... real numbers, each from -1 to 1.")
    circuit = QuantumCircuit(QuantumRegister(bits, "clock"), QuantumRegister(1, "flag"))
    circuit.append(Multiplexer("y", 2 * np.arcsin(g)), [bits, *range(bits)], copy=False)
    return circuit


def filter_by_phase(
    circuit: QuantumCircuit, powers: Gate, design: ClockFilter, clock: range, reference: bool
) -> None:
    """Append phase estimation, the rotation of the flag, and the estimation's inverse.

    ``powers`` acts on all qubits up to the clock's last. The flag follows, then the reference.
    """
    window, transform, unwindow, untransform = _clock_circuits(design.bits, design.window)
    # The transform has no swaps, so it leaves the lowest bit of y on the clock's last qubit.
    angles = 2 * np.arcsin(np.clip(design.amplitudes, -1, 1))
    qubits = [clock.stop, *reversed(clock)]
    if reference:
        angles = np.concatenate([np.full(len(angles), np.pi), angles])
        qubits.append(clock.stop + 1)
    circuit.compose(window, clock, inplace=True, copy=False)
    mark(circuit, "Start the clock", "The clock goes into a superposition of all its times.")
    circuit.append(powers, range(clock.stop), copy=False)
    mark(
        circuit,
        "Evolve",
        "Each eigenvector turns by its eigenvalue times the clock's time. That changes only "
        "phases.",
    )
    circuit.compose(transform, clock, inplace=True, copy=False)
    mark(
        circuit,
        "Estimate the eigenvalues",
        "An inverse QFT turns each rate of turning into a number: the clock now holds the "
        "eigenvalues.",
        clock="-phase",
    )
    gates.rotate_fresh(circuit, angles, qubits)
    mark(
        circuit,
        "Invert",
        "The flag turns to 1 with an amplitude of about C/λ, where λ is what the clock reads.",
        clock="-phase",
    )
    circuit.compose(untransform, clock, inplace=True, copy=False)
    circuit.append(powers.inverse(), range(clock.stop), copy=False)
    circuit.compose(unwindow, clock, inplace=True, copy=False)
    mark(
        circuit,
        "Uncompute",
        "The estimation runs backwards. The clock returns to 0, so that the eigenvectors can "
        "interfere again.",
    )


@functools.lru_cache(maxsize=32)
def _clock_circuits(bits: int, window: Window) -> tuple[QuantumCircuit, ...]:
    prepare = prepare_window(bits, window)
    there, back = (qft(bits, sign=-1, swaps=False, inverse=inverse) for inverse in (False, True))
    return prepare, there, prepare.inverse(), back


class DenseInversion:
    """HHL without the preparation of b, for a matrix that has been diagonalised.

    Where the qubits after the system read ``good``, the system holds f(A) times its input.
    """

    def __init__(self, spectrum: Spectrum, design: ClockFilter) -> None:
        self.spectrum, self.design = spectrum, design
        self.width = width = spectrum.width
        phases = design.phases(pad(spectrum.values, width))
        if spectrum.dilated:
            phases = np.concatenate([phases, design.phases(-pad(spectrum.values, width))])
        first = width + spectrum.dilated
        self._clock = clock = range(first, first + design.bits)
        self.good = 2 ** (clock.stop - width) + spectrum.dilated
        self._kicks = PhaseKicks(phases, design.bits, "before")
        self._enter = gates.build_basis_change(spectrum.left.conj().T, width, "V†")
        self._leave = gates.build_basis_change(spectrum.right, width, "V")

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """The inversion. With ``reference``, a last qubit switches it off when it is 0."""
        sizes = {"system": self.width, "dilation": self.spectrum.dilated, "clock": self.design.bits}
        circuit = gates.make_circuit("hhl", **sizes, flag=1, reference=reference)
        if reference and self.spectrum.dilated:
            gates.flip_where(circuit, {circuit.num_qubits - 1: 0}, self.width)
        circuit.append(self._enter, range(self.width), copy=False)
        if self.spectrum.dilated:
            circuit.h(self.width)  # The dilation's eigenvectors are (left, ±right)/√2.
        mark(
            circuit,
            "Change basis",
            "From here on the system's value k stands for A's k-th eigenvector, which was found "
            "classically.",
        )
        filter_by_phase(circuit, self._kicks, self.design, self._clock, reference)
        if self.spectrum.dilated:
            circuit.h(self.width)
        circuit.append(self._leave, range(self.width), copy=False)
        mark(
            circuit,
            "Change back",
            "The system is in its own basis again. Where the flag is 1 and the clock 0, it "
            "holds x.",
            system="entry",
        )
        return circuit

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        """The input that comes out as ``output`` when the inversion is switched off."""
        if not self.spectrum.dilated:
            return output
        left, right = self.spectrum.left, self.spectrum.right
        state = pad(right.conj().T @ output[: len(right)], self.width)
        return np.concatenate([left @ state[: len(left)], state[len(left) :]])


def hhl(
    A: ArrayLike,
    b: ArrayLike,
    *,
    tol: float = 1e-2,
    rcond: float | None = None,
    clock_qubits: int | None = None,
    window: WindowLike | None = None,
    evolution_time: float | None = None,
    angles: str = "fitted",
    constant: float | None = None,
) -> QuantumCircuit:
    """The whole HHL circuit, without measurements.

    Where ``flag`` is 1, ``clock`` is 0 and ``dilation`` (for a non-Hermitian A) is 1, ``system``
    holds C·A⁻¹b/‖b‖ within ``tol``. Unlike ``qalgos.solve``, this does not equilibrate A.

    Args:
        A: The matrix. It is diagonalised classically.
        b: The right-hand side.
        tol: The relative error allowed in x.
        rcond: Ignore singular values below this share of the largest, for least squares.
        clock_qubits: The size of the clock; by default chosen for ``tol``.
        window: The clock's starting state: ``flat``, ``sine``, ``sine:P`` or ``kaiser:B``.
        evolution_time: The t of exp(iAt), as for ``qalgos.solve``.
        angles: ``fitted`` to the window, or ``textbook`` for the amplitudes C/λ.
        constant: C; by default chosen with the angles.

    Returns:
        The circuit, with C in ``metadata["constant"]``.

    Example:
        >>> import qalgos
        >>> from qiskit.quantum_info import Statevector
        >>> circuit = qalgos.circuits.hhl([[2, 1], [1, 2]], [1, 0], tol=1e-3)
        >>> good = Statevector(circuit).data.reshape(2, -1, 2)[1, 0]  # Flag 1, clock 0.
        >>> (good.real / circuit.metadata["constant"]).round(2).tolist()
        [0.67, -0.33]
    """
    matrix, side = operators.read_dense(A, "A"), checks.vector(b, "b")
    checks.require_same_length(len(side), matrix.shape)
    settings = read_settings(clock_qubits, window, evolution_time, angles, constant)
    spectrum = decompose(matrix, None if rcond is None else checks.between(rcond, "rcond", 0, 1))
    require_solvable(spectrum, rcond)
    tol = checks.between(tol, "tol", 0, 1)
    design = design_filter(spectrum.bounds, tol, spectrum.width, settings)
    circuit = DenseInversion(spectrum, design).circuit()
    circuit.compose(gates.prepare_state(pad(side, spectrum.width)), front=True, inplace=True)
    circuit.metadata = {"constant": design.constant}
    return circuit
