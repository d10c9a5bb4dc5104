"""A machine with error correction, and what Microsoft's estimator says that a circuit needs of it.

The estimator, ``qdk.qre``, lays logical qubits out under a surface code, adds factories of magic
states, and lists the designs that no other beats in both qubits and time.

Reference: Beverland et al., arXiv:2211.07629.
"""

import contextlib
import functools
import io
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

from qalgos.backends.logical import LogicalCounts
from qalgos.errors import InputError, LimitError
from qalgos.inputs import checks

NAME = "fault-tolerant"
_TELEMETRY = "QDK_PYTHON_TELEMETRY"  # The estimator reads this variable when it is imported.
_THRESHOLD = 0.01  # Of the surface code. At higher error rates a larger code is worse.
_NANOSECOND, _LONGEST_OPERATION = 1e-9, 1.0  # The estimator counts whole nanoseconds.
_MOST_NANOSECONDS = 2**63  # And that many overflow it.
_GATES_IN_A_CYCLE = 5  # Layers of them in a cycle of the code, before its measurement.
# The estimator's own ranges end too early for long circuits, such as that of a 2,048-bit key.
_DISTANCES = list(range(3, 62, 2))
_FACTORY_DISTANCES = [3, 5, 7, 9, 11, 13, 15, 19, 23, 27, 31, 37, 45]
_T_FOR_A_ROTATION = [*range(6, 21), *range(22, 46, 2)]
_SLOWDOWNS = [1.0, 3.0, 9.0]  # A slower circuit needs fewer factories.
_QUANTILES = 2**16  # Kept. One estimate asks for a few thousand, each many times.


@dataclass(frozen=True, kw_only=True)
class FaultTolerant:
    """A future machine under a surface code. Pass one to ``estimate`` as its back end.

    The default times give a cycle of the code of 1 µs, as in ``factor_resources``.

    Attributes:
        error_rate: Of each physical gate and measurement.
        gate_time, measurement_time: In seconds.
        error_budget: The chance that one shot may fail.

    Example:
        >>> import qalgos
        >>> machine = qalgos.FaultTolerant(error_rate=1e-4)
        >>> needed = qalgos.estimate(qalgos.plan_order(2, 21), machine)
        >>> needed.physical_qubits > 50 * needed.logical_qubits
        True
    """

    error_rate: float = 1e-3
    gate_time: float = 100e-9
    measurement_time: float = 500e-9
    error_budget: float = 0.01

    def __post_init__(self) -> None:
        checks.between(self.error_rate, "error_rate", 0, _THRESHOLD)
        checks.between(self.error_budget, "error_budget", 0, 1)
        for name in ("gate_time", "measurement_time"):
            checks.between(
                getattr(self, name), f"{name}, in seconds,", _NANOSECOND / 2, _LONGEST_OPERATION
            )


def read_machine(backend: object) -> FaultTolerant | None:
    """One, or its name with any settings, as in ``fault-tolerant:error_rate=1e-4``; else None."""
    if not isinstance(backend, str) or backend.partition(":")[0] != NAME:
        return backend if isinstance(backend, FaultTolerant) else None
    settings = {}
    for setting in filter(None, backend.partition(":")[2].split(",")):
        key, _, value = setting.strip().partition("=")
        key = checks.choice(
            key.replace("-", "_"), "setting", [own.name for own in fields(FaultTolerant)]
        )
        try:
            settings[key] = float(value)
        except ValueError:
            raise InputError(f"{key} needs a number, as in {NAME}:{key}=1e-4.") from None
    return FaultTolerant(**settings)


@dataclass(frozen=True)
class Design:
    """One way to run a shot.

    Attributes:
        distance: Of the surface code.
        factory_qubits: Those of the physical qubits that distil magic states.
    """

    physical_qubits: int
    seconds: float
    distance: int
    factory_qubits: int


@contextlib.contextmanager
def _use_qdk() -> Iterator[None]:
    """With no telemetry, even if the caller has imported it already, and with nothing printed."""
    before = os.environ.get(_TELEMETRY)
    os.environ[_TELEMETRY] = "none"
    try:
        import qdk.qre
        import qdk.telemetry
    except ImportError as error:
        raise InputError(
            "A fault-tolerant estimate needs Microsoft's estimator. Install it with "
            "pip install 'qdk[qre]', or install qalgos with its extra [fault-tolerant]."
        ) from error
    finally:
        del os.environ[_TELEMETRY]
        os.environ.update({} if before is None else {_TELEMETRY: before})
    enabled, qdk.telemetry.TELEMETRY_ENABLED = qdk.telemetry.TELEMETRY_ENABLED, False
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        qdk.telemetry.TELEMETRY_ENABLED = enabled


@functools.lru_cache(_QUANTILES)
def _count_sure_successes(risk: float, tries: int, chance: float) -> int:
    """The binomial quantile. On poor qubits the estimator's chance can be negative."""
    from scipy.stats import binom

    return int(binom.ppf(risk, tries, chance)) if chance > 0 else 0


@contextlib.contextmanager
def _replace_quantile() -> Iterator[None]:
    """The estimator's own never returns for some arguments, as at an error rate of 0.002."""
    from qdk.qre.models.factories import _round_based as rounds

    own, rounds._binom_ppf = rounds._binom_ppf, _count_sure_successes
    try:
        yield
    finally:
        rounds._binom_ppf = own


def list_designs(counts: LogicalCounts, machine: FaultTolerant) -> list[Design]:
    """From the fewest qubits to the shortest time."""
    cycle = _GATES_IN_A_CYCLE * machine.gate_time + machine.measurement_time
    slowest = _DISTANCES[-1] * _SLOWDOWNS[-1] * _T_FOR_A_ROTATION[-1]
    if counts.operations * cycle * slowest > _MOST_NANOSECONDS * _NANOSECOND:
        raise LimitError(
            f"One shot has {counts.operations:.2g} operations, so its time could pass the 292 "
            "years that the estimator can count. Use a smaller problem or a quicker machine."
        )
    with _use_qdk(), _replace_quantile():
        from qdk import qre
        from qdk.estimator import LogicalCounts as Counts
        from qdk.qre import models, property_keys
        from qdk.qre.application import QSharpApplication
        from qdk.qre.instruction_ids import LATTICE_SURGERY

        named = {
            "numQubits": counts.qubits,
            "cczCount": counts.toffoli_gates,
            "tCount": counts.t_gates,
            "rotationCount": counts.rotations,
            "rotationDepth": counts.rotation_depth,
            "measurementCount": max(counts.measurements, 1),
        }
        application = QSharpApplication(Counts(named))
        hardware = models.GateBased(
            error_rate=machine.error_rate,
            gate_time=round(machine.gate_time / _NANOSECOND),
            measurement_time=round(machine.measurement_time / _NANOSECOND),
        )
        # Even with no cache it makes that folder, so it is given one that exists.
        factories = models.Litinski19Factory.q() + models.RoundBasedFactory.q(
            code_query=models.SurfaceCode.q(distance=_FACTORY_DISTANCES),
            use_cache=False,
            cache_dir=Path(tempfile.gettempdir()),
        )
        codes = models.SurfaceCode.q(distance=_DISTANCES) * factories
        each = _T_FOR_A_ROTATION if counts.rotations else _T_FOR_A_ROTATION[:1]
        layouts = qre.PSSPC.q(num_ts_per_rotation=each, ccx_magic_states=[False, True])
        layouts *= qre.LatticeSurgery.q(slow_down_factor=_SLOWDOWNS)
        table = qre.estimate(application, hardware, codes, layouts, max_error=machine.error_budget)
    designs = [
        Design(
            entry.qubits,
            entry.runtime * _NANOSECOND,
            entry.source[LATTICE_SURGERY].instruction[property_keys.DISTANCE],
            entry.properties.get(property_keys.PHYSICAL_FACTORY_QUBITS, 0),
        )
        for entry in table
    ]
    if not designs:
        raise LimitError(
            f"No surface code up to distance {_DISTANCES[-1]} runs {counts.operations:.2g} "
            f"operations within an error budget of {machine.error_budget:g}.",
            rate="try a lower error_rate",
            budget="try a larger error_budget",
        )
    return sorted(designs, key=lambda design: design.physical_qubits)
