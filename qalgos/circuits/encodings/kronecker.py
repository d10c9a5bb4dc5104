"""Kronecker sums: one matrix along each axis of a grid."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.encodings.base import BlockEncoding, Interval, Split
from qalgos.circuits.encodings.shifts import build_division, count_subtraction_gates
from qalgos.circuits.gates import Block, flip_from
from qalgos.circuits.gates.select import Controls, Wires, count_index_qubits, prepare_weights
from qalgos.host.storage import stored


@stored(eq=False, repr=False)
class KroneckerSum(BlockEncoding):
    """high ⊗ I + I ⊗ low. If low's size is no power of two, a division splits the index."""

    high: BlockEncoding
    low: BlockEncoding

    @property
    def size(self) -> int:
        return self.high.size * self.low.size

    @property
    def scale(self) -> float:
        return self.high.scale + self.low.scale

    @property
    def _spare(self) -> int:
        """Qubits that the two indices need beyond the joint one's."""
        return self.high.num_qubits + self.low.num_qubits - self.num_qubits

    @property
    def ancillas(self) -> int:
        cut = self.size < 2**self.num_qubits
        shared = max(self.high.ancillas, self.low.ancillas)
        return count_index_qubits(2) + self._spare + cut + shared

    @property
    def real(self) -> bool:
        return self.high.real and self.low.real

    @property
    def form(self) -> str:
        return "a Kronecker sum"

    @property
    def gates(self) -> float:
        low = self.low.num_qubits
        steps = self.high.num_qubits * (self.low.size < 2**low)
        division = 4 * steps * count_subtraction_gates(low + 1, 1)
        return 1.3 * (self.high.gates + self.low.gates) + division

    def adjoint(self) -> BlockEncoding:
        return KroneckerSum(self.high.adjoint(), self.low.adjoint())

    def apply(self, columns: np.ndarray) -> np.ndarray:
        high, low = self.high.size, self.low.size
        across = self.low.apply(columns.reshape(high, low, -1).swapaxes(0, 1).reshape(low, -1))
        across = across.reshape(low, high, -1).swapaxes(0, 1).reshape(columns.shape)
        return self.high.apply(columns.reshape(high, -1)).reshape(columns.shape) + across

    def interval(self) -> Interval | None:
        high, low = self.high.interval(), self.low.interval()
        return high and low and (high[0] + low[0], high[1] + low[1])

    def floor(self) -> float:
        margins = (part.floor() + part.scale - self.scale for part in (self.high, self.low))
        return max(super().floor(), *margins)

    def split(self) -> Split | None:
        high, low = self.high.split(), self.low.split()
        return high and low and (high[0] + low[0], KroneckerSum(high[1], low[1]))

    def encode(
        self, circuit: QuantumCircuit, system: Wires, ancillas: Wires, controls: Controls
    ) -> None:
        choice, *rest = ancillas
        wide, shared = [*system, *rest[: self._spare]], rest[self._spare :]
        low = self.low.num_qubits
        if self.size < 2 ** len(system):
            flip_from(circuit, system, self.size, shared.pop(), controls)
        divide = Block(build_division(self.low.size, low, self.high.num_qubits), "divide")
        circuit.append(divide, wide, copy=False)
        with prepare_weights(circuit, [choice], np.array([self.low.scale, self.high.scale])):
            for k, (part, wires) in enumerate(((self.low, wide[:low]), (self.high, wide[low:]))):
                part.encode(circuit, wires, shared[: part.ancillas], {choice: k} | dict(controls))
        circuit.append(divide.inverse(), wide, copy=False)


def encode_kronecker_sum(parts: Sequence[BlockEncoding]) -> BlockEncoding:
    """Of matrices from the slowest axis to the fastest."""
    first, *rest = parts
    return KroneckerSum(first, encode_kronecker_sum(rest)) if rest else first
