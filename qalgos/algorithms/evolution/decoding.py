"""The result of ``evolve``, and its decoders: one for observables, and one for whole states."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qalgos.host.storage import stored
from qalgos.numerics.estimates import Estimate, make_exact
from qalgos.numerics.postselection import Basis, Readout
from qalgos.runs import (
    LESS_NOISE,
    Execution,
    Miss,
    Result,
    add_errors,
    format_number,
    format_numbers,
    format_tol,
    judge_noise,
)

_NEIGHBOURS = 2  # Of a Pauli string on a chain.
_SHOWN = 6  # Observables in a summary.
# The error that extrapolation leaves is about these shares of its forecast, and of the measured
# correction times (coarse step · local norm)². In 2,682 trials it never passed twice this sigma.
_OF_FORECAST, _OF_CORRECTION = 0.25, 0.3
_ON_A_DEVICE = "Try shorter times, a looser tol, or a backend with less noise."
_EXTRAPOLATING = "extrapolating from two lengths of Trotter step to a length of 0"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvolutionResult(Result):
    """Observables of exp(−iHt)·state at each time; or with no observables, those states.

    Attributes:
        t: The times.
        expectation: Of shape (observables, times); None if there are no observables.
        y: Of shape (rows of H, times); None if there are observables.
        stderr: Of ``expectation`` or of ``y``, from shots alone.
        uncertainty: One sigma from all sources: shots, the Trotter steps and the device.
        trotter_error: The part of ``uncertainty`` that the Trotter steps cause.
        names: Of the observables.
        steps: The Trotter steps of each time's longest circuit.
    """

    t: np.ndarray
    expectation: np.ndarray | None = None
    y: np.ndarray | None = None
    stderr: np.ndarray
    uncertainty: np.ndarray
    trotter_error: np.ndarray
    names: tuple[str, ...] = ()
    steps: tuple[int, ...]
    tol: float

    def answer(self) -> dict[str, str]:
        rows, end = {}, f"t = {self.t[-1]:.6g}"
        if self.y is not None:
            rows[f"state at {end}"] = format_numbers(self.y[:, -1], self.uncertainty[:, -1])
        if self.expectation is not None:
            for k, name in enumerate(self.names[:_SHOWN]):
                value, bar = self.expectation[k, -1], self.uncertainty[k, -1]
                rows[f"⟨{name}⟩ at {end}"] = format_number(value, bar, bar=True)
        error = f"about {self.trotter_error.max():.1g}{format_tol(self.tol)}"
        return rows | {"Trotter steps": f"up to {max(self.steps):,}", "Trotter error": error}


@stored(eq=False)
class ObservablesDecoder:
    """Each observable is its constant plus the weighted means of its ``bases``.

    Attributes:
        moments: For each circuit, the index of its time.
        weights: For each circuit, its weight in the extrapolation: 4/3 for the fine steps, −1/3 for
            the coarse ones, or 1 if the steps make no error.
        norms: A bound on the norm of each observable, less its constant.
        forecasts: For each time, the error that extrapolation may leave in an observable of norm 1.
        coarseness: For each time, the square of the coarse step times H's norm on one qubit.
        asked: The caller named ``tol``.
    """

    times: np.ndarray
    names: tuple[str, ...]
    constants: np.ndarray
    norms: np.ndarray
    bases: tuple[Basis, ...]
    moments: tuple[int, ...]
    weights: tuple[float, ...]
    steps: tuple[int, ...]
    forecasts: np.ndarray
    coarseness: np.ndarray
    tol: float
    asked: bool

    def decode(self, execution: Execution) -> EvolutionResult:
        weights = np.array(self.weights)
        means = self._add_up(execution, weights)
        correction = self._add_up(execution, np.where(weights == 1, 0, np.sign(weights) / 3)).value
        trotter_error = np.hypot(
            _OF_FORECAST * np.outer(self.norms, self.forecasts),
            _OF_CORRECTION * correction * self.coarseness,
        )
        means = add_errors(
            means, lambda run: self._add_up(run, weights).value, execution, trotter_error
        )
        # Where noise prevails, only the size of the observable is known.
        unknown = self.norms[:, None] / 2 if execution.mostly_noise else 0.0
        bias = self._estimate_bias(execution, means.value)
        uncertainty = np.hypot(means.uncertainty, np.maximum(bias, unknown))
        scales = np.where(self.norms > 0, self.norms, 1)[:, None]
        bound, spread = (float(np.max(errors / scales)) for errors in (trotter_error, uncertainty))
        return EvolutionResult(
            execution=execution,
            miss=_find_miss(execution, self.tol, self.asked, bound, spread),
            classical_steps=(_EXTRAPOLATING,) if (weights != 1).any() else (),
            t=self.times,
            expectation=means.value + self.constants[:, None],
            stderr=means.stderr,
            uncertainty=uncertainty,
            trotter_error=trotter_error,
            names=self.names,
            steps=self.steps,
            tol=self.tol,
        )

    def _estimate_bias(self, execution: Execution, values: np.ndarray) -> np.ndarray:
        """No shot is discarded here, so errors weigh far more than in a post-selected vector."""
        biases, error_free = np.zeros_like(values), execution.error_free_by_circuit
        extrapolated = bool(execution.measured and execution.measured.extrapolated)
        for basis in self.bases:
            place = basis.observable, self.moments[basis.circuit]
            reach = max(mask.bit_count() for mask in basis.masks) + _NEIGHBOURS
            bias = execution.model.estimate_mean_bias(
                values[place],
                self.norms[basis.observable],
                error_free[basis.circuit],
                extrapolated,
                local_share=min(1, reach / execution.circuits[basis.circuit].num_qubits),
            )
            if extrapolated:  # Folding also shows noise that the echoes have missed.
                bias = max(bias, execution.model.mean_left * _measure_folding(basis, execution))
            biases[place] = max(biases[place], bias)
        return biases

    def _add_up(self, execution: Execution, weights: np.ndarray) -> Estimate:
        values = np.zeros((len(self.names), len(self.times)))
        variances = np.zeros_like(values)
        for basis in self.bases:
            outcome, weight = execution.outcomes[basis.circuit], weights[basis.circuit]
            readings, place = basis.weights(outcome.values), self.moments[basis.circuit]
            mean = float(outcome.unbiased @ readings)
            values[basis.observable, place] += weight * mean
            if outcome.shots:
                # The last term keeps the error above 0 when all shots happen to agree.
                scatter = max(float(outcome.unbiased @ readings**2) - mean**2, 0)
                scatter += basis.scale**2 / outcome.shots
                variances[basis.observable, place] += weight**2 * scatter / outcome.shots
        return Estimate(values, np.sqrt(variances))


@stored(eq=False)
class StatesDecoder:
    """The state at each time, from the circuits at its ``places`` in the plan.

    Attributes:
        bounds: For each time, a bound on the norm of the Trotter error.
    """

    times: np.ndarray
    size: int
    readout: Readout
    places: tuple[tuple[int, ...], ...]
    steps: tuple[int, ...]
    bounds: np.ndarray
    tol: float
    asked: bool

    def decode(self, execution: Execution) -> EvolutionResult:
        trotter_error = np.outer(np.ones(self.size), self.bounds) / math.sqrt(self.size)
        states = add_errors(
            self._read(execution), lambda run: self._read(run).value, execution, trotter_error
        )
        unknown = 0.5 if execution.mostly_noise else 0.0
        # The true state has the norm 1, so any other norm shows an error at least that large.
        shortfall = np.abs(np.linalg.norm(states.value, axis=0) - 1) if execution.noisy else 0.0
        uncertainty = np.maximum(
            np.hypot(states.uncertainty, unknown), shortfall / math.sqrt(self.size)
        )
        spread = float(np.linalg.norm(uncertainty, axis=0).max())
        return EvolutionResult(
            execution=execution,
            miss=_find_miss(execution, self.tol, self.asked, float(self.bounds.max()), spread),
            t=self.times,
            y=states.value,
            stderr=states.stderr,
            uncertainty=uncertainty,
            trotter_error=trotter_error,
            steps=self.steps,
            tol=self.tol,
        )

    def _read(self, execution: Execution) -> Estimate:
        states = []
        for places in self.places:
            outcomes = execution.select(places).outcomes
            exact = self.readout.exact(outcomes)
            if exact is None:
                states.append(self.readout.vector(outcomes, range(self.size)))
            else:
                states.append(make_exact(exact[: self.size]))
        values = np.transpose([state.value for state in states])
        return Estimate(values, np.transpose([state.stderr for state in states]))


def _measure_folding(basis: Basis, execution: Execution) -> float:
    """How far folding its circuit has moved the mean of a basis."""
    outcomes = execution.measured.outcomes if execution.measured else ()
    plain, folded = outcomes[basis.circuit :: len(execution.circuits)]
    means = [outcome.unbiased @ basis.weights(outcome.values) for outcome in (plain, folded)]
    return float(abs(means[0] - means[1]))


def _find_miss(
    execution: Execution, tol: float, asked: bool, bound: float, spread: float
) -> Miss | None:
    if bound > tol and not execution.noisy:
        return Miss(tol, bound, "its Trotter steps are too long", "Try a smaller tol.")
    miss = judge_noise(execution, tol if asked else None, bound, spread, LESS_NOISE)
    if miss and execution.error_free < 1:  # The usual advice is refinement, which does not apply.
        return replace(miss, remedy=_ON_A_DEVICE)
    return miss
