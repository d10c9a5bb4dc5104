"""The quantum Fourier transform."""

import math

from qiskit import QuantumCircuit

from qalgos import checks
from qalgos.errors import InputError


def qft(n: int, *, inverse: bool = False, sign: int = 1, swaps: bool = True) -> QuantumCircuit:
    """Map |k> to 2^(-n/2) Σ_j exp(sign·2πi·jk/2^n) |j>. Qubit 0 is the lowest bit.

    Args:
        n: Number of qubits.
        inverse: Build the inverse of the whole circuit.
        sign: 1 is Qiskit's convention; -1 is the classical DFT's.
        swaps: Without swaps the bits of j come out in reverse order.
    """
    n = checks.integer(n, "n", 1)
    if sign not in (1, -1):
        raise InputError(f"sign must be 1 or -1, not {sign!r}.")
    circuit = QuantumCircuit(n, name="qft")
    steps = [(low, high) for high in reversed(range(n)) for low in reversed(range(high + 1))]
    pairs = range(n // 2) if swaps else ()
    for low in pairs if inverse else ():
        circuit.swap(low, n - 1 - low)
    for low, high in reversed(steps) if inverse else steps:
        if low == high:
            circuit.h(high)
        else:
            circuit.cp(
                math.ldexp(-sign * math.pi if inverse else sign * math.pi, low - high), low, high
            )
    for low in () if inverse else pairs:
        circuit.swap(low, n - 1 - low)
    return circuit
