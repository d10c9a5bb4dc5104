"""``find_period`` and ``plan_period``."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister

from qalgos.algorithms.periods.inputs import query
from qalgos.backends.outcomes import Outcome
from qalgos.backends.selection import BackendLike
from qalgos.circuits.phase.fourier import measure_inverse_qft
from qalgos.errors import InputError, QalgosError, RunError
from qalgos.numerics.number_theory import denominators
from qalgos.runs.plan import Plan
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

_OUTCOMES = 24  # Only the likeliest suggest candidates; trying more would be a classical search.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodResult(Result):
    """A function's period.

    Attributes:
        period: The smallest p with f(x + p) = f(x), or under ``xor`` with f(x ⊕ p) = f(x).
        distribution: The probability of each outcome.
    """

    period: int
    xor: bool
    bits: int
    distribution: dict[int, float]

    def answer(self) -> dict[str, str]:
        return {
            "period": f"{self.period} = {self.period:0{self.bits}b}"
            if self.xor
            else str(self.period)
        }


def no_period(execution: Execution, what: str) -> QalgosError:
    """The error for outcomes that reveal no period."""
    if execution.costs or (execution.shots or math.inf) < 100:
        return RunError(f"The outcomes show no {what}. Use more shots or less noise, or check f.")
    return InputError(f"f has no {what} that the outcomes show. Check f, or raise num_qubits.")


@dataclass(frozen=True, eq=False)
class PeriodDecoder:
    """Takes candidates from the outcomes, and checks them on f's table.

    Without a table, a second circuit has sampled pairs (x, f(x)).
    """

    bits: int
    table: np.ndarray | None

    def decode(self, execution: Execution) -> PeriodResult:
        outcome, size = execution.outcomes[0], 2**self.bits
        candidates = {1}
        for y in outcome.likeliest(_OUTCOMES):
            # A long period shows as its lowest frequency, too coarsely for continued fractions.
            low = min(y, size - y)
            near = (
                range(math.ceil(size / (low + 0.5)), size * 2 // max(2 * low - 1, 1) + 1)[:64]
                if low
                else ()
            )
            found = {*denominators(y, self.bits, size // 2)}
            candidates |= {
                p for a in found for b in candidates if (p := math.lcm(a, b)) ** 2 <= size
            }
            candidates |= found | {p for p in near if 2 * p <= size}
        for period in sorted(candidates):
            if self._holds(period, execution):
                period = next(
                    p for p in range(1, period + 1) if period % p == 0 and self._holds(p, execution)
                )
                return PeriodResult(
                    execution=execution,
                    period=period,
                    xor=False,
                    bits=self.bits,
                    distribution=dict(outcome.items()),
                )
        raise no_period(execution, f"period of at most {size // 2}")

    def _holds(self, period: int, execution: Execution) -> bool:
        if self.table is not None:
            return bool((self.table[period:] == self.table[:-period]).all())
        pairs = execution.outcomes[1]
        best = self._agreement(pairs, 2**self.bits)  # Below 1 only if there is noise.
        return self._agreement(pairs, period) >= best - max(1e-9, 0.3 * (1 - best))

    def _agreement(self, pairs: Outcome, period: int) -> float:
        """The share of pairs whose value is the commonest for their x mod period."""
        shares: dict[int, Counter[int]] = {}
        for pair, share in pairs.items():
            value, x = divmod(pair, 2**self.bits)
            shares.setdefault(x % period, Counter())[value] += share  # type: ignore[assignment]
        return sum(max(values.values()) for values in shares.values())


def plan_period(f: Any, *, num_qubits: int | None = None) -> Plan[PeriodResult]:
    """The circuits of ``find_period``, unrun."""
    circuit, table = query(f, num_qubits, "period")
    n, circuits = circuit.num_clbits, [circuit]
    if table is None:
        circuits.append(pairs := circuit.copy("pairs"))
        pairs.add_register(ClassicalRegister(pairs.num_qubits - n, "value"))
        pairs.measure(pairs.qubits, pairs.clbits)
    measure_inverse_qft(circuit, range(n), "full")
    return Plan(tuple(circuits), PeriodDecoder(n, table))


def find_period(
    f: Any,
    *,
    num_qubits: int | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PeriodResult:
    """Find the smallest p with f(x + p) = f(x) for x below 2^num_qubits.

    Periods up to 2^(num_qubits/2) are found reliably, whether or not they divide 2^num_qubits;
    longer ones often, if they repeat at least twice.

    Args:
        f: A function, a table of its values, or a circuit that maps |x>|0> to |x>|f(x)>.
        num_qubits: Bits of x. A table's length tells it.
        backend, shots, seed: As for ``run``.
    """
    return run(plan_period(f, num_qubits=num_qubits), backend, shots=shots, seed=seed)
