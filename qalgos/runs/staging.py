"""A plan made ready for the back end that it goes to."""

import warnings
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Generic

from qiskit.transpiler import Target

from qalgos import checks
from qalgos.backends.devices.compilation import (
    Compiled,
    compile_all,
    missing_features,
    working_target,
)
from qalgos.backends.devices.cost import NOISE_FLOOR
from qalgos.backends.devices.mitigation import Misreads, mitigate, readout_errors
from qalgos.backends.selection import BackendLike, Selection, needs_sparse, select
from qalgos.errors import InputError, LimitError, QalgosWarning
from qalgos.limits import MAX_SHOTS
from qalgos.runs.plan import Plan, R
from qalgos.runs.result import Execution


@dataclass(frozen=True, eq=False)
class Staged(Generic[R]):
    """A plan in the form that its back end can run.

    Attributes:
        target: The working part of the device, if there is one.
        asked_shots: What the caller or the profile asked for.
    """

    plan: Plan[R]
    selection: Selection
    target: Target | None
    asked_shots: int | None

    @property
    def shots(self) -> int:
        return self.asked_shots or self.plan.shots

    def compile(self) -> Compiled:
        assert self.target is not None
        return compile_all(self.plan.circuits, self.target, self.selection.profile)

    def readout_errors(
        self, compiled: Compiled, twirled: Container[int] = ()
    ) -> tuple[Misreads | None, ...]:
        """What mitigation needs to know of each circuit."""
        device, wanted = self.selection.device, self.selection.profile.readout_mitigation
        return tuple(
            readout_errors(circuit, device, k in twirled) if wanted else None
            for k, circuit in enumerate(compiled.circuits)
        )


def stage(plan: Plan[R], backend: BackendLike, shots: int | None) -> Staged[R]:
    """Choose the back end, and the plan's static form if the device needs that."""
    if not isinstance(plan, Plan):
        raise InputError("This needs a Plan. Make one with plan_solve, plan_circuit or the like.")
    shots = None if shots is None else checks.integer(shots, "shots", 1)
    selection = select(backend, max(circuit.num_qubits for circuit in plan.circuits))
    if ((shots := shots or selection.profile.shots) or 0) > MAX_SHOTS:
        raise LimitError(f"{shots:,} shots are too many. The limit is {MAX_SHOTS:,} a circuit.")
    if (
        selection.profile.backend is None
        and plan.amplitudes is None
        and needs_sparse(plan.circuits[0], shots or plan.shots)
    ):
        selection = select(replace(selection.profile, backend="sparse"))
    target = None if selection.device is None else working_target(selection.device)
    if missing := missing_features(plan.circuits, selection.operations(target)):
        lack = f"{selection.name} lacks dynamic circuits ({', '.join(missing)})"
        if plan.static is None:
            raise InputError(
                f"{lack}, and this plan has no static form. Use a device that has them."
            )
        warnings.warn(f"{lack}, so the static form runs instead.", QalgosWarning, stacklevel=4)
        plan = plan.static()
    return Staged(plan, selection, target, shots)


def noise_warning(compiled: Compiled, name: str) -> str | None:
    """Why the result would be noise, if it would."""
    worst = min(compiled.costs, key=lambda cost: cost.error_free)
    if worst.error_free >= NOISE_FLOOR:
        return None
    return (
        f"The result would be mostly noise: with {worst.two_qubit_gates:,} two-qubit gates on "
        f"{name}, a shot is free of errors with a chance of {worst.error_free:.2g}."
    )


def execute(staged: Staged[R], seed: int | None) -> Execution:
    """Run a staged plan on a back end that has no queue."""
    plan, runner, shots = staged.plan, staged.selection.runner, staged.shots
    assert runner is not None
    seed = None if seed is None else checks.integer(seed, "seed")
    if staged.target is not None:
        compiled = staged.compile()
        if warning := noise_warning(compiled, runner.name):
            warnings.warn(warning, QalgosWarning, stacklevel=4)
        raw = runner.sample(compiled.circuits, shots, seed)
        outcomes = tuple(map(mitigate, raw, staged.readout_errors(compiled)))
        return Execution(runner.name, plan.circuits, outcomes, shots, compiled.costs)
    if staged.asked_shots is None:
        circuits = plan.circuits[: plan.exact_circuits]
        exact = tuple(o for c in circuits if (o := runner.exact(c, plan.amplitudes)))
        if len(exact) == len(circuits):
            return Execution(runner.name, circuits, exact, None)
    return Execution(
        runner.name, plan.circuits, tuple(runner.sample(plan.circuits, shots, seed)), shots
    )
