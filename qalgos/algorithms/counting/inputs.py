"""From what a user gives as an oracle to its circuit."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Instruction
from qiskit.quantum_info import Statevector

from qalgos.algorithms.counting.formulas import parse_dimacs, parse_expression
from qalgos.circuits.gates import as_gate
from qalgos.circuits.search.formulas import Formula
from qalgos.circuits.search.grover import build_grover_step, prepare_flat
from qalgos.circuits.search.oracles import Marking
from qalgos.errors import InputError, LimitError
from qalgos.inputs import checks
from qalgos.inputs.text import decode, name_errors, read_text

Oracle: TypeAlias = Iterable[int] | str | PathLike[str] | QuantumCircuit | Instruction
MAX_QUBITS = 32  # Exact counts take about 2^(n/2) steps.
_CHECKED_UP_TO = 14


def grover_operator(oracle: Oracle, *, num_qubits: int | None = None) -> QuantumCircuit:
    """Build (2|s><s| − I)·O, which turns the flat state |s> by θ with sin²(θ/2) = M/N.

    The oracle O flips the sign of M states among N.

    Args:
        oracle, num_qubits: As for ``count``.

    Returns:
        A circuit whose global sign is exact. Its ancillas, if any, follow the searched qubits.

    Example:
        >>> import qalgos
        >>> from qiskit.quantum_info import Statevector
        >>> step = qalgos.grover_operator([2], num_qubits=2)  # One step finds one state in four.
        >>> Statevector.from_label("++").evolve(step).probabilities().round(6).tolist()
        [0.0, 0.0, 1.0, 0.0]
    """
    marking = read_oracle(oracle, num_qubits)
    return build_grover_step(prepare_flat(marking.n), marking, controlled=False)


def read_oracle(oracle: Oracle, num_qubits: int | None, name: str = "num_qubits") -> Marking:
    """Any form of an oracle, checked. Errors call ``num_qubits`` by ``name``."""
    if isinstance(oracle, QuantumCircuit | Instruction):
        gate = as_gate(oracle, "The oracle")
        n = _choose_num_qubits(1 if num_qubits else gate.num_qubits, num_qubits, name)
        if n > gate.num_qubits:
            raise InputError(f"The oracle has only {gate.num_qubits} qubits, but {name} is {n}.")
        _require_signs(gate, n)
        return Marking(gate, n)
    if isinstance(oracle, str | PathLike):
        if isinstance(oracle, PathLike) or re.search(r"\.(cnf|dimacs|txt|gz)$", oracle.lower()):
            with name_errors(oracle):
                formula, variables = parse_dimacs(read_text(oracle))
        elif re.search(r"^\s*p\s+cnf\b", oracle, re.MULTILINE):
            formula, variables = parse_dimacs(decode(oracle.encode()))
        else:
            formula, names = parse_expression(oracle)
            variables = len(names)
        return Marking(formula, _choose_num_qubits(variables, num_qubits, name))
    if isinstance(oracle, Iterable):
        marked = sorted({checks.integer(value, "A marked state") for value in oracle})
        needed = checks.count_qubits(marked[-1] + 1) if marked else 0
        return Marking(tuple(marked), _choose_num_qubits(needed, num_qubits, name))
    raise InputError(
        "The oracle must be a list of marked integers, a Boolean expression, the path of a CNF "
        "file, or a circuit."
    )


def read_good(good: Oracle, n: int) -> Marking:
    """The good states of n qubits, from an oracle or from the qubits that must all read 1."""
    if isinstance(good, str | PathLike | QuantumCircuit | Instruction):
        marking = read_oracle(good, n, "the circuit's width")
        if isinstance(good, str):
            _require_own_qubits(good)
        return marking
    qubits = list(good) if isinstance(good, Iterable) and not isinstance(good, Mapping) else []
    if not qubits or not all(qubit in range(n) for qubit in qubits):
        raise InputError(
            f"good must list the qubits that read 1, from 0 to {n - 1}, and not states. For other "
            "conditions give an expression, such as 'a & ~b'."
        )
    parts = (Formula("variable", variable=checks.integer(qubit, "A qubit")) for qubit in qubits)
    return Marking(Formula("and", tuple(parts)), n)


def _require_own_qubits(text: str) -> None:
    """Variables take the qubits in order, so q1 alone would silently be qubit 0."""
    try:
        _, names = parse_expression(text)
    except InputError:  # It is CNF, or the path of that.
        return
    for qubit, name in enumerate(names):
        if re.fullmatch(r"q\d+", name) and int(name[1:]) != qubit:
            raise InputError(
                f"Variables are the qubits 0, 1, … in order, so {name} would be qubit {qubit}. "
                "List the qubits that must read 1; or name those before it too, as in "
                "'(q0 | ~q0) & ~q1'."
            )


def _choose_num_qubits(needed: int, given: int | None, name: str) -> int:
    if given is None and not needed:
        raise InputError("The oracle does not tell how many states there are. Give num_qubits.")
    n = needed if given is None else checks.integer(given, "num_qubits", 1)
    if n < needed <= MAX_QUBITS:
        raise InputError(f"The oracle needs {needed} qubits, but {name} is {n}. Raise it.")
    if (n := max(n, needed)) > MAX_QUBITS:
        raise LimitError(
            f"{n} qubits take about 2^{n // 2} Grover steps. The limit is {MAX_QUBITS} qubits."
        )
    return n


def _require_signs(oracle: Gate, n: int) -> None:
    """Refuse a small circuit that does more than flip signs. The signs themselves go unused."""
    if oracle.num_qubits > _CHECKED_UP_TO:
        return
    probe = np.zeros(2**oracle.num_qubits)
    probe[: 2**n] = np.linspace(1, 2, 2**n)
    if not np.allclose(Statevector(probe).evolve(oracle).data ** 2, probe**2, atol=1e-6):
        raise InputError(
            "The circuit is not a phase oracle: it must multiply each state by 1 or -1, global "
            "phase included. If its last qubits are clean ancillas, give num_qubits."
        )
