"""The exact outcome distribution of a chain of noisy gates on a few qubits.

The state is kept as its 4^n real Pauli coefficients, in single precision. Merged into pairs, the
gates are then real 16 × 16 products, many times faster than on a complex density matrix.

A channel E acts on them by its Pauli transfer matrix, R_ij = tr(P_i·E(P_j))/2^n.

Reference: Greenbaum, arXiv:1509.02921.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

Channel = tuple[np.ndarray, tuple[int, ...]]
"""A Pauli transfer matrix on one or two qubits, of which the first is the lowest digit."""

_ONE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS = {2: _ONE, 4: np.array([np.kron(high, low) for high in _ONE for low in _ONE])}
_ZERO = np.array([[1.0], [0], [0], [1]])
_READ = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


def to_transfer_matrix(unitary: np.ndarray) -> np.ndarray:
    """What a gate does to each Pauli string."""
    paulis = _PAULIS[len(unitary)]
    images = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ images.T).real / len(unitary)


def simulate_channels(
    channels: Iterable[Channel], count: int, read: Mapping[int, tuple[float, float]]
) -> np.ndarray:
    """The distribution of some of ``count`` qubits, which start at 0. The lowest is bit 0.

    Args:
        read: For each of those, the chances that 0 reads as 1 and that 1 reads as 0.
    """
    # A qubit's axis has length 1 until its first pair gate, and 2 after its last.
    pending, last = [_ZERO] * count, dict[int, int]()
    blocks: list[tuple[np.ndarray, tuple[int, ...]]] = []  # Axes: both outputs, both inputs.
    for matrix, qubits in channels:
        if len(qubits) == 1:
            pending[qubits[0]] = matrix @ pending[qubits[0]]
            continue
        low, high = qubits
        block = np.einsum("badc,ci,dj->abij", matrix.reshape([4] * 4), pending[low], pending[high])
        pending[low] = pending[high] = np.eye(4)
        if (k := last.get(low, -1)) == last.get(high):
            before = blocks[k][0] if blocks[k][1] == qubits else blocks[k][0].transpose(1, 0, 3, 2)
            blocks[k] = np.tensordot(block, before), qubits
        else:
            last[low] = last[high] = len(blocks)
            blocks.append((block, qubits))
    for qubit in range(count):
        up, down = read.get(qubit, (0.0, 0.0))
        confusion = [[1 - up, down], [up, 1 - down]] if qubit in read else [[1, 1]]
        reading = np.array(confusion) @ _READ
        if (k := last.get(qubit, -1)) < 0:
            blocks.append((reading @ pending[qubit], (qubit,)))
        else:
            axis = blocks[k][1].index(qubit)
            joined = np.tensordot(reading @ pending[qubit], blocks[k][0], (1, axis))
            blocks[k] = np.moveaxis(joined, 0, axis), blocks[k][1]
    place = _assign_axes([qubits for _, qubits in blocks], count)
    state = np.ones([1] * count, np.float32)
    for block, qubits in blocks:
        state = _apply_block(block.astype(np.float32), state, [place[qubit] for qubit in qubits])
    return np.maximum(state.transpose(place[::-1]).ravel().astype(float), 0)


def _assign_axes(used: list[tuple[int, ...]], count: int) -> list[int]:
    """An axis for each qubit, so that most pairs are neighbours."""
    links = np.zeros((count, count))
    for qubits in used:
        links[qubits[0], qubits[-1]] = links[qubits[-1], qubits[0]] = len(qubits) - 1
    return np.argsort(reverse_cuthill_mckee(csr_array(links), symmetric_mode=True)).tolist()


def _apply_block(block: np.ndarray, state: np.ndarray, axes: list[int]) -> np.ndarray:
    width, first = len(axes), min(axes)
    if axes[0] > axes[-1]:
        block = block.transpose(1, 0, 3, 2)
    state = np.moveaxis(state, max(axes), first + width - 1)
    before, after = state.shape[:first], state.shape[first + width :]
    matrix, inner = block.reshape(math.prod(block.shape[:width]), -1), math.prod(after)
    if inner <= 4:  # A stack of very small products is slow, so widen the matrix instead.
        wide = np.kron(matrix, np.eye(inner, dtype=np.float32))
        state = state.reshape(-1, wide.shape[1]) @ wide.T
    else:
        state = matrix @ state.reshape(-1, matrix.shape[1], inner)
    state = state.reshape(*before, *block.shape[:width], *after)
    return np.moveaxis(state, first + width - 1, max(axes))
