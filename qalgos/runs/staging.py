"""A plan made ready for the back end that it goes to."""

from dataclasses import dataclass, replace
from typing import Generic

import numpy as np
from qiskit.transpiler import Target

from qalgos.backends import ibm
from qalgos.backends.devices.compilation import Compiled, add_folded, compile_all
from qalgos.backends.devices.cost import NOISE_FLOOR, DeviceCost, estimate_device_cost
from qalgos.backends.devices.mitigation import Misreads, get_readout_errors, mitigate
from qalgos.backends.devices.pricing import Quote, Work, pack_jobs, quote_jobs
from qalgos.backends.devices.target import (
    build_working_target,
    find_missing_features,
    get_faulty_qubits,
    get_repetition_delay,
)
from qalgos.backends.lowering import replace_variants, split_measurements
from qalgos.backends.outcomes import draw_shots
from qalgos.backends.selection import BackendLike, Selection, select
from qalgos.backends.simulators.aer import LISTED_QUBITS
from qalgos.backends.simulators.noisy import NoisyRunner
from qalgos.errors import InputError, LimitError, warn
from qalgos.host.limits import MAX_SHOTS
from qalgos.host.progress import progress
from qalgos.inputs import checks
from qalgos.runs.plan import Plan, R
from qalgos.runs.result import Execution


@dataclass(frozen=True, eq=False)
class Prepared:
    """All that a device would be sent, its price, and what mitigation needs of each circuit.

    Attributes:
        compiled: The plan's circuits, then any folded ones.
        costs: Of the plan's circuits alone.
    """

    compiled: Compiled
    costs: tuple[DeviceCost, ...]
    jobs: tuple[Work, ...]
    quote: Quote
    misreads: tuple[Misreads | None, ...]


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

    @property
    def own_options(self) -> str | None:
        """Of the user's own Sampler on a real device, as JSON."""
        sampler = None if self.selection.runner else self.selection.sampler
        return sampler.options.model_dump_json() if sampler else None

    def prepare(self, rough: bool = False) -> Prepared:
        """Compile and price. ``rough`` extrapolates the price of what is too large to compile."""
        selection, device, profile = self.selection, self.selection.device, self.selection.profile
        assert self.target is not None and device is not None
        compiled = compile_all(self.plan.circuits, self.target, profile, selection.managed, rough)
        count, diagonals = len(compiled.circuits), dict(self.plan.diagonals)
        if self._extrapolates(compiled):
            compiled = add_folded(compiled, self.target)
            diagonals |= {k + count: rows for k, rows in diagonals.items()}
        shots, pause, symmetric = self.shots, get_repetition_delay(device), False
        if own := self.own_options:
            assert selection.sampler is not None
            options, costs = selection.sampler.options, list(compiled.costs)
            for k in (k for k, cost in enumerate(costs) if cost.transpiled):
                circuit = compiled.circuits[k]
                posted, shots = ibm.programs.as_posted(circuit, self.shots, own, device)
                costs[k] = estimate_device_cost(posted, self.target)
            compiled = replace(compiled, costs=tuple(costs))
            symmetric = bool(options.twirling.enable_measure)
            pause = pause if options.execution.rep_delay is None else options.execution.rep_delay
        # The Estimator measures every qubit of the device, so one that is out of order stops it.
        estimated = profile.estimator and selection.managed and not get_faulty_qubits(device)
        jobs = pack_jobs(compiled, shots, pause, profile, diagonals if estimated else {})
        misreads = tuple(
            get_readout_errors(circuit, device, symmetric) if profile.readout_mitigation else None
            for circuit in compiled.circuits
        )
        instance = None if selection.runner else ibm.account.link_of(device).instance
        return Prepared(
            compiled, compiled.costs[:count], jobs, quote_jobs(jobs, instance), misreads
        )

    def _extrapolates(self, compiled: Compiled) -> bool:
        wanted, accuracy = self.selection.profile.extrapolation, self.plan.accuracy
        if not all(cost.transpiled for cost in compiled.costs):
            return False
        if wanted is True and not all(map(split_measurements, compiled.circuits)):
            message = "A mid-circuit measurement cannot be folded, so nothing is extrapolated."
            warn(message)
            return False
        clean = min(cost.error_free for cost in compiled.costs)
        return accuracy.extrapolates(clean, self.shots, wanted) if accuracy else wanted is True


def stage(plan: Plan[R], backend: BackendLike, shots: int | None) -> Staged[R]:
    """Choose the back end, and the plan's static form if the device needs that."""
    if not isinstance(plan, Plan):
        raise InputError("This needs a Plan. Make one with plan_solve, plan_circuit or the like.")
    shots = None if shots is None else checks.integer(shots, "shots", 1)
    selection = select(backend, plan.circuits)
    if ((shots := shots or selection.profile.shots) or 0) > MAX_SHOTS:
        raise LimitError(f"{shots:,} shots are too many. The limit is {MAX_SHOTS:,} a circuit.")
    target = selection.device and build_working_target(selection.device, real=not selection.runner)
    if missing := find_missing_features(plan.circuits, selection.operations(target)):
        lack = f"{selection.name} lacks dynamic circuits ({', '.join(missing)})"
        if plan.static is None:
            raise InputError(
                f"{lack}, and this plan has no static form. Use a device that has them."
            )
        warn(f"{lack}, so the static form runs instead.")
        plan = plan.static()
    circuits = tuple(replace_variants(circuit, target or ()) for circuit in plan.circuits)
    return Staged(replace(plan, circuits=circuits), selection, target, shots)


def describe_noise(prepared: Prepared, name: str) -> str | None:
    """Why the result would be noise, if it would."""
    worst = min(prepared.costs, key=lambda cost: cost.error_free)
    if worst.error_free >= NOISE_FLOOR:
        return None
    return (
        f"The result would be mostly noise: with {worst.two_qubit_gates:,} two-qubit gates on "
        f"{name}, a shot is free of errors with a chance of {worst.error_free:.2g}."
    )


@progress("Running")
def execute(staged: Staged[R], seed: int | None) -> Execution:
    """Run a staged plan on a back end that has no queue."""
    plan, runner, shots = staged.plan, staged.selection.runner, staged.shots
    assert runner is not None
    seed = None if seed is None else checks.integer(seed, "seed")
    if staged.target is not None:
        compiled = (prepared := staged.prepare()).compiled
        if warning := describe_noise(prepared, runner.name):
            warn(warning)
        if isinstance(runner, NoisyRunner):
            runner = replace(runner, twirled=compiled.twirled)
        raw = runner.sample(compiled.circuits, shots, seed)
        outcomes = tuple(map(mitigate, raw, prepared.misreads))
        done = Execution(runner.name, plan.circuits, outcomes, shots, prepared.costs)
        return replace(done, quote=prepared.quote).mitigated(prepared.misreads)
    if staged.asked_shots is None:
        circuits = plan.circuits[: plan.exact_circuits]
        exact = (runner.exact(circuit, plan.amplitudes) for circuit in circuits)
        if len(outcomes := tuple(filter(None, exact))) == len(circuits):
            if plan.amplitudes or all(len(o.values) <= 2**LISTED_QUBITS for o in outcomes):
                return Execution(runner.name, circuits, outcomes, None)
            rng = np.random.default_rng(seed)  # Too many outcomes to list.
            outcomes = tuple(draw_shots(outcome, shots, rng) for outcome in outcomes)
            return Execution(runner.name, circuits, outcomes, shots)
    outcomes = tuple(runner.sample(plan.circuits, shots, seed))
    return Execution(runner.name, plan.circuits, outcomes, shots)
