"""What a method is given: the options, and a system with what is known of it before a run."""

import math
from dataclasses import field
from typing import TypeAlias

import numpy as np
from qiskit.circuit import Gate

from qalgos.circuits.encodings import BlockEncoding
from qalgos.circuits.transforms.bounds import Bound
from qalgos.errors import LimitError
from qalgos.host.storage import stored
from qalgos.numerics.filters import Settings
from qalgos.numerics.filters.polynomial import MAX_DEGREE
from qalgos.numerics.modes import Grid

NORM_MARGIN = 1.4
"""The factor by which a guess of the norm may be off, with ``tol`` still met."""

_LOOSEST = 0.9  # A tol that is advised stays below 1 when it is rounded up.


@stored()
class Options:
    """The checked arguments of ``solve`` that decide how A is inverted.

    Attributes:
        settings: Of HHL's phase estimation, if the caller has set any by hand.
        amplified: Amplitude amplification will wrap the circuit.
        any_input: The circuit must serve every right side, as a block encoding of A⁻¹.
    """

    tol: float
    method: str = "hhl"
    rcond: float | None = None
    bounds: np.ndarray | None = None
    equilibrate: bool = False
    settings: Settings = field(default_factory=Settings)
    amplified: bool = False
    any_input: bool = False


@stored()
class NormSearch:
    """The runs that found ‖x‖ roughly, before the final circuit was built.

    Attributes:
        gates: About the CX times shots, over all their circuits. An exact run counts as one shot.
        job_ids: At IBM.
    """

    runs: int
    gates: int
    job_ids: tuple[str, ...] = ()


@stored(eq=False)
class System:
    """diag(rows)·A·diag(columns) as a block encoding, with what is known before a run.

    Attributes:
        b: The right side, with its rows scaled too.
        norms: The range in which ‖solution‖/‖b‖ of this system lies, or is taken to.
        grid: The same matrix, if it is one that the QFT diagonalises.
    """

    matrix: BlockEncoding
    bound: Bound
    b: np.ndarray | Gate
    norms: tuple[float, float]
    rows: np.ndarray | None = None
    columns: np.ndarray | None = None
    search: NormSearch | None = None
    grid: Grid | None = None

    @property
    def magnification(self) -> float:
        """The most that undoing the column scaling can magnify a relative error."""
        return 1.0 if self.columns is None else float(self.columns.max() / self.columns.min())

    @property
    def guess(self) -> float:
        """The geometric middle of ``norms``."""
        return math.sqrt(self.norms[0]) * math.sqrt(self.norms[1])

    def scale_tol(self, tol: float) -> float:
        """The tolerance for this system's own solution, with room for round-off."""
        condition = min(self.matrix.scale / self.bound.floor, 1e8)  # More needs too high a degree.
        least = self.magnification * max(1e-10, 1e-12 * condition)
        if tol < least:
            degree = condition * math.log(4 * self.magnification / least)
            reachable = least < _LOOSEST and degree < MAX_DEGREE
            raise LimitError(
                f"tol = {tol:.2g} is lost in round-off, which may be {least:.2g}.",
                tol=f"use a tol of at least {1.05 * least:.2g}" if reachable else "",
                size="" if reachable else "try a better conditioned system",
            )
        return (tol - least / 10) / self.magnification


Operand: TypeAlias = np.ndarray | System
"""A matrix as a method sees it: as entries to diagonalise, or through a block encoding."""


def bracket_norm(norm: float) -> tuple[float, float]:
    """The range that a guess of the norm stands for."""
    return norm / NORM_MARGIN, norm * NORM_MARGIN
