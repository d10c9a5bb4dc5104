"""Small operations on vectors."""

import numpy as np


def pad(values: np.ndarray, width: int) -> np.ndarray:
    """A vector lengthened with zeros to 2^width entries."""
    return np.concatenate([values, np.zeros(2**width - len(values), values.dtype)])


def compute_norm(vector: np.ndarray) -> float:
    """The 2-norm, safe from overflow and underflow."""
    largest = float(np.abs(vector).max())
    return largest and largest * float(np.linalg.norm(vector / largest))


def normalise(vector: np.ndarray) -> np.ndarray:
    """A vector's direction; |0> for a zero vector, whose solution is then scaled by 0."""
    return vector / compute_norm(vector) if vector.any() else np.eye(1, len(vector))[0]
