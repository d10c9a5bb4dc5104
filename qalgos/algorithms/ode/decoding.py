"""The result of ``solve_ode``, and its decoder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qalgos.algorithms.linear.decoding import SolveDecoder
from qalgos.algorithms.linear.observables import Basis
from qalgos.algorithms.linear.routes.base import Route
from qalgos.algorithms.linear.statistics import Estimate
from qalgos.backends.outcomes import Outcome
from qalgos.circuits.phase.evolution import padded
from qalgos.runs.display import number, numbers
from qalgos.runs.result import Execution, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OdeResult(Result):
    """The solution of an initial-value problem. Standard errors are 0 on an exact run.

    Attributes:
        t: The times; only the last if only the final state was asked for.
        y: Of shape (dimension, len(t)); None if shots were not spent on it.
        expectation: y†My at each time; by name, for several observables.
        final_probability: The chance that a good shot holds the final value.
        condition_number: Of the history matrix, with long rows scaled down.
        discretisation_error: An estimate of the scheme's own error, relative to the largest ‖y‖.
    """

    t: np.ndarray
    y: np.ndarray | None
    stderr: np.ndarray | None
    expectation: np.ndarray | dict[str, np.ndarray] | None
    expectation_stderr: np.ndarray | dict[str, np.ndarray] | None
    final_probability: float
    success_probability: float
    method: str
    steps: int
    padding: int
    condition_number: float
    discretisation_error: float
    route: Route

    def observables(self) -> dict[str, Estimate]:
        """Each observable's values and standard errors, by name."""
        values, errors = self.expectation, self.expectation_stderr
        if isinstance(values, dict) and isinstance(errors, dict):
            return {name: Estimate(values[name], errors[name]) for name in values}
        return {} if values is None else {"y†My": Estimate(np.asarray(values), np.asarray(errors))}

    def answer(self) -> dict[str, str]:
        rows = {} if self.y is None else {f"y({self.t[-1]:.6g})": numbers(self.y[:, -1])}
        if self.stderr is not None and self.stderr.any():
            rows["standard error"] = f"up to {self.stderr.max():.2g} an entry"
        for name, (values, errors) in self.observables().items():
            rows[f"{name} at the end"] = number(values[-1], errors[-1])
        return rows | {
            "scheme": f"{self.method}, {self.steps} steps, {self.padding} padding rows",
            "discretisation error": f"about {self.discretisation_error:.1g} of the largest norm",
            "final probability": f"{self.final_probability:.3g}",
            "success probability": f"{self.success_probability:.3g}",
            "condition number": f"{self.condition_number:.4g}",
            "method": str(self.route),
        }


@dataclass(frozen=True, eq=False)
class OdeDecoder:
    """Cuts the history state into blocks of ``stride`` entries, of which y has ``dimension``.

    Attributes:
        names: Of the observables, if they were given by name.
    """

    linear: SolveDecoder
    times: np.ndarray
    dimension: int
    stride: int
    padding: int
    final_only: bool
    names: tuple[str, ...] | None
    method: str
    discretisation_error: float

    def decode(self, execution: Execution) -> OdeResult:
        readout, steps = self.linear.readout, len(self.times) - 1
        history = self.linear.solution(execution)
        self.linear.residual(history, execution)
        final = range(steps * self.stride, (steps + 1 + self.padding) * self.stride)
        if exact := readout.exact(execution.outcomes) is not None or not self.linear.scale:
            assert history is not None
            weights = np.abs(history.value / (np.abs(history.value).max() or 1)) ** 2
            final_probability = weights[final].sum() / (weights.sum() or 1)
            blocks = history.value.reshape(-1, self.stride)[: steps + 1]
            means = [
                Estimate(o.expectation(blocks), np.zeros(steps + 1)) for o in readout.observables
            ]
        else:
            on_final = Basis(0, padded(np.arange(final.stop) >= final.start, readout.width) * 1.0)
            final_probability = readout.mean(execution.outcomes, [on_final]).value.item()
            means = [
                self._sampled_mean(execution.outcomes, k) for k in range(len(readout.observables))
            ]
        shown = slice(-1 if self.final_only else 0, None)
        states = self._states(history, execution.outcomes, exact) if history else (None, None)

        def named(part: int) -> Any:
            columns: list[Any] = [mean[part][shown] for mean in means]
            return (
                dict(zip(self.names, columns, strict=True))
                if self.names
                else (columns or [None])[0]
            )

        return OdeResult(
            execution=execution,
            t=self.times[shown],
            y=states[0],
            stderr=states[1],
            expectation=named(0),
            expectation_stderr=named(1),
            final_probability=float(final_probability),
            success_probability=readout.success(execution.outcomes[0]),
            method=self.method,
            steps=steps,
            padding=self.padding,
            condition_number=self.linear.route.condition_number,
            discretisation_error=self.discretisation_error,
            route=self.linear.route,
        )

    def _states(self, history: Estimate, outcomes: Sequence[Outcome], exact: bool) -> Estimate:
        values, errors = (part.reshape(-1, self.stride)[:, : self.dimension] for part in history)
        steps = len(self.times) - 1
        if not self.final_only:
            return Estimate(values[: steps + 1].T, errors[: steps + 1].T)
        copies = slice(steps, steps + 1 + self.padding) if exact else slice(None)
        value, count = values[copies].mean(axis=0), self.padding + 1
        # The error of the overall scale is common to all copies, so it does not average out.
        common = 0.0 if exact else self.linear.readout.probability(outcomes)[1] / 2 * np.abs(value)
        error = np.sqrt(np.mean(errors[copies] ** 2, axis=0) / count + common**2 * (1 - 1 / count))
        return Estimate(value[:, None], error[:, None])

    def _sampled_mean(self, outcomes: Sequence[Outcome], which: int) -> Estimate:
        readout, steps = self.linear.readout, len(self.times) - 1
        p, p_error = readout.probability(outcomes)
        bases = [basis for basis in readout.bases if basis.observable == which]
        value, error = readout.mean(
            outcomes, bases, steps + 1 + self.padding, self.stride.bit_length() - 1
        )
        value[steps], error[steps] = (
            value[steps:].mean(),
            np.linalg.norm(error[steps:]) / (self.padding + 1),
        )
        weight = self.linear.scale**2 * p
        return Estimate(
            weight * value[: steps + 1], weight * np.hypot(error, value * p_error)[: steps + 1]
        )
