"""Running circuits on the sparse simulator."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qalgos.backends.lowering import split_measurements
from qalgos.backends.outcomes import Outcome, from_amplitudes, from_counts, integers
from qalgos.backends.sparse.program import Branch, Measure, Mix, Permute, Phase, Step, translate
from qalgos.backends.sparse.state import State, initial, joined
from qalgos.progress import progress

_BATCH = 2**23  # Amplitudes above which the branches go on in two batches.
_EXACT_SPLITS = 12  # Measurements inside a circuit up to which every branch is followed.


def _run(
    state: State,
    steps: Sequence[Step],
    rng: np.random.Generator | None,
    advance: Callable[[float], None] | None = None,
) -> Iterator[State]:
    """The final states, one batch of branches at a time."""
    waiting = [(state, 0)]
    while waiting:
        state, start = waiting.pop()
        for index in range(start, len(steps)):
            while state.amplitudes.size > _BATCH and (half := len(state.records) // 2):
                waiting.append((state.columns(slice(half, None)), index))
                state = state.columns(slice(half))
            match step := steps[index]:
                case Permute():
                    state.halved = None
                    state.basis.permute(step.flips)
                case Phase():
                    state.phase(step)
                case Mix():
                    state.mix(step)
                case Measure():
                    state.measure(step, rng)
                case Branch():
                    taken = step.condition(state.records)
                    sides = zip((taken, ~taken), step.bodies, strict=True)
                    state = joined(
                        [
                            end
                            for side, body in sides
                            if side.any()
                            for end in _run(state.columns(side), body, rng)
                        ]
                    )
            if advance:
                advance(state.weights.sum())
        yield state


def _tally(circuit: QuantumCircuit, shots: int, rng: np.random.Generator | None) -> dict[int, Any]:
    """Shots for each value of the classical bits; without ``rng``, their exact shares."""
    body, measured = split_measurements(circuit) or (circuit, {})
    steps, totals = translate(body), Counter[int]()
    with progress("Simulating", shots * len(steps)) as advance:
        for state in _run(initial(circuit.num_qubits, shots), steps, rng, advance):
            values, group = state.basis.values(list(measured.values()))
            for record, weight, column in zip(
                state.records, state.weights, state.amplitudes.T, strict=True
            ):
                shares = np.bincount(group, np.abs(column) ** 2) if measured else np.ones(1)
                shares /= shares.sum()
                drawn = weight * shares if rng is None else rng.multinomial(weight, shares)
                for k in np.flatnonzero(drawn):
                    last = sum(
                        (values[k] >> place & 1) << bit for place, bit in enumerate(measured)
                    )
                    totals[record | last] += drawn[k].item()
    return dict(sorted(totals.items()))


@dataclass(frozen=True)
class SparseRunner:
    """The back end ``sparse``."""

    name: str = "sparse"

    def exact(self, circuit: QuantumCircuit, span: range | None) -> Outcome | None:
        parts = split_measurements(circuit)
        if span is None:
            if parts is None and circuit.count_ops().get("measure", 0) > _EXACT_SPLITS:
                return None
            shares = _tally(circuit, 1, None)
            return Outcome(integers(list(shares)), np.array(list(shares.values())))
        if parts is None:
            return None
        (state,) = _run(initial(circuit.num_qubits, 1), translate(parts[0]), None)
        values, group = state.basis.values(range(circuit.num_qubits))
        held = {
            values[k]: amplitude for k, amplitude in zip(group, state.amplitudes[:, 0], strict=True)
        }
        return from_amplitudes(span, np.array([held.get(value, 0j) for value in span]))

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        rng = np.random.default_rng(seed)
        return [from_counts(_tally(circuit, shots, rng)) for circuit in circuits]


class SparseSampler(BaseSamplerV2):
    """The sparse simulator as a Qiskit sampler.

    It runs standard gates, gates defined by them, measurements, resets and ``if``.
    """

    def __init__(self, *, default_shots: int = 1024, seed: int | None = None) -> None:
        self.default_shots = default_shots
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> PrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        job = PrimitiveJob(lambda: PrimitiveResult([self._result(pub) for pub in coerced]))
        job._submit()
        return job

    def _result(self, pub: SamplerPub) -> SamplerPubResult:
        circuit, shots = pub.circuit, pub.shots
        bits = np.zeros((*pub.shape, shots, circuit.num_clbits), bool)
        for index in np.ndindex(pub.shape):
            bound = pub.parameter_values.bind(circuit, index) if circuit.parameters else circuit
            counts = _tally(bound, shots, self._rng)
            rows = np.array(
                [[value >> k & 1 for k in range(circuit.num_clbits)] for value in counts]
            )
            bits[index] = self._rng.permutation(np.repeat(rows, list(counts.values()), axis=0))
        data = {
            register.name: BitArray.from_bool_array(
                bits[..., [circuit.find_bit(bit).index for bit in register]], "little"
            )
            for register in circuit.cregs
        }
        return SamplerPubResult(DataBin(**data, shape=pub.shape), metadata={"shots": shots})
