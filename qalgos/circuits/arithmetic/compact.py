"""The fewest CX for a small N: the permutation x → a·x mod N, synthesised with no ancilla.

Its cycles, whose length is the order, are never looked at.
"""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.gates.multiplexer import Multiplexer, diagonal

MAX_BITS = 10  # The gates double with each bit.


def ancillas(n: int) -> int:
    return 0


def multiplier(a: int, N: int, nonzero: bool = False) -> QuantumCircuit:
    """Map |1>|x> to |1>|a·x mod N>. ``nonzero`` promises that x is not 0."""
    n = N.bit_length()
    # Modulo 2^n − 1, doubling rotates the bits, and negating anything but 0 flips them.
    for negate in (False, True)[: 1 + nonzero] if 2**n - 1 == N else ():
        if (power := N - a if negate else a).bit_count() == 1:
            circuit = _rotation(n, power.bit_length() - 1)
            for qubit in range(1, n + 1) if negate else ():
                circuit.cx(0, qubit)
            return circuit
    return _permutation([a * x % N if x < N else x for x in range(2**n)], controlled=True)


def adder(a: int, N: int) -> QuantumCircuit:
    """Map |y> to |y + a mod N>."""
    images = [(y + a) % N if y < N else y for y in range(2 ** N.bit_length())]
    return _permutation(images, controlled=False)


def _rotation(n: int, places: int) -> QuantumCircuit:
    circuit, holds = QuantumCircuit(1 + n), list(range(n))
    for k in range(n):
        if (source := holds.index((k - places) % n)) != k:
            circuit.cswap(0, 1 + k, 1 + source)
            holds[k], holds[source] = holds[source], holds[k]
    return circuit


def _permutation(images: Sequence[int], controlled: bool) -> QuantumCircuit:
    """Any permutation, as 2n − 1 flips of one bit that the others select.

    The first n − 1 need no control, because when it is 0 the last n − 1 undo them. A flip is a
    multiplexed Ry(π), and one diagonal at the end repairs the signs that these leave.
    """
    size, n = len(images), len(images).bit_length() - 1
    x, rest = np.arange(size), np.array(images)
    before: list[tuple[int, np.ndarray]] = []
    after: list[tuple[int, np.ndarray]] = []
    for bit in range(n - 1):
        middle = _middle_bits(rest, bit)
        enter, leave = middle ^ (x >> bit & 1), np.empty(size, int)
        leave[rest] = middle ^ (rest >> bit & 1)
        rest = (rest ^ leave[rest] << bit)[x ^ enter << bit]
        before.append((bit, enter[None]))
        after.insert(0, (bit, np.stack([-enter, leave])[1 - controlled :]))
    last = np.stack([0 * x, (rest ^ x) >> (n - 1)])[1 - controlled :]

    circuit = QuantumCircuit(controlled + n)
    where, sign = np.tile(x, (1 + controlled, 1)), np.ones((1 + controlled, size))
    for bit, turns in [*before, (n - 1, last), *after]:
        others = [controlled + k for k in range(n) if k != bit] + [0] * (len(turns) - 1)
        if turns.any():
            angles = np.pi * turns[:, x >> bit & 1 == 0].ravel()
            circuit.append(Multiplexer("y", angles), [controlled + bit, *others], copy=False)
        turn = np.take_along_axis(np.broadcast_to(turns, where.shape), where, axis=1)
        sign *= np.where(turn * (1 - 2 * (where >> bit & 1)) < 0, -1, 1)
        where ^= (turn != 0) * 2**bit
    phases = np.zeros(where.shape)
    np.put_along_axis(phases, where, np.pi * (sign < 0), axis=1)
    return circuit.compose(diagonal(phases.T.ravel()), copy=False)


def _middle_bits(images: np.ndarray, bit: int) -> np.ndarray:
    """A colour for each input, unequal where two inputs or outputs differ only in ``bit``."""
    colours, sources = np.full(len(images), -1), np.argsort(images)
    for start in range(len(images)):
        x = start
        while colours[x] < 0:
            colours[x], colours[x ^ 1 << bit] = 0, 1
            x = sources[images[x ^ 1 << bit] ^ 1 << bit]
    return colours
