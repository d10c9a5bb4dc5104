"""From post-selected shots to a vector, its norm and its observables, with standard errors.

A shot is successful if the ancilla qubits show one given value. Throughout, y is the vector that
the system then holds, so that ‖y‖² is the success probability p. The share of successful shots
gives p, and their distribution gives y/‖y‖. The two estimates are independent.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from scipy.special import xlogy

from qalgos.errors import NoGoodShotError
from qalgos.host.storage import stored
from qalgos.numerics.estimates import Estimate

if TYPE_CHECKING:
    from qalgos.backends.outcomes import Outcome

_FAINTEST = 1e-28  # A smaller success probability is round-off.
_ESTIMATOR_QUBITS = 8  # The projector on success doubles its Pauli terms with each qubit.


class Measurable(Protocol):
    """A Hermitian matrix M."""

    def expectation(self, vectors: np.ndarray) -> np.ndarray:
        """v†Mv for each row v."""


def compute_signs(values: np.ndarray, mask: int) -> np.ndarray:
    """The parity, as +1 or −1, of the bits of each value that ``mask`` selects."""
    return 1.0 - 2.0 * (np.bitwise_count(values & mask) & 1)


@stored(eq=False)
class Basis:
    """One measured basis: the observable's value for each outcome, as a table or by parities."""

    circuit: int
    table: np.ndarray | None = None
    masks: tuple[int, ...] = ()
    coefficients: tuple[float, ...] = ()
    observable: int = 0

    @property
    def scale(self) -> float:
        """A bound on the weights."""
        size = np.abs(self.coefficients).sum() if self.table is None else np.abs(self.table).max()
        return float(size)

    def weights(self, outcomes: np.ndarray) -> np.ndarray:
        if self.table is not None:
            return self.table[outcomes % len(self.table)]
        terms = zip(self.masks, self.coefficients, strict=True)
        return np.sum([c * compute_signs(outcomes, mask) for mask, c in terms], axis=0)


class _SuccessfulShots(NamedTuple):
    entry: np.ndarray
    sign: np.ndarray  # +1 or -1, from the reference qubit.
    share: np.ndarray
    shots: float


@stored(eq=False)
class Readout:
    """The layout of a linear plan's circuits.

    A measured value holds ``width`` bits of index, then ``ancillas`` bits that read ``good`` in a
    successful shot, then the reference qubit, if any. Circuit 0 is the main one. With ``rounds`` of
    amplitude amplification, circuit 1 is its unamplified form.

    Attributes:
        entries: The entries of y that the ``interference`` circuits read: real part, imaginary
            part.
        reference_share: The weight of the flat reference state in those circuits.
        least: The ‖y‖ for which the planned bound on the error is stated, if it depends on that.
    """

    width: int
    ancillas: int
    good: int
    real: bool
    rounds: int
    observables: tuple[Measurable, ...]
    bases: tuple[Basis, ...]
    entries: range | None
    interference: tuple[int, ...]
    reference_share: float
    least: float = field(default=0.0, kw_only=True)

    @property
    def span(self) -> range:
        """The basis states of a successful shot."""
        return range(self.good << self.width, (self.good + 1) << self.width)

    @property
    def exact_circuits(self) -> int:
        return 2 if self.rounds else 1

    def success(self, outcome: Outcome) -> float:
        """The share of successful shots."""
        return float(outcome.unbiased[self._is_successful(outcome)].sum())

    def exact(self, outcomes: Sequence[Outcome]) -> np.ndarray | None:
        """y, if the run was exact."""
        y = outcomes[self.exact_circuits - 1].amplitudes
        return y.real if y is not None and self.real else y

    def probability(self, outcomes: Sequence[Outcome]) -> tuple[float, float]:
        """p before amplification, and its relative standard error."""
        same = [outcomes[k] for k in {0, *(basis.circuit for basis in self.bases)}]
        same = [outcome for outcome in same if outcome.expectations is None]
        shots = sum(outcome.shots or 0 for outcome in same)
        p = sum(self._postselect(outcome).shots for outcome in same) / shots
        if not self.rounds:
            return p, math.sqrt((max(1 - p, 0) + 1 / shots) / (p * shots))
        # The most likely θ, with sin²θ = p, given the amplified and the plain circuits.
        turns, plain_shots = 2 * self.rounds + 1, outcomes[1].shots or 0
        error = 0.5 / math.sqrt(plain_shots + shots * turns**2)
        theta = np.linspace(0, math.pi / 2, min(10**6, int(20 / error)))[1:]
        runs = ((1, self.success(outcomes[1]), plain_shots), (turns, p, shots))
        likelihood = sum(
            xlogy(n * hit, np.sin(k * theta) ** 2)
            + xlogy(n * max(1 - hit, 0), np.cos(k * theta) ** 2)
            for k, hit, n in runs
        )
        best = math.sin(theta[np.argmax(likelihood)]) ** 2
        # The likelihood can have several peaks, so its whole spread counts.
        weights = np.exp(likelihood - np.max(likelihood))
        return best, math.sqrt(np.average((np.sin(theta) ** 2 / best - 1) ** 2, weights=weights))

    def square(self, outcomes: Sequence[Outcome]) -> tuple[float, float]:
        """‖y‖², and its relative standard error."""
        y = self.exact(outcomes)
        if y is not None:
            return float(np.vdot(y, y).real), 0.0
        return self.probability(outcomes)

    def excess(self, outcomes: Sequence[Outcome]) -> float:
        """The factor by which the outcomes show the planned bound on the error to be off."""
        if not self.least:
            return 1.0
        square, error = self.square(outcomes)
        return self.least / math.sqrt(max(square * math.exp(-2 * error), _FAINTEST))

    def mean(
        self,
        outcomes: Sequence[Outcome],
        bases: Sequence[Basis],
        blocks: int = 1,
        block_width: int | None = None,
    ) -> Estimate:
        """An observable of y/‖y‖ in each of ``blocks`` blocks of 2^block_width entries."""
        value, variance = np.zeros(blocks), np.zeros(blocks)
        width = block_width or self.width
        for basis in bases:
            outcome = outcomes[basis.circuit]
            first, second, largest, shots = self._moments(outcome, basis, blocks, width)
            value += first
            # The last term keeps the error above 0 when all of a few shots happen to agree.
            variance += (np.maximum(second - first**2, 0) + largest / shots) / shots
        return Estimate(value, np.sqrt(variance))

    def diagonals(self) -> dict[int, np.ndarray]:
        """Weights whose means are the first three moments of each basis, after post-selection."""
        if self.width + self.ancillas > _ESTIMATOR_QUBITS:
            return {}
        diagonals = {}
        for basis in (basis for basis in self.bases if basis.circuit):
            weights = basis.weights(np.arange(2**self.width))
            rows = np.zeros((3, 2 ** (self.width + self.ancillas)))
            rows[:, self.span] = (weights / (basis.scale or 1)) ** np.arange(3)[:, None]
            diagonals[basis.circuit] = rows
        return diagonals

    def _moments(
        self, outcome: Outcome, basis: Basis, blocks: int, width: int
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Means of the weight and its square, the largest square, and the successful shots."""
        if outcome.expectations is not None:
            share, first, second = outcome.expectations * basis.scale ** np.arange(3)
            _require_success(share, outcome)
            return first / share, second / share, basis.scale**2, share * (outcome.shots or 0)
        good = self._postselect(outcome)
        weights = basis.weights(good.entry)
        first = np.bincount(good.entry >> width, good.share * weights, blocks)[:blocks]
        second = np.bincount(good.entry >> width, good.share * weights**2, blocks)[:blocks]
        return first, second, np.max(weights**2), good.shots

    def vector(self, outcomes: Sequence[Outcome], entries: range) -> Estimate:
        """The wanted entries of y, with their signs and phases.

        The reference qubit makes y interfere with a flat state, so that each entry is linear in
        the frequencies whatever the other entries are, zeros included.
        """

        def gather(index: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return np.bincount(index, weights, entries.stop)[entries.start : entries.stop]

        p, (square, square_error) = self.probability(outcomes)[0], self.square(outcomes)
        share, count = self.reference_share, len(entries)
        good_weight = share + (1 - share) * p
        factor = good_weight / (2 * math.sqrt(share * (1 - share) * p / count))
        parts, variances = [], []
        for circuit in self.interference:
            good = self._postselect(outcomes[circuit])
            difference = gather(good.entry, good.share * good.sign)
            total = np.maximum(gather(good.entry, good.share), share / count / good_weight)
            parts.append(factor * difference)
            scatter = np.maximum(total - difference**2, 0)  # Mitigation can make it negative.
            variances.append(factor**2 * (scatter + 1 / good.shots) / good.shots)
        direction = parts[0] if self.real else parts[0] + 1j * parts[1]
        variance = np.mean(variances, axis=0)

        # Where the sign is beyond doubt, the main circuit's frequencies sharpen the modulus.
        good = self._postselect(outcomes[0])
        frequency = np.maximum(gather(good.entry, good.share), 0)
        modulus_variance = (np.maximum(1 - frequency, 0) + 1 / good.shots) / (4 * good.shots)
        clear = (np.abs(direction) ** 2 > 9 * variance) & (frequency * good.shots > 5)
        trust = np.where(clear, variance / (variance + modulus_variance), 0)
        modulus = (1 - trust) * np.abs(direction) + trust * np.sqrt(frequency)
        direction = np.sign(direction) * modulus
        variance = variance * (len(parts) - trust) + (modulus * square_error / 2) ** 2
        return Estimate(math.sqrt(square) * direction, np.sqrt(square * variance))

    def direction(self, outcomes: Sequence[Outcome]) -> Estimate:
        """All of y up to a factor, from the outcomes of the interference circuits alone.

        Noise that is even in the reference qubit adds nothing to it but variance.
        """
        count, parts, variances = len(self.entries or ()), [], []
        for outcome in outcomes:
            good, shots = self._is_successful(outcome), outcome.shots or 1
            values, shares = outcome.values[good], outcome.unbiased[good]
            index, sign = self._split(values)
            parts.append(np.bincount(index, shares * sign, count)[:count])
            total = np.maximum(np.bincount(index, shares, count)[:count], 0)
            variances.append((total + 1 / shots) / shots)
        value = parts[0] if self.real else parts[0] + 1j * parts[1]
        return Estimate(value, np.sqrt(np.sum(variances, axis=0)))

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The entry of y in each outcome, and the sign that its reference qubit gives."""
        sign = 1 - 2 * (values >> (self.width + self.ancillas)).astype(int)
        return (values % 2**self.width).astype(np.int64), sign

    def _is_successful(self, outcome: Outcome) -> np.ndarray:
        return (outcome.values >> self.width) % 2**self.ancillas == self.good

    def _postselect(self, outcome: Outcome) -> _SuccessfulShots:
        keep = self._is_successful(outcome)
        values, total = outcome.values[keep], self.success(outcome)
        _require_success(total, outcome)
        index, sign = self._split(values)
        return _SuccessfulShots(
            index, sign, outcome.unbiased[keep] / total, total * (outcome.shots or 0)
        )


def _require_success(share: float, outcome: Outcome) -> None:
    if share <= 0:
        shots = sum(outcome.counts.values()) if outcome.counts else outcome.shots
        raise NoGoodShotError(
            f"None of a circuit's {shots:,.0f} shots succeeded, so there is nothing to "
            "read. Use more shots."
        )
