"""Test a measured solution against its own equations.

The residual of x is r = b − A·x, and its error is A⁻¹·r. So whatever the noise did,

    ‖r‖/σ_max ≤ ‖error‖ ≤ ‖r‖/σ_min.

Error bars also predict how large r should be. If it is larger, they are too narrow by that factor.
From twice as large on, they become the geometric mean of that and of the upper bound. The test
changes only the error bars, never x.

Reference: Higham, Accuracy and Stability of Numerical Algorithms, chapter 7.
"""

import math
from typing import NamedTuple

import numpy as np

from qalgos.circuits.encodings import BlockEncoding
from qalgos.circuits.transforms.inputs import Matrix
from qalgos.host.storage import stored
from qalgos.numerics.filters.tables import Band
from qalgos.numerics.vectors import compute_norm

_PROBES = 16  # Random errors, whose residuals give the predicted one to about a tenth.


def multiply(A: Matrix, x: np.ndarray) -> np.ndarray:
    """A·x, for any form of A."""
    return A.apply(x[:, None])[:, 0] if isinstance(A, BlockEncoding) else A @ x


class Verdict(NamedTuple):
    """What a test says of the error of x.

    Attributes:
        implied: The ‖error‖ that the test suggests.
        most: A bound on ‖error‖.
    """

    implied: float = 0.0
    most: float = math.inf

    def revise(self, uncertainty: np.ndarray, stderr: np.ndarray) -> np.ndarray:
        """Widen error bars to the implied error, and narrow them to the bound.

        They never go below the error from shots alone.
        """
        size = compute_norm(uncertainty)
        if not size:
            return uncertainty
        return np.maximum(uncertainty * (min(max(size, self.implied), self.most) / size), stderr)


@stored(eq=False)
class Equations:
    """A·x = b, of which a circuit has solved diag(rows)·A·diag(columns)·y = rows·b.

    Attributes:
        floor: A lower bound on the singular values of the scaled matrix.
        least_squares: Part of b may be out of every x's reach, so r says nothing of the error.
    """

    A: Matrix
    b: np.ndarray
    rows: np.ndarray | None
    columns: np.ndarray | None
    floor: float
    least_squares: bool

    def compute_residual(self, x: np.ndarray) -> float:
        """‖b − A·x‖/‖b‖."""
        return compute_norm(self.b - multiply(self.A, x)) / (compute_norm(self.b) or 1)

    def judge(self, x: np.ndarray, uncertainty: np.ndarray, band: Band | None) -> Verdict:
        """Compare the residual of x with its error bars.

        Args:
            band: The waves that x was projected on. Its errors are then only in those.
        """

        def measure(residual: np.ndarray) -> float:
            if band:
                residual = band.project(residual, np.zeros(len(residual)))[0]
            return compute_norm(residual if self.rows is None else self.rows * residual)

        residual = self.b - multiply(self.A, x)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(x)))
        predicted = math.hypot(*(measure(multiply(self.A, row * uncertainty)) for row in signs))
        predicted /= math.sqrt(_PROBES)
        if band:  # The whole of the error bars lies in those few waves.
            predicted *= math.sqrt(len(x) / band.count_waves())
        largest_scale = 1.0 if self.columns is None else float(self.columns.max())
        most = largest_scale * measure(residual) / self.floor
        excess = measure(residual) / predicted if predicted else 0.0
        implied = excess * compute_norm(uncertainty)
        if 0 < implied < most:
            # Bars that are refuted no longer tell the error's direction, and A may hide most of it.
            refuted = min(max(excess - 1, 0), 1)
            implied *= (most / implied) ** (refuted / 2)
        return Verdict(implied, math.inf if band else most)  # Other waves may hold more.
