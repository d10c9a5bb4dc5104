"""Oracles: sign flips for marked states and Boolean formulas, and tables of values."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit

from qalgos.circuits.gates import Multiplexer, build_diagonal, flip_sign, flip_where
from qalgos.inputs import checks


@dataclass(frozen=True)
class Formula:
    """A variable, or the AND or XOR of ``parts``; negated or not. An empty AND is true."""

    kind: Literal["variable", "and", "xor"]
    parts: tuple["Formula", ...] = ()
    variable: int = 0
    negated: bool = False

    def __invert__(self) -> "Formula":
        return Formula(self.kind, self.parts, self.variable, not self.negated)


def join_by_or(parts: Collection[Formula]) -> Formula:
    """The OR of formulas."""
    return ~Formula("and", tuple(~part for part in parts))


_FEW_CLAUSES = 4  # Up to here each clause has an ancilla of its own.
_Pattern = dict[int, int]  # The value that each of some qubits must have.
_Flip = tuple[_Pattern, int]  # Flip a qubit where a pattern holds.


def build_marked_oracle(marked: Collection[int], n: int, controlled: bool) -> QuantumCircuit:
    """Flip the sign of the marked states of n qubits, which follow the control if there is one."""
    circuit = QuantumCircuit(n + controlled, name="oracle")
    if 4 * n * n * len(marked) > 2**n:  # One diagonal is then cheaper than a gate for each.
        phases = np.zeros((2**n, 1 + controlled))
        phases[list(marked), -1] = np.pi
        return circuit.compose(build_diagonal(phases.ravel()), copy=False)
    for value in marked:
        pattern = {k + controlled: value >> k & 1 for k in range(n)}
        flip_sign(circuit, pattern | ({0: 1} if controlled else {}))
    return circuit


def build_formula_oracle(formula: Formula, n: int, controlled: bool) -> QuantumCircuit:
    """Flip the sign where a formula holds, by computing it on clean ancillas after the variables.

    The formula is never evaluated classically.
    """
    flips: list[_Flip] = []
    first, parts = n + controlled, formula.parts
    if formula.kind == "and" and not formula.negated and len(parts) > _FEW_CLAUSES:
        # Count the parts that fail, which takes log m ancillas instead of m.
        counter = range(first, first + len(parts).bit_length())
        for done, part in enumerate(parts, 1):
            local: list[_Flip] = []
            fails = _compute(~part, controlled, local, itertools.count(counter.stop))
            carries = reversed(range(done.bit_length()))
            flips += local
            flips += [(fails | dict.fromkeys(counter[:k], 1), counter[k]) for k in carries]
            flips += reversed(local)
        holds = dict.fromkeys(counter, 0)
    else:
        holds = _compute(formula, controlled, flips, itertools.count(first))
    used = [qubit for pattern, target in flips for qubit in (*pattern, target)]
    compute = QuantumCircuit(1 + max([first - 1, *holds, *used]))
    for pattern, target in flips:
        flip_where(compute, pattern, target)
    circuit = compute.copy("oracle")
    flip_sign(circuit, holds | ({0: 1} if controlled else {}))
    return circuit.compose(compute.inverse())


def _compute(formula: Formula, offset: int, flips: list[_Flip], free: Iterator[int]) -> _Pattern:
    """Add the flips after which the returned pattern holds exactly where the formula does."""
    if formula.kind == "variable":
        return {formula.variable + offset: int(not formula.negated)}
    patterns = [_compute(part, offset, flips, free) for part in formula.parts]
    if formula.kind == "and":
        merged = {qubit: value for pattern in patterns for qubit, value in pattern.items()}
        possible = all(pattern.items() <= merged.items() for pattern in patterns)
        if possible and not formula.negated:
            return merged
        patterns = [merged] if possible else []
    target = next(free)
    flips += [(pattern, target) for pattern in patterns]
    return {target: int(not formula.negated)}


def build_grover_step(oracle: QuantumCircuit, n: int, controlled: bool) -> QuantumCircuit:
    """(2|s><s| − I)·oracle, for the flat state s of n qubits; its sign matters under control."""
    search = range(controlled, n + controlled)
    circuit = oracle.copy("grover")
    circuit.h(search)
    flip_sign(circuit, dict.fromkeys(search, 0) | ({0: 1} if controlled else {}))
    circuit.h(search)
    flip_sign(circuit, {0: 1} if controlled else {})
    return circuit


def build_table_oracle(values: np.ndarray) -> QuantumCircuit:
    """Map |x>|0> to |x>|values[x]>, for 2^n whole numbers."""
    n, outputs = checks.count_qubits(len(values)), checks.count_qubits(int(values.max()) + 1)
    circuit = QuantumCircuit(n + outputs, name="oracle")
    for bit in range(outputs):
        flip = Multiplexer("y", np.pi * (values >> bit & 1))
        circuit.append(flip, [n + bit, *range(n)], copy=False)
    return circuit
