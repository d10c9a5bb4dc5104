"""CX networks built for a tree of qubits, in place of routing by swaps.

A beam search applies one CX after another, and each rotation as soon as one wire holds its parity.
It thus finds multiplexers, QFTs and state preparations that suit the couplers. It works back from
the measurements: any network leaves |0> alone, so nothing needs undoing at the start.
"""

import functools

import numpy as np
from qiskit import QuantumCircuit

from qalgos.backends.devices.rotations import Rotation

Tree = tuple[int, ...]
"""The parent of wire 1, 2, ..., each below its child."""

# The search's figures come from trials on HHL circuits of 4 to 9 qubits.
_LOOKAHEAD = 96  # Rotations that it looks ahead to.
_BLOCKED = 0.8  # A rotation's weight falls by this for each that must come before it,
_FAR_AHEAD = 0.02  # but not below this, which keeps the parities from scrambling.
_PATIENCE, _COOLING = 3, 0.8  # After so many idle CX, all but the next rotation fade by this.
_STARTS = 2000  # Orders of the qubits at the measurements.


def list_trees(width: int) -> list[Tree]:
    """Shapes that a heavy-hex lattice holds: a fork at an end or midway, two forks, and a line."""
    line = tuple(range(width - 1))
    midway = (*line[:-2], (width - 3) // 2, width - 2)
    forks = {4: (*line[:-1], 1), 6: midway, 7: (*line[:-2], 1, 3)}
    return [*(tree for least, tree in forks.items() if width >= least), line]


@functools.cache
def _tabulate_nearness(tree: Tree) -> np.ndarray:
    """For each parity, 1 if one wire holds it, and less the more CX it takes to gather it there."""
    masks = np.arange(2 ** (len(tree) + 1))
    below = [1 << wire for wire in range(len(tree) + 1)]
    for child in range(len(tree), 0, -1):
        below[tree[child - 1]] |= below[child]
    # One CX for each coupler of the subtree that it spans, and one for each wire there it lacks.
    couplers = sum((masks & side > 0) & (masks & ~side > 0) for side in below[1:])
    distance = 2 * couplers + 1 - np.bitwise_count(masks)
    return ((0.75**distance + 1 - distance / 8) / 2).astype(np.float32)


def _find_clashes(masks: np.ndarray, is_x: np.ndarray) -> np.ndarray:
    """True at (j, k) if rotation j is listed before k and does not commute with it."""
    return np.triu((np.bitwise_count(masks[:, None] & masks) & 1 > 0) & (is_x[:, None] != is_x))


def _find_precedence(masks: np.ndarray, is_x: np.ndarray) -> np.ndarray:
    """1 at (j, k) if rotation j must come before k."""
    before = _find_clashes(masks, is_x)
    for k in range(len(masks)):
        near = slice(max(0, k - _LOOKAHEAD), k)
        before[near, k] |= before[near, near][:, before[near, k]].any(axis=1)
    return before.astype(np.float32)


@functools.lru_cache(
    maxsize=256
)  # Plans are priced and then run, and rounds differ only in angles.
def _search(
    parities: tuple[int, ...], axes: tuple[bool, ...], tree: Tree, beam: int, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """The wire of each qubit at the end, and the CX gates, last first; None if over ``most``."""
    masks, is_x = np.array(parities, np.int32), np.array(axes)
    rng, wires = np.random.default_rng(0), np.arange(len(tree) + 1)
    before, near = _find_precedence(masks, is_x), _tabulate_nearness(tree)
    moves = np.array([pair for c, p in enumerate(tree, 1) for pair in ((c, p), (p, c))], np.int32)
    # A CX adds the target's bit to the control's in a Z parity, and the reverse in an X parity.
    source, sink = (np.where(is_x, moves[:, [k]], moves[:, [1 - k]]) for k in range(2))
    starts = np.array([wires, wires[::-1], *(rng.permutation(wires) for _ in range(_STARTS))])
    state = ((1 << starts) @ (masks >> wires[:, None] & 1)).astype(np.int32)
    pending, origin = np.ones(state.shape, bool), np.column_stack([np.arange(len(state))] * 2)
    keys, seen, history = rng.integers(0, 2**62, len(masks)), set[int](), list[np.ndarray]()
    low, stalled, fewest = 0, 0, len(masks)
    for _ in range(most + 1):
        ahead = slice(low, low + _LOOKAHEAD)
        here, todo, order = state[:, ahead], pending[:, ahead], before[ahead, ahead]
        spread = todo & (here & (here - 1) > 0)
        todo &= spread | (spread.astype(np.float32) @ order > 0)
        left = pending[:, low:].sum(axis=1)
        if left.min() == 0:
            k, path = int(left.argmin()), []
            for step in [origin, *history[::-1]]:
                k, move = step[k]
                path.append(move)
            return starts[k], moves[path[:-1][::-1]]
        stalled, fewest = (stalled + 1) * (left.min() >= fewest), min(fewest, left.min())
        weight = todo * (_BLOCKED ** (todo.astype(np.float32) @ order) + _FAR_AHEAD)
        weight *= _COOLING ** max(0, stalled - _PATIENCE)
        weight[np.arange(len(todo)), todo.argmax(axis=1)] = 1 + _FAR_AHEAD
        ranked = np.argsort(left - (weight * near[here]).sum(axis=1), kind="stable")
        codes = ((here * todo) @ keys[ahead] + left).tolist()
        fresh = {codes[k]: k for k in ranked.tolist() if codes[k] not in seen}
        if not (kept := list(fresh.values())[:beam]):
            return None
        seen.update(codes[k] for k in kept)
        history.append(origin[kept])
        state, pending, here = state[kept], pending[kept], here[kept][:, None]
        moved = here ^ (here >> source[:, ahead] & 1) << sink[:, ahead]
        score = left[kept, None] - (near[moved] @ weight[kept][:, :, None])[:, :, 0]
        parent, move = np.divmod(np.argsort(score, None, kind="stable")[: 3 * beam], len(moves))
        low += int(pending[:, low:].any(axis=0).argmax())
        state, pending, origin = state[parent], pending[parent], np.column_stack([parent, move])
        state[:, low:] ^= (state[:, low:] >> source[move, low:] & 1) << sink[move, low:]
    return None


def build_network(
    rotations: tuple[Rotation, ...], tree: Tree, beam: int, most: int
) -> tuple[QuantumCircuit, list[int]] | None:
    """A circuit on a tree's wires with at most ``most`` CX, and the wire that ends with each qubit.

    From |0> it gives the outcomes that the rotations do.
    """
    masks = np.array([rotation.mask for rotation in rotations], np.int32)
    is_x = np.array([rotation.axis == "x" for rotation in rotations])
    if (found := _search(tuple(masks.tolist()), tuple(is_x.tolist()), tree, beam, most)) is None:
        return None
    (ends, gates), clash = found, _find_clashes(masks, is_x)
    masks = (1 << ends) @ (masks >> np.arange(len(ends))[:, None] & 1)
    circuit, pending = QuantumCircuit(len(ends)), np.ones(len(masks), bool)
    for gate in [None, *gates.tolist()]:
        if gate:
            circuit.cx(*gate)
            masks ^= (masks >> np.where(is_x, *gate) & 1) << np.where(is_x, *gate[::-1])
        for k in np.flatnonzero(pending & (masks & (masks - 1) == 0)).tolist():
            if not clash[pending, k].any():
                pending[k], turn = False, circuit.rx if is_x[k] else circuit.rz
                turn(rotations[k].angle, int(masks[k]).bit_length() - 1)
    assert not pending.any()
    return circuit.reverse_ops(), ends.tolist()
