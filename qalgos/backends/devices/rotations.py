"""A static circuit as rotations about parities, with its CX gates taken out.

A CX only changes which parities the wires hold. What a circuit does is its rotations: each about a
product of Z's or of X's on the wires as they are at the end.
"""

import math
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Qubit
from qiskit.synthesis import OneQubitEulerDecomposer

from qalgos.backends.lowering import lower

_EULER = {"z": OneQubitEulerDecomposer("ZXZ"), "x": OneQubitEulerDecomposer("XZX")}
_NEGLIGIBLE = 1e-10


class Rotation(NamedTuple):
    """Rz or Rx on the parity of the wires in ``mask``."""

    axis: str
    mask: int
    angle: float


def commute(one: Rotation, other: Rotation) -> bool:
    return one.axis == other.axis or (one.mask & other.mask).bit_count() % 2 == 0


def extract_rotations(body: QuantumCircuit) -> tuple[Rotation, ...]:
    """Last first, and without those that change nothing between |0> and a measurement."""
    flat = lower(body, lambda i: i.is_standard_gate() and (len(i.qubits) == 1 or i.name == "cx"))
    masks = {axis: {qubit: 1 << k for k, qubit in enumerate(flat.qubits)} for axis in "zx"}
    waiting: dict[Qubit, np.ndarray] = {}  # The product of each qubit's gates since its last CX.
    found: list[Rotation] = []

    def turn(qubit: Qubit, outer: str) -> None:
        """The outer axis is the one that passes through the next CX, so it may merge beyond."""
        if qubit in waiting:
            inner = "x" if outer == "z" else "z"
            for axis, angle in zip(
                outer + inner + outer, _find_euler_angles(waiting.pop(qubit), outer), strict=True
            ):
                _merge(found, Rotation(axis, masks[axis][qubit], angle))

    for item in reversed(flat.data):
        if item.name != "cx":
            waiting[item.qubits[0]] = waiting.get(item.qubits[0], np.eye(2)) @ item.matrix
            continue
        control, target = item.qubits
        turn(control, "z")
        turn(target, "x")
        masks["z"][target] ^= masks["z"][control]
        masks["x"][control] ^= masks["x"][target]
    for qubit in flat.qubits:
        turn(qubit, "z")
    return tuple(_drop_idle_phases(_drop_idle_phases(found)[::-1])[::-1])


def _find_euler_angles(matrix: np.ndarray, outer: str) -> tuple[float, float, float]:
    """Angles about the outer, the inner and the outer axis, last first."""
    middle, last, first = _EULER[outer].angles(matrix)
    if abs(math.remainder(middle, 2 * math.pi)) < _NEGLIGIBLE:
        return last + first, 0.0, 0.0
    # Of the two equal choices, always the same, so that the ends of two Ry's cancel.
    if math.cos(last - 1e-6) < 0:
        return last + math.pi, -middle, first + math.pi
    return last, middle, first


def _merge(found: list[Rotation], new: Rotation) -> None:
    place = len(found)
    for k in reversed(range(place if abs(new.angle) > _NEGLIGIBLE else 0)):
        if found[k][:2] == new[:2]:
            place, new = k, new._replace(angle=new.angle + found.pop(k).angle)
            break
        if not commute(found[k], new):
            break
    if abs(math.remainder(new.angle, 2 * math.pi)) > _NEGLIGIBLE:
        found.insert(place, new)


def _drop_idle_phases(found: list[Rotation]) -> list[Rotation]:
    """Drop each Z rotation that commutes with all before it."""
    kept: list[Rotation] = []
    for rotation in found:
        if rotation.axis == "x" or not all(commute(rotation, other) for other in kept):
            kept.append(rotation)
    return kept
