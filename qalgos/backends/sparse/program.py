"""A circuit as the few steps that the sparse simulator knows."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Operation
from qiskit.circuit.classical import expr
from qiskit.circuit.library import MCPhaseGate, MCXGate

from qalgos.backends.lowering import definition
from qalgos.errors import InputError

Condition = Callable[[np.ndarray], np.ndarray]
"""From each branch's classical bits, as Python integers, to whether it is taken."""

ONES = -1
"""The index of a slice of ones, which controls a plain X."""


class Permute(NamedTuple):
    """Flips (control, control or ONES, target), and entries (qubits, inner flips, None) for a
    block and (controls, None, target) for more controls."""

    flips: list[tuple[Any, Any, Any]]


class Phase(NamedTuple):
    """Where all ``qubits`` are 1, turn by each angle whose condition, if any, holds."""

    qubits: tuple[int, ...]
    angles: list[tuple[Condition | None, float]]


class Mix(NamedTuple):
    qubit: int
    matrix: np.ndarray


class Measure(NamedTuple):
    qubit: int
    bit: int | None
    reset: bool


class Branch(NamedTuple):
    condition: Condition
    bodies: tuple[list["Step"], list["Step"]]


Step = Permute | Phase | Mix | Measure | Branch

_TURNS = {"z": 1, "cz": 1, "ccz": 1, "s": 0.5, "sdg": -0.5, "t": 0.25, "tdg": -0.25}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_AND": operator.and_, "BIT_OR": operator.or_, "BIT_XOR": operator.xor,
    "LOGIC_AND": np.logical_and, "LOGIC_OR": np.logical_or, "LOGIC_NOT": np.logical_not,
    "EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt,
    "LESS_EQUAL": operator.le, "GREATER": operator.gt, "GREATER_EQUAL": operator.ge,
}  # fmt: skip


def translate(circuit: QuantumCircuit) -> list[Step]:
    """The steps of a circuit, global phase included."""
    return _Translator().steps(circuit, range(circuit.num_qubits), range(circuit.num_clbits))


class _Translator:
    """Reads a block that only permutes once, however often it is used."""

    def __init__(self) -> None:
        self.blocks: dict[int, tuple[Operation, QuantumCircuit, list[Step]]] = {}

    def steps(
        self, circuit: QuantumCircuit, qubits: Sequence[int], bits: Sequence[int]
    ) -> list[Step]:
        wires = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits], strict=True))
        result: list[Step] = []
        if circuit.global_phase:
            result.append(Phase((), [(None, float(circuit.global_phase))]))
        flips: list[tuple[Any, Any, Any]] = []
        for item in circuit.data:
            name, on = item.name, item.qubits
            if name in ("cx", "ccx", "x") and item.is_standard_gate():  # Nearly all gates.
                first = ONES if name == "x" else wires[on[0]]
                flips.append((first, wires[on[1]] if name == "ccx" else ONES, wires[on[-1]]))
                continue
            for step in self._other(item, [wires[qubit] for qubit in on], wires):
                if isinstance(step, Permute):
                    flips += step.flips
                    continue
                if flips:
                    result.append(Permute(flips))
                    flips = []
                _add(result, step)
        return [*result, Permute(flips)] if flips else result

    def _other(
        self, item: CircuitInstruction, on: list[int], wires: dict[Any, int]
    ) -> Iterator[Step]:
        name, standard = item.name, item.is_standard_gate()
        bits = [wires[bit] for bit in item.clbits]
        if name in ("measure", "reset"):
            yield Measure(on[0], bits[0] if bits else None, name == "reset")
        elif name == "if_else":
            condition = _condition(item.operation.condition, wires)
            taken, other, *_ = *(self.steps(b, on, bits) for b in item.operation.blocks), []
            if not other and all(
                isinstance(s, Phase) and not any(c for c, _ in s.angles) for s in taken
            ):
                yield from (
                    Phase(s.qubits, [(condition, sum(a for _, a in s.angles))])
                    for s in taken
                    if isinstance(s, Phase)
                )
            else:
                yield Branch(condition, (taken, other))
        elif item.is_control_flow() or name == "store":
            raise InputError(f"The sparse simulator does not run {name}. Use backend='aer'.")
        elif name in ("barrier", "delay") or (standard and name == "id"):
            return
        elif standard and name in ("swap", "cswap"):
            *control, a, b = on
            yield Permute([(b, ONES, a), (a, control[0] if control else ONES, b), (b, ONES, a)])
        elif standard and name in _TURNS:
            yield Phase(tuple(on), [(None, math.pi * _TURNS[name])])
        elif (standard and name in ("p", "cp", "rz")) or (
            name == "mcphase" and isinstance(item.operation, MCPhaseGate)
        ):
            if name == "rz":
                yield Phase((), [(None, -float(item.params[0]) / 2)])
            yield Phase(tuple(on), [(None, float(item.params[0]))])
        elif name == "mcx" and isinstance(item.operation, MCXGate):
            yield Permute([(on[:-1], None, on[-1])])
        elif len(on) == 1 and item.matrix is not None:
            yield Mix(on[0], item.matrix)
        else:
            yield from self._block(item.operation, on, bits)

    def _block(self, operation: Operation, on: list[int], bits: list[int]) -> list[Step]:
        if id(operation) not in self.blocks:
            body = definition(operation)
            own = self.steps(body, range(body.num_qubits), range(body.num_clbits))
            self.blocks[id(operation)] = operation, body, own
        _, body, own = self.blocks[id(operation)]
        if len(own) == 1 and isinstance(own[0], Permute):
            return [Permute([(on, own[0].flips, None)])]
        return self.steps(body, on, bits)


def _add(steps: list[Step], step: Step) -> None:
    """Append a step, or fold it into the last one."""
    last = steps[-1] if steps else None
    if isinstance(step, Phase) and isinstance(last, Phase) and last.qubits == step.qubits:
        steps[-1] = Phase(step.qubits, last.angles + step.angles)
    elif (
        isinstance(step, Measure)
        and isinstance(last, Measure)
        and (step.qubit, step.bit, last.reset) == (last.qubit, None, False)
    ):
        steps[-1] = last._replace(reset=True)
    else:
        steps.append(step)


def _condition(condition: Any, wires: dict[Any, int]) -> Condition:
    def value(node: Any, records: np.ndarray) -> Any:
        match node:
            case Clbit():
                return records >> wires[node] & 1
            case ClassicalRegister():
                return sum(value(bit, records) << k for k, bit in enumerate(node))
            case (target, wanted):
                return value(target, records) == int(wanted)
            case expr.Var() if not node.standalone:
                return value(node.var, records)
            case expr.Value():
                return np.full(len(records), node.value, dtype=object)
            case expr.Cast():
                inner = value(node.operand, records)
                return inner if hasattr(node.type, "width") else inner != 0
            case expr.Index():
                return value(node.target, records) >> value(node.index, records) & 1
            case expr.Unary() if node.op.name == "BIT_NOT":
                return value(node.operand, records) ^ (2 ** getattr(node.type, "width", 1) - 1)
            case expr.Unary() if node.op.name in _OPERATORS:
                return _OPERATORS[node.op.name](value(node.operand, records))
            case expr.Binary() if node.op.name in _OPERATORS:
                return _OPERATORS[node.op.name](
                    value(node.left, records), value(node.right, records)
                )
        raise InputError(f"The sparse simulator cannot test {node}. Use backend='aer'.")

    return lambda records: np.asarray(value(condition, records)).astype(bool)
