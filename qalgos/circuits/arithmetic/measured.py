"""The fewest Toffolis: ANDs and lookups are undone by measurement, and a product is reduced once.

The looked-up summands are added unreduced, into n + k bits. One division by N then leaves the
product and a k-bit quotient, which arithmetic modulo 2^k clears (after Rines and Chuang,
arXiv:1801.01081). The qubits after the controls are x, the sum, the summand and scratch.
"""

import functools
import math
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import XGate

from qalgos.circuits.arithmetic.lookups import chunks, lookup
from qalgos.circuits.arithmetic.reversible import Erase, Flip, as_instruction, load, undo

_Op = tuple[Instruction, Sequence[int]]
_Pair = tuple[list[_Op], list[_Op]]  # A step, and what undoes it.


def _quotient_bits(n: int, window: int) -> int:
    return (math.ceil(n / window) - 1).bit_length()


def _halves(bits: int) -> tuple[int, int]:
    return bits // 2, bits - bits // 2


def _unlookup_toffolis(bits: int) -> int:
    return sum(2**half - 2 for half in _halves(bits))


def multiplier_toffolis(n: int, controls: int, window: int) -> int:
    """Of one multiplication."""
    k, (whole, rest) = _quotient_bits(n, window), divmod(n, window)

    def both(address: int) -> int:
        return 2**address - 2 + _unlookup_toffolis(address)

    tables = whole * both(window + controls) + (both(rest + controls) if rest else 0)
    if not k:
        return tables
    count = whole + bool(rest)
    sums = (count - 1) * (n + k - 1) + k * (2 * n - 1) + k * (k - 1) // 2 + count * (k - 1)
    # The first lookup is the sum itself: one pass only does it, and the other only undoes it.
    return 2 * (2 * tables + sums) - both(window + controls)


@functools.cache
def best_window(n: int, controls: int) -> int:
    sizes = range(1, min(n, 12) + 1)
    return min(sizes, key=lambda window: multiplier_toffolis(n, controls, window))


def _sizes(n: int, controls: int) -> tuple[int, int]:
    """Of the sum, and of the scratch."""
    window = best_window(n, controls)
    wide = n + _quotient_bits(n, window)
    return wide, max(wide - 1, sum(2**half for half in _halves(window + controls)))


def ancillas(n: int, controls: int = 1) -> int:
    wide, scratch = _sizes(n, controls)
    return 2 * wide + scratch


@functools.lru_cache(maxsize=256)
def _adder(m: int, subtract: bool) -> Instruction:
    """Add m qubits to the next m, modulo 2^m, with one AND for each of m − 1 carries."""
    a, b, carry = range(m), range(m, 2 * m), range(2 * m - 1, 3 * m - 1)  # There is no carry[0].
    flips: list[Flip] = []
    for i in range(m - 1):
        flips += [(carry[i], a[i]), (carry[i], b[i])] * bool(i)
        flips += [(a[i], b[i], carry[i + 1]), *[(carry[i], carry[i + 1])] * bool(i)]
    flips += [(a[-1], b[-1]), *[(carry[-1], b[-1])] * (m > 1)]
    for i in reversed(range(m - 1)):
        flips += [*[(carry[i], carry[i + 1])] * bool(i), undo(a[i], b[i], carry[i + 1], True)]
        flips += [*[(carry[i], a[i])] * bool(i), (a[i], b[i])]
    around = load(2**m - 1, b) * subtract
    return as_instruction([*around, *flips, *around], 3 * m - 1, "subtract" if subtract else "add")


@functools.lru_cache(maxsize=32)
def _unary(bits: int, clear: bool) -> Instruction:
    """From an address to 2^bits qubits of which only that one is 1; or back."""
    hot = range(bits, bits + 2**bits)
    flips: list[Flip] = [(hot[0],), (0, hot[1]), (0, hot[0])]
    for bit in range(1, bits):
        for k in range(2**bit):
            flips += [undo(hot[k], bit, hot[k + 2**bit], clear), (hot[k + 2**bit], hot[k])]
    return as_instruction(flips[::-1] if clear else flips, hot.stop, "unary")


def _unlookup(
    table: Sequence[int], address: Sequence[int], targets: Sequence[int], scratch: Sequence[int]
) -> list[_Op]:
    """Measure the looked-up qubits. Each sign is repaired by CZs between two unary halves of the
    address, so the Toffolis are only about twice the root of the table's length."""
    low, high = _halves(len(address))
    lows, highs = scratch[: 2**low], scratch[2**low :][: 2**high]
    pairs = [(k % 2**low, 2**low + (k >> low)) for k in range(len(table))]
    first = len(lows) + len(highs)
    columns = (
        tuple(p for p, v in zip(pairs, table, strict=True) if v >> bit & 1)
        for bit in range(len(targets))
    )
    erasures = [Erase(first + bit, products) for bit, products in enumerate(columns) if products]
    clear = as_instruction(erasures, first + len(targets), "unlookup")

    def unary(back: bool) -> list[_Op]:
        return [
            (_unary(low, back), [*address[:low], *lows]),
            (_unary(high, back), [*address[low:], *highs]),
        ]

    return [*unary(False), (clear, [*lows, *highs, *targets]), *unary(True)]


def multiplier(a: int, N: int, controls: int = 1) -> QuantumCircuit:
    """Map |e>|x> to |e>|a^e·x mod N>, for an odd N. It measures into its one classical bit."""
    n = N.bit_length()
    (wide, _), parts = _sizes(n, controls), chunks(n, best_window(n, controls))
    circuit, k = QuantumCircuit(controls + n + ancillas(n, controls), 1), wide - n
    x, total = range(controls, controls + n), range(controls + n, controls + n + wide)
    summand, scratch = (
        range(total.stop, total.stop + wide),
        range(total.stop + wide, circuit.num_qubits),
    )
    inverse_N = pow(N, -1, 2**k)

    def around(before: list[_Op], target: Sequence[int], subtract: bool, after: list[_Op]) -> _Pair:
        """Load the summand, add it to a target, and clear it."""
        m = len(target)
        wires = [*summand[:m], *target, *scratch[: m - 1]]
        there, back = (
            [*before, (_adder(m, own), wires), *after] for own in (subtract, not subtract)
        )
        return there, back

    def constant(value: int, target: Sequence[int], subtract: bool, *control: int) -> _Pair:
        flips = load(value, range(len(target)), *[len(target)] * len(control))
        write: list[_Op] = [
            (
                as_instruction(flips, len(target) + len(control), "load"),
                [*summand[: len(target)], *control],
            )
        ]
        return around(write, target, subtract, write)

    def looked_up(table: list[int], part: range, targets: Sequence[int]) -> _Pair:
        address = [*x[part.start : part.stop], *range(controls)]
        read = (
            lookup(table, len(targets), False, True),
            [*address, *targets, *scratch[: len(address) - 1]],
        )
        return [read], _unlookup(table, address, targets, scratch)

    def product(factor: int) -> Iterator[_Pair]:
        """The steps from |x>|0> to |x>|factor^e·x>."""
        factors = [pow(factor, e, N) for e in range(2**controls)]
        tables = [
            [(f * v << part.start) % N for f in factors for v in range(2 ** len(part))]
            for part in parts
        ]
        yield looked_up(tables[0], parts[0], total[:n])
        for table, part in zip(tables[1:], parts[1:], strict=True):
            read, clear = looked_up(table, part, summand[:n])
            yield around(read, total, False, clear)
        for place in reversed(range(k)):  # Long division, which leaves the quotient on top.
            sign = total[place + n]
            yield constant(N, total[place : place + n + 1], True)
            yield constant(N, total[place : place + n], False, sign)
            yield [(XGate(), [sign])], [(XGate(), [sign])]
        # Modulo 2^k, the quotient plus the product over N is the sum over N.
        for place in range(k):
            yield constant(inverse_N, total[n + place :], False, total[place])
        for table, part in zip(tables, parts, strict=True) if k else ():
            read, clear = looked_up([v * inverse_N % 2**k for v in table], part, summand[:k])
            yield around(read, total[n:], True, clear)

    def append(ops: list[_Op]) -> None:
        for operation, qubits in ops:
            circuit.append(operation, qubits, [0] * operation.num_clbits, copy=False)

    for there, _ in product(a):
        append(there)
    circuit.swap(x, total[:n])
    for _, back in reversed(list(product(pow(a, -1, N)))):
        append(back)
    return circuit
