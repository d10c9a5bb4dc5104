"""The circuits that read a vector out of a transform.

Frequencies give only |y_j|². For the signs, a reference qubit makes y interfere with a flat state
u: the difference between its two outcomes at entry j is proportional to Re(u_j·y_j).
"""

import math
from dataclasses import replace

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Gate

from qalgos.circuits.gates import Block, control, prepare_state
from qalgos.circuits.gates.smooth import prepare_roughly
from qalgos.circuits.marks import mark, prepend
from qalgos.circuits.observables import Observable, choose_bases, read_observable
from qalgos.circuits.search.amplification import amplitude_amplification
from qalgos.circuits.transforms.base import Switchable
from qalgos.errors import InputError
from qalgos.host.limits import MAX_DENSE_SIZE
from qalgos.host.storage import stored
from qalgos.inputs import checks
from qalgos.inputs.checks import MatrixLike
from qalgos.inputs.labels import Names, align_matrix
from qalgos.numerics.postselection import Readout
from qalgos.numerics.vectors import normalise, pad

# A wider transform has not diagonalised A, so it passes a flat state unchanged.
_LISTED_QUBITS = checks.count_qubits(MAX_DENSE_SIZE)


@stored(eq=False)
class Wanted:
    """What to read out.

    Attributes:
        entries: The entries of the solution to read with their signs; None for none.
        real: The solution is known to be real, which saves a circuit.
        observables: Act on the lowest qubits of the system.
        rounds: Rounds of amplitude amplification.
    """

    entries: range | None
    real: bool
    observables: tuple[Observable, ...] = ()
    rounds: int = 0


def read_wanted(
    readout: str | None,
    observable: MatrixLike | None,
    size: int,
    labels: Names | None,
    real: bool,
    rounds: int,
) -> Wanted:
    """Check the arguments that say what to read out of ``size`` unknowns."""
    readout = readout or ("x" if observable is None else "observable")
    checks.choice(readout, "readout", ["x", "norm", "observable"])
    if readout == "observable" and observable is None:
        raise InputError("readout='observable' needs an observable. Pass one, or use 'x'.")
    observable = align_matrix(observable, labels, "the observable")
    return Wanted(
        entries=range(size) if readout == "x" else None,
        real=real,
        observables=() if observable is None else (read_observable(observable, size),),
        rounds=rounds,
    )


def build_readout_circuits(
    transform: Switchable, b: np.ndarray | Gate, gain: float, wanted: Wanted, allowed: float
) -> tuple[tuple[QuantumCircuit, ...], Readout, float]:
    """The circuits of a plan, the data that decodes them, and the error with which they prepare b.

    Args:
        gain: A bound on the amplitude of success.
        allowed: The most by which b, as a unit vector, may be off.
    """
    width, rounds = transform.width, wanted.rounds
    plain, error = transform.circuit(), 0.0
    if transform.takes_input:
        error = _prepend_right_side(plain, b, width, allowed)
    else:  # Its own gates hold b, and it starts from |0>.
        b, allowed = np.ones(1), 0.0
    ancillas = range(width, plain.num_qubits)
    success = {qubit: transform.success_value >> k & 1 for k, qubit in enumerate(ancillas)}

    def amplify(circuit: QuantumCircuit) -> QuantumCircuit:
        return amplitude_amplification(circuit, success, rounds) if rounds else circuit

    main = amplify(plain)
    if rounds:
        text = "Pairs of reflections rotate the state towards the successful shots."
        mark(main, "Amplify", text, system="entry")
    circuits = [_measure(main, plain.name)]
    if rounds:  # sin((2k+1)θ) alone does not tell θ.
        circuits.append(_measure(plain, "unamplified"))
    all_bases = []
    for index, observable in enumerate(wanted.observables):
        bases, rotations = choose_bases(observable, len(circuits))
        all_bases += [replace(basis, observable=index) for basis in bases]
        circuits += [_measure(main, "observable", rotation) for rotation in rotations]

    # The reference's share of the state: the variance is least when it matches the solution's.
    share = math.sin(math.pi / (4 * rounds + 2)) ** 2 / 2 if rounds else gain / (1 + gain)
    first_interference = len(circuits)
    if wanted.entries is not None:
        mixed = transform.circuit(reference=True)
        start = _prepare_with_reference(transform, b, wanted.entries, share, allowed)
        inputs = [*range(width), mixed.num_qubits - 1]
        mixed.compose(start, inputs, front=True, inplace=True, copy=False)
        circuits += _measure_interference(amplify(mixed), wanted.real)
    circuits += [_measure(extra, extra.name) for extra in transform.build_extra_circuits()]
    readout = Readout(
        width=width,
        ancillas=len(ancillas),
        good=transform.success_value,
        real=wanted.real,
        rounds=rounds,
        observables=wanted.observables,
        bases=tuple(all_bases),
        entries=wanted.entries,
        interference=tuple(range(first_interference, len(circuits))),
        reference_share=share,
    )
    return tuple(circuits), transform.adapt_readout(readout), error


def _prepend_right_side(
    circuit: QuantumCircuit, b: np.ndarray | Gate, width: int, allowed: float
) -> float:
    """Start a circuit by preparing b, and return the error of that preparation."""
    preparation, error = b, 0.0
    if not isinstance(b, Gate):
        preparation, error = prepare_roughly(pad(normalise(b), width), allowed)
    text = "The system's amplitudes become the entries of the right side, over its norm."
    prepend(circuit, preparation, range(width), "Prepare b", text, system="entry")
    return error


def _prepare_with_reference(
    transform: Switchable, b: np.ndarray | Gate, entries: range, share: float, allowed: float
) -> QuantumCircuit:
    """Prepare b where a last qubit is 1, and elsewhere what comes out flat on ``entries``."""
    width = transform.width
    first = QuantumCircuit(width)
    if isinstance(b, Gate) and width > _LISTED_QUBITS and len(entries) == 2**width:
        first.h(range(width))
    else:
        flat = np.zeros(2**width)
        flat[entries.start : entries.stop] = len(entries) ** -0.5
        reference = transform.reference_input(flat)
        if not isinstance(b, Gate):
            halves = math.sqrt(share) * reference, math.sqrt(1 - share) * pad(normalise(b), width)
            return prepare_roughly(np.concatenate(halves), allowed * math.sqrt(share))[0]
        first = prepare_state(reference)
    circuit, qubits = QuantumCircuit(width + 1), [width, *range(width)]
    circuit.ry(2 * math.asin(math.sqrt(share)), width)
    circuit.compose(control(Block(first, "flat")), qubits, inplace=True, copy=False)
    circuit.x(width)
    circuit.compose(control(b), qubits, inplace=True, copy=False)
    return circuit


def _measure_interference(mixed: QuantumCircuit, real: bool) -> list[QuantumCircuit]:
    """Measure the reference qubit in the X basis, and for a complex vector also in the Y basis."""
    to_x, to_y = QuantumCircuit(mixed.num_qubits), QuantumCircuit(mixed.num_qubits)
    to_x.h(mixed.num_qubits - 1)
    to_y.sx(mixed.num_qubits - 1)
    circuits = [_measure(mixed, "real_part", to_x)]
    if not real:
        circuits.append(_measure(mixed, "imaginary_part", to_y))
    return circuits


def _measure(
    body: QuantumCircuit, name: str, rotation: QuantumCircuit | None = None
) -> QuantumCircuit:
    circuit = body.copy_empty_like(name)
    circuit.global_phase = 0  # Composing brings the body's phase.
    circuit.compose(body, inplace=True, copy=False)
    if rotation is not None:
        circuit.compose(rotation, inplace=True, copy=False)
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "outcome"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit
