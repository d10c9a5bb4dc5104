"""The fewest Toffolis: ANDs and lookups are undone by measurement, and a product is reduced once.

The looked-up summands are added unreduced, into n + k bits. One division by N then leaves the
product and a k-bit quotient, which arithmetic modulo 2^k clears (after Rines and Chuang,
arXiv:1801.01081). The qubits after the controls are x, the sum, the summand and scratch.
"""

import functools
import math
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit

from qalgos.circuits.arithmetic.lookups import look_up, split_into_windows
from qalgos.circuits.arithmetic.reversible import Erase, Flip, append_flips, load, undo

_Pair = tuple[list[Flip], list[Flip]]  # A step, and what undoes it.


def _count_quotient_bits(n: int, window: int) -> int:
    return (math.ceil(n / window) - 1).bit_length()


def _halve(bits: int) -> tuple[int, int]:
    return bits // 2, bits - bits // 2


def _count_unlookup_toffolis(bits: int) -> int:
    return sum(2**half - 2 for half in _halve(bits))


def count_toffolis(n: int, controls: int, window: int) -> int:
    """Of one multiplication."""
    k, (whole, rest) = _count_quotient_bits(n, window), divmod(n, window)

    def count_table_toffolis(address: int) -> int:
        return 2**address - 2 + _count_unlookup_toffolis(address)

    tables = whole * count_table_toffolis(window + controls) + (
        count_table_toffolis(rest + controls) if rest else 0
    )
    if not k:
        return tables
    count = whole + bool(rest)
    sums = (count - 1) * (n + k - 1) + k * (2 * n - 1) + k * (k - 1) // 2 + count * (k - 1)
    # The first lookup is the sum itself: one pass only does it, and the other only undoes it.
    return 2 * (2 * tables + sums) - count_table_toffolis(window + controls)


@functools.cache
def best_window(n: int, controls: int) -> int:
    sizes = range(1, min(n, 12) + 1)
    return min(sizes, key=lambda window: count_toffolis(n, controls, window))


def _size_registers(n: int, controls: int) -> tuple[int, int]:
    """Of the sum, and of the scratch."""
    window = best_window(n, controls)
    wide = n + _count_quotient_bits(n, window)
    return wide, max(wide - 1, sum(2**half for half in _halve(window + controls)))


def ancillas(n: int, controls: int = 1) -> int:
    wide, scratch = _size_registers(n, controls)
    return 2 * wide + scratch


@functools.lru_cache(maxsize=256)
def _add(a: range, b: range, scratch: range, subtract: bool) -> list[Flip]:
    """Add the low qubits of a to the m of b, modulo 2^m, with one AND for each of m − 1 carries."""
    top, carry = len(b) - 1, range(scratch.start - 1, scratch.stop)  # There is no carry[0].
    flips: list[Flip] = []
    for i in range(top):
        flips += [(carry[i], a[i]), (carry[i], b[i])] * bool(i)
        flips += [(a[i], b[i], carry[i + 1]), *[(carry[i], carry[i + 1])] * bool(i)]
    flips += [(a[top], b[top]), *[(carry[top], b[top])] * bool(top)]
    for i in reversed(range(top)):
        flips += [*[(carry[i], carry[i + 1])] * bool(i), undo(a[i], b[i], carry[i + 1], True)]
        flips += [*[(carry[i], a[i])] * bool(i), (a[i], b[i])]
    complement = load(2 ** len(b) - 1, b) * subtract
    return [*complement, *flips, *complement]


def _convert_to_unary(address: Sequence[int], hot: Sequence[int], back: bool) -> list[Flip]:
    """Of the ``hot`` qubits, set only the one that the address names; or clear it again."""
    flips: list[Flip] = [(hot[0],), (address[0], hot[1]), (address[0], hot[0])]
    for bit in range(1, len(address)):
        for k in range(2**bit):
            flips += [undo(hot[k], address[bit], hot[k + 2**bit], back), (hot[k + 2**bit], hot[k])]
    return flips[::-1] if back else flips


def _undo_lookup(
    table: Sequence[int], address: Sequence[int], targets: Sequence[int], scratch: Sequence[int]
) -> list[Flip]:
    """Measure the looked-up qubits. Each sign is repaired by CZs between two unary halves of the
    address, so the Toffolis are only about twice the root of the table's length."""
    low, high = _halve(len(address))
    lows, highs = scratch[: 2**low], scratch[2**low :][: 2**high]
    pairs = [(lows[k % 2**low], highs[k >> low]) for k in range(len(table))]
    erasures = [
        Erase(target, products)
        for bit, target in enumerate(targets)
        if (products := tuple(p for p, v in zip(pairs, table, strict=True) if v >> bit & 1))
    ]
    there, back = (
        _convert_to_unary(address[:low], lows, back) + _convert_to_unary(address[low:], highs, back)
        for back in (False, True)
    )
    return [*there, *erasures, *back]


def append_multiplier(
    circuit: QuantumCircuit, a: int, N: int, controls: int, qubits: Sequence[Qubit], outcome: Clbit
) -> None:
    """Append |e>|x> → |e>|a^e·x mod N> on ``qubits``, for an odd N. It overwrites ``outcome``."""
    n = N.bit_length()
    (wide, _), parts = _size_registers(n, controls), split_into_windows(n, best_window(n, controls))
    x, total = range(controls, controls + n), range(controls + n, controls + n + wide)
    summand, scratch = range(total.stop, total.stop + wide), range(total.stop + wide, len(qubits))
    k = wide - n
    inverse_N = pow(N, -1, 2**k)

    def add(write: list[Flip], target: range, subtract: bool, clear: list[Flip]) -> _Pair:
        """Write the summand, add it to a target, and clear it."""
        there, back = (_add(summand, target, scratch, own) for own in (subtract, not subtract))
        return write + there + clear, write + back + clear

    def add_constant(value: int, target: range, subtract: bool, *control: int) -> _Pair:
        write = load(value, summand[: len(target)], *control)
        return add(write, target, subtract, write)

    def read_table(table: list[int], part: range, targets: range) -> _Pair:
        address = [*x[part.start : part.stop], *range(controls)]
        read = look_up(table, address, targets, scratch, measured=True)
        return read, _undo_lookup(table, address, targets, scratch)

    def list_product_steps(factor: int) -> Iterator[_Pair]:
        """The steps from |x>|0> to |x>|factor^e·x>."""
        factors = [pow(factor, e, N) for e in range(2**controls)]
        tables = [
            [(f * v << part.start) % N for f in factors for v in range(2 ** len(part))]
            for part in parts
        ]
        yield read_table(tables[0], parts[0], total[:n])
        for table, part in zip(tables[1:], parts[1:], strict=True):
            read, clear = read_table(table, part, summand[:n])
            yield add(read, total, False, clear)
        for place in reversed(range(k)):  # Long division, which leaves the quotient on top.
            sign = total[place + n]
            yield add_constant(N, total[place : place + n + 1], True)
            yield add_constant(N, total[place : place + n], False, sign)
            yield [(sign,)], [(sign,)]
        # Modulo 2^k, the quotient plus the product over N is the sum over N.
        for place in range(k):
            yield add_constant(inverse_N, total[n + place :], False, total[place])
        for table, part in zip(tables, parts, strict=True) if k else ():
            read, clear = read_table([v * inverse_N % 2**k for v in table], part, summand[:k])
            yield add(read, total[n:], True, clear)

    compute = (flip for there, _ in list_product_steps(a) for flip in there)
    append_flips(circuit, compute, qubits, outcome)
    circuit.swap(qubits[x.start : x.stop], qubits[total.start : total.start + n])
    steps = reversed(list(list_product_steps(pow(a, -1, N))))
    append_flips(circuit, (flip for _, back in steps for flip in back), qubits, outcome)
