"""Phase estimation on modular multiplications, as orders and logarithms need it.

U|x> = |a·x mod N> has the eigenphases s/r, where r is the order of a, and |1> is an equal sum
of their eigenvectors. So the clock reads an estimate of s/r for a random s.

References: Shor, quant-ph/9508027; for the recycled clock, Beauregard, quant-ph/0205095.
"""

import functools
from collections.abc import Sequence

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qalgos.circuits.arithmetic import lookups, modular, signed
from qalgos.circuits.marks import mark
from qalgos.circuits.phase.fourier import measure_inverse_qft, measure_next_bit
from qalgos.errors import InputError
from qalgos.inputs import checks


def group_exponent_bits(bits: int, window: int) -> list[range]:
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
        a: The base, coprime to N.
        N: The modulus.
        bits: Of the outcome; by default the fewest with 2^bits ≥ N², or with signed
            arithmetic ≥ N − 1.
        recycle: Use the clock again after each measurement. False gives a static circuit with a
            full clock register.
        arithmetic: As for ``modular_exponentiation``.
        exponent_window: Exponent bits for each windowed multiplication, and so recycled qubits.

    Returns:
        A circuit that measures into the register ``outcome``.

    Example:
        >>> import qalgos
        >>> circuit = qalgos.circuits.order_finding(7, 15, bits=4)
        >>> result = qalgos.run(qalgos.plan_circuit(circuit), shots=200, seed=1)
        >>> sorted(result.counts[0])  # Multiples of 16/r, for r = 4.
        [0, 4, 8, 12]
    """
    N, arithmetic = modular.read_modulus(N, arithmetic)
    short = arithmetic == "signed" and bits is None
    bits = signed.count_qubits(N) + 1 if short else modular.read_clock_bits(N, bits)
    circuit = build_exponent_estimation([(a, bits)], N, arithmetic, recycle, exponent_window)
    circuit.name = "order_finding"
    return circuit


def build_exponent_estimation(
    clocks: Sequence[tuple[int, int]], N: int, arithmetic: str, recycle: bool, window: int
) -> QuantumCircuit:
    """From x = 1, estimate the phase of each (base, bits) in turn. The first outcome is lowest."""
    n, total = N.bit_length(), sum(bits for _, bits in clocks)
    window = checks.integer(window, "exponent_window", 1, min(n, total, 8))
    if window > 1 and arithmetic not in modular.WINDOWED:
        raise InputError("exponent_window needs arithmetic='windowed' or 'measured'.")
    clock = QuantumRegister(window if recycle else total, "clock")
    sizes = {len(group) for _, bits in clocks for group in group_exponent_bits(bits, window)}
    circuit = QuantumCircuit(
        *modular.make_registers(clock, N, arithmetic, sizes), ClassicalRegister(total, "outcome")
    )
    x, untouched, first = circuit.qregs[1], True, 0
    encode = functools.partial(signed.encode, N=N) if arithmetic == "signed" else int
    for a, bits in clocks:
        for group in group_exponent_bits(bits, window):
            places = range(len(group)) if recycle else [first + k for k in group]
            exponent, constant = (
                [clock[k] for k in places],
                pow(modular.read_base(a, N), 2**group.start, N),
            )
            circuit.h(exponent)
            if encode(constant) != encode(1) and untouched:
                # Multiplying the starting value 1 is only writing the constant's powers.
                table = [encode(pow(constant, e, N)) for e in range(2 ** len(group))]
                spare = circuit.qubits[len(clock) + len(x) :][: len(group) - 1]
                write = lookups.build_lookup(table, len(x), False).definition
                circuit.compose(write, [*exponent, *x, *spare], inplace=True)
                untouched = False
            else:  # The bit that is measured next serves as scratch until then.
                scratch = circuit.clbits[first + bits - group.stop :]
                modular.multiply(circuit, constant, N, arithmetic, exponent, scratch, nonzero=True)
            if arithmetic == "signed":  # Merged, the multiplications would be a compiled answer.
                circuit.barrier(x)
            if recycle:
                mark(
                    circuit,
                    f"Multiply by {constant}",
                    f"Under the clock's control, x is multiplied by {a}^(2^{group.start}) = "
                    f"{constant} modulo {N}.",
                )
            for k in reversed(places) if recycle else ():
                measure_next_bit(circuit, k, first + bits - 1 - group[k], first=first)
                if group.start or first + bits < total:
                    circuit.reset(k)
            if recycle:
                mark(
                    circuit,
                    "Measure the clock",
                    "Corrected by the earlier bits, the clock gives the outcome's next bit, and "
                    "is used again.",
                )
        if not recycle:
            mark(
                circuit,
                f"Powers of {a}",
                f"The clock takes all values e at once, and x is multiplied by {a}^e modulo {N}.",
            )
        first += bits
    for k, (_, bits) in enumerate(clocks) if not recycle else ():
        first = sum(earlier for _, earlier in clocks[:k])
        measure_inverse_qft(circuit, range(first, first + bits), "full", first)
    return circuit


def count_estimation_toffolis(n: int, clocks: Sequence[int], window: int, arithmetic: str) -> int:
    """CCX and CSWAP gates of that circuit for an n-bit N, if no base^(2^k) is 1."""
    first, *rest = (len(group) for bits in clocks for group in group_exponent_bits(bits, window))
    own = modular.WINDOWED[arithmetic]
    each = {size: own.count_toffolis(n, size, own.best_window(n, size)) for size in set(rest)}
    return 2 * (2**first - 2) + sum(each[size] for size in rest)
