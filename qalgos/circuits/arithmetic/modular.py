"""Modular addition, multiplication and exponentiation, in any of the three constructions."""

import math
from collections.abc import Sequence

from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Qubit

from qalgos import checks
from qalgos.circuits.arithmetic import compact, narrow
from qalgos.circuits.arithmetic import lookups as windowed
from qalgos.circuits.phase.powers import Block
from qalgos.errors import InputError, LimitError

CONSTRUCTIONS = {"compact": compact, "windowed": windowed, "fourier": narrow}
MAX_BITS = {"compact": compact.MAX_BITS, "windowed": 64, "fourier": 24}
_COMPACT_IS_CHEAPEST = 7  # Bits of N, by CX count.


def read_modulus(N: int, arithmetic: str | None) -> tuple[int, str]:
    """N, and its construction; by default the one with the fewest CX."""
    N = checks.integer(N, "N", 2)
    bits = N.bit_length()
    arithmetic = arithmetic or ("compact" if bits <= _COMPACT_IS_CHEAPEST else "windowed")
    if bits > MAX_BITS[checks.choice(arithmetic, "arithmetic", CONSTRUCTIONS)]:
        raise LimitError(
            f"N has {bits} bits, and {arithmetic} arithmetic is built for up to "
            f"{MAX_BITS[arithmetic]}. factor_resources({bits}) counts the gates without building."
        )
    return N, arithmetic


def read_base(a: int, N: int) -> int:
    """A base that can be inverted modulo N."""
    a = checks.integer(a, "The base", -math.inf)
    if (shared := math.gcd(a, N)) != 1:
        raise InputError(
            f"The base {a} shares the factor {shared} with {N}, so it has no order. Choose a base "
            "that is coprime to N."
        )
    return a % N


def registers(first: QuantumRegister, N: int, arithmetic: str) -> list[QuantumRegister]:
    """A control register, x, and the construction's clean ancillas."""
    spare = CONSTRUCTIONS[arithmetic].ancillas(N.bit_length())
    return [
        first,
        QuantumRegister(N.bit_length(), "x"),
        *([QuantumRegister(spare, "ancilla")] if spare else []),
    ]


def multiply(
    circuit: QuantumCircuit,
    a: int,
    N: int,
    arithmetic: str,
    exponent: Sequence[Qubit],
    nonzero: bool = False,
) -> None:
    """Append x → a^e·x mod N to a circuit made of ``registers``, for e on ``exponent``."""
    if a == 1:
        return
    if arithmetic == "windowed":
        body = windowed.multiplier(a, N, len(exponent))
    else:
        body = (
            compact.multiplier(a, N, nonzero)
            if arithmetic == "compact"
            else narrow.multiplier(a, N)
        )
    work = circuit.qubits[len(circuit.qregs[0]) :]
    circuit.append(Block(body, f"times_{a}"), [*exponent, *work], copy=False)


def modular_addition(a: int, N: int, *, arithmetic: str | None = None) -> QuantumCircuit:
    """Map |x> to |x + a mod N>, for x below N. Clean ancillas follow x."""
    N, arithmetic = read_modulus(N, arithmetic)
    body = CONSTRUCTIONS[arithmetic].adder(checks.integer(a, "a", -math.inf) % N, N)
    circuit = QuantumCircuit(QuantumRegister(N.bit_length(), "x"), name="add_mod")
    if spare := body.num_qubits - circuit.num_qubits:
        circuit.add_register(QuantumRegister(spare, "ancilla"))
    return circuit.compose(body, copy=False)


def modular_multiplication(a: int, N: int, *, arithmetic: str | None = None) -> QuantumCircuit:
    """Map |c>|x> to |c>|a^c·x mod N>, for one control qubit and x below N."""
    return modular_exponentiation(a, N, 1, arithmetic=arithmetic)


def modular_exponentiation(
    a: int, N: int, bits: int | None = None, *, arithmetic: str | None = None
) -> QuantumCircuit:
    """Map |e>|x> to |e>|a^e·x mod N>, for x below N.

    The registers are ``exponent``, ``x`` and ``ancilla``, which starts and ends at 0.

    Args:
        bits: Of the exponent; by default enough to count to N².
        arithmetic: ``compact`` (no ancilla, small N), ``windowed`` (fewest Toffolis) or
            ``fourier`` (n + 2 ancillas). By default the one with the fewest CX.
    """
    N, arithmetic = read_modulus(N, arithmetic)
    a, exponent = read_base(a, N), QuantumRegister(clock_bits(N, bits), "exponent")
    circuit = QuantumCircuit(*registers(exponent, N, arithmetic), name="mod_exp")
    for qubit in exponent:
        multiply(circuit, a, N, arithmetic, [qubit])
        a = a * a % N
    return circuit


def clock_bits(N: int, bits: int | None) -> int:
    """The exponent's bits; by default the fewest with 2^bits ≥ N²."""
    return (N * N - 1).bit_length() if bits is None else checks.integer(bits, "bits", 1, 256)
