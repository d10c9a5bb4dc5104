"""The result of a linear solve, and its decoder."""

import math
from dataclasses import dataclass, replace

import numpy as np
from qiskit.quantum_info import Statevector

from qalgos.algorithms.linear.evidence import Equations, Verdict
from qalgos.algorithms.linear.observables import Basis
from qalgos.algorithms.linear.refined import Refined, format_tol
from qalgos.algorithms.linear.routes.base import Route
from qalgos.algorithms.linear.routes.bounds import ResidualCheck
from qalgos.algorithms.linear.statistics import Estimate, Readout
from qalgos.errors import NoGoodShotError, warn
from qalgos.host.storage import stored
from qalgos.numerics.filters.tables import Band
from qalgos.numerics.vectors import compute_norm, pad
from qalgos.runs import (
    LESS_NOISE,
    TRY_REFINEMENT,
    Execution,
    Miss,
    estimate_errors,
    format_number,
    format_numbers,
    format_share,
    judge_noise,
)
from qalgos.runs.uncertainty import SIGMAS

_SHOWN = 4  # Dropped singular values in a message.
_PROJECTING = "removing short waves, which only noise can have put there, from the measured values"

Means = dict[str, float]
"""The norm and the observable, and their errors, by the names of their fields."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SolveResult(Refined):
    """The solution of A·x = b. Standard errors come from shots alone, and are 0 on an exact run.

    Attributes:
        x: The solution, with its sign and scale; None if shots were not spent on it.
        stderr: The standard error of each entry of x.
        uncertainty: One sigma for each entry from all sources: shots, the algorithm and the device.
        norm: ‖x‖.
        expectation: x†Mx for the observable M.
        normalized_expectation: x†Mx/‖x‖².
        success_probability: The share of the main circuit's shots that are good.
        error_bound: A bound on ‖x − A⁻¹b‖/‖A⁻¹b‖ without noise and shot error.
        residual: ‖b − A·x‖/‖b‖, where x was refined, or was read out from a noisy backend, from a
            block encoding or under ``rcond``.
        route: How the circuit inverts A.
        norm_uncertainty, expectation_uncertainty, normalized_expectation_uncertainty: Likewise.
        labels: The names of x's entries, if the input had any.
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
    route: Route
    uncertainty: np.ndarray | None = None
    norm_uncertainty: float = 0.0
    expectation_uncertainty: float | None = None
    normalized_expectation_uncertainty: float | None = None
    labels: tuple[str, ...] | None = None

    def answer(self) -> dict[str, str]:
        rows = (
            {} if self.x is None else {"x": format_numbers(self.x, self.uncertainty, self.labels)}
        )
        rows |= tabulate_errors(self.stderr, self.uncertainty)
        bar = bool(self.shots)
        rows["norm"] = format_number(self.norm, self.norm_uncertainty, bar)
        if self.expectation is not None:
            rows["x†Mx"] = format_number(self.expectation, self.expectation_uncertainty, bar)
        if (ratio := self.normalized_expectation) is not None:
            rows["x†Mx / x†x"] = format_number(ratio, self.normalized_expectation_uncertainty, bar)
        if self.residual is not None:
            rows["residual"] = f"{self.residual:.2g} of the norm of b"
        if self.route.dropped:
            rows["dropped singular values"] = _list_sizes(self.route.dropped)
        success = format_share(self.success_probability, self.shots)
        if self.rounds and self.certified_error is None:
            success += f" (amplification rounds: {self.rounds})"
        label = "error bound, without those" if self.route.dropped else "error bound"
        bound = {label: f"{self.error_bound:.2g} of the norm{format_tol(self.tol)}"}
        return rows | {
            "success probability": success,
            **(self.tabulate_refinement() or bound),
            "condition number": f"{self.route.condition_number:.4g}",
            **tabulate_route(self.route),
        }


def _list_sizes(values: tuple[float, ...]) -> str:
    shown = ", ".join(f"{value:.2g}" for value in values[:_SHOWN])
    return f"{shown} and {len(values) - _SHOWN:,} more" if len(values) > _SHOWN else shown


def tabulate_route(route: Route) -> dict[str, str]:
    """A summary's rows on how the system was solved."""
    rows = {"method": str(route)} | ({"chosen for": route.reason} if route.reason else {})
    if search := route.search:
        rows["norm search"] = f"{search.runs} runs, about {search.gates:,} CX times shots in all"
    return rows


def list_classical_steps(route: Route, name: str = "A") -> tuple[str, ...]:
    """Those of a route that inverts the matrix of this name."""
    steps = {
        f"scaling the rows and columns of {name}": route.equilibrated,
        f"diagonalising {name}, to build the circuit": route.diagonalised,
        f"bounding the singular values of {name} by iteration": route.bound_products,
        "bounding how smooth the data are, by differences": route.method == "fourier",
    }
    return tuple(text for text, taken in steps.items() if taken)


def tabulate_errors(stderr: np.ndarray | None, uncertainty: np.ndarray | None) -> dict[str, str]:
    """A summary's row for the error bars of a run with shots."""
    if stderr is None or uncertainty is None or not stderr.any():
        return {}
    text = f"up to {uncertainty.max():.2g} an entry; {stderr.max():.2g} from shots alone"
    return {"uncertainty": text}


@stored(eq=False)
class SolveDecoder:
    """x = scale·columns·y, cut to ``size`` entries, where y is what a good shot holds.

    Attributes:
        asked: The caller named ``tol``, and so must hear if shots or a device spoil it.
        refined, left: The x that refinement ended with, which replaces what the outcomes hold; and
            its relative residual.
        band: The waves that x can hold. What shots show of others is noise, and is removed.
        equations: What x is tested against, unless b is a circuit.
    """

    readout: Readout
    size: int
    scale: float
    columns: np.ndarray | None
    error_bound: float
    route: Route
    check: ResidualCheck | None = None
    tol: float | None = None
    labels: tuple[str, ...] | None = None
    asked: bool = False
    refined: Estimate | None = None
    left: float | None = None
    band: Band | None = None
    equations: Equations | None = None

    def label(self, kind: str, value: int, width: int) -> str | None:
        route = self.route
        if kind == "entry":
            return self.labels[value] if self.labels and value < self.size else None
        if kind != "phase" or not route.evolution_time:
            return None
        angle = 2 * math.pi * value / 2**width
        if route.eigenvalues is None:  # The walk turns by arccos(λ/scale).
            return f"λ = {(route.scale or 1) * math.cos(angle):.4g} ({value})"
        # Of the eigenvalues that share this phase, the one nearest to the spectrum.
        middle = (route.eigenvalues.min() + route.eigenvalues.max()) / 2
        rest = math.remainder(angle - route.shift - middle * route.evolution_time, 2 * math.pi)
        return f"λ = {middle + rest / route.evolution_time:.4g}"

    def decode(self, execution: Execution) -> SolveResult:
        result, evidence = self.widen_bound(execution)._build_result(execution)
        if dropped := self.route.dropped:
            left = (
                "" if result.residual is None else f" Its residual is {result.residual:.2g} of b."
            )
            warn(
                f"rcond has dropped singular values that are not 0: {_list_sizes(dropped)}. So x "
                "solves a different system, and may be far from the solution of this one; "
                f"error_bound does not cover that.{left} Lower rcond to keep them."
            )
        return replace(result, miss=self._find_miss(result, evidence))

    def _find_miss(self, result: SolveResult, evidence: str) -> Miss | None:
        if self.tol and result.error_bound > max(self.tol, self.error_bound):
            side = "high" if self.readout.least else "low"
            remedy = f"Solve again with norm={result.norm:.3g}."
            return Miss(
                self.tol, result.error_bound, f"the guess of the norm was too {side}", remedy
            )
        if not self.scale:  # b is 0, and so is x.
            return None
        bars = result.norm_uncertainty if result.uncertainty is None else result.uncertainty
        size = result.norm
        if result.x is not None and result.execution.noisy:  # Noise can part the two.
            size = min(size, compute_norm(result.x))
        spread = compute_norm(np.atleast_1d(bars)) / size if size else math.inf
        remedy = TRY_REFINEMENT if self.equations else LESS_NOISE
        tol = self.tol if self.asked else None
        return judge_noise(result.execution, tol, result.error_bound, spread, remedy, evidence)

    def widen_bound(self, execution: Execution) -> "SolveDecoder":
        """With the bound on the error that holds for the norm as it turned out."""
        if self.refined or not self.scale:
            return self
        bound = self.error_bound * self.readout.excess(execution.outcomes)
        if bound != self.error_bound:
            check = self.check and replace(
                self.check, tol=self.check.tol * bound / self.error_bound
            )
            return replace(self, error_bound=bound, check=check)
        return self

    def _build_result(self, execution: Execution) -> tuple[SolveResult, str]:
        """The result, and the test that its first error bars have failed, if any."""
        x, y = self.solution(execution), self.read_whole_state(execution)
        means = self._estimate_means(execution) if y is None else self._compute_exact_means(y)
        means = means | self._estimate_mean_errors(means, execution)
        x, uncertainty, evidence = self.add_errors(x, execution) if x else (None, None, "")
        projected = (_PROJECTING,) * bool(self.band and x and y is None)
        result = SolveResult(
            execution=execution,
            x=x.value if x else None,
            stderr=x.error if x else None,
            uncertainty=uncertainty,
            success_probability=self.readout.success(execution.outcomes[0]),
            error_bound=self.error_bound,
            residual=self.residual(x, execution),
            rounds=self.readout.rounds,
            route=self.route,
            tol=self.tol,
            labels=self.labels,
            classical_steps=list_classical_steps(self.route) + projected,
            norm=means["norm"],
            norm_stderr=means["norm_stderr"],
            norm_uncertainty=means["norm_uncertainty"],
            expectation=means.get("expectation"),
            expectation_stderr=means.get("expectation_stderr"),
            expectation_uncertainty=means.get("expectation_uncertainty"),
            normalized_expectation=means.get("normalized_expectation"),
            normalized_expectation_stderr=means.get("normalized_expectation_stderr"),
            normalized_expectation_uncertainty=means.get("normalized_expectation_uncertainty"),
        )
        return result, evidence

    def bound(self, norm: float, execution: Execution) -> float:
        """On the algorithm's error in x. Where noise prevails, only x's largest size is known."""
        largest = self.scale * (1 if self.columns is None else float(self.columns.max()))
        return self.error_bound * norm + (largest / 2 if execution.mostly_noise else 0)

    def add_errors(self, x: Estimate, execution: Execution) -> tuple[Estimate, np.ndarray, str]:
        """x with its standard errors, its uncertainty, and any test that has widened that a lot."""

        def read(own: Execution) -> np.ndarray:
            return (self.solution(own) or x).value

        bound = self.bound(compute_norm(x.value), execution) / math.sqrt(self.size)
        stderr, uncertainty = estimate_errors(read, execution, x.error, bound)
        if not execution.noisy or len(x.value) < self.size:
            return Estimate(x.value, stderr), uncertainty, ""
        if self.equations and not self.equations.least_squares:
            verdict = self.equations.judge(x.value, uncertainty, self.band)
            evidence = "its residual is unexpectedly large"
        else:  # The share of successful shots gives the norm, and the entries should make it up.
            verdict = Verdict(self._estimate_means(execution)["norm"] - compute_norm(x.value))
            evidence = "its entries fall short of its measured norm"
        failed = verdict.implied > SIGMAS * compute_norm(uncertainty)
        evidence = evidence if failed else ""
        return Estimate(x.value, stderr), verdict.revise(uncertainty, stderr), evidence

    def _estimate_mean_errors(self, means: Means, execution: Execution) -> Means:
        """An error δ of x moves x†Mx by up to 2‖M‖‖x‖δ."""
        reach = 2 * sum(basis.scale for basis in self.readout.bases)
        delta = self.bound(norm := means["norm"], execution)
        bounds = {"norm": delta, "expectation": reach * norm * delta}
        bounds["normalized_expectation"] = reach * delta / (norm or 1)
        fields = {}
        for name in means.keys() & bounds.keys():

            def read(own: Execution, name: str = name) -> np.ndarray:
                return np.array((means if own is execution else self._estimate_means(own))[name])

            stderr = np.array(means.get(f"{name}_stderr", 0.0))
            both = estimate_errors(read, execution, stderr, bounds[name])
            fields[f"{name}_stderr"], fields[f"{name}_uncertainty"] = map(float, both)
        return fields

    def solution(self, execution: Execution) -> Estimate | None:
        """All of x from an exact run; from shots, the entries that they read, if any."""
        if self.refined:
            return self.refined
        if (y := self.read_whole_state(execution)) is not None:
            return Estimate(self.scale * self._unscale(y) + 0.0, np.zeros(self.size))
        if (entries := self.readout.entries) is None:
            return None
        value, error = map(self._unscale, self.readout.vector(execution.outcomes, entries))
        if self.band and len(value) == self.size:
            value, error = self.band.project(value, error)
        return Estimate(self.scale * value, self.scale * error)

    def residual(self, x: Estimate | None, execution: Execution) -> float | None:
        """Check a whole x against the matrix, if it rests on a bound, on rcond or on noise."""
        if self.refined or x is None or len(x.value) < self.size:
            return self.left
        if self.check is None:
            equations = self.equations
            if equations and (execution.noisy or equations.least_squares):
                return equations.compute_residual(x.value)
            return None
        b = self.check.b
        if b is None and self.route.method == "kernel":
            return None
        if b is None:  # The main circuit starts by preparing it.
            b = Statevector(execution.circuits[0].data[0].operation).data[: self.size]
        if self.columns is not None:
            x = Estimate(x.value / self.columns, x.error / self.columns)
        return self.check.residual(x, b, noisy=execution.noisy)

    def read_whole_state(self, execution: Execution) -> np.ndarray | None:
        """All of y, from an exact run or from refinement."""
        if self.refined:
            x = self.refined.value / self.scale
            return pad(x if self.columns is None else x / self.columns, self.readout.width)
        y = self.readout.exact(execution.outcomes)
        return np.zeros(2**self.readout.width) if y is None and not self.scale else y

    def _unscale(self, y: np.ndarray) -> np.ndarray:
        return y[: self.size] if self.columns is None else y[: self.size] * self.columns

    def _compute_exact_means(self, y: np.ndarray) -> Means:
        length = float(np.linalg.norm(self._unscale(y)))
        fields = {"norm": self.scale * length}
        for observable in self.readout.observables:
            value = float(observable.expectation(y[None])[0])
            fields |= {"expectation": self.scale * self.scale * value, "expectation_stderr": 0.0}
            if fields["norm"]:
                fields["normalized_expectation"] = value / length**2
                fields["normalized_expectation_stderr"] = 0.0
        return fields

    def _estimate_means(self, execution: Execution) -> Means:
        readout, outcomes = self.readout, execution.outcomes
        p, p_error = readout.square(outcomes)
        square, square_error = 1.0, 0.0  # ‖columns·y‖²/‖y‖², and its relative error.
        if self.columns is not None:
            squares = pad(self.columns**2, readout.width)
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
