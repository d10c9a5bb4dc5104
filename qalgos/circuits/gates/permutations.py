"""Any permutation of basis states, with no ancilla (a Beneš network)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qalgos.circuits.gates.multiplexer import Multiplexer, build_diagonal
from qalgos.numerics.number_theory import solve_mod_2

_SOLVED_UP_TO = 128  # States up to which further turns by 2π are sought, to repair the signs.


def build_permutation(
    images: ArrayLike, controls: Sequence[int] = (), used: int | None = None
) -> QuantumCircuit:
    """Map |x> to |images[x]>, if the first qubits have the values ``controls``.

    That is 2n − 1 flips of one bit, which the others select. The first n − 1 need no control,
    because the last n − 1 can undo them. A flip is a multiplexed Ry(π), and one diagonal at the end
    repairs the signs that these leave, unless turning by a further 2π here and there can.

    Args:
        used: Inputs from this one on never occur, so their signs do not matter.
    """
    rest, first = np.array(images), len(controls)
    size, n = len(rest), len(rest).bit_length() - 1
    x, active = np.arange(size), sum(value << k for k, value in enumerate(controls))

    def add_controls(on: np.ndarray, off: np.ndarray) -> np.ndarray:
        return np.stack([on if k == active else off for k in range(2**first)])

    before: list[tuple[int, np.ndarray]] = []
    after: list[tuple[int, np.ndarray]] = []
    for bit in range(n - 1):
        middle = _colour_inputs(rest, bit)
        enter, leave = middle ^ (x >> bit & 1), np.empty(size, int)
        leave[rest] = middle ^ (rest >> bit & 1)
        rest = (rest ^ leave[rest] << bit)[x ^ enter << bit]
        before.append((bit, enter[None]))
        after.insert(0, (bit, add_controls(leave, -enter)))

    stages = [*before, (n - 1, add_controls((rest ^ x) >> (n - 1), 0 * x)), *after]
    where, sign = np.tile(x, (2**first, 1)), np.ones((2**first, size))
    passed = []  # For each stage with controls, the pair of states that each input is in.
    for bit, turns in stages:
        passed += [where[active] & ~(1 << bit)] * (len(turns) > 1)
        turn = np.take_along_axis(np.broadcast_to(turns, where.shape), where, axis=1)
        sign *= np.where(turn * (1 - 2 * (where >> bit & 1)) < 0, -1, 1)
        where ^= (turn != 0) * 2**bit
    if first and size <= _SOLVED_UP_TO and all(turns.any() for _, turns in stages[n - 1 :]):
        meets = np.hstack([pairs[:used, None] == x for pairs in passed])
        if (more := solve_mod_2(meets, sign[active, :used] < 0)) is not None:
            for (_, turns), own in zip(stages[n - 1 :], more.reshape(n, size), strict=True):
                turns[active] += 2 * own
            sign[:] = 1

    circuit = QuantumCircuit(first + n)
    for bit, turns in (stage for stage in stages if stage[1].any()):
        others = [*(first + k for k in range(n) if k != bit), *range(first * (len(turns) > 1))]
        angles = np.pi * turns[:, x >> bit & 1 == 0].ravel()
        circuit.append(Multiplexer("y", angles), [first + bit, *others], copy=False)
    phases = np.zeros(where.shape)
    np.put_along_axis(phases, where, np.pi * (sign < 0), axis=1)
    if phases.any():
        circuit.compose(build_diagonal(phases.T.ravel()), inplace=True, copy=False)
    return circuit


def _colour_inputs(images: np.ndarray, bit: int) -> np.ndarray:
    """A colour for each input, unequal where two inputs or outputs differ only in ``bit``."""
    least = np.arange(len(images))
    partner = least ^ 1 << bit
    # These steps keep the colour. Of two paired cycles, the one with the least input gets 0.
    step = np.argsort(images)[images[partner] ^ 1 << bit]
    while (least != (lower := np.minimum(least, least[step]))).any():
        least, step = lower, step[step]
    return (least > least[partner]).astype(int)


def complete_permutation(size: int, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A permutation that takes ``sources`` to ``targets``, and the rest in order."""
    images = np.full(size, -1)
    images[sources] = targets
    images[images < 0] = np.setdiff1d(np.arange(size), targets)
    return images
