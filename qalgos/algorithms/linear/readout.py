"""The circuits that read a solution out of an inversion.

Frequencies give only |y_j|². For the signs, a reference qubit makes y interfere with a flat state
u: the difference between its two outcomes at entry j is proportional to Re(u_j·y_j).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Gate

from qalgos.algorithms.linear.observables import Observable, choose_bases
from qalgos.circuits.gates import Block, control, prepare_state
from qalgos.circuits.gates.smooth import prepare_roughly
from qalgos.circuits.inversion.kernel import KernelReflection
from qalgos.circuits.marks import mark, prepend
from qalgos.circuits.search.amplification import amplitude_amplification
from qalgos.host.limits import MAX_DENSE_SIZE
from qalgos.host.storage import stored
from qalgos.inputs import checks
from qalgos.numerics.postselection import KernelReadout, Readout
from qalgos.numerics.vectors import normalise, pad

# A wider inversion is not a dense one, so it passes a flat state unchanged.
_LISTED_QUBITS = checks.count_qubits(MAX_DENSE_SIZE)


class Inversion(Protocol):
    """A circuit that leaves about C·A⁻¹ times its input where its other qubits read ``good``."""

    @property
    def width(self) -> int: ...

    @property
    def good(self) -> int: ...

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """With ``reference``, a last qubit switches the inversion off when it is 0."""

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        """The input that comes out as ``output`` when the inversion is switched off."""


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


def build_readout_circuits(
    inversion: Inversion, b: np.ndarray | Gate, gain: float, wanted: Wanted, allowed: float
) -> tuple[tuple[QuantumCircuit, ...], Readout, float]:
    """The circuits of a plan, the data that decodes them, and how far off they prepare b.

    Args:
        gain: A bound on the amplitude of success.
        allowed: The most by which b, as a unit vector, may be off.
    """
    width, rounds = inversion.width, wanted.rounds
    plain, error = inversion.circuit(), 0.0
    if kernel := inversion if isinstance(inversion, KernelReflection) else None:
        b = np.ones(1)  # Its queries hold b, and it starts from |0>.
    else:
        prepare = b
        if not isinstance(b, Gate):
            prepare, error = prepare_roughly(pad(normalise(b), width), allowed)
        text = "The system's amplitudes become the entries of the right side, over its norm."
        prepend(plain, prepare, range(width), "Prepare b", text, system="entry")
    ancillas = range(width, plain.num_qubits)
    good = {qubit: inversion.good >> k & 1 for k, qubit in enumerate(ancillas)}

    def amplify(circuit: QuantumCircuit) -> QuantumCircuit:
        return amplitude_amplification(circuit, good, rounds) if rounds else circuit

    main = amplify(plain)
    if rounds:
        text = "Pairs of reflections turn the state towards the good shots."
        mark(main, "Amplify", text, system="entry")
    circuits = [_measure(main, plain.name)]
    if rounds:  # sin((2k+1)θ) alone does not tell θ.
        circuits.append(_measure(plain, "unamplified"))
    bases = []
    for index, observable in enumerate(wanted.observables):
        own, rotations = choose_bases(observable, len(circuits))
        bases += [replace(basis, observable=index) for basis in own]
        circuits += [_measure(main, "observable", rotation) for rotation in rotations]

    # The reference's share of the state: the variance is least when it matches the solution's.
    share = math.sin(math.pi / (4 * rounds + 2)) ** 2 / 2 if rounds else gain / (1 + gain)
    first_interference = len(circuits)
    if wanted.entries is not None:
        mixed = inversion.circuit(reference=True)
        inputs = [*range(width), mixed.num_qubits - 1]
        both = _prepare_with_reference(inversion, b, wanted.entries, share, allowed * (not kernel))
        mixed.compose(both, inputs, front=True, inplace=True, copy=False)
        mixed = amplify(mixed)
        for name in ("real_part", "imaginary_part")[: 2 - wanted.real]:
            turn = QuantumCircuit(mixed.num_qubits)
            (turn.h if name == "real_part" else turn.sx)(inputs[-1])
            circuits.append(_measure(mixed, name, turn))
    kind: Callable[..., Readout] = Readout
    if kernel:
        circuits.append(_measure(kernel.sign_test(), "norm"))
        height = kernel.kernel.height
        kind = functools.partial(KernelReadout, entry=kernel.entry, height=height, most=kernel.most)
    layout = kind(
        width=width,
        ancillas=len(ancillas),
        good=inversion.good,
        real=wanted.real,
        rounds=rounds,
        observables=wanted.observables,
        bases=tuple(bases),
        entries=wanted.entries,
        interference=tuple(range(first_interference, len(circuits))),
        reference_share=share,
    )
    return tuple(circuits), layout, error


def _prepare_with_reference(
    inversion: Inversion, b: np.ndarray | Gate, entries: range, share: float, allowed: float
) -> QuantumCircuit:
    """Prepare b where a last qubit is 1, and elsewhere what comes out flat on ``entries``."""
    width = inversion.width
    first = QuantumCircuit(width)
    if isinstance(b, Gate) and width > _LISTED_QUBITS and len(entries) == 2**width:
        first.h(range(width))
    else:
        flat = np.zeros(2**width)
        flat[entries.start : entries.stop] = len(entries) ** -0.5
        reference = inversion.reference_input(flat)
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


def _measure(body: QuantumCircuit, name: str, turn: QuantumCircuit | None = None) -> QuantumCircuit:
    circuit = body.copy_empty_like(name)
    for part in (body, turn) if turn else (body,):
        circuit.compose(part, inplace=True, copy=False)
    circuit.global_phase -= body.global_phase  # Both the copy and compose brought it.
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "outcome"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit
