"""Qiskit's importer of OpenQASM 3, with other toolkits' gates and with logic in conditions."""

import copy
import re

from openqasm3 import ast
from openqasm3.visitor import QASMTransformer
from qiskit.circuit import ClassicalRegister, Clbit, ParameterExpression
from qiskit.circuit.classical import expr
from qiskit.circuit.classical.types import Bool
from qiskit_qasm3_import import ConversionError, types
from qiskit_qasm3_import.converter import ConvertVisitor, GateBuilder
from qiskit_qasm3_import.data import Scope, Symbol
from qiskit_qasm3_import.state import State

from qalgos.files.dialects import GATES, LIBRARIES

_OPERATORS = {
    **{"|": expr.bit_or, "&": expr.bit_and, "^": expr.bit_xor, "~": expr.bit_not},
    **{"||": expr.logic_or, "&&": expr.logic_and, "!": expr.logic_not},
    **{"==": expr.equal, "!=": expr.not_equal, "<": expr.less, "<=": expr.less_equal},
    **{">": expr.greater, ">=": expr.greater_equal},
}


class _IntegersToFloats(QASMTransformer):
    def visit_IntegerLiteral(self, node: ast.IntegerLiteral) -> ast.FloatLiteral:
        return ast.FloatLiteral(float(node.value))


class Converter(ConvertVisitor):
    """Turns a parsed program into a circuit.

    Attributes:
        line: Of the statement that it has reached.
    """

    def __init__(self, version: int) -> None:
        super().__init__()
        self.version, self.line = version, 1

    def visit(self, node: ast.QASMNode, context: State | None = None) -> State:
        self.line = node.span.start_line if node.span else self.line
        return super().visit(node, context)

    def visit_Include(self, node: ast.Include, context: State) -> State:
        if node.filename not in LIBRARIES:
            raise ConversionError("including a file is not supported. Paste its content instead")
        return context

    def visit_QuantumGate(self, node: ast.QuantumGate, context: State) -> State:
        if (name := node.name.name) in GATES and name not in context.symbol_table:
            parameters, qubits, build = GATES[name]
            kind = types.Gate(parameters, qubits)
            context.symbol_table.insert(Symbol(name, build, kind, Scope.GLOBAL, node))
        try:
            return super().visit_QuantumGate(node, context)
        except TypeError as error:
            raise ConversionError(f"the parameters do not fit the gate '{name}'") from error

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition, context: State) -> State:
        # The importer binds parameters in the order of the alphabet, not in the order declared.
        context = super().visit_QuantumGateDefinition(node, context)
        builder: GateBuilder = context.symbol_table.get(node.name.name).data
        declared = [argument.name for argument in node.arguments]
        builder._order = tuple(sorted(builder._order, key=lambda p: declared.index(p.name)))
        return context

    def visit_QuantumPhase(self, node: ast.QuantumPhase, context: State) -> State:
        if not node.modifiers:  # PennyLane lists qubits, which a global phase has no use for.
            node.qubits = []
        return super().visit_QuantumPhase(node, context)

    def _resolve_generic(
        self, node: ast.Expression, context: State, strict: bool
    ) -> tuple[object, types.Type]:
        try:
            return super()._resolve_generic(node, context, strict)
        except TypeError as error:
            raise ConversionError("a variable as an index is not supported") from error

    def _resolve_angle(self, node: ast.Expression, context: State) -> float | ParameterExpression:
        if self.version == 2:  # There 1/2 is a half; in version 3 it is 0.
            node = _IntegersToFloats().visit(copy.deepcopy(node))
        return super()._resolve_angle(node, context)

    def _resolve_condition(
        self, node: ast.Expression, context: State
    ) -> tuple[Clbit | ClassicalRegister, int] | expr.Expr:
        try:
            return super()._resolve_condition(node, context)
        except ConversionError:
            test = expr.lift(self._lift(node, context))
            return test if test.type == Bool() else expr.not_equal(test, 0)

    def _lift(self, node: ast.Expression, context: State) -> expr.Expr | int:
        """A part of a condition. A number stays bare, to take the width of what it meets."""
        if isinstance(node, ast.BinaryExpression):
            parts = [self._lift(side, context) for side in (node.lhs, node.rhs)]
        elif isinstance(node, ast.UnaryExpression):
            parts = [self._lift(node.expression, context)]
        else:
            value = self._resolve_generic(node, context, strict=True)[0]
            if not isinstance(value, int | Clbit | ClassicalRegister):
                raise ConversionError("a condition on this operand is not supported")
            return value if isinstance(value, int) else expr.lift(value)
        if node.op.name not in _OPERATORS:
            raise ConversionError(f"'{node.op.name}' in a condition is not supported")
        if any(isinstance(part, expr.Expr) and part.type == Bool() for part in parts):
            parts = [bool(p) if isinstance(p, int) and p in (0, 1) else p for p in parts]
        return _OPERATORS[node.op.name](*parts)


def describe_failure(error: Exception) -> str:
    """The importer's complaint, with a feature's name in place of its class."""
    cause = re.sub(r"^\d+,\d+: ", "", str(getattr(error, "message", error))).rstrip(".")
    if found := re.match(r"node of type (\w+)|'(\w+)' cannot be resolved", cause):
        feature = re.sub(r"\B(?=[A-Z])", " ", found[1] or found[2]).lower()
        return f"this {feature} is not supported"
    return "arithmetic on these types is not supported" if cause == "type error" else cause
