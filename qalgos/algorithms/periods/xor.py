"""Simon's problem: ``find_xor_period`` and ``plan_xor_period``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qalgos.algorithms.periods.decoding import PeriodResult, no_period
from qalgos.algorithms.periods.inputs import query
from qalgos.backends.selection import BackendLike
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution
from qalgos.runs.running import run


@dataclass(frozen=True, eq=False)
class XorDecoder:
    """Solves y·s = 0 over GF(2) for the outcomes y, likeliest first, so that noise comes last."""

    bits: int
    table: np.ndarray | None

    def decode(self, execution: Execution) -> PeriodResult:
        outcome = execution.outcomes[0]
        masks = [1 << k for k in range(self.bits)]  # A basis of what is orthogonal so far.
        for y in outcome.likeliest(len(outcome.values)):
            odd = [mask for mask in masks if (mask & y).bit_count() % 2]
            if odd and len(masks) > 1:
                masks = [mask ^ odd[0] if mask in odd else mask for mask in masks if mask != odd[0]]
        period = masks[0]
        if self.table is not None:
            holds = (self.table[np.arange(len(self.table)) ^ period] == self.table).all()
        else:
            wrong = sum(p for y, p in outcome.items() if (y & period).bit_count() % 2)
            enough = (outcome.shots or np.inf) >= self.bits + 10
            holds = enough and wrong <= (0.35 if execution.costs else 1e-9)
        if not holds:
            raise no_period(execution, "XOR period")
        return PeriodResult(
            execution=execution,
            period=period,
            xor=True,
            bits=self.bits,
            distribution=dict(outcome.items()),
        )


def plan_xor_period(f: Any, *, num_qubits: int | None = None) -> Plan[PeriodResult]:
    """The circuit of ``find_xor_period``, unrun."""
    circuit, table = query(f, num_qubits, "xor_period")
    inputs = range(circuit.num_clbits)
    circuit.h(inputs)
    circuit.measure(inputs, inputs)
    return Plan((circuit,), XorDecoder(len(inputs), table))


def find_xor_period(
    f: Any,
    *,
    num_qubits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PeriodResult:
    """Find the smallest s > 0 with f(x ⊕ s) = f(x). The arguments are those of ``find_period``."""
    return run(plan_xor_period(f, num_qubits=num_qubits), backend, shots=shots, seed=seed)
