"""Running circuits on the sparse simulator."""

import contextlib
import math
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, primitives
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobStatus

from qalgos.backends.cost import count_operations
from qalgos.backends.lowering import split_final_measurements, split_measurements
from qalgos.backends.outcomes import Outcome, as_integers, from_amplitudes, from_counts
from qalgos.backends.simulators.sparse.basis import NotErased
from qalgos.backends.simulators.sparse.program import project, translate
from qalgos.backends.simulators.sparse.running import Run, Scattered
from qalgos.host.progress import progress

_EXACT_SPLITS = 12  # Measurements inside a circuit up to which every branch is followed.
_LISTING = 4e-6  # Seconds to list one outcome.


@dataclass(frozen=True)
class SparseRunner:
    """The back end ``sparse``.

    Attributes:
        allowed, force: As for ``Run``.
    """

    name: str = "sparse"
    allowed: float = math.inf
    force: bool = False

    @contextlib.contextmanager
    def _run(self, circuit: QuantumCircuit, rng: np.random.Generator | None) -> Iterator[Run]:
        with progress(f"Simulating {circuit.num_qubits} qubits") as task:
            yield Run(rng, task, self.allowed, self.force)

    def tally(
        self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator | None
    ) -> dict[int, float]:
        """Shots for each value of the classical bits; without ``rng``, their exact shares."""
        try:
            return self._tally(circuit, shots, rng, literal=False)
        except NotErased:
            return self._tally(circuit, shots, rng, literal=True)

    def _tally(
        self, circuit: QuantumCircuit, shots: int, rng: np.random.Generator | None, literal: bool
    ) -> dict[int, float]:
        body, measured = split_final_measurements(circuit)
        totals, qubits = Counter[int](), list(measured.values())
        with self._run(circuit, rng) as run:
            for state in run.start(translate(body, literal), circuit.num_qubits, shots):
                first, group = state.basis.kinds(qubits)
                run.check(_LISTING * min(len(first), shots if rng else math.inf), len(qubits))
                shares = np.stack([np.bincount(group, c) for c in np.abs(state.amplitudes.T) ** 2])
                shares = shares / shares.sum(axis=1, keepdims=True)
                weights = state.weights
                drawn = (
                    weights[:, None] * shares if rng is None else rng.multinomial(weights, shares)
                )
                branch, kind = np.nonzero(drawn)
                earlier = state.records[branch] & ~sum(1 << bit for bit in measured)
                values = earlier | state.basis.take(first[kind]).record(measured)
                for value, amount in zip(values, drawn[branch, kind].tolist(), strict=True):
                    totals[value] += amount
        return dict(sorted(totals.items()))

    def exact(self, circuit: QuantumCircuit, span: range | None) -> Outcome | None:
        parts = split_measurements(circuit)
        if span is None:
            splits = (
                0 if parts else count_operations(split_final_measurements(circuit)[0])["measure"]
            )
            if splits > _EXACT_SPLITS:
                return None
            try:
                shares = self.tally(circuit, 1, None)
            except Scattered:
                return None
            return Outcome(as_integers(list(shares)), np.array(list(shares.values())))
        if parts is None:
            return None
        low = (span.start ^ (span.stop - 1)).bit_length()  # The qubits that vary in the span.
        fixed = {q: span.start >> q & 1 for q in range(low, circuit.num_qubits)}
        with self._run(circuit, None) as run:
            (state,) = run.start(project(translate(parts[0]), fixed), circuit.num_qubits, 1)
        amplitudes = np.zeros(2**low, complex)
        amplitudes[state.basis.index(range(low))] = state.amplitudes[:, 0]
        return from_amplitudes(span, amplitudes[span.start % 2**low :][: len(span)])

    def sample(
        self, circuits: Sequence[QuantumCircuit], shots: int, seed: int | None
    ) -> list[Outcome]:
        rng = np.random.default_rng(seed)
        tallies = (self.tally(circuit, shots, rng) for circuit in circuits)
        return [from_counts({value: int(n) for value, n in own.items()}) for own in tallies]


class _Finished(primitives.BasePrimitiveJob):
    """A job that ran at once. Qiskit's own ``PrimitiveJob`` starts only through private API."""

    def __init__(self, result: primitives.PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> primitives.PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    in_final_state, cancelled, cancel = done, running, running


class SparseSampler(primitives.BaseSamplerV2):
    """The sparse simulator as a Qiskit sampler.

    It runs standard gates, gates defined by them, measurements, resets and ``if``.

    Args:
        default_shots: For a run that names none.
        seed: Makes the shots repeatable.

    Example:
        >>> import qalgos
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(100)
        >>> _ = circuit.h(0), circuit.cx(0, range(1, 100)), circuit.measure_all()
        >>> (result,) = qalgos.SparseSampler(seed=1).run([circuit], shots=50).result()
        >>> sorted(bits.count("1") for bits in result.data.meas.get_counts())
        [0, 100]
    """

    def __init__(self, *, default_shots: int = 1024, seed: int | None = None) -> None:
        self.default_shots = default_shots
        self._rng = np.random.default_rng(seed)

    def run(
        self, pubs: Iterable[primitives.SamplerPubLike], *, shots: int | None = None
    ) -> primitives.BasePrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        return _Finished(primitives.PrimitiveResult([self._sample(pub) for pub in coerced]))

    def _sample(self, pub: SamplerPub) -> primitives.SamplerPubResult:
        circuit, shots = pub.circuit, pub.shots
        bits = np.zeros((*pub.shape, shots, circuit.num_clbits), bool)
        for index in np.ndindex(pub.shape):
            bound = pub.parameter_values.bind(circuit, index) if circuit.parameters else circuit
            counts = SparseRunner().tally(bound, shots, self._rng)
            rows = [[value >> k & 1 for k in range(circuit.num_clbits)] for value in counts]
            bits[index] = self._rng.permutation(
                np.repeat(rows, list(map(int, counts.values())), axis=0)
            )
        data = {
            register.name: primitives.BitArray.from_bool_array(
                bits[..., [circuit.find_bit(bit).index for bit in register]], "little"
            )
            for register in circuit.cregs
        }
        return primitives.SamplerPubResult(
            primitives.DataBin(**data, shape=pub.shape), metadata={"shots": shots}
        )
