"""The transforms as public building blocks."""

from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qalgos.circuits import gates
from qalgos.circuits.transforms.hhl import DenseHhl
from qalgos.inputs import checks, operators
from qalgos.numerics.filters import design_filter, read_settings
from qalgos.numerics.spectrum import decompose, require_solvable
from qalgos.numerics.vectors import pad
from qalgos.numerics.windows import WindowLike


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
    circuit = DenseHhl(spectrum, design).circuit()
    circuit.compose(gates.prepare_state(pad(side, spectrum.width)), front=True, inplace=True)
    circuit.metadata = {"constant": design.constant}
    return circuit
