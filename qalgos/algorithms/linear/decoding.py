"""The result of a linear solve, and its decoder."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.quantum_info import Statevector

from qalgos.algorithms.linear.observables import Basis
from qalgos.algorithms.linear.routes.base import Route
from qalgos.algorithms.linear.routes.bounds import ResidualCheck
from qalgos.algorithms.linear.statistics import Estimate, Readout
from qalgos.circuits.phase.evolution import padded
from qalgos.errors import NoGoodShotError
from qalgos.runs.display import number, numbers
from qalgos.runs.result import Execution, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolveResult(Result):
    """The solution of A·x = b. Standard errors are statistical, and 0 on an exact run.

    Attributes:
        x: The solution, with its sign and scale; None if shots were not spent on it.
        stderr: The standard error of each entry of x.
        norm: ‖x‖.
        expectation: x†Mx for the observable M.
        normalized_expectation: x†Mx/‖x‖².
        success_probability: The share of the main circuit's shots that are good.
        error_bound: A bound on ‖x − A⁻¹b‖/‖A⁻¹b‖ without noise and shot error.
        residual: ‖b − A·x‖/‖b‖, where a block encoding's x was read out.
        rounds: Rounds of amplitude amplification.
        route: How the circuit inverts A.
    """

    x: np.ndarray | None
    stderr: np.ndarray | None
    norm: float
    norm_stderr: float = 0.0
    expectation: float | None = None
    expectation_stderr: float | None = None
    normalized_expectation: float | None = None
    normalized_expectation_stderr: float | None = None
    success_probability: float
    error_bound: float
    residual: float | None = None
    rounds: int
    route: Route

    def answer(self) -> dict[str, str]:
        rows = {} if self.x is None else {"x": numbers(self.x)}
        if self.stderr is not None and self.stderr.any():
            rows["standard error"] = f"up to {self.stderr.max():.2g} an entry"
        rows["norm"] = number(self.norm, self.norm_stderr)
        if self.expectation is not None:
            rows["x†Mx"] = number(self.expectation, self.expectation_stderr)
        if self.normalized_expectation is not None:
            rows["x†Mx / x†x"] = number(
                self.normalized_expectation, self.normalized_expectation_stderr
            )
        if self.residual is not None:
            rows["residual"] = f"{self.residual:.2g} of the norm of b"
        amplified = f" (amplification rounds: {self.rounds})" if self.rounds else ""
        return rows | {
            "success probability": f"{self.success_probability:.3g}{amplified}",
            "error bound": f"{self.error_bound:.2g} of the norm",
            "condition number": f"{self.route.condition_number:.4g}",
            "method": str(self.route),
        }


@dataclass(frozen=True, eq=False)
class SolveDecoder:
    """x = scale·columns·y, cut to ``size`` entries, where y is what a good shot holds."""

    readout: Readout
    size: int
    scale: float
    columns: np.ndarray | None
    error_bound: float
    route: Route
    check: ResidualCheck | None = None

    def decode(self, execution: Execution) -> SolveResult:
        x, y = self.solution(execution), self._exact_state(execution)
        return SolveResult(
            execution=execution,
            x=x.value if x else None,
            stderr=x.error if x else None,
            success_probability=self.readout.success(execution.outcomes[0]),
            error_bound=self.error_bound,
            residual=self.residual(x, execution),
            rounds=self.readout.rounds,
            route=self.route,
            **(self._sampled_means(execution) if y is None else self._exact_means(y)),
        )

    def solution(self, execution: Execution) -> Estimate | None:
        """All of x from an exact run; from shots, the entries that they read, if any."""
        if (y := self._exact_state(execution)) is not None:
            return Estimate(self.scale * self._stretched(y) + 0.0, np.zeros(self.size))
        if self.readout.entries is None:
            return None
        value, error = map(self._stretched, self.readout.vector(execution.outcomes))
        return Estimate(self.scale * value, self.scale * error)

    def residual(self, x: Estimate | None, execution: Execution) -> float | None:
        """Check a whole x against the matrix, where that rests on a bound."""
        if self.check is None or x is None or len(x.value) < self.size:
            return None
        b = self.check.b
        if b is None:  # The main circuit starts by preparing it.
            b = Statevector(execution.circuits[0].data[0].operation).data[: self.size]
        return self.check.residual(x, b, noisy=execution.costs is not None)

    def _exact_state(self, execution: Execution) -> np.ndarray | None:
        y = self.readout.exact(execution.outcomes)
        return np.zeros(2**self.readout.width) if y is None and not self.scale else y

    def _stretched(self, y: np.ndarray) -> np.ndarray:
        return y[: self.size] if self.columns is None else y[: self.size] * self.columns

    def _exact_means(self, y: np.ndarray) -> dict[str, Any]:
        length = float(np.linalg.norm(self._stretched(y)))
        fields = {"norm": self.scale * length}
        for observable in self.readout.observables:
            value = float(observable.expectation(y[None])[0])
            fields |= {"expectation": self.scale * self.scale * value, "expectation_stderr": 0.0}
            if fields["norm"]:
                fields["normalized_expectation"] = value / length**2
                fields["normalized_expectation_stderr"] = 0.0
        return fields

    def _sampled_means(self, execution: Execution) -> dict[str, Any]:
        readout, outcomes = self.readout, execution.outcomes
        p, p_error = readout.probability(outcomes)
        square, square_error = 1.0, 0.0  # ‖columns·y‖²/‖y‖², and its relative error.
        if self.columns is not None:
            squares = padded(self.columns**2, readout.width)
            mean = readout.mean(outcomes, [Basis(0, squares)])
            if (square := mean.value.item()) <= 0:
                raise NoGoodShotError("No good shot fell on an entry of x. Use more shots.")
            square_error = mean.error.item() / square
        norm = self.scale * math.sqrt(p * square)
        fields = {"norm": norm, "norm_stderr": norm * math.hypot(p_error, square_error) / 2}
        if readout.observables:
            value, error = (part.item() for part in readout.mean(outcomes, readout.bases))
            weight = self.scale * self.scale * p
            fields["expectation"] = weight * value
            fields["expectation_stderr"] = weight * math.hypot(error, value * p_error)
            fields["normalized_expectation"] = ratio = value / square
            error = math.hypot(error, value * square_error)
            if self.columns is not None and not readout.bases[0].circuit:
                # Both means come from the same shots, so only their difference fluctuates.
                difference = Basis(0, readout.bases[0].table - ratio * squares)
                error = readout.mean(outcomes, [difference]).error.item()
            fields["normalized_expectation_stderr"] = error / square
        return fields
