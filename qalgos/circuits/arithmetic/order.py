"""The order-finding circuit."""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qalgos import checks
from qalgos.circuits.arithmetic import lookups as windowed
from qalgos.circuits.arithmetic.modular import (
    clock_bits,
    multiply,
    read_base,
    read_modulus,
    registers,
)
from qalgos.circuits.phase.fourier import measure_inverse_qft, measure_next_bit
from qalgos.errors import InputError


def exponent_groups(bits: int, window: int) -> list[range]:
    """The exponent bits of each multiplication, highest first."""
    return [range(max(stop - window, 0), stop) for stop in range(bits, 0, -window)]


def order_finding(
    a: int,
    N: int,
    *,
    bits: int | None = None,
    recycle: bool = True,
    arithmetic: str | None = None,
    exponent_window: int = 1,
) -> QuantumCircuit:
    """Measure an outcome near a multiple of 2^bits/r, where r is the order of a modulo N.

    Args:
        bits: Of the outcome; by default the fewest with 2^bits ≥ N².
        recycle: Use the clock again after each measurement. False gives a static circuit with a
            full clock register.
        arithmetic: As for ``modular_exponentiation``.
        exponent_window: Exponent bits for each windowed multiplication, and so recycled qubits.
    """
    N, arithmetic = read_modulus(N, arithmetic)
    a, bits, n = read_base(a, N), clock_bits(N, bits), N.bit_length()
    window = checks.integer(exponent_window, "exponent_window", 1, min(n, bits, 8))
    if window > 1 and arithmetic != "windowed":
        raise InputError("exponent_window needs arithmetic='windowed'.")
    clock = QuantumRegister(window if recycle else bits, "clock")
    circuit = QuantumCircuit(
        *registers(clock, N, arithmetic), ClassicalRegister(bits, "outcome"), name="order_finding"
    )
    x, untouched = circuit.qregs[1], True
    for group in exponent_groups(bits, window):
        places = range(len(group)) if recycle else group
        exponent, constant = [clock[k] for k in places], pow(a, 2**group.start, N)
        circuit.h(exponent)
        if constant != 1 and untouched:
            # Multiplying the starting value 1 is only writing the constant's powers.
            table = [pow(constant, e, N) for e in range(2 ** len(group))]
            spare = circuit.qubits[len(clock) + n :][: len(group) - 1]
            circuit.compose(
                windowed.lookup(table, n, False).definition, [*exponent, *x, *spare], inplace=True
            )
            untouched = False
        else:
            multiply(circuit, constant, N, arithmetic, exponent, nonzero=True)
        for k in reversed(places) if recycle else ():
            measure_next_bit(circuit, k, bits - 1 - group[k])
            if group.start:
                circuit.reset(k)
    if not recycle:
        measure_inverse_qft(circuit, range(bits), "full")
    return circuit


def order_toffolis(n: int, bits: int, exponent_window: int) -> int:
    """CCX and CSWAP gates of the windowed circuit for an n-bit N, if no a^(2^k) is 1."""
    first, *rest = map(len, exponent_groups(bits, exponent_window))
    each = {
        size: windowed.multiplier_toffolis(n, size, windowed.best_window(n, size))
        for size in set(rest)
    }
    return 2 * (2**first - 2) + sum(each[size] for size in rest)
