"""``estimate_phase`` and ``plan_phase``."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qalgos import checks
from qalgos.algorithms.phase.inputs import state_circuit
from qalgos.algorithms.phase.mixture import Peak, find_peaks
from qalgos.backends.selection import BackendLike
from qalgos.circuits.phase.estimation import iterative_estimation, measured_estimation
from qalgos.circuits.phase.fourier import LAYOUTS
from qalgos.circuits.phase.powers import Powers, powers_of
from qalgos.errors import InputError, LimitError
from qalgos.limits import MAX_CLOCK_QUBITS
from qalgos.numerics.peaks.kernel import bits_for
from qalgos.numerics.windows import Window, WindowLike, as_window
from qalgos.runs.display import numbers
from qalgos.runs.plan import Decoder, Plan, R
from qalgos.runs.result import Execution, Result
from qalgos.runs.running import run

MAX_BITS = 48  # A phase is a double.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PhaseResult(Result):
    """The eigenphases φ, in turns, of U|u> = exp(2πiφ)|u> that a state holds.

    Attributes:
        phase: The heaviest phase, in [0, 1).
        interval: Holds it with ``confidence``. Near 0 or 1 it reaches past them.
        phases, weights, intervals: Every phase found, heaviest first.
        distribution: The probability of each outcome, as a phase.
        powers: How the powers of U were built. ``diagonalised`` means classically.
    """

    phase: float
    interval: tuple[float, float]
    confidence: float
    phases: np.ndarray
    weights: np.ndarray
    intervals: np.ndarray
    distribution: dict[float, float]
    bits: int
    window: str
    powers: str

    def answer(self) -> dict[str, str]:
        digits = 5 + self.bits // 3
        low, high = (f"{end:.{digits}f}" for end in self.interval)
        rows = {
            "phase": f"{self.phase:.{digits}f}",
            "interval": f"{low} to {high} ({self.confidence:.0%})",
        }
        if len(self.phases) > 1:
            rows |= {"phases": numbers(self.phases, 8), "weights": numbers(self.weights, 8)}
        return rows | {"method": describe(self.bits, self.window, self.powers)}


def describe(bits: int, window: str, powers: str) -> str:
    """A clock and its powers, in words."""
    how = {
        "diagonalised": "from a classical diagonalisation",
        "product formula": "by a product formula",
    }
    return f"{bits} bits, {window} window; powers {how.get(powers, powers)}"


@dataclass(frozen=True)
class PhaseDecoder:
    """Fits up to ``dimension`` phases to the clock's distribution."""

    bits: int
    window: str
    dimension: int
    confidence: float
    powers: str

    def peaks(self, execution: Execution) -> list[Peak]:
        window = as_window(self.window)
        peaks = find_peaks(
            execution.outcomes[0], self.bits, window, self.dimension, self.confidence
        )
        if execution.mostly_noise:
            return [replace(peak, interval=(peak.phase - 0.5, peak.phase + 0.5)) for peak in peaks]
        return peaks

    def decode(self, execution: Execution) -> PhaseResult:
        peaks = self.peaks(execution)
        return PhaseResult(
            execution=execution,
            phase=peaks[0].phase,
            interval=peaks[0].interval,
            confidence=self.confidence,
            phases=np.array([peak.phase for peak in peaks]),
            weights=np.array([peak.weight for peak in peaks]),
            intervals=np.array([peak.interval for peak in peaks]),
            distribution={y / 2**self.bits: p for y, p in execution.outcomes[0].items()},
            bits=self.bits,
            window=self.window,
            powers=self.powers,
        )


def estimation_plan(
    powers: Powers,
    state: QuantumCircuit,
    decoder: Decoder[R],
    bits: int,
    window: Window,
    method: str,
    layout: str = "line",
    name: str = "phase_estimation",
) -> Plan[R]:
    """The plan of any phase estimation, with a static form if it is dynamic."""
    checks.choice(method, "method", ["qft", "iterative"])
    checks.choice(layout, "layout", LAYOUTS)
    most = MAX_CLOCK_QUBITS if window.name == "kaiser" else MAX_BITS
    if bits > most:
        raise LimitError(
            f"This needs a clock of {bits} bits; the limit is {most}. Ask for less precision."
        )
    if method == "iterative" and window.name != "flat":
        raise InputError(
            "One recycled qubit cannot hold a window. Use window='flat' or method='qft'."
        )
    dynamic = method == "iterative" or layout == "measured"
    circuit = measured_estimation(powers, state, bits, window, "line" if dynamic else layout)
    circuit.name = name
    if not dynamic:
        return Plan((circuit,), decoder)
    static = functools.partial(Plan, (circuit,), decoder)
    if method == "iterative":
        circuit = iterative_estimation(powers, state, bits)
    else:
        circuit = measured_estimation(powers, state, bits, window, layout)
    circuit.name = name
    return Plan((circuit,), decoder, static=static)


def plan_phase(
    U: Any,
    state: Any,
    *,
    bits: int | None = None,
    method: str = "qft",
    precision: float | None = None,
    confidence: float = 0.95,
    window: WindowLike = "flat",
    layout: str = "line",
    powers: Callable[[int], Any] | Sequence[Any] | None = None,
) -> Plan[PhaseResult]:
    """The circuit of ``estimate_phase``, unrun."""
    confidence, window = checks.between(confidence, "confidence", 0, 1), as_window(window)
    if precision is not None:
        if bits is not None:
            raise InputError("bits and precision both set the clock's size. Give one of them.")
        bits = bits_for(checks.between(precision, "precision", 0, 1), confidence, window)
    bits = checks.integer(8 if bits is None else bits, "bits", 1)
    source = powers_of(U, powers)
    size = 2**source.width if source.basis is None else len(source.basis)
    decoder = PhaseDecoder(bits, str(window), size, confidence, source.source)
    return estimation_plan(
        source, state_circuit(state, source.width, size), decoder, bits, window, method, layout
    )


def estimate_phase(
    U: Any,
    state: Any,
    *,
    bits: int | None = None,
    method: str = "qft",
    precision: float | None = None,
    confidence: float = 0.95,
    window: WindowLike = "flat",
    layout: str = "line",
    powers: Callable[[int], Any] | Sequence[Any] | None = None,
    backend: BackendLike = None,
    shots: int | None = None,
    seed: int | None = None,
) -> PhaseResult:
    """Estimate the eigenphases of a unitary that a state holds.

    Args:
        U: A matrix, ``Operator``, gate or circuit. Its global phase counts.
        state: A vector, a circuit, or a string of 0, 1, + and - with qubit 0 last.
        bits: Size of the clock; 8 by default.
        method: ``qft`` uses a clock register, ``iterative`` one recycled qubit.
        precision: In place of ``bits``: even one shot lies this near with ``confidence``.
        confidence: Also that of the intervals.
        window: For ``qft``: ``flat``, ``sine``, ``sine:P`` or ``kaiser:B``.
        layout: For ``qft``, that of the inverse QFT: ``line``, ``full`` or ``measured``.
        powers: U^(2^k) for each k, as a list or a function of k.
        backend, shots, seed: As for ``run``.
    """
    plan = plan_phase(
        U,
        state,
        bits=bits,
        method=method,
        precision=precision,
        confidence=confidence,
        window=window,
        layout=layout,
        powers=powers,
    )
    return run(plan, backend, shots=shots, seed=seed)
