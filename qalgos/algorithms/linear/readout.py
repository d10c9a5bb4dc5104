"""The circuits that read a solution out of an inversion."""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qalgos.algorithms.linear.estimates import Readout
from qalgos.algorithms.linear.observables import Observable, measured_bases
from qalgos.circuits.amplification import amplitude_amplification
from qalgos.circuits.evolution import padded
from qalgos.circuits.states import prepare_state


class Inversion(Protocol):
    """A circuit that leaves about C·A⁻¹ times its input where its other qubits read ``good``."""

    width: int
    good: int

    def circuit(self, reference: bool = False) -> QuantumCircuit:
        """With ``reference``, a last qubit switches the inversion off when it is 0."""

    def reference_input(self, output: np.ndarray) -> np.ndarray:
        """The input that comes out as ``output`` when the inversion is switched off."""


@dataclass(frozen=True, eq=False)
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


def readout_circuits(
    inversion: Inversion, b: np.ndarray, gain: float, wanted: Wanted
) -> tuple[tuple[QuantumCircuit, ...], Readout]:
    """The circuits of a plan, and the data that decodes them.

    Args:
        gain: A bound on the amplitude of success.
    """
    width, rounds = inversion.width, wanted.rounds
    b = padded(unit(b), width)
    plain = inversion.circuit()
    plain.compose(prepare_state(b), front=True, inplace=True, copy=False)
    ancillas = range(width, plain.num_qubits)
    good = {qubit: inversion.good >> k & 1 for k, qubit in enumerate(ancillas)}

    def amplified(circuit: QuantumCircuit) -> QuantumCircuit:
        return amplitude_amplification(circuit, good, rounds) if rounds else circuit

    main = amplified(plain)
    circuits = [_measured(main, plain.name)]
    if rounds:  # sin((2k+1)θ) alone does not tell θ.
        circuits.append(_measured(plain, "unamplified"))
    bases = []
    for index, observable in enumerate(wanted.observables):
        own, rotations = measured_bases(observable, len(circuits))
        bases += [replace(basis, observable=index) for basis in own]
        circuits += [_measured(main, "observable", rotation) for rotation in rotations]

    # The reference's share of the state: the variance is least when it matches the solution's.
    share = math.sin(math.pi / (4 * rounds + 2)) ** 2 / 2 if rounds else gain / (1 + gain)
    first_interference = len(circuits)
    if wanted.entries is not None:
        flat = np.zeros(2**width)
        flat[wanted.entries.start : wanted.entries.stop] = len(wanted.entries) ** -0.5
        both = [math.sqrt(share) * inversion.reference_input(flat), math.sqrt(1 - share) * b]
        mixed = inversion.circuit(reference=True)
        inputs = [*range(width), mixed.num_qubits - 1]
        mixed.compose(
            prepare_state(np.concatenate(both)), inputs, front=True, inplace=True, copy=False
        )
        mixed = amplified(mixed)
        for name in ("real_part", "imaginary_part")[: 2 - wanted.real]:
            turn = QuantumCircuit(mixed.num_qubits)
            (turn.h if name == "real_part" else turn.sx)(inputs[-1])
            circuits.append(_measured(mixed, name, turn))
    return tuple(circuits), Readout(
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


def length(vector: np.ndarray) -> float:
    """The 2-norm, safe from overflow and underflow."""
    largest = float(np.abs(vector).max())
    return largest and largest * float(np.linalg.norm(vector / largest))


def unit(vector: np.ndarray) -> np.ndarray:
    """A vector's direction; |0> for a zero vector, whose solution is then scaled by 0."""
    return vector / length(vector) if vector.any() else np.eye(1, len(vector))[0]


def _measured(
    body: QuantumCircuit, name: str, turn: QuantumCircuit | None = None
) -> QuantumCircuit:
    circuit = body.copy_empty_like(name)
    for part in (body, turn) if turn else (body,):
        circuit.compose(part, inplace=True, copy=False)
    circuit.global_phase -= body.global_phase  # Both the copy and compose brought it.
    circuit.add_register(ClassicalRegister(circuit.num_qubits, "outcome"))
    circuit.measure(circuit.qubits, circuit.clbits)
    return circuit
