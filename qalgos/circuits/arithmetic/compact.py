"""The fewest CX for a small N: the permutation x → a·x mod N, synthesised with no ancilla.

Its cycles, whose length is the order, are never looked at.
"""

from qiskit import QuantumCircuit

from qalgos.circuits.gates.permutations import build_permutation

MAX_BITS = 10  # The gates double with each bit.


def ancillas(n: int) -> int:
    return 0


def build_multiplier(a: int, N: int, nonzero: bool = False) -> QuantumCircuit:
    """Map |1>|x> to |1>|a·x mod N>. ``nonzero`` promises that x is not 0."""
    n = N.bit_length()
    # Modulo 2^n − 1, doubling rotates the bits, and negating anything but 0 flips them.
    for negate in (False, True)[: 1 + nonzero] if 2**n - 1 == N else ():
        if (power := N - a if negate else a).bit_count() == 1:
            circuit = _build_bit_rotation(n, power.bit_length() - 1)
            for qubit in range(1, n + 1) if negate else ():
                circuit.cx(0, qubit)
            return circuit
    return build_permutation([a * x % N if x < N else x for x in range(2**n)], [1], N)


def build_adder(a: int, N: int) -> QuantumCircuit:
    """Map |y> to |y + a mod N>."""
    images = [(y + a) % N if y < N else y for y in range(2 ** N.bit_length())]
    return build_permutation(images)


def _build_bit_rotation(n: int, places: int) -> QuantumCircuit:
    circuit, holds = QuantumCircuit(1 + n), list(range(n))
    for k in range(n):
        if (source := holds.index((k - places) % n)) != k:
            circuit.cswap(0, 1 + k, 1 + source)
            holds[k], holds[source] = holds[source], holds[k]
    return circuit
