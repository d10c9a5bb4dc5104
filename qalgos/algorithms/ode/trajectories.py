"""The runs of one ``solve_ivp`` call; and a linear equation's run, with y at any time in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qalgos.algorithms.ode.assembly import OdeOptions, assemble_history
from qalgos.algorithms.ode.decoding import OdeResult
from qalgos.algorithms.ode.restarts import fit_to_device
from qalgos.algorithms.ode.steps import Steps
from qalgos.numerics.stepping.grids import compute_interpolation
from qalgos.numerics.stepping.history import Stepper
from qalgos.numerics.stepping.schemes import Pade
from qalgos.runs import Loop, Plan, R, RunOptions, run_call
from qalgos.runs.loops import start
from qalgos.runs.result import UNUSED, Usage


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A run, whose first ``size`` rows z give y = radius·z."""

    stepper: Stepper
    result: OdeResult
    size: int
    radius: float = 1.0

    @property
    def z(self) -> np.ndarray:
        """As measured, at the grid's times."""
        return np.asarray(self.result.y)

    def whole(self, times: np.ndarray) -> np.ndarray:
        """All of z. Between the grid's times it is interpolated from the measured values."""
        grid, z = self.stepper.times, self.z
        sign = np.sign(grid[-1] - grid[0])
        steps = (np.searchsorted(sign * grid, sign * times) - 1).clip(0, len(grid) - 2)
        found = z[:, steps + (times != grid[steps])].astype(complex)
        between = ~np.isin(times, grid)
        for j in np.unique(steps[between]):
            own = between & (steps == j)
            weights = compute_interpolation(self.stepper.equation, grid[j], grid[j + 1], times[own])
            from_ends = [weights[k] @ np.append(z[:, j + k], 1) for k in (0, 1)]
            found[:, own] = np.sum(from_ends, axis=0).T
        return found if np.iscomplexobj(z) else found.real

    def y(self, times: np.ndarray) -> np.ndarray:
        return self.radius * self.whole(times)[: self.size]

    def bars(self, name: str) -> np.ndarray:
        """The result's ``stderr`` or ``uncertainty`` for y, at the grid's times."""
        return self.radius * getattr(self.result, name)[: self.size]


@dataclass(eq=False)
class Runs:
    """Where and how the plans run, and what they have used. Each takes its seed from ``rng``."""

    request: OdeOptions
    options: RunOptions
    rng: np.random.Generator
    used: Usage = UNUSED

    @property
    def on_device(self) -> bool:
        return self.options.select().device is not None

    @cached_property
    def exact(self) -> bool:
        """Whether runs give amplitudes. One qubit tells if the backend can."""
        runner = self.options.select().runner
        if self.options.shots or self.on_device or runner is None:
            return False
        probe = QuantumCircuit(1)
        probe.measure_all()
        return runner.exact(probe, range(2)) is not None

    def run(self, job: Loop[R] | Plan[R]) -> R:
        options = replace(self.options, seed=int(self.rng.integers(2**62)))
        result = run_call(start(job, options), options, self.used)
        self.used = result.execution.usage
        return result

    def solve(self, steps: Steps, tol: float) -> Trajectory:
        """With the solver's error within ``tol``, between the grid's times too."""
        request = replace(self.request, tol=max(tol, self.request.tol))
        loop = assemble_history(steps, request, tol / _bound_magnification(steps.stepper))
        return Trajectory(steps.stepper, self.run(loop), steps.stepper.equation.size)

    def solve_on_device(self, steps: Steps, tol: float | None) -> Trajectory:
        """The same with restarts and refinement. Without ``tol``, the device's best."""
        request = replace(self.request, asked=tol is not None, refine="auto")
        tol = tol and tol / _bound_magnification(steps.stepper)
        loop = fit_to_device(steps, request, tol, self.options)
        return Trajectory(steps.stepper, self.run(loop), steps.stepper.equation.size)


def _bound_magnification(stepper: Stepper) -> float:
    """The most by which interpolation multiplies errors of the measured values."""
    if not isinstance(stepper.method, Pade):
        return 1.0
    grid, most = stepper.times, 1.0
    for j in np.unique(np.linspace(0, stepper.steps - 1, 8).round().astype(int)):
        ends = grid[j : j + 2]
        middle = np.array([ends.mean()])
        weights = compute_interpolation(stepper.equation, ends[0], ends[1], middle)[:, 0, :, :-1]
        most = max(most, sum(float(np.linalg.norm(part, 2)) for part in weights))
    return most
