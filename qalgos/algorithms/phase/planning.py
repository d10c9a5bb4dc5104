"""Estimate the eigenphases of a unitary, and the eigenvalues of a Hermitian operator.

For U|u> = exp(2πiφ)|u>, a flat clock of T = 2^bits values applies U^k at its value k. After an
inverse QFT, the outcome y has the probability

    P(y) = |(1/T) Σ_k exp(2πik(φ − y/T))|²,

which peaks at y = φT. A state Σ_j β_j|u_j> gives one peak for each φ_j, with the weight |β_j|².
With U = exp(iHt), an eigenvalue λ of H has the phase λt/2π.

References: Kitaev, arXiv:quant-ph/9511026; Cleve, Ekert, Macchiavello and Mosca,
arXiv:quant-ph/9708016. For eigenvalues, Abrams and Lloyd, arXiv:quant-ph/9807070.
"""

import functools
import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from qalgos.algorithms.phase import decoding
from qalgos.algorithms.phase.decoding import EigenvalueResult, PhaseResult
from qalgos.algorithms.phase.inputs import ClockOptions, StateLike, read_state
from qalgos.circuits.gates import CircuitLike
from qalgos.circuits.phase.estimation import build_iterative_estimation, build_measured_estimation
from qalgos.circuits.phase.powers import Powers, PowersLike, build_diagonal_powers, choose_powers
from qalgos.circuits.phase.trotter import build_trotter_powers
from qalgos.errors import InputError, warn
from qalgos.host.progress import progress
from qalgos.inputs import checks, operators
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.fermions import Molecule
from qalgos.numerics.peaks.kernel import choose_clock_bits
from qalgos.numerics.windows import WindowLike, as_window
from qalgos.runs import BackendLike, Decoder, Plan, R, run

_GAP = 3  # Cells between the two ends of the spectrum, so that their signs cannot be confused.


def plan_estimation(
    powers: Powers, state: QuantumCircuit, decoder: Decoder[R], clock: ClockOptions, name: str
) -> Plan[R]:
    """The plan of any phase estimation, with a static form if it is dynamic."""
    dynamic = clock.method == "iterative" or clock.layout == "measured"
    layout = "line" if dynamic else clock.layout
    static = build_measured_estimation(powers, state, clock.bits, clock.window, layout)
    static.name = name
    if not dynamic:
        return Plan((static,), decoder)
    if clock.method == "iterative":
        circuit = build_iterative_estimation(powers, state, clock.bits)
    else:
        circuit = build_measured_estimation(powers, state, clock.bits, clock.window, clock.layout)
    circuit.name = name
    return Plan((circuit,), decoder, static=functools.partial(Plan, (static,), decoder))


@progress("Planning")
def plan_phase(
    U: CircuitLike,
    state: StateLike,
    *,
    bits: int | None = None,
    method: str = "qft",
    precision: float | None = None,
    confidence: float = 0.95,
    window: WindowLike = "flat",
    layout: str = "line",
    powers: PowersLike | None = None,
) -> Plan[PhaseResult]:
    """Build the circuit of ``estimate_phase``, and run nothing.

    Args:
        U, state, bits, method, precision, confidence, window, layout, powers:
            As for ``estimate_phase``.

    Returns:
        A plan for ``run``, ``estimate`` or ``submit``.

    Example:
        >>> import qalgos
        >>> plan = qalgos.plan_phase([[1, 0], [0, 1j]], "1", bits=3)
        >>> plan.circuits[0].num_qubits  # One for the system, and three for the clock.
        4
    """
    confidence, window = checks.between(confidence, "confidence", 0, 1), as_window(window)
    if precision is not None:
        if bits is not None:
            raise InputError("bits and precision both set the clock's size. Give one of them.")
        bits = choose_clock_bits(checks.between(precision, "precision", 0, 1), confidence, window)
    bits = checks.integer(8 if bits is None else bits, "bits", 1)
    clock = ClockOptions(bits, window, method, layout)
    source = choose_powers(U, powers)
    size = 2**source.width if source.basis is None else len(source.basis)
    decoder = decoding.PhaseDecoder(bits, str(window), size, confidence, source.source)
    prepare = read_state(state, source.width, size)
    if bits == 1 and not _holds_one_phase(source, prepare):
        warn("One bit cannot tell a mixture of phases from a single one. Use more bits.")
    return plan_estimation(source, prepare, decoder, clock, "phase_estimation")


def _holds_one_phase(source: Powers, prepare: QuantumCircuit) -> bool:
    """Whether the state is known to be an eigenvector. This decides only a warning."""
    if source.basis is None or source.phases is None:
        return False
    weights = np.abs(source.basis.conj().T @ Statevector(prepare).data[: len(source.basis)]) ** 2
    return bool(abs(weights @ np.exp(1j * source.phases[: len(weights)])) > 1 - 1e-9)


def estimate_phase(
    U: CircuitLike,
    state: StateLike,
    *,
    bits: int | None = None,
    method: str = "qft",
    precision: float | None = None,
    confidence: float = 0.95,
    window: WindowLike = "flat",
    layout: str = "line",
    powers: PowersLike | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PhaseResult:
    """Estimate the eigenphases of a unitary that a state holds.

    Args:
        U: A matrix, ``Operator``, gate or circuit. Its global phase counts.
        state: A vector, a circuit, or a string of 0, 1, + and - with qubit 0 last. Or the qubits
            that are 1, as a set or as a list whose length is not U's dimension.
        bits: Size of the clock; 8 by default.
        method: ``qft`` uses a clock register, ``iterative`` one recycled qubit.
        precision: In place of ``bits``: even one shot lies this near with ``confidence``.
        confidence: Also that of the intervals.
        window: For ``qft``: ``flat``, ``sine``, ``sine:P`` or ``kaiser:B``.
        layout: For ``qft``, that of the inverse QFT: ``line``, ``full`` or ``measured``.
        powers: U^(2^k) for each k, as a list or a function of k.
        backend, shots, seed: As for ``run``.

    Returns:
        The heaviest ``phase`` in turns with its ``interval``, and all ``phases`` and ``weights``.

    Example:
        >>> import qalgos
        >>> result = qalgos.estimate_phase([[1, 0], [0, 1j]], "1", bits=3)  # i is a quarter turn.
        >>> print(f"{result.phase:.3f}")
        0.250
    """
    plan = plan_phase(
        U,
        state,
        bits=bits,
        method=method,
        precision=precision,
        confidence=confidence,
        window=window,
        layout=layout,
        powers=powers,
    )
    return run(plan, backend, shots=shots, seed=seed)


@progress("Planning")
def plan_eigenvalues(
    H: MatrixLike,
    state: StateLike | None = None,
    *,
    precision: float | None = None,
    confidence: float = 0.95,
    method: str = "qft",
) -> Plan[EigenvalueResult]:
    """Build the circuit of ``estimate_eigenvalues``, and run nothing.

    Args:
        H, state, precision, confidence, method: As for ``estimate_eigenvalues``.

    Returns:
        A plan for ``run``, ``estimate`` or ``submit``.

    Example:
        >>> import qalgos
        >>> plan = qalgos.plan_eigenvalues([[2, 1], [1, 2]], "0", precision=0.1)
        >>> plan.circuits[0].num_clbits  # The clock that this precision needs.
        5
    """
    confidence = checks.between(confidence, "confidence", 0, 1)
    if state is None and (state := H.occupied if isinstance(H, Molecule) else None) is None:
        raise InputError(
            "H does not give its electrons, so it needs a state. Pass a bit string, a vector, or "
            "the qubits that are 1, such as {0}."
        )
    # The spectrum is bounded without being computed: by the coefficients, or by Gershgorin.
    if pauli := isinstance(H := operators.read_operator(H, "H"), SparsePauliOp):
        H = operators.read_pauli_sum(H, "H")
        constant = ~(H.paulis.x | H.paulis.z).any(axis=1)
        centre, radius = H.coeffs[constant].real.sum(), np.abs(H.coeffs[~constant]).sum()
        size = 2**H.num_qubits
    else:
        H = operators.read_hermitian(H, "H")
        size, middle = len(H), H.diagonal().real
        reach = np.abs(H).sum(axis=1) - np.abs(middle)
        low, high = (middle - reach).min(), (middle + reach).max()
        centre = (low + high) / 2
        radius = min((high - low) / 2, np.linalg.norm(H - centre * np.eye(size)))
    prepare = read_state(state, checks.count_qubits(size), size)
    if precision is None:
        precision = (radius or 1.0) / 100
    precision = checks.between(precision, "precision")
    bits = max(3, math.ceil(math.log2(2 * radius / precision + _GAP)))
    span = max(2 * radius / (1 - _GAP / 2**bits), precision)
    span = precision * 2**bits if pauli else span  # Time costs steps, so cells are no finer.
    time, bias = 2 * math.pi / span, 0.0
    if pauli:
        terms = SparsePauliOp(H.paulis, np.where(constant, 0, H.coeffs.real))
        terms = terms.simplify(atol=0, rtol=0)
        powers = build_trotter_powers(terms, time, precision / 2, bits)
        bias = 0.0 if len(terms.group_commuting()) == 1 else precision / 2
    else:
        values, vectors = np.linalg.eigh(np.asarray(H))
        powers = build_diagonal_powers(vectors, (values - centre) * time)
    window = as_window("flat" if method == "iterative" else "sine")
    phases = decoding.PhaseDecoder(bits, str(window), size, confidence, powers.source)
    decoder = decoding.EigenvalueDecoder(phases, float(centre), float(span), bias)
    clock = ClockOptions(bits, window, method)
    return plan_estimation(powers, prepare, decoder, clock, "eigenvalues")


def estimate_eigenvalues(
    H: MatrixLike,
    state: StateLike | None = None,
    *,
    precision: float | None = None,
    confidence: float = 0.95,
    method: str = "qft",
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> EigenvalueResult:
    """Estimate the eigenvalues of a Hermitian operator that a state holds.

    Args:
        H: A matrix, which is diagonalised to build exp(iHt), or a ``SparsePauliOp``, which is
            evolved by a product formula and never made dense. A text may be a Pauli sum, or one of
            OpenFermion's fermionic operators.
        state: As for ``estimate_phase``. For a molecule from an FCIDUMP file, the default is its
            Hartree–Fock state.
        precision: In H's units; eigenvalues closer than this may merge. The default is 1/200 of
            a bound on the spectrum's width.
        confidence, method: As for ``estimate_phase``.
        backend, shots, seed: As for ``run``.

    Returns:
        The ``eigenvalues`` in ascending order, with their ``weights`` and ``intervals``.

    Example:
        >>> import qalgos
        >>> result = qalgos.estimate_eigenvalues([[2, 1], [1, 2]], "0", precision=0.1)
        >>> result.eigenvalues.round(2).tolist(), result.weights.round(2).tolist()
        ([1.0, 3.0], [0.5, 0.5])
    """
    plan = plan_eigenvalues(H, state, precision=precision, confidence=confidence, method=method)
    return run(plan, backend, shots=shots, seed=seed)
