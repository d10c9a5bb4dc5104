"""Few Toffolis: table lookups and ripple-carry adders (after Gidney, arXiv:1905.07682).

Split x into windows x_j that start at bit s_j. Then a·x = Σ_j (a·x_j·2^(s_j) mod N) modulo N, and
each summand is looked up in a table.

Every gate is an X with up to two controls, or a swap. With n bits in N, the qubits after the
controls are x, then the product, the looked-up summand and a constant (n each), a carry and a flag.
"""

import functools
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qalgos.circuits.arithmetic.reversible import Flip, build_block, load, undo


def ancillas(n: int, controls: int = 1) -> int:
    return 3 * n + 2


def _compute_carries(a: Sequence[int], b: Sequence[int], carry: int) -> list[Flip]:
    """Leave the carry out of each bit of a + b on a's qubit (Cuccaro et al., quant-ph/0410184)."""
    bits = zip([carry, *a], a, b, strict=False)
    return [flip for c, x, y in bits for flip in ((x, y), (x, c), (c, y, x))]


def _compute_sums(a: Sequence[int], b: Sequence[int], carry: int) -> list[Flip]:
    """Undo ``_compute_carries``, but leave the sum in b."""
    bits = reversed(list(zip([carry, *a], a, b, strict=False)))
    return [flip for c, x, y in bits for flip in ((c, y, x), (x, c), (c, y))]


@functools.lru_cache(maxsize=8)
def _build_modular_adder(N: int, shifted: bool, inverse: bool) -> Gate:
    """Add the summand to the product modulo N, in three passes instead of the usual four.

    The product alternates between y and y + K, with K = 2^n − N. If exactly one of the two
    operands is so shifted, the carry out of their sum tells whether it reached N. ``shifted`` says
    that the product is; otherwise the summand is. The result has the summand's form, so comparing
    the two clears the carry.
    """
    n = N.bit_length()
    y, summand, constant = (range(k * n, (k + 1) * n) for k in range(3))
    carry, flag = 3 * n, 3 * n + 1
    carries = _compute_carries(summand, y, carry)
    flips = [*carries, (summand[-1], flag), *_compute_sums(summand, y, carry)]

    offset = load(N if shifted else 2**n - N, constant, flag)
    if shifted:
        offset = [(flag,), *offset, (flag,)]
    low = constant[:-1], y[:-1], carry
    top = [(constant[-2], y[-1]), (constant[-1], y[-1])]
    flips += [*offset, *_compute_carries(*low), *top, *_compute_sums(*low), *offset]

    compare = [*load(2**n - 1, y), *carries]
    flips += [*compare, (summand[-1], flag), *reversed(compare)]
    name = "sub_mod" if inverse else "add_mod"
    return build_block(flips[::-1] if inverse else flips, ancillas(n), name)


def look_up(
    table: Sequence[int],
    address: Sequence[int],
    targets: Sequence[int],
    ancillas: Sequence[int],
    controlled: bool = False,
    measured: bool = False,
) -> list[Flip]:
    """XOR table[address] into the targets, by unary iteration.

    Args:
        ancillas: Clean, and one fewer than the address has bits.
        controlled: The last address bit is a control, and table[0] applies when it is 0.
        measured: Clear the ancillas by measurement.
    """
    base = table[0]  # Loaded for all addresses, so that the control can be a plain one.

    def visit(active: int, level: int, start: int) -> Iterator[Flip]:
        if level == 0:
            yield from load(table[start] ^ base, targets, active)
            return
        bit = level - 1
        node = ancillas[bit]
        yield active, address[bit], node
        yield from visit(node, bit, start + 2**bit)
        yield active, node
        yield from visit(node, bit, start)
        yield active, node
        yield undo(active, address[bit], node, measured)

    top, levels = address[-1], len(address) - 1
    flips = [*load(base, targets), *visit(top, levels, 0 if controlled else 2**levels)]
    return flips if controlled else [*flips, (top,), *visit(top, levels, 0), (top,)]


def build_lookup(table: Sequence[int], n: int, controlled: bool) -> Gate:
    """``look_up`` as a gate on the address, n targets and the ancillas."""
    bits = (len(table) - 1).bit_length() + controlled
    ancillas = range(bits + n, 2 * bits + n - 1)
    flips = look_up(table, range(bits), range(bits, bits + n), ancillas, controlled)
    return build_block(flips, ancillas.stop, "lookup")


def _count_lookup_toffolis(address: int, controls: int) -> int:
    """Of a lookup by ``address`` bits of x and ``controls`` bits of the exponent."""
    return 2 * (2**address - 1) if controls == 1 else 2 * (2 ** (address + controls) - 2)


def split_into_windows(n: int, window: int) -> list[range]:
    """The bits of x that each lookup reads."""
    return [range(start, min(start + window, n)) for start in range(0, n, window)]


def count_toffolis(n: int, controls: int, window: int) -> int:
    """Of one multiplication; a controlled swap counts as one."""
    first, *rest = (
        _count_lookup_toffolis(len(chunk), controls) for chunk in split_into_windows(n, window)
    )
    return 2 * (first + sum(2 * cost + 6 * n - 2 for cost in rest)) + n * (controls == 1)


def best_window(n: int, controls: int) -> int:
    """Bits of x for each lookup. Its ancillas are borrowed from the constant's n qubits."""
    sizes = range(1, min(n + 1 - controls, 24) + 1)
    return min(sizes, key=lambda window: count_toffolis(n, controls, window))


def build_multiplier(a: int, N: int, controls: int = 1) -> QuantumCircuit:
    """Map |e>|x> to |e>|a^e·x mod N>, for an exponent e of ``controls`` bits."""
    n = N.bit_length()
    circuit = QuantumCircuit(controls + n + ancillas(n))
    x, y, summand, constant = (range(controls + k * n, controls + (k + 1) * n) for k in range(4))
    parts = split_into_windows(n, best_window(n, controls))

    def list_product_steps(factor: int, inverse: bool) -> Iterator[tuple[Gate, Sequence[int]]]:
        """The steps from |x>|0> to |x>|factor^e·x>. One control leaves 0 for e = 0."""
        factors = [factor] if controls == 1 else [pow(factor, e, N) for e in range(2**controls)]
        for index, part in enumerate(parts):
            shift = (len(parts) - 1 - index) % 2 * (2**n - N)  # So that the last is not shifted.
            table = [
                (f * k << part.start) % N + shift for f in factors for k in range(2 ** len(part))
            ]
            address = [*x[part.start : part.stop], *range(controls)]
            wires = [*address, *(summand if index else y), *constant[: len(address) - 1]]
            read = build_lookup(table, n, controls == 1), wires
            yield read
            if index:
                yield (
                    _build_modular_adder(N, not shift, inverse),
                    range(y.start, circuit.num_qubits),
                )
                yield read

    for gate, qubits in list_product_steps(a, inverse=False):
        circuit.append(gate, qubits, copy=False)
    for pair in zip(x, y, strict=True):
        circuit.cswap(0, *pair) if controls == 1 else circuit.swap(*pair)
    for gate, qubits in reversed(list(list_product_steps(pow(a, -1, N), inverse=True))):
        circuit.append(gate, qubits, copy=False)
    return circuit


def build_adder(a: int, N: int) -> QuantumCircuit:
    """Map |y> to |y + a mod N>."""
    n = N.bit_length()
    circuit = QuantumCircuit(ancillas(n))
    write = build_block(load(a + 2**n - N, range(n, 2 * n)), circuit.num_qubits, "load")
    for gate in (
        write,
        _build_modular_adder(N, False, False),
        write,
        _build_modular_adder(N, True, False),
    ):
        circuit.append(gate, circuit.qubits, copy=False)
    return circuit
