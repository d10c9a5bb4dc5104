"""A function, a table or a circuit as an oracle."""

import itertools
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Instruction

from qalgos.circuits.gates import as_gate, make_circuit
from qalgos.circuits.marks import mark
from qalgos.circuits.search.oracles import build_table_oracle
from qalgos.errors import InputError, LimitError
from qalgos.inputs import checks

Function: TypeAlias = Callable[[int], object] | Collection[object] | QuantumCircuit | Instruction
_MAX_TABLE_QUBITS = 16


def build_query(
    f: Function, num_qubits: int | None, name: str
) -> tuple[QuantumCircuit, np.ndarray | None]:
    """Σ_x |x>|f(x)>, with classical bits for x; and f's table unless f is a circuit."""
    if num_qubits is None and hasattr(f, "__len__") and not isinstance(f, QuantumCircuit):
        num_qubits = checks.count_qubits(len(f))
    n, table = checks.integer(num_qubits, "num_qubits", 1), None
    if isinstance(f, QuantumCircuit | Instruction):
        if f.num_qubits <= n:
            raise InputError(
                f"The oracle has {f.num_qubits} qubits. It needs {n} for x, then some for f(x)."
            )
    else:
        table = _tabulate(f, n)
        f = build_table_oracle(table)
    circuit = make_circuit(name, x=n, value=f.num_qubits - n)
    circuit.add_register(ClassicalRegister(n, "outcome"))
    circuit.h(range(n))
    mark(circuit, "Take every x", "Hadamards put the register into an equal superposition.")
    circuit.append(as_gate(f, "The oracle"), circuit.qubits, copy=False)
    text = "One call computes f for every x. Only those x that share a value can still interfere."
    mark(circuit, "Evaluate f", text)
    return circuit, table


def _tabulate(f: Function, n: int) -> np.ndarray:
    """f's values, each replaced by a number, since only their equality matters."""
    if n > _MAX_TABLE_QUBITS:
        raise LimitError(
            f"A table on {n} qubits takes 2^{n} gates for each output bit; the limit is "
            f"{_MAX_TABLE_QUBITS} qubits. Give f as a circuit."
        )
    if isinstance(f, Mapping):
        values = [f[x] for x in range(2**n) if x in f]
    elif callable(f):
        values = [f(x) for x in range(2**n)]
    elif isinstance(f, Iterable):
        values = list(itertools.islice(f, 2**n + 1))
    else:
        raise InputError("f must be a function, a table of its values, or an oracle circuit.")
    if len(values) != 2**n:
        raise InputError(f"The table must hold exactly {2**n} values: one for each x of {n} bits.")
    labels: dict[object, int] = {}
    try:
        return np.array([labels.setdefault(key, len(labels)) for key in _merge_round_off(values)])
    except TypeError as error:
        raise InputError("f must return numbers, strings or tuples.") from error


def _merge_round_off(values: list[Any]) -> Sequence[object]:
    """Keys that are equal where values differ by round-off, so that sin(2πx/p) repeats."""
    if all(isinstance(v, tuple) and len(v) == len(values[0]) > 0 for v in values):
        columns = [_merge_round_off(list(column)) for column in zip(*values, strict=True)]
        return list(zip(*columns, strict=True))
    inexact = any(isinstance(v, float | complex | np.inexact) for v in values)
    if not inexact or not all(isinstance(v, numbers.Number) for v in values):
        return values
    if not np.isfinite(array := np.array(values)).all():
        raise InputError("f returns NaN or infinity, which cannot repeat. Return finite values.")
    if (array == array.round()).all():
        return values
    round_off = 8 * np.finfo(array.dtype).eps * np.abs(array).max()
    grain = round_off + 1e-9 * np.abs(array - array[0]).max()

    def cluster(part: np.ndarray) -> list[int]:
        distinct, where = np.unique(part, return_inverse=True)
        return np.cumsum(np.diff(distinct, prepend=distinct[0]) > grain)[where].tolist()

    return list(zip(cluster(array.real), cluster(array.imag), strict=True))
