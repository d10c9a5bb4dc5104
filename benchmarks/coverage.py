"""How often the error bars hold, with and without errors that the calibration does not report."""

import warnings

import numpy as np

import qalgos
from benchmarks.measure import distance, table
from tests.helpers import KINDS, random_matrix, random_vector

LEVELS = (0, 1, 2)
COLUMNS = ["Within twice the uncertainty", "Median error", "Median uncertainty"]


def make_profile(level, decoupled=True):
    return qalgos.Profile(
        "fake_boston", seeds=2, unreported_noise=level, dynamical_decoupling=decoupled
    )


def trials(count, profiles, largest=8):
    """For each profile, the errors and the uncertainties of the same random systems."""
    rng, found = np.random.default_rng(13), []
    for k in range(count):
        size, kappa = int(rng.integers(2, largest + 1)), rng.uniform(1.5, 10)
        A, b = random_matrix(rng, size, kappa, KINDS[k % 4]), random_vector(rng, size)
        truth = np.linalg.solve(A, b)
        with warnings.catch_warnings(action="ignore", category=qalgos.QalgosWarning):
            results = [qalgos.solve(A, b, backend=p, shots=20_000, seed=k) for p in profiles]
        norm = np.linalg.norm(truth)
        found.append(
            [(distance(r.x, truth), np.linalg.norm(r.uncertainty) / norm) for r in results]
        )
    return np.transpose(found, (1, 2, 0))


def summarise(names, found):
    return [
        (name, int((error <= 2 * bar).sum()), np.median(error), np.median(bar))
        for name, (error, bar) in zip(names, found, strict=True)
    ]


def main():
    found = trials(50, [make_profile(level) for level in LEVELS])
    table("50 random systems", ["Unreported noise", *COLUMNS], summarise(LEVELS, found))
    found = trials(15, [make_profile(2, decoupled) for decoupled in (True, False)], largest=2)
    title = "15 systems of 2 rows, with unreported noise of 2"
    table(title, ["Decoupling", *COLUMNS], summarise(("With", "Without"), found))
