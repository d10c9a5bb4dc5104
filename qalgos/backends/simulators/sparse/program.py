"""A circuit as the few steps that the sparse simulator knows."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Operation, Qubit
from qiskit.circuit.classical import expr
from qiskit.circuit.library import HGate, MCPhaseGate, MCXGate, UnitaryGate

from qalgos.backends.lowering import get_definition
from qalgos.errors import InputError

Condition = Callable[[np.ndarray], np.ndarray]
"""From each branch's classical bits, as Python integers, to whether it is taken."""

ONES = -1
"""The index of a slice of ones, which controls a plain X."""

ROUND_OFF = 1e-15
"""An entry of a gate's matrix that stands for 0."""


class Permute(NamedTuple):
    """Flips (control, control or ONES, target), and entries (qubits, inner flips, None) for a
    block, (controls, None, target) for more controls, and (qubit, None, None) for a qubit that
    must now be 0 in every state."""

    flips: list[tuple[Any, Any, Any]]


class Phase(NamedTuple):
    """Where all ``qubits`` are 1, turn by each angle whose condition, if any, holds."""

    qubits: tuple[int, ...]
    angles: list[tuple[Condition | None, float]]


class Table(NamedTuple):
    """Multiply by ``entries[v]``, and flip the first qubit if ``flips[v]``; v is their value."""

    qubits: tuple[int, ...]
    entries: np.ndarray
    flips: np.ndarray | None = None


class Mix(NamedTuple):
    """A 2 × 2 matrix on a qubit; or one for each value of the ``controls``."""

    qubit: int
    matrix: np.ndarray
    controls: tuple[int, ...] = ()


class Dense(NamedTuple):
    """A matrix on some qubits. Inside a block it is synthesised instead."""

    qubits: tuple[int, ...]
    matrix: np.ndarray


class Keep(NamedTuple):
    """Forget the states in which a qubit lacks a value, since nothing will read them."""

    qubit: int
    value: int


@dataclass(eq=False)
class Body:
    """A unitary block's steps on its own qubits, with what has been worked out from them."""

    width: int
    steps: list["Step"]
    known: dict[str, Any] = field(default_factory=dict)


class Call(NamedTuple):
    """A block, ``times`` in a row."""

    body: Body
    qubits: tuple[int, ...]
    times: int = 1


class Alternate(NamedTuple):
    """A gate that alternates a query with its inverse; see ``circuits.inversion.alternation``.

    Attributes:
        queries: The first, and its inverse.
        system: How many of the query's qubits are not tested for 0.
        unrolled: Gives the same as elementary steps.
    """

    queries: tuple[Body, Body]
    qubits: tuple[int, ...]
    system: int
    angles: np.ndarray
    unrolled: Callable[[], Body]


class Measure(NamedTuple):
    qubit: int
    bit: int | None
    reset: bool


class Coin(NamedTuple):
    """A classical bit becomes random, and the state stays as it is."""

    bit: int


class Branch(NamedTuple):
    condition: Condition
    bodies: tuple[list["Step"], list["Step"]]


Step = Permute | Phase | Table | Mix | Dense | Keep | Call | Alternate | Measure | Coin | Branch

_HADAMARD = HGate().to_matrix()
_INLINED = 4  # Steps of a block that is not worth a call.

_TURNS = {"z": 1, "cz": 1, "ccz": 1, "s": 0.5, "sdg": -0.5, "t": 0.25, "tdg": -0.25}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "BIT_AND": operator.and_, "BIT_OR": operator.or_, "BIT_XOR": operator.xor,
    "LOGIC_AND": np.logical_and, "LOGIC_OR": np.logical_or, "LOGIC_NOT": np.logical_not,
    "EQUAL": operator.eq, "NOT_EQUAL": operator.ne, "LESS": operator.lt,
    "LESS_EQUAL": operator.le, "GREATER": operator.gt, "GREATER_EQUAL": operator.ge,
}  # fmt: skip


def translate(circuit: QuantumCircuit, literal: bool = False) -> list[Step]:
    """The steps of a circuit, global phase included.

    Args:
        literal: Split the shots at every measurement, even one that seems only to clear a qubit.
    """
    wires = range(circuit.num_qubits), range(circuit.num_clbits)
    return _Translator(literal).steps(circuit, *wires, _late(circuit))


def _late(circuit: QuantumCircuit) -> Iterator[CircuitInstruction]:
    """The instructions, with each qubit's opening gates put off until it meets another.

    The state then grows only as a clock's qubits come into use.
    """
    waiting: dict[Qubit, list[CircuitInstruction]] = {qubit: [] for qubit in circuit.qubits}
    for item in circuit.data:
        if waiting and len(item.qubits) == 1 and item.is_standard_gate():
            if item.qubits[0] in waiting:
                waiting[item.qubits[0]].append(item)
                continue
        elif waiting:
            for qubit in item.qubits:
                yield from waiting.pop(qubit, ())
        yield item
    for items in waiting.values():
        yield from items


def list_touched(step: Step) -> set[int]:
    """The qubits that a unitary step acts on."""
    match step:
        case Permute():
            parts = (([*a, t] if isinstance(a, Sequence) else [a, b, t]) for a, b, t in step.flips)
            return {qubit for part in parts for qubit in part} - {None, ONES}
        case Mix():
            return {step.qubit, *step.controls}
        case Phase() | Table() | Dense() | Call() | Alternate():
            return set(step.qubits)
    return set()


def project(steps: Sequence[Step], values: Mapping[int, int]) -> list[Step]:
    """Unitary steps that keep only the given values of some qubits, each after its last use."""
    waiting, result = set(values), list[Step]()
    for step in reversed(steps):
        if waiting and (last := waiting & list_touched(step)):
            result += [Keep(qubit, values[qubit]) for qubit in last]
            waiting -= last
        result.append(step)
    return [*(Keep(qubit, values[qubit]) for qubit in waiting), *reversed(result)]


class _Translator:
    """Reads each block once, however often it is used."""

    def __init__(self, literal: bool) -> None:
        self.literal = literal
        self.blocks: dict[int, tuple[Operation, QuantumCircuit, Body]] = {}

    def steps(
        self,
        circuit: QuantumCircuit,
        qubits: Sequence[int],
        bits: Sequence[int],
        items: Iterable[CircuitInstruction] | None = None,
    ) -> list[Step]:
        wires = dict(zip([*circuit.qubits, *circuit.clbits], [*qubits, *bits], strict=True))
        result: list[Step] = []
        if circuit.global_phase:
            result.append(Phase((), [(None, float(circuit.global_phase))]))
        flips: list[tuple[Any, Any, Any]] = []
        coins: set[int] = set()  # Tossed only if the bit is read before it is overwritten.
        for item in circuit.data if items is None else items:
            name, on = item.name, item.qubits
            if name == "unitary" and items and on[1:] and isinstance(item.operation, UnitaryGate):
                result += [Permute(flips)] * bool(flips)
                result.append(
                    Dense(tuple(wires[qubit] for qubit in on), item.operation.to_matrix())
                )
                flips = []
                continue
            if name in ("cx", "ccx", "x") and item.is_standard_gate():  # Nearly all gates.
                first = ONES if name == "x" else wires[on[0]]
                flips.append((first, wires[on[1]] if name == "ccx" else ONES, wires[on[-1]]))
                continue
            if (
                name == "if_else"
                and not (self.literal or flips)
                and (erased := _erasure(result, item, wires))
            ):
                coins.add(erased[0])
                del result[-2:]
                earlier = result.pop() if result and isinstance(result[-1], Permute) else None
                flips = earlier.flips if isinstance(earlier, Permute) else []
                flips += erased[1]
                continue
            own = [wires[bit] for bit in item.clbits]
            read = coins & _read_by(item, wires, coins) if coins and name == "if_else" else set()
            coins -= read
            for step in (
                *map(Coin, read),
                *self._other(item, [wires[qubit] for qubit in on], wires),
            ):
                if isinstance(step, Permute):
                    flips += step.flips
                    continue
                if isinstance(step, Coin) and step.bit not in read:
                    coins.add(step.bit)
                    continue
                if isinstance(step, Measure):
                    coins -= {step.bit}
                elif name != "if_else" and own:  # Inside a block, which may read its bits.
                    result += map(Coin, coins)
                    coins.clear()
                if flips:
                    result.append(Permute(flips))
                    flips = []
                _add(result, step)
        return [*result, *[Permute(flips)] * bool(flips), *map(Coin, coins)]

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
        elif hasattr(operation := item.operation, "whole"):
            for part, places in operation.whole():
                qubits = [on[place] for place in places]
                if isinstance(part, np.ndarray):
                    yield Table(tuple(qubits), part)
                elif len(qubits) == 1:
                    yield Mix(qubits[0], part.to_matrix())
                else:
                    yield Permute([(qubits[0], ONES, qubits[1])])
        elif hasattr(operation, "period"):
            queries = self._read(operation.query)[1], self._read(operation.query.inverse())[1]
            yield Alternate(
                queries,
                tuple(on),
                operation.system,
                operation.angles,
                lambda: self._read(operation)[1],
            )
        else:
            yield from self._block(operation, on, bits)

    def _read(self, operation: Operation) -> tuple[QuantumCircuit, Body]:
        if id(operation) not in self.blocks:
            circuit = get_definition(operation)
            steps = self.steps(circuit, range(circuit.num_qubits), range(circuit.num_clbits))
            self.blocks[id(operation)] = operation, circuit, Body(circuit.num_qubits, steps)
        return self.blocks[id(operation)][1:]

    def _block(self, operation: Operation, on: list[int], bits: list[int]) -> list[Step]:
        circuit, body = self._read(operation)
        match body.steps:
            case [Permute() as only]:
                return [Permute([(on, only.flips, None)])]
            case [Permute() as only, Coin() as coin]:
                return [Permute([(on, only.flips, None)]), Coin(bits[coin.bit])]
            case [Call() as only]:
                return [only._replace(qubits=tuple(on[qubit] for qubit in only.qubits))]
        if "unitary" not in body.known:
            body.known["unitary"] = not any(
                isinstance(s, Measure | Coin | Branch) for s in body.steps
            )
        if bits or len(body.steps) <= _INLINED or not body.known["unitary"]:
            return self.steps(circuit, on, bits)
        return [Call(body, tuple(on))]


def _read_by(item: CircuitInstruction, wires: dict[Any, int], unknown: set[int]) -> set[int]:
    """The bits of a conditional. Its condition's need not be among its own."""
    match item.operation.condition:
        case (Clbit() as bit, _):
            return {wires[own] for own in (bit, *item.clbits)}
    return unknown


def _erasure(
    steps: list[Step], item: CircuitInstruction, wires: dict[Any, int]
) -> tuple[int, list[tuple[Any, Any, Any]]] | None:
    """The classical bit and flips, if a conditional ends the measurement of a qubit in the X basis.

    It must flip that qubit back, and turn the sign by some function f of the others. Both outcomes
    then leave the same state if the qubit held f, which the flips check on every basis state.
    """
    match steps[-2:], item.operation.condition, item.operation.blocks:
        case [Mix(qubit, matrix, ()), Measure(measured, int(bit), False)], (Clbit() as read, 1), [
            body
        ]:
            if (qubit, bit) != (measured, wires[read]) or body.global_phase or not body.data:
                return None
            inner = dict(zip(body.qubits, (wires[outer] for outer in item.qubits), strict=True))
            *signs, last = ((own.name, [inner[q] for q in own.qubits]) for own in body.data)
            plain = all(name in ("z", "cz") and qubit not in on for name, on in signs)
            if plain and last == ("x", [qubit]) and np.abs(matrix - _HADAMARD).max() < ROUND_OFF:
                flips = [(on[0], on[1] if on[1:] else ONES, qubit) for _, on in signs]
                return bit, [*flips, (qubit, None, None)]
    return None


def _selected(before: Mix, table: Table, after: Mix) -> Mix | Table:
    """A table between two matrices on its first qubit, as one step."""
    matrices = after.matrix @ (table.entries.reshape(-1, 2, 1) * before.matrix)
    matrices[np.abs(matrices) < ROUND_OFF] = 0
    if np.count_nonzero(matrices) > 2 * len(matrices):
        return Mix(before.qubit, matrices, table.qubits[1:])
    return Table(table.qubits, matrices.sum(axis=1).ravel(), np.repeat(matrices[:, 0, 0] == 0, 2))


def _matrix(step: Step, qubit: int) -> np.ndarray | None:
    """A step's matrix, if it acts on no other qubit."""
    if isinstance(step, Mix) and step.qubit == qubit and not step.controls:
        return step.matrix
    if isinstance(step, Phase) and step.qubits in ((), (qubit,)):
        turn = np.exp(1j * sum(angle for _, angle in step.angles))
        plain = not any(condition for condition, _ in step.angles)
        return np.diag([1 if step.qubits else turn, turn]) if plain else None
    return None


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
    elif isinstance(step, Call) and isinstance(last, Call) and step[:2] == last[:2]:
        steps[-1] = last._replace(times=last.times + step.times)
    elif (
        isinstance(step, Mix)
        and isinstance(last, Table)
        and isinstance(first := steps[max(0, len(steps) - 2)], Mix)
        and first.qubit == step.qubit == last.qubits[0]
        and not (first.controls or step.controls)
        and last.flips is None
    ):
        steps[-2:] = [_selected(first, last, step)]
    elif isinstance(last, Mix) and (turn := _matrix(step, last.qubit)) is not None:
        steps[-1] = last._replace(matrix=turn @ last.matrix)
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
