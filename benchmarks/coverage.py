"""How often the error bars hold, on devices that keep to their calibration and that do not."""

import warnings

import numpy as np

import qalgos
from benchmarks.drifted import Drifted
from benchmarks.measure import distance, table
from tests.helpers import KINDS, random_matrix, random_vector

DEVICES = ("fake_boston", "fake_kingston", "fake_fez")


def trials(count, largest=8, seeds=12):
    """For each random system, the error and the uncertainty on a true and on a drifted device."""
    rng = np.random.default_rng(13)
    pairs = [(name, Drifted(name, k)) for k, name in enumerate(DEVICES)]
    for k in range(count):
        size, kappa = int(rng.integers(2, largest + 1)), rng.uniform(1.5, 10)
        A, b = random_matrix(rng, size, kappa, KINDS[k % 4]), random_vector(rng, size)
        truth = np.linalg.solve(A, b)
        profiles = [qalgos.Profile(device, seeds=seeds) for device in pairs[k % 3]]
        with warnings.catch_warnings(action="ignore", category=qalgos.QalgosWarning):
            results = [qalgos.solve(A, b, backend=p, shots=20_000, seed=k) for p in profiles]
        norm = np.linalg.norm(truth)
        yield [(distance(r.x, truth), np.linalg.norm(r.uncertainty) / norm) for r in results]


def main():
    found = np.array(list(trials(100))).transpose(1, 2, 0)
    rows = [
        (name, int((error <= 2 * bar).sum()), np.median(error), np.median(bar))
        for name, (error, bar) in zip(("As calibrated", "Drifted"), found, strict=True)
    ]
    header = ["Device", "Within twice the uncertainty", "Median error", "Median uncertainty"]
    table("100 random systems", header, rows)
