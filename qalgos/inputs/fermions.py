"""Fermionic operators as Pauli sums, by the Jordan–Wigner map.

Qubit p is 1 where mode p is occupied, and

    a†_p = X_p Z_0 ··· Z_(p−1) (1 + Z_p)/2,    a_p = X_p Z_0 ··· Z_(p−1) (1 − Z_p)/2.

So a product of k of them is a sum of 2^k strings X^x Z^z, each held as two bit masks.

Reference: Jordan and Wigner, Z. Phys. 47, 631 (1928).
"""

from collections.abc import Sequence

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qalgos.errors import LimitError

MAX_MODES = 63  # The bits of a mask.
_MAX_STRINGS = 2**22  # Before equal ones are merged.
_ROUND_OFF = 1e-14  # Of the terms that cancel in a coefficient.

Products = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Products of equal length, one to a row: their modes, which factors create, and coefficients."""


class Molecule(SparsePauliOp):
    """A Pauli sum with the qubits that are 1 in its Hartree–Fock state. Results of it have none."""

    occupied: frozenset[int] | None = None


def map_to_paulis(groups: Sequence[Products], width: int) -> SparsePauliOp:
    """The sum of all products on ``width`` qubits, with equal strings merged."""
    if sum(len(modes) << modes.shape[1] for modes, _, _ in groups) > _MAX_STRINGS:
        raise LimitError(f"it multiplies out to more than {_MAX_STRINGS:,} Pauli strings.")
    x, z, values = map(np.concatenate, zip(*(_multiply_out(*own) for own in groups), strict=True))
    order = np.lexsort((z, x))
    x, z, values = x[order], z[order], values[order]
    starts = np.flatnonzero(np.diff(x, prepend=-1) | np.diff(z, prepend=-1))
    sums = np.add.reduceat(values, starts)
    kept = np.abs(sums) > _ROUND_OFF * np.add.reduceat(np.abs(values), starts)
    if not kept.any():
        return SparsePauliOp("I" * width, 0)
    x, z = ((mask[starts[kept], None] & (1 << np.arange(width))) > 0 for mask in (x, z))
    phases = np.array([1, -1j, -1, 1j])[(x & z).sum(axis=1) % 4]  # XZ = −iY.
    return SparsePauliOp(PauliList.from_symplectic(z, x), sums[kept] * phases)


def _multiply_out(
    modes: np.ndarray, creates: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The masks x and z of every string, and its coefficient."""
    x = z = np.zeros((1, len(modes)), np.int64)
    values = coefficients[None]
    for bit, sign in zip(1 << modes.T, np.where(creates, 1, -1).T, strict=True):
        values = np.where(z & bit, -values, values) / 2  # X_p moves to the left, past any Z_p.
        x, z = x ^ bit, z ^ (bit - 1)
        z, values = np.vstack([z, z ^ bit]), np.vstack([values, sign * values])
    return np.broadcast_to(x, z.shape).ravel(), z.ravel(), values.ravel()
