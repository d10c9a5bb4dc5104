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
"""A Pauli transfer matrix on one or two qubits, of which the first is the lowest digit.

It may be a stack of them: one for each of several chains that are otherwise the same.
"""

_ONE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULIS = {2: _ONE, 4: np.array([np.kron(high, low) for high in _ONE for low in _ONE])}
_ZERO = np.array([[1.0], [0], [0], [1]])
_READ = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_CACHED = 2**16  # Coefficients that stay in the processor's cache; so many are run together.


def to_transfer_matrix(unitary: np.ndarray) -> np.ndarray:
    """What a gate does to each Pauli string."""
    paulis = _PAULIS[len(unitary)]
    images = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ images.T).real / len(unitary)


def to_z_rotation(angle: float | np.ndarray) -> np.ndarray:
    """The transfer matrix of Rz, or a stack of them."""
    matrix = np.zeros((*np.shape(angle), 4, 4))
    matrix[..., 0, 0] = matrix[..., 3, 3] = 1
    matrix[..., 1, 1] = matrix[..., 2, 2] = np.cos(angle)
    matrix[..., 2, 1] = np.sin(angle)
    matrix[..., 1, 2] = -matrix[..., 2, 1]
    return matrix


def simulate_channels(
    channels: Iterable[Channel], count: int, read: Mapping[int, tuple[float, float]]
) -> np.ndarray:
    """The distribution of some of ``count`` qubits, which start at 0. The lowest is bit 0.

    With stacks of matrices, it is the mean over their chains.

    Args:
        read: For each of those, the chances that 0 reads as 1 and that 1 reads as 0.
    """
    blocks = _merge_channels(channels, count, read)
    place = _assign_axes([qubits for _, qubits in blocks], count)
    chains, together = max(len(block) for block, _ in blocks), max(1, _CACHED // 4**count)
    total = np.zeros(2 ** len(read))
    for first in range(0, chains, together):
        state = np.ones([1] * (1 + count), np.float32)
        for block, qubits in blocks:
            own = block[first : first + together] if len(block) > 1 else block
            state = _apply_block(own.astype(np.float32), state, [1 + place[q] for q in qubits])
        total += state.sum(axis=0, dtype=float).transpose(place[::-1]).ravel()
    return np.maximum(total / chains, 0)


def _merge_channels(
    channels: Iterable[Channel], count: int, read: Mapping[int, tuple[float, float]]
) -> list[Channel]:
    """A block for each run of gates on a pair. Its axes: the chain, the outputs, the inputs."""
    # A qubit's axis has length 1 until its first pair gate, and 2 after its last.
    pending, last, blocks = [_ZERO[None]] * count, dict[int, int](), list[Channel]()
    for matrix, qubits in channels:
        if len(qubits) == 1:
            pending[qubits[0]] = matrix @ pending[qubits[0]]
            continue
        low, high = qubits
        block = matrix.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3)
        block = _compose(block, np.einsum("...ci,...dj->...cdij", pending[low], pending[high]))
        pending[low] = pending[high] = np.eye(4)[None]
        if (k := last.get(low, -1)) == last.get(high):
            before = blocks[k][0] if blocks[k][1] == qubits else _swap_qubits(blocks[k][0])
            blocks[k] = _compose(block, before), qubits
        else:
            last[low] = last[high] = len(blocks)
            blocks.append((block, qubits))
    for qubit in range(count):
        up, down = read.get(qubit, (0.0, 0.0))
        confusion = [[1 - up, down], [up, 1 - down]] if qubit in read else [[1, 1]]
        reading = np.array(confusion) @ _READ @ pending[qubit]
        if (k := last.get(qubit, -1)) < 0:
            blocks.append((reading, (qubit,)))
        else:
            block, qubits = blocks[k]
            path = "...ra,...abij->...rbij" if qubit == qubits[0] else "...rb,...abij->...arij"
            blocks[k] = np.einsum(path, reading, block), qubits
    return blocks


def _compose(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    product = after.reshape(len(after), 16, 16) @ before.reshape(len(before), 16, -1)
    return product.reshape(-1, *before.shape[1:])


def _swap_qubits(block: np.ndarray) -> np.ndarray:
    return block.transpose(0, 2, 1, 4, 3)


def _assign_axes(used: list[tuple[int, ...]], count: int) -> list[int]:
    """An axis for each qubit, so that most pairs are neighbours."""
    links = np.zeros((count, count))
    for qubits in used:
        links[qubits[0], qubits[-1]] = links[qubits[-1], qubits[0]] = len(qubits) - 1
    return np.argsort(reverse_cuthill_mckee(csr_array(links), symmetric_mode=True)).tolist()


def _apply_block(block: np.ndarray, state: np.ndarray, axes: list[int]) -> np.ndarray:
    width, first = len(axes), min(axes)
    if axes[0] > axes[-1]:
        block = _swap_qubits(block)
    if apart := max(axes) - first > 1:
        state = np.moveaxis(state, max(axes), first + 1)
    before, after = state.shape[1:first], state.shape[first + width :]
    outputs, inner = block.shape[1 : 1 + width], math.prod(after)
    matrix = block.reshape(len(block), math.prod(outputs), -1)
    if inner <= 4:  # A stack of very small products is slow, so widen the matrix instead.
        wide = np.kron(matrix, np.eye(inner, dtype=np.float32)) if inner > 1 else matrix
        state = state.reshape(len(state), -1, wide.shape[2]) @ wide.transpose(0, 2, 1)
    else:
        state = matrix[:, None] @ state.reshape(len(state), -1, matrix.shape[2], inner)
    state = state.reshape(-1, *before, *outputs, *after)
    return np.moveaxis(state, first + 1, max(axes)) if apart else state
