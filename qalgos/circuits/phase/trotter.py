"""Controlled evolution under a Pauli sum, by a product formula. No matrix is formed."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter, SuzukiTrotter

from qalgos.circuits.phase.powers import Block, Powers, repeated


def product_powers(H: SparsePauliOp, time: float, error: float) -> Powers:
    """Powers of exp(i·H'·time), where the eigenvalues of H' lie within ``error`` of H's.

    The control runs time forwards or backwards, which the symmetric formula does exactly, so
    half the steps give the same relative phase.
    """
    H = H[np.argsort(-np.abs(H.coeffs), kind="stable")]
    signed = H.tensor(SparsePauliOp("Z"))
    strength = _nested_commutators(H)

    def step(duration: float) -> QuantumCircuit:
        formula = SuzukiTrotter(order=2) if strength else LieTrotter()
        return formula.synthesize(PauliEvolutionGate(signed, duration))

    if not strength:  # The terms commute, so any time takes one step.
        return Powers(
            H.num_qubits, lambda k: Block(step(time * 2.0 ** (k - 1)), "evolve"), "product formula"
        )
    steps = math.ceil(time / 2 * math.sqrt(strength / error))
    return repeated(step(time / 2 / steps), "product formula", steps)


def _nested_commutators(H: SparsePauliOp) -> float:
    """Λ such that a symmetric step of length τ is within Λτ³ of the exact evolution."""

    def commutator(a: SparsePauliOp, b: SparsePauliOp) -> SparsePauliOp:
        return (a @ b - b @ a).simplify(atol=0, rtol=0)

    total = 0.0
    for k in range(len(H) - 1):
        term, rest = H[k], H[k + 1 :]
        clashing = rest.paulis.anticommutes(term.paulis[0])
        if clashing.any():
            inner = commutator(rest[clashing], term)
            outer = np.abs(commutator(term, inner).coeffs).sum() / 24
            if len(rest) * len(inner) < 10_000:
                total += outer + np.abs(commutator(rest, inner).coeffs).sum() / 12
            else:
                total += outer + np.abs(rest.coeffs).sum() * np.abs(inner.coeffs).sum() / 6
    return float(total)
