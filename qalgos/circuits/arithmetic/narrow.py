"""The narrowest circuit: adders in the Fourier basis (Beauregard, quant-ph/0205095).

After a QFT, adding a constant c is a phase 2π·c/2^(k+1) on each qubit k.

With n bits in N, the qubits after the control are x (n), the product (n + 1) and a flag.
"""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit

from qalgos.circuits.gates import Block
from qalgos.circuits.phase.fourier import qft


def ancillas(n: int) -> int:
    return n + 2


class _Adder:
    """Adds constants modulo N to the register that ends just before a circuit's last qubit."""

    def __init__(self, circuit: QuantumCircuit, N: int) -> None:
        self.circuit, self.N, self.flag = circuit, N, circuit.num_qubits - 1
        self.register = range(self.flag - N.bit_length() - 1, self.flag)
        both = (qft(len(self.register), swaps=False, inverse=back) for back in (False, True))
        self._transforms = [Block(transform, transform.name) for transform in both]

    def transform(self, inverse: bool = False) -> None:
        self.circuit.append(self._transforms[inverse], self.register, copy=False)

    def _add_unreduced(self, value: int, controls: Sequence[int] = ()) -> None:
        """Add without reducing, in the Fourier basis."""
        turns = [
            (2 * math.pi * (value % 2 ** (k + 1)) / 2 ** (k + 1), q)
            for k, q in enumerate(self.register)
        ]

        def rotate(share: float, *control: int) -> None:
            for angle, qubit in turns:
                if angle:
                    (self.circuit.cp if control else self.circuit.p)(share * angle, *control, qubit)

        if len(controls) < 2:
            rotate(1, *controls)
            return
        first, second = controls  # xy = (x + y − x⊕y)/2
        rotate(0.5, first)
        rotate(0.5, second)
        self.circuit.cx(first, second)
        rotate(-0.5, second)
        self.circuit.cx(first, second)

    def _copy_sign(self) -> None:
        self.transform(inverse=True)
        self.circuit.cx(self.register[-1], self.flag)
        self.transform()

    def add(self, value: int, controls: Sequence[int] = ()) -> None:
        """Add modulo N, in the Fourier basis."""
        self._add_unreduced(value, controls)
        self._add_unreduced(-self.N)
        self._copy_sign()
        self._add_unreduced(self.N, [self.flag])
        self._add_unreduced(-value, controls)
        self._copy_sign()
        self.circuit.x(self.flag)
        self._add_unreduced(value, controls)


def build_multiplier(a: int, N: int) -> QuantumCircuit:
    """Map |1>|x> to |1>|a·x mod N>."""
    n = N.bit_length()
    circuit = QuantumCircuit(1 + n + ancillas(n))
    product = _Adder(circuit, N)

    def accumulate(factor: int) -> None:
        product.transform()
        for k in range(n):
            product.add((factor << k) % N, [0, 1 + k])
        product.transform(inverse=True)

    accumulate(a)
    for k in range(n):
        circuit.cswap(0, 1 + k, product.register[k])
    accumulate(-pow(a, -1, N))
    return circuit


def build_adder(a: int, N: int) -> QuantumCircuit:
    """Map |y> to |y + a mod N>."""
    total = _Adder(QuantumCircuit(ancillas(N.bit_length())), N)
    total.transform()
    total.add(a)
    total.transform(inverse=True)
    return total.circuit
